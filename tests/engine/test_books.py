"""Weeks of a two-sided market, with every request. What was published must add up to what the house says that it holds."""

from collections import Counter
from datetime import datetime, time, timedelta

import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test

import margind_schemas as m
from margind_core.engine.loop import Engine
from margind_core.house_step.local import LocalHouse
from margind_core.toronto import TORONTO, micros, moment_of
from support.sandbox import of
from support.two_sided_market import TwoSidedMarket

pytestmark = pytest.mark.incidents
seen = Counter()


class Published:
    """One house, and the cash and securities that it has told members to move."""

    def __init__(self, story):
        self.engine, self.outputs, self.settled = Engine(story.house), [], Counter()
        self.house = LocalHouse([self.engine])

    def send(self, events):
        self.outputs += (outputs := self.house.apply(events))
        for one in of(m.DeliverySettled, outputs):
            self.settled.update({one.asset: one.quantity, "CAD": one.amount})
        for split in of(m.CorporateAction, events):
            self.settled["BANK"] *= 1 if any(one.event_id == split.id for one in of(m.Rejection, outputs)) else 2
        return outputs

    def cash(self):
        standing = {}
        for one in of(m.SettlementInstruction, self.outputs):
            standing.pop(one.replaces, None)
            standing[one.id] = one
        totals = Counter()
        for one in standing.values():
            totals[one.member] += one.cash_flow - (one.set_off or 0) - (one.invoiced or 0)
        return totals

    def deliveries(self):
        totals = self.settled.copy()
        for one in of(m.HouseStatement, self.outputs)[-1].deliveries:
            totals.update({one.asset: one.quantity_out - one.quantity_in, "CAD": one.paid_in - one.paid_out})
        return totals

    def positions(self):
        held = (one for one in self.engine.view.positions() if one.product.terms.kind != "equity")
        return {
            (one.member, one.account, one.product.name): (one.long, one.short) for one in held if one.long or one.short
        }


