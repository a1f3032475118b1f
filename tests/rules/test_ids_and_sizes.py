"""A rejected event can be sent again, and nothing is accepted that the close cannot carry."""

from decimal import Decimal

import pytest

import margind_schemas as m
from margind_core.engine.loop import Engine
from margind_core.house_step.local import LocalHouse
from support.sandbox import MONDAY, Sandbox, at, of, reason

TUESDAY = MONDAY.replace(day=2)


@pytest.mark.parametrize(("revision", "held"), [(None, (5, 0)), (1, (0, 0))])
@pytest.mark.parametrize("late", [False, True])
def test_a_rejected_trade_is_booked_when_it_is_sent_again(revision, held, late):
    sandbox = Sandbox(revision=revision)
    sandbox.until("09:55" if late else "09:00")
    assert "not an account" in reason(sandbox.trade("09:50", "SXF", 5, 1000, "NEW", id="t"))
    sandbox.define_now(m.Account, "09:50", member="A", account="NEW", account_type="firm")
    for _ in range(2):
        assert of(m.Rejection, sandbox.trade("09:50", "SXF", 5, 1000, "NEW", id="t")) == []
    assert sandbox.position("SXF", "NEW") == held


def test_a_clash_of_ids_does_not_free_the_first():
    sandbox = Sandbox()
    sandbox.trade("09:50", "SXF", 5, 1000, id="t")
    assert "other content" in reason(sandbox.trade("09:50", "SXF", 6, 1000, id="t"))
    sandbox.trade("09:50", "SXF", 5, 1000, id="t")
    assert sandbox.position("SXF") == (5, 0)


def test_an_action_for_all_and_a_request_that_waited_are_free_again():
    sandbox = Sandbox()
    override = m.PriceOverride(ts=at("08:00"), id="o", instrument="CGB", price=120)
    assert "not a listed" in reason(sandbox.send(override))
    sandbox.define_now(m.Instrument, "08:00", instrument="CGB", kind="future", price=125)
    assert sandbox.send(override) == []
    assert sandbox.engine.view.price("CGB") == 120
    sandbox.withdraw("08:10", 500, id="w")
    assert "holds only" in reason(sandbox.until("09:00"))
    sandbox.deposit("09:01", 800)
    assert of(m.Rejection, sandbox.withdraw("08:10", 500, id="w")) == []
    assert sandbox.standing()["collateral"] == 300


def bond_house(partitions):
    """The house takes $1,000,000 of the bond, and A has an open call that refuses a substitution."""
    sandbox = Sandbox()
    sandbox.engine = Engine(sandbox.engine.view.house, lambda name: partitions == 1 or name != "B")
    others = [Engine(sandbox.engine.view.house, lambda name: name == "B")] * (partitions - 1)
    sandbox.house = LocalHouse([sandbox.engine, *others])
    sandbox.member("A"), sandbox.member("B")
    sandbox.list("BOND", "bond", 100, {"haircut": Decimal(0)}, outstanding=Decimal(10_000_000))
    return sandbox


@pytest.mark.parametrize("partitions", [1, 2])
@pytest.mark.parametrize("again", [MONDAY, TUESDAY])
@pytest.mark.parametrize("face", [600_000, 400_000])
def test_a_rejected_pledge_of_bonds_counts_once_toward_the_limit(partitions, again, face):
    sandbox = bond_house(partitions)

    def substitute(face):
        fields = {"deposit_asset": "BOND", "deposit_quantity": Decimal(face), "withdraw_asset": "CAD"}
        return sandbox.send(m.Substitution(ts=at("09:10"), id="s", member="A", withdraw_quantity=Decimal(5), **fields))

    assert "holds only" in reason(substitute(600_000))
    sandbox.until("09:20", again)
    sandbox.deposit("09:20", 5)
    assert of(m.Rejection, substitute(face) + substitute(face)) == []
    assert sandbox.standing()["collateral"] == face
    sandbox.until("09:00", MONDAY.replace(day=3))
    assert f"has room for {1_000_000 - face:,}.00" in reason(sandbox.deposit("09:10", 900_000, "BOND", member="B"))


def test_a_pledge_worth_more_than_the_limit_is_rejected():
    sandbox = Sandbox()
    sandbox.list("DEAR", "equity", 950_000)
    assert "worth more than the limit" in reason(sandbox.deposit("09:10", 4 * 10**11, "DEAR"))


def test_one_that_an_earlier_release_accepted_stops_no_close():
    sandbox = Sandbox(revision=1)
    sandbox.list("DEAR", "equity", 950_000)
    assert sandbox.deposit("09:10", 4 * 10**11, "DEAR") == []
    assert of(m.MarginStatement, sandbox.until("17:30"))[-1].collateral == 10**13
    assert Engine.restore(sandbox.engine.snapshot()).standings() == sandbox.engine.standings()


def test_multipliers_that_an_exercise_could_not_carry_are_rejected():
    sandbox, listed = Sandbox(), {"ts": at("09:00"), "price": 100}
    tiny = m.Instrument(instrument="F", kind="future", multiplier=1e-300, **listed)
    assert reason(sandbox.send(tiny)).startswith("multiplier: must be between 1e-06")
    terms = {"underlying": "SXF", "strike": 900, "right": "call", "expiry": TUESDAY}
    huge = m.Instrument(instrument="O", kind="option", multiplier=1e8, **terms, **listed)
    assert reason(sandbox.send(huge)).startswith("multiplier: must be between 0 and 200,000")


def test_a_monthly_curve_closes_and_the_point_past_the_limit_is_rejected():
    sandbox = Sandbox()
    points = [
        m.Instrument(ts=at("09:00"), instrument=f"Z{n}", kind="rate", curve="zero", term_days=5 * n, price=98)
        for n in range(1, 2002)
    ]
    assert "2,000 points already" in reason(sandbox.send(*points))
    sandbox.until("17:30")
    assert len(sandbox.engine.state.catalog.curves["canada", MONDAY].rates) == 2000
