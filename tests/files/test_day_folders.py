import gzip
import random
import subprocess
import sys

import pytest

import margind
import margind_schemas as m
from margind.folder import sorting
from margind.folder.day import DayFolder
from margind.service import recording
from margind.tabular import text
from support.folders import EXAMPLE, copy_of, edit, replayed


def problems(day):
    with pytest.raises(margind.UnusableInput) as raised:
        list(margind.replay(day))
    return [str(problem) for problem in raised.value.problems]


def rejections(day):
    return [(event.source, event.reason) for event in margind.replay(day) if isinstance(event, m.Rejection)]


@pytest.mark.parametrize(
    ("file", "old", "new", "start"),
    [
        ("house.toml", "2022-06-27", "2022-06-26", "house.toml:3: date: the Toronto exchange is closed on Sunday"),
        ("house.toml", "cdcc-2021", "cdcc-2020", "house.toml:4: rulebook: 'cdcc-2020' is not one of cdcc-2013"),
        ("house.toml", "rulebook =", "rulebok =", "house.toml:4: rulebok: is not a setting; did you mean 'rulebook'?"),
        ("house.toml", "rulebook =", "version = 2\nrulebook =", "house.toml:4: version: 2 is for a recording"),
        ("house.toml", "rulebook =", "version = 3\nrulebook =", "house.toml:4: version: 3 is unknown"),
        ("house.toml", '"cdcc-2021"', "cdcc", "house.toml:4: is not TOML"),
        ("members.csv", "1.25", "NaN", "members.csv:3: effective_ratio: must be above 0"),
        (
            "accounts.csv",
            "007,firm",
            "007,house",
            "accounts.csv:4: type: 'house' is not one of firm, multi_purpose, client",
        ),
        ("accounts.csv", "account,type", "account,kind", "accounts.csv:1: type: this column is missing"),
        ("instruments.csv", ",1150,put", ",,put", "instruments.csv:5: strike: is needed for this option"),
        (
            "instruments.csv",
            "SXF,TSX60",
            "SXF,TSX6",
            "instruments.csv:5: underlying: 'TSX6' is not a listed instrument; did you mean 'TSX60'?",
        ),
        ("instruments.csv", "2022-12-16", "2022-13-16", "instruments.csv:4: expiry: '2022-13-16' is not a date"),
        (
            "instruments.csv",
            "TBILL,bond",
            "TSX60,index,,5\nTBILL,bond",
            "instruments.csv:6: repeats the instrument of line 2",
        ),
        (
            "parameters.csv",
            "SXFU22,0.06",
            "SXFU22,6",
            "parameters.csv:3: margin_interval: must be above 0 and at most 2",
        ),
        ("parameters.csv", "SXFU22,0.06", "SXFU22,", "parameters.csv:3: margin_interval: is missing for 'SXFU22'"),
        (
            "parameters.csv",
            "vol_scan",
            "vol_scn",
            "parameters.csv:1: vol_scn: is not a column; did you mean 'vol_scan'?",
        ),
        ("positions.csv", "40,0", "-40,0", "positions.csv:2: long: '-40' is not a whole number"),
        ("positions.csv", "SXFZ22", "SXFU22", "positions.csv:3: repeats the position of line 2"),
        ("positions.csv", "SXFZ22", "TBILL", "positions.csv:3: instrument: 'TBILL' is of kind bond"),
        ("holdings.csv", "400000", "400,000", "holdings.csv:3: has 5 cells where the header has 4"),
        ("holdings.csv", "NA,", "NB,", "holdings.csv:4: member: 'NB' is not a member"),
        ("trades.csv", ",side,", ",way,", "trades.csv:1: side: this column is missing"),
    ],
)
def test_one_fault_gives_one_message_with_file_line_and_cause(day, file, old, new, start):
    edit(day / file, old, new)
    (problem,) = problems(day)
    assert problem.startswith(start)


def test_a_missing_or_misnamed_file_is_named(day):
    (day / "positions.csv").rename(day / "positons.csv")
    (day / "accounts.csv").unlink()
    assert [problem.split(":")[0] for problem in problems(day)] == ["positons.csv", "accounts.csv"]


