import margind
import margind_schemas as m
from support.folders import edit, run


def open_report(browser, day, out):
    assert run("replay", day, "--out", out).returncode == 0
    page, requests = browser.new_page(), []
    page.on("request", lambda request: requests.append(request.url))
    page.goto((out / "report.html").as_uri())
    assert requests == [(out / "report.html").as_uri()]
    return page


def test_the_report_shows_each_member_call_and_fine(browser, demo_day, tmp_path):
    page, events = open_report(browser, demo_day, tmp_path), list(margind.replay(demo_day))
    calls = [event for event in events if isinstance(event, m.MarginCall)]
    assert page.locator("polyline.requirement").count() == page.locator("polyline.collateral").count() == 8
    assert page.locator(".mark-call").count() == page.locator(".call").count() == len(calls)
    assert page.locator(".mark-fine").count() == sum(isinstance(event, m.Fine) for event in events)
    assert "Non-conforming" in page.locator("#members tbody tr").first.inner_text()
    card = page.locator(".call", has_text=f"call of ${calls[0].amount:,}").inner_text()
    assert "SXF: futures losses" in card
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_markup_in_a_name_stays_text(browser, day, tmp_path):
    markup = "<img src=x onerror=alert(1)>"
    edit(day / "members.csv", "South Desk", markup)
    edit(day / "trades.csv", "NA,007", f"NA,{markup}")
    page = open_report(browser, day, tmp_path / "out")
    assert markup in page.locator("#members").inner_text()
    assert markup in page.locator("#rejections").inner_text()
    assert page.locator("img").count() == 0
