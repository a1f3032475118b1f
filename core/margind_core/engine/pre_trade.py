"""The pre-trade check: orders go through the engine's own rule for a trade, on an excerpt of their member."""

from collections.abc import Iterable, Mapping
from datetime import datetime
from decimal import Decimal
from typing import Annotated, Any, Final

import numpy as np
from msgspec import Meta, Struct
from msgspec.structs import asdict

from margind_core.books.members import MemberBooks
from margind_core.engine import dispatch
from margind_core.fork import excerpt_of
from margind_core.journal.frame import Entry
from margind_core.journal.records import convert
from margind_core.margin.items import refresh_items
from margind_core.margin.requirement import Standing, standing_in_fresh_book, standing_of
from margind_core.money import dollars
from margind_core.refusal import Refusal
from margind_core.risk.arrays import MARK
from margind_core.state import EngineState
from margind_core.toronto import moment_of
from margind_core.views.exact import exactly
from margind_core.views.what_if import TrialTrade
from margind_schemas import Incident, Rejection, Trade
from margind_schemas.base import Name

MOST_ORDERS: Final = 200
Orders = Iterable[TrialTrade | Mapping[str, Any]] | TrialTrade | Mapping[str, Any]


class Basket(Struct, forbid_unknown_fields=True):
    """A member's orders, which are judged together."""

    member: Name
    orders: Annotated[list[TrialTrade], Meta(min_length=1, max_length=MOST_ORDERS)]


class PreTradeCheck(Struct, frozen=True):
    """The member's totals once the orders are filled, at the prices of `at`. `headroom` is its collateral less its requirement.

    They are `accepted` if the rules take every one, and they leave headroom or at least lose none. `reason` says why not.
    """

    member: str
    accepted: bool
    reason: str
    requirement: Decimal
    requirement_change: Decimal
    initial_margin_change: Decimal
    headroom: Decimal
    headroom_before: Decimal
    at: datetime


def basket_of(member: str, orders: Orders) -> Basket:
    every = [orders] if isinstance(orders, TrialTrade | Mapping) else orders
    fields = [asdict(order) if isinstance(order, TrialTrade) else order for order in every]
    fields = [
        {name: _plain(value) for name, value in one.items()} if isinstance(one, Mapping) else one for one in fields
    ]
    basket: Basket = convert({"member": member, "orders": fields}, Basket)
    return basket


def _plain(value: object) -> object:
    """A dataframe gives numpy's numbers."""
    return value.item() if isinstance(value, np.generic) else value


@exactly
def check_basket(state: EngineState, basket: Basket) -> PreTradeCheck:
    """An order that the rules would reject is left out of the figures, and is the reason for a no."""
    member, orders = state.members.named(basket.member), basket.orders
    before = _standing_alone(state, member)
    accounts = (order.account for order in orders if order.account in member.accounts)
    twin = excerpt_of(state, member, accounts, any(order.instrument in state.catalog.off_exchange for order in orders))
    refusals = [
        f"orders[{number}]: {cause}"
        for number, order in enumerate(orders)
        if (cause := _fill(twin, member.name, number, order))
    ]
    after = standing_of(twin.market, twin.members[member.name])
    headroom, headroom_before = after.collateral - after.requirement, before.collateral - before.requirement
    if headroom < min(headroom_before, 0):
        refusals.append(f"the requirement would exceed the collateral by {dollars(-headroom):,}")
    return PreTradeCheck(
        member=member.name,
        accepted=not refusals,
        reason=refusals[0] if refusals else "",
        requirement=dollars(after.requirement),
        requirement_change=dollars(after.requirement - before.requirement),
        initial_margin_change=dollars(after.initial_margin - before.initial_margin),
        headroom=dollars(headroom),
        headroom_before=dollars(headroom_before),
        at=moment_of(state.clock.now_us),
    )


def _standing_alone(state: EngineState, member: MemberBooks) -> Standing:
    """The other members' cells stay stale."""
    state.book.refresh(member.account_rows)
    refresh_items(state.market, member)
    return standing_in_fresh_book(state.market, member)


def _fill(twin: EngineState, member: str, number: int, order: TrialTrade) -> str:
    """Make the trade, or say why it cannot be made."""
    now_us = twin.clock.now_us
    try:
        mark = float(twin.market.arrays[twin.catalog.listing(order.instrument).index, MARK])
        fields: dict[str, Any] = asdict(order) | {"price": mark if order.price is None else order.price}
        trade = Trade(ts=moment_of(now_us), id=f"order-{number}", member=member, **fields)
        if order.instrument in twin.catalog.off_exchange:
            dispatch.receive(twin, Entry(now_us, 0, trade))
        else:
            dispatch.receive_trade(twin, Entry(now_us, 0, trade), trade)
    except Refusal as refusal:
        return str(refusal)
    setbacks = (event for event in twin.outbox.take() if isinstance(event, Rejection | Incident))
    return next((event.reason if isinstance(event, Rejection) else event.cause for event in setbacks), "")
