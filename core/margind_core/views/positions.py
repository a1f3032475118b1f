"""Positions as values, each with its mark and what is doubtful about it."""

from functools import cache

from margind_core.compiled import Array
from margind_core.money import dollars, rounded_cents
from margind_core.risk.arrays import CONTRACT_VALUE, DELTA, MARK
from margind_core.risk.flags import Flags
from margind_core.state import EngineState
from margind_core.views.products import product_of
from margind_core.views.values import Position, Product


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
    for account, (row, long, short, covered), net in zip(
        accounts.tolist(), held.tolist(), counted.tolist(), strict=True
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
        )
        positions.append(position)
    return tuple(positions)
