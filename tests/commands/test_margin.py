"""`margind margin`, `margind.margin` and `margind init`."""

import json
from datetime import date, datetime
from decimal import Decimal

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import margind
import margind_schemas as m
from margind import UnusableInput
from margind.montreal import future_of
from margind.portfolio.expiries import parse_symbol
from margind_core.reference.calendar import Calendar
from margind_core.rulebooks import Rulebook
from support.folders import EXAMPLE, run
from support.span_files import SpanMaker, commodity, family, future, option, series, straight, tag

BOOK = [
    {"instrument": "ES", "expiry": date(2026, 6, 19), "right": None, "strike": None, "quantity": -2},
    {"instrument": "ES", "expiry": date(2026, 5, 15), "right": "put", "strike": 5000.5, "quantity": -1000},
]
REQUIREMENT = Decimal(1000 * 90 - 2 * 300 + 1000 * 2 * 50)


@pytest.fixture
def made(tmp_path):
    made = SpanMaker(tmp_path)
    puts = [option("P", strike, straight(-90), -0.3, 2) for strike in (4900, 5000.5, 5100, 5200)]
    chains = [
        series(202605, *puts, on=(1, 7), setlDate=20260515),
        series(20260703, *puts, on=(1, 7)),
        series(20260710, puts[0], on=(1, 7)),
    ]
    futures = family("fut", 1, "ES", future(202606, number=7, setlDate=20260619), future(202609, losses=[1] * 18))
    others = [
        family("phy", 3, "ES", tag("phy", cId=1, pe="00000000", p=1)),
        family("fut", 4, "LOOSE", future(202606)),
        family("cmb", 5, "COMBO"),
    ]
    made.write([futures, family("oof", 2, "ES", *chains, cvf=50), *others], commodity("ES", [1, 2, 3, 5]))
    return made


def margined(folder, text, *options):
    (folder / "book.csv").write_text(text)
    return run("margin", folder / "book.csv", *options)


@pytest.mark.parametrize(
    "text",
    [
        "Symbol,Expiration Date,Put/Call,Strike Price,Position\n"
        'es,06/19/2026,,,(2)\nES,05/15/2026,P,"5,000.50","-1,000"\nTotal,,,,-1002\n',
        "Statement of 2 March\n\nProduct;Contract Month;Type;Strike;Long;Short\n"
        "ES;JUN26;Future;0;1;3\nES;May 2026;Put;5000,5;;-1000\n",
        "Ticker,Expiry,C/P,Strike,B/S,Qty\n"
        "ESM6,,,,Sell,2\nES,15-May-26,PE,5000.5,S,600\nES,202605,PE,5000.5,S,400\nGONE,,,,Buy,0\n",
        "Account,Contract,Maturity,Right,Strike,Net Qty,Avg Price\n"
        "U1,/ESM26,20260619,,,-2,1.234\nU1,ES,2026-05,put,5000.5,-1000,n/a\n",
    ],
)
def test_a_brokers_headings_and_spellings(made, tmp_path, text):
    result = margined(tmp_path, text, "--span", made.path, "--json")
    assert (result.stderr, Decimal(json.loads(result.stdout)["requirement"])) == ("", REQUIREMENT)


@pytest.mark.parametrize(
    "form",
    [
        iter,
        pd.DataFrame,
        lambda book: pd.DataFrame(book).astype({"expiry": "datetime64[ns]"}).convert_dtypes().set_index("instrument"),
        pl.DataFrame,
        pa.Table.from_pylist,
        lambda book: pl.DataFrame(book).to_dict(as_series=False),
    ],
)
def test_records_and_dataframes(made, form):
    assert margind.margin(form(BOOK), span=made.path).requirement == REQUIREMENT


