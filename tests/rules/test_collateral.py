from datetime import date
from decimal import Decimal

import pytest
import QuantLib as ql  # noqa: N813

import margind_schemas as m
from margind_core.pricing.bonds import accrued_interest, bond_of
from support.sandbox import MONDAY, Sandbox, at, of, reason

TUESDAY, WEDNESDAY, THURSDAY = (date(2021, 11, day) for day in (2, 3, 4))


@pytest.fixture
def sandbox():
    """A needs $120,000 and has $200,000. The house takes $1,000,000 of BILL, which counts for 98 cents a dollar."""
    sandbox = Sandbox()
    sandbox.list("BILL", "bond", 100, {"haircut": Decimal("0.02")}, outstanding=Decimal(10_000_000))
    sandbox.list("RY", "equity", 90, {"margin_interval": 0.1})
    sandbox.member("B")
    sandbox.carry("SXF", long=10)
    sandbox.hold(200_000)
    return sandbox


def collateral(sandbox, member="A"):
    return sandbox.standing(member)["collateral"]


def test_two_funds_are_pooled_after_haircuts_and_the_clearing_fund_is_apart(sandbox):
    sandbox.hold(1000, "RY", "difference")
    sandbox.hold(50_000, "BILL")
    sandbox.hold(250_000, fund="clearing")
    sandbox.tick("09:10", "RY", 80.01)
    assert collateral(sandbox) == 200_000 + 40_005 + 49_000


def test_a_bond_counts_with_accrued_interest_and_a_us_bond_in_canadian_dollars(sandbox):
    terms = {"coupon": Decimal("0.0365"), "expiry": date(2030, 3, 1)}
    sandbox.list("CAN", "bond", 102, {"haircut": Decimal("0.1")}, **terms)
    sandbox.list("UST", "bond", 102, issuer="US", **terms)
    assert "USDCAD is not listed" in reason(sandbox.deposit("09:10", 1_000_000, "UST", member="B"))
    sandbox.deposit("09:10", 1_000_000, "CAN", member="B")
    assert collateral(sandbox, "B") == (1_020_000 + 61 * 100) * Decimal("0.9")  # 61 days since 1 September
    sandbox.list("USDCAD", "index", 1.25, asset_class="currency")
    sandbox.deposit("09:10", 1_810_000, "UST")
    assert collateral(sandbox) == 200_000 + (1_846_200 + 61 * Decimal("182.5")) * Decimal("1.25") - Decimal("0.005")


@pytest.mark.parametrize("american", [False, True])
def test_accrued_interest_agrees_with_quantlib_on_every_day_of_two_years(american):
    schedule = ql.MakeSchedule(ql.Date(1, 3, 2015), ql.Date(1, 3, 2030), ql.Period("6M"))
    count = ql.ActualActual(ql.ActualActual.ISMA) if american else ql.Actual365Fixed(ql.Actual365Fixed.Canadian)
    oracle = ql.FixedRateBond(0, 100, schedule, [0.05], count, ql.Unadjusted)
    bond = m.Instrument(ts=at("00:00"), instrument="B", kind="bond", coupon=Decimal("0.05"), expiry=date(2030, 3, 1))
    for day in map(date.fromordinal, range(date(2019, 1, 1).toordinal(), date(2021, 1, 1).toordinal())):
        if american or day.day not in (28, 29, 30) or day.month not in (2, 8):  # QuantLib turns at day 182, not 182.5
            expected = oracle.accruedAmount(ql.Date(day.day, day.month, day.year))
            assert float(accrued_interest(bond_of(bond), day, american)) * 100 == pytest.approx(expected, abs=1e-12), (
                day
            )


def test_what_is_refused_on_arrival(sandbox):
    sandbox.member("A", affiliates=("RY",))
    sandbox.list("CMB", "bond", 100, issuer="CMB")
    assert "an affiliate" in reason(sandbox.deposit("09:10", 10, "RY"))
    assert "government securities only" in reason(sandbox.deposit("09:10", 10, "CMB", fund="clearing"))
    assert "government securities only" in reason(sandbox.deposit("09:10", 10, "RY", fund="clearing", member="B"))
    assert sandbox.deposit("09:10", 10, "BILL", fund="clearing") == []


def test_a_class_limit_caps_a_class_at_a_share_of_the_requirement():
    sandbox = Sandbox(class_limits={"equity": 0.15})
    sandbox.list("RY", "equity", 100)
    sandbox.carry("SXF", long=10)
    sandbox.hold(10_000, "RY")
    sandbox.hold(5)
    assert collateral(sandbox) == 18_000 + 5


