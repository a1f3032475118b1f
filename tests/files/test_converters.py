import csv
import gzip
import xml.etree.ElementTree as ET
import zipfile
from datetime import UTC, datetime

import marginism
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import margind
import margind_schemas as m
from support.folders import EXAMPLE, copy_of, edit, run


def imported(folder, *arguments):
    result = run("import", "ticks", *arguments, "--into", folder)
    assert result.returncode == 0, result.stderr
    (path,) = folder.glob("ticks-*")
    return list(csv.reader(gzip.decompress(path.read_bytes()).decode().splitlines()))[1:], result.stdout


@pytest.mark.parametrize(
    ("name", "arguments", "count", "first", "last"),
    [
        (
            "oanda_spx_1m_2020-03-12.csv",
            ["--instrument", "SPX"],
            392,
            "2020-03-12T09:31:00-04:00,SPX,2561.6",
            "2020-03-12T16:15:00-04:00",
        ),
        (
            "yahoo_1m_XIU.TO.csv",
            ["--instrument", "XIU"],
            937,
            "2019-12-17T11:03:00-05:00,XIU,25.58",
            "2019-12-24T10:58:00-05:00",
        ),
        (
            "lean_es_minute_20131008_trade.zip",
            [],
            None,
            "2013-10-07T20:01:00-04:00,ESZ13,1667.5",
            "2013-10-08T20:00:00-04:00",
        ),
    ],
)
def test_a_real_vendors_file(shared, tmp_path, name, arguments, count, first, last):
    path = shared / "data/intraday" / name
    rows, _ = imported(tmp_path, path, *arguments)
    if count is None:
        with zipfile.ZipFile(path) as archive:
            count = sum(len(archive.read(member).splitlines()) for member in archive.namelist())
        assert {row[1] for row in rows} == {"ESZ13", "ESH14", "ESM14", "ESU14"}
    assert (len(rows), ",".join(rows[0]), max(row[0] for row in rows)) == (count, first, last)


def test_real_ticks_import_and_replay(shared, day):
    path = shared / "data/intraday/lean_spy_tick_20131008_trade.zip"
    for name in ("ticks.csv", "trades.csv", "collateral.jsonl"):
        (day / name).unlink()
    edit(day / "house.toml", "2022-06-27", "2013-10-08")
    edit(day / "instruments.csv", "SXFU22,future,index,1200", "SXFU22,future,index,167.43")
    rows, said = imported(day, path, "--rename", "SPY=SXFU22")
    with zipfile.ZipFile(path) as archive:
        raw = [line.split(b",") for line in archive.read(archive.namelist()[0]).splitlines()]
    kept = [row for row in raw if row[5] == b"0"]
    assert (len(raw), len(rows), rows[0]) == (
        451_545,
        len(kept),
        ["2013-10-08T04:00:17.034000-04:00", "SXFU22", "167.42"],
    )
    assert rows[-1][0] == f"2013-10-08T{datetime.fromtimestamp(int(kept[-1][0]) / 1000, UTC):%H:%M:%S.%f}-04:00"
    assert len(raw) == len(kept) or f"Skipped {len(raw) - len(kept):,}: the vendor marks it suspicious" in said
    price = [int(row[1]) / 10_000 for row in kept if int(row[0]) <= 10.5 * 3_600_000][-1]
    statement = next(
        event for event in margind.replay(day) if isinstance(event, m.AccountStatement) and event.member == "NA"
    )
    assert float(statement.commodities[0].scanning_risk) == pytest.approx(12 * 200 * price * 0.06, abs=0.01)


def test_quotes_with_a_mapping_a_zone_a_scale_and_a_date(tmp_path):
    (tmp_path / "q.csv.gz").write_bytes(
        gzip.compress(b"When;B;A\n09:30:01;1000;1010\n09:30:02;1020;1010\n09:30:03;;\nsoon;1;2\n")
    )
    arguments = [
        "--columns",
        "ts=When,bid=B,ask=A",
        "--time-zone",
        "America/Chicago",
        "--price-scale",
        "0.01",
        "--instrument",
        "X",
    ]
    assert "give --date" in run("import", "ticks", tmp_path / "q.csv.gz", *arguments, "--into", tmp_path / "day").stderr
    rows, said = imported(tmp_path / "day", tmp_path / "q.csv.gz", *arguments, "--date", "2022-06-27")
    assert rows == [["2022-06-27T10:30:01-04:00", "X", "10.05"]]
    assert all(
        words in said
        for words in ("crossed or has one side (first at q.csv.gz:3)", "missing or not a number", "time cannot be read")
    )
    again = run(
        "import", "ticks", tmp_path / "q.csv.gz", *arguments, "--date", "2022-06-27", "--into", tmp_path / "day"
    )
    assert (again.returncode, "--force" in again.stderr) == (2, True)


