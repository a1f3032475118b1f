"""A pre-trade check in houses of two sizes, whose members are alike."""

from dataclasses import replace
from itertools import cycle

from benchmarks.bench import LARGE, Row, duration, median_time
from margind_core.toronto import moment_of
from margind_schemas import Tick

FEWER_MEMBERS = replace(
    LARGE, members=LARGE.members // 10, accounts=LARGE.accounts // 10, positions=LARGE.positions // 10, events=0
)


def _times(engine):
    """On fresh prices; and after a tick in the order's commodity, which leaves every holder of it stale."""
    member = engine.view.members()[0]
    held = next(one for one in member.positions("FIRM") if one.product.terms.kind == "future")
    order = {"account": "FIRM", "instrument": held.product.name, "side": "buy", "quantity": 10}
    prices = cycle((held.mark * 1.001, held.mark))

    def check():
        assert engine.check(held.member, order).requirement_change

    def tick():
        engine.apply([Tick(ts=moment_of(engine.view.now_us + 1), instrument=held.product.name, price=next(prices))])

    return median_time(check, repeats=500), median_time(check, tick, repeats=500)


def run(bench):
    whole, tenth = _times(bench.engine(replace(LARGE, events=0))), _times(bench.engine(FEWER_MEMBERS))
    for measure, ours, other in zip(
        ("A pre-trade check on `Engine`", "A pre-trade check after a tick in its commodity"), whole, tenth, strict=True
    ):
        yield Row(
            measure,
            duration(ours),
            f"with a tenth of the members {duration(other)}",
            f"{ours / other:.2f} times the time",
            "no growth",
            ours < 1.5 * other,
        )
