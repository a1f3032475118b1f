"""Every figure that the rules use. The defaults are those of the 2021 edition."""

from datetime import date, time
from decimal import Decimal
from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct

from margind_core.refusal import MAX_DOLLARS, Refusal, require_between
from margind_core.rulebooks.buckets import BUCKETS, Bucket
from margind_core.rulebooks.calibration import Calibration
from margind_core.rulebooks.oversight import Oversight
from margind_core.rulebooks.post_trade import ClearingFund, Fees, FixedIncome, Lifecycle
from margind_core.rulebooks.stress import STRESS_SCENARIOS, StressScenario

Fraction = Annotated[float, Meta(ge=0, le=1)]
Minutes = Annotated[float, Meta(gt=0, le=10_080)]
Days = Annotated[int, Meta(ge=0, le=366)]
Volatility = Annotated[float, Meta(gt=0, le=100)]
CollateralClass = Literal["cash", "government", "mortgage", "equity"]


class Scenario(Struct, frozen=True, forbid_unknown_fields=True):
    """A move of price, in price scan ranges, and of volatility, in volatility scan ranges."""

    price: Annotated[float, Meta(ge=-10, le=10)]
    volatility: Literal[-1, 0, 1] = 0
    weight: Fraction = 1.0


class Rung(Struct, frozen=True, forbid_unknown_fields=True):
    """The fine for paying at most `minutes_late` after the due time."""

    minutes_late: Minutes
    fine: Decimal


class YearlyHoliday(Struct, frozen=True, forbid_unknown_fields=True):
    """A fixed date, kept on the Monday after when it falls on a weekend."""

    month: Annotated[int, Meta(ge=1, le=12)]
    day: Annotated[int, Meta(ge=1, le=31)]
    since: int = 0


Ladder = Annotated[tuple[Rung, ...], Meta(min_length=1)]

_THIRDS = (1 / 3, -1 / 3, 2 / 3, -2 / 3, 1.0, -1.0)
_EXTREMES = (Scenario(2.0, 0, 0.35), Scenario(-2.0, 0, 0.35))
_UP_AND_DOWN: tuple[Literal[1], Literal[-1]] = (1, -1)
EIGHT_SCENARIOS = (*(Scenario(move) for move in _THIRDS), *_EXTREMES)
SIXTEEN_SCENARIOS = (*(Scenario(move, vol) for move in (0.0, *_THIRDS) for vol in _UP_AND_DOWN), *_EXTREMES)


