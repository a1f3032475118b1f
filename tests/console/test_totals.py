"""Every view of a two-day replay adds up, agrees with the events, fits a phone, and passes an accessibility checker."""

import re
from dataclasses import replace
from datetime import timedelta
from decimal import Decimal

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

import margind
import margind_schemas as m
from margind.member_reports.catalogue import REPORTS
from margind.simulator.simulation import Plan, simulate
from margind.simulator.sizes import SIZES
from support.cluster import wait_until
from support.console import served
from support.sandbox import of

READ_TABLES = """() => [...document.querySelectorAll("table:has(> tfoot)")].map((table) => {
  const cells = (row) => [...row.cells].flatMap((cell) => [cell.textContent.trim(), ...Array(cell.colSpan - 1).fill("")]);
  return { id: table.id, rows: [...table.tBodies].flatMap((body) => [...body.rows].map(cells)), total: cells(table.tFoot.rows[0]) };
})"""


@pytest.fixture(scope="module")
def two_days(tmp_path_factory):
    """M01 has an effective ratio, and more accounts than one page holds."""
    folder = tmp_path_factory.mktemp("totals")
    simulate(folder / "day", Plan(replace(SIZES["small"], events=4000), days=2))
    members = [line.split(",") for line in (folder / "day/members.csv").read_text().splitlines()]
    members[1][members[0].index("effective_ratio")] = "1.07"
    (folder / "day/members.csv").write_text("\n".join(map(",".join, members)))
    with (folder / "day/accounts.csv").open("a") as accounts, (folder / "day/positions.csv").open("a") as positions:
        for number in range(10):
            accounts.write(f"M01,SMALL{number},firm\n")
            positions.write(f"M01,SMALL{number},SXFU22,{number % 2},{1 - number % 2}\n")
    with served(folder / "day", folder) as console:
        yield console, list(margind.replay(folder / "day")), folder / "out/report.html"


def amount(text):
    return Decimal(re.sub("[,+$]", "", text.replace("\N{MINUS SIGN}", "-")) or 0)


def added_up(page):
    """Each table's totals by its id, once every one is found to be the sum of its rows."""
    tables = page.evaluate(READ_TABLES)
    for table in tables:
        for column, total in enumerate(table["total"]):
            if column and total:
                assert sum(amount(row[column]) for row in table["rows"]) == amount(total), (page.url, table)
    return {table["id"]: [amount(total) for total in table["total"][1:] if total] for table in tables}


def visit(page, console, ready, **place):
    """The page is not loaded again, so it first goes by a view that has no tables."""
    page.goto(f"{console.url}/#day=2000-01-01&cycle=close")
    expect(page.locator("table")).to_have_count(0)
    page.goto(f"{console.url}/#" + "&".join(f"{name}={value}" for name, value in place.items()))
    expect(page.locator(ready)).to_be_visible()
    return added_up(page)


def go_to(page, console, moment):
    console.jump(moment)
    page.goto(console.url + "/#")
    expect(page.locator("#now")).to_have_text(f"{moment:%Y-%m-%d %H:%M:%S}")


def test_every_table_adds_up_to_what_the_events_say(page, two_days):
    console, events, _ = two_days
    statements, wrong_way = of(m.MarginStatement, events), 0
    for moment in sorted({statement.ts for statement in statements}):
        own = {one.member: one for one in statements if one.ts == moment}
        demands = [one for one in of(m.MarginCall | m.SettlementInstruction, events) if one.ts == moment]
        accounts = [one for one in of(m.AccountStatement, events) if one.ts == moment]
        then = {"day": f"{moment:%Y-%m-%d}", "cycle": own["M01"].cycle}
        is_a_close = own["M01"].cycle == "close"
        go_to(page, console, moment)
        now = visit(page, console, "#members")["members"]
        assert is_a_close or now[-3:-1] == [
            sum(one.requirement for one in own.values()),
            sum(one.collateral for one in own.values()),
        ]
        past = visit(page, console, "#members", **then)["members"]
        assert past[-3:] == [
            sum(getattr(one, name) for one in own.values()) for name in ("requirement", "collateral", "shortfall")
        ]
        assert past[0] == sum(one.amount for one in demands)
        for name in ("M01", "M04"):
            statement, now = own[name], visit(page, console, "#accounts-table", member=name)
            (required,), (held,) = now["accounts-table"][-1:], now["holdings"]
            if is_a_close:  # the next business day has begun, and has its own option values and interest
                (instruction,) = (one for one in demands if one.member == name)
                parts = [amount(text) for text in page.locator("#close tbody .key").all_text_contents()[:2]]
                assert instruction.cash_flow <= 0 or (parts, now["close"]) == (
                    [statement.requirement, instruction.cash_flow],
                    [required],
                )
            else:
                assert (now["accounts-table"], held) == (
                    [statement.initial_margin, statement.variation_margin, statement.requirement],
                    statement.collateral,
                )
            figures = [amount(text) for text in page.locator("#totals dd").all_text_contents()[1:4]]
            assert figures == [now.get("owes", figures)[0], required, held]
            assert amount(page.locator("#readout b").nth(1).inner_text()) == required
            past = visit(page, console, "#accounts-table", member=name, **then)
            assert past["accounts-table"][-1] == statement.requirement
            assert [total for table, (total, *_) in past.items() if table.startswith("demand")] == [
                one.amount for one in demands if one.member == name
            ]
        for account in (max(accounts, key=lambda one: one.wrong_way), accounts[0]):
            wrong_way += account.wrong_way
            for when in [then] if is_a_close else ({}, then):
                found = visit(page, console, "#commodities", member=account.member, account=account.account, **when)
                assert (found["account"], found["commodities"][-1]) == ([account.requirement], account.initial_margin)
                assert when or found["positions"] == [
                    max(account.commodities, key=lambda row: row.initial_margin).scanning_risk
                ]
    assert wrong_way


