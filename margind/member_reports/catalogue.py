"""Every report: its code, title, view and columns. A column marked + has a total."""

from typing import Final, NamedTuple

from margind.member_reports import rows
from margind.member_reports.rows import View, events, joined, summed, where
from margind_schemas import Backtest, CashEntry, ClearingFundStatement, DealTransferred, DeliveryInstruction, Novation


class Report(NamedTuple):
    title: str
    view: View
    layout: str

    @property
    def columns(self) -> list[str]:
        return self.layout.replace("+", "").split()

    @property
    def totalled(self) -> list[str]:
        return [name.removeprefix("+") for name in self.layout.split() if name.startswith("+")]


_FUTURES: Final = "future option_on_future"
_ADJUSTMENTS: Final = "cancel correction open_close_change transfer_out transfer_in mini_offset"
_EXERCISES: Final = "exercise exercise_cancel assignment"

_FATES: Final = f"{_EXERCISES} expiry to_exercise to_expire may_be_assigned"
_MARGINS: Final = "+initial_margin +variation_margin +requirement"
_POSITIONS: Final = "account instrument expiry right strike +long +short +covered price +market_value"
_TRADES: Final = "id account instrument effect +bought +sold price +premium"
_CHANGES: Final = "ts cause account instrument +long +short +cash_flow reference"
_EXERCISED: Final = "cause account instrument right strike +long +short +strike_value +cash_flow"
_EXPIRY: Final = "account instrument right strike underlying_close in_the_money cause +long +short +cash_flow"
_LEGS: Final = "account instrument asset quantity +amount +market_value due status"
_REPOS: Final = "id account instrument side +face rate start end +purchase_price +repurchase_price +marks_paid"
_LINES: Final = "month kind account quantity reference +amount due"


def _expiry(product: str, causes: str) -> View:
    return where(rows.expiries, product=product, cause=causes)


REPORTS: Final = {
    "BT": Report(
        "Backtests", events(Backtest), "held_on initial_margin loss breached tests breaches coverage below_target"
    ),
    "ST": Report("Stress test", rows.stress, "scenario loss close_out_cost collateral shortfall"),
    "MA01": Report(
        "Deposits and withdrawals", rows.pledges, "entry reference fund asset quantity +collateral +clearing_fund"
    ),
    "MA71": Report(
        "Clearing fund statement",
        events(ClearingFundStatement),
        "month fund sized_by average_residual_risk base_deposit variable_deposit contribution held deficit",
    ),
    "MB01": Report("Monthly invoice", summed(rows.invoice_lines, "kind", "amount"), "kind +amount"),
    "MB02": Report("Monthly invoice, in detail", rows.invoice_lines, _LINES),
    "MB03": Report("Monthly fixed-income fees", where(rows.invoice_lines, kind="fixed_income"), _LINES),
    "MD01": Report("Unsettled deliveries from options", where(rows.legs, source="option"), _LEGS),
    "MD51": Report("Unsettled deliveries from futures", where(rows.legs, source="future"), _LEGS),
    "MD70": Report(
        "Fixed-income delivery status", rows.deliveries, "ts delivery_id status cycle asset quantity amount due"
    ),
    "MP01": Report("Open options", where(rows.positions, product="option"), _POSITIONS),
    "MP11": Report("Expired options", _expiry("option", "expiry"), _EXPIRY),
    "MP12": Report("Expired options on futures", _expiry("option_on_future", "expiry"), _EXPIRY),
    "MP21": Report("Contract adjustments", where(rows.changes, cause="contract_adjustment"), _CHANGES),
    "MP51": Report("Open futures and options on futures", where(rows.positions, product=_FUTURES), _POSITIONS),
    "MP56": Report("Long bond futures by age, at the day's start", rows.lots, "instrument account opened +long"),
    "MP70": Report("Forward repos", where(rows.repos, stage="forward"), _REPOS),
    "MP73": Report("Running repos", where(rows.repos, stage="running"), _REPOS),
    "MP75": Report(
        "Fixed income still to settle",
        where(rows.legs, source="trade repo_start repo_end"),
        f"reference source {_LEGS} margined",
    ),
    "MP79": Report(
        "Repo rate marks",
        where(events(CashEntry), cause="repo_mark repo_interest repo_reversal"),
        "reference account cause +cash_flow",
    ),
    "MR50": Report("Capital monitoring", rows.capital, "capital initial_margin add_on called"),
    "MS01": Report(
        "Daily settlement summary",
        rows.settlement,
        "initial_margin variation_margin difference_fund unpaid_settlement requirement collateral shortfall "
        "invoiced set_off cash_flow margin amount due night_requirement us_dollar_amount floor",
    ),
    "MS03": Report(
        "Trading and margin summary",
        rows.accounts,
        f"account +premiums +gains_and_losses +other_cash +cash_flow {_MARGINS}",
    ),
    "MS05": Report(
        "Margin by type of account",
        summed(rows.accounts, "type", *_MARGINS.replace("+", "").split()),
        f"type {_MARGINS}",
    ),
    "MS07": Report(
        "Intra-day margin",
        rows.intraday,
        "ts cycle account initial_margin variation_margin requirement collateral +call",
    ),
    "MS08": Report(
        "Margin by commodity",
        rows.commodities,
        "account commodity +scanning_risk active_scenario +spread_charge +offset_credit +short_option_minimum +initial_margin",
    ),
    "MS75": Report(
        "Tomorrow's net deliveries",
        where(events(DeliveryInstruction), cycle="next_day"),
        "id asset quantity +amount due",
    ),
    "MT01": Report("Option trades", where(rows.trades, product="option"), _TRADES),
    "MT02": Report(
        "Options exercised and assigned", where(rows.changes, product="option", cause=_EXERCISES), _EXERCISED
    ),
    "MT03": Report(
        "Adjustments to options and cash",
        joined(where(rows.changes, product="option", cause=_ADJUSTMENTS), rows.cash_adjustments),
        _CHANGES,
    ),
    "MT51": Report("Trades in futures and options on futures", where(rows.trades, product=_FUTURES), _TRADES),
    "MT52": Report(
        "Futures tendered and assigned",
        where(rows.changes, cause="tender delivery"),
        "cause account instrument +long +short",
    ),
    "MT53": Report("Adjustments to futures", where(rows.changes, product=_FUTURES, cause=_ADJUSTMENTS), _CHANGES),
    "MT70": Report(
        "Fixed income novated",
        events(Novation),
        "ts trade_id account instrument side +quantity +amount settlement_date end_date repurchase_price coupons",
    ),
    "TR": Report(
        "Bond trades, repos and deliveries transferred",
        events(DealTransferred),
        "ts cause account trade_id asset quantity +amount due reference",
    ),
    "MT92": Report(
        "Options on futures exercised and assigned",
        where(rows.changes, product="option_on_future", cause=_EXERCISES),
        _EXERCISED,
    ),
    "MX01": Report("Expiry of options", _expiry("option", _FATES), _EXPIRY),
    "MX02": Report("Adjustments to expiring options", _expiry("option", _ADJUSTMENTS), _CHANGES),
    "MX11": Report("Expiry of options on futures", _expiry("option_on_future", _FATES), _EXPIRY),
    "MX12": Report("Adjustments to expiring options on futures", _expiry("option_on_future", _ADJUSTMENTS), _CHANGES),
}
