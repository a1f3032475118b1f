"""What a check finds."""

from typing import Literal, NamedTuple


class Finding(NamedTuple):
    """The service cannot run with an `error`. What is `unsafe` could lose data, so no new house opens on it."""

    level: Literal["ok", "warning", "unsafe", "error"]
    subject: str
    text: str
    remedy: str = ""

    def __str__(self) -> str:
        return f"{self.subject}: {self.text}" + (f". To mend it: {self.remedy}" if self.remedy else "")
