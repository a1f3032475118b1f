"""The history's file: its tables, its version, and opening it."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Final

from margind_streams.settings import Misconfigured

VERSION: Final = 1
_APPLICATION: Final = int.from_bytes(b"mrgd")
_MAGIC: Final = b"SQLite format 3\0"
_WAL_AT: Final = 18
_BUSY_S: Final = 30.0

_TABLES: Final = (
    """CREATE TABLE events (
        sequence INTEGER PRIMARY KEY AUTOINCREMENT, at_us INTEGER NOT NULL, day TEXT NOT NULL, member TEXT NOT NULL,
        type TEXT NOT NULL, cycle TEXT, id TEXT NOT NULL, obligation TEXT, is_action INTEGER NOT NULL, body TEXT NOT NULL
    )""",
    "CREATE INDEX by_type ON events (type, at_us)",
    "CREATE INDEX by_member ON events (member, type, at_us)",
    "CREATE INDEX by_day ON events (day, type, member)",
    "CREATE INDEX by_obligation ON events (obligation) WHERE obligation IS NOT NULL",
    """CREATE TABLE points (
        member TEXT NOT NULL, at_us INTEGER NOT NULL, requirement_cents TEXT NOT NULL, collateral_cents TEXT NOT NULL,
        PRIMARY KEY (member, at_us)
    ) WITHOUT ROWID""",
    """CREATE TABLE offsets (
        topic TEXT NOT NULL, partition INTEGER NOT NULL, last_offset INTEGER NOT NULL, last_stamp_ms INTEGER NOT NULL,
        PRIMARY KEY (topic, partition)
    )""",
    f"PRAGMA application_id = {_APPLICATION}",
    f"PRAGMA user_version = {VERSION}",
)


class Damaged(Misconfigured):
    def __init__(self, path: Path, error: Exception) -> None:
        super().__init__(
            f"{path} is damaged: {error}; delete it, and a worker that is started again rebuilds it from Kafka"
        )


def _fault(path: Path, error: sqlite3.DatabaseError) -> Misconfigured:
    if error.sqlite_errorcode & 0xFF == sqlite3.SQLITE_CORRUPT:
        return Damaged(path, error)
    return Misconfigured(f"{path} cannot be used as a history: {error}")


def place_beside(path: Path, word: str) -> Path:
    """For a file that is set aside."""
    return path.with_stem(f"{path.stem}-{word}-{datetime.now(UTC):%Y%m%dT%H%M%S}")


def set_aside_if_damaged(path: Path) -> Path | None:
    """As far as opening it shows. It says where the file went."""
    try:
        open_to_write(path, is_shared=True).close()
        return None
    except Damaged:
        aside = place_beside(path, "damaged")
    for ending in ("", "-wal", "-shm"):
        with suppress(FileNotFoundError):
            Path(f"{path}{ending}").rename(f"{aside}{ending}")
    open_to_write(path, is_shared=True).close()
    return aside


def is_a_services(path: Path) -> bool:
    """Only the service's is in WAL mode, which the file's header tells."""
    try:
        with path.open("rb") as file:
            return (header := file.read(_WAL_AT + 1)).startswith(_MAGIC) and header[_WAL_AT:] == b"\2"
    except OSError:
        return False


def is_sqlite(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_MAGIC)) == _MAGIC


@contextmanager
def transaction(connection: sqlite3.Connection) -> Iterator[None]:
    """It takes the right to write at once, so that what it reads stays true while another process shares the file."""
    connection.execute("BEGIN IMMEDIATE")
    with connection:
        yield


def _connect(path: Path, mode: str) -> sqlite3.Connection:
    uri = f"{path.absolute().as_uri()}?mode={mode}"
    return sqlite3.connect(uri, timeout=_BUSY_S, isolation_level=None, check_same_thread=False, uri=True)


def _require_ours(connection: sqlite3.Connection, path: Path) -> None:
    if connection.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION:
        raise Misconfigured(f"{path} is a database, but not a margind history")
    if (version := connection.execute("PRAGMA user_version").fetchone()[0]) != VERSION:
        raise Misconfigured(f"{path} is a history of version {version}; this margind reads version {VERSION}")


def open_to_write(path: Path, is_shared: bool) -> sqlite3.Connection:
    """A file that `is_shared` can be read while it is written. Any other is one file, to be copied or sent."""
    try:
        connection = _connect(path, "rwc")
        try:
            with transaction(connection):
                if not connection.execute("SELECT 1 FROM sqlite_master").fetchone():
                    for statement in _TABLES:
                        connection.execute(statement)
                _require_ours(connection, path)
            connection.execute(f"PRAGMA journal_mode = {'WAL' if is_shared else 'MEMORY'}")
            # A power cut may then lose the last commits, but with their offsets, so they are read again.
            connection.execute("PRAGMA synchronous = NORMAL")
        except BaseException:
            connection.close()
            raise
    except sqlite3.DatabaseError as error:
        raise _fault(path, error) from None
    return connection


@contextmanager
def reading(path: Path) -> Iterator[sqlite3.Connection]:
    """Everything that is read through it is of one moment."""
    try:
        with closing(_connect(path, "ro")) as connection:
            connection.execute("BEGIN")
            _require_ours(connection, path)
            yield connection
    except sqlite3.DatabaseError as error:
        raise _fault(path, error) from None
