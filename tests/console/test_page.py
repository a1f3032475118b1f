import json
import re
import signal
from datetime import timedelta
from decimal import Decimal
from typing import get_args

from playwright.sync_api import expect

import margind
import margind_schemas as m
from margind.cli.days import played_to
from margind.folder.day import DayFolder
from support.cluster import wait_until
from support.console import served
from support.folders import EXAMPLE, copy_of, edit
from support.sandbox import of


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
            re.compile(rf"{call.amount:,}.*due 11:30 in 0:40:00.*\$500 by 11:45.*\$1,000 by 12:00")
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
        for label, value in (("Contracts or face", "400"), ("Instrument", option), ("Price", "12.5")):
            page.locator("#rows").get_by_label(label).fill(value)
        page.get_by_label("Side").select_option("sell")
        page.get_by_role("button", name="Work it out").click()
        expect(page.locator("#outcome-table")).to_be_visible()
        _, before, after, _ = page.locator("#outcome-table tfoot tr").locator("td").all_text_contents()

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
        page.get_by_label("Token").fill("u" * 20)
        page.keyboard.press("Enter")
        expect(page.locator("#sign-in")).to_contain_text("That token is not known")
        page.get_by_label("Token").fill("t" * 20)
        page.keyboard.press("Enter")
        expect(page.locator("#members")).to_contain_text(markup)
        page.get_by_role("link", name=code).first.click()
        expect(page.locator("h1")).to_contain_text(code)
        assert page.locator("img").count() == 0

        page.get_by_role("button", name="Operator action").click()
        page.get_by_label("What to do").select_option("declare_non_conforming")
        page.get_by_label("Reason").fill(markup)
        page.keyboard.press("Enter")
        page.get_by_role("button", name="Confirm").click()
        expect(page.locator("#effect")).to_contain_text(re.compile("Done.*Non-conforming"))
        page.get_by_role("button", name="Close").click()
        expect(page.locator("#standing")).to_contain_text("Non-conforming")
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
        page.get_by_role("button", name="Sign out").click()
        expect(page.get_by_label("Token")).to_be_visible()
        assert (page.locator("#sign-in-fault").inner_text(), page.locator("#members").count()) == ("", 0)


def test_an_expiry_the_repos_the_stress_test_and_a_report(page, month, tmp_path):
    with served(month, tmp_path) as console:
        console.api.post("/playback", json={"jump": "2022-09-19T00:00:00"}).raise_for_status()
        page.goto(f"{console.url}/#member=M05")
        expect(page.locator("#post-trade")).to_contain_text(re.compile("Expiry in|Unsettled items instruction"))
        expect(page.locator("#legs")).to_contain_text("repo end")
        expect(page.locator("#stress tbody tr")).to_have_count(8)
        page.get_by_text("Reports of the last close").click()
        page.locator("#reports").get_by_role("link", name="MX01").click()
        expect(page.locator("#sheet")).to_contain_text(re.compile("exercise.*Total"))
        with page.expect_download() as saving:
            page.get_by_role("button", name="Save as CSV").click()
        assert saving.value.path().read_text().startswith("member,date,account,instrument")
        page.goto(f"{console.url}/#member=M05&account=REPO")
        expect(page.locator("#commodities")).to_contain_text(re.compile("fixed_income:var.*fixed_income:repo_rate"))


def test_the_suggested_cure_for_each_of_the_demos_calls_leaves_no_call(page, demo_day, tmp_path):
    """The last call goes first, so that no cure changes a call that is still to be tried."""
    calls, traded = of(m.MarginCall, margind.replay(demo_day)), 0
    folder = DayFolder(demo_day).require_usable()
    with served(demo_day, tmp_path) as console:
        for call in reversed(calls):
            moment = call.ts - timedelta(microseconds=1)
            console.jump(moment)
            page.goto(f"{console.url}/?{call.id}#member={call.member}")
            expect(page.locator("#cure-panel")).to_contain_text(f"avoid ${call.amount:,}")
            for button in page.locator("#trade-cures tr", has_text="none").get_by_role("button").all()[:1]:
                engine, traded = played_to(folder, moment.isoformat()).engine, traded + 1
                trades = [
                    m.Trade(
                        ts=moment,
                        id=str(n),
                        member=call.member,
                        **trade | {"price": engine.view.mark(trade["instrument"])},
                    )
                    for n, trade in enumerate(json.loads(button.get_attribute("data-what-if"))["trades"])
                ]
                outputs = engine.apply([*trades, m.Clock(ts=call.ts)])
                assert call.member not in [one.member for one in of(m.MarginCall | m.Rejection, outputs)]
            cure = page.locator("#deposit-cures tbody tr").first
            cure.get_by_role("button", name="Try in what-if").click()
            expect(page.locator("#verdict")).to_contain_text("No call")
            cure.get_by_role("button", name="Deposit").click()
            page.get_by_role("button", name="Show its effect").click()
            page.get_by_role("button", name="Confirm").click()
            expect(page.locator("#fate")).to_contain_text("Done")
            page.goto("about:blank")
            console.jump(call.ts + timedelta(seconds=1))
            summary = wait_until(
                lambda call=call: console.api.get(f"/members/{call.member}").json().get("summary"), "its totals"
            )
            assert (
                wait_until(
                    lambda call=call: (
                        (status := console.api.get("/call", params={"id": call.id}).status_code) != 429 and status
                    ),
                    "the history",
                ),
                summary["open_calls"],
            ) == (404, 0)
    assert (len(calls) >= 5, traded >= 3) == (True, True)


