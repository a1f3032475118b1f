"""What members ask after their trades: corrections, transfers, exercises and tenders."""

from collections.abc import Iterator
from datetime import date, datetime, time
from typing import Any

import numpy as np

from margind_core.toronto import TORONTO
from margind_core.views.engine import EngineView
from margind_core.views.values import Position
from margind_schemas import (
    ExerciseNotice,
    ExerciseOverride,
    InputEvent,
    Tender,
    TradeCorrection,
    Transfer,
    TransferAcceptance,
)


def requests_of(view: EngineView, day: date, rng: np.random.Generator) -> Iterator[InputEvent]:
    """Asked when trading has ended, from the positions as they then are."""
    held = [position for position in view.positions() if position.product.terms.kind in ("future", "option")]

    def some(
        count: int, candidates: list[tuple[Position, int]], clock: time = time(16, 40)
    ) -> Iterator[tuple[dict[str, Any], int]]:
        for number in rng.permutation(len(candidates))[:count].tolist():
            position, contracts = candidates[number]
            held.remove(position)
            fields = {
                "ts": datetime.combine(day, clock, TORONTO),
                "id": f"{day:%m%d}-{position.account}-{position.product.name}",
                "member": position.member,
                "account": position.account,
                "instrument": position.product.name,
            }
            yield fields, int(rng.integers(1, contracts + 1))

    def long_options(expiring: bool) -> list[tuple[Position, int]]:
        options = (position for position in held if position.long and position.product.terms.kind == "option")
        return [(position, position.long) for position in options if position.product.is_expiring == expiring]

    for fields, contracts in some(2, [row for row in long_options(False) if row[0].product.terms.style == "american"]):
        yield ExerciseNotice(quantity=contracts, **fields)
    overrides_at = time(19, 30) if view.calendar.is_expiry_friday(day) else time(17)
    for fields, contracts in some(6, long_options(True), overrides_at):
        yield ExerciseOverride(quantity=contracts // 2, **fields)
    in_tender = (position for position in held if (position.product.first_tender_day or date.max) <= day)
    for fields, contracts in some(2, [(position, position.short) for position in in_tender if position.short]):
        yield Tender(quantity=contracts, **fields)
    for fields, contracts in some(1, long_options(False)):
        other = str(rng.choice([name for name in view.member_names if name != fields["member"]]))
        yield Transfer(long=contracts, to_member=other, **fields)
        giver, fields["member"], fields["account"] = fields["member"], other, "FIRM"
        yield TransferAcceptance(long=contracts, from_member=giver, **fields)
    member = str(rng.choice(view.member_names))
    for trade in view.member(member).trades()[:1]:
        if trade.account != "FIRM":
            ts = datetime.combine(day, time(17, 10), TORONTO)
            yield TradeCorrection(ts=ts, id=f"correct/{trade.id}", member=member, trade_id=trade.id, account="FIRM")
