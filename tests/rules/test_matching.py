"""Changes and OTC trades that have a `match` wait for the other side, in whichever partition it is."""

from datetime import date
from decimal import Decimal

import pytest

import margind_schemas as m
from support.sandbox import Market, Sandbox, at, of, reason

TUESDAY, HOLIDAY, EXPIRY = date(2021, 11, 2), date(2021, 11, 11), date(2021, 11, 19)


@pytest.fixture(params=[1, 3], ids=["one partition", "one for each member"], autouse=True)
def partitions(request, monkeypatch):
    monkeypatch.setattr(Market, "partitions", request.param)


def traded_yesterday(**settings):
    market = Market(**settings)
    market.cross("10:00", "SXF", 10, 1000, match="m1")
    market.tick("16:00", "SXF", 990)
    market.until("09:00", TUESDAY)
    market.tick("09:01", "SXF", 980)
    market.outputs.clear()
    return market


def cash_flows(market):
    market.until("17:30")
    return {
        one.member: one.cash_flow - (one.set_off or 0)
        for one in market.all(m.SettlementInstruction)
        if one.member != "C"
    }


def with_otc(cash=10**6, **settings):
    market = Market(**settings)
    market.list("XYZ", "equity", 50, {"margin_interval": 0.1})
    market.option("OTC", "XYZ", "call", 45, volatility=0.3, otc=True)
    market.member("D"), market.hold(cash, member="D")
    return market


def test_a_cancel_by_one_side_lapses_at_the_close():
    market = traded_yesterday()
    (notice,) = of(m.AwaitingMatch, market.event(m.TradeCancel, "16:30", id="undo", trade_id="t"))
    assert (notice.event_id, notice.match, notice.until) == ("undo", "m1", at("17:30", TUESDAY))
    assert cash_flows(market) == {"A": 20_000, "B": -2_020_000}
    assert ("lapsed" in reason(market.outputs), market.position("SXF"), market.breaks()) == (True, (10, 0), [])


@pytest.mark.parametrize("second", ["16:30", "16:45:00.25", "17:30"])
def test_a_cancel_by_both_sides_is_made_by_the_end_of_the_second_in_which_the_last_comes(second):
    market = traded_yesterday()
    market.event(m.TradeCancel, "16:30", trade_id="t"), market.event(m.TradeCancel, second, member="B", trade_id="t")
    assert cash_flows(market) == {"A": -20_000, "B": -1_980_000}
    assert {one.ts for one in market.all(m.PositionChange)} == {at(second.replace("00.25", "01"), TUESDAY)}
    assert (market.position("SXF"), market.breaks(), market.all(m.Rejection)) == ((0, 0), [], [])


def test_corrections_must_agree_and_a_later_one_takes_the_place_of_the_first():
    market = traded_yesterday()
    market.event(m.TradeCorrection, "11:00", trade_id="t", price=1001)
    market.event(m.TradeCorrection, "11:01", member="B", id="slip", trade_id="t", price=1010)
    assert of(m.PositionChange, market.until("11:02")) == []
    assert "has taken its place" in reason(
        market.event(m.TradeCorrection, "11:03", member="B", trade_id="t", price=1001)
    )
    assert {one.member: one.cash_flow for one in of(m.PositionChange, market.until("11:04"))} == {"A": 2000, "B": -2000}


def test_an_account_is_corrected_without_the_other_side():
    market = traded_yesterday()
    market.event(m.TradeCorrection, "11:00", trade_id="t", account="MM")
    assert (market.position("SXF", "MM"), market.all(m.AwaitingMatch)) == ((10, 0), [])


@pytest.mark.parametrize(
    ("kind", "fields", "sold"), [(m.TradeCorrection, {"quantity": 10}, 10), (m.TradeCancel, {}, 0)]
)
def test_one_side_alone_can_mend_a_trade_that_was_not_level(kind, fields, sold):
    market = Market()
    market.trade("10:00", "SXF", 12, 1000, id="t", match=5)
    if sold:
        market.trade("10:00", "SXF", -sold, 1000, member="B", match=5)
    market.day = TUESDAY
    market.event(kind, "11:00", trade_id="t", **fields)
    market.until("17:30")
    assert (market.position("SXF"), len(market.all(m.BreakCleared))) == ((sold, 0), 1)


