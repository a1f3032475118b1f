"""A list of positions or trades, from a file, records or a dataframe, under the headings that brokers use."""

import math
from collections.abc import Sequence
from os import PathLike, fspath
from pathlib import Path
from typing import Any, Final, Literal, NamedTuple, cast

from msgspec.structs import replace

from margind.portfolio.expiries import Expiry, parse_expiry
from margind.portfolio.records import table_of
from margind.portfolio.spare_columns import take_in_spare_columns
from margind.problems import Problem, UnusableInput
from margind.tabular.columns import SPARE, Column, ColumnKind, as_named, how_to_name
from margind.tabular.conventions import Ambiguous, Conventions
from margind.tabular.grid import Block
from margind.tabular.headings import key_of
from margind.tabular.table import open_table, plain_blocks, require_named
from margind.tabular.times import Times
from margind.tabular.vocabulary import CLOSES, HEADINGS, NET_QUANTITIES, NO_VALUE, RIGHTS, SETTLEMENTS, TRADED
from margind_core.refusal import MAX_CONTRACTS, Refusal

MAX_ROWS: Final = 1_000_000
Right = Literal["call", "put"]


def _column(name: str, kind: ColumnKind = "text", *more: str) -> Column:
    return Column(
        name, kind, name == "instrument", (*HEADINGS.get(name, ()), *more), is_incidental=name != "instrument"
    )


_COLUMNS: Final = (
    _column("instrument"),
    _column("quantity", "whole", *NET_QUANTITIES),
    _column("lots", "whole", "net_lots", "contracts"),
    _column("long", "whole"),
    _column("short", "whole"),
    _column("side", "word"),
    _column("expiry", "text", "contract_month", "month", "period", "last_trade_date", "exp"),
    _column("right", "word"),
    Column(
        "kind",
        "word",
        False,
        ("type", "instrument_type", "sec_type", "security_type", "product_type", "asset_class"),
        is_incidental=True,
    ),
    _column("strike", "number"),
    _column("underlying_expiry", "text", "underlying_month", "future_month"),
    _column("exchange", "text", "exch"),
    _column("effect", "word"),
    _column("member"),
    _column("account"),
)
PRICED: Final = (
    Column("mark", "price", False, (*SETTLEMENTS, *CLOSES, *TRADED[1:]), is_incidental=True),
    Column("price", "price", is_incidental=True),  # often what a position cost, so a mark comes first
    _column("margin_interval", "fraction"),
)
_NO_RIGHT: Final = ("", "_", "0", "f", "ff", "fut", "future", "futures", "xx", *NO_VALUE)
_SIGNS: Final = {"buy": 1, "sell": -1}
_CLOSES: Final = {"": False, "open": False, "close": True}
_TOTALS: Final = ("total", "totals", "grandtotal", "subtotal")


class Row(NamedTuple):
    file: str
    line: int
    instrument: str
    long: int
    short: int
    expiry: Expiry | None = None
    right: Right | None = None
    strike: float | None = None
    underlying_expiry: Expiry | None = None
    exchange: str = ""
    closes: bool = False
    member: str = ""
    account: str = ""
    price: float | None = None
    margin_interval: float | None = None
    is_option: bool = False  # as its right or its kind says
    is_in_lots: bool = False

    def problem(self, refusal: Refusal) -> Problem:
        return Problem(self.file, self.line, refusal.field, refusal.cause)


def read_rows(source: Any, name: str, conventions: Conventions, more: Sequence[Column] = ()) -> list[Row]:
    """`name` is for a source that is no file. Rows with no contracts, and totals, are left out."""
    name, kept = _blocks(source, name, as_named([*_COLUMNS, *more], conventions.columns), conventions)
    times, rows, problems = Times(conventions), list[Row](), list[Problem]()
    for block in kept:
        times.learn(block.columns.get("expiry", ()))
    for block in kept:
        problems += (Problem(name, line, "", cause) for line, _, cause in block.broken)
        for line, cells in zip(block.lines, zip(*block.columns.values(), strict=True), strict=True):
            try:
                rows += filter(None, [_row(name, line, dict(zip(block.columns, cells, strict=True)), times)])
            except Refusal as refusal:
                problems.append(Problem(name, line, refusal.field, refusal.cause))
            except Ambiguous as doubt:
                raise UnusableInput(Problem(name, line, "expiry", str(doubt))) from None
    if problems:
        raise UnusableInput(problems)
    return rows


