"""The console's side beside an engine, in its worker or in a replay: the board, and the answer to each question."""

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Final, TypeVar
from weakref import WeakKeyDictionary

import msgspec

from margind.console import member_view
from margind.console import questions as q
from margind.console.accounts import account_page
from margind.console.board import board_of
from margind.console.last_cycles import LastCycles
from margind.console.paging import page
from margind.member_reports.archive import Archive
from margind.member_reports.sheets import render_sheets, sheet_of, write_sheets
from margind_core.engine.cures import cures_of
from margind_core.engine.loop import Engine
from margind_core.engine.rehearsal import Rehearsal
from margind_core.house_step.preview import Preview, sole_member_of
from margind_core.refusal import Refusal, cause_of
from margind_core.stress.losses import StressLoss
from margind_core.views.engine import EngineView
from margind_core.views.member import MemberView
from margind_core.views.warnings import Warnings
from margind_schemas import Output
from margind_streams.queries.protocol import Answer, Recall
from margind_streams.queries.turns import Turns

_question: Final = msgspec.msgpack.Decoder(q.Question).decode  # JSON would turn a NaN, which must be refused, into null
_LAST_CYCLE, _LAST_CLOSED_DAY = 1, 2  # how many closes back the journal must be run to have it
_Copy = TypeVar("_Copy")


class _Unanswerable(Exception):
    """An HTTP status, and why."""


def refused(status: int, detail: str) -> Answer:
    return Answer(status, msgspec.json.encode({"detail": detail}))


