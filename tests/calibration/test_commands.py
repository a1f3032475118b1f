import csv
import math
from datetime import date, timedelta

import numpy as np
import pytest

import margind
import margind_schemas as m
from support.folders import edit, run
from support.sandbox import Sandbox, at, reason


def rows_of(*arguments):
    result = run(*arguments)
    assert result.returncode == 0, result.stderr
    return list(csv.DictReader(result.stdout.splitlines()))


@pytest.mark.parametrize(
    ("day", "old", "new"),
    [
        ("2017-09-29", "0.022447", "0.044654"),
        ("2020-02-19", "0.020262", "0.038064"),
        ("2020-03-31", "0.277882", "0.123493"),
    ],
)
def test_the_tsx_60_etf(shared, day, old, new):
    for edition, interval in (("cdcc-2013", old), ("cdcc-2021", new)):
        (row,) = rows_of(
            "calibrate",
            shared / "data/daily/yahoo_XIU.TO.csv",
            "--as-of",
            day,
            "--rulebook",
            edition,
            "--instrument",
            "XIU",
        )
        assert (row["instrument"], row["margin_interval"], row["as_of"]) == ("XIU", interval, day)


def test_its_backtest(shared, tmp_path):
    rows = rows_of("backtest", shared / "data/daily/yahoo_XIU.TO.csv", "--last", 3220, "--out", tmp_path)
    assert [
        sum(int(row["breaches"]) for row in rows if row["edition"] == edition) for edition in ("cdcc-2013", "cdcc-2021")
    ] == [27, 6]
    assert (tmp_path / "backtest.html").read_text().count('class="breach"') == 33


def test_buckets_and_regimes_from_the_bank_of_canadas_files(shared):
    rows = {
        row["instrument"]: row
        for row in rows_of("calibrate", shared / "data/rates", "--asset-class", "yield", "--as-of", "2020-03-31")
    }
    intervals = {name[7:]: float(row["margin_interval"]) for name, row in rows.items()}
    lines = [
        row
        for row in csv.reader((shared / "data/rates/valet_bond_yields_all.csv").read_text().splitlines())
        if row and "2" < row[0] <= "2020-03-31"
    ]
    changes = np.diff([float(row[9]) / 100 for row in lines if row[9]])
    assert len(rows) == 11
    assert intervals["7-10y"] == pytest.approx(
        3 * math.sqrt(2) * max(changes[-days:].std(ddof=1) for days in (20, 90, 260)), abs=1e-6
    )
    assert intervals["10-15y"] == pytest.approx(0.75 * intervals["7-10y"] + 0.25 * intervals["20-30y"], abs=1e-6)
    arguments = (
        "calibrate",
        shared / "data/rates/valet_bond_yields_all.csv",
        "--column",
        "BD.CDN.10YR.DQ.YLD",
        "--bond-years",
        10,
        "--as-of",
    )
    stresses = {
        rows_of(*arguments, day)[0]["terms"].rsplit("stress ")[-1] for day in ("2007-06-29", "2014-06-30", "2020-12-31")
    }
    assert len(stresses) == 3


def test_null_rows_are_named(shared):
    result = run(
        "calibrate",
        shared / "data/daily/yahoo_XBB.TO.csv",
        "--asset-class",
        "security",
        "--volatilities",
        shared / "data/daily/vix-daily.csv",
    )
    assert ("have no value" in result.stderr, "haircut" in result.stdout) == (True, True)


DAYS = [day for day in (date(2018, 1, 1) + timedelta(n) for n in range(1000)) if day.weekday() < 5]


def write_history(path, prices, days=DAYS):
    path.write_text("Date,Close\n" + "".join(f"{day},{price:.4f}\n" for day, price in zip(days, prices, strict=False)))
    return path


def walk(seed, volatility=0.01):
    return np.cumsum(np.random.default_rng(seed).normal(0, volatility, len(DAYS)))


