import json
import re
import signal
from datetime import timedelta

import pytest
from playwright.sync_api import expect

import margind
import margind_schemas as m
from support.console import served
from support.folders import copy_of, edit

expect.set_options(timeout=20_000)


@pytest.fixture
def page(browser):
    page, faults = browser.new_page(viewport={"width": 1400, "height": 1000}), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("request", lambda request: request.url.startswith("http://127.0.0.1") or faults.append(request.url))
    yield page
    page.close()
    assert faults == []


def jump(page, moment):
    page.get_by_label("Jump to").fill(f"{moment:%H:%M:%S}")
    page.keyboard.press("Enter")
    expect(page.locator("#now")).to_contain_text(f"{moment:%H:%M:%S}")


def test_from_warning_to_call_to_fine_to_cover_and_a_what_if(page, demo_day, tmp_path):
    events = [event for event in margind.replay(demo_day) if event.member == "M02"]
    call, covered = (
        next(event for event in events if isinstance(event, kind)) for kind in (m.MarginCall, m.CallCovered)
    )
    with served(demo_day, tmp_path) as console:
        page.goto(console.url)
        row, news = page.locator("#members tr", has_text="M02"), page.locator("#news")
        jump(page, call.ts - timedelta(minutes=55))
        expect(news).to_contain_text("Warning: requirement reached 100%")
        expect(row).to_contain_text("Call coming")
        expect(page.locator("#next")).to_have_text("10:30 cycle in 0:55:00")

        jump(page, call.ts + timedelta(minutes=20))
        expect(row).to_contain_text("Call open")
        owed = page.locator("#obligations tr", has_text="M02")
        expect(owed).to_contain_text(
            re.compile(rf"{call.amount:,}.*due 11:30 in 0:40:00.*\$500 by 11:45 in 0:55:00.*\$1,000 by 12:00")
        )
        jump(page, covered.ts)
        expect(owed).to_have_count(0)

        row.get_by_role("link").focus()
        page.keyboard.press("Enter")
        expect(news).to_contain_text(re.compile(r"Fine of \$500.00.*Call covered.*Call overdue.*Intraday call"))
        expect(page.locator("#day-chart .mark")).to_have_count(3)
        expect(page.locator("#why")).to_contain_text("At 10:30")
        expect(page.locator("#holdings")).to_contain_text("50.0%")

        page.locator("#accounts-table").get_by_role("link", name="FIRM").click()
        page.locator("#commodities").get_by_role("link", name="SXF").click()
        expect(page.locator("#scenarios rect")).to_have_count(16)
        expect(page.locator("#scenarios rect.active")).to_have_count(1)
        option = page.locator("#positions td", has_text="SXO").first.inner_text()

        page.get_by_role("button", name="Add a trade").click()
        for label, value in (("Contracts", "400"), ("Instrument", option), ("Price", "12.5")):
            page.locator("#rows").get_by_label(label).fill(value)
        page.get_by_label("Side").select_option("sell")
        page.get_by_role("button", name="Work it out").click()
        expect(page.locator("#outcome-table")).to_be_visible()
        _, before, after, _ = (
            page.locator("#outcome-table tr", has_text="Requirement").locator("td").all_text_contents()
        )

    really = copy_of(demo_day, tmp_path / "really")
    trade = m.Trade(
        ts=covered.ts, id="x", member="M02", account="FIRM", instrument=option, side="sell", quantity=400, price=12.5
    )
    (really / "trades-more.jsonl").write_bytes(m.encode(trade))
    cycle = m.UnscheduledCycle(ts=covered.ts + timedelta(microseconds=1), id="u", member="M02")
    (really / "control.jsonl").write_bytes(m.encode(cycle))
    statement = next(
        event
        for event in margind.replay(really)
        if isinstance(event, m.MarginStatement) and event.cycle == "unscheduled"
    )
    assert after == f"{statement.requirement:,}" != before


def test_markup_tokens_an_action_playing_and_a_lost_connection(page, day, tmp_path):
    markup, code = "<img src=x onerror=alert(1)>", "<b>N/1&#?"
    edit(day / "members.csv", "South Desk", markup)
    for path in day.iterdir():
        path.write_text(path.read_text().replace("NORTH", code))
    (tmp_path / "tokens.toml").write_text(
        f'[[tokens]]\nname = "night desk"\nrole = "operator"\ntoken = {json.dumps("t" * 20)}\n'
    )
    with served(day, tmp_path, "--tokens", tmp_path / "tokens.toml") as console:
        page.goto(console.url)
        page.get_by_label("Token").fill("t" * 20)
        page.keyboard.press("Enter")
        expect(page.locator("#members")).to_contain_text(markup)
        page.get_by_role("link", name=code).first.click()
        expect(page.locator("h1")).to_contain_text(code)
        assert page.locator("img").count() == 0

        page.get_by_role("button", name="Operator action").click()
        page.locator("#action [name=type]").select_option("declare_non_conforming")
        page.get_by_label("Reason").fill(markup)
        page.keyboard.press("Enter")
        expect(page.locator("#totals")).to_contain_text("Non-conforming")
        expect(page.locator("#news")).to_contain_text(f"by night desk: {markup}")

        page.get_by_role("link", name="House").focus()
        page.locator("#play").dispatch_event("click")
        expect(page.locator("#now")).to_contain_text(re.compile(r"09:0[1-9]"))
        expect(page.get_by_role("link", name="House")).to_be_focused()

        console.signal(signal.SIGSTOP)
        expect(page.get_by_role("alert")).to_contain_text("Connection lost")
        expect(page.locator("#totals dd").first).to_have_css("text-decoration-line", "line-through")
        console.signal(signal.SIGCONT)
        expect(page.locator("#alert")).to_be_hidden()


def test_an_expiry_the_repos_the_stress_test_and_a_report(page, month, tmp_path):
    with served(month, tmp_path) as console:
        console.api.post("/playback", json={"jump": "2022-09-19T00:00:00"}).raise_for_status()
        page.goto(f"{console.url}/#member=M05")
        expect(page.locator("#post-trade")).to_contain_text(re.compile("Expiry in|Unsettled items instruction"))
        expect(page.locator("#legs")).to_contain_text("repo end")
        expect(page.locator("#stress tbody tr")).to_have_count(8)
        page.locator("#reports").get_by_role("link", name="MX01").click()
        expect(page.locator("#sheet")).to_contain_text(re.compile("exercise.*Total"))
        with page.expect_download() as saving:
            page.get_by_role("button", name="Save as CSV").click()
        assert saving.value.path().read_text().startswith("member,date,account,instrument")
        page.goto(f"{console.url}/#member=M05&account=REPO")
        expect(page.locator("#commodities")).to_contain_text(re.compile("fixed_income:var.*fixed_income:repo_rate"))
