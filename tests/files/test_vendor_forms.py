"""Ticks and histories as vendors write them: any mix of forms reads back as the same values, or stops and names an option."""

import csv
import gzip
import io
import random
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from margind.calibration.history import Histories
from margind.converters.tally import Tally
from margind.converters.tick_formats import TickFormat
from margind.converters.ticks import read_ticks
from margind.tabular import vocabulary
from margind.tabular.conventions import Conventions
from margind_core.toronto import TORONTO
from support.folders import EXAMPLE, edit, replayed, run

CHICAGO = ZoneInfo("America/Chicago")
seeds = st.integers(0, 10**9)


def heading(rng, names):
    name = rng.choice(names)
    return rng.choice((name, name.replace("_", " ").title(), f"<{name.upper()}>", name.title().replace("_", "")))


def in_32nds(price, mark, half):
    count, part = divmod(price % 1 * 32, 1)
    return f"{int(price)}{mark}{int(count):02}{half if part else ''}"


def time_columns(rng):
    """Each heading with what writes a time under it."""
    name, day = heading(rng, vocabulary.TIMES), heading(rng, vocabulary.DATES)
    day_form, scale = (
        rng.choice(("%Y-%m-%d", "%Y%m%d", "%d/%m/%Y", "%Y.%m.%d", "%d-%b-%Y")),
        rng.choice((1, 10**3, 10**9)),
    )
    zone, label = rng.choice(
        ((UTC, "UTC"), (UTC, "GMT"), (CHICAGO, "CT"), (CHICAGO, "CDT"), (CHICAGO, "America/Chicago"), (TORONTO, "ET"))
    )
    clock = rng.choice(("%H:%M:%S", "%H%M%S", "%H%M%S000", "%I:%M:%S %p", "%H:%M:%S.000"))
    return rng.choice(
        (
            {name: datetime.isoformat},
            {name: lambda ts: str(int(ts.timestamp()) * scale)},
            {name: lambda ts: f"{ts.astimezone(zone):{day_form} %H:%M:%S} {label}"},
            {f"{name} ({label})": lambda ts: f"{ts.astimezone(zone):{day_form} %H:%M:%S}"},
            {"Gmt time": lambda ts: f"{ts.astimezone(UTC):%Y%m%d %H%M%S}"},
            {day: lambda ts: f"{ts:{day_form}}", name: lambda ts: f"{ts:{clock}}".lstrip("0")},
            {day: lambda ts: f"{ts:{day_form}}", f"Time [{label}]": lambda ts: f"{ts.astimezone(zone):{clock}}"},
        )
    )


def price_form(rng):
    return rng.choice(
        (
            str,
            lambda price: str(price + Decimal("0.000000")).replace(".", ","),
            lambda price: f"${price}",
            lambda price: in_32nds(price, "-", "+"),
            lambda price: in_32nds(price, "'", "5"),
            lambda price: f"{int(price)} {price % 1 * 32:.1f}/32",
        )
    )


def save(rng, path, columns, figure, units):
    """`columns` has each heading's cells. The one at `figure` may get a row of units, and a total."""
    header, rows = list(columns), [list(row) for row in zip(*columns.values(), strict=True)]
    at = header.index(figure)
    rows = rows[:: rng.choice((1, -1))]
    if rng.random() < 0.3:
        rows.append(["Total" if place == 0 else "1234" if place == at else "" for place in range(len(header))])
    top = [header, *[[rng.choice(units) if place == at else "" for place in range(len(header))]] * (rng.random() < 0.3)]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=rng.choice(",;\t|"), lineterminator=rng.choice(("\n", "\r\n")))
    writer.writerows([*rng.choice(([], [["Exported on Monday"], []])), *top, *rows])
    data = text.getvalue().encode(rng.choice(("utf-8", "utf-8-sig", "utf-16")))
    path.write_bytes(gzip.compress(data) if rng.random() < 0.2 else data)


@settings(max_examples=300)
@given(seeds)
def test_any_table_of_ticks_reads_back(tmp_path_factory, seed):
    rng, ts, expected = random.Random(seed), datetime(2022, 6, 27, 9, 30, tzinfo=TORONTO), []
    for _ in range(80):
        ts += timedelta(seconds=rng.choice((0, 1, 7, 100)))
        expected.append((ts, rng.choice(("ZN", "NA")), 110 + Decimal(rng.randint(0, 400)) / 64))
    written, name = price_form(rng), heading(rng, vocabulary.TRADED)
    rows = [(ts, symbol, written(price)) for ts, symbol, price in expected]
    if rng.random() < 0.5:
        rows.insert(40, (*rows[40][:2], rng.choice(("9999999", "-999", "99999", "n/a", ""))))
    columns = {title: [write(row[0]) for row in rows] for title, write in time_columns(rng).items()}
    columns |= {heading(rng, vocabulary.INSTRUMENTS): [row[1] for row in rows], name: [row[2] for row in rows]}
    save(rng, path := tmp_path_factory.mktemp("ticks") / "t.csv", columns, name, ("CAD", "(points)", "---"))
    assert list(read_ticks([path], None, TickFormat(), Conventions(), {}, Tally())) == expected, path.read_bytes()[:400]


