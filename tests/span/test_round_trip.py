"""Our own file, read back; and a file as the start of a day folder."""

import json
from collections import defaultdict
from datetime import datetime

import pytest
import xmlschema
from msgspec.structs import replace

import margind
from margind.cli.days import view_at
from margind.folder.day import DayFolder
from support.folders import CASES, copy_of, edit, run
from support.span_files import commodity, credit, family, future, minimum, option, series, straight, tag


@pytest.fixture(scope="module")
def schema(shared):
    return xmlschema.XMLSchema(str(shared / "data/span/spanrisk.xsd"))


def exported(folder, out, at=None):
    result = run("export", "spn", folder, "--out", out, *(("--at", at) if at else ()))
    assert (result.returncode, result.stderr) == (0, "")
    return out / "arrays.spn"


def assert_every_account_reads_back(folder, path, at=None, scenarios_kept=True):
    view, file, count = view_at(DayFolder(folder), at), margind.read_span(path), 0
    for member in view.members():
        held, details, rows = defaultdict(list), member.details, member.commodity_margins()
        for position in member.positions():
            held[position.account].append(
                {"instrument": position.product.name, "long": position.long, "short": position.short}
            )
        for account in member.accounts():
            terms = {"account_type": account.type, "effective_ratio": details.effective_ratio, "currency": "CAD"}
            found = margind.margin(
                held[account.account], span=file, affiliates=details.affiliates * view.rules.wrong_way_puts, **terms
            )
            for name in ("initial_margin", "variation_margin", "requirement", "wrong_way"):
                assert getattr(found, name) == getattr(account, name), (details.member, account.account, name)
            expected = {
                row if scenarios_kept else replace(row, active_scenario=0) for row in rows.get(account.account, ())
            }
            assert {row if scenarios_kept else replace(row, active_scenario=0) for row in found.commodities} == expected
            count += bool(found.commodities)
    return count


@pytest.mark.parametrize("at", [None, "13:15"])
@pytest.mark.parametrize("case", CASES)
def test_every_account_of_a_shared_case_reads_back(shared, schema, tmp_path, case, at):
    folder = shared / "cases" / case
    schema.validate(path := exported(folder, tmp_path, at))
    assert assert_every_account_reads_back(folder, path, at, len(DayFolder(folder).rules.scenarios) == 16) >= (
        at is not None
    )


@pytest.mark.parametrize("setting", ['rulebook = "cdcc-2021"', 'rulebook = "cdcc-2013"', 'offset_risk = "scanning"'])
def test_tiers_deliveries_and_other_methods_read_back(demo_day, schema, tmp_path, setting):
    day = copy_of(demo_day, tmp_path / "day")
    edit(day / "house.toml", 'rulebook = "cdcc-2021"', setting)
    (day / "scan_tiers.csv").write_text("commodity,periods\nSXF,2022-07..2022-09\n")
    (day / "delivery_charges.csv").write_text("commodity,period,in_spreads,outright\nSXF,2022-09,70,110\n")
    (day / "spreads.csv").write_text("commodity,legs,charge\nSXF,2022-09:1 2022-12..2023-06:-1,900\n")
    schema.validate(path := exported(day, tmp_path))
    assert assert_every_account_reads_back(day, path, None, "2013" not in setting) > 20


def test_contracts_in_us_dollars_read_back(day, schema, tmp_path):
    edit(
        day / "instruments.csv",
        "right,style\n",
        "right,style,currency\nUSDCAD,index,currency,1.31\nUSX,future,index,4000,,,50,2022-09-16,,,,USD\n",
    )
    edit(day / "parameters.csv", "TBILL,", "USX,0.05\nTBILL,")
    edit(day / "positions.csv", "NA,007,", "NA,007,USX,3,0\nNA,007,")
    schema.validate(path := exported(day, tmp_path))
    assert assert_every_account_reads_back(day, path) == 3
    assert margind.margin({"USX": 1}, span=path, currency="CAD").requirement == 13_100


def test_a_delivery_charge_on_a_default_spread_reads_back(day, tmp_path):
    (day / "spreads.csv").unlink()
    (day / "delivery_charges.csv").write_text("commodity,period,in_spreads,outright\nSXF,2022-09,100,300\n")
    book = {"SXFU22": 3, "SXFZ22": -2}
    assert margind.margin(book, span=exported(day, tmp_path)).requirement == margind.margin(book, day=day).requirement


