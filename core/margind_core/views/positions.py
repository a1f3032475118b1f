"""Positions as values, each with its mark and what is doubtful about it."""

from functools import cache

import numpy as np

from margind_core.compiled import Array
from margind_core.money import Cents, dollars, rounded_cents
from margind_core.risk.arrays import CONTRACT_VALUE, DELTA, MARK
from margind_core.risk.flags import Flags
from margind_core.state import EngineState
from margind_core.views.products import product_of
from margind_core.views.values import Position, Product


def _risks_of(state: EngineState, cells: Array, held: Array, contracts: Array) -> list[Cents]:
    """A cell's add up to its scanning risk, since the largest takes what rounding leaves. Unsettled items have the rest."""
    counts, rows = cells["count"], held["instrument"]
    scenarios = np.repeat(np.where(cells["scanning_risk"] > 0, cells["active_scenario"], 0), counts)
    losses = contracts * state.market.arrays[rows, np.maximum(scenarios - 1, 0)] * state.market.exchange_rates()[rows]
    risks = [rounded_cents(loss) for loss in np.where(scenarios > 0, losses, 0.0).tolist()]
    for end, count, whole in zip(
        np.cumsum(counts).tolist(), counts.tolist(), cells["scanning_risk"].tolist(), strict=True
    ):
        own = range(end - count, end)
        if 0 < abs(left := whole - sum(risks[at] for at in own)) <= count:
            risks[max(own, key=lambda at: abs(risks[at]))] += left
    return risks


def positions_in(state: EngineState, cells: Array) -> tuple[Position, ...]:
    """The arrays must be fresh."""
    market, book, flags = state.market, state.book, Flags(state.market, state.clock.now_us)

    @cache
    def of_the_instrument(row: int) -> tuple[Product, float, float, float, float | None, tuple[str, ...]]:
        listing, (mark, value, delta) = (
            market.catalog.by_index[row],
            market.arrays[row, [MARK, CONTRACT_VALUE, DELTA]].tolist(),
        )
        volatility = float(market.quotes["volatility"][row]) if listing.terms.kind == "option" else None
        return product_of(market, listing), mark, value, delta, volatility, tuple(flags.of(row))

    (held, accounts), positions = book.positions_in(cells), []
    counted = book.counted_contracts(held, accounts)
    risks = _risks_of(state, cells, held, np.where((counted < 0) & book.are_wrong_way(held, accounts), 0, counted))
    for account, (row, long, short, covered), net, risk in zip(
        accounts.tolist(), held.tolist(), counted.tolist(), risks, strict=True
    ):
        owner, (product, mark, value, delta, volatility, raised) = (
            state.members.accounts[account],
            of_the_instrument(row),
        )
        wrong_way = net < 0 and book.is_wrong_way(state.members[owner.member].index, row)
        position = Position(
            member=owner.member,
            account=owner.account,
            product=product,
            long=long,
            short=short,
            covered=covered,
            counted=0 if wrong_way else net,
            wrong_way=wrong_way,
            mark=mark,
            value=dollars(rounded_cents((long - short) * value)),
            volatility=volatility,
            delta=delta,
            flags=raised,
            risk=dollars(risk),
        )
        positions.append(position)
    return tuple(positions)
