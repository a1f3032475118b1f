"""What `margind.margin` gives."""

from decimal import Decimal

import msgspec
from msgspec import Struct

from margind_schemas import CommodityMargin


class MarginChange(Struct, frozen=True):
    initial_margin: Decimal
    variation_margin: Decimal
    requirement: Decimal


class PortfolioMargin(Struct, frozen=True, kw_only=True):
    """The first four are as in an account's statement, and `initial_margin` includes the `wrong_way` charge.

    `basis` says in words whose prices and parameters were used. With extra trades, `after` is the margin once they are
    made, and `change` is that less this.
    """

    initial_margin: Decimal
    variation_margin: Decimal
    requirement: Decimal
    commodities: tuple[CommodityMargin, ...]
    wrong_way: Decimal
    currency: str
    basis: str
    warnings: tuple[str, ...] = ()
    after: "PortfolioMargin | None" = None
    change: MarginChange | None = None

    def to_json(self) -> str:
        return msgspec.json.encode(self).decode()
