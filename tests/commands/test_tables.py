"""Events as typed tables."""

import csv
from decimal import Decimal

import msgspec
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

import margind
from margind import Engine, LocalHouse
from margind.converters import arrow_tables
from margind.converters.event_tables import TABLES
from support.folders import EXAMPLE, run
from support.two_sided_market import story_of


def plain(value):
    if isinstance(value, msgspec.Struct):
        return {name: plain(field) for name, field in msgspec.structs.asdict(value).items()}
    return list(map(plain, value)) if isinstance(value, tuple) else value


def by_id(tables):
    return {name: table.sort_by("id").to_pylist() for name, table in tables.items()}


def assert_whole(tables, events):
    for name, table in tables.items():
        assert table.to_pylist() == [{"type": name} | plain(event) for event in events if event.type == name]
    assert sum(table.num_rows for table in tables.values()) == len(events)


@given(st.integers(0, 10**6))
def test_every_field_of_every_event_is_in_its_table(seed):
    story = story_of(seed)
    events = LocalHouse([Engine(story.house)]).apply(story.frame())
    assert_whole(margind.tables(events), events)


def test_pandas_and_polars_read_a_months_tables(month, monkeypatch):
    monkeypatch.setattr(arrow_tables, "_ROWS_AT_ONCE", 100)
    events = list(margind.replay(month))
    assert_whole(tables := margind.tables(events), events)
    for table in tables.values():
        assert pl.from_arrow(table).shape == table.to_pandas().shape == table.shape
    called = sum(event.amount for event in events if event.type == "margin_call")
    assert (
        pl.from_arrow(tables["margin_call"])["amount"].sum()
        == tables["margin_call"].to_pandas()["amount"].sum()
        == called
        > 0
    )


def test_a_replays_parquet_files_are_the_tables_of_its_folder_its_events_and_its_history(tmp_path):
    assert run("replay", EXAMPLE, "--out", tmp_path, "--format", "parquet").returncode == 0
    run("export", "events", tmp_path / "history.sqlite", "--out", tmp_path / "again")
    tables = margind.tables(EXAMPLE)
    assert margind.tables(tmp_path / "events.jsonl") == tables
    assert by_id(margind.tables(tmp_path / "history.sqlite")) == by_id(tables)
    for folder in (tmp_path, tmp_path / "again"):
        assert by_id({path.stem: pq.read_table(path) for path in folder.glob("*.parquet")}) == by_id(tables)
    calls = pl.read_parquet(tmp_path / "margin_call.parquet")
    assert (calls.schema["amount"], calls.schema["due"]) == (pl.Decimal(38, 2), pl.Datetime("us", "America/Toronto"))
    assert isinstance(pd.read_parquet(tmp_path / "margin_call.parquet")["amount"][0], Decimal)
    assert tables["default_loss"].num_rows == 0 < tables["default_loss"].num_columns


@pytest.fixture(scope="module")
def history(demo_day, tmp_path_factory):
    run("replay", demo_day, "--out", out := tmp_path_factory.mktemp("out"))
    return out / "history.sqlite"


@pytest.mark.parametrize("name", [*TABLES, "curve"])
def test_an_exported_table_is_the_same_in_parquet_as_in_csv(history, tmp_path, name):
    header, *rows = csv.reader(run("export", name, history).stdout.splitlines())
    run("export", name, history, "--format", "parquet", cwd=tmp_path)
    table = pq.read_table(tmp_path / f"{name}.parquet")
    assert (table.column_names, pa.types.is_timestamp(table["ts"].type), bool(rows)) == (header, True, True)
    written = (
        [cell.isoformat() if hasattr(cell, "tzinfo") else cell for cell in row.values()] for row in table.to_pylist()
    )
    assert [["" if cell is None else str(cell) for cell in row] for row in written] == rows
