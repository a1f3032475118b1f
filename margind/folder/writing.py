"""Writing a day folder's tables."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from margind.problems import Problem, UnusableInput


def require_no_folder(path: Path) -> None:
    """Files left from another day would be read with the new ones, and a user's own must not be overwritten."""
    if path.exists() and (not path.is_dir() or any(not child.name.startswith(".") for child in path.iterdir())):
        raise UnusableInput(Problem(str(path), 0, "", "already exists and is not an empty folder"))


def make_empty_folder(path: Path) -> None:
    require_no_folder(path)
    path.mkdir(parents=True, exist_ok=True)


def write_rows(path: Path, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)


def write_table(path: Path, rows: Sequence[Mapping[str, Any]], header: Sequence[str] = ()) -> None:
    """The columns are `header`, then any other that a row has."""
    columns = list(dict.fromkeys([*header, *(name for row in rows for name in row)]))
    write_rows(path, columns, ([row.get(name, "") for name in columns] for row in rows))
