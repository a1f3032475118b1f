"""Whose prices a quiet instrument follows: a future its underlying and nearest futures, and a bond its zero curve."""

from collections import defaultdict
from datetime import date
from typing import Final, NamedTuple

import numpy as np

from margind_core.compiled import Array, table
from margind_core.pricing.bonds import YEAR_DAYS, accrued_interest, bond_of, cash_flows
from margind_core.reference.catalog import Catalog, Listing
from margind_core.reference.issuer_names import CANADA
from margind_core.reference.issuers import curve_of, issuer_of, zero_points
from margind_core.risk.terms import FUTURE, SPOT, starts_of
from margind_core.rulebooks import Rulebook
from margind_schemas import CASH

# Where an instrument's rows start in the other tables, and a bond's accrued interest for 100 of face.
SPAN: Final = table(link="i8", led="i8", flow="i8", accrued="f8")
LINK: Final = table(follower="i8", lead="i8")
# A lead's price when its follower's own came. While it is `open`, the lead's next price may take its place.
ANCHOR: Final = table(price="f8", priced_us="i8", open="?")
BELIEVED, DOUBTED = range(2)  # a link has an anchor for the follower's own price, and one for its tick in doubt
# A bond's payment, discounted at a rate that lies `weight` of the way from one of its links' to the next.
FLOW: Final = table(bond="i8", point="i8", weight="f8", years="f8", amount="f8")

_NEAREST_FUTURES: Final = 2


class Leads(NamedTuple):
    """One business day's links, by follower and then in the order in which a tie is decided."""

    spans: Array
    links: Array
    links_by_lead: Array
    flows: Array


def leads_of(catalog: Catalog, terms: Array, rules: Rulebook, today: date) -> Leads:
    spans, streamed = np.zeros(len(terms) + 1, SPAN), zero_points(catalog, rules) if rules.follow_zero_curve else {}
    curves = {name: _one_for_each_term(points) for name, points in streamed.items()}
    leads, flows = _leads_of_futures(catalog, terms) if rules.follow_leads else {}, []
    for row in np.flatnonzero(terms["kind"] == SPOT).tolist() if curves else ():
        bond = catalog.by_index[row]
        if _is_on_the_curve(bond, rules, today) and (
            curve := curves.get(curve_of(bond.terms, rules), curves.get(CANADA))
        ):
            leads[row], spans["accrued"][row] = curve, 100 * accrued_interest(bond_of(bond.terms), today)
            flows += _flows_of(bond, [point.terms.term_days or 0 for point in curve], today)
    links = np.array([(row, lead.index) for row in sorted(leads) for lead in leads[row]], LINK)
    by_lead, payments = np.argsort(links["lead"], kind="stable"), np.array(flows, FLOW)
    spans["link"], spans["led"] = (
        starts_of(links["follower"], len(terms)),
        starts_of(links["lead"][by_lead], len(terms)),
    )
    spans["flow"] = starts_of(payments["bond"], len(terms))
    return Leads(spans, links, by_lead, payments)


def _leads_of_futures(catalog: Catalog, terms: Array) -> dict[int, list[Listing]]:
    live = [catalog.by_index[row] for row in np.flatnonzero((terms["kind"] == FUTURE) & ~terms["expired"]).tolist()]
    by_commodity: dict[int, list[Listing]] = defaultdict(list)
    for future in sorted(live, key=lambda future: (future.terms.expiry or date.max, future.name)):
        by_commodity[future.commodity].append(future)
    leads = {}
    for future in live:
        others = [other for other in by_commodity[future.commodity][: _NEAREST_FUTURES + 1] if other is not future]
        nearest = [other for other in others[:_NEAREST_FUTURES] if other is not future.underlying]
        leads[future.index] = [future.underlying, *nearest] if future.underlying else nearest
    return leads


def _one_for_each_term(points: list[Listing]) -> list[Listing]:
    """Of two points with one term, the first."""
    return list({point.terms.term_days: point for point in reversed(points)}.values())[::-1]


def _is_on_the_curve(listing: Listing, rules: Rulebook, today: date) -> bool:
    """The curve is of Canadian dollars."""
    terms = listing.terms
    in_canadian_dollars = (terms.currency or CASH).upper() == CASH and issuer_of(terms) not in rules.us_issuers
    return terms.kind == "bond" and in_canadian_dollars and bond_of(terms).maturity > today


def _flows_of(bond: Listing, term_days: list[int], today: date) -> list[tuple[int, int, float, float, float]]:
    flows = cash_flows(bond_of(bond.terms), today)
    places = np.interp(flows.days, term_days, np.arange(len(term_days)))
    columns = (places.tolist(), flows.days.tolist(), flows.amounts.tolist())
    return [
        (bond.index, int(place), place % 1, days / YEAR_DAYS, amount)
        for place, days, amount in zip(*columns, strict=True)
    ]
