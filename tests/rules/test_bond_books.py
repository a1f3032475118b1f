"""Random books of bonds and repos, margined by buckets."""

from datetime import timedelta
from decimal import Decimal

from hypothesis import given
from hypothesis import strategies as st

import margind_schemas as m
from margind_core.pricing.bonds import Bond, duration_of
from margind_core.rulebooks.buckets import BUCKETS
from support.sandbox import MONDAY, Sandbox, of

INTERVALS = {"1-2y": 0.001, "5-7y": 0.0018, "7-10y": 0.002, "20-30y": 0.0015}
BONDS = {  # two in each bucket, as far apart as it allows
    f"{bucket.name}/{days}": (
        bucket.name,
        Bond(MONDAY + timedelta(int(365 * bucket.years) - days), Decimal(coupon)),
        price,
    )
    for bucket in BUCKETS
    if bucket.name in INTERVALS
    for days, coupon, price in ((10, "0.01", 88.0), (300, "0.08", 125.0))
}
DAYS = [MONDAY + timedelta(days) for days in (0, 1, 4, 29, 210)]

faces = st.sampled_from([1, 150, 100_000, 100_100]).map(lambda thousands: 1000 * thousands)
deals = st.tuples(
    st.sampled_from(list(BONDS)),
    faces,
    st.sampled_from([1, -1]),
    st.sets(st.sampled_from(DAYS), min_size=1, max_size=2),
)
books = st.lists(deals, min_size=1, max_size=8)


def desk_with(book, relief=0):
    """A deal with one date is a trade, and one with two a repo. It is long if its sign is 1. What is due today has settled."""
    sandbox = Sandbox(rulebook="cdcc-2014", price_band_intervals=0)
    sandbox.list("OIS", "rate", 98, {"margin_interval": 0.001}, curve="ois", term_days=30)
    for name, (_, bond, price) in BONDS.items():
        sandbox.list(name, "bond", price, expiry=bond.maturity, coupon=bond.coupon)
    for bucket, interval in INTERVALS.items():
        sandbox.define(m.Parameters, instrument=f"canada:{bucket}", margin_interval=interval)
    pair = {"commodity_a": "canada:5-7y", "commodity_b": "canada:7-10y"}
    sandbox.define(m.Offset, ratio_a=1.5, ratio_b=1, relief=relief, direction="opposite", **pair)
    for name, face, sign, days in book:
        (start, *end), price = sorted(days), BONDS[name][2]
        if end:
            terms = {"side": "repo" if sign > 0 else "reverse", "start_date": start, "end_date": end[0], "rate": 0.02}
            sandbox.event(m.Repo, "09:00", account="FIRM", instrument=name, quantity=face, price=price, **terms)
        else:
            sandbox.trade("09:00", name, sign * face, price, settlement_date=start)
    assert of(m.Rejection, sandbox.outputs) == []
    if sandbox.all(m.DeliveryInstruction):
        sandbox.event(m.DeliveryConfirmed, "09:00")
    return sandbox


def loss_in(book, bucket):
    """When its yields rise by its interval. A repo that has not started has the bond both coming and going."""
    return sum(
        sign * face / 100 * price * INTERVALS[bucket] * duration_of(bond, MONDAY, price)
        for name, face, sign, days in book
        for own, bond, price in [BONDS[name]]
        if own == bucket and (min(days) == MONDAY) == (len(days) == 2)
    )


def price_risk(sandbox):
    rows = sandbox.engine.view.member("A").commodity_margins()["FIRM"]
    return sum(row.initial_margin for row in rows if row.commodity.startswith("canada"))


@given(books, st.sampled_from([0, 0.8]))
def test_margin_covers_each_buckets_own_scan_move(book, relief):
    sandbox, losses = desk_with(book, relief), {bucket: loss_in(book, bucket) for bucket in INTERVALS}
    margin, before = float(price_risk(sandbox)), sandbox.standing()["variation_margin"]
    hedged = abs(losses["5-7y"]) + abs(losses["7-10y"]) if losses["5-7y"] * losses["7-10y"] < 0 else 0
    assert margin >= sum(map(abs, losses.values())) - relief * hedged - 0.1
    for name, (bucket, bond, price) in BONDS.items():
        against = 1 if losses[bucket] > 0 else -1
        sandbox.tick("09:01", name, price * (1 - against * INTERVALS[bucket] * duration_of(bond, MONDAY, price)))
    lost = float(sandbox.standing()["variation_margin"] - before)
    assert abs(lost - sum(map(abs, losses.values()))) < 0.2


@given(books, deals, st.sampled_from([0, 0.8]))
def test_a_position_with_the_same_direction_of_risk_never_lowers_it(book, deal, relief):
    """The same as its own bucket's, and as that of the bucket that can offset it."""
    bucket = BONDS[deal[0]][0]
    beside = {"5-7y": "7-10y", "7-10y": "5-7y"}.get(bucket, bucket)
    own, other = loss_in(book, bucket), loss_in(book, beside)
    relief *= own * other >= 0
    added = (*deal[:2], 1 if (own or other) > 0 else -1, deal[3])
    assert price_risk(desk_with([*book, added], relief)) >= price_risk(desk_with(book, relief)) - Decimal("0.02")