class Answers:
    """An analysis runs on a copy of one member, so the engine waits only while that is taken."""

    def __init__(self, turns: Turns, recall: Recall | None, on_error: Callable[[Exception], None]) -> None:
        self._turns, self._recall, self._on_error = turns, recall, on_error
        self._view: EngineView | None = None
        self._stressed: WeakKeyDictionary[EngineView, tuple[StressLoss, ...]] = WeakKeyDictionary()

    def follow(self, engine: Engine, warnings: Warnings, is_from_the_opening: bool) -> None:
        self._engine, self._view, self._warnings = engine, engine.view, warnings
        self._since_us = 0 if is_from_the_opening else engine.view.now_us
        self._names_before = frozenset(() if is_from_the_opening else engine.view.member_names)
        self._recalled: dict[int, LastCycles] = {}
        self._recalling: dict[int, LastCycles] = {}
        self._cycles = LastCycles(self._on_error, starts_as_a_cycle=is_from_the_opening)
        self._cycles.attach(engine)

    def note(self, outputs: list[Output]) -> None:
        self._cycles.note(outputs)
        if self._recalled and self._is_whole_by_itself():
            self._recalled = {}

    def board(self) -> bytes:
        return msgspec.json.encode(self._view and board_of(self._view, self._warnings.levels))

    def answer(self, question: bytes) -> Answer:
        try:
            found = self._work_out(_question(question))
        except Refusal as refusal:
            return refused(422, str(refusal))
        except _Unanswerable as error:
            return refused(*error.args)
        except Exception as error:
            self._on_error(error)
            return refused(500, f"margind failed to work it out: {cause_of(error)}")
        return found if isinstance(found, Answer) else Answer(200, msgspec.json.encode(found))

    def _work_out(self, question: q.Question) -> object:
        match question:
            case q.AskWhy(name):
                then = self._last_cycles([name]).get(name)
                if then is None:
                    raise _Unanswerable(404, "the member has not been through a cycle yet")
                with self._copied(name, lambda engine: engine.view.trial(name)) as trial:
                    return trial.why(name, then)
            case q.AskCallMoves(name):
                with self._copied(name, lambda engine: engine.view.trial(name)) as trial:
                    return trial.call_moves(name)
            case q.AskWhatIf(asked):
                with self._copied(asked.member, partial(Rehearsal, member=asked.member)) as rehearsal:
                    return rehearsal.what_if(asked)
            case q.AskCures(name, assets, cushion):
                with self._copied(name, partial(Rehearsal, member=name)) as rehearsal:
                    return cures_of(rehearsal, assets, cushion)
            case q.AskPreview(event):
                with self._copied(sole_member_of(event), partial(Preview, event=event)) as preview:
                    return preview.effect()
            case q.AskStress():
                return self._stress()
            case q.AskReport():
                return self._report(question)
        with self._turns.turn():
            return self._look(question)

    def _look(self, question: q.Question) -> object:
        match question:
            case q.AskPreTrade(basket):
                self._member(basket.member)
                return self._engine.check(basket.member, basket.orders)
            case q.AskMember(name, offset):
                return member_view.member_view(self._view_holding(name), name, self._warnings.levels, offset)
            case q.AskAccount(name, account, commodity, offset):
                return member_view.account_view(self._member(name), account, commodity, offset)
            case q.AskStage(name, event_id):
                return "pending" if self._view is None else self._view.stage_of(name, event_id)
            case q.AskAccounts(name, offset, limit):
                return account_page(member_view.account_rows(self._member(name)), offset, limit)
            case q.AskCommodities(name, account, offset, limit):
                return page(member_view.commodity_views(self._member(name), account), offset, limit)
            case q.AskPositions(name, account, commodity, offset, limit):
                return member_view.position_page(self._member(name), account, commodity, offset, limit)
        assert isinstance(question, q.AskInstruments)
        search, names = question.search.casefold(), self._view.instrument_names if self._view else ()
        return page([name for name in names if name.casefold().startswith(search)], question.offset, question.limit)

    def _view_holding(self, name: str) -> EngineView:
        if self._view is None or not self._view.has_member(name):
            raise _Unanswerable(404, f"{name!r} is not a member")
        return self._view

    def _member(self, name: str) -> MemberView:
        return self._view_holding(name).member(name)

    @contextmanager
    def _copied(self, name: str | None, copy: Callable[[Engine], _Copy]) -> Iterator[_Copy]:
        with self._turns.analysis():
            with self._turns.lock:
                if name is not None:
                    self._member(name)
                copied = copy(self._engine)
            yield copied

    def _is_whole_by_itself(self) -> bool:
        return all(self._cycles.archive.is_whole(name, self._since_us) for name in self._names_before)

    def _earlier(self, closes: int) -> LastCycles:
        """What the engine went through before this worker had it."""
        if found := [cycles for depth, cycles in self._recalled.items() if depth >= closes]:
            return found[0]
        cycles = self._recalling.pop(closes, None) or LastCycles(self._on_error, starts_as_a_cycle=True)
        if self._recall is not None and not self._recall(closes, cycles):
            self._recalling[closes] = cycles
            raise _Unanswerable(503, "the worker has been restarted, and is working out its last cycles again")
        self._recalled = {closes: cycles}
        return cycles

    def _last_cycles(self, names: list[str] | None = None) -> dict[str, EngineView]:
        with self._turns.lock:
            if self._view is None:
                return {}
            views = dict(self._cycles.views)
        missing = self._names_before.intersection(names or self._names_before).difference(views)
        if missing and (earlier := self._earlier(_LAST_CYCLE)).stand_ins & missing:
            earlier = self._earlier(
                _LAST_CLOSED_DAY
            )  # the last cycle was the close, and its snapshot is of the next day
        return earlier.views | views if missing else views

    def _stress(self) -> q.Stressed:
        """A cycle's test is run once, when first asked for."""
        cycles = self._last_cycles()
        for then in set(cycles.values()).difference(self._stressed):
            with self._turns.analysis():
                self._stressed[then] = then.stress_losses(then.rules.stress_scenarios)
        return q.Stressed(
            [loss for name, then in cycles.items() for loss in self._stressed[then] if loss.member == name],
            {name: then.member(name).details for name, then in cycles.items()},
            {name: then.now_us for name, then in cycles.items()},
        )

    def _report(self, question: q.AskReport) -> object:
        name, earlier = question.member, [Archive()]
        for event in question.earlier:
            earlier[0].note(event)
        with self._turns.lock:
            self._member(name)
            is_missing = name in self._names_before and not self._cycles.archive.is_whole(name, self._since_us)
        earlier += [self._earlier(_LAST_CLOSED_DAY).archive] if is_missing else []
        with self._turns.analysis():
            with self._turns.lock:
                day = self._cycles.archive.day_of(name, earlier)
            if day is None:
                raise _Unanswerable(404, "reports are of the last close, and the console has not seen one yet")
            sheet, text = sheet_of(question.code, day), io.StringIO()
            if question.format == "json":
                return sheet
            write_sheets(text, question.code, [sheet])
            body = text.getvalue() if question.format == "csv" else render_sheets([sheet])
            return Answer(200, body.encode(), f"text/{question.format}")
