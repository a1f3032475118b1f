"""The whole house at a glance."""

import math
from collections.abc import Sequence
from datetime import date, datetime

from msgspec import Struct

from margind.console.board import Board, MemberRow, NextCycle
from margind.console.feed import FeedStatus
from margind_core.toronto import moment_of
from margind_core.views.values import OpenObligation, StalePrice


class HouseView(Struct):
    """`now` is the engines' clock, and null until a house is open."""

    feed: FeedStatus
    now: datetime | None = None
    business_date: date | None = None
    rulebook: str | None = None
    next_cycle: NextCycle | None = None
    members: list[MemberRow] = []
    obligations: list[OpenObligation] = []
    stale_count: int = 0
    stale_prices: list[StalePrice] = []
    rejections: int = 0


def house_view(boards: Sequence[Board], feed: FeedStatus) -> HouseView:
    if not boards:
        return HouseView(feed)
    rows = [row for board in boards for row in board.members]
    rows.sort(key=lambda row: (-(math.inf if row.utilization is None else row.utilization), row.member))
    obligations = [item for board in boards for item in board.obligations]
    obligations.sort(key=lambda item: (item.ladder[0].until, item.id))
    slowest = min(boards, key=lambda board: board.now_us)
    return HouseView(
        feed=feed,
        now=moment_of(slowest.now_us),
        business_date=slowest.business_date,
        rulebook=slowest.rulebook,
        next_cycle=slowest.next_cycle,
        members=rows,
        obligations=obligations,
        stale_count=slowest.stale_count,
        stale_prices=slowest.stale_prices,
    )