def test_every_action_has_a_form_and_nothing_is_sent_before_it_is_confirmed(page, demo_day, tmp_path):
    with served(demo_day, tmp_path) as console:
        console.api.post("/playback", json={"jump": "2022-06-27T10:25:00"}).raise_for_status()
        page.goto(console.url)
        page.get_by_role("button", name="Operator action").click()
        choice, effect = page.get_by_label("What to do"), page.locator("#effect")
        for kind in get_args(m.OperatorEvent):
            choice.select_option(kind.__struct_config__.tag)
            names = page.locator("#entry-fields [name]").evaluate_all("inputs => inputs.map(input => input.name)")
            assert set(names) == set(kind.__struct_fields__) - {"ts", "schema_version", "id", "by"}

        choice.select_option("reinstate")
        page.locator("#entry [name=member]").select_option("M01")
        page.get_by_label("Reason").fill("it has paid")
        page.keyboard.press("Enter")
        expect(effect).to_contain_text(re.compile("It would be refused.*is not non-conforming"))
        expect(page.locator("#confirm")).to_be_hidden()

        choice.select_option("unscheduled_cycle")
        page.locator("#entry [name=member]").select_option(label="All members")
        page.get_by_label("Reason").fill("the market is falling")
        for _ in range(2):
            page.keyboard.press("Enter")
        owed = sum(Decimal(row["call"]) for row in console.api.get("/members").json()["items"])
        expect(page.locator("#confirm")).to_have_text(f"Confirm 4 calls for ${owed:,}")
        assert console.api.get("/events", params={"type": "margin_call"}).json()["total"] == 0
        page.locator("#confirm").click()
        expect(effect).to_contain_text(re.compile("Done.*(Unscheduled call.*){4}"))

        page.get_by_role("button", name="Close").click()
        page.get_by_role("button", name="Operator action").click()
        choice.select_option("declare_non_conforming")
        choice.select_option("withdrawal")
        for label, value in (("Asset", "CAD"), ("Quantity", "5")):
            page.get_by_label(label, exact=True).fill(value)
        page.locator("#entry [name=member]").select_option("M08")
        page.get_by_role("button", name="Show its effect").click()
        expect(page.locator("#changes")).to_contain_text("\N{MINUS SIGN}5.00")
        console.api.post("/actions", json={"type": "declare_non_conforming", "member": "M08", "reason": "meanwhile"})
        page.locator("#confirm").click()
        expect(effect).to_contain_text(re.compile("Refused.*nothing may be withdrawn"))


def test_a_capital_call_is_foretold_and_a_refused_action_is_not_shown_as_done(page, tmp_path):
    day = copy_of(EXAMPLE, tmp_path / "day")
    edit(day / "members.csv", "2500000", "1000")
    call = next(event for event in margind.replay(day) if isinstance(event, m.MarginCall))
    with served(day, tmp_path) as console:
        console.api.post("/playback", json={"jump": "2022-06-27T09:29:59"}).raise_for_status()
        page.goto(f"{console.url}/#member=NORTH")
        expect(page.locator("#totals")).to_contain_text(f"Capital call at 09:30{call.amount:,}")
        console.api.post("/actions", json={"type": "reinstate", "member": "NORTH", "reason": "by mistake"})
        expect(page.locator("#news")).to_contain_text(re.compile("Refused, since.*is not non-conforming"))


def test_an_earlier_cycle_is_one_viewers_own_and_its_chart_has_a_cursor_and_zoom(page, browser, tmp_path):
    with served(EXAMPLE, tmp_path, "--until", "2022-07-05") as console:
        console.api.post("/playback", json={"jump": "2022-07-05T12:00:00"}).raise_for_status()
        page.goto(f"{console.url}/#member=NORTH")
        page.get_by_label("Day and cycle to show").select_option(label="2022-06-27 10:30")
        expect(page.locator("#lead")).to_contain_text(
            re.compile(r"call of \$157,073.38, due 2022-06-27 11:30.*Fine of \$500")
        )
        other = browser.new_page()
        other.goto(page.url)
        expect(other.locator("#totals")).to_have_text(page.locator("#totals").text_content())
        other.get_by_role("link", name="Back to now").click()
        expect(other.locator("#totals")).to_contain_text("Owes now")
        expect(page.locator("#then-panel")).to_contain_text("The 10:30 cycle of 2022-06-27")
        other.close()

        chart = page.locator("#day-chart")
        chart.scroll_into_view_if_needed()
        box, cycle = chart.bounding_box(), chart.locator(".cycle").first.bounding_box()
        page.mouse.move(box["x"] + box["width"] - 5, box["y"] + 100)
        expect(page.locator("#readout")).to_contain_text("2022-06-27 17:30")
        page.mouse.move(cycle["x"] + 1, box["y"] + 100)
        requirement = page.locator("#accounts-table tfoot .key").inner_text()
        expect(page.locator("#readout")).to_contain_text(f"2022-06-27 10:30Requirement {requirement}")
        page.mouse.down()
        page.mouse.move(cycle["x"] + 60, box["y"] + 100, steps=3)
        page.mouse.up()
        expect(chart).to_contain_text("10:40")
        page.get_by_role("button", name="Whole day").click()
        expect(chart).not_to_contain_text("10:40")
