"""An operator's final price for the day's exercises and expiries."""

from datetime import date

from margind_core.books.members import MemberBooks, Members
from margind_core.books.outbox import Outbox
from margind_core.books.postings import enter_cash, settlement_price
from margind_core.positions.hours import day_in_time, has_expired_by
from margind_core.positions.tenders import final_price_of
from margind_core.prices.restating import gain_since
from margind_core.reference.catalog import Listing
from margind_core.refusal import MAX_PRICE, Refusal, require_positive
from margind_core.risk.market import Market
from margind_core.risk.set_prices import correct_final_price
from margind_schemas import FinalPrice


def take_final_price(market: Market, members: Members, outbox: Outbox, action: FinalPrice) -> None:
    listing, corrects = market.catalog.listing(action.instrument), market.rules.lifecycle.margin_expiry_evening
    in_the_evening = listing.terms.kind != "future" or (corrects and not listing.is_physical)
    day = day_in_time(market, outbox.clock, market.rules.close, in_the_evening)
    require_positive("price", action.price, MAX_PRICE)
    if listing.terms.kind == "option":
        raise Refusal("instrument", "a final price is for an underlying or a future")
    market.follow_catalog()
    is_underlying = (market.terms["underlying"] == listing.index).sum() > (listing.underlying is None)
    if not is_underlying and not (listing.terms.kind == "future" and has_expired_by(market.calendar, listing, day)):
        cause = f"{listing.name!r} does not expire today, and no contract rests on it"
        raise Refusal("instrument", f"{cause}; for its close, send a settlement_price or a price_override")
    market.final_prices[listing.name] = action.price
    if corrects and day < market.today:
        for future in (one for one in market.catalog.by_index if one is listing or one.underlying is listing):
            if _was_settled_on(market, future, day) and (price := final_price_of(market, future)):
                _settle_again(market, members, outbox, future, price, action.id)


def _was_settled_on(market: Market, listing: Listing, day: date) -> bool:
    is_in_cash = listing.terms.kind == "future" and not listing.is_physical
    return is_in_cash and day <= (listing.terms.expiry or date.max) < market.today


def _settle_again(
    market: Market, members: Members, outbox: Outbox, future: Listing, price: float, reference: str
) -> None:
    """The future went at the close, so those who held it then pay the difference."""
    before = settlement_price(market, future)
    correct_final_price(market, future, price)

    def enter(member: MemberBooks) -> None:
        for account, contracts in member.ledger.left_at_close.get(future.name, {}).items():
            cash_cents = -gain_since(market, future, contracts, before)
            enter_cash(outbox, member, "adjustment", account, cash_cents, reference, future)

    members.each("final_price", enter)