@settings(max_examples=200)
@given(seeds)
def test_any_history_reads_back(tmp_path_factory, seed):
    rng, days = random.Random(seed), [date(2021, 1, 4) + timedelta(n) for n in range(90)]
    are_rates, name, units = (
        rng.random() < 0.5,
        heading(rng, (*vocabulary.CLOSES, *vocabulary.SETTLEMENTS, "value")),
        ("---",),
    )
    if are_rates:
        level = rng.choice((5, 20, 150, 900))
        values = [Decimal(level + rng.randint(-3, 3)) / 10_000 for _ in days]
        name, written = rng.choice(
            (
                (name, str),
                (name, lambda rate: f"{100 * rate:.2f}"),
                (name, lambda rate: f"{rate:.2%}"),
                (f"{name} (%)", lambda rate: f"{100 * rate:.2f}"),
            )
        )
    else:
        values, written, units = [110 + Decimal(rng.randint(0, 400)) / 64 for _ in days], price_form(rng), ("CAD", "$")
    day_form = rng.choice(("%Y-%m-%d", "%m/%d/%Y", "%Y%m%d", "%b %d, %Y", "%Y-%m-%d 00:00:00-05:00"))
    cells = list(map(written, values))
    if rng.random() < 0.5:
        cells[40] = rng.choice(("9999999", "-999", "#N/A", "."))
    columns = {
        heading(rng, (*vocabulary.DATES, *vocabulary.TIMES)): [f"{day:{day_form}}" for day in days],
        name: cells,
        "Volume": ["7"] * 90,
    }
    save(rng, path := tmp_path_factory.mktemp("history") / "h.csv", columns, name, units)
    histories = Histories(Conventions(), None)
    found = (histories.rates if are_rates else histories.prices)(path, None)
    kept = [row for row in range(90) if cells[row] == written(values[row])]
    assert found.dates.tolist() == [days[row] for row in kept]
    assert found.values == pytest.approx(np.array([float(values[row]) for row in kept]), abs=1e-12)
    assert len(histories.warnings) == 90 - len(kept)