def test_what_the_format_cannot_hold_is_named(day):
    edit(day / "parameters.csv", "0.04,0.05", "0.04,")
    assert "SXF: it has no som_rate" in run("export", "spn", day).stderr


def test_our_own_file_imports_as_the_market_that_it_came_from(demo_day, tmp_path):
    member = view_at(DayFolder(demo_day), None).members()[1]
    account = max((one for one in member.accounts() if one.type != "client"), key=lambda one: one.initial_margin)
    options = (
        "--positions",
        demo_day / "positions.csv",
        "--member",
        member.details.member,
        "--account",
        account.account,
    )
    result = run("import", "span", exported(demo_day, tmp_path), "--into", tmp_path / "day", *options)
    assert (result.returncode, result.stderr) == (0, "")
    assert {word for word in result.stdout.split() if word.endswith("%")} == {"0.00%"}
    (imported,) = view_at(DayFolder(tmp_path / "day"), None).members()[0].accounts()
    assert float(imported.initial_margin) == pytest.approx(float(account.initial_margin), abs=1)


def test_an_imported_files_contracts_move_with_ticks(nifty, tmp_path):
    (tmp_path / "book.csv").write_text("instrument,expiry,right,strike,quantity\nNIFTY,2026-11-17,put,25000,-65\n")
    day, book = (
        tmp_path / "day",
        [{"instrument": "NIFTY", "expiry": "2026-11-17", "right": "P", "strike": 25000, "qty": -65}],
    )
    printed = run("import", "span", nifty, "--into", day, "--positions", tmp_path / "book.csv").stdout
    _, count, _, largest, _ = next(line for line in printed.splitlines() if line.startswith("NIFTY")).split()
    opening, theirs = margind.margin(book, day=day), margind.margin(book, span=nifty)
    assert (count, opening.variation_margin) == ("17", theirs.variation_margin)
    assert 0 < abs(opening.initial_margin - theirs.initial_margin) <= 65 * 2323.74 * float(largest[:-1]) / 100
    assert run("check", day, "--strict").returncode == 0
    with (day / "ticks.csv").open("a") as ticks:
        ticks.write("2026-11-09T10:00,NIFTY,24500\n")
    assert (
        margind.margin(book, day=day, at=datetime.fromisoformat("2026-11-09T10:01")).requirement
        > opening.requirement + 20_000
    )
    kinds = [event.type for event in margind.replay(day)]
    assert ("margin_call" in kinds, {"non_conforming", "fine", "rejection"} & set(kinds)) == (True, set())


def test_an_import_names_what_it_leaves_out(made, tmp_path):
    calls = family("oof", 4, "A", series(202606, option("C", 100, straight(150), 0.5, 5), on=(1, 7), setlDate=20260522))
    futures = [
        family("fut", n, code, future(202606, 9, number=7, setlDate=20260619), future(202609, 9, price=-3))
        for n, code in enumerate("ABC", 1)
    ]
    own = [commodity("A", [1, 4], minimum(2), somMeth="MAX"), commodity("B", [2]), commodity("C", [3])]
    crush = tag("interSpreads", credit(1, 0.8, ("A", 0, 2), ("B", 0, -1), ("C", 0, -3)))
    result = run("import", "span", made.write([*futures, calls], *own, crush), "--into", tmp_path / "day")
    for words in (
        "the greater side alone: A",
        "more than two legs",
        "no price above zero: A 2026-09, B 2026-09, C 2026-09",
    ):
        assert words in result.stderr
    (tmp_path / "book.csv").write_text("instrument,expiry,quantity\nB,2026-09,1\n")
    refused = run("import", "span", made.path, "--into", tmp_path / "other", "--positions", tmp_path / "book.csv")
    assert (refused.returncode, refused.stderr.startswith("book.csv:2: instrument: B 2026-09 cannot be")) == (2, True)
    assert not (tmp_path / "other").exists()
    (tmp_path / "book.csv").write_text("instrument,expiry,quantity\nB,2026-06,2\n")
    assert (
        json.loads(run("margin", tmp_path / "book.csv", "--day", tmp_path / "day", "--json").stdout)["requirement"]
        == "18.00"
    )
