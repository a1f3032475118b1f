"""What avoids a member's next call, and covers those that are open. Each way is tried on the engine before it is offered."""

from collections.abc import Iterator
from datetime import datetime
from decimal import ROUND_CEILING, Decimal
from typing import Final

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from margind_core.engine.rehearsal import Rehearsal, Tried
from margind_core.margin.collateral import haircut_of, require_eligible, value_of
from margind_core.money import Cents, cents, dollars
from margind_core.refusal import MAX_CONTRACTS, Refusal
from margind_core.risk.terms import FUTURE
from margind_core.toronto import moment_of
from margind_core.views.exact import exactly
from margind_core.views.values import Position
from margind_core.views.what_if import Pledge, TrialTrade, WhatIf
from margind_schemas import CASH
from margind_schemas.outputs import Cycle

_STEPS: Final = {"cash": Decimal("0.01"), "equity": Decimal(1), "bond": Decimal(1000)}
_A_LOT: Final = Decimal(10**6)  # of an asset, so that the value of one unit is exact enough
_TOP_UPS: Final = 4
_POSITIONS_TRIED, _HEDGES_TRIED, _TRADES_OFFERED = 10, 4, 3


class DepositCure(Struct):
    """`market_value` is what it ties up, and `value` what it counts for after its haircut."""

    asset: str
    quantity: Decimal
    market_value: Decimal
    value: Decimal
    what_if: WhatIf


class TradeCure(Struct):
    """Trades at the current marks. They cover no call that is open, and avoid the next one only if no `call` is left."""

    trades: tuple[TrialTrade, ...]
    requirement_change: Decimal
    call: Decimal
    what_if: WhatIf


class RuledOut(Struct):
    asset: str
    quantity: Decimal
    reason: str


class Cures(Struct):
    """At the prices of `at`. Any one deposit covers the `open_calls` and avoids the `call`. Cheapest first.

    `untried_assets` counts the eligible assets past the limit.
    """

    member: str
    at: datetime
    cycle: Cycle
    cycle_at: datetime
    call: Decimal
    open_calls: Decimal
    deposits: list[DepositCure]
    ruled_out: list[RuledOut]
    untried_assets: int
    trades: list[TradeCure]


@exactly
def cures_of(rehearsal: Rehearsal, assets: int, cushion: Decimal) -> Cures:
    """It tries so many `assets`. A deposit is larger by the `cushion`, a fraction, against a further move."""
    base = rehearsal.tried(WhatIf(rehearsal.member))
    needed_cents = base.call_cents + base.open_cents
    eligible = _eligible(rehearsal) if needed_cents else []
    tried = [_deposit(rehearsal, asset, needed_cents, cushion) for asset in eligible[:assets]]
    return Cures(
        member=rehearsal.member,
        at=moment_of(rehearsal.engine.view.now_us),
        cycle=rehearsal.cycle,
        cycle_at=moment_of(rehearsal.cycle_us),
        call=dollars(base.call_cents),
        open_calls=dollars(base.open_cents),
        deposits=sorted((one for one in tried if isinstance(one, DepositCure)), key=lambda one: one.market_value),
        ruled_out=[one for one in tried if isinstance(one, RuledOut)],
        untried_assets=len(eligible[assets:]),
        trades=_Trader(rehearsal, base).cures() if base.call_cents else [],
    )


def _eligible(rehearsal: Rehearsal) -> list[str]:
    """The smallest haircut first, and among equals what the member has pledged before."""
    state, names = rehearsal.engine.state, [CASH]
    for name in (one.name for one in state.catalog.by_index if one.terms.kind in ("bond", "equity")):
        try:
            require_eligible(state.market, rehearsal.member, "margin", name)
        except Refusal:
            continue
        names += [name] * (value_of(state.market, rehearsal.member, name, _A_LOT) > 0)
    ledger = state.members[rehearsal.member].ledger
    return sorted(names, key=lambda name: (haircut_of(state.market, name), not ledger.held("margin", name)))


def _deposit(rehearsal: Rehearsal, asset: str, needed_cents: Cents, cushion: Decimal) -> DepositCure | RuledOut:
    """Interest accrues overnight and values are rounded, so a first amount that falls short is topped up."""
    market, name = rehearsal.engine.state.market, rehearsal.member
    step = _STEPS["cash" if asset == CASH else market.catalog.listings[asset].terms.kind]
    unit_cents = value_of(market, name, asset, _A_LOT) / _A_LOT
    wanted_cents, reason = needed_cents * (1 + cushion), ""
    for _ in range(_TOP_UPS):
        quantity = (wanted_cents / unit_cents / step).to_integral_value(ROUND_CEILING) * step
        question = WhatIf(name, pledges=(Pledge(asset, quantity.quantize(_STEPS["cash"])),))
        quantity = question.pledges[0].quantity
        try:
            tried = rehearsal.tried(question)
        except Refusal as refusal:
            return RuledOut(asset, quantity, str(refusal))
        if not (left_cents := tried.call_cents + tried.open_cents):
            value_cents = value_of(market, name, asset, quantity)
            market_value = dollars(round(value_cents / (1 - haircut_of(market, asset))))
            return DepositCure(asset, quantity, market_value, dollars(value_cents), question)
        for setback in tried.setbacks:
            if setback.until is None or setback.until >= moment_of(rehearsal.cycle_us):
                return RuledOut(asset, quantity, setback.reason)
        wanted_cents, reason = (
            quantity * unit_cents + left_cents,
            "the limit on its class of collateral leaves a shortfall",
        )
    return RuledOut(asset, quantity, reason)


