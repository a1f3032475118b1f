"""What members ask after their trades: corrections, transfers, exercises and tenders."""

from collections.abc import Iterator
from datetime import date, datetime, time
from typing import Any

import numpy as np

from margind_core.books.postings import Holder, holder_at
from margind_core.positions.hours import has_expired_by, tender_period
from margind_core.positions.tenders import is_fifo
from margind_core.risk.terms import SPOT
from margind_core.state import ClearingState
from margind_core.toronto import TORONTO
from margind_schemas import (
    ExerciseNotice,
    ExerciseOverride,
    InputEvent,
    Tender,
    TradeCorrection,
    Transfer,
    TransferAcceptance,
)


def requests_of(state: ClearingState, day: date, bond: str, rng: np.random.Generator) -> Iterator[InputEvent]:
    """Asked when trading has ended, from the positions as they then are."""
    rows = state.book.holders(state.market.terms["kind"] != SPOT)
    held = [(holder_at(state, account, instrument), long, short) for account, instrument, long, short, _ in rows]

    def some(
        count: int, candidates: list[tuple[Holder, int]], clock: time = time(16, 40)
    ) -> Iterator[tuple[dict[str, Any], int]]:
        for number in rng.permutation(len(candidates))[:count].tolist():
            (member, account, listing), contracts = candidates[number]
            held[:] = [row for row in held if row[0] != candidates[number][0]]
            fields = {
                "ts": datetime.combine(day, clock, TORONTO),
                "id": f"{day:%m%d}-{account}-{listing.name}",
                "member": member.name,
            }
            yield fields | {"account": account, "instrument": listing.name}, int(rng.integers(1, contracts + 1))

    def long_options(expiring: bool) -> list[tuple[Holder, int]]:
        options = ((holder, long) for holder, long, _ in held if long and holder.listing.terms.kind == "option")
        return [(holder, long) for holder, long in options if has_expired_by(state, holder.listing, day) == expiring]

    for fields, contracts in some(2, [row for row in long_options(False) if row[0].listing.terms.style == "american"]):
        yield ExerciseNotice(quantity=contracts, **fields)
    for fields, contracts in some(
        6, long_options(True), time(19, 30) if state.calendar.is_expiry_friday(day) else time(17)
    ):
        yield ExerciseOverride(quantity=contracts // 2, **fields)
    shorts = [(holder, short) for holder, _, short in held if short and is_fifo(holder.listing)]
    for fields, contracts in some(2, [row for row in shorts if tender_period(state, row[0].listing)[0] <= day]):
        yield Tender(quantity=contracts, bond=bond, **fields)
    for fields, contracts in some(1, long_options(False)):
        other = str(rng.choice([name for name in state.members if name != fields["member"]]))
        yield Transfer(long=contracts, to_member=other, **fields)
        giver, fields["member"], fields["account"] = fields["member"], other, "FIRM"
        yield TransferAcceptance(long=contracts, from_member=giver, **fields)
    member = str(rng.choice(list(state.members)))
    for trade_id, (account, *_) in list(state.trades.of(day, member).items())[:1]:
        if state.accounts[account].account != "FIRM":
            ts = datetime.combine(day, time(17, 10), TORONTO)
            yield TradeCorrection(ts=ts, id=f"correct/{trade_id}", member=member, trade_id=trade_id, account="FIRM")
