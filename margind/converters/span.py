"""Risk arrays, spreads, offsets and minimums as a SPAN XML file (format 4.00). SPAN is CME's trademark.

Arrays are dollars for one long contract. A future's period is its month and an option's is its expiry date, so only
futures, and options on them through `undC`, meet the periods of spreads.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from itertools import combinations
from typing import Final
from xml.sax.saxutils import escape

from margind_core.pricing.option import BAW, BINOMIAL
from margind_core.reference.catalog import Listing
from margind_core.refusal import Refusal
from margind_core.risk.arrays import DELTA, MARK, SHORT_MINIMUM
from margind_core.risk.charges import offset_rows, spread_legs, spread_months
from margind_core.risk.terms import UNDATED_MONTH, month_of
from margind_core.rulebooks.rulebook import SIXTEEN_SCENARIOS, Scenario
from margind_core.state import ClearingState
from margind_core.toronto import moment_of

_EXCHANGE: Final = "MGD"
# The first is SPAN's name for price risk capped at the scan range. It has no name for the second.
_OFFSET_METHODS: Final = {"price": "SCANRANGE_CAP", "scanning": "MARGIND_SCANNING_RISK"}
_NOT_XML: Final = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")

Family = tuple[int, str, float, str, int]  # commodity, type, multiplier, exercise style, model


def _leaves(**values: object) -> str:
    texts = (
        (tag, f"{value + 0.0:.6f}".rstrip("0").rstrip(".") if isinstance(value, float) else str(value))
        for tag, value in values.items()
    )
    return "".join(f"<{tag}>{escape(_NOT_XML.sub('?', text))}</{tag}>" for tag, text in texts)


def _node(tag: str, *content: str) -> str:
    return f"<{tag}>{''.join(content)}</{tag}>"


def _period(month: int) -> str:
    return "000000" if month == UNDATED_MONTH else f"{month_of(month):%Y%m}"


def _slots(scenarios: tuple[Scenario, ...]) -> list[int | None]:
    """Which of our scenarios fills each of the format's 16. Without volatility moves, one fills both of a pair."""
    places = {(round(scenario.price, 6), scenario.volatility): number for number, scenario in enumerate(scenarios)}
    slots = [
        places.get((round(wanted.price, 6), wanted.volatility), places.get((round(wanted.price, 6), 0)))
        for wanted in SIXTEEN_SCENARIOS
    ]
    if set(places.values()) - set(slots):
        raise Refusal("scenarios", "the SPAN format has no place for these scenarios")
    return slots


