"""What a later day's tables change in a house that is open."""

from collections.abc import Iterator
from datetime import timedelta
from typing import Any, Final

from msgspec.structs import asdict, astuple, replace

from margind.folder.day import DayFolder
from margind_core.engine.snapshot import Snapshot
from margind_core.journal.records import tag_of
from margind_core.reference.amendments import RuleHistory
from margind_core.reference.catalog import ReferenceRow
from margind_core.reference.periods import parse_legs, parse_period, parse_range
from margind_core.rulebooks import rulebook_of
from margind_core.rulebooks.revisions import as_stored
from margind_schemas import (
    Account,
    Deliverable,
    DeliveryCharge,
    InputEvent,
    Instrument,
    Offset,
    Parameters,
    ScanTier,
    Spread,
)

_NOT_TERMS: Final = ("ts", "price", "volatility", "outstanding")
_Row = ReferenceRow | Account
_Removable = Spread | Offset | ScanTier | DeliveryCharge | Deliverable
_TABLE_OF: Final = {
    Spread: "spreads",
    Offset: "offsets",
    ScanTier: "scan_tiers",
    DeliveryCharge: "delivery_charges",
    Deliverable: "baskets",
}


def _key(row: _Row) -> tuple[object, ...]:
    match row:
        case Spread():
            return Spread, row.commodity, parse_legs(row.legs)
        case Offset():
            return Offset, row.commodity_a, row.commodity_b, row.direction
        case ScanTier():
            return ScanTier, row.commodity, parse_range("periods", row.periods)
        case DeliveryCharge():
            return DeliveryCharge, row.commodity, parse_period("period", row.period)
    return type(row), *(getattr(row, name, None) for name in ("member", "account", "instrument", "bond", "date"))


class TableChanges:
    """The house keeps its own positions, holdings and last closes. `warnings` name what only a correction can change."""

    def __init__(self, day: DayFolder, house: Snapshot) -> None:
        self.warnings: list[str] = []
        self._day, self._today = day, house.progress.today
        rows = [*(row for rows in astuple(house.reference) for row in rows), *(one.account for one in house.accounts)]
        self._known = {_key(row): row for row in rows}
        self._ts = day.house.ts + timedelta(microseconds=1)  # at the close itself they would change that close
        self._gone: set[str] = set()
        # Removals go first, since a new tier may overlap an old one.
        self.events: list[InputEvent] = [replace(row, ts=self._ts) for row in (*self._removed(), *self._changed())]
        progress = house.progress
        history = RuleHistory(as_stored(progress.house), progress.amendments)
        terms = history.terms_on(day.house.date)
        if history.calendar(day.house.date).rules != rulebook_of(
            day.house.rulebook, day.house.settings, day.house.revision or terms.revision
        ):
            self.warnings.append("house.toml differs from the house's rules, which only an amend_rules event changes")

    def _changed(self) -> Iterator[_Row]:
        for row in (event for event in self._day.opening.events if isinstance(event, _Row)):
            known = self._known.get(_key(row))
            if isinstance(row, Instrument):
                yield from self._listing(row, known)
            elif getattr(row, "instrument", None) in self._gone:
                continue
            elif known is None:
                yield row
            elif _differing(row, known):
                if isinstance(row, Account):
                    self.warnings.append(
                        f"{row.member}'s account {row.account!r} has another type; send an account_correction"
                    )
                elif known.ts <= self._ts:
                    yield row
                else:
                    name = " ".join(str(part) for part in _key(row)[1:] if isinstance(part, str))
                    self.warnings.append(
                        f"the house's {tag_of(type(row))} of {name} is newer than the folder's, and stays"
                    )

    def _listing(self, row: Instrument, known: Any) -> Iterator[Instrument]:
        if known is None:
            if row.kind in ("future", "option") and (
                (row.expiry or self._today) < self._today or row.underlying in self._gone
            ):
                self._gone.add(row.instrument)
            else:
                yield row
        elif fields := [name for name in _differing(row, known) if name not in _NOT_TERMS]:
            self.warnings.append(
                f"{row.instrument!r} has another {' and '.join(fields)}; send an instrument_correction"
            )
        elif row.outstanding not in (None, known.outstanding):
            yield replace(row, price=None, volatility=None)

    def _removed(self) -> Iterator[_Row]:
        """Only if the folder has that table at all."""
        tables = {kind for kind, name in _TABLE_OF.items() if name in self._day.files.tables}
        listed = {_key(row) for row in self._day.opening.events if isinstance(row, _Removable)}
        for key, row in self._known.items():
            if (
                isinstance(row, _Removable)
                and type(row) in tables
                and key not in listed
                and not row.remove
                and row.ts <= self._ts
            ):
                yield replace(row, remove=True)


def _differing(row: _Row, known: _Row) -> list[str]:
    """A parameter that is left out keeps its value."""
    given = {name: value for name, value in asdict(row).items() if value is not None or not isinstance(row, Parameters)}
    return [
        name
        for name, value in given.items()
        if name not in ("ts", "legs", "period", "periods") and value != getattr(known, name)
    ]
