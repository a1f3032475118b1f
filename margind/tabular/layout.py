"""Where a table's header is. It may have title rows above it, take up several rows, and have a row of units below."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Final

from margind.problems import Problem, UnusableInput
from margind.tabular.columns import SPARE, Column, header_problems, match_header
from margind.tabular.headings import key_of, unit_of
from margind.tabular.zones import Zone

MAX_COLUMNS: Final = 512
SEVERAL: Final = "\t"  # a subject that is no one symbol
_FIGURE: Final = re.compile(r"[\s($+-]*\d[\d\s.,:/'%)TZ+-]*")
_ZONE_IN_A_TITLE: Final = re.compile(r"(?i)\b(?:time ?zone\W{1,4}|time(?:stamp)?s? (?:are )?(?:in )?)([\w/+:-]{2,40})")
_OF_FIGURES: Final = ("number", "price", "whole", "fraction", "date", "stamp")

Rows = dict[int, list[str]]


@dataclass(slots=True)
class Layout:
    """`header_line` is the header's last, or 0 for a file that has none. `subject` is a symbol that the header names.

    `zone` is one that a title above the header gives for its times.
    """

    delimiter: str
    header: list[str]
    header_line: int
    places: dict[str, int]
    subject: str = ""
    zone: Zone | None = None


def find_layout(
    name: str, candidates: Iterable[tuple[int, str, list[str]]], columns: Sequence[Column]
) -> Layout | None:
    """The header, among rows of (line, delimiter, cells), that names the most columns."""
    best: Layout | None = None
    by_delimiter: dict[str, Rows] = {}
    has_figures = any(column.kind in _OF_FIGURES for column in columns)
    for line, delimiter, cells in candidates:
        if len(cells) > MAX_COLUMNS:
            raise UnusableInput(Problem(name, line, "", f"has more than {MAX_COLUMNS} columns, which is the limit"))
        rows = by_delimiter.setdefault(delimiter, {})
        rows[line] = cells
        if not any(cell.strip() for cell in cells) or (best and _is_data(cells)):
            continue
        for header, subject in (*(_stacked(rows, line) if has_figures else ()), (cells, "")):
            found = Layout(delimiter, header, line, match_header(header, columns), subject)
            if best is None or _merit(found) > _merit(best):
                best = found
    if best is None:
        return None
    if problems := header_problems(name, best.header_line, best.header, columns):
        raise UnusableInput(problems)
    first_line = best.header_line
    if has_figures:
        _take_in_units(best, by_delimiter[best.delimiter], columns)
    titles = (" ".join(cells)[:300] for line, cells in by_delimiter[best.delimiter].items() if line < first_line)
    units = (unit_of(word) for title in titles for word in _ZONE_IN_A_TITLE.findall(title))
    best.zone = next((unit.zone for unit in units if unit and unit.zone), None)
    if SPARE in columns:
        taken = set(best.places.values())
        best.places |= {
            SPARE.name + text.strip(): at for at, text in enumerate(best.header) if at not in taken and text.strip()
        }
    return best


def _merit(layout: Layout) -> tuple[int, bool, bool]:
    return len(layout.places), bool(layout.subject), len(layout.header) > 1 and not layout.places


def _is_data(cells: list[str]) -> bool:
    return 2 * sum(map(bool, map(_FIGURE.fullmatch, cells))) > len(cells)


def _are_labels(cells: list[str]) -> bool:
    return len(cells) > 1 and not any(map(_FIGURE.fullmatch, cells))


def _stacked(rows: Rows, line: int) -> Iterator[tuple[list[str], str]]:
    """The headers that this row could end, each with its subject."""
    last, above = rows[line], rows.get(line - 1, [])
    if not (_are_labels(last) and _are_labels(above)):
        return
    if not any(cell.strip() for cell in last[1:]):
        yield from _as_pandas_stacks(
            last[0], [level for level in (rows.get(line - 2, []), above) if len(level) == len(last)]
        )
    elif len(above) == len(last):
        yield last, ""
        pairs = [(upper.strip(), lower.strip()) for upper, lower in zip(above, last, strict=True)]
        yield [f"{upper} {lower}".strip() for upper, lower in pairs], ""
        yield [lower or upper for upper, lower in pairs], ""


def _as_pandas_stacks(index: str, levels: list[list[str]]) -> Iterator[tuple[list[str], str]]:
    """A row for each level of the columns, such as price and ticker, and then the name of the index alone."""
    for level, other in zip(levels, reversed(levels), strict=True) if len(levels) == 2 else ():
        if key_of(level[0]) not in ("ticker", "tickers", "symbol", "symbols"):
            counts, subjects = Counter(level[1:]), set(other[1:])
            pairs = zip(level[1:], other[1:], strict=True)
            header = [index, *(own if counts[own] == 1 else f"{own} {whose}" for own, whose in pairs)]
            yield header, subjects.pop() if len(subjects) == 1 else SEVERAL


def _take_in_units(layout: Layout, rows: Rows, columns: Sequence[Column]) -> None:
    """A row that has nothing but units, or rules, joins the header."""
    figures = [layout.places[one.name] for one in columns if one.kind in _OF_FIGURES and one.name in layout.places]
    while figures and any(units := [cell.strip() for cell in rows.get(layout.header_line + 1, [])]):
        if not all(unit_of(unit) for unit in units if unit) or not any(units[at] for at in figures if at < len(units)):
            return
        pairs = zip_longest(layout.header, units[: len(layout.header)], fillvalue="")
        layout.header = [
            f"{heading} ({unit.strip('()[]')})" if unit.strip("()[]") else heading for heading, unit in pairs
        ]
        layout.header_line += 1