def test_a_side_that_was_split_between_two_members_needs_all_three():
    market = Market()
    for member, bought in (("A", 10), ("B", -4), ("C", -6)):
        market.trade("10:00", "SXF", bought, 1000, member=member, id="t", match=5)
    for member in "ABC":
        assert of(m.PositionChange, market.until(f"11:{ord(member) - 50}")) == []
        market.event(m.TradeCancel, f"11:{ord(member) - 50}:30", member=member, trade_id="t")
    assert len(of(m.PositionChange, market.until("12:00"))) == 3


def test_a_side_that_came_after_the_close_must_agree_too():
    market = Market()
    (
        market.trade("17:29", "SXF", 10, 1000, id="t", match=5),
        market.trade("17:31", "SXF", -10, 1000, member="B", match=5),
    )
    market.day = TUESDAY
    market.event(m.TradeCancel, "10:00", trade_id="t")
    assert "lapsed" in reason(market.until("17:30"))


def test_a_change_that_a_later_trade_makes_level_goes_through_at_the_close():
    market = Market()
    market.cross("10:00", "SXF", 10, 1000, match=5)
    market.event(m.TradeCancel, "11:00", member="B", trade_id="t")
    market.trade("11:05", "SXF", -10, 1000, member="C", match=5)
    market.until("17:30")
    assert (market.position("SXF", member="B"), market.all(m.Rejection), market.breaks()) == ((0, 1000), [], [])


def test_a_change_that_waits_through_a_split_lapses():
    market = Market()
    market.list("XYZ", "equity", 50, {"margin_interval": 0.1})
    market.option("CALL", "XYZ", "call", 45, 5.2)
    market.cross("10:00", "CALL", 10, 5.2, match=1)
    market.day = TUESDAY
    market.event(m.TradeCorrection, "09:00", trade_id="t", price=5.3)
    market.event(m.CorporateAction, "09:01", member=None, instrument="XYZ", new_shares=2)
    market.event(m.TradeCorrection, "09:02", member="B", trade_id="t", price=5.3)
    assert len(of(m.Rejection, market.until("17:30"))) == 2


def test_on_expiry_fridays_evening_a_change_waits_until_the_last_window_ends():
    market = Market(EXPIRY)
    market.cross("10:00", "SXF", 1, 1000, match=1), market.cross("10:00", "SXF", 2, 1000, id="u", match=2)
    market.event(m.TradeCancel, "19:30", trade_id="t"), market.event(m.TradeCancel, "19:30", trade_id="u")
    market.event(m.TradeCancel, "22:45", member="B", trade_id="t")
    (lapsed,) = of(m.Rejection, market.until("23:00"))
    assert (lapsed.ts, market.position("SXF")) == (at("22:45", EXPIRY), (2, 0))


@pytest.mark.parametrize("settings", [{"lifecycle": {"one_sided_book": True}}, {"revision": 1}])
def test_in_a_one_sided_book_a_side_acts_alone(settings):
    market = traded_yesterday(**settings)
    market.event(m.TradeCancel, "16:30", trade_id="t")
    assert market.position("SXF") == (0, 0)


def test_so_does_an_otc_trade_of_a_lone_member():
    sandbox = Sandbox()
    sandbox.list("XYZ", "equity", 50, {"margin_interval": 0.1})
    sandbox.option("OTC", "XYZ", "call", 45, volatility=0.3, otc=True)
    sandbox.trade("10:00", "OTC", -1, 5.2, match=1)
    assert sandbox.position("OTC") == (0, 1)


def test_an_otc_trade_is_booked_when_both_sides_have_come_and_is_in_that_instants_cycle():
    market = with_otc()
    market.trade("10:00", "OTC", -100, 5.2, member="B", match="x")
    market.until("10:15")
    assert market.position("OTC", member="B") == (0, 0)
    market.trade("10:30", "OTC", 100, 5.2, member="D", match="x")
    statements = {one.member: one for one in of(m.MarginStatement, market.until("10:30"))}
    assert (statements["D"].difference_fund, market.position("OTC", member="B")) == (52_000, (0, 100))
    market.until("09:01", TUESDAY)
    assert market.standing("D")["difference_fund"] == 0


def test_the_sellers_side_does_not_stand_when_the_buyers_is_refused():
    market = with_otc(1000, day=HOLIDAY)
    assert "excess margin" in reason(market.trade("10:00", "OTC", 100, 5.2, member="D", match="x"))
    market.trade("10:00", "OTC", -100, 5.2, member="B", match="x")
    outputs = market.until("18:00")
    assert ("lapsed" in reason(outputs), of(m.SettlementInstruction, outputs), market.breaks()) == (True, [], [])


