"""Expired series leave the state. The house step says which, so that every partition drops the same ones."""

from collections.abc import Collection
from datetime import date

import numpy as np

from margind_core.engine.regrouping import without_listings
from margind_core.engine.snapshot import restore_state, take_snapshot
from margind_core.positions.hours import is_retired
from margind_core.refusal import Refusal
from margind_core.risk.terms import SPOT
from margind_core.state import EngineState
from margind_schemas import PositionCorrection, Positions
from margind_schemas.base import Input


def unused_series(state: EngineState, day: date) -> list[str]:
    """Those that expired over `expired_series_days` before a day, and that no position, trade or delivery here refers to."""
    state.market.follow_catalog()
    terms, days = state.market.terms, state.rules.expired_series_days
    old = (terms["kind"] != SPOT) & (terms["expiry"] < day.toordinal() - days)
    if not days or not old.any():
        return []
    rows = {row for _, row, *_ in state.book.holders(old)}
    rows.update(
        booking.instrument
        for trades in state.trades.days.values()
        for own in trades.values()
        for booking in own.values()
    )
    names: set[str] = set()
    for ledger in (member.ledger for member in state.members.values()):
        names.update(ledger.lots, ledger.left_at_close, *((leg.instrument, leg.asset) for leg in ledger.legs))
    listings = (state.catalog.by_index[row] for row in np.flatnonzero(old).tolist() if row not in rows)
    return [listing.name for listing in listings if listing.name not in names and is_retired(state.market, listing)]


def require_no_retired_series(state: EngineState, event: Input) -> None:
    """Of a member's event. An operator can still clear a position that an incident has left behind."""
    if state.today == state.house.date or (
        isinstance(event, PositionCorrection) and not event.long and not event.short
    ):
        return
    names = event.instruments if isinstance(event, Positions) else [getattr(event, "instrument", None) or ""]
    for name in filter(state.catalog.contracts.__contains__, names):
        if is_retired(state.market, listing := state.catalog.listings[name]):
            raise Refusal("instrument", f"{name!r} expired on {listing.terms.expiry}")


def delist(state: EngineState, names: Collection[str], day: date) -> None:
    """What another series rests on stays. So does a commodity's last listing, which keeps its spreads and offsets."""
    leaving, commodities = set(names).intersection(unused_series(state, day)), set[int]()
    commodities.update(listing.commodity for listing in state.catalog.by_index if listing.name not in leaving)
    for listing in reversed(state.catalog.by_index):
        if listing.commodity not in commodities:
            commodities.add(listing.commodity)
            leaving.discard(listing.name)
        if listing.name not in leaving and listing.underlying:
            leaving.discard(listing.underlying.name)
    if leaving:
        state.become(restore_state(without_listings(take_snapshot(state, 0), leaving), state.members.holds))