class _Trader:
    """It tries closing each of the riskiest positions, and hedging each of the riskiest commodities with its nearest future."""

    def __init__(self, rehearsal: Rehearsal, base: Tried) -> None:
        self._rehearsal, self._base = rehearsal, base
        self._member = rehearsal.engine.view.member(rehearsal.member)

    def cures(self) -> list[TradeCure]:
        """The best single trades; and, if none of them is enough, several together."""
        positions = self._member.positions()
        candidates = {
            (one.account, one.instrument): one for one in (*self._closings(positions), *self._hedges(positions))
        }
        singles = [cure for trade in candidates.values() if (cure := self._cure(trade)) and cure.requirement_change < 0]
        singles.sort(key=lambda cure: cure.requirement_change)
        offered = [self._trimmed(cure) for cure in singles[:_TRADES_OFFERED]]
        if not singles or not singles[0].call:
            return offered
        best = singles[0]
        for single in singles[1:]:
            if best.call and (more := self._cure(*best.trades, *single.trades)) and more.call < best.call:
                best = more
        return [self._trimmed(best)] * (len(best.trades) > 1) + offered

    def _cure(self, *trades: TrialTrade) -> TradeCure | None:
        question = WhatIf(self._rehearsal.member, trades)
        try:
            tried = self._rehearsal.tried(question)
        except Refusal:
            return None
        change = tried.totals.requirement - self._base.totals.requirement
        return None if tried.setbacks else TradeCure(trades, change, dollars(tried.call_cents), question)

    def _trimmed(self, cure: TradeCure) -> TradeCure:
        """If it is enough, its last trade is cut to the least that still is."""
        *others, last = cure.trades
        too_few = 0
        while not cure.call and (enough := cure.trades[-1].quantity) - too_few > 1:
            middle = (too_few + enough) // 2
            if (smaller := self._cure(*others, replace(last, quantity=middle))) and not smaller.call:
                cure = smaller
            else:
                too_few = middle
        return cure

    def _closings(self, positions: tuple[Position, ...]) -> Iterator[TrialTrade]:
        def at_stake(one: Position) -> Cents:
            charge = (one.short - one.long) * (one.product.terms.strike or 0) * one.product.multiplier * 100
            return round(charge) if one.wrong_way else cents(one.risk)

        for one in sorted(positions, key=at_stake, reverse=True)[:_POSITIONS_TRIED]:
            if at_stake(one) > 0 and (held := one.counted or (one.long - one.short)):
                yield TrialTrade(
                    one.account, one.product.name, "sell" if held > 0 else "buy", abs(held), effect="close"
                )

    def _hedges(self, positions: tuple[Position, ...]) -> Iterator[TrialTrade]:
        """Only in the member's own accounts."""
        state, cells = self._rehearsal.engine.state, dict[tuple[str, str], list[Position]]()
        books, market, scenarios = state.members[self._rehearsal.member], state.market, len(state.rules.scenarios)
        for one in (one for one in positions if not books.is_client(one.account)):
            cells.setdefault((one.account, one.product.commodity), []).append(one)
        tradable = (market.terms["kind"] == FUTURE) & ~market.terms["expired"]
        for (account, commodity), own in sorted(cells.items(), key=lambda cell: -sum(one.risk for one in cell[1]))[
            :_HEDGES_TRIED
        ]:
            rows = np.flatnonzero(tradable & (market.terms["commodity"] == state.catalog.commodities[commodity]))
            futures = sorted(
                (state.catalog.by_index[row] for row in rows.tolist()),
                key=lambda one: (one.terms.expiry, -one.multiplier),
            )
            if not futures:
                continue
            losses = sum(
                one.counted * market.arrays[state.catalog.listings[one.product.name].index, :scenarios] for one in own
            )
            if bought := _best_hedge(np.asarray(losses), market.arrays[futures[0].index, :scenarios]):
                yield TrialTrade(account, futures[0].name, "buy" if bought > 0 else "sell", abs(bought))


def _best_hedge(losses: np.ndarray, of_one: np.ndarray) -> int:
    """The contracts that make the worst loss least. That is where two scenarios' losses meet."""
    with np.errstate(all="ignore"):
        meetings = (losses[:, None] - losses) / (of_one - of_one[:, None])
    counts = np.unique(np.r_[0, np.rint(meetings[np.abs(meetings) <= MAX_CONTRACTS])])
    counts = counts[np.argsort(np.abs(counts), kind="stable")]
    return int(counts[np.argmin((losses + counts[:, None] * of_one).max(axis=1).round(2))])
