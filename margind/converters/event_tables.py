"""Output events as rows for a spreadsheet."""

import gzip
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, Final, NamedTuple, get_args

import msgspec

import margind_schemas as m
from margind.problems import Problem, UnusableInput

Row = dict[str, Any]


class EventTable(NamedTuple):
    """Its rows come from the types of event in `subjects`, and those in `sequels` add to them."""

    columns: tuple[str, ...]
    subjects: tuple[str, ...]
    rows: Callable[[Iterable[m.Output]], Iterator[Row]] = lambda events: map(msgspec.structs.asdict, events)
    sequels: tuple[str, ...] = ()


def read_events(path: Path) -> Iterator[m.Output]:
    """An `events.jsonl`."""
    with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as lines:
        for number, line in enumerate(lines, 1):
            try:
                if line.strip():
                    yield m.decode_output(line)
            except msgspec.DecodeError as error:
                raise UnusableInput(
                    Problem(path.name, number, "", f"is not one of margind's output events: {error}")
                ) from None


def _commodities(events: Iterable[m.Output]) -> Iterator[Row]:
    for row in map(msgspec.structs.asdict, events):
        yield from (row | msgspec.structs.asdict(commodity) for commodity in row["commodities"])


def _alerts(events: Iterable[m.Output]) -> Iterator[Row]:
    """They have few fields in common, so the rest are one cell of JSON."""
    for event in events:
        fields = msgspec.to_builtins(event)
        details = {name: value for name, value in fields.items() if name not in ("type", *m.Output.__struct_fields__)}
        yield fields | {"ts": event.ts, "details": msgspec.json.encode(details).decode()}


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
        ("ts", "member", "kind", "cycle", "amount", "due", "covered", "fine", "non_conforming", "id"),
        ("margin_call",),
        _calls,
        ("call_covered", "rescheduled", "fine", "fine_reversed", "non_conforming"),
    ),
    "statements": EventTable(("ts", "member", "cycle", *_TOTALS), ("margin_statement",)),
    "accounts": EventTable(
        ("ts", "member", "cycle", "account", "initial_margin", "variation_margin", "requirement", "wrong_way"),
        ("account_statement",),
    ),
    "commodities": EventTable(
        ("ts", "member", "cycle", "account", *m.CommodityMargin.__struct_fields__), ("account_statement",), _commodities
    ),
    "fines": EventTable(("ts", "member", "amount", "reason", "obligation_id"), ("fine",)),
    "settlements": EventTable(
        ("ts", "member", "amount", "cash_flow", "margin", "due", "replaces", "id", "currency"),
        ("settlement_instruction",),
    ),
    "alerts": EventTable(
        ("ts", "member", "type", "id", "details"),
        tuple(kind.__struct_config__.tag for kind in get_args(m.AlertEvent)),
        _alerts,
    ),
}


def cells_of(table: EventTable, events: Iterable[m.Output]) -> Iterator[list[Any]]:
    for row in table.rows(events):
        yield list(map(row.get, table.columns))
