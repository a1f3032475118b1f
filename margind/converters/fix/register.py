"""The trades that a log has reported, by every id under which a later message can mean one."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from itertools import count
from pathlib import Path
from typing import Final, NamedTuple

import msgspec
import orjson

from margind.tabular.text import line_blocks
from margind_core.toronto import localized
from margind_schemas import Trade, TradeCancel, TradeCorrection, encode

Event = Trade | TradeCancel | TradeCorrection
KINDS_OF_ID: Final = (
    "trade",
    "execution",
    "report",
)  # the first that two reports both have says whether they are of one trade
_TOO_SOON_FOR_AN_ID_TO_RETURN: Final = timedelta(hours=1)
_decode: Final = msgspec.json.Decoder(Event, strict=False).decode


class Ids(NamedTuple):
    """The ids of the trade (1003), the execution (17) and the report (571). A venue may use them again on another `day`.

    `sender` is that of an execution report, since each venue numbers its own.
    """

    trade: str = ""
    execution: str = ""
    report: str = ""
    day: str = ""
    sender: str = ""

    def by_kind(self) -> list[tuple[str, str]]:
        return [(kind, value) for kind, value in zip(KINDS_OF_ID, self, strict=False) if value]

    def are_of_one_trade(self, other: "Ids") -> bool:
        shared = (one == two for one, two in zip(self[:3], other, strict=False) if one and two)
        return next(shared, False)


def line_of(event: Event, ids: Ids) -> bytes:
    """The ids go with the event, which ignores them, so that a later log can refer to them."""
    return (
        encode(event)[:-1]
        + b","
        + orjson.dumps({f"fix_{name}": value for name, value in ids._asdict().items() if value})[1:]
        + b"\n"
    )


@dataclass(slots=True, eq=False)
class Booked:
    """One member's side of a trade, or of a leg. `terms` are as they now stand, and `ids` those of each report on it."""

    id: str
    member: str
    ts: datetime
    first_terms: dict[str, object]
    terms: dict[str, object]
    ids: list[Ids] = field(default_factory=list)
    is_cancelled: bool = False
    changeable_from: datetime | None = (
        None  # just after what another file has on it, since equal stamps go by file name
    )

    def has_had(self, terms: dict[str, object], *names: str) -> bool:
        return any(all(terms[name] == own[name] for name in names) for own in (self.terms, self.first_terms))


def terms_of(event: Trade | TradeCorrection) -> dict[str, object]:
    names = ("account", "instrument", "side", "quantity", "price", "effect")
    return {name: value for name in names if (value := getattr(event, name)) is not None}


class Register:
    def __init__(self) -> None:
        self._by_id: dict[tuple[str, str], dict[Booked, None]] = defaultdict(dict)
        self._by_time: dict[tuple[str, datetime], list[Booked]] = defaultdict(list)
        self._events: dict[tuple[str, str], Booked | None] = {}

    def under(self, kind: str, value: str) -> list[Booked]:
        return list(self._by_id.get((kind, value), ()))

    def reported_as(self, member: str, ids: Ids, ts: datetime) -> list[Booked]:
        """An evening's trade has tomorrow's date, which only some of its reports may give. Its time then shows it."""
        found = dict.fromkeys(one for key in ids.by_kind() for one in self.under(*key) if one.member == member)
        return [
            one
            for one in found
            if (days := {own.day for own in one.ids if own.are_of_one_trade(ids)})
            and (days & {"", ids.day} or abs(one.ts - ts) < _TOO_SOON_FOR_AN_ID_TO_RETURN)
        ]

    def made_at(self, member: str, ts: datetime) -> list[Booked]:
        return self._by_time.get((member, ts), [])

    def free_id(self, member: str, wanted: str) -> str:
        """`wanted`, unless another of the member's events has it."""
        return next(
            one for number in count(1) if (member, one := wanted + f"/{number}" * (number > 1)) not in self._events
        )

    def note(self, event: Event, ids: Ids) -> None:
        if isinstance(event, Trade):
            made = Booked(event.id, event.member, localized(event.ts), terms_of(event), terms_of(event))
            self._by_time[event.member, made.ts].append(made)
            self._events[event.member, event.id] = made
        else:
            self._events[event.member, event.id] = self._events.get((event.member, event.trade_id))
        if (booked := self._events[event.member, event.id]) is not None:
            booked.is_cancelled |= isinstance(event, TradeCancel)
            booked.terms |= terms_of(event) if isinstance(event, TradeCorrection) else {}
            self.also_known_as(booked, ids)

    def also_known_as(self, booked: Booked, ids: Ids) -> None:
        booked.ids.append(ids)
        for key in ids.by_kind():
            self._by_id[key][booked] = None

    def recall(self, earlier_imports: Iterable[Path]) -> None:
        """An import that kept no ids has at least the one that its event's id starts with."""
        events = [event for path in earlier_imports for event in _events_in(path)]
        for event, ids in sorted(events, key=lambda pair: (not isinstance(pair[0], Trade), localized(pair[0].ts))):
            self.note(event, ids if any(ids) else Ids(report=event.id.rpartition("/")[0]))
            if (booked := self._events[event.member, event.id]) is not None:
                booked.changeable_from = localized(event.ts) + timedelta(microseconds=1)


def _events_in(path: Path) -> Iterator[tuple[Event, Ids]]:
    for line in (line for block in line_blocks(path) for line in block):
        with suppress(ValueError, msgspec.DecodeError, RecursionError):  # a replay reports those
            event, fields = _decode(line), orjson.loads(line)
            localized(event.ts)
            yield event, Ids(*(str(fields.get(f"fix_{name}", "")) for name in Ids._fields))
