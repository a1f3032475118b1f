"""A SPAN file as the start of a day folder, and how far the folder's arrays are from the file's."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from statistics import median
from typing import Any, Final, NamedTuple

import msgspec

from margind.portfolio.basis import nearest_names
from margind.portfolio.rows import Row
from margind.problems import UnusableInput
from margind.span.listing import Lister
from margind.span.margining import gaps_in_words
from margind.span.model import DELTA, LOSSES, RATE_SET, RIGHT, ROW_WIDTH, STRIKE, Commodity, Contract, SpanFile
from margind.span.terms import RatedCommodity
from margind_core.journal.records import tag_of
from margind_core.reference.calendar import FIRST_YEAR, LAST_YEAR, Calendar
from margind_core.reference.periods import EVERY_PERIOD, Periods, range_text, text_of
from margind_core.refusal import Refusal
from margind_core.risk.schedule import UnitRisk
from margind_core.rulebooks import Rulebook
from margind_core.rulebooks.rulebook import SIXTEEN_SCENARIOS, Scenario
from margind_core.toronto import moment_of
from margind_core.views.engine import EngineView
from margind_schemas import DeliveryCharge, House, Offset, ScanTier, Spread

MAX_IMPORTED: Final = 500_000
_FIRST_MONTH, _LAST_MONTH = "1970-01", "9999-12"  # for a tier that is open at one end


class Distance(NamedTuple):
    """Each contract's largest difference in any scenario, as a share of its price scan range."""

    commodity: str
    contracts: int
    median: float
    largest: float
    furthest: str


def commodities_named(file: SpanFile, names: Sequence[str]) -> list[Commodity]:
    """By a commodity's own name, or the code of one of its products."""
    by_name, found = {name.upper(): commodity for name, commodity in file.commodities.items()}, list[Commodity]()
    for name in map(str.upper, names):
        linked = (
            [by_name[name]]
            if name in by_name
            else [one.commodity for one in file.by_code.get(name, ()) if one.commodity]
        )
        if not linked:
            raise Refusal(
                "--product", f"{name[:60]!r} is not in the file{nearest_names(name, [*by_name, *file.by_code])}"
            )
        found += linked
    return found


