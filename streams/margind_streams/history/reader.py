"""Asking the history, by day, cycle and member. Each method opens the file anew, so any thread may call it."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any, Final, NamedTuple
from urllib.parse import quote

import msgspec

from margind_core.money import cents
from margind_core.toronto import micros
from margind_core.views.observations import Point
from margind_schemas import MarginStatement
from margind_streams.history.file import reading
from margind_streams.history.rows import day_of

_statement: Final = msgspec.json.Decoder(MarginStatement).decode


@dataclass(frozen=True, slots=True)
class Selection:
    """Which events. Whatever is left out selects all."""

    day: date | None = None
    cycle: str | None = None
    member: str | None = None
    types: Sequence[str] = ()
    obligation: str | None = None
    at_us: int | None = None
    with_actions: bool = False

    def where(self) -> tuple[str, list[Any]]:
        equal = {
            "day": self.day and self.day.isoformat(),
            "cycle": self.cycle,
            "member": self.member,
            "obligation": self.obligation,
            "at_us": self.at_us,
            "is_action": None if self.with_actions else False,
        }
        terms: dict[str, Any] = {f"{column} = ?": value for column, value in equal.items() if value is not None}
        if self.types:
            terms["type IN (SELECT value FROM json_each(?))"] = json.dumps(list(self.types))
        return " AND ".join(terms) or "true", list(terms.values())


class Stored(NamedTuple):
    sequence: int
    type: str
    body: str


class Occasion(NamedTuple):
    """One run of a cycle."""

    day: str
    cycle: str
    at_us: int


class HistoryReader:
    def __init__(self, path: Path) -> None:
        self.path = path

    def _rows(self, query: str, values: Sequence[Any] | dict[str, Any] = ()) -> list[Any]:
        with reading(self.path) as connection:
            return connection.execute(query, values).fetchall()

    def events(self, selection: Selection) -> Iterator[Stored]:
        """Oldest first. Of one instant, a member's statements come first, and each topic's events in their order."""
        where, values = selection.where()
        with reading(self.path) as connection:
            order = f"SELECT sequence FROM events WHERE {where} ORDER BY at_us, member, type NOT LIKE '%statement', sequence"
            for key in connection.execute(order, values):  # sorted without their bodies, which are large
                yield Stored(
                    *connection.execute("SELECT sequence, type, body FROM events WHERE sequence = ?", key).fetchone()
                )

    def newest(self, selection: Selection, offset: int, limit: int) -> tuple[list[Stored], int]:
        """A page, newest first, and how many there are in all."""
        where, values = selection.where()
        order = "ORDER BY at_us DESC, sequence DESC"
        with reading(self.path) as connection:
            (total,) = connection.execute(f"SELECT count(*) FROM events WHERE {where}", values).fetchone()
            chosen = f"SELECT sequence FROM events WHERE {where} {order} LIMIT ? OFFSET ?"
            query = f"SELECT sequence, type, body FROM events WHERE sequence IN ({chosen}) {order}"
            return [Stored(*row) for row in connection.execute(query, [*values, limit, min(offset, total)])], total

    def added_after(self, sequence: int, selection: Selection) -> tuple[list[Stored], int]:
        """In the order in which they came, and the number from which to go on."""
        where, values = selection.where()
        with reading(self.path) as connection:
            query = (
                f"SELECT sequence, type, body FROM events NOT INDEXED WHERE sequence > ? AND {where} ORDER BY sequence"
            )
            found = [Stored(*row) for row in connection.execute(query, [sequence, *values])]
            return found, max(sequence, connection.execute("SELECT max(sequence) FROM events").fetchone()[0] or 0)

    def occasions(self, member: str | None) -> list[Occasion]:
        """Every cycle that gave statements or calls, oldest first."""
        where, values = Selection(member=member, types=("margin_statement", "margin_call")).where()
        where += " AND NOT (type = 'margin_call' AND cycle = 'close')"  # the clearing fund's, which come in the night
        query = f"SELECT day, cycle, at_us FROM events WHERE {where} GROUP BY at_us, cycle ORDER BY at_us"
        return [Occasion(*row) for row in self._rows(query, values)]

    def extent(self) -> tuple[int, int]:
        """The numbers of its first and its last event, which change whenever any comes or goes."""
        first, last = self._rows("SELECT (SELECT min(sequence) FROM events), (SELECT max(sequence) FROM events)")[0]
        return first or 0, last or 0

    def rejections(self) -> Counter[str]:
        """By the member that they name."""
        return Counter(dict(self._rows("SELECT member, count(*) FROM events WHERE type = 'rejection' GROUP BY member")))

    def members(self) -> list[str]:
        """Those that have a curve."""
        query = "SELECT member FROM points UNION SELECT member FROM events WHERE type = 'margin_statement'"
        return [name for (name,) in self._rows(query)]

    def points(self, member: str, start_us: int, end_us: int, carried_in: bool = False) -> list[Point]:
        """Its samples and its statements, but for the closing one, which leaves out the loss that has just been instructed.

        If it is `carried_in`, the last sample before the start stands at the start.
        """
        query = "SELECT at_us, requirement_cents, collateral_cents FROM points WHERE member = ? AND at_us"
        before = self._rows(f"{query} < ? ORDER BY at_us DESC LIMIT 1", [member, start_us]) if carried_in else []
        within = self._rows(f"{query} BETWEEN ? AND ? ORDER BY at_us", [member, start_us, end_us])
        query = "SELECT body FROM events WHERE member = ? AND type = 'margin_statement' AND cycle != 'close' AND at_us BETWEEN ? AND ?"
        statements = (_statement(body) for (body,) in self._rows(query, [member, start_us, end_us]))
        points = [Point(micros(one.ts), cents(one.requirement), cents(one.collateral)) for one in statements]
        points += (Point(max(at_us, start_us), int(required), int(held)) for at_us, required, held in before + within)
        return sorted(dict.fromkeys(points), key=lambda point: point.at_us)

    def offsets(self) -> dict[tuple[str, int], int]:
        """Of the last record that it has from each partition."""
        return {(row[0], row[1]): row[2] for row in self._rows("SELECT topic, partition, last_offset FROM offsets")}

    def led_to(self, event_id: str, since_us: int, member: str | None) -> list[Stored]:
        """The events since a time that name an input or have its id at the end of theirs, and those of its own instant.

        Statements are left out, and so are the calls of a scheduled cycle.
        """
        query = """
            SELECT sequence, type, body FROM events
            WHERE day >= :day AND at_us >= :since AND NOT is_action AND member = coalesce(:member, member)
            AND type NOT IN ('account_statement', 'margin_statement', 'margin_warning') AND (
                :id IN (json_extract(body, '$.event_id'), json_extract(body, '$.reference'))
                OR substr(id, -length(:end)) = :end
                OR (at_us = :since AND type != 'rejection' AND (id IS NOT obligation OR cycle = 'unscheduled'))
            ) ORDER BY at_us, sequence
        """
        end = "/" + quote(event_id, safe=":")
        terms = {"day": day_of(since_us).isoformat(), "since": since_us, "member": member, "id": event_id, "end": end}
        return [Stored(*row) for row in self._rows(query, terms)]

    def story_of(self, obligation: str) -> list[Stored]:
        """A call or an instruction, the statement that it rests on, and all that followed from it."""
        story = list(self.events(found := Selection(obligation=obligation, with_actions=True)))
        query = "SELECT member, cycle FROM events WHERE obligation = ? AND id = obligation AND NOT is_action"
        for member, cycle in self._rows(query, [obligation])[:1]:
            kind, *facts = obligation.split("/")
            wanted = "/".join(["statement", *(facts if kind == "call" else [*facts[:2], "close"])])
            same_cycle = replace(found, obligation=None, member=member, cycle=cycle, types=["margin_statement"])
            story[:0] = (one for one in self.events(same_cycle) if _statement(one.body).id == wanted)
        return story