def test_parquet(made, tmp_path):
    pl.DataFrame(BOOK).write_parquet(tmp_path / "book.parquet")
    assert margind.margin(tmp_path / "book.parquet", span=made.path).requirement == REQUIREMENT


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("EZS,2026-06,,,1", "instrument: 'EZS' is not a product of made.spn; the nearest are ES"),
        ("ES,2026-07,,,1", "expiry: ES has no future for 2026-07; the nearest are 2026-06 (2026-06-19), 2026-09"),
        ("ES,,,,1", "expiry: is needed for ES, which has 2026-06"),
        ("ES,2026-05-08,P,4900,1", "expiry: ES has no options for 2026-05-08; the nearest are 2026-05 (2026-05-15)"),
        ("ES,2026-07,P,5100,1", "expiry: ES 2026-07 could be 2026-07-03, 2026-07-10; give the day"),
        ("ES,2026-05,P,5000,1", "strike: ES 2026-05 has no put at 5000; the nearest are 4900, 5000.5, 5100"),
        ("ES,2026-05,C,5100,1", "strike: ES 2026-05 has no call at 5100"),
        ("ES,2026-06,,5100,1", "right: must be call or put, since there is a strike of 5100"),
        ("ESM26,2026-09,,,1", "expiry: ESM26 does not expire in 2026-09"),
        ("ES,2026-09,,,1", "instrument: ES 2026-09 has a risk array of 18 values"),
        ("LOOSE,2026-06,,,1", "instrument: LOOSE 2026-06 is linked to no combined commodity"),
        ("COMBO,2026-06,,,1", "instrument: COMBO is in a <cmbPf>"),
        ("ES,June,,,1", "expiry: 'June' is not a day"),
        ("ES,05/06/2026,,,1", "expiry: '05/06/2026' may be day first or month first"),
        ("ES,2026-06,,,1.5", "quantity: '1.5' is not a whole number"),
        ("ES,2026-06,,,", "quantity: is empty"),
    ],
)
def test_a_row_that_cannot_be_margined_is_an_error_and_never_zero(made, tmp_path, row, message):
    result = margined(
        tmp_path, f"instrument,expiry,right,strike,quantity\nES,2026-06,,,1\n{row}\n", "--span", made.path
    )
    assert (result.returncode, result.stdout) == (2, "")
    assert result.stderr.startswith(f"book.csv:3: {message}")


def test_accounts_are_not_netted_and_options_are_not_mixed(made, tmp_path):
    text = "account,instrument,quantity\nA,ESM26,1\nB,ESM26,-3\n"
    assert (
        "several accounts, which do not offset one another: A, B"
        in margined(tmp_path, text, "--span", made.path).stderr
    )
    assert "900.00" in margined(tmp_path, text, "--span", made.path, "--account", "b").stdout
    assert "goes with --day" in margined(tmp_path, text, "--span", made.path, "--at", "10:30").stderr
    with pytest.raises(UnusableInput, match="day: does not go with span"):
        margind.margin(BOOK, span=made.path, day=EXAMPLE)


def test_lots_are_not_taken_for_units(made):
    assert (
        margind.margin(
            [{"symbol": "ES", "expiry": 202605, "right": "P", "strike": 4900, "Lots": -1}], span=made.path
        ).requirement
        == 190
    )
    assert (
        "the arrays of ES are for one unit"
        in margind.margin([{"symbol": "ESM26", "Lots": 1}], span=made.path).warnings[0]
    )


@pytest.mark.parametrize(
    "text",
    [
        "Symbol,Type,Quantity,Expiry,OptnTp,StrkPr\nES,Short,2,202606,FF,\nES,Short,1000,202605,PE,5000.5\n",
        "Instrument,Symbol,Market pos.,Qty,Expiry,Flavour,Strike\nFUTIDX,ES,SELL,2,202606,,\nOPTIDX,ES,SELL,1000,202605,Put,5000.5\n",
        "Symbol,Origin,Qty,Expiry,Right,Strike\nESM6 Index,C,-1,,,\nES 06-26,C,-2,,,\nES26JUNFUT,C,1,,,\nES,C,-1000,202605,P,5000.5\n",
    ],
)
def test_a_column_under_an_unknown_heading_is_known_by_what_it_holds(made, tmp_path, text):
    assert (
        Decimal(json.loads(margined(tmp_path, text, "--span", made.path, "--json").stdout)["requirement"])
        == REQUIREMENT
    )


