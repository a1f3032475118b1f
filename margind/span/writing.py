"""A house's risk arrays and charges as a SPAN file. Arrays are for one long contract, and each has its name as an alias."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from typing import Any, Final, NamedTuple

from margind.span.commodities import UNIT_RISKS
from margind.span.markup import leaves, node
from margind.span.model import GROUP_ID, NO_OFFSETS, OUTSIDE_SPREADS
from margind.span.writing_charges import charges_of, offset_of
from margind_core.reference.periods import Period, code_of, day_period
from margind_core.refusal import Refusal
from margind_core.risk.schedule import CommodityRules, UnitRisk
from margind_core.rulebooks.rulebook import SIXTEEN_SCENARIOS, Scenario
from margind_core.toronto import moment_of
from margind_core.views.engine import EngineView
from margind_core.views.risk_arrays import RiskArray

_EXCHANGE: Final = "MGD"
_METHODS: Final = {method: name for name, method in UNIT_RISKS.items()}
_DEFINITIONS: Final = node(
    "definitions",
    node("currencyDef", currency="CAD", symbol="C", name="Canadian dollar", decimalPos=2),
    node("currencyDef", currency="USD", symbol="$", name="U.S. dollar", decimalPos=2),
    node("acctTypeDef", isCust=0, acctType="N", name="Net", isNetMargin=1, priority=1),
)


class _Family(NamedTuple):
    """Only options have a `style` and a `model`."""

    commodity: str
    kind: str
    multiplier: float
    scale: float
    groups: tuple[str, ...] = ()
    style: str = ""
    model: str = ""


def _head(array: RiskArray) -> str:
    return leaves(cId=array.number) + node("alias", aType="NAME", aVal=array.product.name)


def _scan_rate(array: RiskArray) -> str:
    return node("scanRate", r=1, priceScan=array.scan_range, volScan=array.vol_scan)


def _physical(array: RiskArray) -> str:
    return node("phy", _head(array), leaves(pe="00000000", p=array.mark, d=1), _scan_rate(array))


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
    """Once its `lines` are written, `warnings` has what the format could not hold."""

    def __init__(self, view: EngineView) -> None:
        self._view, self._slots = view, _slots(view.rules.scenarios)
        self.warnings: dict[str, None] = {}
        self._arrays = {array.product.name: array for array in view.risk_arrays()}
        self._in_us_dollars = {array.product.commodity for array in self._arrays.values() if array.in_us_dollars}
        self._families: dict[_Family, list[RiskArray]] = defaultdict(list)
        for array in self._arrays.values():
            if array.product.terms.kind != "bond" and not array.expired:
                self._families[self._family_of(array)].append(array)
        self._ids = {family: number for number, family in enumerate(self._families, 1)}
        self._codes: dict[_Family, str] = {}
        taken = set()  # the standard contract takes the commodity's name
        for family in sorted(self._families, key=lambda family: -family.multiplier):
            name = family.commodity
            self._codes[family] = f"{name}-{self._ids[family]}" if (name, family.kind) in taken else name
            taken.add((name, family.kind))

    def _family_of(self, array: RiskArray) -> _Family:
        product, kind = array.product, array.product.terms.kind
        if kind not in ("future", "option"):
            return _Family(product.commodity, "PHY", float(product.multiplier), 1.0)
        earns_none = array.is_share_future and not self._view.rules.share_futures_offset
        groups = (OUTSIDE_SPREADS,) * (not array.in_spreads) + (NO_OFFSETS,) * earns_none
        family = _Family(product.commodity, "FUT", float(product.multiplier), array.delta_scale, groups)
        if kind == "future" or product.underlying is None:
            return family
        on_future = product.underlying.kind == "future"
        model = {"baw": "BAW", "binomial": "BINOMIAL"}.get(array.model, "B" if on_future else "BS")
        return family._replace(
            kind="OOF" if on_future else "OOP", style="AMER" if array.american else "EURO", model=model
        )

    def _currency(self, commodity: str) -> str:
        return "USD" if commodity in self._in_us_dollars else "CAD"

    def lines(self) -> Iterator[str]:
        view, now = self._view, moment_of(self._view.now_us)
        settled = now.date() < view.today
        day = view.calendar.previous_business_day(view.today) if settled else view.today
        look_ahead_years = view.rules.look_ahead_days / view.rules.days_per_year
        yield '<?xml version="1.0" encoding="UTF-8"?>'
        yield "<spanFile>" + leaves(fileFormat="4.00", created=f"{now:%Y%m%d%H%M}") + _DEFINITIONS
        yield "<pointInTime>" + leaves(date=f"{day:%Y%m%d}", isSetl=int(settled))
        yield "<clearingOrg>" + leaves(
            ec=_EXCHANGE, name="margind", finalizeMeth="NORMAL", lookAheadYears=look_ahead_years
        )
        if self._in_us_dollars:
            yield node("curConv", fromCur="USD", toCur="CAD", factor=view.us_dollar_rate())
        yield "<exchange>" + leaves(exch=_EXCHANGE)
        for kind in ("PHY", "FUT", "OOP", "OOF"):
            for family in (family for family in self._families if family.kind == kind):
                yield from self._family(family)
        yield "</exchange>"
        yield from self._charges()
        yield "</clearingOrg></pointInTime></spanFile>"

    def _underlying(self, array: RiskArray) -> tuple[dict[str, Any], int]:
        """Its family's link, and its number. The schema wants them even where there is none."""
        found = self._arrays.get(array.product.terms.underlying or "")
        number = 0 if found is None or found.product.terms.kind == "bond" else self._ids.get(self._family_of(found), 0)
        return {"exch": _EXCHANGE, "pfId": number}, found.number if found and number else 0

    def _link(self, array: RiskArray) -> str:
        family, number = self._underlying(array)
        return node("undC", **family, cId=number, s=1, i=1)

    def _family(self, family: _Family) -> Iterator[str]:
        kind, contracts = family.kind, self._families[family]
        groups = "".join(node("group", id=GROUP_ID, aVal=group) for group in family.groups)
        yield f"<{kind.lower()}Pf>" + leaves(pfId=self._ids[family], pfCode=self._codes[family]) + groups
        money = leaves(currency=self._currency(family.commodity), cvf=family.multiplier)
        underlying = node("undPf", **self._underlying(contracts[0])[0], s=1, i=1)
        if kind == "PHY":
            yield money + leaves(valueMeth="EQTY")
            yield from map(_physical, contracts)
        elif kind == "FUT":
            yield money + leaves(valueMeth="FUT") + underlying
            yield from map(self._future, contracts)
        else:
            yield (
                leaves(exercise=family.style)
                + money
                + leaves(cab=0, valueMeth="EQTY", priceModel=family.model)
                + underlying
            )
            series: dict[tuple[date | None, str | None, Period], list[RiskArray]] = defaultdict(list)
            for option in contracts:
                series[option.product.terms.expiry, option.product.terms.underlying, option.period].append(option)
            for options in series.values():
                yield from self._series(family, options)
        yield f"</{kind.lower()}Pf>"

    def _losses(self, array: RiskArray) -> str:
        losses = (leaves(a=0.0 if slot is None else array.losses[slot]) for slot in self._slots)
        return node("ra", *losses, leaves(d=array.delta), r=1)

    def _future(self, array: RiskArray) -> str:
        expiry, multiplier = array.product.terms.expiry, float(array.product.multiplier)
        terms = leaves(pe=code_of(array.period), p=array.mark, d=1, cvf=multiplier, sc=array.delta_scale)
        settles = leaves(setlDate=f"{expiry:%Y%m%d}") if expiry else ""
        return node("fut", _head(array), terms, settles, self._link(array), _scan_rate(array), self._losses(array))

    def _series(self, family: _Family, options: list[RiskArray]) -> Iterator[str]:
        first, expiry = options[0], options[0].product.terms.expiry
        assert expiry is not None
        assert first.product.underlying is not None
        period = first.period if family.kind == "OOP" else day_period(expiry)
        if family.kind == "OOF" and first.period != self._arrays[first.product.underlying.instrument].period:
            self.warnings[
                f"{family.commodity}: an option on a future enters spreads in that future's period, not in its spread_period"
            ] = None
        terms = leaves(
            pe=code_of(period), setlDate=f"{expiry:%Y%m%d}", t=first.years, cvf=family.multiplier, sc=family.scale
        )
        rates = node("intrRate", val=first.rate, rl=0, cpm=0, exm=0) + node("divRate", val=first.dividend_yield)
        yield "<series>" + terms + self._link(first) + rates + _scan_rate(first)
        for option in options:
            right, strike = (
                "C" if option.product.terms.right == "call" else "P",
                float(option.product.terms.strike or 0),
            )
            yield node(
                "opt",
                _head(option),
                leaves(o=right, k=strike, p=option.mark, v=option.volatility),
                self._losses(option),
            )
        yield "</series>"

    def _charges(self) -> Iterator[str]:
        schedule, names, families = self._view.schedule(), self._view.commodity_names, defaultdict(list)
        for family in self._families:
            families[family.commodity].append(family)
        for name, rules in zip(names, schedule.commodities, strict=True):
            if name in families:
                yield from self._combined_commodity(name, families[name], rules)
        offsets = [legs for legs in schedule.offsets if all(names[leg.commodity] in families for leg in legs)]
        if offsets:
            yield node("interSpreads", *(offset_of(priority, legs, names) for priority, legs in enumerate(offsets, 1)))

    def _combined_commodity(self, name: str, families: list[_Family], rules: CommodityRules) -> Iterator[str]:
        has_no_cap = rules.unit_risk == UnitRisk.CAPPED_PRICE_RISK and all(family.kind != "FUT" for family in families)
        method = _METHODS[UnitRisk.PRICE_RISK if has_no_cap else rules.unit_risk]
        yield "<ccDef>" + leaves(
            cc=name, currency=self._currency(name), riskExponent=0, wfprMeth=method, somMeth="GROSS"
        )
        for family in families:
            yield node(
                "pfLink",
                exch=_EXCHANGE,
                pfId=self._ids[family],
                pfCode=self._codes[family],
                pfType=family.kind,
                sc=family.scale,
            )
        minimums: dict[Period, float] = {}
        for option in (option for family in families if family.style for option in self._families[family]):
            if minimums.setdefault(option.period, option.short_minimum) != option.short_minimum:
                minimums[option.period] = max(minimums[option.period], option.short_minimum)
                self.warnings[
                    f"{name}: the options of a period have one short option minimum, which is their largest"
                ] = None
            if "default_som_rate" in option.flags and option.short_minimum:
                self.warnings[
                    f"{name}: it has no som_rate, and the default is charged on every short option, not only on bare ones"
                ] = None
        yield from charges_of(name, rules, minimums)
        yield "</ccDef>"
