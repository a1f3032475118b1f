"""A cancel restores what its trade closed and removes what it opened, and a transfer keeps its longs' dates."""

from datetime import date

import pytest
from hypothesis import given
from hypothesis import strategies as st

import margind_schemas as m
from margind_core.engine.loop import Engine
from margind_core.house_step.local import LocalHouse
from support.sandbox import MONDAY, Sandbox, of

TUESDAY, WEDNESDAY = date(2021, 11, 2), date(2021, 11, 3)
DELIVERY_MONTH = date(2021, 12, 1)


def with_calls(**settings):
    sandbox = Sandbox(**settings)
    sandbox.list("TD", "equity", 100, {"margin_interval": 0.1})
    sandbox.option("CALL", "TD", "call", 100, 5.0)
    sandbox.hold(10**8)
    return sandbox


def changes(outputs):
    return [(event.long, event.short, event.cash_flow) for event in of(m.PositionChange, outputs)]


def restored(sandbox):
    sandbox.engine = Engine.restore(sandbox.engine.snapshot())
    sandbox.house = LocalHouse([sandbox.engine])


@pytest.mark.parametrize("day", [MONDAY, TUESDAY])
def test_a_clients_close_that_also_opened(day):
    sandbox = with_calls()
    sandbox.carry("CALL", short=4, account="CLIENT")
    sandbox.trade("10:00", "CALL", 100, 5, "CLIENT", effect="close", id="t")
    sandbox.until("11:00", day)
    restored(sandbox)
    assert sandbox.engine.view.member("A").positions("CLIENT")[0].long == 96
    assert changes(sandbox.event(m.TradeCancel, "11:10", trade_id="t")) == [(-96, 4, -50_000)]
    assert sandbox.position("CALL", "CLIENT") == (0, 4)


def test_without_exact_undoing_a_close_is_undone_by_its_opposite():
    sandbox = with_calls(revision=1)
    sandbox.carry("CALL", short=4, account="CLIENT")
    sandbox.trade("10:00", "CALL", 100, 5, "CLIENT", effect="close", id="t")
    sandbox.event(m.TradeCancel, "11:10", trade_id="t")
    assert sandbox.position("CALL", "CLIENT") == (96, 100)


@pytest.mark.parametrize(
    ("correction", "change", "position"),
    [
        ({"price": 5.1}, (0, 0, -1000), (0, 0)),
        ({"quantity": 120}, (20, 0, 10_400), (20, 0)),
        ({"quantity": 70, "price": 5.1}, (0, 30, 35_700 - 52_000), (0, 30)),
    ],
)
def test_a_correction_of_a_trade_that_has_been_closed_moves_only_the_difference(correction, change, position):
    sandbox = with_calls()
    sandbox.trade("10:00", "CALL", 100, 5.2, "CLIENT", id="t")
    sandbox.trade("11:00", "CALL", -100, 5.3, "CLIENT", effect="close")
    sandbox.until("09:00", TUESDAY)
    assert changes(sandbox.event(m.TradeCorrection, "09:10", trade_id="t", **correction)) == [change]
    assert sandbox.position("CALL", "CLIENT") == position


def test_a_cancel_after_an_exercise_leaves_the_buyer_short():
    sandbox = with_calls()
    sandbox.trade("10:00", "CALL", 10, 5, "CLIENT", id="t")
    sandbox.event(m.ExerciseNotice, "11:00", account="CLIENT", instrument="CALL", quantity=6)
    assert changes(sandbox.event(m.TradeCancel, "12:00", trade_id="t")) == [(-4, 6, -5000)]


_TRADES = st.lists(
    st.tuples(
        st.sampled_from(["CALL", "SXF"]),
        st.integers(-9, 9).filter(bool),
        st.sampled_from([995.125, 1000.0, 1003.33]),
        st.sampled_from(["CLIENT", "CLIENT", "FIRM"]),
        st.sampled_from(["open", "close"]),
    ),
    min_size=1,
    max_size=8,
)