@pytest.mark.parametrize(
    ("clock", "asset", "quantity", "counts"),
    [
        ("08:59:59", "CAD", 100, at("09:00")),
        ("14:45:00", "CAD", 100, None),
        ("14:45:01", "CAD", 100, at("09:00", TUESDAY)),
        ("15:30:00", "BILL", 100, None),
        ("15:30:01", "BILL", 100, at("09:00", TUESDAY)),
        ("11:00:00", "CAD", "1999999.99", None),
        ("11:00:00", "CAD", 2_000_000, at("09:00", WEDNESDAY)),
        ("15:00:00", "CAD", 2_000_000, at("09:00", THURSDAY)),
    ],
)
def test_pledging_hours(sandbox, clock, asset, quantity, counts):
    queued = of(m.RequestQueued, sandbox.deposit(clock, quantity, asset))
    assert [event.effective for event in queued] == ([counts] if counts else [])
    if counts:
        sandbox.until("08:59:59.999", counts.date())
        assert collateral(sandbox) == 200_000
        sandbox.until("09:00")
    assert collateral(sandbox) == 200_000 + Decimal(quantity) * (Decimal("0.98") if asset == "BILL" else 1)


def test_a_deposit_counts_at_once_while_a_call_is_open(sandbox):
    sandbox.tick("10:00", "SXF", 900)
    sandbox.until("16:00")
    assert [event.type for event in sandbox.deposit("16:30", 5_000_000)] == ["call_covered"]


def test_a_withdrawal_may_take_the_excess_and_no_more(sandbox):
    assert "holds only 200,000.00" in reason(sandbox.withdraw("09:10", 200_001))
    assert "shortfall of 0.01" in reason(sandbox.withdraw("09:10", "80000.01"))
    assert sandbox.withdraw("09:10", 80_000) == []
    assert collateral(sandbox) == 120_000


def test_nothing_is_withdrawn_during_a_call_an_unpaid_instruction_or_non_conformance(sandbox):
    sandbox.tick("10:00", "SXF", 950)
    sandbox.tick("10:31", "SXF", 999)
    assert "call/A/2021-11-01/10:30 is open" in reason(sandbox.withdraw("10:40", 1))
    sandbox.deposit("10:45", 500_000)
    sandbox.until("08:00", TUESDAY)
    assert "instruction/A/2021-11-01 is unpaid" in reason(sandbox.withdraw("09:10", 1))
    sandbox.pay("09:15", 2000)
    assert "non-conforming" in reason(sandbox.withdraw("09:20", 1))
    assert [event.type for event in sandbox.event(m.Reinstate, "09:21")] == ["reinstated"]
    assert sandbox.withdraw("09:22", 1) == []


def test_a_queued_withdrawal_is_judged_when_its_time_comes(sandbox):
    sandbox.withdraw("08:00", 80_000)
    sandbox.tick("08:30", "SXF", 999)
    (rejection,) = sandbox.until("09:00")
    assert (rejection.ts, rejection.reason) == (at("09:00"), "the withdrawal would leave a shortfall of 1,880.00")


def substitute(sandbox, clock, face, cash):
    return sandbox.event(
        m.Substitution,
        clock,
        deposit_asset="BILL",
        deposit_quantity=Decimal(face),
        withdraw_asset="CAD",
        withdraw_quantity=Decimal(cash),
    )


def test_a_substitution_is_both_or_neither(sandbox):
    assert "shortfall of 22,000.00" in reason(substitute(sandbox, "09:10", 100_000, 200_000))
    assert "has room for" in reason(substitute(sandbox, "09:10", 2_000_000, 1))
    assert sandbox.engine.state.members["A"].ledger.holdings == {"margin": {"CAD": 200_000}}
    assert substitute(sandbox, "09:10", 125_000, 200_000) == []  # the withdrawal alone would have been refused
    assert sandbox.engine.state.members["A"].ledger.holdings == {"margin": {"BILL": 125_000}}


def test_a_substitution_waits_for_its_later_leg(sandbox):
    assert of(m.RequestQueued, substitute(sandbox, "15:00", 1000, 1000))[0].effective == at("09:00", TUESDAY)
    assert collateral(sandbox) == 200_000


def test_an_issues_limit_is_over_all_members_and_freed_room_returns_the_next_day(sandbox):
    sandbox.hold(300_000, "BILL")
    assert sandbox.deposit("09:10", 700_000, "BILL", member="B", id="x") == []
    assert sandbox.deposit("09:10", 700_000, "BILL", member="B", id="x") == []
    assert "at most 1,000,000.00 of 'BILL', and has room for 0.00" in reason(sandbox.deposit("09:11", 1, "BILL"))
    assert sandbox.withdraw("09:12", 400_000, "BILL", member="B") == []
    assert "room for 0.00" in reason(sandbox.deposit("09:13", 1, "BILL"))
    sandbox.until("09:00", TUESDAY)
    assert "room for 400,000.00" in reason(sandbox.deposit("09:10", 400_001, "BILL"))
    assert sandbox.deposit("09:10", 400_000, "BILL") == []


