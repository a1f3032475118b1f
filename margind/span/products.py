"""A SPAN file's product families, with their contracts and risk arrays."""

import math
from array import array
from typing import Final
from xml.etree.ElementTree import Element

from margind.span.fields import amount_in, day_of, id_in, needed_in, number_in, number_of, period_in, text_in
from margind.span.model import (
    GROUP_ID,
    ROW_WIDTH,
    SCENARIOS,
    Alias,
    Contract,
    Family,
    ScanRate,
    Series,
    SpanFile,
)
from margind.span.parts import BadElement, Part
from margind_core.reference.periods import NO_PERIOD

MAX_ARRAYS: Final = 10_000_000
_OUTRIGHTS: Final = ("fut", "phy", "equity", "debt", "fwd")
_OPTIONS: Final = ("oop", "oof", "ooe")
_RIGHTS: Final = {"C": 1.0, "P": -1.0}
_NO_ARRAY: Final = [math.nan] * (SCENARIOS + 2)
_TEXTS: Final = {"pfCode": "code", "exercise": "style", "priceModel": "model"}


def read_family(part: Part, exchange: str, file: SpanFile) -> Family:
    family = Family(exchange, part.tag.removesuffix("Pf"))
    is_read = family.kind in _OUTRIGHTS or family.kind in _OPTIONS
    if not is_read:
        family.fault = f"is in a <{part.tag[:40]}>; margind reads futures, forwards, physicals and the options on them"
    for child in part.parts():
        try:
            if child.tag in ("series", family.kind) and is_read:
                family.series.append(_series(child.whole(), family, file))
                file.array_count += len(family.series[-1].rows) // ROW_WIDTH
                if file.array_count > MAX_ARRAYS:
                    raise BadElement(child.whole(), f"takes the file past the limit of {MAX_ARRAYS:,} risk arrays")
            else:
                _take_term(child, family)
        except BadElement as bad:
            child.refuse(str(bad), bad.element)
    if not family.code or not family.number:
        part.refuse("has no <pfId>" if family.code else "has no <pfCode>")
    return family


def _take_term(part: Part, family: Family) -> None:
    match part.tag:
        case "pfId":
            family.number = part.text().lstrip("0") or "0"
        case "currency":
            family.currency = part.text().upper()
        case "cvf" if part.text():
            family.multiplier = number_of(part.whole())
        case "valueMeth":
            family.is_futures_style = part.text().upper() == "FUT"
        case "group" if text_in(part.whole(), "id") == GROUP_ID:
            family.groups.append(text_in(part.whole(), "aVal"))
        case tag if tag in _TEXTS:
            setattr(family, _TEXTS[tag], part.text())


def _series(element: Element, family: Family, file: SpanFile) -> Series:
    is_dated = text_in(element, "pe").strip("0") or element.tag in ("fut", "series")
    series = Series(
        family,
        period_in(element, "pe") if is_dated else NO_PERIOD,
        id_in(element, "cId"),
        tuple(filter(None, (day_of(text_in(element, tag)) for tag in ("setlDate", "ldot")))),
        {int(number_in(one, "r", 1)): _scan_rate(one) for one in element.findall("scanRate")},
        array("d"),
        years=number_in(element, "t", math.nan),
    )
    if (link := element.find("undC")) is not None:
        series.link = (text_in(link, "exch"), id_in(link, "pfId"), id_in(link, "cId"))
    if (interest := element.find("intrRate")) is not None:
        series.rate = number_in(interest, "val", math.nan)
    if (dividends := element.find("divRate")) is not None:
        series.dividend_yield = number_in(dividends, "val", math.nan)
    inherited = (number_in(element, "v", math.nan), number_in(element, "cvf", math.nan), amount_in(element, "sc", 1.0))
    if element.tag == "series":
        _take_options(element, series, inherited, file)
    else:
        series.rows.fromlist(_rows(element, [0.0, 0.0, number_in(element, "p", math.nan), *inherited], series))
        series.name = next(iter(_take_aliases(element, Contract(series, None, 0.0), file)), "")
    return series


def _scan_rate(element: Element) -> ScanRate:
    return ScanRate(abs(number_in(element, "priceScan", 0.0)), abs(number_in(element, "volScan", 0.0)))


def _take_options(element: Element, series: Series, inherited: tuple[float, float, float], file: SpanFile) -> None:
    """Nearly all of a large file passes through this loop. Only an option that is out of the ordinary is read with care."""
    volatility, multiplier, scale = inherited
    rows: list[float] = []
    for option in element.findall("opt"):
        text, arrays = option.findtext, option.findall("ra")
        try:
            (figures,) = arrays
            row = [
                _RIGHTS[text("o", "")],
                float(text("k", "")),
                float(text("p", "")),
                float(text("v") or volatility),
                float(text("cvf") or multiplier),
                float(text("sc") or scale),
            ]
            row += [float(figure.text) for figure in figures]  # type: ignore[arg-type]
            is_ordinary = len(row) == ROW_WIDTH and figures[0].tag == "r" and figures[-1].tag == "d"
            is_ordinary = is_ordinary and row[5] >= 0 and math.isfinite(sum(row[6:], row[1] + row[2]))
        except (ValueError, TypeError, KeyError):
            is_ordinary = False
        if not is_ordinary:
            row = _rows(option, _option_terms(option, inherited), series)
        rows += row
        if option.find("alias") is not None:
            _take_aliases(option, Contract(series, "call" if row[0] > 0 else "put", row[1]), file)
    series.rows.fromlist(rows)


def _option_terms(option: Element, inherited: tuple[float, float, float]) -> list[float]:
    if (right := _RIGHTS.get(text_in(option, "o").upper())) is None:
        raise BadElement(needed_in(option, "o"), f"{text_in(option, 'o')[:40]!r} is neither C nor P")
    volatility, multiplier, scale = inherited
    terms = (number_in(option, "v", volatility), number_in(option, "cvf", multiplier), amount_in(option, "sc", scale))
    return [right, number_in(option, "k"), number_in(option, "p", math.nan), *terms]


def _rows(contract: Element, terms: list[float], series: Series) -> list[float]:
    rows: list[float] = []
    for figures in contract.findall("ra"):
        losses = [number_of(loss) for loss in figures.findall("a")]
        if len(losses) == SCENARIOS:
            rows += (*terms, number_in(figures, "r", 1), *losses, number_in(figures, "d"))
        else:
            series.fault = f"has a risk array of {len(losses)} values, and margind reads those of {SCENARIOS}"
    return rows or [*terms, *_NO_ARRAY]


def _take_aliases(element: Element, contract: Contract, file: SpanFile) -> list[str]:
    names = [name for alias in element.findall("alias") if (name := text_in(alias, "aVal"))]
    for key, name in {name.upper(): name for name in names}.items():
        file.aliases.setdefault(key, []).append(Alias(name, contract))
    return names