class Import:
    """`notes` has what the folder does otherwise than the file."""

    def __init__(self, file: SpanFile, chosen: Sequence[Commodity], rate_set: int | None) -> None:
        self._file, self.notes = file, list(file.warnings)
        kept = self._of_one_currency(list(dict.fromkeys(chosen or file.commodities.values())), bool(chosen))
        every = [series for commodity in kept for family in commodity.families for series in family.series]
        if sum(len(series.rows) for series in every) > MAX_IMPORTED * ROW_WIDTH:
            raise Refusal(
                "", f"has more than {MAX_IMPORTED:,} arrays, which is the limit; choose with --product or --positions"
            )
        sets = {one: _rate_sets_of(one) for one in kept}
        first = min((min(own) for own in sets.values() if own), default=1)
        self._rated = {
            one: RatedCommodity.of(one, first if rate_set is None else rate_set, own)
            for one, own in sets.items()
            if own
        }
        self.house = self._house()
        self.lister = Lister(file, self.house)
        for rated in self._rated.values():
            self.lister.list_commodity(rated)
        listed = {contract.series.family.commodity for contract in self.lister.names}
        self._rated = {commodity: rated for commodity, rated in self._rated.items() if commodity in listed}
        self._missed: dict[str, dict[str, None]] = {}
        for rated in self._rated.values():
            self._add_charges(rated)
        self._add_offsets()
        self.notes += self._differences()
        if not listed:
            raise Refusal("", "has no contract that can be listed" + "".join(f"; {note}" for note in self.notes[:3]))

    def _of_one_currency(self, commodities: list[Commodity], were_chosen: bool) -> list[Commodity]:
        """A folder's amounts are in one currency, whatever it calls them."""
        counts = Counter(commodity.currency for commodity in commodities)
        if were_chosen and len(counts) > 1:
            raise Refusal(
                "", f"has those products in {' and '.join(counts)}, and a folder takes one currency; import them apart"
            )
        self.currency = max(counts, key=counts.__getitem__, default="")
        if others := [commodity.name for commodity in commodities if commodity.currency != self.currency]:
            self.notes.append(f"left out, as not in {self.currency}: {_some(others)}")
        return [commodity for commodity in commodities if commodity.currency == self.currency]

    def _house(self) -> House:
        """It opens on the file's day, or after it if the file is of a close."""
        file, calendar = self._file, Calendar(Rulebook())
        if file.day is None or not FIRST_YEAR < file.day.year < LAST_YEAR:
            raise Refusal("date", f"must be a day between the years {FIRST_YEAR} and {LAST_YEAR}")
        day = calendar.next_business_day(file.day) if file.is_settlement else file.day
        settings: dict[str, Any] = {"default_spread_share": 0, "banking_holidays": []}
        if not calendar.is_business_day(day):
            settings["extra_business_days"] = [day]
        if 0.5 < (days := file.look_ahead_years * 365) <= 30:
            settings["look_ahead_days"] = round(days)
        if (scenarios := self._scenarios()) is not None:
            settings["scenarios"] = scenarios
        if any(commodity.unit_risk == UnitRisk.CAPPED_SCANNING_RISK for commodity in self._rated):
            settings["offset_risk"] = "scanning"
        opened = moment_of(calendar.close_us(calendar.previous_business_day(day)))
        return House(ts=opened, date=day, settings=msgspec.to_builtins(settings))

    def _scenarios(self) -> list[Scenario] | None:
        """With the file's extreme moves, if a future's array bears them out. NSE's arrays do not follow its own account."""
        weight = self._file.extreme_weight
        futures = (
            one for own in self._rated for family in own.families if family.kind == "fut" for one in family.series
        )
        row = next((row for one in futures for row in one.each_row() if abs(row[LOSSES + 10]) > 0), None)
        move = abs(row[LOSSES + 14] / row[LOSSES + 10]) / weight if row and 0 < weight <= 1 else 0.0
        if (
            not 1 <= move <= 10
            or abs(move - round(move)) > 0.02
            or Scenario(round(move), 0, weight) in SIXTEEN_SCENARIOS
        ):
            return None
        return [*SIXTEEN_SCENARIOS[:14], Scenario(round(move), 0, weight), Scenario(-round(move), 0, weight)]

    def _add(self, event: Spread | ScanTier | DeliveryCharge | Offset, commodity: str) -> None:
        try:
            self.lister.add(event)
        except Refusal as refusal:
            self._miss(f"a {tag_of(type(event)).replace('_', ' ')} whose {refusal.field} it cannot take", commodity)

    def _miss(self, what: str, commodity: str) -> None:
        self._missed.setdefault(what, {})[commodity] = None

    def _add_charges(self, rated: RatedCommodity) -> None:
        ts, own, rules = self.house.ts, rated.commodity, rated.rules()
        for tier in rules.scan_tiers:
            self._add(ScanTier(ts=ts, commodity=own.name, periods=_tier_text(tier)), own.name)
        formed = set()  # a later spread with the same legs would find no deltas left
        for priority, (charge, legs) in enumerate(rules.spreads, 1):
            text = " ".join(f"{_tier_text(periods)}:{ratio:.10g}" for periods, ratio in sorted(legs))
            if text not in formed:
                formed.add(text)
                self._add(Spread(ts=ts, commodity=own.name, legs=text, charge=charge, priority=priority), own.name)
        for period, in_spreads, outright in rules.deliveries:
            delivery = DeliveryCharge(
                ts=ts, commodity=own.name, period=text_of(period), in_spreads=in_spreads, outright=outright
            )
            self._add(delivery, own.name)
        options = [family for family in own.families if family.is_of_options]
        for what, is_asked in (
            ("a short option minimum on the greater side alone", own.minimum_of_greater_side and bool(options)),
            ("a cap on the value of long options", own.caps_option_value and bool(options)),
            ("futures-style options, whose value would not count", any(one.is_futures_style for one in options)),
        ):
            if is_asked:
                self._miss(what, own.name)

    def _add_offsets(self) -> None:
        taken = set()
        for priority, legs in enumerate(self._file.offsets, 1):
            if not all(leg.commodity in self._rated for leg in legs):
                continue
            first, second = legs[:2]
            reliefs = {self._rated[leg.commodity].relief(leg.reliefs) for leg in legs}
            direction: Any = "same" if first.ratio * second.ratio > 0 else "opposite"
            pair = (frozenset((first.commodity, second.commodity)), direction)
            if len(legs) > 2 or len(reliefs) > 1 or any(leg.tier.periods != EVERY_PERIOD for leg in legs):
                self._miss("credits with tiers, more than two legs or a rate for each", first.commodity.name)
            elif pair not in taken:
                taken.add(pair)
                names: dict[str, Any] = {"commodity_a": first.commodity.name, "commodity_b": second.commodity.name}
                offset = Offset(
                    ts=self.house.ts,
                    ratio_a=abs(first.ratio),
                    ratio_b=abs(second.ratio),
                    relief=reliefs.pop(),
                    direction=direction,
                    priority=priority,
                    **names,
                )
                self._add(offset, first.commodity.name)
                for own in (leg.commodity for leg in legs):
                    has_futures = any(family.kind == "fut" for family in own.families)
                    if own.unit_risk == UnitRisk.SCAN_RANGE or (own.unit_risk == UnitRisk.PRICE_RISK and has_futures):
                        self._miss("credits on anything but price risk capped at the scan range", own.name)

    def _differences(self) -> Iterator[str]:
        names = {commodity.name for commodity in self._rated}
        gaps = (gap for gap in self._file.gaps if len(names.intersection(gap.commodities)) >= gap.needs)
        yield from (f"not supported: {words}" for words in gaps_in_words(gaps))
        yield from (f"a day folder does not have {what}: {_some(list(own))}" for what, own in self._missed.items())
        for cause, contracts in self.lister.left_out.items():
            yield f"left out, as {cause}: {_some(list(map(str, contracts[:3])), len(contracts))}"
        yield from (f"{doubt}: {_some(series)}" for doubt, series in self.lister.doubts.items())
        unread = [family.code for own in self._rated for family in own.families if family.fault]
        if unread:
            yield f"left out, as of a kind that margind does not read: {_some(unread)}"

    def listed(self, found: Sequence[tuple[Row, Contract]]) -> list[tuple[Row, str]]:
        """Positions under their names in the folder. None may be left out."""
        names, problems = self.lister.names, []
        for row, contract in found:
            if contract not in names or not (contract.right or contract.series.family.kind in ("fut", "fwd")):
                causes = (cause for cause, own in self.lister.left_out.items() if contract in own)
                cause = next(causes, "it is no future or option")
                problems.append(row.problem(Refusal("instrument", f"{contract} cannot be in a day folder, as {cause}")))
        if problems:
            raise UnusableInput(problems)
        return [(row, names[contract]) for row, contract in found]

    def distances(self, view: EngineView) -> list[Distance]:
        """`view` is of the folder that was written."""
        ours, found = {array.product.name: array for array in view.risk_arrays()}, []
        for commodity, rated in self._rated.items():
            shares = []
            for series in (series for family in commodity.families for series in family.series):
                for row in (row for row in series.each_row() if row[RATE_SET] == rated.rate_set):
                    right: Any = {1: "call", -1: "put"}.get(int(row[RIGHT]))
                    array = ours.get(self.lister.names.get(Contract(series, right, row[STRIKE]), ""))
                    if array is not None and array.product.terms.kind in ("future", "option"):
                        pairs = zip(array.losses, row[LOSSES:DELTA], strict=True)
                        gap = max(abs(own - theirs * rated.factor) for own, theirs in pairs)
                        shares.append((gap / array.scan_range, array.product.name))
            if shares:
                found.append(Distance(commodity.name, len(shares), median(share for share, _ in shares), *max(shares)))
        return found


def _rate_sets_of(commodity: Commodity) -> set[int]:
    numbers = (
        number for family in commodity.families for one in family.series for number in one.rows[RATE_SET::ROW_WIDTH]
    )
    return {int(number) for number in numbers if not math.isnan(number)}


def _tier_text(periods: Periods) -> str:
    if periods.first == periods.last:
        return range_text(periods)
    first = _FIRST_MONTH if periods.first == EVERY_PERIOD.first else text_of(periods.first)
    return f"{first}..{_LAST_MONTH if periods.last == EVERY_PERIOD.last else text_of(periods.last)}"


def _some(names: list[str], count: int = 0) -> str:
    more = (count or len(names)) - 3
    return ", ".join(names[:3]) + (f" and {more:,} more" if more > 0 else "")
