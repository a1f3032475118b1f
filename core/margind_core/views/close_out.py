"""What closing a member out in a scenario would meet."""

from typing import NamedTuple

from margind_core.margin.requirement import standing_of
from margind_core.risk.arrays import MARK
from margind_core.rulebooks.stress import StressScenario
from margind_core.state import EngineState
from margind_core.stress.losses import losses_by_account, marks_by_account


class CloseOutOutlook(NamedTuple):
    """The scenario's prices of what it holds and of the OIS curve, and its client accounts that would cost nothing."""

    prices: dict[str, float]
    repo_rates: dict[str, float]
    portable: list[str]


def close_out_outlook(twin: EngineState, name: str, scenario: StressScenario) -> CloseOutOutlook:
    """It uses a fork up."""
    market, book, member = twin.market, twin.book, twin.members.named(name)
    market.fix_opening_volatilities()
    standing_of(market, member)
    already = marks_by_account(market, twin.members) + book.accounts["loss"][: book.account_count]
    ((_, losses),) = losses_by_account(market, twin.members, [scenario])
    held, accounts = book.positions_in(book.cells_of_member(member.index))
    rows = {*held["instrument"].tolist(), *(twin.catalog.listings[leg.asset].index for leg in member.ledger.legs)}
    in_use = {*accounts.tolist(), *(member.accounts[leg.account] for leg in member.ledger.legs)}
    points = twin.catalog.curve_points.get("ois", []) if member.ledger.repos else []
    return CloseOutOutlook(
        {twin.catalog.by_index[row].name: max(float(market.arrays[row, MARK]), 0.0) for row in sorted(rows)},
        {point.name: market.price(point) for point in points},
        [
            account
            for account, index in member.accounts.items()
            if index in in_use and member.is_client(account) and already[index] + losses[index] <= 0
        ],
    )