def test_no_issue_is_taken_above_250_million(sandbox):
    sandbox.list("BIG", "bond", 100, outstanding=Decimal(20_000_000_000))
    assert "at most 250,000,000.00" in reason(sandbox.deposit("09:10", 250_000_001, "BIG"))


def test_a_specific_deposit_takes_its_contracts_out_of_the_margin(sandbox):
    sandbox.option("CALL", "RY", "call", 87, expiry=MONDAY, volatility=0.2)
    sandbox.carry("CALL", short=10, account="CLIENT")
    contracts = {"account": "CLIENT", "instrument": "CALL"}
    assert "only 10 short" in reason(sandbox.event(m.SpecificDeposit, "09:10", quantity=11, **contracts))
    sandbox.event(m.SpecificDeposit, "09:10", quantity=6, **contracts)
    assert sandbox.standing()["requirement"] == 120_000 + 4 * (900 + 300)
    sandbox.withdraw("09:20", 200_000 - 124_800 - 1200)
    assert "only 6 contracts" in reason(sandbox.event(m.SpecificWithdrawal, "13:15", quantity=7, **contracts))
    assert "shortfall of 1,200.00" in reason(sandbox.event(m.SpecificWithdrawal, "13:15", quantity=2, **contracts))
    assert sandbox.event(m.SpecificWithdrawal, "13:15", quantity=1, **contracts) == []
    assert sandbox.standing()["requirement"] == 120_000 + 5 * 1200
    (queued,) = of(m.RequestQueued, sandbox.event(m.SpecificWithdrawal, "13:15:01", quantity=1, **contracts))
    assert queued.effective == at("09:00", TUESDAY)


def test_covered_futures_still_settle_their_losses(sandbox):
    sandbox.future("GOLD", 1000, 200, 0.06, delivery="physical")
    sandbox.carry("GOLD", short=2, account="MM", member="B")
    sandbox.event(m.SpecificDeposit, "09:10", member="B", account="MM", instrument="GOLD", quantity=2)
    sandbox.tick("09:20", "GOLD", 1010)
    assert (sandbox.standing("B")["initial_margin"], sandbox.standing("B")["unsettled_loss"]) == (0, 4000)


@pytest.mark.parametrize(
    ("terms", "words", "flag"),
    [
        ({"issuer": "Acme Corp"}, "is not issued by", "ineligible_issuer"),
        ({"currency": "JPY"}, "a currency that", "ineligible_currency"),
        ({"currency": "USD"}, "USDCAD is not listed", "no_exchange_rate"),
    ],
)
def test_a_bond_that_is_not_eligible_is_refused_and_counts_for_nothing_at_the_opening(terms, words, flag):
    sandbox = Sandbox()
    sandbox.list("BOND", "bond", 100, {"haircut": Decimal(0)}, **terms)
    sandbox.hold(1000, "BOND")
    assert words in reason(sandbox.deposit("10:00", 1000, "BOND"))
    (statement,) = of(m.MarginStatement, sandbox.until("10:30"))
    assert (statement.collateral, m.Flag("BOND", flag) in statement.flags) == (0, True)


def test_a_provinces_bond_in_us_dollars_is_converted():
    sandbox = Sandbox()
    sandbox.list("USDCAD", "index", 1.25)
    sandbox.list("ONT", "bond", 100, {"haircut": Decimal(0)}, issuer="Province of Ontario", currency="usd")
    sandbox.deposit("10:00", 1000, "ONT")
    assert sandbox.standing()["collateral"] == 1250


def test_a_matured_bill_is_refused_but_one_that_is_held_keeps_its_value():
    sandbox = Sandbox()
    sandbox.list("BILL", "bond", 100, {"haircut": Decimal(0)}, expiry=date(2021, 11, 2))
    sandbox.deposit("10:00", 1000, "BILL")
    sandbox.deposit("16:00", 1000, "BILL")
    assert "matured" in reason(sandbox.until("09:00", date(2021, 11, 2)))
    assert (reason(sandbox.deposit("10:00", 1000, "BILL")), sandbox.standing()["collateral"]) == (
        "asset: 'BILL' matured on 2021-11-02",
        1000,
    )


@pytest.mark.parametrize("name", ["SXF", "ON_FUTURE", "ON_INDEX", "IN_CASH"])
def test_a_specific_deposit_covers_only_what_is_delivered(name):
    sandbox = Sandbox()
    sandbox.list("IDX", "index", 1000), sandbox.list("TD", "equity", 1000)
    for option, underlying, more in (
        ("ON_FUTURE", "SXF", {}),
        ("ON_INDEX", "IDX", {}),
        ("IN_CASH", "TD", {"delivery": "cash"}),
    ):
        sandbox.option(option, underlying, "call", 1000, volatility=0.2, **more)
    sandbox.carry(name, short=1)
    outputs = sandbox.event(m.SpecificDeposit, "10:00", account="FIRM", instrument=name, quantity=1)
    assert "nothing is delivered" in reason(outputs)
