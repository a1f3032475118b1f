"""What the house says of its own books."""

from typing import Literal

from margind_schemas.base import Fund
from margind_schemas.post_trade import CashCause, PositionCause

MemberAccount = Literal[Fund, "accrued", "instructed", "invoiced", "deliveries"]
HouseAccount = Literal["bank", "depository", "fees", "fines", "clearing", "exercises", "rounding", "suspense", "own"]
BookAccount = Literal[MemberAccount, HouseAccount]
FlowCause = Literal["gains_and_losses", "premiums", "invoices", PositionCause, CashCause]
