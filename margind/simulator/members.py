"""The members: which way they lean, how much collateral they keep, and how promptly they pay."""

import math
from dataclasses import dataclass
from datetime import timedelta
from decimal import Decimal
from typing import Final

import numpy as np

from margind_schemas import (
    CASH,
    DeliveryConfirmed,
    DeliveryInstruction,
    Deposit,
    MarginCall,
    Output,
    Payment,
    SettlementInstruction,
)


@dataclass(frozen=True, slots=True)
class Habit:
    lean: float  # toward long equity risk, or away from it
    cushion: float  # opening collateral over opening requirement
    minutes_late: tuple[int, int] | None  # against a due time; None is never


HABITS: Final = (
    Habit(1.0, 1.10, (-40, -5)),
    Habit(1.0, 1.12, (2, 14)),
    Habit(0.8, 1.08, (17, 29)),
    Habit(0.8, 1.15, None),
    Habit(-1.0, 1.25, (-40, -5)),
    Habit(-1.0, 1.45, (-30, -1)),
    Habit(-0.8, 1.30, (-40, -5)),
    Habit(-0.4, 1.70, (-20, 0)),
)
_LARGEST_BILL_DEPOSIT: Final = 2_000_000


@dataclass(frozen=True, slots=True)
class SimulatedMember:
    name: str
    habit: Habit
    bill: str

    def response(self, event: Output, rng: np.random.Generator) -> Deposit | Payment | DeliveryConfirmed | None:
        """What the member does about a call or an instruction. It settles bonds as the morning's netting leaves them."""
        if isinstance(event, DeliveryInstruction) and self.habit.minutes_late and (event.quantity or event.amount):
            ts = (
                event.ts + timedelta(minutes=20)
                if event.cycle in ("morning", "afternoon")
                else event.due - timedelta(hours=2)
            )
            confirmed = DeliveryConfirmed(ts=ts, id=f"settle/{event.id}", member=self.name, delivery_id=event.id)
            return None if event.cycle in ("gross", "next_day") else confirmed
        if (
            self.habit.minutes_late is None
            or not isinstance(event, MarginCall | SettlementInstruction)
            or event.amount <= 0
        ):
            return None
        earliest, latest = self.habit.minutes_late
        ts = event.due + timedelta(seconds=int(rng.integers(60 * earliest, 60 * latest)))
        if isinstance(event, SettlementInstruction):
            return Payment(ts=ts, id=f"pay/{event.id}", member=self.name, amount=event.amount)
        if event.kind == "clearing_fund":
            return Deposit(
                ts=ts, id=f"cover/{event.id}", member=self.name, asset=CASH, quantity=event.amount, fund="clearing"
            )
        in_bills = event.amount < _LARGEST_BILL_DEPOSIT and rng.random() < 0.5
        quantity = Decimal(math.ceil(float(event.amount) * (1.06 if in_bills else 1.0) / 1000) * 1000)
        return Deposit(
            ts=ts, id=f"cover/{event.id}", member=self.name, asset=self.bill if in_bills else CASH, quantity=quantity
        )
