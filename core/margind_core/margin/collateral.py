"""What may be pledged, and what it is worth after its haircut."""

from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from typing import Final

import numpy as np

from margind_core.books.items import Valuation
from margind_core.books.ledger import Ledger
from margind_core.books.members import MemberBooks
from margind_core.money import Cents, capped, cents, dollars, exact
from margind_core.pricing.bonds import accrued_interest, bond_of
from margind_core.reference.catalog import Catalog, Listing
from margind_core.reference.issuers import ineligibility_of, is_in_us_dollars, issuer_of
from margind_core.refusal import MAX_DOLLARS, Refusal, require_positive
from margind_core.risk.market import Market
from margind_core.rulebooks.rulebook import CollateralClass, Rulebook
from margind_schemas import CASH, Flag
from margind_schemas.base import Fund

POOLED_FUNDS: Final[tuple[Fund, ...]] = ("margin", "difference")
_CENT: Final = Decimal("0.01")
_WHY_WORTHLESS: Final = {
    "affiliate_shares": "is a share of the member or an affiliate",
    "no_exchange_rate": "is a U.S. bond, and {rules.us_dollar_instrument} is not listed",
    "ineligible_issuer": "is not issued by Canada, a province, the Canada Housing Trust or the United States",
    "ineligible_currency": "is in a currency that the house does not take",
}


def require_amount(field: str, quantity: Decimal) -> None:
    require_positive(field, quantity, MAX_DOLLARS)
    if quantity != quantity.quantize(_CENT):
        raise Refusal(field, f"has more than two decimals: {str(quantity)[:40]}")


def class_of(market: Market, asset: str, field: str = "asset") -> CollateralClass:
    if asset == CASH:
        return "cash"
    if asset not in market.catalog.listings:
        raise Refusal(field, f"{asset!r} is neither {CASH} nor a listed instrument")
    terms = market.catalog.listings[asset].terms
    if terms.kind == "bond":
        return "mortgage" if issuer_of(terms) in market.rules.mortgage_issuers else "government"
    if terms.kind != "equity":
        raise Refusal(field, f"{asset!r} is of kind {terms.kind}; collateral is cash, shares or bonds")
    return "equity"


def require_eligible(market: Market, member: str, fund: Fund, asset: str, field: str = "asset") -> None:
    if class_of(market, asset, field) not in ("cash", "government") and fund == "clearing":
        raise Refusal("fund", "the clearing fund takes cash and government securities only")
    if why := _worthless_because(market, member, asset):
        raise Refusal(field, f"{asset!r} {_WHY_WORTHLESS[why].format(rules=market.rules)}")
    terms = market.catalog.listings[asset].terms if asset != CASH else None
    if (
        market.rules.only_eligible_collateral
        and terms
        and terms.kind == "bond"
        and (terms.expiry or date.max) <= market.today
    ):
        raise Refusal(field, f"{asset!r} matured on {terms.expiry}")


def _worthless_because(market: Market, member: str, asset: str) -> str | None:
    if asset == CASH:
        return None
    terms, rules = market.catalog.listings[asset].terms, market.rules
    if terms.kind == "equity" and asset in market.catalog.members[member].affiliates:
        return "affiliate_shares"
    if rules.only_eligible_collateral and (why := ineligibility_of(terms, rules)):
        return why
    if is_in_us_dollars(terms, rules) and rules.us_dollar_instrument not in market.catalog.listings:
        return "no_exchange_rate"
    return None


def haircut_of(market: Market, asset: str) -> Decimal:
    """A share loses the rulebook's haircut, or its own if that is larger; a bond loses its own."""
    if asset == CASH:
        return Decimal(0)
    own = _own_haircut(market.catalog, asset)
    if market.catalog.listings[asset].terms.kind == "equity":
        return max(own or Decimal(0), market.rules.equity_haircut)
    return market.rules.default_haircut if own is None else own


def _own_haircut(catalog: Catalog, asset: str) -> Decimal | None:
    parameters = catalog.parameters.get(asset)
    return parameters.haircut if parameters else None


def value_of(market: Market, member: str, asset: str, quantity: Decimal) -> Cents:
    """A holding at the latest prices, after its haircut."""
    if asset == CASH:
        return capped(cents(quantity))
    if _worthless_because(market, member, asset):
        return 0
    unit_value = _unit_value(market, market.catalog.listings[asset])
    return capped(cents(quantity * unit_value * (1 - haircut_of(market, asset))))