def ticks(folder, text, *options):
    """Each one's time of day and price, and all that was printed."""
    (folder / "t.csv").write_text(text)
    result = run("import", "ticks", folder / "t.csv", "--into", folder, "--instrument", "SXFU22", "--force", *options)
    rows = (
        gzip.decompress((folder / "ticks-t.csv.csv.gz").read_bytes()).decode().split()[1:]
        if not result.returncode
        else []
    )
    return [f"{row[8:16]} {row.rpartition(',')[2]}" for row in rows], result.stdout + result.stderr


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (
            "Date,Close\n2022-06-27 00:00:00-04:00,100\n2022-06-28 00:00:00-04:00,101\n",
            (),
            ["27T16:00 100", "28T16:00 101"],
        ),
        ("window_start,close\n1656288000,100\n", (), ["27T16:00 100"]),
        ("Date,Price,Open\n06/28/2022,101,1\n06/27/2022,100,1\n", (), ["27T16:00 100", "28T16:00 101"]),
        ("time,close\n2022-06-27 09:30,100\n2022-06-28 09:30,101\n", (), ["27T16:00 100", "28T16:00 101"]),
        ("Price,Close,Open\nTicker,X,X\nDatetime,,\n2022-06-27 14:15:00+00:00,7,1\n", ("--bar", "1m"), ["27T10:16 7"]),
        (",close\n2022-06-27 10:15,7\n2022-06-27 10:20,8\n", (), ["27T10:20 7", "27T10:25 8"]),
        ("Trade,Last\nTime,Price\n2022-06-27 10:15,7\n", (), ["27T10:15 7"]),
        (
            "time,bid,ask,last\n2022-06-27 10:15,7,9,\n2022-06-27 10:16,8,,\n2022-06-28 10:15,,10,\n",
            (),
            ["27T10:15 8", "27T10:16 8.5"],
        ),
        (
            "time,bid,ask\n2022-06-27 10:15,7,0\n2022-06-27 10:16,0,9\n2022-06-27 10:17,8,0\n",
            (),
            ["27T10:16 8", "27T10:17 8.5"],
        ),
        ("time,bid,ask\n2022-06-27 10:15,7,9\n2022-06-27 10:16,0,1\n", (), ["27T10:15 8"]),
        (
            "time,type,value\n2022-06-27 10:15,BID,7\n2022-06-27 10:16,ASK,9\n2022-06-27 10:17,TRADE,9\n",
            (),
            ["27T10:16 8", "27T10:17 9"],
        ),
        ("time,price\n2022-06-27 10:15,999.99\n2022-06-27 10:16,1001\n", (), ["27T10:15 999.99", "27T10:16 1001"]),
        ("time,price\n2022-06-27 10:15,1'175\n2022-06-27 10:16,1'176.50\n", (), ["27T10:15 1175", "27T10:16 1176.5"]),
        ("date,time,price\n2022-06-27,0.427083333,7\n", (), ["27T10:15 7"]),
        ("Time (UTC),price\n2022-06-27 10:15,7\n", ("--time-zone", "America/Chicago"), ["27T11:15 7"]),
        ("time,Time Zone,price\n2022-06-27 14:15,UTC,7\n2022-06-27 09:16,CT,8\n", (), ["27T10:15 7", "27T10:16 8"]),
        ("All times are UTC\n\ntime,price\n2022-06-27 14:15,7\n", (), ["27T10:15 7"]),
        ("time,price\n202206271015,7\n", (), ["27T10:15 7"]),
        ("Close Time,Close\n2022-06-27 10:15,7\n2022-06-27 10:20,8\n", (), ["27T10:15 7", "27T10:20 8"]),
        ("Date,High,Last,Settle\n2022-06-27,9,8,7\n", (), ["27T16:00 7"]),
        ("time,price\n2022-06-27 10:15,1190250000000\n", ("--price-scale", "1e-9"), ["27T10:15 1190.25"]),
        (
            "time,type,price\n2022-06-27 10:14,Imbalance,1\n2022-06-27 10:15,Trade,7\n2022-06-27 10:16,High,9\n",
            (),
            ["27T10:15 7"],
        ),
        ("time,type,price\n2022-06-27 10:15,B,7\n2022-06-27 10:16,S,8\n", (), ["27T10:15 7", "27T10:16 8"]),
        (
            "time,action,price,bid,ask\n2022-06-27 10:15,A,1,7,9\n2022-06-27 10:16,T,9,7,9\n",
            (),
            ["27T10:15 8", "27T10:16 9"],
        ),
        (
            "time,bid,ask\n2022-06-27 10:15,1190,1191\n2022-06-27 10:16,0.01,1191\n2022-06-27 10:17,1190,1191\n",
            (),
            ["27T10:15 1190.5", "27T10:17 1190.5"],
        ),
        ("time,bid,ask\n2022-06-27 10:15,2.51,2.49\n", ("--rates-in", "percent"), ["27T10:15 97.5"]),
    ],
)
def test_ticks_that_take_the_whole_file_to_read(tmp_path, text, options, expected):
    assert ticks(tmp_path, text, *options)[0] == expected


@pytest.mark.parametrize(
    ("text", "option", "value", "expected"),
    [
        ("time,price\n2022-06-27 10:15,116'165\n", "--price-fractions", "32", "27T10:15 116.515625"),
        ("time,price\n2022-06-27 10:15,116'165\n", "--price-fractions", "none", "27T10:15 116165"),
        ("time,price\n2022-06-27 10:15,1'16\n", "--price-fractions", "64", "27T10:15 1.25"),
        ("time,price\n2022-06-27 10:15,543'2\n", "--price-fractions", "8", "27T10:15 543.25"),
        ("date,time,price\n2022-06-27,34200,7\n", "--clock-digits", "seconds", "27T09:30 7"),
        ("Time (EST),price\n2022-06-27 10:15,7\n", "--time-zone", "America/Toronto", "27T10:15 7"),
        ("time,price\n2022-06-27 19:45 IST,7\n", "--time-zone", "Asia/Kolkata", "27T10:15 7"),
        ("When,price\n2022-06-27 10:15,7\n", "--columns", "ts=When", "27T10:15 7"),
        ("time,Price (cents)\n2022-06-27 10:15,7\n", "--columns", "price=Price (cents)", "27T10:15 7"),
        ("time,side,price\n2022-06-27 10:14,Bid,7\n2022-06-27 10:15,Ask,9\n", "--columns", "type=side", "27T10:15 8"),
        ("time,side,price\n2022-06-27 10:15,Bid,7\n", "--columns", "price=price", "27T10:15 7"),
        ("time,tz,price\n2022-06-27 19:45,IST,7\n", "--time-zone", "Asia/Kolkata", "27T10:15 7"),
    ],
)
def test_ticks_in_doubt_stop_and_name_the_option(tmp_path, text, option, value, expected):
    rows, said = ticks(tmp_path, text)
    assert (rows, option in said, ticks(tmp_path, text, option, value)[0]) == ([], True, [expected])


