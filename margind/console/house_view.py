"""The whole house at a glance."""

import math
from collections import Counter
from collections.abc import Sequence
from datetime import date, datetime
from typing import Final

from msgspec import Struct

from margind.console.board import Board, MemberRow, NextCycle
from margind.console.feed import FeedStatus
from margind_core.toronto import moment_of
from margind_core.views.values import OpenObligation, StalePrice

_MOVES_LISTED: Final = 8


class Move(Struct):
    """A commodity's price, and its `change` since the last close as a fraction."""

    commodity: str
    instrument: str
    price: float
    change: float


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
    moves: list[Move] = []


def _main_moves(boards: Sequence[Board]) -> list[Move]:
    """Of the commodities with the most risk, largest first."""
    weights, moves = Counter[str](), {}
    for one in (one for board in boards for one in board.moves if one.last_close > 0):
        weights[one.commodity] += round(one.weight)
        moves[one.commodity] = Move(one.commodity, one.instrument, one.price, one.price / one.last_close - 1)
    return sorted((moves[name] for name, _ in weights.most_common(_MOVES_LISTED)), key=lambda move: -abs(move.change))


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
        moves=_main_moves(boards),
    )