def _blocks(source: Any, name: str, columns: list[Column], conventions: Conventions) -> tuple[str, list[Block]]:
    path = Path(fspath(source)) if isinstance(source, str | PathLike) else None
    if path is not None and path.suffix.lower() != ".parquet":
        name, (layout, blocks) = path.name, open_table(path, [*columns, SPARE])
        if layout is None:
            raise UnusableInput(Problem(name, 0, "", "is empty"))
    else:
        name, source = (name, source) if path is None else (path.name, _parquet(path))
        layout, block = table_of(name, source, [*columns, SPARE], MAX_ROWS)
        blocks, conventions = iter([block]), replace(conventions, decimal_mark=conventions.decimal_mark or ".")
    kept = []
    for block in blocks:
        kept.append(block)
        if sum(len(block.lines) for block in kept) > MAX_ROWS:
            raise UnusableInput(Problem(name, 0, "", f"has more than {MAX_ROWS:,} rows, which is the limit"))
    if layout is not None:
        require_named(name, layout, columns, conventions.columns)
        take_in_spare_columns(name, layout, kept, conventions.columns)
        if not {"quantity", "lots", "long", "short"} & layout.places.keys():
            cause = f"this column is missing, and so are long and short; {how_to_name('quantity', layout.header)}"
            raise UnusableInput(Problem(name, layout.header_line, "quantity", cause))
    return name, list(plain_blocks(name, layout, iter(kept), columns, conventions))


def _parquet(path: Path) -> Any:
    import pyarrow.parquet  # slow to import

    try:
        with pyarrow.parquet.ParquetFile(path) as file:
            if file.metadata.num_rows > MAX_ROWS:
                raise ValueError(f"it has more than {MAX_ROWS:,} rows, which is the limit")
            return file.read()
    except (OSError, ValueError) as error:
        raise UnusableInput(Problem(path.name, 0, "", f"cannot be read as Parquet: {error}")) from None


def _row(name: str, line: int, cells: dict[str, str], times: Times) -> Row | None:
    cell, instrument = _Cells(cells), cells["instrument"]
    if not any(cells.values()) or _is_a_total(cells):
        return None
    if not instrument:
        raise Refusal("instrument", "is empty")
    if is_in_lots := "lots" in cell and not cell.keys() & {"quantity", "long", "short"}:
        cell["quantity"] = cell["lots"]
    long, short = _contracts(cell)
    if not long and not short:
        return None
    right, strike = _right(cell), cell.number("strike") or None
    if strike is not None and right is None:
        raise Refusal("right", f"must be call or put, since there is a strike of {strike:g}")
    if (closes := _CLOSES.get(cell["effect"])) is None:
        raise Refusal("effect", f"{cell['effect'][:40]!r} is neither open nor close")
    expiry, underlying_expiry = (parse_expiry(field, cell[field], times) for field in ("expiry", "underlying_expiry"))
    return Row(
        name, line, instrument, long, short, expiry, right, strike, underlying_expiry, cell["exchange"], closes,
        cell["member"], cell["account"], cell.number("mark") or cell.number("price"), cell.number("margin_interval"),
        right is not None or cell["kind"].startswith(("opt", "fop", "oof", "oop")), is_in_lots,
    )  # fmt: skip


def _is_a_total(cells: dict[str, str]) -> bool:
    """TOTAL has been a company's name, but a contract on it has an expiry."""
    labels = {key_of(cells.get(name, "")) for name in ("member", "account", "instrument")} - {""}
    return len(labels) == 1 and labels.pop() in _TOTALS and not cells.get("expiry")


class _Cells(dict[str, str]):
    def __missing__(self, _column: str) -> str:
        return ""

    def number(self, column: str) -> float | None:
        try:
            number = float(self[column]) if self[column] else None
        except ValueError:
            number = math.nan
        if number is not None and not math.isfinite(number):
            raise Refusal(column, f"{self[column][:40]!r} is not a number")
        return number

    def count(self, column: str) -> int | None:
        number = self.number(column)
        if number is not None and (number % 1 or abs(number) > MAX_CONTRACTS):
            raise Refusal(
                column, f"{self[column][:40]!r} is not a whole number of contracts, of at most {MAX_CONTRACTS:,}"
            )
        return None if number is None else int(number)


def _contracts(cell: _Cells) -> tuple[int, int]:
    """Long and short. Shorts are often printed with a minus, which changes nothing."""
    quantity, long, short = map(cell.count, ("quantity", "long", "short"))
    if quantity and "side" in cell:
        sign = _SIGNS.get(cell["side"])
        if sign is None and (cell["side"] or quantity > 0):
            raise Refusal("side", f"{cell['side'][:40]!r} is not buy, sell, long or short")
        if sign == 1 and quantity < 0:
            raise Refusal("quantity", f"is negative, though the side is {cell['side']}")
        quantity = abs(quantity) * (sign or -1)
    if long is None and short is None:
        if quantity is None:
            raise Refusal("quantity" if "quantity" in cell else "long", "is empty; write 0 for no position")
        return max(quantity, 0), max(-quantity, 0)
    long, short = long or 0, abs(short or 0)
    if long < 0:
        raise Refusal("long", "must not be negative")
    if quantity not in (None, long - short):
        raise Refusal("quantity", f"is {quantity:,}, which is not long less short")
    return long, short


def _right(cell: _Cells) -> Right | None:
    if cell["right"] not in RIGHTS and cell["right"] not in _NO_RIGHT:
        raise Refusal("right", f"{cell['right'][:40]!r} is neither call nor put")
    return cast(Right | None, RIGHTS.get(cell["right"]) or RIGHTS.get(cell["kind"]))