def sale_value_of(market: Market, member: str, asset: str, quantity: Decimal, prices: Mapping[str, float]) -> Cents:
    """What a holding fetches at its price among `prices`; or, if it has none there, its value after its haircut."""
    if asset not in prices:
        return value_of(market, member, asset, quantity)
    return capped(cents(quantity * _unit_value(market, market.catalog.listings[asset], prices[asset])))


def require_credible(market: Market, asset: str, quantity: Decimal, field: str = "quantity") -> None:
    listing = market.catalog.listings.get(asset)
    require_worth(market.rules, listing, market.price(listing) if listing else 1.0, quantity, field)


def require_worth(
    rules: Rulebook, listing: Listing | None, price: float, quantity: Decimal, field: str = "quantity"
) -> None:
    """A slip in a number of shares can make a pledge worth more than any market."""
    worth = quantity * exact(price) / (100 if listing and listing.terms.kind == "bond" else 1)
    if rules.largest_pledge and worth > rules.largest_pledge:
        raise Refusal(field, f"the pledge is worth more than the limit of {rules.largest_pledge:,} dollars")


def _unit_value(market: Market, listing: Listing, given: float | None = None) -> Decimal:
    price = exact(given or market.price(listing))
    if listing.terms.kind == "equity":
        return price
    american = issuer_of(listing.terms) in market.rules.us_issuers
    value = price / 100 + accrued_interest(bond_of(listing.terms), market.today, american)
    value *= market.catalog.index_ratio(listing)
    if is_in_us_dollars(listing.terms, market.rules) and market.rules.us_dollar_instrument in market.catalog.listings:
        value *= exact(market.price(market.catalog.listings[market.rules.us_dollar_instrument]))
    return value


def clearing_fund_value(market: Market, ledger: Ledger) -> Cents:
    return capped(sum(value_of(market, ledger.member, *held) for held in ledger.holdings.get("clearing", {}).items()))


def pooled_value(market: Market, member: MemberBooks, requirement_cents: Cents) -> Cents:
    """The margin and difference funds together. A class with a limit counts for at most that share of the requirement."""
    by_class, limits = _pooled_by_class(market, member), market.rules.class_limits
    if not limits:
        return sum(by_class.values())
    required = dollars(requirement_cents)
    return sum(
        min(value, cents(limits[kind] * required)) if kind in limits else value for kind, value in by_class.items()
    )


def _pooled_by_class(market: Market, member: MemberBooks) -> dict[CollateralClass, Cents]:
    """Valued again only when a holding, a price that it rests on, the date or the catalog has changed."""
    ledger, earlier = member.ledger, member.valuation
    basis = (market.catalog.revision, market.today)
    if (
        earlier
        and earlier.basis == basis
        and earlier.holdings == ledger.holdings
        and earlier.prices == market.prices(earlier.rows)
    ):
        return earlier.by_class
    by_class: dict[CollateralClass, Cents] = {}
    for fund in POOLED_FUNDS:
        for asset, quantity in ledger.holdings.get(fund, {}).items():
            kind = class_of(market, asset)
            by_class[kind] = capped(by_class.get(kind, 0) + value_of(market, ledger.member, asset, quantity))
    holdings, listings = {fund: dict(assets) for fund, assets in ledger.holdings.items()}, market.catalog.listings
    priced = [market.rules.us_dollar_instrument, *(asset for assets in holdings.values() for asset in assets)]
    rows = np.array([listings[name].index for name in priced if name in listings], np.int64)
    member.valuation = Valuation(basis, holdings, rows, market.prices(rows), by_class)
    return by_class


def collateral_flags(market: Market, ledger: Ledger) -> list[Flag]:
    """Holdings that count for nothing, and why; and bonds with no haircut of their own."""
    assets = sorted({asset for fund in POOLED_FUNDS for asset in ledger.holdings.get(fund, {})} - {CASH})
    worthless = [Flag(asset, why) for asset in assets if (why := _worthless_because(market, ledger.member, asset))]
    bonds = (asset for asset in assets if market.catalog.listings[asset].terms.kind == "bond")
    return worthless + [Flag(bond, "default_haircut") for bond in bonds if _own_haircut(market.catalog, bond) is None]
