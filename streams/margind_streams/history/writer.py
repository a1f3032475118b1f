"""Adding to the history. Rows go in with the offsets of their records, so none is lost or doubled."""

from collections.abc import Iterable, Sequence
from datetime import date, time, timedelta
from pathlib import Path

from margind_core.toronto import micros_at
from margind_streams.agents.processor import Place
from margind_streams.history.file import open_to_write, reading, transaction
from margind_streams.history.rows import EventRow, PointRow, Row


class HistoryWriter:
    """For one thread at a time. With `kept_days`, each close removes the days that are more than so many before it."""

    def __init__(self, path: Path, kept_days: int | None = None, is_shared: bool = True) -> None:
        self.path, self._kept_days, self._connection = path, kept_days, open_to_write(path, is_shared)

    def close(self) -> None:
        self._connection.close()

    def places(self) -> dict[tuple[str, int], Place]:
        """Of the last record that it has from each partition."""
        return {(row[0], row[1]): Place(*row) for row in self._connection.execute("SELECT * FROM offsets")}

    def is_of_a_replay(self) -> bool:
        query = "SELECT EXISTS (SELECT 1 FROM events) AND NOT EXISTS (SELECT 1 FROM offsets)"
        return bool(self._connection.execute(query).fetchone()[0])

    def add(self, rows: Iterable[Row]) -> None:
        """For a replay, which has no offsets."""
        with transaction(self._connection):
            self._insert(list(rows))

    def add_records(self, records: Iterable[tuple[Place, Sequence[Row]]]) -> None:
        """In the order of their offsets. Those that it has already, as from another process on the same file, are left out."""
        with transaction(self._connection):
            known, last, rows = self.places(), dict[tuple[str, int], Place](), list[Row]()
            for place, own in records:
                key = (place.topic, place.partition)
                if key not in known or place.offset > known[key].offset:
                    known[key] = last[key] = place
                    rows += own
            self._insert(rows)
            self._connection.executemany("REPLACE INTO offsets VALUES (?, ?, ?, ?)", last.values())

    def clear(self, copy_to: Path | None = None) -> None:
        """The numbers of its events go on rising, so that a reader sees what comes next as new."""
        if copy_to is not None:
            with reading(self.path) as source:
                source.backup(copy := open_to_write(copy_to, is_shared=False))
                copy.close()
        with transaction(self._connection):
            for table in ("events", "points", "offsets"):
                self._connection.execute(f"DELETE FROM {table}")

    def _insert(self, rows: list[Row]) -> None:
        events = [row for row in rows if isinstance(row, EventRow)]
        self._connection.executemany("INSERT INTO events VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?)", events)
        points = (row for row in rows if isinstance(row, PointRow))
        self._connection.executemany("REPLACE INTO points VALUES (?, ?, ?, ?)", points)
        closes = [row.day for row in events if row.type == "margin_statement" and row.cycle == "close"]
        if closes and self._kept_days is not None:
            self._forget_before(date.fromisoformat(max(closes)) - timedelta(self._kept_days))

    def _forget_before(self, day: date) -> None:
        self._connection.execute("DELETE FROM events WHERE day < ?", [day.isoformat()])
        members = self._connection.execute("SELECT DISTINCT member FROM points").fetchall()
        self._connection.executemany(
            "DELETE FROM points WHERE member = ? AND at_us < ?", [(name, micros_at(day, time())) for (name,) in members]
        )
