"""Who issued a bond, whether it is taken as collateral, and which bucket it is in."""

from datetime import date
from typing import Final, NamedTuple

import numpy as np

from margind_core.pricing.bonds import YEAR_DAYS
from margind_core.reference.catalog import Catalog, Listing
from margind_core.reference.issuer_names import CANADA, issuer_key
from margind_core.rulebooks import Rulebook
from margind_core.rulebooks.buckets import Bucket
from margind_schemas import CASH, Instrument

REAL_RETURN: Final = "real_return"


class Placing(NamedTuple):
    """A bond's bucket on one day, and the buckets beside it."""

    family: str
    bucket: Bucket
    buckets: tuple[Bucket, ...]

    @property
    def name(self) -> str:
        return f"{self.family}:{self.bucket.name}"


def issuer_of(terms: Instrument) -> str:
    return issuer_key(terms.issuer)


def curve_of(terms: Instrument, rules: Rulebook) -> str:
    """Whose zero curve a bond moves on, or a streamed point belongs to."""
    own = rules.fixed_income
    if not own.curves_by_issuer:
        return CANADA
    if "real_return" in (terms.coupon_type, issuer_of(terms)):
        return REAL_RETURN
    is_apart = is_provincial(terms, rules) or issuer_of(terms) in (*own.crown_issuers, *rules.mortgage_issuers)
    return issuer_of(terms) if is_apart else CANADA


def zero_points(catalog: Catalog, rules: Rulebook) -> dict[str, list[Listing]]:
    """The streamed points of each curve, shortest term first."""
    curves: dict[str, list[Listing]] = {}
    for point in catalog.curve_points.get("zero", ()):
        curves.setdefault(curve_of(point.terms, rules), []).append(point)
    return curves


def is_provincial(terms: Instrument, rules: Rulebook) -> bool:
    """Of a province, or of one's Crown corporation."""
    return issuer_of(terms) in (*rules.fixed_income.provincial_issuers, *rules.fixed_income.provincial_crown_issuers)


def is_in_us_dollars(terms: Instrument, rules: Rulebook) -> bool:
    """Of a bond. With no `currency`, its issuer decides."""
    if terms.kind == "bond" and terms.currency and rules.only_eligible_collateral:
        return terms.currency.upper() == "USD"
    return terms.kind == "bond" and issuer_of(terms) in rules.us_issuers


def ineligibility_of(terms: Instrument, rules: Rulebook) -> str | None:
    """As collateral, by the Risk Manual's list. It gives a flag's name."""
    if (terms.currency or CASH).upper() != CASH and not is_in_us_dollars(terms, rules):
        return "ineligible_currency"
    own = rules.fixed_income
    issuers = (*own.federal_issuers, *own.provincial_issuers, *rules.mortgage_issuers, *rules.us_issuers)
    is_listed = terms.kind != "bond" or issuer_of(terms) in issuers
    return None if is_listed else "ineligible_issuer"


def placing_of(terms: Instrument, day: date, rules: Rulebook, catalog: Catalog) -> Placing:
    """An issuer that has parameters of its own is a family; the others are `canada` or `provincial`."""
    provincial, issuer = is_provincial(terms, rules), issuer_of(terms)
    buckets = rules.fixed_income.provincial_buckets if provincial else rules.buckets
    own = any(f"{issuer}:{bucket.name}" in catalog.parameters for bucket in buckets)
    years = ((terms.expiry or day) - day).days / YEAR_DAYS
    bucket = next((bucket for bucket in buckets if years <= bucket.years), buckets[-1])
    return Placing(issuer if own else "provincial" if provincial else "canada", bucket, buckets)


def bucket_interval(placing: Placing, catalog: Catalog) -> float | None:
    """A bucket with no interval takes the line between its nearest neighbours that have one."""
    rows = ((bucket.years, catalog.parameters.get(f"{placing.family}:{bucket.name}")) for bucket in placing.buckets)
    known = [(years, row.margin_interval) for years, row in rows if row and row.margin_interval is not None]
    return float(np.interp(placing.bucket.years, *np.array(known).T)) if known else None
