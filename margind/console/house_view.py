"""The whole house at a glance."""

import math
from datetime import date, datetime
from decimal import Decimal
from typing import Final

import numpy as np
from msgspec import Struct

from margind.console.watch import FeedStatus, Watch
from margind_core.books.ledger import Call, Instruction, Ledger
from margind_core.margin.requirement import standing_of
from margind_core.money import dollars
from margind_core.risk.flags import Flags, priced_us
from margind_core.risk.terms import FUTURE, OPTION
from margind_core.settlement.fines import ladder_of
from margind_core.state import ClearingState, HeldMember
from margind_core.toronto import micros_at, moment_of
from margind_core.views.warnings import utilization_of
from margind_core.views.what_if import Totals, totals_of

_STALE_LISTED: Final = 30


class MemberRow(Totals, kw_only=True):
    """`utilization` is requirement over collateral, and null for a member with a requirement but no collateral."""

    member: str
    name: str
    utilization: float | None
    warning_level: float
    non_conforming: bool
    open_calls: int


class Step(Struct):
    """Paying by `until` costs `fine`."""

    until: datetime
    fine: Decimal


class OpenObligation(Struct):
    """A call or an unpaid instruction. If `escalates`, the member is non-conforming after the last step."""

    id: str
    member: str
    kind: str
    uncovered: Decimal
    ladder: list[Step]
    escalates: bool
    waived: bool


class NextCycle(Struct):
    cycle: str
    at: datetime


class StalePrice(Struct):
    instrument: str
    priced: datetime


class HouseView(Struct):
    """`now` is the engines' clock, and null until a house is open."""

    feed: FeedStatus
    now: datetime | None = None
    business_date: date | None = None
    rulebook: str | None = None
    next_cycle: NextCycle | None = None
    members: list[MemberRow] = []
    obligations: list[OpenObligation] = []
    stale_count: int = 0
    stale_prices: list[StalePrice] = []
    rejections: int = 0


def member_row(watch: Watch, state: ClearingState, member: HeldMember) -> MemberRow:
    totals, utilization = totals_of(state, member), utilization_of(standing_of(state, member))
    return MemberRow(
        *(getattr(totals, name) for name in Totals.__struct_fields__), member=member.name,
        name=state.catalog.members[member.name].name, utilization=None if math.isinf(utilization) else utilization,
        warning_level=watch.warnings.levels.get(member.name, 0.0), non_conforming=member.ledger.non_conforming,
        open_calls=len(member.ledger.calls),
    )  # fmt: skip


def _obligation(state: ClearingState, ledger: Ledger, item: Call | Instruction) -> OpenObligation:
    ladder = ladder_of(state, ledger, item)
    steps = [Step(moment_of(item.due_us), dollars(0))]
    steps += (
        Step(moment_of(ladder.bound_us(rung)), dollars(0 if item.waived else ladder.fine_cents(ladder.bound_us(rung))))
        for rung in ladder.rungs
    )
    kind, left_cents = (item.kind, item.uncovered_cents) if isinstance(item, Call) else ("settlement", item.owed_cents)
    return OpenObligation(item.id, ledger.member, kind, dollars(left_cents), steps, bool(ladder.rungs), item.waived)


def _next_cycle(state: ClearingState) -> NextCycle:
    rules = state.rules
    cycles = {
        "09:30": rules.capital_cycle,
        "10:30": rules.morning_cycle,
        "13:15": rules.afternoon_cycle,
        "close": rules.close,
    }
    times = sorted((micros_at(state.today, clock), name) for name, clock in cycles.items())
    at_us, name = next((pair for pair in times if pair[0] > state.now_us), times[-1])
    return NextCycle(name, moment_of(at_us))


def _stale_prices(state: ClearingState) -> list[StalePrice]:
    """Futures and the underlyings of options, oldest first; none outside trading hours."""
    market, rules = state.market, state.rules
    if not micros_at(state.today, rules.capital_cycle) < state.now_us <= micros_at(state.today, rules.trading_ends):
        return []
    used = market.terms["kind"] == FUTURE
    used[market.terms["driver"][market.terms["kind"] == OPTION]] = True
    stale = Flags(market, state.now_us).named.get("stale_price", -1)
    rows = np.flatnonzero(used & ~market.terms["expired"] & (np.asarray(stale) >= 0))
    ages = sorted(zip(priced_us(market)[rows].tolist(), rows.tolist(), strict=True))
    return [StalePrice(state.catalog.by_index[row].name, moment_of(at_us)) for at_us, row in ages]


def house_view(watch: Watch, feed: FeedStatus) -> HouseView:
    if not watch.engines:
        return HouseView(feed)
    watch.check_warnings()
    held = [(engine.state, member) for engine in watch.engines.values() for member in engine.state.members.values()]
    rows = sorted(
        (member_row(watch, *pair) for pair in held),
        key=lambda row: (-(math.inf if row.utilization is None else row.utilization), row.member),
    )
    obligations = [
        _obligation(state, member.ledger, item) for state, member in held for item in member.ledger.open_obligations
    ]
    obligations.sort(key=lambda item: (item.ladder[0].until, item.id))
    state = min((engine.state for engine in watch.engines.values()), key=lambda state: state.now_us)
    stale = _stale_prices(state)
    return HouseView(
        feed, moment_of(state.now_us), state.today, state.house.rulebook, _next_cycle(state), rows, obligations, len(stale),
        stale[:_STALE_LISTED], watch.rejected.total(),
    )  # fmt: skip
