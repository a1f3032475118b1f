"""Each member's stress result at a close."""

from collections.abc import Sequence

from margind_core.books.members import MemberBooks
from margind_core.books.outbox import Outbox
from margind_core.books.output_ids import fact_id
from margind_core.margin.requirement import standing_of
from margind_core.money import dollars
from margind_core.risk.market import Market
from margind_core.stress.losses import StressLoss
from margind_schemas import ScenarioResult, StressResult


def issue_stress_result(market: Market, outbox: Outbox, member: MemberBooks, losses: Sequence[StressLoss]) -> None:
    """A member with nothing at stake has none."""
    member.ledger.stress_shortfalls_cents = {loss.scenario: loss.shortfall_cents for loss in losses}
    if any(loss.loss_cents or loss.cost_cents for loss in losses):
        outbox.emit(
            StressResult,
            fact_id("stress", member.name, market.today),
            member.name,
            date=market.today,
            collateral=dollars(standing_of(market, member).collateral),
            scenarios=tuple(
                ScenarioResult(one.scenario, *map(dollars, (one.loss_cents, one.cost_cents, one.shortfall_cents)))
                for one in losses
            ),
        )
