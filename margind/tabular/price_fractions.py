"""Prices in 32nds, 64ths and eighths, as bonds, their options and grains are quoted."""

import re
from collections.abc import Iterable
from decimal import Decimal
from typing import Final

from margind.tabular.conventions import Ambiguous

_APOSTROPHE: Final = "['\N{RIGHT SINGLE QUOTATION MARK}]"
_WRITTEN_OUT: Final = re.compile(r"(?:(\d{1,6})[ -])?(\d{1,3}(?:\.\d{1,3})?)/(2|4|8|16|32|64|128|256)")
_QUOTED: Final = re.compile(
    rf"(\d{{1,4}})(?:{_APOSTROPHE}(\d)|({_APOSTROPHE}|[-:^])(\d\d)(\d|\+|\.\d{{1,3}}| ?[1357]/[248]|[¼½¾])?)"
)
_GROUPED: Final = re.compile(rf"\d{_APOSTROPHE}\d{{3}}")
# CME cuts the part of a 32nd to one digit: 1/8 is 1, 1/4 is 2, 3/8 is 3, 1/2 is 5. The cash market counts eighths.
_EIGHTHS_ON_CME: Final = {"0": 0, "1": 1, "2": 2, "3": 3, "5": 4, "6": 5, "7": 6, "8": 7}
_PARTS: Final = {"+": "0.5", "¼": "0.25", "½": "0.5", "¾": "0.75"}
_BOND_PRICES: Final = range(50, 300)
_ENOUGH_TO_TELL: Final = 30  # so many prices with thousands would not all look like 32nds by chance


class PriceFractions:
    """One file's. 116'165 is 116 and 16.5 32nds, unless the file uses the apostrophe for thousands, as the Swiss do."""

    def __init__(self, given: str | None) -> None:
        self._given = given
        self._has_thousands = self._has_fractions = self._counts_eighths = False
        self._alike: set[str] = set()  # those that could be either

    def learn(self, cells: Iterable[str], are_prices: bool) -> None:
        for cell in cells:
            found = _QUOTED.fullmatch(cell) if are_prices else None
            if found and not _could_be_thousands(found):
                self._has_fractions = True
                self._counts_eighths |= found[5] in ("+", "4")
            elif found and int(found[4]) < 64 and found[5] in _EIGHTHS_ON_CME:
                self._alike.update([cell] * (len(self._alike) < 10 * _ENOUGH_TO_TELL))
            elif _GROUPED.search(cell):
                self._has_thousands = True

    def price_of(self, text: str) -> Decimal | None:
        """None for a cell that is no such price."""
        if written := _WRITTEN_OUT.fullmatch(text):
            share = Decimal(written[2]) / int(written[3])
            return int(written[1] or 0) + share if share < 1 else None
        found = _QUOTED.fullmatch(text) if self._given != "none" else None
        if found is None or (
            _could_be_thousands(found) and not self._given and self._has_thousands and not self._has_fractions
        ):
            return None
        base, part = int(self._given or self._base_of(found)), self._part_of(found)
        count = int(found[2] or found[4])
        if part is None or count >= base or (base == 8) != bool(found[2]):
            raise _doubt(text, f"is no price in parts of {base}")
        return int(found[1]) + (count + part) / base

    def _base_of(self, found: re.Match[str]) -> int:
        """Nothing but a bond's price is known to be in 32nds, since an option's is in 64ths."""
        if _could_be_thousands(found) and not self._has_fractions:
            alike = map(_QUOTED.fullmatch, self._alike)
            if len(self._alike) < _ENOUGH_TO_TELL or not all(one and _is_of_a_bond(one) for one in alike):
                raise _doubt(found[0], "may be a price in 32nds or 64ths, or have a mark for thousands")
        if not _is_of_a_bond(found):
            raise _doubt(found[0], "may be a price in 32nds, 64ths or eighths")
        return 32

    def _part_of(self, found: re.Match[str]) -> Decimal | None:
        rest = (found[5] or "0").strip()
        if rest.isdecimal():
            eighths = int(rest) if self._counts_eighths and int(rest) < 8 else _EIGHTHS_ON_CME.get(rest)
            return None if eighths is None else Decimal(eighths) / 8
        return Decimal(rest[0]) / int(rest[2]) if "/" in rest else Decimal(_PARTS.get(rest, rest))


def _could_be_thousands(found: re.Match[str]) -> bool:
    return _GROUPED.search(found[0]) is not None and len(found[1]) < 4 and found[1] != "0" and len(found[5]) == 1


def _is_of_a_bond(found: re.Match[str]) -> bool:
    return int(found[1]) in _BOND_PRICES and int(found[4] or 99) < 32


def _doubt(text: str, cause: str) -> Ambiguous:
    return Ambiguous(f"{text!r} {cause}", "price_fractions", '"32", "64", "8" or "none"')
