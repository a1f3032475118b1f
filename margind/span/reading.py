"""Reading a SPAN file."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Final

from margind.span.commodities import Definition, definition_of, has_standard_pairs, widen_months
from margind.span.fields import day_of, is_true, number_in, number_of, text_in
from margind.span.model import Commodity, Family, Gap, SpanFile
from margind.span.offsets import SECTIONS, Listed, add_offsets, listed_spread
from margind.span.parts import BadElement, Document, Part
from margind.span.products import read_family
from margind.span.source import text_of
from margind.tabular.text import OnBytes

_USUAL: Final = {
    "finalizeMeth": ("", "NORMAL"),
    "custUseLov": ("", "1", "TRUE"),
    "useLovPct": ("", "1", "100"),
    "minIntExDeltaPct": ("", "0"),
}


def read_span(path: str | PathLike[str], on_bytes: OnBytes | None = None) -> SpanFile:
    """A SPAN risk parameter file in XML, which may be zipped. One that cannot be used raises `UnusableInput`."""
    path = Path(path)
    document, file, count = Document(path.name, text_of(path, on_bytes), partial(text_of, path)), None, 0
    for root in document.parts():
        if root.tag != "spanFile":
            root.refuse("a SPAN risk parameter file starts with <spanFile>")
        for part in root.parts():
            if part.tag == "pointInTime":
                file = None  # the last is the one that counts, and two need not be in memory
                file, count = _point_in_time(part, path.name), count + 1
    if file is None or not file.families:
        document.refuse("has no products")
    if count > 1:
        file.warnings.append(f"of its {count:,} points in time, the last is used")
    return file


@contextmanager
def _located(part: Part) -> Iterator[None]:
    try:
        yield
    except BadElement as bad:
        part.refuse(str(bad), bad.element)


def _point_in_time(point: Part, name: str) -> SpanFile:
    file = SpanFile(name)
    for part in point.parts():
        if part.tag == "date":
            file.day = day_of(part.text())
        elif part.tag == "isSetl":
            file.is_settlement = is_true(part.text())
        elif part.tag == "clearingOrg":
            _ClearingHouse(file).read(part)
        elif part.tag == "businessFunction":
            file.warnings.append("a <businessFunction> is not read; the clearing house's own rates are used")
    return file


class _ClearingHouse:
    """Its products and its commodities may come in any order, so they are joined at its end."""

    def __init__(self, file: SpanFile) -> None:
        self._file = file
        self._families: dict[tuple[str, str], Family] = {}
        self._definitions: dict[str, Definition] = {}
        self._spreads: list[Listed] = []
        self._settings = dict.fromkeys(("ec", "capAnov", "oopDeltaMeth", "capRiskArray"), "")
        self._has_standard_pairs = True

    def read(self, house: Part) -> None:
        for part in house.parts():
            with _located(part):
                self._take(part)
        self._file.organizations.append(self._settings["ec"])
        self._link_underlyings()
        commodities = {name: self._commodity(definition) for name, definition in self._definitions.items()}
        add_offsets(self._spreads, commodities, self._file)

    def _take(self, part: Part) -> None:
        if part.tag in self._settings:
            self._settings[part.tag] = part.text()
        elif part.tag in _USUAL and re.sub(r"\.0*$", "", part.text().upper()) not in _USUAL[part.tag]:
            self._file.warnings.append(f"not supported, and left out: the setting <{part.tag}> {part.text()[:40]}")
        elif part.tag == "exchange":
            self._read_exchange(part)
        elif part.tag == "ccDef":
            definition = definition_of(part.whole())
            if self._definitions.setdefault(definition.commodity.name, definition) is not definition:
                part.refuse(f"defines {definition.commodity.name[:40]!r} a second time")
        elif part.tag == "curConv":
            pair = (text_in(part.whole(), "fromCur").upper(), text_in(part.whole(), "toCur").upper())
            if (factor := number_in(part.whole(), "factor", 0.0)) > 0:
                self._file.exchange_rates[pair] = factor
        elif part.tag == "pointDef":
            self._has_standard_pairs &= has_standard_pairs(part.whole())
            for last in part.whole().findall("scanPointDef")[-1:]:
                self._file.extreme_weight = number_in(last, "weight", 0.0)
        elif part.tag == "lookAheadYears" and part.text():
            self._file.look_ahead_years = number_of(part.whole())
        elif part.tag in SECTIONS:
            for spread in part.parts():
                with _located(spread):
                    self._spreads += filter(None, [listed_spread(part.tag, spread.whole())])

    def _read_exchange(self, exchange: Part) -> None:
        name = ""
        for part in exchange.parts():
            if part.tag == "exch":
                name = part.text()
            elif part.tag.endswith("Pf"):
                family = read_family(part, name, self._file)
                if self._families.setdefault((name, family.number), family) is not family:
                    part.refuse(f"has the <pfId> {family.number[:40]}, as an earlier family has")
                self._file.families.append(family)
                self._file.by_code.setdefault(family.code.upper(), []).append(family)

    def _link_underlyings(self) -> None:
        every = [series for family in self._families.values() for series in family.series]
        outrights = {(one.family.exchange, one.family.number, one.number): one for one in every}
        for series in every:
            series.underlying = outrights.get(series.link) if series.link else None
            series.link = None

    def _commodity(self, definition: Definition) -> Commodity:
        commodity, links, missed, caps = definition
        file, settings = self._file, self._settings
        if commodity.name in file.commodities:
            commodity.name = f"{settings['ec']}:{commodity.name}"
        file.commodities[commodity.name] = commodity
        commodity.caps_option_value = is_true(settings["capAnov"]) if caps is None else caps
        if not self._has_standard_pairs:
            commodity.unit_risk = None
        if is_true(settings["capRiskArray"]):
            missed.append("capped risk arrays (<capRiskArray>)")
        for link in links:
            if (family := self._families.get((link.exchange, link.family))) is None:
                continue
            if family.commodity not in (None, commodity):
                family.fault = "is linked to two combined commodities"
            family.commodity, family.scale = commodity, link.scale
            commodity.families.append(family)
            commodity.currency = commodity.currency or family.currency
            method = (link.delta_method or settings["oopDeltaMeth"] or "PERIOD").upper()
            if family.kind in ("oop", "ooe") and method != "PERIOD":
                missed.append(f"options' deltas placed by the method {method[:40]} (<oopDeltaMeth>)")
        widen_months(commodity)
        file.gaps += (Gap(what, (commodity.name,), may_understate=True) for what in dict.fromkeys(missed))
        return commodity