def test_excess_collateral_is_not_spent_twice():
    market = with_otc(60_000)
    for match in "xy":
        market.trade("10:00", "OTC", 100, 5.2, member="D", match=match)
        market.trade("10:00", "OTC", -100, 5.2, member="B", match=match)
    refusals = {one.member: one.reason for one in of(m.Rejection, market.until("10:01"))}
    assert refusals == {
        "B": "match: the buyer's side was refused",
        "D": "match: the premium must come from excess margin, which is 8,000.00",
    }
    assert (market.position("OTC", member="D"), market.position("OTC", member="B")) == ((100, 0), (0, 100))


def test_matching_that_was_postponed_is_done_a_minute_later():
    market = traded_yesterday()
    market.send(m.Postponement(ts=at("11:00", TUESDAY)))
    (
        market.event(m.TradeCancel, "11:00", trade_id="t"),
        market.event(m.TradeCancel, "11:00:20", member="B", trade_id="t"),
    )
    assert {(one.ts, one.cash_flow) for one in of(m.PositionChange, market.until("12:00"))} == {
        (at("11:01", TUESDAY), Decimal(amount)) for amount in (-20_000, 20_000)
    }


def both_sides(market, clock="10:00", **fields):
    trade = {"id": "x", "instrument": "SXF", "quantity": 10, "price": 1000, "buyer": "A", "seller": "B"}
    return market.event(
        m.TwoSidedTrade, clock, None, **trade | {"buyer_account": "FIRM", "seller_account": "MM"} | fields
    )


def test_a_two_sided_trade_is_booked_at_once_and_only_once():
    market = Market()
    assert both_sides(market) == both_sides(market) == []
    assert "other content" in reason(both_sides(market, quantity=11))
    assert (market.position("SXF"), market.position("SXF", "MM", "B")) == ((10, 0), (0, 10))


@pytest.mark.parametrize(
    ("field", "value"),
    [("seller", "Z"), ("seller_account", "TYPO"), ("buyer_account", "TYPO"), ("quantity", 0), ("instrument", "NONE")],
)
def test_a_fault_in_either_side_rejects_both(field, value):
    market = Market()
    assert reason(both_sides(market, **{field: value})).startswith(f"{field}: ")
    assert (market.position("SXF"), market.position("SXF", "MM", "B")) == ((0, 0), (0, 0))
    assert both_sides(market, "10:01") == []


def test_its_sides_are_cancelled_together_even_if_one_member_has_both():
    market = Market()
    both_sides(market, seller="A")
    market.event(m.TradeCancel, "11:00", trade_id="x")
    market.until("11:01")
    assert market.position("SXF") == (10, 0)
    market.event(m.TradeCancel, "11:02", trade_id="x/sell")
    market.until("17:30")
    assert (market.position("SXF"), market.position("SXF", "MM"), market.breaks()) == ((0, 0), (0, 0), [])


def test_an_account_can_be_used_from_the_second_after_it_is_opened():
    market = Market()
    market.define_now(m.Account, "10:00", member="B", account="NEW", account_type="firm")
    assert "within this second" in reason(both_sides(market, seller_account="NEW"))
    assert both_sides(market, "10:00:01", seller_account="NEW") == []


@pytest.mark.parametrize(("cash", "held"), [(52_000, 100), (51_999, 0)])
def test_a_two_sided_otc_trade_needs_the_buyers_excess(cash, held):
    market = with_otc(cash)
    both_sides(market, instrument="OTC", quantity=100, price=5.2, buyer="D")
    assert len(of(m.Rejection, market.until("10:01"))) == (0 if held else 2)
    assert (market.position("OTC", member="D"), market.position("OTC", "MM", "B")) == ((held, 0), (0, held))


def test_a_two_sided_bond_trade_is_novated_for_both_or_neither():
    market = Market()
    market.list("GOC", "bond", 100, expiry=date(2031, 6, 1), coupon=Decimal("0.02"))
    terms = {"instrument": "GOC", "quantity": 1000, "price": 100}
    assert "no settlement day" in reason(both_sides(market, settlement_date=HOLIDAY, **terms))
    assert {(one.member, one.side) for one in of(m.Novation, both_sides(market, **terms))} == {
        ("A", "buy"),
        ("B", "sell"),
    }
