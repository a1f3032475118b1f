"""Every table of the example day, saved in each way that people save tables, gives the same events."""

import csv
import gzip
import io
import re
from datetime import UTC, date, datetime

import openpyxl
import pytest

import margind
import margind_schemas as m
from margind.folder import positions
from margind.folder.day import DayFolder
from margind.tabular.conventions import Conventions
from margind.tabular.numbers import Numbers
from margind.tabular.times import Times
from support.folders import EXAMPLE, edit, replayed, run

NUMBERS = {"capital", "effective_ratio", "price", "multiplier", "strike", "charge", "long", "short", "quantity"}
FRACTIONS = {"margin_interval", "vol_scan", "som_rate", "rate", "dividend_yield", "haircut"}


def text_of(rows, delimiter=",", ending="\n", **options):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator=ending, **options).writerows(rows)
    return text.getvalue()


def cells(columns, change):
    def changed(rows):
        return [
            rows[0],
            *(
                [change(cell) if cell and name in columns else cell for name, cell in zip(rows[0], row, strict=True)]
                for row in rows[1:]
            ),
        ]

    return changed


def stamps(change):
    return lambda rows: text_of(cells({"ts"}, lambda cell: change(datetime.fromisoformat(cell)))(rows))


def dates(pattern):
    return lambda rows: text_of(cells({"expiry"}, lambda cell: date.fromisoformat(cell).strftime(pattern))(rows))


def grouped(cell, thousands=",", mark="."):
    return f"{float(cell):,.2f}".translate({44: thousands, 46: mark})


FORMS = {
    "a byte-order mark": lambda rows: text_of(rows).encode("utf-8-sig"),
    "UTF-16": lambda rows: text_of(rows, "\t", "\r\n").encode("utf-16"),
    "UTF-16 with no mark": lambda rows: text_of(rows).encode("utf-16-be"),
    "Windows-1252": lambda rows: text_of(rows).encode("cp1252"),
    "gzip": lambda rows: gzip.compress(text_of(rows).encode()),
    "semicolons": lambda rows: "sep=;\n" + text_of(rows, ";"),
    "tabs": lambda rows: text_of(rows, "\t"),
    "every cell quoted": lambda rows: text_of(rows, quoting=csv.QUOTE_ALL),
    "CRLF": lambda rows: text_of(rows, ending="\r\n"),
    "CR, and none at the end": lambda rows: text_of(rows, ending="\r")[:-1],
    "decimal commas": lambda rows: text_of(cells(NUMBERS | FRACTIONS, lambda cell: cell.replace(".", ","))(rows), ";"),
    "thousands separators": lambda rows: text_of(cells(NUMBERS, grouped)(rows)),
    "French amounts": lambda rows: text_of(
        cells(NUMBERS, lambda cell: grouped(cell, "\N{NO-BREAK SPACE}", ",") + " $")(rows), ";"
    ),
    "German amounts": lambda rows: text_of(cells(NUMBERS, lambda cell: grouped(cell, ".", ","))(rows), ";"),
    "dollar signs": lambda rows: text_of(cells({"price", "capital", "charge"}, lambda cell: "$" + grouped(cell))(rows)),
    "percent signs": lambda rows: text_of(cells(FRACTIONS, lambda cell: f"{float(cell) * 100:.4g}%")(rows)),
    "other headings": lambda rows: text_of([[f" {name.replace('_', ' ').title()} " for name in rows[0]], *rows[1:]]),
    "spaces around values": lambda rows: text_of([[f" {cell} " for cell in row] for row in rows]),
    "upper-case words": lambda rows: text_of(
        cells({"kind", "type", "side", "effect", "right", "style", "fund"}, str.upper)(rows)
    ),
    "lower-case references": lambda rows: text_of(
        cells(
            {"asset", "underlying"} | ({"member", "instrument"} if len({"ts", "long"} & set(rows[0])) else set()),
            str.lower,
        )(rows)
    ),
    "columns reversed": lambda rows: text_of([row[::-1] for row in rows]),
    "title rows": lambda rows: text_of([["Exported on Monday, by the desk"], [], ["Book", "All"], *rows]),
    "blank rows": lambda rows: text_of([rows[0], [], *rows[1:2], [""] * len(rows[0]), *rows[2:], [], []]),
    "a repeated header": lambda rows: text_of([*rows[:2], rows[0], *rows[2:]]),
    "extra columns": lambda rows: text_of(
        [["#", *rows[0], "Remarks"], *([str(n), *row, 'two\nlines, "quoted"'] for n, row in enumerate(rows[1:]))]
    ),
    "leading zeros kept by a formula": lambda rows: text_of(cells({"account"}, lambda cell: f'="{cell}"')(rows)),
    "day first": dates("%d/%m/%Y"),
    "month first": dates("%m/%d/%y"),
    "month names": dates("%d-%b-%Y"),
    "long dates": dates("%B %d, %Y"),
    "compact dates": dates("%Y%m%d"),
    "local times": stamps(lambda ts: f"{ts:%Y-%m-%d %H:%M}"),
    "twelve-hour times": stamps(lambda ts: f"{ts:%m/%d/%Y %I:%M:%S %p} EDT"),
    "UTC": stamps(lambda ts: f"{ts.astimezone(UTC):%Y%m%d-%H:%M:%S.000}Z"),
    **{
        f"epoch x {scale}": stamps(lambda ts, scale=scale: str(int(ts.timestamp()) * scale))
        for scale in (1, 10**3, 10**6, 10**9)
    },
}


