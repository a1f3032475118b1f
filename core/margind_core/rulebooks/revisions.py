"""Revisions: margind's own readings of the editions. An old one is kept, so that what it issued can be reproduced."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Any, Final

from msgspec.structs import replace

from margind_schemas import House

LATEST_REVISION: Final = 2

# What each revision sets differently from the latest. docs/upgrading.md explains each line.
REVISIONS: Final[Mapping[int, Mapping[str, Any]]] = {
    1: {
        "settlement_prices": False,
        "follow_leads": False,
        "follow_zero_curve": False,
        "price_limit_ratio": 0.0,
        "default_rate_band": 0.0,
        "believe_held_at_close": False,
        "min_volatility": 0.001,
        "scenario_volatility_floor": 0.0,
        "least_volatility_fallback": False,
        "default_vol_scan_share": 0.0,
        "default_som_rate": 0.0,
        "offset_risk": "scanning",
        "share_futures_offset": True,
        "default_spread_share": 0.0,
        "rejected_ids_are_free": False,
        "escalation_awaits_grace": False,
        "longest_outage_days": 0,
        "expired_series_days": 0,
        "largest_pledge": Decimal(0),
        "set_off_gains": False,
        "us_dollar_contracts": False,
        "only_eligible_collateral": False,
        "fees": {"collect_invoices": False},
        "oversight": {
            "stress_as_close_out": False,
            "daily_stress": False,
            "daily_backtests": False,
            "alert_unpaid_calls": False,
        },
        "fixed_income": {
            "eligible_by_list": False,
            "both_repo_legs": False,
            "pass_coupons": False,
            "keep_repo_interest": False,
            "risk_weighted_deltas": False,
            "curves_by_issuer": False,
            "transfers": False,
            "pay_against_delivery": False,
        },
        "lifecycle": {
            "reconcile": False,
            "exact_undoing": False,
            "cash_exercises_wait": False,
            "net_unsettled_items": False,
            "release_as_settled": False,
            "otc_premium_first": False,
            "margin_expiry_evening": False,
            "expiry_friday_clock": False,
            "expired_futures_are_items": False,
            "deliverable_years": {},
            "delivery_days": {},
        },
    },
    LATEST_REVISION: {},
}


def as_opened(house: House) -> House:
    """A house that opens now, with its revision written down, so that a later release knows it."""
    return house if house.revision is not None else replace(house, revision=LATEST_REVISION)


def as_stored(house: House) -> House:
    """A house read back from a journal or a snapshot. The first release wrote no revision."""
    return house if house.revision is not None else replace(house, revision=1)