def test_columns_in_doubt_are_settled_by_an_option(made, tmp_path):
    for text, words, options in (
        ("Symbol,Qty,Net Position\nESM26,2,-2\n", "differs in sign", ("--columns", "quantity=Net Position")),
        ("Portfolio,Symbol,Qty\nA,ESM26,3\nB,ESM26,-1\n", "several accounts", ("--as-one-account",)),
        ("What,Qty\nESM26,2\n", "--columns instrument=HEADING names it, among What", ("--columns", "instrument=what")),
    ):
        assert words in margined(tmp_path, text, "--span", made.path).stderr
        assert margined(tmp_path, text, "--span", made.path, *options).stdout.endswith(" 600.00\n")


def test_keywords_can_be_written_as_the_commands_options_are():
    book = [{"symbol": "SXFU26", "qty": 1, "Price": 900, "Settlement Price": 1200}]
    assert margind.margin(book, date="2026-09-01", margin_intervals={"SXF": "6%"}).requirement == 14_400
    assert margind.margin({"SXFU22": 1}, day=EXAMPLE, at="10:30").requirement == Decimal("1175.5") * 12
    with pytest.raises(UnusableInput, match="at: 'soon' is not a time"):
        margind.margin({"SXFU22": 1}, day=EXAMPLE, at="soon")


def test_the_change_that_trades_would_make(made, tmp_path):
    result = margind.margin(BOOK[:1], span=made.path, trades=BOOK[1:])
    assert (result.requirement, result.after.requirement, result.change.requirement) == (
        600,
        REQUIREMENT,
        REQUIREMENT - 600,
    )
    printed = margined(
        tmp_path, "symbol,qty\nESM26,-2\n", "--span", made.path, "--trade", "ES,-1000,2026-05,put,5000.5"
    ).stdout
    assert printed.splitlines()[-1].split() == ["Requirement", "600.00", "189,400.00", "+188,800.00"]


def test_a_clients_purchase_lowers_its_margin_only_if_it_closes(made):
    bought = {**BOOK[1], "quantity": 1000}
    changes = (
        margind.margin(BOOK[1:], span=made.path, account_type="client", trades=[bought | effect]).change
        for effect in ({}, {"effect": "close"})
    )
    assert [change.requirement for change in changes] == [0, -190_000]


def test_on_a_day_folder_each_account_has_its_statements_figures():
    count = 0
    for statement in (
        event for event in margind.replay(EXAMPLE) if isinstance(event, m.AccountStatement) and event.cycle == "10:30"
    ):
        owner = {"member": statement.member, "account": statement.account}
        traded = pd.read_csv(EXAMPLE / "trades.csv", dtype=str, keep_default_na=False).query(
            "account == @statement.account"
        )
        found = margind.margin(EXAMPLE / "positions.csv", day=EXAMPLE, at=statement.ts, trades=traded, **owner).after
        for name in ("initial_margin", "variation_margin", "requirement", "commodities"):
            assert getattr(found, name) == getattr(statement, name)
        count += 1
    assert count == 3


def test_on_a_day_folder_a_contract_is_named_or_described():
    described = [
        {"instrument": "sxf", "expiry": "2022-09", "quantity": 3},
        {"instrument": "TSX60", "expiry": "2022-09-16", "right": "P", "strike": 1150, "quantity": -4},
    ]
    assert margind.margin(described, day=EXAMPLE) == margind.margin({"SXFU22": 3, "sxo220916p1150": -4}, day=EXAMPLE)
    for name, message in (("SXFU23", "the nearest are SXFU22"), ("TBILL", "only futures and options")):
        with pytest.raises(UnusableInput, match=message):
            margind.margin({name: 1}, day=EXAMPLE)