class SpanWriter:
    def __init__(self, state: ClearingState) -> None:
        state.book.refresh()
        self._state, self._market, self._slots = state, state.market, _slots(state.rules.scenarios)
        self._commodities = list(state.catalog.commodities)
        self._legs, self._months = spread_legs(state.catalog), spread_months(state.market.terms)
        self._families: dict[Family, list[Listing]] = defaultdict(list)
        for listing in state.catalog.by_index:
            if listing.terms.kind != "bond" and not state.market.terms["expired"][listing.index]:
                self._families[self._family_of(listing)].append(listing)
        self._ids = {family: number for number, family in enumerate(self._families, 1)}
        self._codes: dict[Family, str] = {}
        taken = set()
        for family in sorted(
            self._families, key=lambda family: -family[2]
        ):  # the standard contract takes the commodity's name
            name = self._commodities[family[0]]
            self._codes[family] = f"{name}-{self._ids[family]}" if family[:2] in taken else name
            taken.add(family[:2])

    def _family_of(self, listing: Listing) -> Family:
        if listing.terms.kind != "option" or listing.underlying is None:
            return listing.commodity, "FUT" if listing.terms.kind == "future" else "PHY", listing.multiplier, "", 0
        terms = self._market.terms[listing.index]
        kind = "OOF" if listing.underlying.terms.kind == "future" else "OOP"
        return listing.commodity, kind, listing.multiplier, "AMER" if terms["american"] else "EURO", int(terms["model"])

    def lines(self) -> Iterator[str]:
        state, now = self._state, moment_of(self._state.now_us)
        settled = now.date() < state.today
        day = state.calendar.previous_business_day(state.today) if settled else state.today
        yield '<?xml version="1.0" encoding="UTF-8"?>'
        yield "<spanFile>" + _leaves(fileFormat="4.00", created=f"{now:%Y%m%d%H%M}")
        yield "<pointInTime>" + _leaves(date=f"{day:%Y%m%d}", isSetl=int(settled))
        yield "<clearingOrg>" + _leaves(
            ec=_EXCHANGE, name="margind", lookAheadYears=state.rules.look_ahead_days / state.rules.days_per_year
        )
        yield "<exchange>" + _leaves(exch=_EXCHANGE)
        for kind in ("PHY", "FUT", "OOP", "OOF"):
            for family in (family for family in self._families if family[1] == kind):
                yield from self._family(family)
        yield "</exchange>"
        yield from self._combined_commodities()
        yield _node("interSpreads", *self._offsets())
        yield "</clearingOrg></pointInTime></spanFile>"

    def _family(self, family: Family) -> Iterator[str]:
        _, kind, multiplier, style, model = family
        yield f"<{kind.lower()}Pf>" + _leaves(pfId=self._ids[family], pfCode=self._codes[family])
        if style:
            yield _leaves(exercise=style)
        yield _leaves(currency="CAD", cvf=float(multiplier), valueMeth="FUT" if kind == "FUT" else "EQTY")
        if not style:
            yield from map(self._future if kind == "FUT" else self._physical, self._families[family])
        else:
            yield _leaves(priceModel={BAW: "BAW", BINOMIAL: "BINOMIAL"}.get(model, "B" if kind == "OOF" else "BS"))
            series: dict[tuple[date | None, int], list[Listing]] = defaultdict(list)
            for option in self._families[family]:
                series[option.terms.expiry, self._market.terms["driver"][option.index]].append(option)
            for options in series.values():
                yield from self._series(options)
        yield f"</{kind.lower()}Pf>"

    def _scan_rate(self, listing: Listing) -> str:
        terms = self._market.terms[listing.index]
        scan_range = self._market.quotes["price"][terms["driver"]] * terms["margin_interval"] * listing.multiplier
        return _node("scanRate", _leaves(r=1, priceScan=float(scan_range), volScan=float(terms["vol_scan"])))

    def _array(self, listing: Listing) -> str:
        row = self._market.arrays[listing.index].tolist()
        return _node(
            "ra",
            _leaves(r=1),
            *(_leaves(a=0.0 if slot is None else row[slot]) for slot in self._slots),
            _leaves(d=row[DELTA]),
        )

    def _mark(self, listing: Listing) -> float:
        return float(self._market.arrays[listing.index, MARK])

    def _physical(self, listing: Listing) -> str:
        return _node("phy", _leaves(cId=listing.index + 1, pe="00000000", p=self._mark(listing), d=1))

    def _future(self, listing: Listing) -> str:
        expiry, scale = listing.terms.expiry, float(self._market.terms["delta_scale"][listing.index])
        head = _leaves(
            cId=listing.index + 1,
            pe=f"{expiry:%Y%m}" if expiry else "000000",
            p=self._mark(listing),
            d=1,
            cvf=float(listing.multiplier),
            sc=scale,
        )
        return _node(
            "fut",
            head,
            _leaves(setlDate=f"{expiry:%Y%m%d}") if expiry else "",
            self._scan_rate(listing),
            self._array(listing),
        )

    def _series(self, options: list[Listing]) -> Iterator[str]:
        first, terms = options[0], self._market.terms[options[0].index]
        assert first.underlying is not None
        expiry = f"{first.terms.expiry:%Y%m%d}"
        yield "<series>" + _leaves(
            pe=expiry,
            setlDate=expiry,
            t=float(terms["years"]),
            cvf=float(first.multiplier),
            sc=float(terms["delta_scale"]),
        )
        underlying = _leaves(
            exch=_EXCHANGE,
            pfId=self._ids.get(self._family_of(first.underlying), 0),
            cId=first.underlying.index + 1,
            s=1,
            i=1,
        )
        yield _node("undC", underlying) + self._scan_rate(first)
        for option in options:
            head = _leaves(
                cId=option.index + 1, o="C" if option.terms.right == "call" else "P", k=float(option.terms.strike or 0),
                p=self._mark(option), v=float(self._market.quotes["volatility"][option.index]),
            )  # fmt: skip
            yield _node("opt", head, self._array(option))
        yield "</series>"

    def _combined_commodities(self) -> Iterator[str]:
        method = _OFFSET_METHODS[self._state.rules.offset_risk]
        for commodity in sorted({family[0] for family in self._families}):
            name, families = (
                self._commodities[commodity],
                [family for family in self._families if family[0] == commodity],
            )
            yield "<ccDef>" + _leaves(cc=name, currency="CAD", riskExponent=0, wfprMeth=method, somMeth="GROSS")
            for family in families:
                scale = float(self._market.terms["delta_scale"][self._families[family][0].index])
                yield _node(
                    "pfLink",
                    _leaves(
                        exch=_EXCHANGE, pfId=self._ids[family], pfCode=self._codes[family], pfType=family[1], sc=scale
                    ),
                )
            # The format has one minimum for a commodity, so where options differ it gets the largest.
            options = [option.index for family in families if family[3] for option in self._families[family]]
            minimum = float(self._market.arrays[options, SHORT_MINIMUM].max(initial=0.0))
            yield _node("somTiers", _node("tier", _leaves(tn=0), _node("rate", _leaves(r=1, val=minimum))))
            for priority, (charge, legs) in enumerate(self._spreads(commodity), 1):
                sides = (
                    _node(
                        "pLeg",
                        _leaves(cc=name, pe=_period(month), rs="A" if ratio * legs[0][1] > 0 else "B", i=abs(ratio)),
                    )
                    for month, ratio in legs
                )
                yield _node(
                    "dSpread", _leaves(spread=priority, chargeMeth="F"), _node("rate", _leaves(r=1, val=charge)), *sides
                )
            yield "</ccDef>"

    def _spreads(self, commodity: int) -> Iterator[tuple[float, list[tuple[int, float]]]]:
        """Each one's charge, and its months and ratios. Last comes the default charge, for pairs of months that have none."""
        own, joined = self._legs[self._legs["commodity"] == commodity].tolist(), set()
        while own:
            spread, own = own[: own[0][2]], own[own[0][2] :]
            yield spread[0][4], [(month, ratio) for _, month, _, ratio, _ in spread]
            if len(spread) == 2 and spread[0][3] == -spread[1][3]:
                joined.add((spread[0][1], spread[1][1]))
        commodities, months = self._months
        if default := self._state.rules.default_spread_share * float(self._state.book.futures_risks[commodity]):
            pairs = combinations(months[commodities == commodity].tolist(), 2)
            yield from ((default, [(near, 1.0), (far, -1.0)]) for near, far in pairs if (near, far) not in joined)

    def _offsets(self) -> Iterator[str]:
        for a, b, rank, same, ratio_a, ratio_b, relief in sorted(
            offset_rows(self._state.catalog).tolist(), key=lambda row: row[2]
        ):
            sides = ((a, "A", ratio_a), (b, "A" if same else "B", ratio_b))
            legs = (
                _node("tLeg", _leaves(cc=self._commodities[commodity], tn=0, rs=side, i=ratio))
                for commodity, side, ratio in sides
            )
            yield _node(
                "dSpread", _leaves(spread=rank + 1, chargeMeth="W"), _node("rate", _leaves(r=1, val=relief)), *legs
            )
