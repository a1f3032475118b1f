"""The instrument that a report's tags describe, by the name that the day folder has for it."""

import math
import re
from collections.abc import Mapping
from datetime import date
from typing import Final, NamedTuple

from margind.converters.fix.reports import Tags
from margind.portfolio.expiries import Expiry, Symbol, parse_expiry, parse_symbol
from margind.portfolio.listed import ListedContracts, name_by_terms
from margind.portfolio.rows import Right, Row
from margind.tabular.conventions import Conventions
from margind.tabular.times import Times
from margind_core.reference.catalog import Catalog
from margind_core.reference.periods import code_of
from margind_core.refusal import Refusal

_TAGS: Final = ("55", "48", "455", "167", "461", "200", "205", "541", "201", "202")
_NO_SYMBOL: Final = ("", "[N/A]", "N/A")
_OPTIONS: Final = ("OPT", "OOF", "OOP", "OOC")
_REPOS: Final = ("REPO", "BUYSELL", "SECLOAN", "SECPLEDGE")
_RIGHTS: Final[dict[str, Right]] = {"0": "put", "1": "call", "OP": "put", "OC": "call"}


class Found(NamedTuple):
    """`is_a_contract` is a future or an option, which has no settlement date."""

    name: str
    is_listed: bool
    is_a_contract: bool


class Instruments:
    def __init__(self, catalog: Catalog | None, renames: Mapping[str, str]) -> None:
        self._listed, self._renames = catalog.terms_by_name() if catalog else {}, renames
        self._contracts: ListedContracts | None = None
        self._found: dict[tuple[str, ...], Found | str] = {}
        self._times = Times(Conventions())

    def find(self, tags: Tags, today: date) -> Found:
        key = tuple(tags.get(tag, "") for tag in _TAGS)
        if key not in self._found:
            try:
                self._found[key] = self._find(dict(zip(_TAGS, key, strict=True)), today)
            except Refusal as refusal:
                self._found[key] = refusal.cause
        if isinstance(found := self._found[key], str):
            raise Refusal("", found)
        return found

    def _find(self, tags: Tags, today: date) -> Found:
        if tags["167"] in _REPOS:
            raise Refusal("", "it is a repo or a loan, which is not imported")
        given = (name for name in (tags["55"], tags["48"], *tags["455"].split("\n")) if name.upper() not in _NO_SYMBOL)
        if not (names := [self._renames.get(name, name) for name in given]):
            raise Refusal("", "it names no instrument (55 or 48)")
        contracts = self._contracts = self._contracts or ListedContracts(self._listed, today, "the folder")
        row, causes = self._row_of(names[0], tags), []
        named = {name: found for name in names if (found := contracts.named(name))}
        for terms, _ in named.values():
            if terms.kind == "bond" and not row.is_option and tags["167"] != "FUT":
                return Found(terms.instrument, True, False)
        # An option may come under the symbol of its future, though the folder has it on the index.
        for code in (*named, *names, *(commodity for _, commodity in named.values() if row.is_option)):
            try:
                return Found(contracts.find(row._replace(instrument=code)).instrument, True, True)
            except Refusal as refusal:
                causes.append(refusal.cause)
        name, is_a_contract = _own_name(row, today), row.is_option or tags["167"] == "FUT"
        if name in self._renames:
            return Found(self._renames[name], self._renames[name] in self._listed, is_a_contract)
        if contracts.named(name):
            raise Refusal("", f"its tags do not fit the folder's instrument: {causes[0]}")
        for cause in (cause for cause in causes if "could be" in cause):
            raise Refusal("", f"its instrument is in doubt: {cause.partition(';')[0]}; --rename {name}=NAME says which")
        return Found(name, False, is_a_contract)

    def _row_of(self, name: str, tags: Tags) -> Row:
        right = _RIGHTS.get(tags["201"]) or _RIGHTS.get(tags["461"][:2])
        try:
            strike = float(tags["202"] or 0)
        except ValueError:
            strike = math.nan
        if not math.isfinite(strike):
            raise Refusal("", "StrikePrice (202) is not a number")
        is_a_future = tags["167"] == "FUT" or tags["461"].startswith("F")
        is_option = tags["167"] in _OPTIONS or tags["461"].startswith("O") or (not is_a_future and bool(strike))
        expiry = self._expiry_of(tags, is_option)
        return (
            Row("", 0, name, 0, 0, expiry, right, strike or None, is_option=True)
            if is_option
            else Row("", 0, name, 0, 0, expiry)
        )

    def _expiry_of(self, tags: Tags, is_option: bool) -> Expiry | None:
        """A future goes by its month, and an option by its day if it has one."""
        month = tags["200"] + (tags["205"].zfill(2) if tags["205"] and len(tags["200"]) == 6 else "")
        text = (tags["541"] or month) if is_option else (month or tags["541"])
        if text and not re.fullmatch(r"[12]\d{5}(\d\d|[wW]\d)?", text, re.ASCII):
            raise Refusal("", "its maturity (200 or 541) is not like 202209 or 20220916")
        try:
            return parse_expiry("", text, self._times)
        except Refusal:
            raise Refusal("", "its maturity (200 or 541) is no date") from None


def _own_name(row: Row, today: date) -> str:
    """For one that the folder does not have. No two series get one name."""
    symbol = row.instrument
    if row.is_option:
        is_a_series = parse_symbol(symbol, today) is None and re.search(r"\d", symbol) is not None
        if row.strike is not None and row.right is not None and row.expiry is not None:
            has_its_strike = is_a_series and f"{row.strike:.10g}" in symbol
            return symbol if has_its_strike else name_by_terms(symbol, row.expiry.period, row.right, row.strike)
        if not is_a_series:
            raise Refusal(
                "", "it is an option with no series: its maturity, right or strike is missing (200, 201, 202)"
            )
        return symbol
    if row.expiry is None or parse_symbol(symbol, today) or re.search(r"\d\d", symbol):
        return symbol
    code = code_of(row.expiry.period)
    return (
        str(Symbol(symbol, int(code[:4]), int(code[4:])))
        if len(code) == 6
        else name_by_terms(symbol, row.expiry.period, None, None)
    )
