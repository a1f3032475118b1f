"""What closing a member out in a scenario would meet."""

from typing import NamedTuple

from margind_core.fork import fork
from margind_core.margin.requirement import standing_of
from margind_core.risk.arrays import MARK
from margind_core.risk.set_prices import is_beyond_the_limit
from margind_core.rulebooks.stress import StressScenario
from margind_core.state import EngineState
from margind_core.stress.losses import losses_by_account, marks_by_account


class CloseOutOutlook(NamedTuple):
    """The scenario's prices of what it holds, and its client accounts that would cost nothing.

    `overrides` are marks that must move first: the OIS curve, and whatever is beyond the hard limit.
    """

    prices: dict[str, float]
    overrides: dict[str, float]
    portable: list[str]


def close_out_outlook(state: EngineState, name: str, scenario: StressScenario) -> CloseOutOutlook:
    twin = fork(state)
    market, book, member = twin.market, twin.book, twin.members.named(name)
    market.fix_opening_volatilities()
    standing_of(market, member)
    already = marks_by_account(market, twin.members) + book.accounts["loss"][: book.account_count]
    ((_, losses),) = losses_by_account(market, twin.members, [scenario])
    held, accounts = book.positions_in(book.cells_of_member(member.index))
    rows = {*held["instrument"].tolist(), *(twin.catalog.listings[leg.asset].index for leg in member.ledger.legs)}
    in_use = {*accounts.tolist(), *(member.accounts[leg.account] for leg in member.ledger.legs)}
    points = twin.catalog.curve_points.get("ois", []) if member.ledger.repos else []
    listings = [twin.catalog.by_index[row] for row in sorted(rows)]
    prices = {one.name: max(float(market.arrays[one.index, MARK]), 0.0) for one in listings}
    far = [one for one in listings if is_beyond_the_limit(state.market, one, prices[one.name])]
    return CloseOutOutlook(
        prices,
        {one.name: market.price(one) for one in (*points, *far)},
        [
            account
            for account, index in member.accounts.items()
            if index in in_use and member.is_client(account) and already[index] + losses[index] <= 0
        ],
    )
