"""The actions of a default that need another member's books. They wait, in order, for the house step's next inquiry."""

from functools import partial

from margind_core.books.ledger import Ledger
from margind_core.books.members import MemberBooks, Members
from margind_core.books.outbox import Outbox
from margind_core.journal.defaults import Claim, DefaultSteps, Handover
from margind_core.journal.frame import Entry
from margind_core.margin.collateral import require_amount
from margind_core.membership.handovers import give, handover_of, take
from margind_core.membership.waterfall import bear_loss, bear_share, claim_of
from margind_core.positions.hours import day_in_time
from margind_core.positions.trades import require_price
from margind_core.reference.catalog import Catalog
from margind_core.refusal import Refusal, cause_of
from margind_core.risk.market import Market
from margind_core.risk.set_prices import is_beyond_the_limit
from margind_schemas import AllocateLoss, CloseOut, PortAccount

Step = PortAccount | CloseOut | AllocateLoss


def request_step(
    market: Market, members: Members, outbox: Outbox, member: MemberBooks, entry: Entry, action: Step
) -> None:
    if members.house is None or not market.rules.lifecycle.reconcile:
        raise Refusal("type", "managing a default needs the house step, and the setting lifecycle.reconcile")
    day_in_time(market, outbox.clock, market.rules.close)
    _require_possible(market, members, member, action)
    member.ledger.default_steps.append(entry)


def _require_possible(market: Market, members: Members, member: MemberBooks, action: Step) -> None:
    catalog = market.catalog
    if not member.ledger.is_suspended:
        raise Refusal("member", f"{member.name!r} is not suspended")
    if isinstance(action, PortAccount):
        if members.accounts[member.account(action.account)].account_type == "firm":
            raise Refusal("account", f"{action.account!r} is the firm's own; close it out instead")
        if not action.cash.is_zero():
            require_amount("cash", action.cash)
    else:
        for name, price in action.prices.items():
            try:
                require_price((listing := catalog.listing(name, "prices")).terms.kind, price)
                if is_beyond_the_limit(market, listing, price):
                    raise Refusal(
                        "price", f"is too far from its mark, {market.price(listing):,g}; send a price_override first"
                    )
            except Refusal as refusal:
                raise Refusal(
                    "prices", f"{name!r} {refusal.cause}" if refusal.field == "price" else refusal.cause
                ) from None
    if not isinstance(action, AllocateLoss):
        if action.account is not None:
            member.account(action.account)
        _require_taker(catalog, member, action.to_member)


def _require_taker(catalog: Catalog, member: MemberBooks, name: str) -> None:
    if name not in catalog.members:
        raise Refusal("to_member", f"{name!r} is not a member")
    if name == member.name or (name in catalog.directories and catalog.directories[name].is_closed):
        raise Refusal("to_member", f"{name!r} is suspended, or has left")


def _step_of(entry: Entry) -> Step:
    assert isinstance(entry.event, Step)
    return entry.event


def offer_steps(market: Market, members: Members, member: MemberBooks, steps: DefaultSteps) -> None:
    """As many as cannot affect one another. The rest wait for the next second."""
    accounts, has_taken_cash = set[str | None](), False  # None stands for the whole member
    for action in map(_step_of, member.ledger.default_steps):
        account = None if isinstance(action, AllocateLoss) else action.account
        takes_cash = isinstance(action, PortAccount) and bool(action.cash)
        if (accounts and account is None) or accounts & {None, account} or (takes_cash and has_taken_cash):
            return
        accounts, has_taken_cash = accounts | {account}, has_taken_cash or takes_cash
        try:
            _require_possible(market, members, member, action)
            if isinstance(action, AllocateLoss):
                steps.claims.append(claim_of(market, member, action))
            else:
                steps.handovers.append(handover_of(market, members, member, action))
        except MemoryError:
            raise
        except Exception as error:
            why = (
                (error.field, error.cause) if isinstance(error, Refusal) else ("", f"margind failed: {cause_of(error)}")
            )
            steps.refused.append((member.name, action.id, *why))


def take_steps(market: Market, members: Members, outbox: Outbox, steps: DefaultSteps) -> None:
    """All that is given goes first, since a member may also be taking something."""
    waiting = {
        (name, action_id): _take_from_the_list(members[name].ledger, action_id)
        for name, action_id in (
            *((one.member, one.action_id) for one in steps.handovers),
            *((one.member, one.action_id) for one in steps.claims),
            *(one[:2] for one in steps.refused),
        )
        if name in members
    }

    def bear(claim: Claim) -> None:
        action = waiting[claim.member, claim.action_id].event
        assert isinstance(action, AllocateLoss)
        bear_loss(market, outbox, members[claim.member], action, claim)

    def hand_out(handover: Handover) -> None:
        give(market, outbox, members[handover.member], handover)

    def take_in(handover: Handover) -> None:
        take(market, members, outbox, members[handover.to_member], handover)

    for name, action_id, field, cause in (one for one in steps.refused if one[0] in members):
        outbox.reject_waiting(waiting[name, action_id], Refusal(field, cause))
    for_items = members.bulkhead.for_items
    for_items(
        "default: giving", ((members[one.member], one) for one in steps.handovers if one.member in members), hand_out
    )
    for_items("default: loss", ((members[one.member], one) for one in steps.claims if one.member in members), bear)
    for_items(
        "default: taking",
        ((members[one.to_member], one) for one in steps.handovers if one.to_member in members),
        take_in,
    )
    for claim in steps.claims:
        sharers = (members[name] for name in claim.shares_cents if name in members)
        members.bulkhead.for_each("default: share", sharers, partial(bear_share, market, outbox, claim=claim))


def _take_from_the_list(ledger: Ledger, action_id: str) -> Entry:
    return ledger.default_steps.pop([_step_of(entry).id for entry in ledger.default_steps].index(action_id))


def lapse_steps(outbox: Outbox, member: MemberBooks) -> None:
    for entry in member.ledger.default_steps:
        outbox.reject_waiting(
            entry, Refusal("ts", "the close came before its turn; send it again on the next business day")
        )
    member.ledger.default_steps = []