class Weeks(RuleBasedStateMachine):
    """`spared` gets the same events, but for the trades that are cancelled by both their sides, and those cancels."""

    @initialize(seed=st.integers(0, 10**6), is_honest=st.booleans())
    def open_house(self, seed, is_honest):
        self.story = story = TwoSidedMarket(seed)
        self.real, self.spared = Published(story), Published(story)
        self.sent, self.day, self.is_honest, self.doomed = 1, story.first_day, is_honest, []
        self.send()

    def send(self, to_both=True):
        events, self.sent = self.story.events[self.sent :], len(self.story.events)
        for output in self.real.send(events):
            self.story.hear(output)
            if isinstance(output, m.HouseStatement):
                amounts = [one.open_amount for one in self.story.open_breaks.values()]
                assert (output.suspense, output.open_breaks) == (sum(amounts), len(amounts))
            seen[output.type, getattr(output, "cause", "")] += 1
        if to_both:
            self.spared.send(events)

    def pass_time(self, minutes):
        """From before the markets open until after Expiry Friday's last window."""
        story, calendar = self.story, self.real.engine.view.calendar
        story.now += timedelta(minutes=minutes)
        if story.now.date() > self.day or story.now.hour >= (23 if calendar.is_expiry_friday(self.day) else 19):
            self.end_the_day()

    def end_the_day(self):
        story, calendar = self.story, self.real.engine.view.calendar
        story.now = moment_of(calendar.night_us(self.day))
        story.add(m.Clock)
        self.send()
        self.check()
        self.day = calendar.next_business_day(self.day)
        story.now = datetime.combine(self.day, time(7, 50), TORONTO)
        if self.doomed:
            self.cancel_the_doomed()

    @rule(minutes=st.sampled_from([200, 120, 45, 0]), count=st.integers(1, 4))
    def requests(self, minutes, count):
        story = self.story
        self.pass_time(minutes)
        for _ in range(count):
            story.rng.choice(story.honest_tellers() + story.one_sided_tellers() * (not self.is_honest))()
            self.send()

    @rule(overnight=st.booleans())
    def a_trade_that_both_sides_cancel(self, overnight):
        """One that stands overnight is in a future that is not assigned, since it would change who is."""
        self.pass_time(60)
        story, view = self.story, self.real.engine.view
        if micros(story.now) >= view.calendar.close_us(self.day) - 10**6:
            return
        name = story.rng.choice(["BIG1", "BIG2"] if overnight else [name for name in story.contracts if name != "OTC"])
        terms = {
            "quantity": story.rng.randint(1, 30),
            "price": story.price_of(name),
            "effect": story.rng.choice(["open", "close"]),
        }
        story.both(m.Trade, ("buy", "sell"), instrument=name, **terms)
        self.doomed = story.events[-2:]
        self.send(to_both=False)
        story.tick()
        self.send()
        self.end_the_day() if overnight else self.cancel_the_doomed()

    def cancel_the_doomed(self):
        story, doomed, self.doomed = self.story, self.doomed, []
        for trade in doomed:
            story.add(m.TradeCancel, member=trade.member, trade_id=trade.id)
        self.send(to_both=False)
        story.now += timedelta(seconds=1)
        self.send_clock()
        assert self.real.positions() == self.spared.positions()

    def send_clock(self):
        self.story.add(m.Clock)
        self.story.now += timedelta(seconds=1)
        self.send()

    def check(self):
        real, breaks = self.real, list(self.story.open_breaks.values())
        statement, balances = of(m.HouseStatement, real.outputs)[-1], real.engine.view.trial_balance()
        assert (statement.date, of(m.Incident, real.outputs)) == (self.day, [])

        # The books balance, and nothing is left with the house but what is in a break, its own, or a few cents.
        totals, kept = Counter(), Counter()
        for one in balances:
            totals[one.asset] += one.debit - one.credit
            kept[one.asset] += (one.debit - one.credit) * (one.account in ("own", "rounding"))
            assert one.account != "rounding" or one.debit + one.credit < 5
        assert not any(totals.values())
        unmet = real.deliveries()
        unmet["CAD"] += real.cash().total()
        for (_, _, name), (long, short) in real.positions().items():
            unmet[name] += long - short
        for trade in (one for member in real.engine.view.members() for one in member.trades()):
            unmet[trade.product.name] -= trade.bought  # made since the close
        for one in breaks:
            unmet.subtract({one.instrument: one.open_quantity, "CAD": one.open_amount})
        unmet.update({asset: debit if asset == "CAD" else -debit for asset, debit in kept.items()})
        assert {asset: left for asset, left in unmet.items() if left} == {}

        # Every break has a cause, and every lone trade is named in one.
        raised = of(m.ReconciliationBreak, real.outputs)
        assert {one.cause for one in raised} <= (set() if self.is_honest else {"one_side", "knock_on"})
        later = {(member.name, one.id) for member in real.engine.view.members() for one in member.trades()}
        assert self.story.alone - later <= {(side.member, side.event_id) for one in raised for side in one.events}

        if not self.doomed:
            assert (real.positions(), real.cash()) == (self.spared.positions(), self.spared.cash())
        seen["closes"] += 1


def run_weeks(runs):
    """A failure is not shrunk, which would take minutes."""
    options = {"stateful_step_count": 110, "phases": [Phase.generate], "report_multiple_bugs": False}
    run_state_machine_as_test(Weeks, settings=settings(max_examples=runs, **options))


def test_the_books_balance_after_every_close():
    seen.clear()
    run_weeks(max(settings().max_examples // 4, 10))
    assert seen["closes"] > 100
    assert {cause for kind, cause in seen.keys() - {"closes"} if kind == "position_change"} >= {
        "cancel", "correction", "transfer_in", "mini_offset", "contract_adjustment", "exercise", "assignment", "from_option",
        "tender", "delivery", "expiry",
    }  # fmt: skip
    assert (
        seen["reconciliation_break", "one_side"] * seen["reconciliation_break", "knock_on"] * seen["break_cleared", ""]
    )


@pytest.mark.parametrize(
    "posting",
    [
        "books.postings:accrue",
        "engine.close:accrue",
        "engine.close:post",
        "books.legs:post_delivery",
        "settlement.deliveries:post_settlement",
        "settlement.instructions:post",
        "settlement.invoices:post",
        "books.members:MemberBooks.note_side",
    ],
)
def test_it_fails_when_a_posting_is_removed(posting, monkeypatch):
    monkeypatch.setattr(f"margind_core.{posting.replace(':', '.')}", lambda *_: None)
    with pytest.raises(AssertionError):
        run_weeks(10)
