"""The house step. It reads every partition's closing figures and answers before the next business day starts."""

from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal

from msgspec.structs import replace

from margind_core.house_step.assignment import allotments_of
from margind_core.house_step.fund import size_fund
from margind_core.journal.frame import Entry
from margind_core.journal.house_messages import ClosingFigures, HouseAnswer, Series, Stake, TransferSide
from margind_core.money import EXACT
from margind_core.reference.calendar import Calendar
from margind_core.toronto import micros, moment_of


def answer(calendar: Calendar, figures: Sequence[ClosingFigures]) -> HouseAnswer:
    """It is the same however the members are split among partitions. Transfers go first, and then assignment."""
    (day,) = {part.date for part in figures}
    room_freed: dict[str, Decimal] = {}
    series: dict[str, Series] = {}
    for part in figures:
        for asset, face in part.room_freed.items():
            room_freed[asset] = EXACT.add(room_freed.get(asset, Decimal(0)), face)
        for name, own in part.series.items():
            whole = series.setdefault(name, replace(own, stakes=[], tenders=[]))
            whole.stakes += map(replace, own.stakes)
            whole.tenders += own.tenders
    matched = _matched([side for part in figures for side in part.transfers])
    for side in matched:
        if side.terms[2] in series:
            _carry_out(series[side.terms[2]], side)
    rules = calendar.rules
    return HouseAnswer(
        ts=moment_of(calendar.next_day_starts_us(day)),
        date=day,
        room_freed=dict(sorted(room_freed.items())),
        transfers=tuple((side.member, side.request_id) for side in matched),
        allotments=tuple(
            row for name in sorted(series) for row in allotments_of(name, series[name], day, rules.lifecycle)
        ),
        fund=size_fund([risk for part in figures for risk in part.risks], rules.clearing_fund),
    )


def _matched(sides: list[TransferSide]) -> list[TransferSide]:
    """What goes out comes first, as it does in the ledgers."""
    by_terms: dict[tuple[str, str, str, int, int], tuple[list[TransferSide], list[TransferSide]]] = defaultdict(
        lambda: ([], [])
    )
    for side in sides:
        by_terms[side.terms][side.member != side.terms[0]].append(side)
    pairs = [pair for terms in sorted(by_terms) for pair in zip(*by_terms[terms], strict=False)]
    return [pair[part] for part in (0, 1) for pair in pairs]


def _carry_out(series: Series, side: TransferSide) -> None:
    stake = next(
        (stake for stake in series.stakes if (stake.member, stake.account) == (side.member, side.account)), None
    )
    if stake is None:
        series.stakes.append(stake := Stake(side.member, side.account, side.net))
    giver, _, _, long, short = side.terms
    direction = -1 if side.member == giver else 1
    stake.long, stake.short = stake.long + direction * long, stake.short + direction * short
    if stake.net:
        stake.long, stake.short = max(stake.long - stake.short, 0), max(stake.short - stake.long, 0)


def entry_of(house_answer: HouseAnswer) -> Entry:
    """The answer goes before every other event of its instant."""
    return Entry(micros(house_answer.ts), -1, house_answer)