def test_the_folder_shows_what_a_price_should_be_like(day):
    assert (
        "SXFU22 is about 117,500 here, and its last close is 1,200"
        in ticks(day, "time,price\n2022-06-27 10:15,117500\n")[1]
    )
    edit(day / "instruments.csv", "SXFU22,future,index,1200", "SXFU22,future,rate,97")
    assert "looks like a rate; --rates-in" in ticks(day, text := "time,price\n2022-06-27 10:15,2.75\n")[1]
    assert ticks(day, text, "--rates-in", "percent")[0] == ["27T10:15 97.25"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time,price\n23:59:58,7\n23:59:59,7\n00:00:01,8\n00:00:02,8\n", "t.csv:4: has times that run past midnight"),
        ("time,price\n10:15,7\n10:16,700\n10:17,7\n", "SXFU22 leaps from 7 to 700 at t.csv:3"),
        ("time,symbol,expiry,price\n10:15,SXF,2022-09,7\n10:15,SXF,2022-12,8\n", "of SXF 2022-09, SXF 2022-12,"),
    ],
)
def test_ticks_that_are_not_one_series(tmp_path, text, words):
    assert words in ticks(tmp_path, text, "--date", "2022-06-27")[1]


def test_a_settlement_price_beats_another_price_in_its_table(day):
    (day / "settlement_prices.csv").write_text("date,instrument,price\n2022-06-27,SXFU22,1175\n")
    plain = replayed(day)
    (day / "settlement_prices.csv").write_text("Date,Symbol,Price,Settlement Price\n2022-06-27,SXFU22,1100,1175\n")
    assert replayed(day) == plain


def test_an_import_sums_itself_up(tmp_path):
    rows = (f"2022-06-27 10:{19 - n},{price}" for n, price in enumerate((101, 150, 9999999, 100)))
    said = ticks(tmp_path, "\n".join(["time,price", *rows]))[1].splitlines()
    assert said[1] == "Skipped 1: its price, like 9999999, stands for none (first at t.csv:4)"
    assert said[3:6] == [
        "Range of SXFU22: 100 (t.csv:5) to 150 (t.csv:3)",
        "Largest moves: SXFU22 +50.00% (t.csv:3), SXFU22 -32.67% (t.csv:2)",
        "Order in time: newest first",
    ]


def test_a_day_folders_tables_have_the_same_vocabulary(day):
    edit(day / "instruments.csv", "expiry,strike,right,style", "Expiration,Strike Price,Put/Call,style")
    edit(day / "instruments.csv", "put,european", "P,E")
    edit(day / "parameters.csv", "margin_interval", "Margin interval (%)")
    for old, new in ((",0.06,", ",6,"), ("0.062", "6.2")):
        edit(day / "parameters.csv", old, new)
    edit(day / "trades.csv", "buy,2,1175.75,open", "B,2,1175 3/4,O")
    edit(day / "positions.csv", "instrument,long,short\n", "Ticker,Held,Short Qty\n,,,contracts,contracts\n")
    (day / "positions.csv").write_text((day / "positions.csv").read_text() + "Total,,,45,47\n")
    (day / "house.toml").write_text((day / "house.toml").read_text() + '[files.columns]\nlong = "Held"\n')
    _, *rows = csv.reader((day / "ticks.csv").read_text().splitlines())
    lines = (f"{ts[:10]},{int(ts[11:13]) + 4}{ts[14:16]}00,{name},{price}" for ts, name, price in rows)
    (day / "ticks.csv").write_text("\n".join(["Trade Date,Time (GMT),Symbol,Last", *lines]))
    assert replayed(day) == replayed(EXAMPLE)


@pytest.mark.parametrize("name", ["positions.csv", "ticks.csv", "spreads.csv"])
def test_a_table_with_only_a_header_is_warned_of(day, name):
    (day / name).write_text((day / name).read_text().splitlines()[0] + "\n,,\n")
    assert f"{name}: warning: has no rows" in run("check", day).stdout