def tables(day):
    return {path: list(csv.reader(path.read_text(encoding="utf-8").splitlines())) for path in day.glob("*.csv")}


def assert_as_clean(day):
    assert replayed(day) == replayed(EXAMPLE)


@pytest.mark.parametrize("form", FORMS)
def test_a_saved_form(day, form):
    for path, rows in tables(day).items():
        saved = FORMS[form](rows)
        path.write_bytes(saved.encode() if isinstance(saved, str) else saved)
    assert_as_clean(day)
    assert margind.folder.day.DayFolder(day).opening.catalog.members["NORTH"].name == "Société Nord"


def test_workbooks_and_file_names_in_other_case(day):
    for path, rows in tables(day).items():
        rows = cells(NUMBERS | FRACTIONS, float)(cells({"expiry"}, date.fromisoformat)(rows))
        book = openpyxl.Workbook()
        for row in [
            ["A title"],
            [],
            *cells({"ts"}, lambda cell: datetime.fromisoformat(cell).replace(tzinfo=None))(rows),
        ]:
            book.active.append(row)
        for cell in (cell for row in book.active for cell in row if cell.value == "007" and path.stem == "positions"):
            cell.value, cell.number_format = 7, "000"
        book.save(path.with_name(f"{path.stem.title()}.XLSX"))
        path.unlink()
    (day / "house.toml").rename(day / "House.TOML")
    assert_as_clean(day)


def test_na_and_007_stay_names():
    assert ("NA", "007") in {
        (event.member, event.account) for event in margind.replay(EXAMPLE) if isinstance(event, m.AccountStatement)
    }


@pytest.mark.parametrize(
    ("file", "text", "setting", "value"),
    [
        ("holdings.csv", 'member,asset,quantity\nNA,CAD,"1,234"\n', "decimal_mark", "."),
        ("holdings.csv", "member;asset;quantity\nNA;CAD;1.234\n", "decimal_mark", ","),
        ("ticks.csv", "ts,instrument,price\n07/06/2022 10:00,SXFU22,1200\n", "date_order", "mdy"),
        ("ticks.csv", "ts,instrument,price\n2022-11-06 01:30:00,SXFU22,1200\n", "repeated_hour", "second"),
    ],
)
def test_what_is_ambiguous_names_its_setting(day, file, text, setting, value):
    (day / file).write_text(text)
    with pytest.raises(margind.UnusableInput, match=rf"^{file}:2: \w+: '.*; set {setting} to "):
        replayed(day)
    assert run("check", day, f"--{setting.replace('_', '-')}", value).returncode == 0
    (day / "house.toml").write_text((day / "house.toml").read_text() + f'[files]\n{setting} = "{value}"\n')
    assert replayed(day)


