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
from margind.playback import Playback
from margind.simulator.simulation import Plan, simulate
from margind.simulator.sizes import SIZES
from margind_core.journal.frame import Frame, clock_mark
from margind_core.toronto import micros
from margind_streams.kafka import partition_of
from support.cluster import in_order_by_member
from support.folders import edit, run
from support.sandbox import at, of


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
        reconcile_with_the_books(day, sheets, archive.trial_balance)
        at_close = replace(day, night=None, events=[one for one in day.events if micros(one.ts) <= day.close.now_us])
        filled |= {code for code, sheet in sheets.items() if sheet.rows}
        sheets |= {code: sheet_of(code, at_close) for code in ("MP01", "MP51", "MD01", "MD51", "MP75")}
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


def reconcile_with_the_books(day, sheets, balances):
    """Those that show the night's items."""
    own = {(one.account, one.asset): one.debit - one.credit for one in balances if one.member == day.member.name}
    open_items = Counter()
    for code in ("MD01", "MD51", "MP75"):
        for row in (dict(zip(sheets[code].columns, row, strict=True)) for row in sheets[code].rows):
            if row["status"] != "untendered":
                open_items.update({row["asset"]: -row["quantity"], "CAD": row["amount"]})
    assert {asset: debit for (account, asset), debit in own.items() if account == "deliveries"} == {
        asset: debit for asset, debit in open_items.items() if debit
    }
    pledges = sheets["MA01"].rows
    assert {(row[2], row[3]): -row[4] for row in pledges if row[0] == "balance" and row[3] != "CAD"} == {
        place: debit
        for place, debit in own.items()
        if place[0] in ("margin", "difference", "clearing") and place[1] != "CAD"
    }
    assert all(row[2] > day.close.today for code in ("MP01", "MP51") for row in sheets[code].rows if row[3])


def test_positions_after_the_night_are_the_engines(month):
    archive, day = archive_of(DayFolder(month), datetime.fromisoformat("2022-09-16")), DayFolder(month)
    playback = Playback(day)
    with day.sorted_events() as events:
        list(playback.run(events, micros(at("00:30", date(2022, 9, 17)))))
    sheets = (sheet_of(code, archive.day_of(name)) for name in archive.members for code in ("MP01", "MP51"))
    held = (one for one in playback.engine.view.positions() if one.product.terms.kind != "equity")
    assert {(sheet.member, *row[:2]): tuple(row[5:8]) for sheet in sheets for row in sheet.rows} == {
        (one.member, one.account, one.product.name): (one.long, one.short, one.covered) for one in held
    }


@pytest.fixture
def expiry(tmp_path):
    """A holds index and share calls that B has written. The index's final price is above the strike, and its close below."""
    files = {
        "house.toml": "date = 2022-06-17",
        "members.csv": "member\nA\nB",
        "accounts.csv": "member,account,type\nA,F,firm\nB,F,firm",
        "instruments.csv": "instrument,kind,price,underlying,multiplier,expiry,strike,right,volatility\nIDX,index,980\n"
        "XYZ,equity,50\nC990,option,,IDX,100,2022-06-17,990,call,0.3\nC45,option,,XYZ,100,2022-06-17,45,call,0.3",
        "parameters.csv": "instrument,margin_interval\nIDX,0.05\nXYZ,0.1",
        "positions.csv": "member,account,instrument,long,short\nA,F,C990,10,0\nB,F,C990,0,10\nA,F,C45,10,0\nB,F,C45,0,10",
        "holdings.csv": "member,fund,asset,quantity\nA,margin,CAD,500000\nB,margin,CAD,500000",
        "control.csv": "type,ts,id,instrument,price,member,account,amount\nfinal_price,2022-06-17 09:45,f,IDX,1012.34,,,\n"
        "cash_adjustment,2022-06-17 12:00,c,,,A,F,777",
        "requests.csv": "type,ts,id,member,account,instrument,quantity\nexercise_override,2022-06-17 20:00,o,A,F,C45,4",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(
            text.replace("index,980", "index,980,,,,,,").replace("equity,50", "equity,50,,,,,,") + "\n"
        )
    return tmp_path


def printed(folder, code, columns, *more):
    rows = csv.DictReader(io.StringIO(run("report", folder, "--code", code, *more).stdout))
    return [tuple(row[name] for name in columns.split()) for row in rows if row["member"] in ("A", "")]


def test_expiry_friday_keeps_the_manuals_clock(expiry):
    outputs = list(margind.replay(expiry, until=at("00:30", date(2022, 6, 18))))
    mine = next(one for one in of(m.ExpiryReport, outputs) if one.member == "A")
    assert (f"{mine.ts:%H:%M}", mine.positions[0]) == (
        "19:15",
        m.ExpiringPosition("C990", 10, 0, 1012.34, Decimal("22.34"), 10),
    )
    assert {f"{one.ts:%a %H:%M}" for one in of(m.PositionChange, outputs) if one.cause == "assignment"} == {"Sat 00:00"}


def test_the_reports_of_expiry_friday_in_the_evening_and_after_the_night(expiry):
    columns = "instrument in_the_money cause long"
    assert printed(expiry, "MX01", columns, "--at", "19:15") == [
        ("C990", "22.34", "to_exercise", "-10"),
        ("C45", "5.0", "to_exercise", "-10"),
    ]
    assert printed(expiry, "MX01", "cause long", "--at", "22:30")[1:] == [("to_exercise", "-4"), ("to_expire", "-6")]
    assert sorted(printed(expiry, "MX01", columns)) == [
        ("C45", "5.0", "exercise", "-4"),
        ("C45", "5.0", "expiry", "-6"),
        ("C990", "22.34", "exercise", "-10"),
    ]
    assert printed(expiry, "MT03", "cause cash_flow") == [("cash_adjustment", "777.00")]
    assert (printed(expiry, "MD01", "asset quantity"), printed(expiry, "MP01", "instrument")) == ([("XYZ", "400")], [])
    assert "before the close" in run("report", expiry, "--at", "12:00").stderr


def test_a_replay_shows_the_breaks_that_are_open(expiry):
    assert "open reconciliation breaks: 1" in run("replay", expiry, "--out", expiry / "out").stderr
    assert "A's adjustment c" in (expiry / "out" / "report.html").read_text()


def test_the_trial_balance(expiry):
    assert printed(expiry, "tb", "asset account member debit credit") == [
        ("CAD", "margin", "A", "0.00", "500000.00"),
        ("CAD", "instructed", "A", "0.00", "21563.00"),
        ("CAD", "deliveries", "A", "18000.00", "0.00"),
        ("CAD", "bank", "", "1000000.00", "0.00"),
        ("CAD", "suspense", "", "0.00", "777.00"),
        ("XYZ", "deliveries", "A", "0", "400"),
    ]
    assert run("report", expiry, "--code", "TB", "--out", expiry / "out").returncode == 0
    assert (expiry / "out" / "trial-balance.html").read_text().count("1,040,340.00") == 2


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
        parts = [row for row in rows["MS07"] if row["cycle"] == statement.cycle and row["account"]]
        assert sum(row["initial_margin"] or 0 for row in parts) == statement.initial_margin
        assert sum(row["requirement"] for row in parts) == statement.requirement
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
        if leg.treatment not in ("none", "wrong_way") or row.get("margined") in (True, "yes"):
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
    assert {path.stem for path in (tmp_path / "out").glob("*.csv")} == {*REPORTS, "TB"}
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
