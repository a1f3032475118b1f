"""Numbers as people write them, to numbers as JSON writes them."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from decimal import Decimal
from typing import Final, Literal

from margind.tabular.conventions import Ambiguous
from margind.tabular.price_fractions import PriceFractions

NumberKind = Literal["number", "price", "whole", "fraction"]

_PLAIN: Final = re.compile(r"(?:(?:-?(?:0|[1-9][0-9]*+)(?:\.[0-9]++)?+)?+\n)*+")
_DASHES: Final = ("", "-", "\N{EN DASH}", "\N{EM DASH}")
_UNKNOWN: Final = ("na", "n/a", "null", "none")
_FULL_WIDTH: Final = {ord(character) + 0xFEE0: character for character in "0123456789.,+-%"}
_CURRENCY: Final = re.compile(r"(?i)CAD|CA\$|C\$|\$")
_GROUP_SPACE: Final = re.compile(r"(?<=\d)[\s'\N{RIGHT SINGLE QUOTATION MARK}](?=\d{3}(?!\d))")
_SHAPE: Final = re.compile(r"([+-]?)\s*([0-9.,_]*[0-9][.,]?)([eE][+-]?[0-9]{1,3})?\s*(-?)\s*(%?)")
_EITHER: Final = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_WITH_MARK: Final = {
    ".": re.compile(r"([0-9]*|[1-9][0-9]{0,2}(?:[,_][0-9]{3})+)(?:\.([0-9]*))?"),
    ",": re.compile(r"([0-9]*|[1-9][0-9]{0,2}(?:[._][0-9]{3})+)(?:,([0-9]*))?"),
}


def _parts(text: str) -> re.Match[str] | None:
    text = _CURRENCY.sub("", text.translate(_FULL_WIDTH)).replace("\N{MINUS SIGN}", "-").strip()
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1].strip()
    return _SHAPE.fullmatch(_GROUP_SPACE.sub("_", text))


def _marks_that_fit(digits: str) -> list[str]:
    return [mark for mark, pattern in _WITH_MARK.items() if pattern.fullmatch(digits)]


class Numbers:
    """One file's numbers. Its cells that can be read only one way show how to read the others."""

    def __init__(self, decimal_mark: str | None, delimiter: str, price_fractions: str | None = None) -> None:
        self._given, self._fractions = decimal_mark, PriceFractions(price_fractions)
        self._clues: Counter[str] = Counter()
        # Semicolons are what spreadsheets write where the comma is the decimal mark, so there 1.234 is in doubt too.
        self._dot_in_doubt = delimiter == ";"

    @property
    def _mark(self) -> str | None:
        dots, commas = self._clues["."], self._clues[","]
        return self._given or ("." if dots > commas else "," if commas > dots else None)

    def learn(self, cells: Collection[str], kind: NumberKind = "number") -> None:
        if _PLAIN.fullmatch("\n".join(cells) + "\n") is None:
            self._fractions.learn(cells, kind == "price")
        for cell in cells:
            if self._given or self._clues.total() >= 200:
                return
            parts = _parts(cell) if "." in cell or "," in cell else None
            if parts and len(marks := _marks_that_fit(parts[2])) == 1:
                self._clues[marks[0]] += 1

    def are_plain(self, cells: Sequence[str]) -> bool:
        """Whether a column needs no change at all."""
        joined = "\n".join(cells) + "\n"
        dot_is_decimal = self._mark == "." or (self._mark is None and not self._dot_in_doubt)
        return (dot_is_decimal or "." not in joined) and _PLAIN.fullmatch(joined) is not None

    def plain(self, text: str, kind: NumberKind) -> str:
        """A cell as a plain number, empty if it says that there is none, or unchanged if it is no number."""
        if text in _DASHES or (text.lower() in _UNKNOWN and kind != "whole"):  # an unknown count is not zero
            return ""
        if kind == "price" and (price := self._fractions.price_of(text)) is not None:
            return f"{price.normalize():f}"
        parts = _parts(text)
        if parts is None or (parts[5] and kind != "fraction") or not (marks := _marks_that_fit(parts[2])):
            return text
        sign, digits, exponent, trailing_sign, percent = parts.groups("")
        mark = self._choose(text, digits, kind) if _EITHER.fullmatch(digits) and not exponent else marks[0]
        mark = "," if exponent and "," in digits and "." not in digits else mark
        whole, _, fraction = digits.partition(mark)
        number = Decimal(f"{re.sub('[.,_]', '', whole) or 0}.{fraction or 0}{exponent}")
        number = number.scaleb(-2) if percent else number
        written = f"{number:f}"
        written = written.rstrip("0").rstrip(".") if "." in written else written
        return ("-" if "-" in (sign, trailing_sign) and number else "") + written

    def _choose(self, text: str, digits: str, kind: NumberKind) -> str:
        if self._mark is not None:
            return self._mark
        if "." in digits and not self._dot_in_doubt:
            return "."
        if kind == "whole" and ("," in digits) != self._dot_in_doubt:
            return "," if self._dot_in_doubt else "."  # a count has no decimals, and this is the usual separator here
        raise Ambiguous(
            f"{text!r} may have decimals or thousands, and no other cell shows which", "decimal_mark", '"." or ","'
        )
