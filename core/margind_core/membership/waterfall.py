"""A closed-out member's loss falls on its collateral, its clearing fund deposit, the house's stake, and the others' deposits."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Final

from margind_core.books.accounts import lodge, post
from margind_core.books.ledger import Ledger, Movement
from margind_core.books.members import MemberBooks
from margind_core.books.outbox import Outbox
from margind_core.books.output_ids import fact_id
from margind_core.funding.clearing_fund import call_deficit
from margind_core.journal.defaults import Claim
from margind_core.margin.collateral import clearing_fund_value, sale_value_of
from margind_core.membership.status import open_business
from margind_core.money import Cents, cents, dollars
from margind_core.refusal import Refusal
from margind_core.risk.market import Market
from margind_core.settlement.invoices import prepay_buy_ins
from margind_schemas import CASH, AllocateLoss, DefaultLoss, LossShare
from margind_schemas.base import Currency, Fund
from margind_schemas.house import BookAccount

_FUNDS: Final[tuple[Fund, ...]] = ("margin", "difference", "clearing")


def claim_of(market: Market, member: MemberBooks, action: AllocateLoss) -> Claim:
    """It changes nothing."""
    if business := open_business(member):
        raise Refusal("member", f"{member.name!r} still has {business}; the loss is known only when nothing is left")
    held = (pair for assets in member.ledger.holdings.values() for pair in assets.items())
    pledged_cents = sum(sale_value_of(market, member.name, *pair, action.prices) for pair in held)
    return Claim(member.name, action.id, max(_owed_cents(market, member) - pledged_cents, 0))


def _owed_cents(market: Market, member: MemberBooks) -> Cents:
    return _owed_in(member, "CAD") + market.in_canadian_dollars(_owed_in(member, "USD"))


def _owed_in(member: MemberBooks, currency: Currency) -> Cents:
    """Fees and fines that no instruction has asked for yet stay on its invoice, and no one else pays them."""
    ledger, book, is_canadian = member.ledger, member.book, currency == CASH
    book.refresh()
    loss_cents = int(book.unsettled(book.cells_of_member(member.index))[:, int(not is_canadian), 0].sum())
    instructed_cents = sum(item.balance_cents for item in ledger.unpaid_instructions if item.currency == currency)
    return (
        loss_cents
        + instructed_cents
        + (ledger.accrued_cents + ledger.buy_ins_cents if is_canadian else ledger.accrued_us_cents)
    )


def bear_loss(market: Market, outbox: Outbox, member: MemberBooks, action: AllocateLoss, claim: Claim) -> None:
    """All that it owes is gathered in `accrued`, and each layer pays into that. So the close finds nothing left to ask for."""
    ledger, loss_cents = member.ledger, _owed_cents(market, member)
    discharges = tuple(obligation.id for obligation in ledger.open_obligations)
    us_cents = _owed_in(member, "USD")
    post(ledger, "bank", "accrued", us_cents, "USD")  # the house buys the U.S. dollars that it owes
    post(ledger, "accrued", "bank", market.in_canadian_dollars(us_cents))
    _gather_debts(ledger)
    left_cents, taken = max(loss_cents, 0), dict[Fund, Cents]()
    for fund in _FUNDS:
        taken[fund] = _draw(market, ledger, fund, "accrued", left_cents, action.prices, action.id)
        left_cents -= taken[fund]
    post(ledger, "stake", "accrued", claim.stake_cents)
    post(ledger, "default", "accrued", others_cents := sum(claim.shares_cents.values()))
    outbox.emit(
        DefaultLoss,
        fact_id("default_loss", member.name, market.today, action.id),
        member.name,
        event_id=action.id,
        loss=dollars(max(loss_cents, 0)),
        own_collateral=dollars(taken["margin"] + taken["difference"]),
        own_deposit=dollars(taken["clearing"]),
        house_stake=dollars(claim.stake_cents),
        other_deposits=dollars(others_cents),
        uncovered=dollars(left_cents - claim.stake_cents - others_cents),
        discharges=discharges,
    )


def _gather_debts(ledger: Ledger) -> None:
    for instruction in ledger.unpaid_instructions:
        post(ledger, "accrued", "instructed", instruction.balance_cents, instruction.currency)
        ledger.instructions.remove(instruction)
    post(ledger, "accrued", "bank", prepay_buy_ins(ledger, ledger.buy_ins_cents))
    ledger.calls, ledger.held_premiums = [], []
    ledger.capital_add_on_cents = ledger.discretionary_cents = ledger.otc_premiums_cents = ledger.contribution_cents = 0


def bear_share(market: Market, outbox: Outbox, member: MemberBooks, claim: Claim) -> None:
    """It is called at once to make its contribution whole again."""
    ledger, facts = member.ledger, (market.today, claim.member, claim.action_id)
    deposit, share_id = dollars(clearing_fund_value(market, ledger)), fact_id("loss_share", member.name, *facts)
    amount_cents = _draw(market, ledger, "clearing", "default", claim.shares_cents[member.name], {}, share_id)
    outbox.emit(LossShare, share_id, member.name, defaulter=claim.member, amount=dollars(amount_cents), deposit=deposit)
    call_deficit(market, outbox, member, "unscheduled", *facts)


def _draw(
    market: Market,
    ledger: Ledger,
    fund: Fund,
    credit: BookAccount,
    wanted_cents: Cents,
    prices: Mapping[str, float],
    reference: str,
) -> Cents:
    """Cash goes first. Then holdings are sold, each in whole, and what is left of the last stays as cash."""
    for asset, quantity in sorted(ledger.holdings.get(fund, {}).items()):
        is_short = cents(ledger.held(fund, CASH)) < wanted_cents
        if (
            asset != CASH
            and is_short
            and (proceeds := dollars(sale_value_of(market, ledger.member, asset, quantity, prices)))
        ):
            for movement in (Movement(reference, fund, asset, -quantity), Movement(reference, fund, CASH, proceeds)):
                lodge(ledger, fund, movement.asset, movement.quantity)
                ledger.movements.append(movement)
            ledger.free_room(asset, quantity if market.catalog.listings[asset].terms.kind == "bond" else Decimal(0))
    if taken_cents := min(cents(ledger.held(fund, CASH)), wanted_cents):
        post(ledger, fund, credit, taken_cents)
        ledger.movements.append(Movement(reference, fund, CASH, dollars(-taken_cents)))
    return taken_cents
