"""What is kept beside an engine so that it can explain itself: each member at its last cycle, and at its last close."""

from collections.abc import Callable, Sequence

from margind.member_reports.archive import Archive
from margind_core.engine.loop import Engine
from margind_core.views.engine import EngineView
from margind_schemas import Output


class LastCycles:
    """With `starts_as_a_cycle`, the engine as it is attached stands for a cycle until one has run.

    It is called from inside the engine, so its errors go to `on_error`.
    """

    def __init__(self, on_error: Callable[[Exception], None], starts_as_a_cycle: bool) -> None:
        self.views: dict[str, EngineView] = {}
        self.archive = Archive()
        self.stand_ins: set[str] = set()  # the members whose view is only that
        self._on_error, self._starts_as_a_cycle = on_error, starts_as_a_cycle

    def attach(self, engine: Engine) -> None:
        view = engine.view
        engine.on_cycle(lambda names: self._guarded(lambda: self._note_cycle(view, names)))
        engine.on_night(lambda: self._guarded(lambda: self.archive.note_night(view)))
        if self._starts_as_a_cycle:
            self._guarded(lambda: self._note_cycle(view, view.member_names))
            self.stand_ins = set(view.member_names)

    def note(self, outputs: list[Output]) -> None:
        for event in outputs:
            if event.member:
                self.archive.note(event)

    def _guarded(self, work: Callable[[], None]) -> None:
        try:
            work()
        except MemoryError:
            raise
        except Exception as error:
            self._on_error(error)

    def _note_cycle(self, view: EngineView, names: Sequence[str]) -> None:
        self.stand_ins.difference_update(names)
        for name in names:
            self.views.pop(name, None)  # first, so that two copies of the book are not held at once
        if names:
            copy = view.copy(names[0] if len(names) == 1 else None)
            self.views |= dict.fromkeys(names, copy)
            if len(names) == len(view.member_names):
                self.archive.note_cycle(copy)
