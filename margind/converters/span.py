"""Risk arrays, spreads, offsets and minimums as a SPAN XML file (format 4.00). SPAN is CME's trademark.

Arrays are dollars for one long contract. A future's period is its month and an option's is its expiry date, so only
futures, and options on them through `undC`, meet the periods of spreads.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from itertools import starmap
from typing import Final, NamedTuple
from xml.sax.saxutils import escape

from margind_core.refusal import Refusal
from margind_core.rulebooks.rulebook import SIXTEEN_SCENARIOS, Scenario
from margind_core.toronto import moment_of
from margind_core.views.engine import EngineView
from margind_core.views.risk_arrays import RiskArray, SpreadCharge
from margind_schemas import Offset

_EXCHANGE: Final = "MGD"
# The first is SPAN's name for price risk capped at the scan range. It has no name for the second.
_OFFSET_METHODS: Final = {"price": "SCANRANGE_CAP", "scanning": "MARGIND_SCANNING_RISK"}
_NOT_XML: Final = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


class Family(NamedTuple):
    """The format's product family. Only options have a `style` and a `model`."""

    commodity: str
    kind: str
    multiplier: float
    style: str = ""
    model: str = ""


def _leaves(**values: object) -> str:
    texts = (
        (tag, f"{value + 0.0:.6f}".rstrip("0").rstrip(".") if isinstance(value, float) else str(value))
        for tag, value in values.items()
    )
    return "".join(f"<{tag}>{escape(_NOT_XML.sub('?', text))}</{tag}>" for tag, text in texts)


def _node(tag: str, *content: str) -> str:
    return f"<{tag}>{''.join(content)}</{tag}>"


def _period(month: date | None) -> str:
    return f"{month:%Y%m}" if month else "000000"


def _family_of(array: RiskArray) -> Family:
    product = array.product
    if product.terms.kind != "option" or product.underlying is None:
        return Family(product.commodity, "FUT" if product.terms.kind == "future" else "PHY", product.multiplier)
    kind = "OOF" if product.underlying.kind == "future" else "OOP"
    model = {"baw": "BAW", "binomial": "BINOMIAL"}.get(array.model, "B" if kind == "OOF" else "BS")
    return Family(product.commodity, kind, product.multiplier, "AMER" if array.american else "EURO", model)


def _scan_rate(array: RiskArray) -> str:
    return _node("scanRate", _leaves(r=1, priceScan=array.scan_range, volScan=array.vol_scan))


def _physical(array: RiskArray) -> str:
    return _node("phy", _leaves(cId=array.number, pe="00000000", p=array.mark, d=1))


def _spread(priority: int, spread: SpreadCharge) -> str:
    first = spread.legs[0][1]
    legs = (
        _node(
            "pLeg", _leaves(cc=spread.commodity, pe=_period(month), rs="A" if ratio * first > 0 else "B", i=abs(ratio))
        )
        for month, ratio in spread.legs
    )
    rate = _node("rate", _leaves(r=1, val=spread.charge))
    return _node("dSpread", _leaves(spread=priority, chargeMeth="F"), rate, *legs)