class Rulebook(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """One edition of the rules, with a house's overrides. docs/settings.md explains each field."""

    # Option values
    options_on_futures: Literal["baw", "black76"] = "black76"
    hold_option_ticks: bool = False
    days_per_year: Annotated[float, Meta(ge=200, le=400)] = 365.0
    min_volatility: Volatility = 0.00001
    scenario_volatility_floor: Fraction = 0.001
    least_volatility_fallback: bool = True
    stale_volatility_intervals: Annotated[float, Meta(ge=0, le=100)] = 1.0
    max_volatility: Volatility = 10.0
    default_volatility: Volatility = 0.5
    binomial_steps: Annotated[int, Meta(ge=2, le=5000)] = 200

    # Risk arrays and initial margin
    scenarios: Annotated[tuple[Scenario, ...], Meta(min_length=1, max_length=16)] = SIXTEEN_SCENARIOS
    delta_weights: Annotated[tuple[Fraction, ...], Meta(min_length=2, max_length=15)] = (
        0.037, 0.111, 0.217, 0.270, 0.217, 0.111, 0.037,
    )  # fmt: skip
    look_ahead_days: Days = 0
    wrong_way_puts: bool = True
    offset_risk: Literal["price", "scanning"] = "price"
    share_futures_offset: bool = False
    intraday_losses: bool = True

    # What stands in for a missing parameter
    default_margin_interval: Annotated[float, Meta(gt=0, le=10)] = 1.0
    default_spread_share: Fraction = 0.25
    default_vol_scan_share: Fraction = 0.1
    default_som_rate: Fraction = 0.05
    default_haircut: Decimal = Decimal(0)

    # Marks
    price_band_intervals: Annotated[float, Meta(ge=0, le=100)] = 3.0
    widest_price_band: Fraction = 0.5
    default_price_band: Fraction = 0.2
    default_rate_band: Fraction = 0.025
    price_limit_ratio: Annotated[float, Meta(ge=0, le=1e6)] = 5.0
    believe_held_at_close: bool = True
    settlement_prices: bool = True
    follow_leads: bool = True
    follow_zero_curve: bool = True
    quiet_minutes: Annotated[float, Meta(ge=0, le=10_080)] = 5.0
    stale_price_minutes: Minutes = 30.0

    # Collateral
    equity_haircut: Decimal = Decimal("0.5")
    issue_limit: Decimal = Decimal(250_000_000)
    issue_limit_share: Decimal = Decimal("0.1")
    largest_pledge: Decimal = Decimal(MAX_DOLLARS)
    class_limits: dict[CollateralClass, Decimal] = {}
    mortgage_issuers: tuple[str, ...] = ("cmb", "cht", "cmhc", "canada_housing_trust")
    us_issuers: tuple[str, ...] = ("us", "usa", "ust", "us_treasury", "united_states")
    us_dollar_instrument: str = "USDCAD"
    us_dollar_contracts: bool = True
    only_eligible_collateral: bool = True
    pledging_opens: time = time(9)
    cash_cutoff: time = time(14, 45)
    securities_cutoff: time = time(15, 30)
    specific_withdrawal_cutoff: time = time(13, 15)
    large_cash: Decimal = Decimal(2_000_000)
    large_cash_notice_days: Days = 2

    # The day
    settlement_due: time = time(7, 45)
    capital_cycle: time = time(9, 30)
    capital_call_due: time = time(12)
    morning_cycle: time = time(10, 30)
    afternoon_cycle: time = time(13, 15)
    trading_ends: time = time(16)
    close: time = time(17, 30)
    call_minutes: Minutes = 60.0
    set_off_gains: bool = True

    # Fines
    intraday_fines: Ladder = (Rung(15, Decimal(500)), Rung(30, Decimal(1000)))
    first_overnight_fines: Ladder = (Rung(10, Decimal(0)), Rung(45, Decimal(1000)), Rung(75, Decimal(2500)))
    repeat_overnight_fines: Ladder = (Rung(10, Decimal(1000)), Rung(45, Decimal(5000)), Rung(75, Decimal(10_000)))
    repeat_window_days: Days = 30
    waiver_window_days: Days = 90

    # Calendar
    banking_holidays: tuple[YearlyHoliday, ...] = (YearlyHoliday(11, 11), YearlyHoliday(9, 30, since=2021))
    holiday_lead_days: Annotated[int, Meta(ge=0, le=20)] = 2
    liquidation_days: Annotated[int, Meta(ge=1, le=366)] = 2
    extra_business_days: tuple[date, ...] = ()
    extra_closed_days: tuple[date, ...] = ()

    buckets: Annotated[tuple[Bucket, ...], Meta(min_length=1)] = BUCKETS
    calibration: Calibration = Calibration()
    lifecycle: Lifecycle = Lifecycle()
    fixed_income: FixedIncome = FixedIncome()
    clearing_fund: ClearingFund = ClearingFund()
    fees: Fees = Fees()
    oversight: Oversight = Oversight()
    stress_scenarios: Annotated[tuple[StressScenario, ...], Meta(max_length=100)] = STRESS_SCENARIOS
    bond_future_years: dict[str, Annotated[int, Meta(ge=1, le=100)]] = msgspec.field(
        default_factory=lambda: {"CGZ": 2, "CGF": 5, "LGB": 30, "other": 10}
    )

    # Early warning
    warning_levels: tuple[Annotated[float, Meta(gt=0, le=10)], ...] = (0.85, 0.95, 1.0)
    warning_hysteresis: Fraction = 0.03

    # The stream
    publication_grace_seconds: Annotated[float, Meta(ge=0, le=3600)] = 10.0
    escalation_awaits_grace: bool = True
    longest_outage_days: Days = 7
    id_memory_days: Annotated[int, Meta(ge=1, le=366)] = 7
    rejected_ids_are_free: bool = True
    expired_series_days: Days = 7
    max_gap_days: Annotated[int, Meta(ge=1, le=3660)] = 92

    def check(self) -> None:
        """Refuse figures that are each of the right type but cannot work."""
        for field in ("equity_haircut", "default_haircut", "issue_limit_share"):
            require_between(field, getattr(self, field), 0, 1)
        for share in self.class_limits.values():
            require_between("class_limits", share, 0, 1)
        if self.min_volatility >= self.max_volatility:
            raise Refusal("min_volatility", "must be below max_volatility")
        if 0 < self.price_limit_ratio <= 1:
            raise Refusal("price_limit_ratio", "must be above 1, or 0 for no limit")
        self._check_ladders()
        self._check_day()
        for table in (self, self.lifecycle, self.fixed_income, self.clearing_fund, self.fees, self.oversight):
            for field, value in msgspec.structs.asdict(table).items():
                _check_figure(field, value)

    def _check_ladders(self) -> None:
        for field in ("intraday_fines", "first_overnight_fines", "repeat_overnight_fines"):
            minutes = [rung.minutes_late for rung in getattr(self, field)]
            if minutes != sorted(set(minutes)):
                raise Refusal(field, "minutes_late must rise from rung to rung")
            for rung in getattr(self, field):
                require_between(field, rung.fine, 0, MAX_DOLLARS)

    def _check_day(self) -> None:
        for field in ("capital_cycle", "morning_cycle", "afternoon_cycle"):
            if getattr(self, field) > self.close:
                raise Refusal(field, f"must not be after the close at {self.close}")
        if self.capital_call_due <= self.capital_cycle:
            raise Refusal("capital_call_due", f"must be after capital_cycle at {self.capital_cycle}")
        for holiday in self.banking_holidays:
            try:
                date(2001, holiday.month, holiday.day)
            except ValueError:
                raise Refusal("banking_holidays", f"month {holiday.month} has no day {holiday.day}") from None


def _check_figure(field: str, value: object) -> None:
    if isinstance(value, time) and value.tzinfo is not None:
        raise Refusal(field, "is Toronto time and takes no offset")
    if isinstance(value, Decimal):
        require_between(field, value, 0, MAX_DOLLARS)
    for part in value.values() if isinstance(value, dict) else value if isinstance(value, tuple) else ():
        _check_figure(field, part)