@given(_TRADES, st.integers(0, 6), st.integers(0, 6), st.sampled_from([MONDAY, TUESDAY]), st.randoms())
def test_trades_that_are_all_cancelled_leave_no_cash_no_fee_and_the_same_net_position(trades, long, short, day, rng):
    """Taken back last first, they also leave the same longs and shorts."""
    last_first = list(range(len(trades)))[::-1]
    for order in (last_first, rng.sample(last_first, len(trades))):
        sandbox = with_calls(fees={"futures": 1, "options": 2})
        for name in ("CALL", "SXF"):
            sandbox.carry(name, long, short, "CLIENT")
        for number, (name, bought, price, account, effect) in enumerate(trades):
            sandbox.trade("10:00", name, bought, price, account, effect=effect, id=f"t{number}")
        sandbox.until("11:00", day)
        for number in order:
            sandbox.event(m.TradeCancel, "11:10", trade_id=f"t{number}")
        sandbox.until("18:00", TUESDAY)
        for name in ("CALL", "SXF"):
            now_long, now_short = sandbox.position(name, "CLIENT")
            assert (now_long - now_short, sandbox.position(name)) == (long - short, (0, 0))
            assert order != last_first or (now_long, now_short) == (long, short)
        assert sum(sandbox.cash_flows()) == 0
        assert not any(any(own.values()) for own in sandbox.engine.state.members["A"].ledger.volumes.values())


def test_an_opening_trade_and_the_close_of_it_can_be_cancelled_in_the_order_in_which_they_came():
    sandbox = with_calls()
    sandbox.trade("10:00", "CALL", 10, 5, "CLIENT", id="open")
    sandbox.trade("11:00", "CALL", -7, 5, "CLIENT", effect="close", id="close")
    sandbox.event(m.TradeCancel, "12:00", trade_id="open")
    assert sandbox.position("CALL", "CLIENT") == (0, 7)
    sandbox.event(m.TradeCancel, "12:01", trade_id="close")
    assert sandbox.position("CALL", "CLIENT") == (0, 0)


def bond_futures():
    """A's firm account has 5 longs from March and 3 from the day before the house. B is short, and C has 8 from June."""
    sandbox = Sandbox(DELIVERY_MONTH)
    sandbox.member("B"), sandbox.member("C")
    sandbox.future("CGB", 125, 1000, 0.02, date(2021, 12, 20), asset_class="bond")
    sandbox.carry("CGB", 8), sandbox.carry("CGB", short=16, member="B"), sandbox.carry("CGB", 8, member="C")
    for member, quantity, month in (("A", 5, 3), ("C", 8, 6)):
        terms = {"account": "FIRM", "instrument": "CGB", "quantity": quantity, "opened": date(2021, month, 1)}
        sandbox.event(m.FifoDeclaration, "08:00", member, **terms)
    return sandbox


def lots(sandbox, member="A"):
    return [(lot.account, lot.opened.month, lot.long) for lot in sandbox.engine.view.member(member).lots()]


def tender(sandbox, quantity):
    sandbox.event(m.Tender, "15:00", "B", account="FIRM", instrument="CGB", quantity=quantity)
    outputs = sandbox.until("09:00", date(2021, 12, 2))
    return {(one.member, one.account): -one.long for one in of(m.PositionChange, outputs) if one.cause == "delivery"}


def test_a_transfer_between_accounts_keeps_its_dates():
    sandbox = bond_futures()
    sandbox.event(m.Transfer, "10:00", account="FIRM", instrument="CGB", long=6, to_account="MM")
    assert tender(sandbox, 6) == {("A", "MM"): 5, ("C", "FIRM"): 1}
    assert sorted(lots(sandbox)) == [("FIRM", 11, 2), ("MM", 11, 1)]


def test_a_transfer_between_members_keeps_its_dates_that_very_night():
    sandbox = bond_futures()
    for long in (2, 4):
        sandbox.event(m.Transfer, "10:00", account="FIRM", instrument="CGB", long=long, to_member="C")
        sandbox.event(m.TransferAcceptance, "10:00", "C", account="MM", instrument="CGB", long=long, from_member="A")
    assert tender(sandbox, 4) == {("C", "MM"): 4}
    assert (lots(sandbox), sorted(lots(sandbox, "C"))) == (
        [("FIRM", 11, 2)],
        [("FIRM", 6, 8), ("MM", 3, 1), ("MM", 11, 1)],
    )


@pytest.mark.parametrize("trades", [[-6], [4], [-8], [5, -6], [-6, 5], [-2, -2]])
def test_a_cancel_after_the_close_leaves_the_dates_that_the_other_trades_would_have(trades):
    def after(trades, cancel):
        sandbox = bond_futures()
        for number, bought in enumerate(trades):
            sandbox.trade("10:00", "CGB", bought, 125, id=f"t{number}")
        sandbox.until("09:00", date(2021, 12, 2))
        if cancel:
            sandbox.event(m.TradeCancel, "09:10", trade_id="t0")
        sandbox.until("18:00")
        return [(lot.opened, 1) for lot in sandbox.engine.view.member("A").lots() for _ in range(lot.long)]

    assert after(trades, cancel=True) == after(trades[1:], cancel=False)
