"""A pre-trade check says what really making the trades would do, and changes nothing."""

import random
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import margind
import margind_schemas as m
from margind_core.engine.loop import Engine
from margind_core.house_step.local import LocalHouse
from margind_core.money import dollars
from margind_core.toronto import moment_of
from support.folders import EXAMPLE
from support.two_sided_market import story_of


def random_orders(view, member, rng):
    accounts, products = list(view.member(member).account_types()), list(map(view.product, view.instrument_names))
    held = [(one.account, one.product) for one in view.copy(member).member(member).positions()]
    tradable = [one for one in products if one.terms.kind in ("future", "option", "bond")]
    for _ in range(rng.choice((1, 1, 2, 6))):
        account, product = (
            rng.choice(held) if held and rng.random() < 0.4 else (rng.choice(accounts or ["?"]), rng.choice(tradable))
        )
        quantity = rng.choice((1, 7, 60, 900)) * (100_000 if product.terms.kind == "bond" else 1)
        order = {
            "account": account,
            "instrument": product.name,
            "side": rng.choice(("buy", "sell")),
            "quantity": quantity,
        }
        yield (
            order
            | {"effect": rng.choice(("open", "close"))}
            | rng.choice(({}, {"price": round(product.terms.price or 1, 2)}))
        )


def assert_as_if_made(engine, member, orders, check):
    twin = Engine.restore(engine.snapshot())
    before, now = twin.standings()[member], moment_of(twin.view.now_us)
    trades = [
        m.Trade(ts=now, id=f"really-{n}", member=member, **{"price": twin.view.mark(order["instrument"])} | order)
        for n, order in enumerate(orders)
    ]
    rejected = [
        event for event in twin.apply(trades) if event.type == "rejection" and event.event_id.startswith("really-")
    ]
    after = twin.standings()[member]
    assert (
        check.requirement,
        check.requirement_change,
        check.initial_margin_change,
        check.headroom,
        check.headroom_before,
    ) == tuple(
        map(
            dollars,
            (
                after.requirement,
                after.requirement - before.requirement,
                after.initial_margin - before.initial_margin,
                after.collateral - after.requirement,
                before.collateral - before.requirement,
            ),
        )
    ), orders
    assert check.accepted == (not rejected and after.shortfall <= before.shortfall)
    assert check.reason.endswith(rejected[0].reason) if rejected else check.accepted == (not check.reason)


def checked_along(story, rng):
    """Each check comes straight after a frame, while whatever it made stale is still so."""
    engine, frame, outputs, checks = Engine(story.house), story.frame(), [], []
    house = LocalHouse([engine])
    for key in sorted(rng.sample([(entry.at_us, entry.order) for entry in frame.entries], 8)):
        piece, frame = frame.split(*key)
        outputs += house.apply(piece)
        if engine.view.member_names and len(engine.view.instrument_names) > 8 and engine.view.now_us > 0:
            member = rng.choice(engine.view.member_names)
            orders = list(random_orders(Engine.restore(engine.snapshot()).view, member, rng))
            checks.append((check := engine.check(member, orders), orders))
            assert_as_if_made(engine, member, orders, check)
    return [*outputs, *house.apply(frame)], checks


@given(st.integers(0, 10**6))
def test_a_check_equals_really_making_the_trades_and_changes_nothing(seed):
    story = story_of(seed)
    outputs, _ = checked_along(story, random.Random(seed))
    assert list(map(m.encode, outputs)) == list(map(m.encode, LocalHouse([Engine(story.house)]).apply(story.frame())))


def test_those_checks_have_every_outcome():
    checks = [one for seed in range(12) for one in checked_along(story_of(seed), random.Random(seed))[1]]
    outcomes = Counter(check.reason[:6] for check, _ in checks)
    assert outcomes.keys() == {"", "orders", "the re"}


def test_on_a_crash_day_with_offsets_and_wrong_way_puts(demo_day):
    engine, rng = margind.engine_at(demo_day, "10:20"), random.Random(1)
    for member in engine.view.member_names * 3:
        now = moment_of(engine.view.now_us + 1)
        engine.apply([m.Tick(ts=now, instrument="SXFU22", price=engine.view.price("SXFU22") * 0.999)])
        orders = list(random_orders(Engine.restore(engine.snapshot()).view, member, rng))
        assert_as_if_made(engine, member, orders, engine.check(member, orders))


def test_bond_orders_of_members_with_repos_and_deliveries(month):
    engine, rng, changes = margind.engine_at(month, "2022-09-19T11:00"), random.Random(2), []
    bonds = [name for name in engine.view.instrument_names if engine.view.product(name).terms.kind == "bond"]
    for member in engine.view.members() * 2:
        name, bond = member.details.member, {"account": "FIRM", "instrument": rng.choice(bonds), "quantity": 5_000_000}
        orders = [bond | {"side": rng.choice(("buy", "sell"))}, *random_orders(engine.view, name, rng)][
            : rng.choice((1, 3))
        ]
        snapshot, check = engine.snapshot(), engine.check(name, orders)
        assert engine.snapshot() == snapshot
        assert_as_if_made(engine, name, orders, check)
        changes += [check.initial_margin_change] * (len(orders) == 1 and bool(member.repos() or member.deliveries()))
    assert any(changes)


def test_a_check_margins_no_other_members_accounts(demo_day):
    engine = margind.engine_at(demo_day, "10:20")
    before, (first, *_), book = engine.standings(), engine.view.member_names, engine.state.book
    totals = book.members["initial_margin"].copy()
    engine.apply(
        [m.Tick(ts=moment_of(engine.view.now_us + 1), instrument="SXFU22", price=engine.view.price("SXFU22") * 0.99)]
    )
    engine.check(first, {"account": "FIRM", "instrument": "SXFU22", "side": "buy", "quantity": 1})
    assert (book.members["initial_margin"] != totals).tolist() == [True] + [False] * (len(totals) - 1)
    assert sum(now.initial_margin != before[name].initial_margin for name, now in engine.standings().items()) > 1


def test_a_member_that_is_short_may_still_cut_its_risk():
    engine, order = (
        margind.engine_at(EXAMPLE, "10:25"),
        {"account": "FIRM", "instrument": "SXFU22", "quantity": np.int64(1)},
    )
    sale, purchase = (engine.check("NORTH", order | {"side": side}) for side in ("sell", "buy"))
    assert isinstance(sale, margind.PreTradeCheck)
    assert (sale.accepted, sale.headroom < 0, purchase.accepted) == (True, True, False)
    assert engine.check("NORTH", order | {"side": "sell", "instrument": "SXFU23"}).reason.startswith(
        "orders[0]: instrument"
    )
    for member, orders in (("NOBODY", order | {"side": "buy"}), ("NORTH", order), ("NORTH", [])):
        with pytest.raises(ValueError, match=r"member|side|orders"):
            engine.check(member, orders)
