"""What an import read, and what it skipped and why."""

from dataclasses import dataclass, field
from datetime import datetime

from margind.tabular.sanity import Sanity
from margind_core.toronto import TORONTO


@dataclass(slots=True)
class Tally:
    written: int = 0
    first: datetime | None = None
    last: datetime | None = None
    instruments: set[str] = field(default_factory=set)
    notes: dict[str, None] = field(default_factory=dict)
    skipped: dict[str, tuple[int, str]] = field(default_factory=dict)  # by cause: how many, and the first one's place
    unlisted: dict[str, None] = field(default_factory=dict)  # instruments that the folder does not have
    has_repeats: bool = False  # of what an earlier import has, so that one with nothing new has not failed
    sanity: Sanity = field(default_factory=Sanity)

    def keep(self, moment: datetime, instrument: str | None) -> None:
        """A cancel has no instrument."""
        self.written += 1
        self.first, self.last = min(self.first or moment, moment), max(self.last or moment, moment)
        self.instruments.update([instrument] if instrument else ())

    def skip(self, cause: str, place: str, more: int = 1) -> None:
        count, first = self.skipped.get(cause, (0, place))
        self.skipped[cause] = (count + more, first)

    def note(self, text: str) -> None:
        self.notes[text] = None

    def lines(self, what: str) -> list[str]:
        lines = [
            *self.notes,
            *(f"Skipped {count:,}: {cause} (first at {place})" for cause, (count, place) in self.skipped.items()),
        ]
        if self.first and self.last:
            names = ", ".join(sorted(self.instruments)[:8]) + (" and more" if len(self.instruments) > 8 else "")
            what = what if self.written > 1 else what.removesuffix("s")
            first, last = (moment.astimezone(TORONTO).isoformat(" ") for moment in (self.first, self.last))
            lines.append(f"Read {self.written:,} {what}{f' of {names}' * bool(names)}, from {first} to {last}")
        if self.unlisted:
            names = ", ".join(list(self.unlisted)[:8]) + (" and more" if len(self.unlisted) > 8 else "")
            lines.append(f"warning: the folder does not list {names}; --rename gives an instrument the folder's name")
        return lines + self.sanity.lines()
