"""What a member's totals would be after trades, shocks, pledges or a change of edition."""

from decimal import Decimal
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta, Struct

from margind_core.books.accounts import lodge
from margind_core.books.members import MemberBooks
from margind_core.calls.drivers import baseline_of
from margind_core.compiled import Array
from margind_core.margin.collateral import class_of, require_amount, require_eligible
from margind_core.margin.requirement import standing_of
from margind_core.money import dollars
from margind_core.positions.trades import take_trade
from margind_core.refusal import Refusal, require_between, suggestion
from margind_core.risk.arrays import MARK
from margind_core.risk.terms import OPTION
from margind_core.rulebooks import rulebook_of
from margind_core.state import EngineState
from margind_core.toronto import moment_of
from margind_core.views.totals import Totals, totals_of
from margind_schemas import Trade
from margind_schemas.base import Count, Fund, Name

_FEW = Meta(max_length=200)


class TrialTrade(Struct, forbid_unknown_fields=True):
    """Without a price it is made at the current mark."""

    account: Name
    instrument: Name
    side: Literal["buy", "sell"]
    quantity: Count
    price: float | None = None
    effect: Literal["open", "close"] = "open"


class Shock(Struct, forbid_unknown_fields=True):
    """`price` is a relative move and `volatility` an absolute one, both as fractions.

    `target` is a commodity, else an asset class, else one instrument.
    """

    target: Name
    price: float = 0.0
    volatility: float = 0.0


class Pledge(Struct, forbid_unknown_fields=True):
    """A negative quantity is a withdrawal. It counts at once, whatever the hour."""

    asset: Name
    quantity: Decimal
    fund: Fund = "margin"


class WhatIf(Struct, forbid_unknown_fields=True):
    """Trades and pledges are made first, and then the shocks come."""

    member: Name
    trades: Annotated[tuple[TrialTrade, ...], _FEW] = ()
    shocks: Annotated[tuple[Shock, ...], _FEW] = ()
    pledges: Annotated[tuple[Pledge, ...], _FEW] = ()
    rulebook: Name | None = None


class Outcome(Struct):
    """`margin_changes` has the commodities whose margin and option value moved, largest first."""

    member: str
    before: Totals
    after: Totals
    margin_changes: dict[str, Decimal]


def rows_of_target(state: EngineState, target: str) -> Array:
    """The rows of a commodity, an asset class or an instrument, and of the options on them."""
    catalog, terms = state.catalog, state.market.terms
    if target in catalog.commodities:
        chosen = terms["commodity"] == catalog.commodities[target]
    elif target in catalog.listings:
        chosen = np.arange(len(terms)) == catalog.listings[target].index
    else:
        chosen = np.array([listing.asset_class == target for listing in catalog.by_index], bool)
    if not chosen.any():
        raise Refusal(
            "target", f"{target!r} is no commodity, asset class or instrument{suggestion(target, catalog.commodities)}"
        )
    return np.flatnonzero(chosen | chosen[terms["driver"]])


def apply_shock(twin: EngineState, shock: Shock) -> None:
    require_between("price", shock.price, -0.99, 10)
    require_between("volatility", shock.volatility, -10, 10)
    twin.market.fix_opening_volatilities()
    rows, quotes = rows_of_target(twin, shock.target), twin.market.quotes
    is_option = twin.market.terms["kind"][rows] == OPTION
    quotes["price"][rows[~is_option]] *= 1 + shock.price
    options = rows[is_option]
    quotes["volatility"][options] = np.maximum(
        quotes["volatility"][options] + shock.volatility, twin.rules.min_volatility
    )
    twin.market.mark_stale(rows)


def _trade(twin: EngineState, member: MemberBooks, trial: TrialTrade) -> None:
    mark = float(twin.market.arrays[twin.catalog.contract(trial.instrument).index, MARK])
    trade = Trade(
        ts=moment_of(twin.clock.now_us),
        id="what-if",
        member=member.name,
        account=trial.account,
        instrument=trial.instrument,
        side=trial.side,
        quantity=trial.quantity,
        price=mark if trial.price is None else trial.price,
        effect=trial.effect,
    )
    take_trade(twin.market, member, trade)


def _pledge(twin: EngineState, member: MemberBooks, pledge: Pledge) -> None:
    require_amount("quantity", pledge.quantity.copy_abs())
    class_of(twin.market, pledge.asset)
    if pledge.quantity > 0:
        require_eligible(twin.market, member.name, pledge.fund, pledge.asset)
    elif (held := member.ledger.held(pledge.fund, pledge.asset)) < -pledge.quantity:
        raise Refusal("quantity", f"the {pledge.fund} fund holds only {held:,.2f} of {pledge.asset!r}")
    lodge(member.ledger, pledge.fund, pledge.asset, pledge.quantity)


def what_if(twin: EngineState, question: WhatIf) -> Outcome:
    """Answer a question on a fork, which it uses up."""
    member = twin.members.named(question.member)
    before, margins = (
        totals_of(twin.market, member),
        baseline_of(twin.catalog, member, standing_of(twin.market, member)).margin_cents,
    )
    for trial in question.trades:
        _trade(twin, member, trial)
    for pledge in question.pledges:
        _pledge(twin, member, pledge)
    if question.rulebook is not None:
        terms = twin.history.terms_on(twin.rules_date)
        twin.change_rules(rulebook_of(question.rulebook, terms.settings, terms.revision), twin.calendar)
    for shock in question.shocks:
        apply_shock(twin, shock)
    after = baseline_of(twin.catalog, member, standing_of(twin.market, member)).margin_cents
    changes = {name: after.get(name, 0) - margins.get(name, 0) for name in sorted(after.keys() | margins.keys())}
    ranked = sorted(changes.items(), key=lambda change: -abs(change[1]))
    return Outcome(
        member.name,
        before,
        totals_of(twin.market, member),
        {name: dollars(change) for name, change in ranked if change},
    )
