"""`margind.tables`."""

from collections.abc import Iterable
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Any

import orjson

from margind.converters.arrow_tables import KINDS, EventTables
from margind.converters.choosing import Choice, Chooser
from margind.playback import replay
from margind.problems import Problem, UnusableInput
from margind_schemas import Output, decode_output


def tables(
    source: str | PathLike[str] | Iterable[Output | dict[str, Any]], *, until: datetime | None = None
) -> dict[str, Any]:
    """A `pyarrow.Table` for each type of event, by its name, with decimal amounts and Toronto times.

    `source` is a day folder, which is replayed to `until`; or an `events.jsonl`, a history, or events such as `replay` yields.
    """
    path = Path(source) if isinstance(source, str | PathLike) else None
    if path is not None and not path.exists():
        raise UnusableInput(Problem(str(path), 0, "", "does not exist"))
    if path is not None and path.is_dir():
        return EventTables(replay(path, until=until)).tables()
    if until is not None:
        raise ValueError("until goes with a day folder")
    if isinstance(source, str | PathLike):
        return EventTables(Chooser(Choice(), list(KINDS), ()).from_file(Path(source))).tables()
    return EventTables(one if isinstance(one, Output) else decode_output(orjson.dumps(one)) for one in source).tables()
