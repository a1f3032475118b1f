"""Amounts, times and causes in the words that people read."""

from datetime import datetime
from decimal import Decimal
from typing import Final

from margind.replay_page.history import MemberHistory
from margind_core.toronto import TORONTO
from margind_schemas import Driver, MarginCall

_CAUSES: Final = {
    "margin": "{commodity}: margin and option value",
    "loss": "{commodity}: futures losses and premiums",
    "collateral": "Change in collateral",
    "difference_fund": "Change in the difference fund",
    "unpaid_settlement": "Change in unpaid settlement",
    "other": "Other commodities, floors and ratios",
    "clearing_fund": "Deficit in the clearing fund",
    "not_called": "Called already, or not due at this cycle",
}
FLAG_MEANINGS: Final = {
    "no_implied_volatility": "its latest price implied no volatility",
    "nearest_strike_volatility": "priced with the nearest strike's volatility",
    "underlying_volatility": "priced with its underlying's volatility",
    "default_volatility": "priced with the default volatility",
    "default_margin_interval": "has no margin interval; the default applies",
    "default_spread_charge": "long and short in months that no spread joins; the default charge applies",
    "expired": "past its expiry",
    "stale_price": "its price is stale",
    "price_held": "a price far from the last was not confirmed",
    "theoretical_price": "it has not traded lately, so its price follows a related one",
    "overridden_price": "an operator set its price",
    "stale_volatility": "it has moved far since its options' volatilities were set",
    "default_vol_scan": "its options have no volatility scan; the default applies",
    "default_som_rate": "its options have no short option minimum; the default applies",
    "no_liquidity_interval": "has no liquidity interval; none is added",
    "unconverted_currency": "its currency is not converted, so its figures are taken at par",
    "default_haircut": "has no haircut; the default applies",
    "no_index_ratio": "a real return bond with no index ratio; it is taken as 1",
    "no_coupon_steps": "a step-up bond with no steps; its coupon is taken as fixed",
    "no_issuer_curve": "its issuer has too few past curves, so it is not netted against other issuers",
    "narrow_curve": "the last curve has few of the terms; the others move in parallel",
    "old_curves": "the past curves stop well before today",
    "no_curve_history": "too few past curves for value at risk; margined by buckets",
    "affiliate_shares": "an affiliate's shares count for nothing",
    "ineligible_issuer": "its issuer is not eligible, so it counts for nothing",
    "ineligible_currency": "its currency is not eligible, so it counts for nothing",
    "no_exchange_rate": "no exchange rate, so it counts for nothing",
    "out_of_range": "too large to compute; capped",
}
ALERT_MEANINGS: Final = {
    "outside_band": "Outside the band; it waited for a second tick",
    "beyond_limit": "Beyond the hard limit; not believed",
    "overridden": "Far from an operator's price; not believed",
    "settlement_beyond_limit": "A settlement price beyond the hard limit; used",
    "settlement_overridden": "A settlement price came while an operator's price stood",
}


def money(amount: Decimal) -> str:
    return f"{amount:,.2f}".replace("-", "\N{MINUS SIGN}")


def short_money(amount: float) -> str:
    for scale, suffix in ((1e9, "B"), (1e6, "M"), (1e3, "K")):
        if abs(amount) >= scale:
            return f"${amount / scale:,.4g}{suffix}"
    return f"${amount:,.0f}"


def clock(moment: datetime, with_date: bool = False) -> str:
    local = moment.astimezone(TORONTO)
    return (f"{local:%b} {local.day} " if with_date else "") + f"{local:%H:%M}"


def cause_of(driver: Driver) -> str:
    if driver.cause == "carried":
        return "Shortfall at the last cycle" if driver.amount > 0 else "Excess collateral at the last cycle"
    return _CAUSES[driver.cause].format(commodity=driver.commodity)


def outcome_of(call: MarginCall, member: MemberHistory) -> tuple[str, str]:
    """What became of a call, and how grave that is: good, late or bad."""
    covered = member.covered.get(call.id)
    parts = ["still open"]
    if covered is not None:
        parts = [f"covered at {clock(covered.ts, covered.ts.date() != call.ts.date())}"]
    for fine in member.fines:
        if fine.obligation_id == call.id:
            parts.append(
                f"fined ${fine.amount:,.0f}" + (", later reversed" if fine.id in member.reversed_fines else "")
            )
    defaults = [f"non-conforming at {clock(event.ts)}" for event in member.defaults if event.obligation_id == call.id]
    grade = "bad" if defaults else "late" if call.id in member.overdue or covered is None else "good"
    return "; ".join(parts + defaults), grade
