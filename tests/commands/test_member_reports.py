"""`margind report` and `margind stress`, and a simulated quarter."""

import csv
import io
from collections import Counter
from dataclasses import replace
from datetime import date, datetime
from decimal import Decimal

import pytest

import margind
import margind_schemas as m
from margind.cli.reports import archive_of
from margind.folder.day import DayFolder
from margind.member_reports.catalogue import REPORTS
from margind.member_reports.sheets import sheet_of
from margind.simulator.simulation import Plan, simulate
from margind.simulator.sizes import SIZES
from margind_core.journal.frame import Frame, clock_mark
from margind_streams.kafka import partition_of
from support.cluster import in_order_by_member
from support.folders import edit, run
from support.sandbox import of


def test_a_quarter_on_one_partition_and_on_four(tmp_path):
    simulate(tmp_path, Plan(replace(SIZES["small"], events=6000), 5, date(2022, 7, 4), days=64, move=-0.04))
    day, outputs = DayFolder(tmp_path), []
    house = margind.LocalHouse(
        [margind.Engine(day.house, lambda name, own=own: partition_of(name, 4) == own) for own in range(4)]
    )
    with day.sorted_events() as events:
        for frame in (day.opening_frame(), *events.spill.frames(), Frame([clock_mark(day.default_end_us(events))])):
            outputs += house.apply(frame)
    assert in_order_by_member(outputs) == in_order_by_member(list(margind.replay(tmp_path)))
    for month in ("2022-07", "2022-08", "2022-09"):
        statements = [event for event in of(m.ClearingFundStatement, outputs) if event.month == month]
        assert [sum(event.contribution for event in statements)] * 8 == [event.fund for event in statements]
        fines = Counter()
        for event in of(m.Fine, outputs):
            fines[event.member] += event.amount * (f"{event.ts:%Y-%m}" == month)
        assert (
            +fines
            == {event.member: event.fines for event in of(m.Invoice, outputs) if event.month == month and event.fines}
            != {}
        )


@pytest.mark.parametrize("closing", ["2022-09-16", "2022-09-28", "2022-09-30"])
def test_every_report_reconciles(month, closing):
    """With the closing statement, the day's instruction, and the reports that are tied to those."""
    archive, filled = archive_of(DayFolder(month), datetime.fromisoformat(closing)), set()
    for name in archive.members:
        day = archive.day_of(name)
        sheets = {code: sheet_of(code, day) for code in REPORTS}
        filled |= {code for code, sheet in sheets.items() if sheet.rows}
        reconcile(
            day,
            {
                code: [dict(zip(sheet.columns, row, strict=True)) for row in sheet.rows]
                for code, sheet in sheets.items()
            },
            sheets,
        )
    wanted = {
        "2022-09-16": "MX01 MX11 MT02 MT92 MP11 MT51",
        "2022-09-28": "MD51 MD01",
        "2022-09-30": "MA71 MB01 MB02 MB03",
    }[closing]
    assert filled >= set(f"{wanted} MS01 MS03 MS05 MS07 MS08 MR50 MA01 MP01 MP51 MP73 MP79 MT01".split())