def _offset(priority: int, offset: Offset) -> str:
    sides = (
        (offset.commodity_a, "A", offset.ratio_a),
        (offset.commodity_b, "A" if offset.direction == "same" else "B", offset.ratio_b),
    )
    legs = (_node("tLeg", _leaves(cc=commodity, tn=0, rs=side, i=ratio)) for commodity, side, ratio in sides)
    rate = _node("rate", _leaves(r=1, val=offset.relief))
    return _node("dSpread", _leaves(spread=priority, chargeMeth="W"), rate, *legs)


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
    def __init__(self, view: EngineView) -> None:
        self._view, self._slots = view, _slots(view.rules.scenarios)
        self._arrays = {array.product.name: array for array in view.risk_arrays()}
        self._families: dict[Family, list[RiskArray]] = defaultdict(list)
        for array in self._arrays.values():
            if array.product.terms.kind != "bond" and not array.expired:
                self._families[_family_of(array)].append(array)
        self._ids = {family: number for number, family in enumerate(self._families, 1)}
        self._codes: dict[Family, str] = {}
        taken = set()  # the standard contract takes the commodity's name
        for family in sorted(self._families, key=lambda family: -family.multiplier):
            name = family.commodity
            self._codes[family] = f"{name}-{self._ids[family]}" if (name, family.kind) in taken else name
            taken.add((name, family.kind))

    def lines(self) -> Iterator[str]:
        view, now = self._view, moment_of(self._view.now_us)
        settled = now.date() < view.today
        day = view.calendar.previous_business_day(view.today) if settled else view.today
        look_ahead_years = view.rules.look_ahead_days / view.rules.days_per_year
        yield '<?xml version="1.0" encoding="UTF-8"?>'
        yield "<spanFile>" + _leaves(fileFormat="4.00", created=f"{now:%Y%m%d%H%M}")
        yield "<pointInTime>" + _leaves(date=f"{day:%Y%m%d}", isSetl=int(settled))
        yield "<clearingOrg>" + _leaves(ec=_EXCHANGE, name="margind", lookAheadYears=look_ahead_years)
        yield "<exchange>" + _leaves(exch=_EXCHANGE)
        for kind in ("PHY", "FUT", "OOP", "OOF"):
            for family in (family for family in self._families if family.kind == kind):
                yield from self._family(family)
        yield "</exchange>"
        spreads = view.spread_charges()
        for name in view.commodity_names:
            if families := [family for family in self._families if family.commodity == name]:
                yield from self._combined_commodity(families, [one for one in spreads if one.commodity == name])
        yield _node("interSpreads", *starmap(_offset, enumerate(view.offsets(), 1)))
        yield "</clearingOrg></pointInTime></spanFile>"

    def _family(self, family: Family) -> Iterator[str]:
        _, kind, multiplier, style, model = family
        yield f"<{kind.lower()}Pf>" + _leaves(pfId=self._ids[family], pfCode=self._codes[family])
        if style:
            yield _leaves(exercise=style)
        yield _leaves(currency="CAD", cvf=float(multiplier), valueMeth="FUT" if kind == "FUT" else "EQTY")
        if not style:
            yield from map(self._future if kind == "FUT" else _physical, self._families[family])
        else:
            yield _leaves(priceModel=model)
            series: dict[tuple[date | None, str | None], list[RiskArray]] = defaultdict(list)
            for option in self._families[family]:
                series[option.product.terms.expiry, option.product.terms.underlying].append(option)
            for options in series.values():
                yield from self._series(options)
        yield f"</{kind.lower()}Pf>"

    def _losses(self, array: RiskArray) -> str:
        losses = (_leaves(a=0.0 if slot is None else array.losses[slot]) for slot in self._slots)
        return _node("ra", _leaves(r=1), *losses, _leaves(d=array.delta))

    def _future(self, array: RiskArray) -> str:
        expiry, multiplier = array.product.terms.expiry, float(array.product.multiplier)
        head = _leaves(cId=array.number, pe=_period(expiry), p=array.mark, d=1, cvf=multiplier, sc=array.delta_scale)
        settles = _leaves(setlDate=f"{expiry:%Y%m%d}") if expiry else ""
        return _node("fut", head, settles, _scan_rate(array), self._losses(array))

    def _series(self, options: list[RiskArray]) -> Iterator[str]:
        first = options[0]
        assert first.product.underlying is not None
        expiry, multiplier = f"{first.product.terms.expiry:%Y%m%d}", float(first.product.multiplier)
        yield "<series>" + _leaves(pe=expiry, setlDate=expiry, t=first.years, cvf=multiplier, sc=first.delta_scale)
        underlying = self._arrays[first.product.underlying.instrument]
        link = _leaves(exch=_EXCHANGE, pfId=self._ids.get(_family_of(underlying), 0), cId=underlying.number, s=1, i=1)
        yield _node("undC", link) + _scan_rate(first)
        for option in options:
            terms = option.product.terms
            right, strike = "C" if terms.right == "call" else "P", float(terms.strike or 0)
            head = _leaves(cId=option.number, o=right, k=strike, p=option.mark, v=option.volatility)
            yield _node("opt", head, self._losses(option))
        yield "</series>"

    def _combined_commodity(self, families: list[Family], spreads: list[SpreadCharge]) -> Iterator[str]:
        name, method = families[0].commodity, _OFFSET_METHODS[self._view.rules.offset_risk]
        yield "<ccDef>" + _leaves(cc=name, currency="CAD", riskExponent=0, wfprMeth=method, somMeth="GROSS")
        for family in families:
            link = _leaves(exch=_EXCHANGE, pfId=self._ids[family], pfCode=self._codes[family], pfType=family.kind)
            yield _node("pfLink", link, _leaves(sc=self._families[family][0].delta_scale))
        # The format has one minimum for a commodity, so where options differ it gets the largest.
        minimums = (option.short_minimum for family in families if family.style for option in self._families[family])
        yield _node(
            "somTiers", _node("tier", _leaves(tn=0), _node("rate", _leaves(r=1, val=max(minimums, default=0.0))))
        )
        yield from starmap(_spread, enumerate(spreads, 1))
        yield "</ccDef>"
