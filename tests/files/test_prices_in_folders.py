"""Settlement price files, and what `check` says of prices and missing parameters."""

import csv

import pytest

import margind
import margind_schemas as m
from margind.checking.folder import problems_of
from support.folders import edit, run


def closing_cash(day):
    return [
        event for event in margind.replay(day) if event.type == "settlement_instruction" and event.member == "NORTH"
    ][-1].cash_flow


def warnings(day):
    return [str(problem) for problem in problems_of(day, {})]


def add_ticks(day, *rows):
    with (day / "ticks.csv").open("a") as file:
        file.writelines(f"2022-06-27T{row}\n" for row in rows)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("settlement_prices.csv", "date,instrument,price\n2022-06-27,SXFU22,1170\n"),
        ("Settlement Prices June.csv", "Symbol;Date;Settle\r\nsxfu22;27/06/2022;1 170,00\r\n"),
        ("settlement_prices.jsonl", '{"date": "2022-06-27", "instrument": "SXFU22", "price": 1170}\n\n'),
        (
            "settlement_prices.csv",
            "date,instrument,price\n" + "".join(f"2022-06-27,SXFU22,{n}\n" for n in (1170, 1171, 1170)),
        ),
        (
            "settlement_prices.csv",
            "date,instrument,price,ts\n2022-06-27,SXFU22,1160,\n2022-06-27,SXFU22,1170,2022-06-27 19:00\n",
        ),
    ],
)
def test_a_file_of_settlement_prices_decides_the_close(day, name, text):
    """NORTH is long 42, which last traded at 1,178.75."""
    (day / name).write_text(text)
    assert closing_cash(day) == 126_300 + 42 * 200 * 8.75
    assert ["replaces an earlier settlement price" in warning for warning in warnings(day)] == [True] * 2 * (
        "1171" in text
    )


def test_a_close_that_is_restated_after_midnight_is_in_its_own_days_reports(day):
    (day / "settlement_prices.csv").write_text("date,instrument,price,ts\n2022-06-27,SXFU22,1170,2022-06-28 06:00\n")

    def cash_flow(code, closed):
        text = run("report", day, "--code", code, "--member", "NORTH", "--date", closed).stdout
        return sum(float(row["cash_flow"]) for row in csv.DictReader(text.splitlines()))

    assert [cash_flow(code, closed) for closed in ("2022-06-27", "2022-06-28") for code in ("MS01", "MS03")] == [
        199_800,
        199_800,
        0,
        0,
    ]


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("soon,SXFU22,1170", "date: 'soon' is not a date"),
        ("2022-06-27,SXFU22,", "price: is missing"),
        ("2022-06-27,SXFU23,1170", "instrument: 'SXFU23' is not a listed instrument"),
        ("2022-06-24,SXFU22,1170", "date: is before the first business day"),
        ("2022-06-27,SXO220916P1150,5000", "price: 5000 for 'SXO220916P1150' implies no volatility"),
    ],
)
def test_a_bad_row_is_named_and_changes_nothing(day, row, words):
    (day / "settlement_prices.csv").write_text(f"date,instrument,price\n{row}\n")
    (warning,) = warnings(day)
    assert warning.startswith(f"settlement_prices.csv:2: warning: {words}")
    assert closing_cash(day) == 126_300


def test_a_sentinel_sent_twice_brings_no_call_and_check_names_both_lines(day, tmp_path):
    calls = [event for event in margind.replay(day) if isinstance(event, m.MarginCall)]
    add_ticks(day, "10:16:00-04:00,SXFU22,9999999", "10:17:00,SXFU22,9999999")
    assert [event for event in margind.replay(day) if isinstance(event, m.MarginCall)] == calls
    result = run("check", day, "--strict")
    assert result.returncode == 2
    assert [line.partition(" is beyond the hard limit")[0] for line in result.stdout.splitlines()[:-1]] == [
        f"ticks.csv:{line}: warning: price: 9999999 for 'SXFU22'" for line in (11, 12)
    ]
    assert "price alerts: 2" in run("replay", day, "--out", tmp_path / "out").stderr
    assert (tmp_path / "out/report.html").read_text().count("Beyond the hard limit") == 2


def test_a_stuck_feed_is_listed_in_part_and_counted(day):
    add_ticks(day, *(f"11:{minute:02}:00-04:00,SXFU22,9999999" for minute in range(50)))
    found = warnings(day)
    assert (len(found), found[-1]) == (21, "ticks.csv: warning: price: 30 more prices for 'SXFU22' are in doubt")


def test_check_names_option_prices_that_the_model_cannot_give(day):
    edit(day / "instruments.csv", "24.35", "1500")
    add_ticks(day, "11:00:00-04:00,SXO220916P1150,1490")
    listed, ticked = warnings(day)
    assert listed.startswith(
        "instruments.csv:5: warning: price: 1500 for 'SXO220916P1150' implies no volatility with 'TSX60' at 1200.5"
    )
    assert ticked.startswith("ticks.csv:11: warning: price: 1490 for 'SXO220916P1150' implies no volatility")


def test_check_names_each_missing_parameter_once(day):
    edit(day / "parameters.csv", "0.06,0.04,0.05", "0.06,,")
    edit(day / "parameters.csv", "0.015", "")
    (day / "spreads.csv").unlink()
    assert [warning.partition(";")[0] for warning in warnings(day)] == [
        "instruments.csv:6: warning: instrument: 'TBILL' has no haircut, so it counts in full",
        "parameters.csv:2: warning: vol_scan: is missing for 'TSX60'",
        "parameters.csv:2: warning: som_rate: is missing for 'TSX60'",
        "spreads.csv: warning: charge: is missing for 'SXF'",
    ]
