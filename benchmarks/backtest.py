"""Backtesting a 25-year history, beside calibrating it once."""

import numpy as np

from benchmarks.bench import Row, duration, median_time
from margind.calibration.backtest_page import result_rows
from margind.calibration.backtesting import backtest_products
from margind.calibration.calibrator import parameter_rows
from margind.calibration.history import History
from margind.calibration.products import Loaded, Product
from margind_core.rulebooks import EDITIONS


def run(bench):
    """In memory: reading the file costs both the same, and would flatter the ratio."""
    dates = np.busday_offset("2000-01-03", np.arange(25 * 260))
    prices = 100 * np.cumprod(1 + 0.007 * np.random.default_rng(bench.seed).standard_t(4, len(dates)))
    items, rules = (
        [Loaded(Product(instrument="X", file=""), History("X", dates, prices), None, None, None)],
        EDITIONS["cdcc-2021"],
    )
    (test,), (row,) = backtest_products(items, "", rules), parameter_rows(items, rules, print)
    assert round(test.margins[-1], 6) == row["margin_interval"]
    ours = median_time(lambda: result_rows([test.within(None, None) for test in backtest_products(items, "", rules)]))
    once = median_time(lambda: parameter_rows(items, rules, print))
    yield Row(
        "Backtest of 25 years",
        duration(ours),
        f"one calibration {duration(once)}",
        f"{ours / once:.1f} times its time",
        "at most 3",
        ours / once <= 3,
    )
