"""How large a simulated house is."""

from dataclasses import dataclass
from typing import Final


@dataclass(frozen=True, slots=True)
class Size:
    members: int
    accounts: int
    commodities: int
    options: int
    positions: int
    events: int  # ticks and trades over the whole run
    commodities_per_account: int
    back_office: bool = False  # repos and, over several days, requests and fees
    events_a_trade: int = 20  # of which two are its sides, and the rest ticks


SIZES: Final = {
    "small": Size(8, 32, 12, 400, 1_920, 30_000, 7, back_office=True),
    "large": Size(40, 10_000, 200, 50_000, 1_000_000, 5_000_000, 10),
}
