"""What a statement's requirement is the sum of."""

from decimal import Decimal
from typing import Final

from margind_schemas import MarginStatement

BESIDES_ACCOUNTS: Final = ("difference_fund", "unsettled_loss", "unpaid_settlement")


def floor_of(statement: MarginStatement) -> Decimal:
    """An account whose long options are worth more than its margin needs nothing, but offsets no other. This is what that adds."""
    parts = (getattr(statement, name) for name in ("initial_margin", "variation_margin", *BESIDES_ACCOUNTS))
    return statement.requirement - sum(parts, Decimal(0))
