"""Who is assigned: at random in blocks, or for bond futures first in, first out."""

import hashlib
from bisect import bisect_right
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from datetime import date

from margind_core.journal.house_messages import Allotment, Series, Stake, Tendered
from margind_core.rulebooks.post_trade import Lifecycle


def draw(*facts: object) -> int:
    """A random number that follows from the facts, on any machine and in any release."""
    return int.from_bytes(hashlib.blake2b("\n".join(map(str, facts)).encode(), digest_size=16).digest())


def assign_at_random(held: Sequence[int], wanted: int, block: int, start: int) -> list[int]:
    """How many of `wanted` each holder gets.

    All contracts lie on a wheel. Blocks are taken at even steps round it from a random `start`, so every contract has
    the same chance.
    """
    total = sum(held)
    if wanted >= total or not wanted:
        return [contracts if wanted else 0 for contracts in held]
    blocks = -(-wanted // block)

    def begins(number: int) -> int:
        return number * block + number * (total - wanted) // blocks

    def taken_before(place: int) -> int:
        turns, place = divmod(place, total)
        last = bisect_right(range(blocks), place, key=begins) - 1
        return turns * wanted + min(last * block + min(place - begins(last), block), wanted)

    place, assigned = start % total, []
    for contracts in held:
        assigned.append(taken_before(place + contracts) - taken_before(place))
        place += contracts
    return assigned


def allotments_of(name: str, series: Series, day: date, rules: Lifecycle, is_two_sided: bool) -> Iterator[Allotment]:
    """In a one-sided house, a series whose longs and shorts differ has holders outside, so nothing in it is drawn."""
    facts = (rules.assignment_seed, day, name)
    stakes = sorted(series.stakes, key=lambda stake: draw(*facts, stake.member, stake.account))
    balanced = sum(stake.long + stake.exercised - stake.short for stake in stakes) == 0
    is_whole = balanced and not rules.one_sided_book and all(stake.assigned is None for stake in stakes)
    allot = _options if series.method == "option" else _futures
    return allot(name, series, stakes, (rules.assignment_block, draw(*facts)) if is_whole or is_two_sided else None)


def _options(name: str, series: Series, stakes: list[Stake], wheel: tuple[int, int] | None) -> Iterator[Allotment]:
    exercised = [
        stake.long * series.automatic if stake.override is None else min(stake.override, stake.long) for stake in stakes
    ]
    if wheel is None:
        assigned = [
            stake.short * series.automatic if stake.assigned is None else min(stake.assigned, stake.short)
            for stake in stakes
        ]
    else:
        shorts, noticed = [stake.short for stake in stakes], sum(stake.exercised for stake in stakes)
        the_houses = max(sum(shorts) - noticed - sum(stake.long for stake in stakes), 0)  # its longs, in suspense
        assigned = assign_at_random(shorts, sum(exercised) + noticed + the_houses * series.automatic, *wheel)
    for stake, long, short in zip(stakes, exercised, assigned, strict=True):
        yield from [Allotment(stake.member, stake.account, name, "exercise", long)] if long else ()
        yield from [Allotment(stake.member, stake.account, name, "assignment", short)] if short else ()


def _futures(name: str, series: Series, stakes: list[Stake], wheel: tuple[int, int] | None) -> Iterator[Allotment]:
    """On the last day, every short that is left is taken as tendered, and every long takes delivery."""
    shorts, tenders = {(stake.member, stake.account): stake.short for stake in stakes}, list[Allotment]()
    asked = sorted(series.tenders, key=lambda tender: tender.member)
    for tender in [*asked, *(Tendered(*key, short) for key, short in shorts.items() if series.automatic)]:
        if contracts := min(tender.contracts, shorts[tender.member, tender.account]):
            shorts[tender.member, tender.account] -= contracts
            tenders.append(
                Allotment(
                    tender.member, tender.account, name, "tender", contracts, tender.bond, tender.conversion_factor
                )
            )
    yield from tenders
    if wheel is None:
        yield from (
            Allotment(stake.member, stake.account, name, "delivery", stake.long)
            for stake in stakes
            if series.automatic and stake.long
        )
        return
    if series.method == "fifo":
        lots = sorted(((day, stake, count) for stake in stakes for day, count in _lots(stake)), key=lambda lot: lot[0])
        queue = deque((stake, count) for _, stake, count in lots)
    else:
        queue = deque(
            zip(
                stakes,
                assign_at_random([stake.long for stake in stakes], sum(row.contracts for row in tenders), *wheel),
                strict=True,
            )
        )
    taken = Counter[tuple[str, str, str | None, float | None]]()
    for row in tenders:
        left = row.contracts
        while left and queue:  # the house itself is long what is in suspense
            stake, count = queue.popleft()
            taken[stake.member, stake.account, row.bond, row.conversion_factor] += min(count, left)
            queue.extendleft([(stake, count - left)] if count > left else ())
            left -= min(count, left)
    unserved = Counter({(stake.member, stake.account): stake.long for stake in stakes if series.automatic})
    for (member, account, _, _), contracts in taken.items():
        unserved[member, account] -= contracts
    taken.update({(*holder, None, None): contracts for holder, contracts in unserved.items() if contracts > 0})
    for (member, account, bond, factor), contracts in taken.items():
        yield from [Allotment(member, account, name, "delivery", contracts, bond, factor)] if contracts else ()


def _lots(stake: Stake) -> Iterator[tuple[date, int]]:
    """After a transfer: what went was the oldest, and what came is the newest."""
    left = stake.long
    for day, count in reversed(stake.lots):
        yield day, min(count, left)
        left -= min(count, left)
    yield date.max, left