def reconcile(day, rows, sheets):
    def total(codes, column):
        return sum(sheets[code].totals[column] for code in codes.split())

    statements, ledger = day.of(m.MarginStatement), day.close._state.members[day.member.name].ledger
    close, (summary,) = statements[-1], rows["MS01"]
    assert (summary["requirement"], summary["collateral"]) == (close.requirement, close.collateral)
    for code in ("MS03", "MS05"):
        assert (total(code, "initial_margin"), total(code, "variation_margin")) == (
            close.initial_margin,
            close.variation_margin,
        )
        assert total(code, "requirement") + close.difference_fund + close.unpaid_settlement == close.requirement
    assert total("MS08", "initial_margin") == rows["MR50"][0]["initial_margin"] == close.initial_margin
    assert total("MA01", "collateral") == close.collateral
    instructions = day.of(m.SettlementInstruction)
    if not instructions[0].replaces and (
        len(instructions) == 1 or instructions[0].amount > 0 or not instructions[0].margin
    ):
        not_of_an_account = (summary["invoiced"] or 0) + (summary["set_off"] or 0)
        # A replacement also carries what became collateral.
        assert total("MS03", "cash_flow") + not_of_an_account == summary["cash_flow"]
    assert total("MT01 MT51", "premium") == total("MS03", "premiums")
    from_options = sum(event.cash_flow for event in day.of(m.PositionChange) if event.cause == "from_option")
    assert total("MT02 MT92 MT03 MT53 MP21 MP79", "cash_flow") + from_options == total("MS03", "other_cash")
    for statement in statements[:-1]:
        assert (
            sum(row["initial_margin"] for row in rows["MS07"] if row["cycle"] == statement.cycle and row["account"])
            == statement.initial_margin
        )
    assert total("MS07", "call") == sum(call.amount for call in day.of(m.MarginCall) if call.kind == "intraday")

    client = {account.account for account in day.member.accounts() if account.type == "client"}
    wrong_way = {(held.account, held.product.name) for held in day.member.positions() if held.wrong_way}
    value = Decimal(0)
    for row in rows["MP01"] + rows["MP51"]:
        if row["right"] and (row["account"], row["instrument"]) not in wrong_way:
            contracts = row["short"] - row["long"] * (row["account"] not in client)
            value += contracts * Decimal(row["price"] * day.close.product(row["instrument"]).multiplier)
    items = rows["MD01"] + rows["MD51"] + rows["MP75"]
    assert len(items) == len(ledger.legs)
    for row, leg in zip(
        items, sorted(ledger.legs, key=lambda leg: {"option": 0, "future": 1}.get(leg.source, 2)), strict=True
    ):
        if leg.treatment not in ("none", "wrong_way"):
            cost = row["amount"] - row["market_value"]
            value += max(cost, 0) if leg.treatment == "alone" and leg.account in client else cost
    assert abs(value - close.variation_margin) < 2  # prices are shown to six places

    assert total("MP73 MP70", "repurchase_price") * 100 >= sum(
        abs(leg.amount_cents) for leg in ledger.legs if leg.source == "repo_end" and leg.due > day.close.today
    )
    assert total("MT70", "quantity") == sum(event.quantity for event in day.of(m.Novation))
    assert total("MT52", "long") + total("MT52", "short") == sum(
        e.long + e.short for e in day.of(m.PositionChange) if e.cause in ("tender", "delivery")
    )
    expired = [row for row in rows["MP01"] if row["expiry"] <= day.close.today]
    assert total("MX01", "short") + total("MX02", "short") == -sum(row["short"] for row in expired)
    expired = [row for row in rows["MP51"] if row["right"] and row["expiry"] <= day.close.today]
    assert total("MX11 MX12", "short") == -sum(row["short"] for row in expired)
    assert total("MP11 MP12", "long") == sum(
        row["long"] for row in rows["MX01"] + rows["MX11"] if row["cause"] == "expiry"
    )
    tomorrows = {row["id"] for row in rows["MS75"]}
    assert total("MS75", "amount") * 100 == sum(
        leg.amount_cents for leg in ledger.legs if tomorrows.intersection(leg.waits_for or ())
    )
    for row in (row for row in rows["MD70"] if row["status"] == "failed"):
        assert row["amount"] * 100 == ledger.deliveries[row["delivery_id"]].amount_cents
    for invoice in day.of(m.Invoice):
        assert total("MB01", "amount") == total("MB02", "amount") == invoice.amount
    for row in rows["MA71"]:
        assert (row["held"], row["deficit"]) == (
            total("MA01", "clearing_fund"),
            max(row["contribution"] - row["held"], 0),
        )


def test_report_files_keep_names_as_text(day, tmp_path):
    for path in day.iterdir():
        path.write_text(path.read_text().replace("NORTH", "=<b>/../N"))
    assert run("report", day, "--out", tmp_path / "out").returncode == 0
    assert {path.stem for path in (tmp_path / "out").glob("*.csv")} == set(REPORTS)
    assert "'=<b>/../N" in (tmp_path / "out" / "MS01.csv").read_text()
    page = next((tmp_path / "out").glob("*..%2FN.html")).read_text()
    assert ("=&lt;b&gt;" in page, "<b>" in page) == (True, False)
    assert "MS01" in run("report", day, "--code", "XX99").stderr


def test_stress_with_a_users_scenarios(day, tmp_path):
    own = tmp_path / "own.csv"
    own.write_text(
        "Scenario;Target;Price;Volatility;Yield\nsame;index;-11,51%;;\nsame;equity;-11,51%;;\nrates;10y;;;1%\n"
    )
    rows = list(csv.DictReader(io.StringIO(run("stress", day, "--scenarios", own).stdout)))
    losses = {row["scenario"]: row["loss"] for row in rows if row["member"] == "NORTH"}
    assert (list(rows[0]), len(losses), losses["same"]) == (
        ["member", "scenario", "loss", "shortfall"],
        10,
        losses["black_monday_1987"],
    )
    edit(own, "same;index", "same;indx")
    result = run("stress", day, "--scenarios", own)
    assert (result.returncode, "own.csv:2" in result.stderr, "did you mean 'index'" in result.stderr) == (2, True, True)


def test_the_demos_repos_are_in_its_statements_and_its_report(demo_day, tmp_path):
    assert run("replay", demo_day, "--out", tmp_path).returncode == 0
    sandboxes = [event for event in of(m.AccountStatement, margind.replay(demo_day)) if event.account == "REPO"]
    assert [[row.commodity for row in event.commodities] for event in sandboxes] == [
        ["fixed_income:var", "fixed_income:repo_rate"]
    ] * 6
    assert (tmp_path / "report.html").read_text().count("Repos and bond trades") == 2