def test_parquet_bars_are_stamped_at_their_end(tmp_path):
    starts = [datetime(2022, 6, 27, 14, minute, tzinfo=UTC) for minute in (0, 5, 15)]
    pq.write_table(
        pa.table({"timestamp": starts, "symbol": ["NA"] * 3, "open": [1.0] * 3, "close": [10.5, None, 12.25]}),
        tmp_path / "b.parquet",
    )
    rows, _ = imported(tmp_path / "day", tmp_path / "b.parquet", "--bar", "5m")
    assert rows == [["2022-06-27T10:05:00-04:00", "NA", "10.5"], ["2022-06-27T10:20:00-04:00", "NA", "12.25"]]


def test_a_zip_that_expands_too_far_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "z.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("../a.csv", b"0" * 60_000_000)
    result = run("import", "ticks", tmp_path / "z.zip", "--into", tmp_path / "day")
    assert (result.returncode, "expands more than" in result.stderr, list((tmp_path / "day").iterdir())) == (
        2,
        True,
        [],
    )


@pytest.mark.parametrize("edition", ["cdcc-2021", "cdcc-2013"])
def test_marginism_agrees_on_our_span_file(demo_day, tmp_path, edition):
    """It has no minis, butterflies or options on futures, and takes every position as net."""
    day = copy_of(demo_day, tmp_path / "day")
    edit(day / "house.toml", "cdcc-2021", edition)
    listed = {row["instrument"]: row for row in csv.DictReader((day / "instruments.csv").read_text().splitlines())}
    plain = [
        line
        for line in (day / "positions.csv").read_text().splitlines()
        if not any(word in line for word in ("SXM", "OGB", "OBX", "CLIENT", "M01"))
    ]
    (day / "positions.csv").write_text("\n".join(plain))
    (day / "spreads.csv").write_text(
        "\n".join(line for line in (day / "spreads.csv").read_text().splitlines() if ":-2" not in line)
    )
    (day / "trades.jsonl").unlink()
    (tmp_path / "ours.spn").write_text(run("export", "spn", day, "--at", "10:30").stdout)
    assert len(ET.parse(tmp_path / "ours.spn").findall(".//opt")) == 400
    calculator, charges = marginism.SpanCalculator.from_file(str(tmp_path / "ours.spn")), []
    for statement in margind.replay(day):
        if isinstance(statement, m.AccountStatement) and statement.cycle == "10:30" and statement.commodities:
            book = []
            for _, _, name, long, short in (
                line.split(",") for line in plain if line.startswith(f"{statement.member},{statement.account},")
            ):
                terms, period = listed[name], listed[name]["expiry"].replace("-", "")
                kind, period = (terms["right"], period) if terms["right"] else ("FUT", period[:6])
                book.append(
                    marginism.Position(
                        terms["commodity"], kind, int(long) - int(short), period, float(terms["strike"] or 0)
                    )
                )
            result = calculator.calculate(book)
            assert result.unmatched == []
            for row in statement.commodities:
                theirs = result.by_commodity[row.commodity]
                figures = (row.scanning_risk, row.spread_charge, row.short_option_minimum)
                assert (theirs.scan_risk, theirs.calendar_spread_charge, theirs.short_option_minimum) == pytest.approx(
                    list(map(float, figures)), abs=0.01
                )
                charges.append(row.spread_charge)
    assert (len(charges) > 90, sum(map(bool, charges)) > 10) == (True, True)


def test_exported_names_stay_text_and_amounts_stay_numbers(day, tmp_path):
    for path in day.iterdir():
        path.write_text(path.read_text().replace("NORTH", "@SUM(1)").replace("SXF,", "<&>,"))
    _, north, south = csv.reader(run("export", "settlements", day).stdout.splitlines())
    assert (north[1], south[2]) == ("'@SUM(1)", "-49800.00")
    assert ET.fromstring(run("export", "spn", day).stdout).find(".//ccDef/cc").text == "<&>"
    run("replay", EXAMPLE, "--out", tmp_path)
    (call,) = csv.DictReader(run("export", "calls", tmp_path / "events.jsonl").stdout.splitlines())
    assert (call["fine"], call["covered"]) == ("500.00", "2022-06-27T11:38:00-04:00")
    assert len(run("export", "statements", EXAMPLE).stdout.splitlines()) == 7


def test_fix_cancels_and_corrections_reach_the_trade_that_they_name(day, tmp_path):
    def report(report_id, minute, account, extra=""):
        body = f"35=AE|571={report_id}|{extra}55=SXFU22|32=3|31=1190|60=20220627-14:{minute}:00|552=1|54=1|1={account}|"
        return f"8=FIX.4.4|9={len(body)}|{body}10=000|"

    messages = [
        report("a", 10, "FIRM"),
        report("b", 11, "CLIENTS", "487=2|572=a|"),
        report("c", 12, "CLIENTS", "150=H|572=b|"),
    ]
    (tmp_path / "log.fix").write_text("\n".join([*messages, report("d", 13, "FIRM", "487=1|")]))
    result = run("import", "trades", tmp_path / "log.fix", "--into", day, "--member", "NORTH", "--ignore-checksums")
    assert "which trade it changes" in result.stdout + result.stderr
    changes = [
        (event.cause, event.account, event.long) for event in margind.replay(day) if isinstance(event, m.PositionChange)
    ]
    assert changes == [("correction", "FIRM", -3), ("correction", "CLIENTS", 3), ("cancel", "CLIENTS", -3)]
