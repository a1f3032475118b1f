"""Numbers in a history that mean something else."""

import csv
import random
from datetime import date, timedelta
from itertools import accumulate

import pytest

from margind.folder.curves import Findings, read_curves
from margind.tabular.conventions import Conventions
from margind_core.toronto import moment_of
from support.folders import run

_rng = random.Random(5)
DAYS = [date(2021, 1, 4) + timedelta(n) for n in range(300)]
PRICES = [
    round(price, 2) for price in accumulate((_rng.gauss(1, 0.01) for _ in DAYS), lambda a, b: a * b, initial=100)
][1:]
LOW_YIELDS = [_rng.randint(12, 18) / 100 for _ in DAYS]


def calibrated(folder, values, *options, header="Date,Close"):
    """The margin interval, or None, and what was said."""
    (folder / "h.csv").write_text(
        "\n".join([header, *(f"{day},{value}" for day, value in zip(DAYS, values, strict=False))])
    )
    result = run("calibrate", folder / "h.csv", *options, *("--rulebook", "cdcc-2014") * ("--rulebook" not in options))
    rows = list(csv.DictReader(result.stdout.splitlines()))
    assert result.returncode == (0 if rows else 2)
    return float(rows[0]["margin_interval"]) if rows else None, result.stderr


def changed(values, row, value):
    return [*values[:row], value, *values[row + 1 :]]


def test_a_placeholder_is_no_price_and_a_spike_stops_the_run(tmp_path):
    without, _ = calibrated(tmp_path, changed(PRICES, 290, ""))
    interval, said = calibrated(tmp_path, changed(PRICES, 290, 9999999))
    assert (interval, "h.csv:292: warning: Close: 9999999 is taken to mean no value" in said) == (without, True)
    for row in (290, 299):
        interval, said = calibrated(tmp_path, spiked := changed(PRICES, row, PRICES[row] * 10))
        assert (interval, said.startswith(f"h.csv:{row + 2}: Close: the price goes from")) == (None, True)
    assert calibrated(tmp_path, spiked, "--keep-outliers")[0] > 1


def test_low_yields_are_percentages_by_their_moves(tmp_path):
    in_percent, said = calibrated(tmp_path, LOW_YIELDS, "--asset-class", "yield")
    assert (in_percent < 0.002, "Range of Close: 0.12%" in said) == (True, True)
    assert (
        calibrated(tmp_path, [f"{value / 100:.4f}" for value in LOW_YIELDS], "--asset-class", "yield")[0] == in_percent
    )
    in_points = [round(100 * value) + 100 for value in LOW_YIELDS]
    assert "--rates-in" in calibrated(tmp_path, in_points, "--asset-class", "yield")[1]
    assert calibrated(tmp_path, in_points, "--asset-class", "yield", "--rates-in", "bp")[0] == in_percent
    assert (
        "--rates-in"
        in calibrated(tmp_path, [f"{0.2 + value / 100:.4f}" for value in LOW_YIELDS], "--asset-class", "yield")[1]
    )


def test_a_rate_is_not_taken_for_a_price(tmp_path):
    of_prices, _ = calibrated(tmp_path, [round(100 - rate, 2) for rate in LOW_YIELDS], "--asset-class", "corra")
    interval, said = calibrated(tmp_path, LOW_YIELDS, "--asset-class", "corra")
    assert (interval, "read as 100 less the rate" in said) == (of_prices, True)
    assert "looks like a rate" in calibrated(tmp_path, LOW_YIELDS, "--asset-class", "bond")[1]
    assert "looks like a rate" in calibrated(tmp_path, LOW_YIELDS, header="Date,10y yield")[1]


def test_the_move_between_two_symbols_is_named_and_left_out(tmp_path):
    rolled = [
        f"{'AH2' if row < 280 else 'AM2'},{price * (1 if row < 280 else 1.2)}" for row, price in enumerate(PRICES)
    ]
    interval, said = calibrated(tmp_path, rolled, header="Date,Symbol,Close")
    assert "h.csv:282: warning: the symbol changes from 'AH2' to 'AM2'" in said
    assert interval == pytest.approx(calibrated(tmp_path, PRICES)[0], rel=0.1)
    assert (
        calibrated(tmp_path, rolled, "--instrument", "AH2", header="Date,Symbol,Close")[0]
        == calibrated(tmp_path, PRICES[:280])[0]
    )


def test_headers_of_several_rows_and_columns_that_are_named(tmp_path):
    expected, both = calibrated(tmp_path, PRICES)[0], [f"{price},1" for price in PRICES]
    for header in (
        "Price,Close,Open\nTicker,X,X\nDate,,",
        "Ticker,X,X\nPrice,Close,Open\nDate,,",
        ",X Index,\nDates,PX_LAST,PX_OPEN",
    ):
        assert calibrated(tmp_path, both, header=header)[0] == expected
    several = "Price,Close,Close\nTicker,X,Y\nDate,,"
    assert "choose a --column from Close X, Close Y" in calibrated(tmp_path, both, header=several)[1]
    assert calibrated(tmp_path, both, "--column", "Close X", header=several)[0] == expected
    assert "--columns date=HEADING names it, among Jour" in calibrated(tmp_path, PRICES, header="Jour,Close")[1]
    assert calibrated(tmp_path, PRICES, "--columns", "date=Jour", header="Jour,Close")[0] == expected
    assert "Closed: this column is missing" in calibrated(tmp_path, PRICES, "--column", "Closed")[1]


