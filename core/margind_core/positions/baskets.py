"""Which bonds a bond future delivers, and at what conversion factors."""

from datetime import date

from margind_core.books.postings import settlement_price
from margind_core.positions.hours import tender_period
from margind_core.pricing.bonds import bond_of, price_at
from margind_core.reference.catalog import Listing
from margind_core.reference.eligibility import require_clearable
from margind_core.reference.issuers import issuer_of
from margind_core.refusal import Refusal
from margind_core.risk.market import Market

_MONTHS_A_YEAR = 12


def basket_of(market: Market, future: Listing) -> dict[str, float]:
    """The exchange's factors, by bond. It is empty if none were given."""
    rows = (row for row in market.catalog.baskets.values() if row.instrument == future.name and not row.remove)
    return {row.bond: row.conversion_factor for row in rows}


def require_in_basket(market: Market, future: Listing, bond: Listing, factor: float | None) -> None:
    """With no basket its term decides, and a factor that the member gives must be near the notional coupon's."""
    if basket := basket_of(market, future):
        if bond.name not in basket:
            raise Refusal("bond", f"{bond.name!r} is not in the basket of {future.name!r}")
        if factor not in (None, basket[bond.name]):
            raise Refusal("conversion_factor", f"the basket's is {basket[bond.name]}")
        return
    _require_fit(market, future, bond)
    notional, rules = _notional_factor(market, future, bond), market.rules.lifecycle
    if factor and _years_of(market, future) and abs(factor - notional) > rules.factor_tolerance * notional:
        cause = f"is too far from {notional}, the factor at {rules.notional_coupon:.0%}"
        raise Refusal("conversion_factor", f"{cause}; an operator can give the exchange's in a basket")


def _years_of(market: Market, future: Listing) -> tuple[float, float] | None:
    by_commodity = market.rules.lifecycle.deliverable_years
    return by_commodity.get(future.commodity_name) or by_commodity.get("other")


def _first_of_the_month(market: Market, future: Listing) -> date:
    return (future.terms.expiry or market.today).replace(day=1)


def _require_fit(market: Market, future: Listing, bond: Listing) -> None:
    require_clearable(bond.terms, market.rules, market.today, "bond")
    if bond.terms.coupon_type in ("real_return", "step_up"):
        raise Refusal("bond", f"{bond.name!r} has no fixed coupon, so no future delivers it")
    maturity, first = bond_of(bond.terms).maturity, _first_of_the_month(market, future)
    if maturity <= tender_period(market, future)[1]:
        raise Refusal("bond", f"{bond.name!r} matures before the delivery month ends")
    if bond is future.underlying or (years := _years_of(market, future)) is None:
        return
    if issuer_of(bond.terms) not in market.rules.fixed_income.federal_issuers:
        raise Refusal("bond", f"{bond.name!r} is not a bond of Canada")
    if not years[0] <= maturity.year - first.year + (maturity.month - first.month) / _MONTHS_A_YEAR <= years[1]:
        raise Refusal("bond", f"{future.name!r} delivers bonds with {years[0]:g} to {years[1]:g} years left on {first}")


def factor_of(market: Market, future: Listing, bond: Listing, given: float | None = None) -> float:
    return given or basket_of(market, future).get(bond.name) or _notional_factor(market, future, bond)


def _notional_factor(market: Market, future: Listing, asset: Listing) -> float:
    """The bond's price for a dollar of face, at the notional coupon's yield, on the delivery month's first day."""
    bond, first = bond_of(asset.terms), _first_of_the_month(market, future)
    if bond.maturity <= first:
        return 1.0
    return round(price_at(bond, first, market.rules.lifecycle.notional_coupon) / 100, 4)


def default_bond(market: Market, future: Listing) -> Listing | None:
    """For a tender that names none: the future's underlying, or else the cheapest to deliver at the last close."""
    basket, own = basket_of(market, future), future.underlying
    if own is not None and (own.name in basket or not basket):
        return own
    if basket:
        bonds = [market.catalog.listings[name] for name in basket]
    else:
        listed = (market.catalog.listings[name] for name in market.catalog.off_exchange if _years_of(market, future))
        bonds = [bond for bond in listed if _fits(market, future, bond)]
    return min(
        bonds,
        key=lambda bond: (settlement_price(market, bond) / factor_of(market, future, bond), bond.name),
        default=None,
    )


def _fits(market: Market, future: Listing, bond: Listing) -> bool:
    try:
        _require_fit(market, future, bond)
    except Refusal:
        return False
    return True