def test_newest_first_is_the_same_and_faults_are_named(tmp_path):
    prices = 100 * np.exp(walk(1))
    clean = rows_of("calibrate", write_history(tmp_path / "X.csv", prices))
    assert rows_of("calibrate", write_history(tmp_path / "X.csv", prices[::-1], DAYS[::-1])) == clean
    prices[400:] /= 2
    said = run(
        "calibrate", write_history(tmp_path / "X.csv", np.delete(prices, range(100, 110)), DAYS[:100] + DAYS[110:])
    ).stderr
    assert all(
        words in said
        for words in (
            "X.csv:392: warning",
            "unadjusted 2-for-1 split",
            "gap from 2018-05-18 to 2018-06-04",
            "floor of X rests on",
        )
    )
    short = run("calibrate", tmp_path / "X.csv", "--as-of", "2018-12-01")
    assert (short.returncode, short.stdout, "too little history" in short.stderr) == (2, "", True)


@pytest.fixture
def histories(tmp_path):
    folder = tmp_path / "histories"
    folder.mkdir()
    rows = ["instrument,file,asset_class,commodity,expiry,multiplier"]
    for n in range(6):
        write_history(folder / f"b{n}.csv", 98 + walk(2, 0.03) * (1 + n / 5) + walk(10 + n, 0.005))
        rows.append(f"BAX{n},b{n}.csv,rate,BAX,{2022 + n // 4}-{3 * (n % 4 + 1):02}-14,2500")
    for n, name in enumerate(("SXFU22", "SXFZ22")):
        write_history(folder / f"{name}.csv", 1200 * np.exp(-walk(2, 0.008) + walk(3, 0.004) + walk(20 + n, 0.0005)))
        rows.append(f"{name},{name}.csv,index,SXF,2022-{9 + 3 * n:02}-16,200")
    (folder / "products.csv").write_text("\n".join(rows))
    return folder


@pytest.mark.parametrize(
    ("edition", "kind", "groups", "charges"),
    [("cdcc-2013", "rate", 1, 3), ("cdcc-2014", "rate", 2, 6), ("cdcc-2021", "corra", 2, 6)],
)
def test_short_rate_groups_spreads_and_offsets(histories, tmp_path, edition, kind, groups, charges):
    edit(histories / "products.csv", ",rate,", f",{kind},")
    rows = rows_of("calibrate", histories, "--rulebook", edition, "--out", tmp_path / "out")
    spreads, (offset,) = (
        list(csv.DictReader((tmp_path / "out" / name).read_text().splitlines()))
        for name in ("spreads.csv", "offsets.csv")
    )
    assert len({row["margin_interval"] for row in rows[:6]}) == groups
    assert (len(spreads), len({row["charge"] for row in spreads[:-1]})) == (15 + 6 + 1, charges)
    assert (offset["direction"], offset["ratio_b"]) == ("same", "1.0")
    assert (float(offset["ratio_a"]) > 5, 0.7 < float(offset["relief"]) <= 0.85) == (True, True)


def test_buckets_have_spread_charges_and_a_provinces_take_a_day_longer(tmp_path):
    """The two yields part by a basis point each day, up or down."""
    yields, apart = 0.03 + walk(4, 0.0003), 0.0001 * (np.arange(len(DAYS)) % 2)
    write_history(tmp_path / "short.csv", yields), write_history(tmp_path / "long.csv", yields + apart)
    names = {"canada:3-5y": "short", "canada:7-10y": "long", "ontario:0-5y": "short", "ontario:10-20y": "long"}
    (tmp_path / "products.csv").write_text(
        "instrument,file,asset_class\n" + "".join(f"{name},{file}.csv,yield\n" for name, file in names.items())
    )
    rows = {row["instrument"]: row for row in rows_of("calibrate", tmp_path, "--rulebook", "cdcc-2014")}
    assert rows.keys() - names == {"canada:5-7y", "ontario:5-10y"}
    canada, ontario = (float(rows[name]["margin_interval"]) for name in ("canada:3-5y", "ontario:0-5y"))
    assert ontario == pytest.approx(canada * math.sqrt(3 / 2), abs=2e-6)
    of_a_delta = 100_000 * 8.5843 * 0.0001 * math.sqrt(20 / 19)
    assert float(rows["canada:7-10y"]["spread_charge"]) == pytest.approx(3 * math.sqrt(2) * of_a_delta, abs=0.01)


