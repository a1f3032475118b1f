"""A standing in dollars."""

from decimal import Decimal
from typing import Any

from msgspec import defstruct

from margind_core.books.members import MemberBooks
from margind_core.margin.requirement import Standing, standing_of, uncalled_shortfall
from margind_core.money import dollars
from margind_core.risk.market import Market

_InDollars: Any = defstruct("_InDollars", [(name, Decimal) for name in Standing._fields], frozen=True)


class Totals(_InDollars, frozen=True):  # type: ignore[misc, call-arg]
    """A margin statement's totals, and the call that a cycle would make now."""

    call: Decimal


def totals_of(market: Market, member: MemberBooks) -> Totals:
    standing = standing_of(market, member)
    return Totals(**standing.in_dollars(), call=dollars(uncalled_shortfall(standing, member.ledger)))
