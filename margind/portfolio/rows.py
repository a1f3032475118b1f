"""A list of positions or trades, from a file, records or a dataframe, under the headings that brokers use."""

import math
from collections.abc import Iterator, Sequence
from os import PathLike, fspath
from pathlib import Path
from typing import Any, Final, Literal, NamedTuple

from msgspec.structs import replace

from margind.portfolio.expiries import Expiry, parse_expiry
from margind.portfolio.records import table_of
from margind.problems import Problem, UnusableInput
from margind.tabular.columns import Column, key_of
from margind.tabular.conventions import Ambiguous, Conventions
from margind.tabular.grid import Block
from margind.tabular.table import plain_blocks, read_table
from margind.tabular.times import Times
from margind_core.refusal import MAX_CONTRACTS, Refusal

MAX_ROWS: Final = 1_000_000
Right = Literal["call", "put"]


def _column(name: str, kind: Any, aliases: str = "", required: bool = False) -> Column:
    return Column(name, kind, required, tuple(aliases.split()))


_COLUMNS: Final = (
    _column(
        "instrument",
        "text",
        "symbol ticker product_code pf_code product root contract code local_symbol trading_symbol security underlying",
        required=True,
    ),
    _column("quantity", "whole", "qty net_quantity net_qty net_position net position pos contracts units size"),
    _column("lots", "whole", "net_lots"),
    _column("long", "whole", "long_quantity long_qty long_position longs"),
    _column("short", "whole", "short_quantity short_qty short_position shorts"),
    _column("side", "word", "buy_sell long_short b_s l_s direction action"),
    _column(
        "expiry",
        "text",
        "expiry_date expiration expiration_date exp_date exp maturity maturity_date contract_month month period "
        "last_trade_date",
    ),
    _column("right", "word", "put_call call_put option_type opt_type option_right c_p p_c"),
    _column("kind", "word", "type instrument_type sec_type security_type product_type asset_class"),
    _column("strike", "number", "strike_price exercise_price"),
    _column("underlying_expiry", "text", "underlying_month future_month"),
    _column("exchange", "text", "exch"),
    _column("effect", "word", "open_close"),
    _column("member", "text"),
    _column("account", "text", "account_id account_number account_no account_name acct"),
)
PRICED: Final = (
    _column(
        "price", "number", "settlement_price settle mark mark_price market_price last last_price close close_price"
    ),
    _column("margin_interval", "fraction"),
)
_RIGHTS: Final[dict[str, Right]] = {
    "c": "call", "call": "call", "calls": "call", "ce": "call", "ca": "call",
    "p": "put", "put": "put", "puts": "put", "pe": "put", "pa": "put",
}  # fmt: skip
_NO_RIGHT: Final = ("", "_", "0", "f", "fut", "future", "futures", "xx", "na", "n/a", "null", "none", "nan")
_SIGNS: Final = dict.fromkeys(("buy", "b", "long", "l", "bought", "bot"), 1) | dict.fromkeys(
    ("sell", "s", "short", "sold", "sld"), -1
)
_CLOSES: Final = {"": False, "o": False, "open": False, "c": True, "close": True}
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
    name, blocks = _blocks(source, name, [*_COLUMNS, *more], conventions)
    times, kept, count = Times(conventions), [], 0
    rows, problems = list[Row](), list[Problem]()
    for block in blocks:
        if not {"quantity", "lots", "long", "short"} & block.columns.keys():
            raise UnusableInput(Problem(name, 0, "quantity", "this column is missing, and so are long and short"))
        if (count := count + len(block.lines)) > MAX_ROWS:
            raise UnusableInput(Problem(name, 0, "", f"has more than {MAX_ROWS:,} rows, which is the limit"))
        times.learn(block.columns.get("expiry", ()))
        kept.append(block)
    if not kept and isinstance(source, str | PathLike):
        raise UnusableInput(Problem(name, 0, "", "is empty"))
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


def _blocks(source: Any, name: str, columns: list[Column], conventions: Conventions) -> tuple[str, Iterator[Block]]:
    if isinstance(source, str | PathLike):
        path = Path(fspath(source))
        if path.suffix.lower() != ".parquet":
            return path.name, read_table(path, columns, conventions)
        name, source = path.name, _parquet(path)
    layout, block = table_of(name, source, columns, MAX_ROWS)
    conventions = replace(conventions, decimal_mark=conventions.decimal_mark or ".")
    return name, plain_blocks(name, layout, iter([block]), columns, conventions)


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
    if is_in_lots := "lots" in cell and "quantity" not in cell:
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
        cell["member"], cell["account"], cell.number("price"), cell.number("margin_interval"),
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
    if cell["right"] not in _RIGHTS and cell["right"] not in _NO_RIGHT:
        raise Refusal("right", f"{cell['right'][:40]!r} is neither call nor put")
    return _RIGHTS.get(cell["right"]) or _RIGHTS.get(cell["kind"])
