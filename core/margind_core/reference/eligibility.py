"""Which securities are cleared: the Risk Manual's acceptable underlying interests of cash trades and repos."""

from collections.abc import Iterator
from datetime import date

from margind_core.reference.issuer_names import spelled
from margind_core.reference.issuers import is_provincial, issuer_of
from margind_core.refusal import Refusal
from margind_core.rulebooks import Rulebook
from margind_schemas import CASH, Instrument


def require_clearable(terms: Instrument, rules: Rulebook, today: date, field: str = "instrument") -> None:
    for criterion in _failed_criteria(terms, rules, today):
        raise Refusal(field, f"{terms.instrument!r} is not eligible by its {criterion}")


def _failed_criteria(terms: Instrument, rules: Rulebook, today: date) -> Iterator[str]:
    own = rules.fixed_income
    issuers = (*own.federal_issuers, *rules.mortgage_issuers, *own.provincial_issuers)
    issuer, coupon_types = spelled(terms.issuer), [None, "fixed", "zero"]
    if own.eligible_by_list:
        issuer, issuers = issuer_of(terms), (*issuers, *own.crown_issuers, *own.provincial_crown_issuers)
        coupon_types += ("step_up", "real_return")
    if terms.kind != "bond":
        yield f"kind: it is of kind {terms.kind}"
    if issuer not in issuers:
        yield f"issuer: {terms.issuer} is neither Canada, a Crown corporation nor a province"
    if (terms.currency or CASH).upper() != CASH:
        yield f"currency: it is in {terms.currency}"
    if terms.coupon_type not in coupon_types:
        yield f"coupon type: it is {terms.coupon_type}"
    if terms.outstanding is not None and terms.outstanding < own.least_outstanding:
        yield f"amount outstanding: it is below {own.least_outstanding:,}"
    if terms.expiry is None:
        yield "maturity: it has no expiry"
    elif own.eligible_by_list and is_provincial(terms, rules):
        if terms.coupon_type == "real_return" or _is_a_zero(terms):
            yield "coupon type: a province's real return and zero coupon bonds are not cleared"
        if (terms.expiry - today).days < own.shortest_provincial_days:
            yield f"maturity: a province's bond needs {own.shortest_provincial_days} days left"


def _is_a_zero(terms: Instrument) -> bool:
    """A zero trades at a discount, so a bond that is listed at par or above has merely had its coupon left out."""
    if terms.coupon_type == "zero" or terms.coupon is not None:
        return not terms.coupon
    return (terms.price or 0) < 100