def test_a_cut_gzip_file_is_not_taken_for_a_short_day(day):
    (day / "ticks.csv.gz").write_bytes(gzip.compress((day / "ticks.csv").read_bytes())[:-20])
    assert "damaged or cut short" in problems(day)[0]


def test_a_bad_row_is_rejected_and_the_next_is_read(day):
    edit(day / "trades.csv", "t1,", '"t1,')
    assert rejections(day) == [("trades.csv:2", "a quote is not closed")]
    assert any(getattr(event, "cash_flow", 0) == -12 * 200 * 21.25 + 2 * 200 * 3 for event in margind.replay(day))


def test_a_stamp_far_in_the_future_does_not_move_the_clock(day):
    edit(day / "ticks.csv", "2022-06-27T13:00:00-04:00,TSX60", "2023-06-27T13:00:00-04:00,TSX60")
    assert rejections(day) == [("ticks.csv:5", "ts: 2023-06-27T13:00:00-04:00 is too far ahead of the other events")]
    assert max(event.ts for event in margind.replay(day)).isoformat() == "2022-06-27T17:30:00-04:00"


def test_equal_stamps_go_control_ticks_trades_collateral_then_by_file_and_line(day):
    stamp = "2022-06-27T10:30:00-04:00"
    (day / "control.jsonl").write_text(
        f'{{"type":"instrument","ts":"{stamp}","instrument":"NEW","kind":"future","price":101}}\n'
    )
    (day / "ticks_a.csv").write_text(f"ts,instrument,price\n{stamp},NEW,105\n")
    (day / "ticks_b.csv").write_text(f"ts,instrument,price\n{stamp},NEW,102\n{stamp},NEW,100\n")
    (day / "trades2.csv").write_text(
        f"ts,id,member,account,instrument,side,quantity,price\n{stamp},n,NA,007,NEW,sell,1,100\n"
    )
    statement = next(
        event for event in margind.replay(day) if isinstance(event, m.AccountStatement) and event.member == "NA"
    )
    assert statement.commodities[-1].scanning_risk == 100


def test_shuffled_split_and_gzipped_files_give_the_same_events(demo_day, tmp_path, monkeypatch):
    expected, day = replayed(demo_day), copy_of(demo_day, tmp_path / "day")
    monkeypatch.setattr(text, "_BLOCK_BYTES", 50_000)
    monkeypatch.setattr(sorting, "_PIECE", 64)
    monkeypatch.setattr(sorting, "_FRAME", 1000)
    for stream in ("ticks", "trades"):
        by_stamp = {}
        for line in (day / f"{stream}.jsonl").read_bytes().splitlines(keepends=True):
            by_stamp.setdefault(line.split(b'"')[7], []).append(line)
        groups = random.Random(1).sample([b"".join(lines) for lines in by_stamp.values()], len(by_stamp))
        (day / f"{stream}.jsonl").write_bytes(b"".join(groups[::2]))
        (day / f"{stream}-2.jsonl.gz").write_bytes(gzip.compress(b"".join(groups[1::2])))
    assert replayed(day) == expected


def test_a_folder_with_no_events_runs_its_first_day(day):
    for name in ("ticks.csv", "trades.csv", "collateral.jsonl"):
        (day / name).write_bytes(b"")
    assert [event.cycle for event in margind.replay(day) if isinstance(event, m.MarginStatement)][::2] == [
        "10:30",
        "13:15",
        "close",
    ]


def test_the_example_is_as_the_docs_work_it():
    call, fine = (event for event in margind.replay(EXAMPLE) if isinstance(event, m.MarginCall | m.Fine))
    assert (call.member, fine.amount) == ("NORTH", 500)
    firm = next(event for event in margind.replay(EXAMPLE) if isinstance(event, m.AccountStatement))
    assert float(firm.initial_margin) == 42 * 200 * 1175.5 * 0.06 - 10 * 200 * 1174 * 0.062 + 10 * 1100


def test_reading_ahead_on_a_second_core_gives_the_same_events_and_the_same_errors(demo_day, tmp_path):
    script = "import margind.folder.day as day, margind.cli as cli; day._WORTH_A_SECOND_CORE_BYTES = 0; cli.main()"
    day = copy_of(demo_day, tmp_path / "day")
    command = [sys.executable, "-c", script, "replay", day, "--out", tmp_path]
    subprocess.run(command, check=True, capture_output=True)
    assert (tmp_path / "events.jsonl").read_bytes().splitlines() == replayed(demo_day)
    (day / "trades2.csv").write_text("ts,id\n1,2\n")
    result = subprocess.run(command, capture_output=True, text=True)
    assert (result.returncode, result.stderr.partition(";")[0]) == (2, "trades2.csv:1: member: this column is missing")


