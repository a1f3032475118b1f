"""The columns of a position list whose headings are unknown. One that holds sides, rights or accounts must not be ignored."""

import re
from collections.abc import Mapping, Sequence
from typing import Final

from margind.problems import Problem, UnusableInput
from margind.tabular.columns import SPARE
from margind.tabular.grid import Block
from margind.tabular.headings import key_of
from margind.tabular.layout import Layout
from margind.tabular.vocabulary import INSTRUMENTS, NET_QUANTITIES, RIGHTS, SIDES

_OF_OPTIONS: Final = re.compile(r"opt|put|call|cp")
_OF_STRIKES: Final = re.compile(r"stri?k")
_OF_ACCOUNTS: Final = re.compile(
    r"(?:sub|client|margin|clearing)?(?:account|acct|portfolio|client|customer)(?:id|code|no|num|number|name|alias)?"
)
_KINDS: Final = re.compile(r"(?:fut|opt)(?:idx|stk|com|cur|ure|ures|ion|ions|fut)?")
_NO_RIGHT: Final = {"xx", "ff", "f", "fut", "future", "futures", "na"}


def take_in_spare_columns(file: str, layout: Layout, blocks: Sequence[Block], named: Mapping[str, str]) -> None:
    """Each is given the part that its heading or its words show it to have, or else is dropped."""
    places = layout.places
    words = {
        name: _words_in(name, layout, blocks)
        for name in places
        if name.startswith(SPARE.name) or name in ("kind", "instrument")
    }
    spare = {name: key_of(name) for name in words if name != "instrument"}

    def rename(old: str, new: str) -> None:
        places[new] = places.pop(old)
        spare.pop(old, None)
        for block in blocks:
            block.columns[new] = block.columns.pop(old)

    def adopt(column: str, candidates: list[str]) -> None:
        headings = [layout.header[places[name]] for name in candidates]
        if len(candidates) > 1 and column not in places:
            cause = f"{' and '.join(headings)} could each be this column; --columns {column}=HEADING says which"
            raise UnusableInput(Problem(file, layout.header_line, column, cause))
        if candidates and column not in places:
            rename(candidates[0], column)

    symbols = [name for name, key in spare.items() if key in map(key_of, INSTRUMENTS)]
    if (
        symbols
        and "instrument" not in named
        and words["instrument"]
        and all(map(_KINDS.fullmatch, words["instrument"]))
    ):
        rename("instrument", "kind")  # as NSE has FUTIDX and OPTSTK
        rename(symbols[0], "instrument")
    if not places.keys() & {"long", "short"}:
        adopt("side", [name for name in spare if _are_among(words[name], SIDES)])
    rights = (name for name in spare if name != "kind" and words[name] - _NO_RIGHT)
    adopt(
        "right",
        [name for name in rights if _are_among(words[name] - _NO_RIGHT, RIGHTS, bool(_OF_OPTIONS.search(spare[name])))],
    )
    adopt("strike", [name for name, key in spare.items() if _OF_STRIKES.search(key)])
    adopt("account", [name for name, key in spare.items() if _OF_ACCOUNTS.fullmatch(key) and len(words[name]) > 1][:1])
    for name in (name for name, key in spare.items() if key in map(key_of, NET_QUANTITIES)):
        if "quantity" in places and "quantity" not in named and "side" not in places and _differ_in_sign(name, blocks):
            cause = (
                f"it differs in sign from {layout.header[places[name]]}; --columns quantity=HEADING says which counts"
            )
            raise UnusableInput(Problem(file, layout.header_line, "quantity", cause))
    for name in [name for name in places if name.startswith(SPARE.name)]:
        del places[name]
        for block in blocks:
            del block.columns[name]


def _words_in(name: str, layout: Layout, blocks: Sequence[Block]) -> set[str]:
    cells = {cell for block in blocks for cell in block.columns[name]}
    return set(map(key_of, cells)) - {"", "total", key_of(layout.header[layout.places[name]])}


def _are_among(words: set[str], spellings: Mapping[str, str], is_expected: bool = False) -> bool:
    """One letter alone may stand for anything, as C does for a customer."""
    is_telling = is_expected or any(len(word) > 1 for word in words) or len({spellings.get(word) for word in words}) > 1
    return bool(words) and words <= spellings.keys() and is_telling


def _differ_in_sign(name: str, blocks: Sequence[Block]) -> bool:
    pairs = (pair for block in blocks for pair in zip(block.columns[name], block.columns["quantity"], strict=True))
    return any(
        one.strip().startswith(("-", "(")) and other.strip()[:1].isdecimal() for one, other in pairs if len(one) > 1
    )