@pytest.mark.parametrize(
    ("symbol", "multiplier", "expiry"),
    [
        ("SXFU26", 200, "2026-09-18"),
        ("SXMH08", 50, "2008-03-20"),  # the third Friday was Good Friday
        ("CGBH25", 1000, "2025-03-20"),
        ("LGBM25", 1000, "2025-06-19"),
        ("CRAZ24", 2500, "2025-03-18"),
        ("CRAH25", 2500, "2025-06-17"),
        ("COAF25", 2500, "2025-01-31"),
        ("COAK5", 2500, "2025-05-30"),
    ],
)
def test_montreals_symbols(symbol, multiplier, expiry):
    """The dates of 2025 are those of the exchange's trading calendar."""
    future = future_of(parse_symbol(symbol, date(2024, 6, 3)), Calendar(Rulebook()))
    assert (future.multiplier, str(future.expiry)) == (multiplier, expiry)


OWN = "Symbol,Qty,Last,Margin interval\nSXFU26,10,1800,6%\nSXMU26,-8,1800,0.06\nCRAZ26,-4,97.5,0.002\nCGBH27,3,120,\n"
OWN_REQUIREMENT = 8 * 200 * 1800 * 0.06 + 4 * 2500 * 97.5 * 0.002 + 3 * 1000 * 120 * 0.02


def test_futures_by_their_symbols_need_a_price_and_a_margin_interval(tmp_path):
    result = margined(tmp_path, OWN, "--date", "2026-09-01")
    assert (result.returncode, result.stderr.startswith("book.csv:5: margin_interval: CGBH27 has none")) == (2, True)
    result = margined(tmp_path, OWN, "--date", "2026-09-01", "--margin-interval", "cgb=2%", "--json")
    assert float(json.loads(result.stdout)["requirement"]) == OWN_REQUIREMENT
    for old, new, message in (
        ("SXFU26", "SXFV26", "the months of SXF are H, M, U, Z"),
        ("SXFU26", "SXFM26", "expired on 2026-06-19"),
        ("SXFU26", "SFXU26", "the nearest are"),
        ("6%", "6", "six percent is 0.06"),
    ):
        assert (
            message
            in margined(tmp_path, OWN.replace(old, new), "--date", "2026-09-01", "--margin-interval", "CGB=2%").stderr
        )


def test_init_writes_a_folder_that_replays_with_no_call_and_no_default(tmp_path):
    (tmp_path / "book.csv").write_text(OWN)
    day, options = (
        tmp_path / "day",
        ("--positions", tmp_path / "book.csv", "--date", "2026-09-01", "--price", "SXFZ26=1810"),
    )
    assert (run("init", day, *options).returncode, day.exists()) == (2, False)
    assert run("init", day, *options, "--margin-interval", "CGB=2%,SXF=6%").returncode == 0
    assert all(path.read_text().startswith("# ") for path in day.iterdir())
    assert run("check", day).returncode == 0
    statements = [event for event in margind.replay(day) if event.type == "margin_statement"]
    assert {(event.requirement, event.shortfall) for event in statements} == {(OWN_REQUIREMENT, 0)}
    with (day / "ticks.csv").open("a") as ticks:
        ticks.write("2026-09-01T10:00,SXFU26,1700\n2026-09-01T10:00,SXMU26,1700\n")
    kinds = {event.type for event in margind.replay(day, until=datetime.fromisoformat("2026-09-03T12:00"))}
    assert ("margin_call" in kinds, kinds & {"non_conforming", "fine", "rejection", "reconciliation_break"}) == (
        True,
        set(),
    )
    assert "already exists" in run("init", day).stderr


def test_a_margin_interval_from_a_history_is_the_one_that_calibrate_gives(tmp_path):
    history, day = tmp_path / "histories/SXFU26.csv", tmp_path / "day"
    run("simulate", history.parent, "--histories", "--date", "2026-09-01")
    calibrated = run("calibrate", history, "--asset-class", "index")
    run("init", day, "--date", "2026-09-01", "--price", "SXFU26=1800", "--history", f"SXF={history}")
    name, interval, *_ = calibrated.stdout.splitlines()[1].split(",")
    assert ("warning" in calibrated.stderr, (day / "parameters.csv").read_text().splitlines()[-1]) == (
        False,
        f"{name},{interval}",
    )
