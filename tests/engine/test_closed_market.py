"""What must hold in a market where every position has another side."""

from collections import Counter
from datetime import date

from hypothesis import given
from hypothesis import strategies as st

import margind_schemas as m
from margind_core.engine.loop import Engine
from margind_core.engine.snapshot import Snapshot
from margind_core.house_step.assignment import assign_at_random, draw
from margind_core.house_step.local import LocalHouse
from margind_core.toronto import moment_of
from support.closed_market import ClosedMarket
from support.sandbox import of, own_cash_flow


def nights(seed):
    """The engine and the day's outputs, each time that the house step has answered."""
    story = ClosedMarket(seed, length=110)
    engine, frame, day = Engine(story.house), story.frame(), story.house.date
    house, calendar = LocalHouse([engine]), engine.state.calendar
    while frame.last_key()[0] > (end_us := calendar.next_day_starts_us(day)):
        part, frame = frame.split(end_us)
        yield engine, house.apply(part) + house.apply([m.Clock(ts=moment_of(end_us))])
        day = calendar.next_business_day(day)


def nonzero(totals):
    return {key: total for key, total in totals.items() if total}


@given(st.integers(0, 10**6))
def test_contracts_cash_and_securities_are_conserved_each_day(seed):
    settled = Counter()
    for engine, outputs in nights(seed):
        state, net, matched, open_items = engine.state, Counter(), Counter(), Counter()
        for account in Snapshot.from_bytes(engine.snapshot()).accounts:
            net.update(
                {
                    name: long - short
                    for name, (long, short, _) in account.positions.items()
                    if name in state.catalog.contracts
                }
            )
        assert nonzero(net) == {}

        for event in of(m.PositionChange, outputs):
            if event.cause in ("exercise", "exercise_cancel", "assignment", "tender", "delivery"):
                matched[event.instrument] += event.long - event.short
        assert nonzero(matched) == {}

        assert sum({event.member: own_cash_flow(event) for event in of(m.SettlementInstruction, outputs)}.values()) == 0

        for event in of(m.DeliverySettled, outputs):
            settled.update({event.asset: event.quantity, "dollars": 100 * event.amount})
        for ledger in (member.ledger for member in state.members.values()):
            for item in ledger.open_items:
                open_items.update({item.asset: item.quantity, "dollars": item.amount_cents})
            assert all(set(leg.waits_for or ()) <= ledger.deliveries.keys() for leg in ledger.legs)
        open_items.update(settled)
        assert nonzero(open_items) == {}


def test_the_markets_reach_every_kind_of_change():
    outputs = [event for seed in range(12) for _, day in nights(seed) for event in day]
    assert {event.cause for event in of(m.PositionChange, outputs)} >= {
        "cancel", "correction", "open_close_change", "transfer_out", "transfer_in", "exercise", "exercise_cancel", "assignment",
        "from_option", "tender", "delivery", "expiry",
    }  # fmt: skip
    assert {event.cycle for event in of(m.DeliveryInstruction, outputs)} == {
        "unsettled_items",
        "gross",
        "next_day",
        "morning",
        "afternoon",
    }


@given(st.lists(st.integers(0, 60), min_size=1, max_size=8), st.integers(0, 480), st.integers(1, 12))
def test_over_every_turn_of_the_wheel_each_contract_is_assigned_equally_often(held, wanted, block):
    total, wanted = sum(held), min(wanted, sum(held))
    draws = [assign_at_random(held, wanted, block, start) for start in range(total)]
    assert all(
        sum(drawn) == wanted and all(0 <= got <= had for got, had in zip(drawn, held, strict=True)) for drawn in draws
    )
    assert [sum(drawn[n] for drawn in draws) for n in range(len(held))] == [wanted * contracts for contracts in held]


def test_seeded_draws_are_fair_and_come_in_blocks():
    held, runs = [5, 45, 150, 800], 4000
    draws = [assign_at_random(held, 100, 10, draw(seed, date(2022, 9, 16), "X")) for seed in range(runs)]
    for n, contracts in enumerate(held):
        assert (
            abs(sum(drawn[n] for drawn in draws) / runs - contracts / 10) < 0.32
        )  # four standard errors of at most 5 a draw
    assert max(drawn[1] for drawn in draws) == 10
