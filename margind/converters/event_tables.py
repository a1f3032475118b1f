"""Output events as rows for a spreadsheet."""

from collections.abc import Callable, Iterable, Iterator
from datetime import datetime
from pathlib import Path
from typing import Any, Final, NamedTuple

import msgspec

import margind_schemas as m
from margind.problems import Problem, UnusableInput

Row = dict[str, Any]


class EventTable(NamedTuple):
    columns: tuple[str, ...]
    rows: Callable[[Iterable[m.Output]], Iterator[Row]]


def read_events(path: Path) -> Iterator[m.Output]:
    """An `events.jsonl`."""
    with path.open("rb") as lines:
        for number, line in enumerate(lines, 1):
            try:
                if line.strip():
                    yield m.decode_output(line)
            except msgspec.DecodeError as error:
                raise UnusableInput(
                    Problem(path.name, number, "", f"is not one of margind's output events: {error}")
                ) from None


def _rows_of(kind: type[m.Output]) -> Callable[[Iterable[m.Output]], Iterator[Row]]:
    return lambda events: (msgspec.structs.asdict(event) for event in events if isinstance(event, kind))


def _commodities(events: Iterable[m.Output]) -> Iterator[Row]:
    for row in _rows_of(m.AccountStatement)(events):
        yield from (row | msgspec.structs.asdict(commodity) for commodity in row["commodities"])


def _calls(events: Iterable[m.Output]) -> Iterator[Row]:
    """Each call with what became of it."""
    calls: dict[str, Row] = {}
    for event in events:
        match event:
            case m.MarginCall():
                calls[event.id] = msgspec.structs.asdict(event)
            case m.CallCovered() if event.call_id in calls:
                calls[event.call_id]["covered"] = event.ts
            case m.Rescheduled() if event.obligation_id in calls:
                calls[event.obligation_id]["due"] = event.due
            case m.Fine() | m.FineReversed() if event.obligation_id in calls:
                calls[event.obligation_id]["fine"] = event.amount if isinstance(event, m.Fine) else None
            case m.NonConforming() if event.obligation_id in calls:
                calls[event.obligation_id]["non_conforming"] = event.ts
    return iter(calls.values())


_TOTALS: Final = tuple(name for name in m.MarginUpdate.__struct_fields__ if name not in m.Output.__struct_fields__)
TABLES: Final = {
    "calls": EventTable(
        ("ts", "member", "kind", "cycle", "amount", "due", "covered", "fine", "non_conforming", "id"), _calls
    ),
    "statements": EventTable(("ts", "member", "cycle", *_TOTALS), _rows_of(m.MarginStatement)),
    "accounts": EventTable(
        ("ts", "member", "cycle", "account", "initial_margin", "variation_margin", "requirement", "wrong_way"),
        _rows_of(m.AccountStatement),
    ),
    "commodities": EventTable(("ts", "member", "cycle", "account", *m.CommodityMargin.__struct_fields__), _commodities),
    "fines": EventTable(("ts", "member", "amount", "reason", "obligation_id"), _rows_of(m.Fine)),
    "settlements": EventTable(
        ("ts", "member", "amount", "cash_flow", "margin", "due", "replaces", "id"), _rows_of(m.SettlementInstruction)
    ),
}


def cells_of(table: EventTable, events: Iterable[m.Output]) -> Iterator[list[Any]]:
    for row in table.rows(events):
        yield [value.isoformat() if isinstance(value := row.get(name), datetime) else value for name in table.columns]
