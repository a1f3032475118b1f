"""The house step. It reads every partition's closing figures and answers before the next business day starts."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal

from msgspec.structs import replace

from margind_core.house_step.assignment import allotments_of
from margind_core.house_step.fund import size_fund
from margind_core.journal.frame import Entry
from margind_core.journal.house_messages import (
    Allotment,
    ClosingFigures,
    HouseAnswer,
    Series,
    Stake,
    TransferSide,
    split_lots,
)
from margind_core.money import EXACT
from margind_core.reference.calendar import Calendar
from margind_core.refusal import cause_of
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
            whole.stakes += own.stakes
            whole.tenders += own.tenders
    failures: list[tuple[str, str]] = []
    rules, matched, allotments, fund = calendar.rules_on(day), list[TransferSide](), list[Allotment](), None
    with left_out_on_error("transfers", failures):
        matched, series = _transfer([side for part in figures for side in part.transfers], series)
    for name in sorted(series):
        with left_out_on_error(f"assignment of {name}", failures):
            allotments += list(allotments_of(name, series[name], day, rules.lifecycle, figures[0].is_two_sided))
    with left_out_on_error("clearing fund", failures):
        fund = size_fund([risk for part in figures for risk in part.risks], rules.clearing_fund)
    return HouseAnswer(
        ts=moment_of(calendar.night_us(day)),
        date=day,
        room_freed=dict(sorted(room_freed.items())),
        transfers=tuple((side.member, side.request_id) for side in matched),
        allotments=tuple(allotments),
        fund=fund,
        failures=tuple(failures),
        delisted=tuple(sorted(set(figures[0].unused).intersection(*(part.unused for part in figures)))),
        lots=tuple((side.member, side.request_id, side.lots) for side in matched if side.lots and not _gives(side)),
        deals=tuple((side.member, side.request_id, side.deals) for side in matched if side.deals),
    )


@contextmanager
def left_out_on_error(part: str, failures: list[tuple[str, str]]) -> Iterator[None]:
    """No day opens without an answer, so one part's error must not withhold it."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        failures.append((f"house step: {part}", cause_of(error)))


def _transfer(sides: list[TransferSide], series: dict[str, Series]) -> tuple[list[TransferSide], dict[str, Series]]:
    """The sides that match, and the series with their stakes moved."""
    matched = _matched(sides)
    moved = {side.terms[2] for side in matched} & series.keys()
    after = series | {name: replace(series[name], stakes=list(map(replace, series[name].stakes))) for name in moved}
    for side in matched:
        if side.terms[2] in after:
            _carry_out(after[side.terms[2]], side)
    return matched, after


def _matched(sides: list[TransferSide]) -> list[TransferSide]:
    """What goes out comes first, as it does in the ledgers."""
    by_terms: dict[tuple[str, str, str, int, int], tuple[list[TransferSide], list[TransferSide]]] = defaultdict(
        lambda: ([], [])
    )
    for side in sides:
        by_terms[side.terms][not _gives(side)].append(side)
    pairs = [pair for terms in sorted(by_terms) for pair in zip(*by_terms[terms], strict=False)]
    return [
        *(giver for giver, _ in pairs),
        *(replace(taker, lots=giver.lots, deals=giver.deals) for giver, taker in pairs),
    ]


def _gives(side: TransferSide) -> bool:
    return side.member == side.terms[0]


def _carry_out(series: Series, side: TransferSide) -> None:
    stake = next(
        (stake for stake in series.stakes if (stake.member, stake.account) == (side.member, side.account)), None
    )
    if stake is None:
        series.stakes.append(stake := Stake(side.member, side.account, side.net))
    (*_, long, short), direction = side.terms, -1 if _gives(side) else 1
    if side.lots:
        stake.lots = split_lots(stake.lots, long)[1] if _gives(side) else sorted([*stake.lots, *side.lots])
    stake.long, stake.short = stake.long + direction * long, stake.short + direction * short
    if stake.net:
        stake.long, stake.short = max(stake.long - stake.short, 0), max(stake.short - stake.long, 0)


def entry_of(house_answer: HouseAnswer) -> Entry:
    """The answer goes before every other event of its instant."""
    return Entry(micros(house_answer.ts), -1, house_answer)
