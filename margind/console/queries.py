"""What the API can ask of the house as it stands. Each method blocks, and sees only what its caller may."""

import time
from collections import Counter
from datetime import datetime
from typing import Final, Literal

import msgspec
from fastapi import HTTPException
from msgspec.structs import replace

from margind.console import questions as q
from margind.console.access import Caller
from margind.console.board import Board
from margind.console.feed import Feed
from margind.console.house_view import HouseView, house_view
from margind.console.paging import page
from margind.member_reports.archive import BACKTESTS_KEPT
from margind.member_reports.catalogue import REPORTS
from margind_core.engine.pre_trade import Basket
from margind_core.stress.worst_cases import StressTest, stress_test
from margind_core.toronto import moment_of
from margind_schemas import Backtest, ClearingFundStatement, Invoice
from margind_streams.history.reader import Selection
from margind_streams.queries.protocol import Answer

_SLOW_S: Final = 0.05


class StressView(StressTest):
    """`at` is the time of the latest cycle, and null before the house opens."""

    at: datetime | None


def require_sight(caller: Caller, member: str | None) -> None:
    """Another member's name is refused alike whether or not it exists."""
    if member is not None and not caller.sees(member):
        raise HTTPException(403, "this token is for another member")


class Queries:
    def __init__(self, feed: Feed) -> None:
        self.feed = feed
        self._rejections: tuple[object, Counter[str]] = (None, Counter())
        self._count_stands_until_s = 0.0
        self._partitions: dict[str, int] = {}

    def house(self, caller: Caller) -> HouseView:
        boards = self.feed.boards()
        view, rejected = house_view(list(boards.values()), self.feed.status()), self._rejected()
        if caller.role != "member":
            return replace(view, rejections=rejected.total())
        return replace(
            view,
            members=[row for row in view.members if caller.sees(row.member)],
            obligations=[row for row in view.obligations if caller.sees(row.member)],
            rejections=rejected[caller.member or ""],
        )

    def _rejected(self) -> Counter[str]:
        """They are counted again when the history has changed, but for at most a twentieth of the time."""
        started_s = time.monotonic()
        if started_s >= self._count_stands_until_s and self._rejections[0] != (extent := self.feed.history.extent()):
            self._rejections = (extent, self.feed.history.rejections())
            took_s = time.monotonic() - started_s
            self._count_stands_until_s = started_s + 20 * took_s if took_s > _SLOW_S else 0.0
        return self._rejections[1]

    def holder_of(self, caller: Caller, member: str) -> tuple[int, Board]:
        """The partition that holds a member, and its board."""
        require_sight(caller, member)
        for partition, board in self.feed.boards().items():
            if member in board.names:
                return partition, board
        if not self.feed.status().connected:
            raise HTTPException(503, "the engines do not answer")
        raise HTTPException(404, f"{member!r} is not a member")

    def ask(self, caller: Caller, member: str, question: q.Question) -> Answer:
        return self.feed.ask(self.holder_of(caller, member)[0], question)

    def pre_trade(self, caller: Caller, basket: Basket) -> Answer:
        """A member stays in its partition, so the boards, which grow with the house, are read only the first time."""
        require_sight(caller, basket.member)
        if basket.member not in self._partitions:
            self._partitions[basket.member] = self.holder_of(caller, basket.member)[0]
        return self.feed.ask(self._partitions[basket.member], q.AskPreTrade(basket))

    def instruments(self, search: str, offset: int, limit: int) -> Answer:
        """Every engine has them all."""
        for partition in self.feed.boards():
            return self.feed.ask(partition, q.AskInstruments(search, offset, limit))
        return Answer(200, msgspec.json.encode(page([], offset, limit)))

    def stress(self, caller: Caller) -> Answer:
        parts = []
        for partition, board in self.feed.boards().items():
            if any(map(caller.sees, board.names)):
                if (answer := self.feed.ask(partition, q.AskStress())).status != 200:
                    return answer
                parts.append(msgspec.json.decode(answer.body, type=q.Stressed))
        members = {name: row for part in parts for name, row in part.members.items() if caller.sees(name)}
        test = stress_test([loss for part in parts for loss in part.losses if loss.member in members], members)
        at = max(
            (moment_of(at_us) for part in parts for name, at_us in part.at_us.items() if name in members), default=None
        )
        view = StressView(test.members, test.groups, test.worst if caller.role != "member" else [], at)
        return Answer(200, msgspec.json.encode(view))

    def report(self, caller: Caller, member: str, code: str, form: Literal["json", "csv", "html"]) -> Answer:
        partition, _ = self.holder_of(caller, member)
        if code not in REPORTS:
            raise HTTPException(404, f"{code[:20]!r} is no report")
        earlier = [
            msgspec.json.decode(stored.body, type=Backtest | ClearingFundStatement | Invoice)
            for kind, count in (("backtest", BACKTESTS_KEPT), ("clearing_fund_statement", 1), ("invoice", 1))
            for stored in reversed(self.feed.history.newest(Selection(member=member, types=[kind]), 0, count)[0])
        ]
        return self.feed.ask(partition, q.AskReport(member, code, form, earlier))