def test_every_report_adds_up(page, two_days):
    console, events, report = two_days
    statements = [one for one in of(m.MarginStatement, events) if one.member == "M01"][-3:]
    go_to(page, console, statements[-1].ts)
    totals = {
        code: visit(page, console, "#sheet", member="M01", report=code).get("sheet")
        for code in ("MS03", "MS08", "MA01", "MP01")
    }
    assert (totals["MS03"][-1], totals["MS08"][-1], totals["MA01"][0]) == (
        statements[-1].requirement - statements[-1].difference_fund - statements[-1].unpaid_settlement,
        statements[-1].initial_margin,
        statements[-1].collateral,
    )
    for code in REPORTS:
        sheet = wait_until(
            lambda code=code: (answer := console.api.get(f"/report?member=M01&code={code}")).is_success and answer, code
        ).json()
        rows = [dict(zip(sheet["columns"], row, strict=True)) for row in sheet["rows"]]
        assert {name: sum(Decimal(str(row[name] or 0)) for row in rows) for name in sheet["totals"]} == {
            name: Decimal(total) for name, total in sheet["totals"].items()
        }
        for statement in statements[:2] if code == "MS07" else ():
            *parts, total = (Decimal(row["requirement"]) for row in rows if row["cycle"] == statement.cycle)
            assert sum(parts) == total == statement.requirement
    page.goto(report.as_uri())
    assert added_up(page)["members"][0] == sum(call.amount for call in of(m.MarginCall, events))
    for row in page.locator(".statements tbody tr").evaluate_all(
        "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
    ):
        assert sum(map(amount, row[1:7])) == amount(row[7])


@pytest.mark.parametrize(("width", "scheme"), [(1400, "light"), (375, "dark")])
def test_each_view_fits_its_screen_and_has_no_serious_fault_of_accessibility(page, two_days, width, scheme):
    console, events, report = two_days
    page.set_viewport_size({"width": width, "height": 800})
    page.emulate_media(color_scheme=scheme)

    def check():
        found = Axe().run(page).response["violations"]
        assert [
            (one["id"], one["nodes"][0]["html"]) for one in found if one["impact"] in ("serious", "critical")
        ] == [], page.url
        assert page.evaluate("document.documentElement.scrollWidth") <= width, page.url
        rights = page.locator("td.key:visible").evaluate_all(
            "cells => cells.map(cell => cell.getBoundingClientRect().right)"
        )
        assert "report=" in page.url or max(rights, default=0) <= width

    go_to(page, console, of(m.MarginCall, events)[0].ts - timedelta(minutes=5))
    visit(page, console, "#deposit-cures", member="M01")
    page.locator("#trade-cures button").first.click()
    expect(page.locator("#verdict")).to_be_visible()
    check()
    page.locator("#deposit-cures").get_by_role("button", name="Deposit").first.click()
    page.get_by_role("button", name="Show its effect").click()
    expect(page.locator("#changes")).to_be_visible()
    check()
    page.keyboard.press("Escape")
    close = of(m.SettlementInstruction, events)[0].ts
    go_to(page, console, close)
    then = {"day": f"{close:%Y-%m-%d}", "cycle": "10:30"}
    for ready, place in (
        ("#stress", {}),
        ("#close", {"member": "M04"}),
        ("#scenarios", {"member": "M01", "account": "FIRM"}),
        ("#sheet", {"member": "M01", "report": "MS07"}),
        ("#members", then),
        ("#day-chart", then | {"member": "M01"}),
    ):
        visit(page, console, ready, **place)
        check()
    page.goto(report.as_uri())
    check()
