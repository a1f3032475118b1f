"""Backtests as a table, and as a page with a chart of margin against the moves that followed."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any, Final

import numpy as np

from margind.calibration.backtesting import CONFIDENCE, RISE_DAYS, Backtest
from margind.pages import templates
from margind.replay_page.chart import BOTTOM, LEFT, RIGHT, Tick, amount_ticks
from margind.replay_page.wording import short_money

HEADER: Final = (
    "product", "edition", "side", "from", "to", "moves", "breaches", "coverage", "meets_99", "kupiec_p", "christoffersen_p",
    "mean_margin", "peak_to_trough", f"largest_{RISE_DAYS}_day_rise",
)  # fmt: skip
_TOP: Final = 10


def result_rows(tests: Sequence[Backtest]) -> list[list[Any]]:
    return [
        [
            test.name,
            test.edition,
            side,
            str(test.dates[0]),
            str(test.dates[-1]),
            cover.moves,
            cover.breaches,
            round(cover.share, 5),
            "yes" if cover.share >= CONFIDENCE else "no",
            float(f"{cover.kupiec:.3g}"),
            float(f"{cover.christoffersen:.3g}"),
            round(float(test.margins.mean()), 2 if test.is_portfolio else 6),
            *(round(figure, 3) for figure in test.procyclicality()),
        ]
        for test in tests
        for side, cover in test.coverages().items()
    ]


def _chart(tests: Sequence[Backtest]) -> dict[str, Any]:
    """One product under each edition, on one scale."""
    start, end = min(test.dates[0] for test in tests), max(test.dates[-1] for test in tests)
    highest = amount_ticks(0, 1e6 * max(max(test.margins.max(), abs(test.moves).max()) for test in tests))[-1] / 1e6

    def x(dates: Any) -> Any:
        return np.round(LEFT + (RIGHT - LEFT) * (dates - start).astype(int) / max((end - start).astype(int), 1), 1)

    def y(values: Any) -> Any:
        return np.round((_TOP + BOTTOM) / 2 - values / highest * (BOTTOM - _TOP) / 2, 1)

    def points(dates: Any, values: Any) -> list[tuple[float, float]]:
        return list(zip(x(dates).tolist(), y(values).tolist(), strict=True))

    panels = []
    for test in tests:
        breached = (-test.moves if test.is_portfolio else abs(test.moves)) > test.margins
        signs = (-1,) if test.is_portfolio else (-1, 1)
        panels.append(
            {
                "edition": test.edition,
                "zero": y(0.0),
                "moves": points(test.dates, test.moves),
                "margins": [points(test.dates, sign * test.margins) for sign in signs],
                "breaches": list(
                    zip(points(test.dates[breached], test.moves[breached]), map(str, test.dates[breached]), strict=True)
                ),
            }
        )
    years = np.arange(start.astype("datetime64[Y]") + 1, end.astype("datetime64[Y]") + 1)
    levels = np.linspace(-highest, highest, 5).tolist()
    return {
        "name": tests[0].name,
        "days": tests[0].days,
        "rows": result_rows(tests),
        "panels": panels,
        "amounts": [
            Tick(y(level), short_money(level) if tests[0].is_portfolio else f"{100 * level:.3g}%") for level in levels
        ],
        "years": [Tick(x(year.astype("datetime64[D]")), str(year)) for year in years[:: len(years) // 14 + 1]],
    }


def render_backtests(tests: Sequence[Backtest]) -> str:
    charts = [_chart(list(own)) for _, own in groupby(tests, key=lambda test: test.name)]
    return (
        templates()
        .get_template("backtest.html")
        .render(header=HEADER, charts=charts, left=LEFT, right=RIGHT, bottom=BOTTOM)
    )