@pytest.mark.parametrize(("kind", "scan"), [("rate", "0.0001"), ("index", "0.01")])
def test_the_floor_on_a_volatility_scan_suits_the_product_and_is_named(tmp_path, kind, scan):
    volatilities = write_history(tmp_path / "vol.csv", np.full(len(DAYS), 0.005))
    prices = write_history(tmp_path / "X.csv", 98 + walk(2, 0.03))
    result = run("calibrate", prices, "--asset-class", kind, "--volatilities", volatilities)
    assert next(csv.DictReader(result.stdout.splitlines()))["vol_scan"] == scan
    assert f"the vol_scan of X is at its floor, {scan}; the history gives 0" in result.stderr


def test_a_day_folder_is_updated_and_keeps_its_other_figures(histories, day):
    (histories / "products.csv").write_text(
        "\n".join(line for line in (histories / "products.csv").read_text().splitlines() if "BAX" not in line)
    )
    rows = rows_of("calibrate", histories, "--out", day)
    statement = next(
        event for event in margind.replay(day) if isinstance(event, m.AccountStatement) and event.member == "NA"
    )
    assert float(statement.commodities[0].scanning_risk) == pytest.approx(
        14 * 200 * 1175.5 * float(rows[0]["margin_interval"]), abs=0.01
    )
    assert "TSX60,0.06,0.04,0.05,0.025,0.03" in (day / "parameters.csv").read_text()


def test_a_portfolio_of_one_future_is_breached_as_that_future_is_and_a_spread_needs_less(histories, tmp_path):
    def backtest(book):
        (tmp_path / "book.csv").write_text("instrument,quantity\n" + book)
        rows = rows_of("backtest", histories, "--portfolio", tmp_path / "book.csv", "--rulebook", "cdcc-2013")
        return next(row for row in rows if row["product"] == "SXFU22" and row["side"] == "short"), rows[-1]

    product, outright = backtest("SXFU22,-3\n")
    assert (outright["breaches"], outright["moves"]) == (product["breaches"], product["moves"])
    assert 0 < float(backtest("SXFU22,-3\nSXFZ22,3\n")[1]["mean_margin"]) < float(outright["mean_margin"]) / 4


def test_parameters_wait_for_their_effective_time():
    sandbox = Sandbox()
    sandbox.carry("SXF", long=1)
    assert "must be above 0" in reason(
        sandbox.send(m.Parameters(ts=at("09:00"), instrument="SXF", margin_interval=9, effective=at("12:00")))
    )
    sandbox.send(m.Parameters(ts=at("09:00"), instrument="SXF", margin_interval=0.1, effective=at("13:15")))
    sandbox.house.engines[0] = sandbox.engine = type(sandbox.engine).restore(sandbox.engine.snapshot())
    sandbox.until("13:15")
    assert [statement.initial_margin for statement in sandbox.all(m.MarginStatement)] == [12_000, 20_000]


def test_value_at_risk_covers_99_percent_on_real_curves(shared):
    result = run("backtest", shared / "data/rates/zero_curve_9tenors_2016-2024.csv", "--var")
    rows = list(csv.DictReader(result.stdout.splitlines()))
    assert [(row["moves"], row["meets_99"]) for row in rows] == [("1714", "yes")] * 10
    assert sum(int(row["breaches"]) for row in rows) > 0