@pytest.mark.parametrize(
    "options", [("--bond-years", "10"), ("--asset-class", "index"), ("--asset-class", "dividend_index")]
)
def test_a_history_that_is_just_long_enough(tmp_path, options):
    values = LOW_YIELDS if "--bond-years" in options else PRICES
    found = [calibrated(tmp_path, values[:count], *options, "--rulebook", "cdcc-2021")[0] for count in range(259, 265)]
    assert list(map(bool, found)) == [False, False, True, True, True, True]


@pytest.mark.parametrize(
    "text",
    [
        "Date,3-Month,18 Mo,15-Year\n2022-06-27,0.002,0.025,0.032\n",
        "observation_date,15 Yr,1.5y,3M\n06/27/2022,3.2,2.5,0.2\n",
        "Date,ZC025YR,ZC150YR,ZC1500YR,ZC3000YR\n,%,%,%,%\n2022-06-27,0.2,2.5,3.2,na\n",
    ],
)
def test_a_curves_terms_and_units(tmp_path, text):
    (tmp_path / "curves.csv").write_text(text)
    ((_, curve),) = read_curves(tmp_path / "curves.csv", moment_of(0), Conventions())
    assert (curve.term_days, curve.rates) == ((91, 548, 5475), pytest.approx((0.002, 0.025, 0.032)))


YIELDS = [round(rate, 3) for rate in accumulate((_rng.gauss(0, 0.03) for _ in DAYS), initial=3)][1:]


@pytest.mark.parametrize("nothing", [0, -1])
def test_a_zero_among_yields_is_none_unless_they_are_near_it(tmp_path, nothing):
    without, _ = calibrated(tmp_path, changed(YIELDS, 290, ""), "--asset-class", "yield")
    interval, said = calibrated(tmp_path, changed(YIELDS, 290, nothing), "--asset-class", "yield")
    assert (interval, f"{nothing} is taken to mean no value" in said) == (without, True)
    near = [round(rate - YIELDS[290] + nothing, 3) for rate in YIELDS]
    assert "no value" not in calibrated(tmp_path, near, "--asset-class", "yield", "--rates-in", "percent")[1]


@pytest.mark.parametrize(
    "values", [changed(YIELDS, 290, round(YIELDS[290] + 2.5, 3)), YIELDS[:290] + [rate / 100 for rate in YIELDS[290:]]]
)
def test_a_yield_that_spikes_or_changes_its_unit_stops_the_run(tmp_path, values):
    interval, said = calibrated(tmp_path, values, "--asset-class", "yield")
    assert (interval, said.startswith("h.csv:292: Close: the rate goes from")) == (None, True)


def test_a_smaller_spike_in_a_yield_is_kept_with_a_warning(tmp_path):
    interval, said = calibrated(tmp_path, changed(YIELDS, 290, round(YIELDS[290] + 1.5, 3)), "--asset-class", "yield")
    assert (interval > 0.01, "h.csv:292: warning: Close: the rate goes from" in said) == (True, True)


def test_filled_weekends_are_left_out_and_weekly_rows_warned_of(tmp_path):
    def calibrate(rows):
        (tmp_path / "h.csv").write_text(
            "\n".join(["Date,Close", *(f"{day},{price}" for day, price in rows), "Average,1"])
        )
        return run("calibrate", tmp_path / "h.csv", "--rulebook", "cdcc-2014")

    weekdays = [(DAYS[0] + timedelta(n // 5 * 7 + n % 5), price) for n, price in enumerate(PRICES)]
    filled = [(day + timedelta(n), price) for day, price in weekdays for n in range(3 if day.weekday() == 4 else 1)]
    assert calibrate(filled).stdout == calibrate(weekdays).stdout != ""
    assert "7 days apart" in calibrate((DAYS[0] + timedelta(7 * n), price) for n, price in enumerate(PRICES)).stderr


def test_a_roll_in_a_column_of_months(tmp_path):
    rows = [f"Dec,{price}" if row < 280 else f"Mar,{price * 1.2}" for row, price in enumerate(PRICES)]
    by_month, said = calibrated(tmp_path, rows, header="Date,Contract Month,Settle")
    assert (by_month, "from 'Dec' to 'Mar'" in said) == (
        calibrated(tmp_path, rows, header="Date,Symbol,Settle")[0],
        True,
    )


def curves_with(folder, tens):
    rows = (f"{day},{rate - 0.5:.3f},{rate:.3f},{ten}" for day, rate, ten in zip(DAYS, YIELDS, tens, strict=True))
    (folder / "c.csv").write_text("\n".join(["Date,DGS3MO,DGS2,DGS10", *rows]))
    return folder / "c.csv"


def test_curves_have_the_same_look_over_as_a_history(tmp_path):
    findings = Findings()
    read = dict(read_curves(curves_with(tmp_path, changed(YIELDS, 290, 0)), moment_of(0), Conventions(), findings))
    assert (list(read[292].term_days), [one.line for one in findings.warnings], findings.outliers) == (
        [91, 730],
        [292],
        [],
    )
    for tens, words in (
        (changed(YIELDS, 290, round(YIELDS[290] + 2.5, 3)), "c.csv:292: DGS10"),
        ([rate / 100 for rate in YIELDS], "two units"),
    ):
        result = run("backtest", curves_with(tmp_path, tens), "--var")
        assert (result.returncode, words in result.stderr, "--keep-outliers" in result.stderr) == (2, True, True)
    (tmp_path / "c.csv").write_text("Date,3m,2y,10y\n2021-01-04,0.995,0.95,0.75\n")
    assert "discount factors" in run("backtest", tmp_path / "c.csv", "--var").stderr


def test_the_real_history_of_corra_is_taken_with_its_spikes(shared):
    (path,) = shared.glob("data/*/valet_CORRA.csv")
    result = run("calibrate", path, "--asset-class", "corra")
    assert (result.returncode, "AVG.INTWO" in result.stderr) == (0, True)