@pytest.mark.parametrize(
    ("cell", "plain"),
    [
        ("(1,234.50)", "-1234.5"),
        ("1'234'567", "1234567"),
        ("0,123", "0.123"),
        ("\uff11\uff0e\uff15", "1.5"),
        ("1,5E-3", "0.0015"),
        ("12,34,56", None),
        ("5%", None),
        ("1.2.3", None),
    ],
)
def test_a_number(cell, plain):
    assert Numbers(None, ",").plain(cell, "number") == (plain or cell)


@pytest.mark.parametrize(
    "cell",
    [
        "March 2020",
        "10:30",
        "1.58402E+12",
        "2020-03-08 02:30",
        "2020-03-12",
        "2020-03-12 13:00 PM",
        "2020-03-12 10:00 CST",
    ],
)
def test_a_time_is_not_guessed(cell):
    assert Times(Conventions()).plain_stamp(cell) == cell


@pytest.mark.parametrize(
    ("name", "data", "words"),
    [
        ("ticks2.csv", b"ts,instrument,price\n" + b"x" * 5_000_000, "longer than the limit"),
        ("ticks2.csv", b"ts,instrument,price" + b",x" * 600 + b"\n", "more than 512 columns"),
        ("ticks2.jsonl.gz", gzip.compress(b" " * 100_000_000), "expands more than 500 times"),
        ("ticks2.xlsx", b"not a workbook", "not a readable .xlsx"),
        ("ticks2.json", b'[\n {"ts": 1}\n]', "is a JSON array"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_past_a_limit_is_refused(day, name, data, words):
    (day / name).write_bytes(data)
    with pytest.raises(margind.UnusableInput, match=re.escape(words)):
        replayed(day)


def test_a_misspelt_files_setting_gets_a_suggestion(day):
    edit(day / "house.toml", 'rulebook = "cdcc-2021"', '[files]\ndate_ordr = "dmy"')
    with pytest.raises(margind.UnusableInput, match="did you mean 'date_order'"):
        replayed(day)


@pytest.mark.parametrize(
    ("change", "is_clean"),
    [
        (lambda text: text, True),
        (lambda text: "\ufeff" + text.replace(",", ";").replace("\n", ";note\r\n"), True),
        (lambda text: text.replace(",0\n", ",\n"), True),
        (lambda text: text + text.splitlines()[2] + "\n", True),
        (lambda text: text.replace("NORTH", '"NORTH"'), False),
        (lambda text: text.replace("NORTH", "north "), False),
        (lambda text: text.replace(",0\n", ",0.0\n"), False),
        (lambda text: text.replace(",0\n", ",-1\n"), False),
        (lambda text: text.replace(",0\n", ",9999999999999\n"), False),
        (lambda text: text.replace("\n", "\n\n", 2), False),
        (lambda text: text + text, False),
        (lambda text: text + "Total,,,1,1\n", False),
        (lambda text: "Positions\n" + text, False),
        (lambda text: text.splitlines()[0], False),
    ],
)
def test_positions_read_by_column_are_those_read_by_row(day, monkeypatch, change, is_clean):
    (day / "positions.csv").write_bytes(change((day / "positions.csv").read_text()).encode())
    by_row, by_column, found = DayFolder(day), positions._numbered_by_column, []
    monkeypatch.setattr(positions, "_LARGE_BYTES", 0)
    monkeypatch.setattr(positions, "_numbered_by_column", lambda *given: found.append(by_column(*given)) or found[0])
    opened = DayFolder(day)
    assert (opened.opening.events, opened.problems) == (by_row.opening.events, by_row.problems)
    assert (found[0] is not None) == is_clean
