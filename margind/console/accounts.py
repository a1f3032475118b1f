"""A member's accounts, as they stand or as a statement had them."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Final

from msgspec import Struct

from margind.console.paging import Page, page

_NOTHING: Final = Decimal("0.00")


class AccountRow(Struct):
    """`initial_margin` includes the `wrong_way` charge. A statement does not give the `loss`."""

    account: str
    type: str
    initial_margin: Decimal
    variation_margin: Decimal
    requirement: Decimal
    loss: Decimal | None
    wrong_way: Decimal


class AccountPage(Page[AccountRow]):
    """`rest` has the sums of the accounts that are not on this page."""

    rest: dict[str, Decimal]


def account_page(rows: Sequence[AccountRow], offset: int, limit: int) -> AccountPage:
    """Largest requirement first."""
    ranked = sorted(rows, key=lambda row: -row.requirement)
    shown, others = page(ranked, offset, limit), [*ranked[:offset], *ranked[offset + limit :]]
    columns = ("initial_margin", "variation_margin", "requirement", "loss")
    rest = {name: sum((getattr(row, name) or _NOTHING for row in others), _NOTHING) for name in columns}
    return AccountPage(shown.items, shown.total, shown.next_offset, rest)
