"""What is wrong with a user's file, and where."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Problem:
    """A fault in a file. `line` is 0, and `column` empty, when it has none."""

    file: str
    line: int
    column: str
    cause: str
    warning: bool = False

    def __str__(self) -> str:
        place = f"{self.file}:{self.line}" if self.line else self.file
        return ": ".join(part for part in (place, "warning" if self.warning else "", self.column, self.cause) if part)


class UnusableInput(ValueError):
    """A run cannot start. `problems` holds every reason that was found."""

    def __init__(self, problems: Problem | Sequence[Problem]) -> None:
        self.problems = [problems] if isinstance(problems, Problem) else list(problems)
        super().__init__("\n".join(map(str, self.problems)))
