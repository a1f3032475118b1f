"""One pass over a day folder's event files, here or on a second core."""

import multiprocessing
import sys
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from multiprocessing.connection import Connection

import numpy as np

from margind.folder.events import EventFormat, read_event_file
from margind.folder.files import EventFile
from margind.folder.sorting import Contents, SortedSpill
from margind.problems import UnusableInput
from margind.tabular.text import OnBytes
from margind_core.journal.frame import Frame
from margind_core.journal.intake import Intake, Source
from margind_core.journal.records import CONTROL
from margind_core.toronto import DAY_US, NEVER_US
from margind_schemas import AmendRules


@dataclass(frozen=True, slots=True)
class EventReader:
    files: Sequence[EventFile]
    form: EventFormat
    opened_us: int
    max_gap_days: int

    def read(self, spill: SortedSpill, on_bytes: OnBytes | None) -> None:
        """A stamp beyond a gap of `max_gap_days` is a mistake. If there is one, the files are read again to refuse it."""
        days = sorted(self._read_through(NEVER_US, spill, on_bytes))
        if len(gaps := np.flatnonzero(np.diff(days) > self.max_gap_days)):
            self._read_through((days[gaps[0]] + 1) * DAY_US, spill, None)

    def _read_through(self, horizon_us: int, spill: SortedSpill, on_bytes: OnBytes | None) -> set[int]:
        intake, days = Intake(), {self.opened_us // DAY_US}
        intake.passed_us, intake.horizon_us = self.opened_us - 1, horizon_us
        intake.expect(self.form.known["instrument"], self.opened_us)
        spill.start(intake.names, self.opened_us)
        for number, file in enumerate(self.files):
            source = Source(file.stream, number, f"{file.path.name}:")
            for frame in filter(len, read_event_file(file, source, intake, self.form, on_bytes)):
                spill.add(frame)
                if file.stream is CONTROL:
                    spill.contents.amendments += (one for one in frame.entries if isinstance(one.event, AmendRules))
                days |= _days_of(frame)
        return days

    def read_ahead(self) -> Callable[[OnBytes | None], SortedSpill] | None:
        """Start reading in a forked process, where that is safe, and give the function that waits for it."""
        if sys.platform != "linux" or threading.active_count() > 1:
            return None
        context, spill = multiprocessing.get_context("fork"), SortedSpill()
        (answers, sender), progress = context.Pipe(duplex=False), context.RawValue("q", 0)

        def note(count: int) -> None:
            progress.value += count

        process = context.Process(target=self._read_and_send, args=(spill, note, sender), daemon=True)
        process.start()
        sender.close()

        def wait(on_bytes: OnBytes | None) -> SortedSpill:
            shown = 0
            while not answers.poll(0.1):
                if on_bytes is not None:
                    on_bytes(progress.value - shown)
                    shown = progress.value
            answer = answers.recv()
            process.join()
            if isinstance(answer, Contents):
                spill.contents = answer
                return spill
            raise answer if isinstance(answer, OSError) else UnusableInput(answer)

        return wait

    def _read_and_send(self, spill: SortedSpill, on_bytes: OnBytes, sender: Connection) -> None:
        try:
            self.read(spill, on_bytes)
            spill.flush()
            sender.send(spill.contents)
        except UnusableInput as unusable:
            sender.send(unusable.problems)
        except OSError as error:
            sender.send(error)
        except KeyboardInterrupt:
            pass  # the parent has had it too


def _days_of(frame: Frame) -> set[int]:
    first, last = frame.first_key()[0] // DAY_US, frame.last_key()[0] // DAY_US
    if last - first <= 1:
        return {first, last}
    return {entry.at_us // DAY_US for entry in frame.entries}.union(np.unique(frame.ticks["at_us"] // DAY_US).tolist())