def test_repos_requests_and_curves_as_tables(day):
    instruments = (day / "instruments.csv").read_text().splitlines()
    width = instruments[0].count(",")
    rows = [f"{instruments[0]},curve,term_days", *(f"{row},," for row in instruments[1:])]
    rows += ["OIS,rate,,98" + "," * (width - 3) + ",ois,30", "GOC,bond,,99,,,,2030-06-01" + "," * (width - 7) + ",,"]
    (day / "instruments.csv").write_text("\n".join(rows))
    (day / "curves.csv").write_text("Date;3M;ZC1000YR\n2022-06-23;2,1%;3%\n2022-06-24;na;na\n")
    (day / "repos.csv").write_text(
        "ts,id,member,account,instrument,side,quantity,price,rate,end_date\n"
        "2022-06-27 09:10,r,NA,007,GOC,Repo,1000000,99,2%,2022-07-04\n"
    )
    (day / "requests.csv").write_text(
        "type,ts,id,member,account,instrument,long,to_account\ntransfer,2022-06-27 11:00,x,NORTH,FIRM,SXFU22,2,CLIENTS\n"
    )
    events = list(margind.replay(day))
    assert [str(event.repurchase_price) for event in events if isinstance(event, m.Novation)] == ["990379.73"]
    assert [event.long for event in events if isinstance(event, m.PositionChange)] == [-2, 2]
    assert [(curve.term_days, curve.rates) for curve in DayFolder(day).opening.catalog.curves.values()] == [
        ((91, 3650), (0.021, 0.03))
    ]


def test_a_table_of_baskets(day):
    for table, row in (
        ("instruments", "CGBU22,future,bond,125,,,1000,2022-09-21,,,"),
        ("parameters", "CGBU22,0.02,,,,,"),
    ):
        (day / f"{table}.csv").write_text((day / f"{table}.csv").read_text() + row + "\n")
    (day / "baskets.csv").write_text("Instrument;Bond;Conversion Factor\nCGBU22;tbill;0,985\nCGBU22;TBIL;1\n")
    folder = DayFolder(day)
    assert [(row.bond, row.conversion_factor) for row in folder.opening.catalog.baskets.values()] == [("TBILL", 0.985)]
    (problem,) = (str(problem) for problem in folder.problems if not problem.warning)
    assert problem == "baskets.csv:3: bond: 'TBIL' is not a listed instrument; did you mean 'TBILL'?"


def test_a_heading_that_is_only_like_a_newer_column_is_still_ignored(day):
    before = replayed(day)
    header, *rows = (day / "trades.csv").read_text().splitlines()
    (day / "trades.csv").write_text("\n".join([f"{header},matched", *(f"{row},yes" for row in rows)]))
    assert replayed(day) == before


def test_tables_of_tiers_and_delivery_charges(day):
    """NORTH is long 42 September and short 10 December at 10:30, and ten spreads are formed."""
    (day / "scan_tiers.csv").write_text("Commodity;Periods\nsxf;2022-12..2023-06\n")
    (day / "delivery_charges.csv").write_text(
        "commodity,period,in spreads,outright\nSXF,2022-09,10,20\nSXF,2022-09-01,10,20\n"
    )
    assert "delivery_charges.csv:3: warning: period: no contract of 'SXF' is of 2022-09-01" in map(
        str, DayFolder(day).problems
    )
    (row,) = next(event for event in margind.replay(day) if event.type == "account_statement").commodities
    assert (row.scanning_risk, row.delivery_charge) == (592_452 + 145_576, 10 * 10 + 32 * 20)


def test_the_tables_of_a_recording_raise_no_warning_of_being_empty(day):
    opening = DayFolder(day).opening_frame().entries[1:]
    assert recording._write_tables_exactly(day, [entry for entry in opening if "Positions" not in repr(entry.event)])
    assert (day / "baskets.csv").exists()
    assert not [problem for problem in DayFolder(day).problems if "no rows" in str(problem)]
