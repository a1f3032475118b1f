"""The figures for what follows a trade: expiry and delivery, fixed income, the clearing fund and fees."""

from datetime import time
from decimal import Decimal
from typing import Annotated, Literal

from msgspec import Meta, Struct, field

from margind_core.rulebooks.buckets import PROVINCIAL_BUCKETS, Bucket
from margind_schemas.post_trade import Product

_Days = Annotated[int, Meta(ge=1, le=30)]
_Years = Annotated[float, Meta(ge=0, le=100)]
_Rate = Annotated[float, Meta(ge=0, le=1)]


class Lifecycle(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Corrections, exercise notices and tenders are taken until the close."""

    transfer_cutoff: time = time(17, 25)
    mini_offset_cutoff: time = time(17)
    otc_cutoff: time = time(16, 30)
    confirmation_cutoff: time = time(16, 15)
    expiry_windows: tuple[tuple[time, time], ...] = ((time(19, 15), time(22, 15)), (time(22, 30), time(22, 45)))
    exercise_threshold: Decimal = Decimal("0.01")
    assignment_block: Annotated[int, Meta(ge=1, le=1000)] = 10
    assignment_seed: Annotated[int, Meta(ge=0, le=2**53)] = 0
    reconcile: bool = True
    one_sided_book: bool | None = None
    level_within: _Rate = 0.1
    assume_settled: bool = False
    settlement_days: _Days = 3
    scan_unsettled_items: bool = True
    failed_delivery_margin: Decimal = Decimal("1.05")
    tender_days_before: _Days = 3
    tender_days_from_end: Annotated[int, Meta(ge=2, le=15)] = 4
    later_tender_commodities: tuple[str, ...] = ("CGZ",)
    notional_coupon: Annotated[float, Meta(gt=0, le=0.25)] = 0.06
    otc_liquidation_days: _Days = 5
    exact_undoing: bool = True
    cash_exercises_wait: bool = True
    net_unsettled_items: bool = True
    release_as_settled: bool = True
    otc_premium_first: bool = True
    margin_expiry_evening: bool = True
    expiry_friday_clock: bool = True
    expired_futures_are_items: bool = True
    deliverable_years: dict[str, tuple[_Years, _Years]] = field(
        default_factory=lambda: {
            "CGZ": (1.5, 2.5),
            "CGF": (3.5, 5.5),
            "CGB": (8, 10.5),
            "LGB": (21, 40),
            "other": (1.5, 40),
        }
    )
    factor_tolerance: _Rate = 0.05
    delivery_days: dict[str, _Days] = field(default_factory=lambda: {"CGZ": 2})


class FixedIncome(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    model: Literal["buckets", "var"] = "var"
    federal_issuers: tuple[str, ...] = ("canada", "goc", "government_of_canada")
    provincial_issuers: tuple[str, ...] = (
        "alberta", "british_columbia", "manitoba", "new_brunswick", "newfoundland", "nova_scotia", "ontario",
        "prince_edward_island", "quebec", "saskatchewan",
    )  # fmt: skip
    crown_issuers: tuple[str, ...] = (
        "bdc", "business_development_bank_of_canada", "canada_mortgage_and_housing_corporation", "canada_post",
        "canada_post_corporation", "edc", "export_development_canada", "farm_credit_canada", "fcc",
    )  # fmt: skip
    provincial_crown_issuers: tuple[str, ...] = (
        "bc_hydro", "financement_quebec", "hydro_quebec", "manitoba_hydro", "oefc",
        "ontario_electricity_financial_corporation",
    )  # fmt: skip
    shortest_provincial_days: Annotated[int, Meta(ge=0, le=3660)] = 365
    provincial_buckets: Annotated[tuple[Bucket, ...], Meta(min_length=1)] = PROVINCIAL_BUCKETS
    provincial_extra_days: Annotated[int, Meta(ge=0, le=30)] = 1
    delta_yield: Annotated[float, Meta(gt=0, le=0.25)] = 0.03
    least_outstanding: Decimal = Decimal(250_000_000)
    longest_repo_days: Annotated[int, Meta(ge=1, le=3660)] = 365
    var_confidence: Annotated[float, Meta(ge=0.5, le=1)] = 0.995
    var_days: Annotated[int, Meta(ge=20, le=10_000)] = 2600
    var_least_days: Annotated[int, Meta(ge=20, le=10_000)] = 260
    old_curves_days: Annotated[int, Meta(ge=1, le=36_600)] = 7
    var_decay: Annotated[float, Meta(gt=0, lt=1)] = 0.99
    var_multiplier: Annotated[float, Meta(gt=0, le=10)] = 1.25
    morning_netting: time = time(10)
    morning_payment_due: time = time(10, 30)
    morning_payment_limit: time = time(11)
    afternoon_netting: time = time(14)
    same_day_cutoff: time = time(15, 30)
    delivery_due: time = time(16)
    next_day_opens: time = time(19)
    daylight_facility: Decimal = Decimal(300_000_000)
    daylight_rate: _Rate = 0.0025
    overnight_rate: _Rate = 0.05
    buy_in_days: _Days = 2
    eligible_by_list: bool = True
    both_repo_legs: bool = True
    pass_coupons: bool = True
    keep_repo_interest: bool = True
    risk_weighted_deltas: bool = True
    curves_by_issuer: bool = True
    transfers: bool = True
    pay_against_delivery: bool = True


class ClearingFund(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    stress_factor: Annotated[float, Meta(ge=1, le=10)] = 1.5
    average_days: Annotated[int, Meta(ge=1, le=366)] = 60
    least_days: Annotated[int, Meta(ge=1, le=366)] = 15
    base_deposit: Decimal = Decimal(75_000)
    due: time = time(14)


class Fees(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Dollars a contract, but `fixed_income` is for a million of face. The notices give no rates."""

    futures: Decimal = Decimal(0)
    options: Decimal = Decimal(0)
    otc: Decimal = Decimal(0)
    fixed_income: Decimal = Decimal(0)
    transfers: Decimal = Decimal(0)
    minimums: dict[Product, Decimal] = {}
    due_business_day: Annotated[int, Meta(ge=1, le=15)] = 5
    collect_invoices: bool = True
