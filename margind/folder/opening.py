"""A day folder's tables as the events that open the house, with every problem that they have."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Final

from msgspec.structs import astuple

from margind.folder import positions
from margind.folder.curves import Findings, read_curves
from margind.problems import Problem, UnusableInput
from margind.tabular.columns import Column, columns_of
from margind.tabular.conventions import Conventions
from margind.tabular.grid import Block
from margind.tabular.table import only_a_header, read_table, respeller
from margind_core.engine.snapshot import Snapshot
from margind_core.journal.records import convert
from margind_core.margin.collateral import require_amount, require_worth
from margind_core.reference.catalog import Catalog, Listing, ReferenceRow, rules_of
from margind_core.reference.issuer_names import issuer_key
from margind_core.reference.issuers import ineligibility_of
from margind_core.reference.periods import parse_legs, parse_period, parse_range
from margind_core.refusal import Refusal, suggestion
from margind_core.risk.terms import period_of
from margind_schemas import (
    CASH,
    Account,
    Deliverable,
    DeliveryCharge,
    Holding,
    House,
    InputEvent,
    Instrument,
    Member,
    Offset,
    Parameters,
    ScanTier,
    Spread,
)

_NOT_COLUMNS: Final = ("ts", "schema_version", "id", "remove", "effective")
_MOST_SUGGESTIONS: Final = 20

Row = dict[str, Any]


class Opening:
    """Reads the tables in the order in which they depend on one another."""

    def __init__(self, house: House, tables: Mapping[str, Path], conventions: Conventions) -> None:
        self._house, self._tables, self._conventions = house, tables, conventions
        self._rules = rules_of(house)
        self.catalog = Catalog()
        self.accounts: dict[tuple[str, str], Account] = {}
        self.events: list[InputEvent] = [house]
        self.problems: list[Problem] = []
        self.position_count = 0
        self._lines: dict[tuple[str, Any], int] = {}
        self._refused: set[str] = set()  # names whose own row is wrong; rows that use them are not blamed too
        self._unread: set[str] = set()
        self._assets = {CASH}

        self._read_instruments()
        self._read_members()
        self._take_all("accounts", Account, self._add_account)

    def take_snapshot(self, snapshot: Snapshot) -> None:
        """In place of the tables. There are then no opening events."""
        for rows in astuple(snapshot.reference):
            for row in rows:
                self.catalog.restore(row)
        self.accounts = {(one.account.member, one.account.account): one.account for one in snapshot.accounts}
        self._assets.update(name for name, one in self.catalog.listings.items() if one.terms.kind in ("equity", "bond"))
        self.events, self.position_count = [], sum(len(one.positions) for one in snapshot.accounts)

    def read_the_rest(self) -> None:
        """The tables that define no name."""
        self._take_all("parameters", Parameters, self._add_parameters)
        self._take_all(
            "spreads", Spread, lambda row, line: self._add("spreads", (row.commodity, parse_legs(row.legs)), row, line)
        )
        self._take_all(
            "offsets",
            Offset,
            lambda row, line: self._add("offsets", (row.commodity_a, row.commodity_b, row.direction), row, line),
        )
        self._take_all("scan_tiers", ScanTier, self._add_scan_tier)
        self._take_all("delivery_charges", DeliveryCharge, self._add_delivery_charge)
        self._take_all(
            "baskets", Deliverable, lambda row, line: self._add("baskets", (row.instrument, row.bond), row, line)
        )
        self._take_all("holdings", Holding, self._add_holding)
        self._read_positions()
        self._read_curves()
        self._check_contracts()
        self._check_members()

    def known_names(self) -> dict[str, Collection[str]]:
        """For each column that refers to something defined here, the names that it may hold."""
        listings, commodities = self.catalog.listings, self.catalog.commodities
        return {
            "member": self.catalog.members,
            "account": {account for _, account in self.accounts},
            **dict.fromkeys(("instrument", "bond"), listings),
            **dict.fromkeys(("commodity", "commodity_a", "commodity_b"), commodities),
            **dict.fromkeys(("asset", "deposit_asset", "withdraw_asset"), self._assets),
        }

    def place_of(self, table: str, name: str) -> tuple[str, int]:
        """A table's file, and the line that is about `name`, or 0."""
        return self._tables[table].name if table in self._tables else f"{table}.csv", self._lines.get((table, name), 0)

    def _blocks(self, table: str, columns: list[Column], defines: str = "") -> Iterator[Block]:
        if table not in self._tables:
            self._unread.add(table)
            return
        known = self.known_names()
        columns = [
            column if column.name == defines else replace(column, known=known.get(column.name, ()))
            for column in columns
        ]
        try:
            self.problems += only_a_header(self._tables[table], columns, self._conventions)
            for block in read_table(self._tables[table], columns, self._conventions):
                self.problems += (Problem(self._tables[table].name, line, "", cause) for line, _, cause in block.broken)
                yield block
        except UnusableInput as unusable:
            self.problems += unusable.problems
            self._unread.add(table)

    def _rows(self, table: str, kind: type[InputEvent]) -> Iterator[tuple[int, Row]]:
        for block in self._blocks(table, columns_of([kind], _NOT_COLUMNS), defines=table.removesuffix("s")):
            for line, cells in zip(block.lines, zip(*block.columns.values(), strict=True), strict=True):
                yield line, {name: cell for name, cell in zip(block.columns, cells, strict=True) if cell}

    def _take_all(self, table: str, kind: type[InputEvent], add: Callable[[Any, int], None]) -> None:
        for line, row in self._rows(table, kind):
            self._take(table, kind, add, line, row)

    def _take(self, table: str, kind: type[InputEvent], add: Callable[[Any, int], None], line: int, row: Row) -> None:
        try:
            event = convert(row | {"ts": self._house.ts, "id": f"holding/{len(self.events)}"}, kind)
            add(event, line)
            self.events.append(event)
        except Refusal as refusal:
            self._refuse(table, line, refusal, row.get(refusal.field))
            self._refused.add(row.get("instrument" if table == "parameters" else table.removesuffix("s"), ""))

    def _refuse(self, table: str, line: int, refusal: Refusal, value: object) -> None:
        """Report a fault, unless it only follows from one that is reported already."""
        field, cause = refusal.field, refusal.cause
        defined_in = {"member": "members", "account": "accounts"}.get(field, "instruments")
        names = (
            self.known_names().get("instrument" if field == "underlying" else field)
            if len(self.problems) < _MOST_SUGGESTIONS
            else None
        )
        if isinstance(value, str) and cause.startswith((f"{value!r} is n", "no instrument")):
            if value in self._refused or defined_in in self._unread:
                return
            cause += suggestion(value, names or ())
        self.problems.append(
            Problem(self._tables[table].name, line, "type" if field == "account_type" else field, cause)
        )

    def _warn(self, table: str, line: int, field: str, cause: str) -> None:
        self.problems.append(Problem(self._tables[table].name, line, field, cause, warning=True))

    def _require_first(self, table: str, key: Any, line: int) -> None:
        if (first := self._lines.setdefault((table, key), line)) != line:
            raise Refusal("", f"repeats the {table.removesuffix('s')} of line {first}")

    def _add(self, table: str, key: Any, event: ReferenceRow, line: int) -> None:
        self._require_first(table, key, line)
        self.catalog.add(event)

    def _read_instruments(self) -> None:
        rows = list(self._rows("instruments", Instrument))
        underlying_of = {row.get("instrument", ""): row.get("underlying") for _, row in rows}
        respell, commodities = respeller(underlying_of), dict[str, str]()

        def depth(row: Row) -> int:
            name, levels = row.get("underlying"), 0
            while name is not None and levels < 5:
                name, levels = underlying_of.get(name), levels + 1
            return levels

        for _, row in rows:
            if "underlying" in row:
                row["underlying"] = respell(row["underlying"])
            if "commodity" in row:
                row["commodity"] = commodities.setdefault(row["commodity"].casefold(), row["commodity"])
        for line, row in sorted(rows, key=lambda pair: depth(pair[1])):
            self._take("instruments", Instrument, self._add_instrument, line, row)

    def _add_instrument(self, terms: Instrument, line: int) -> None:
        self._add("instruments", terms.instrument, terms, line)
        if terms.kind in ("equity", "bond"):
            self._assets.add(terms.instrument)

    def _read_members(self) -> None:
        respell = respeller(self.catalog.listings)
        for line, row in self._rows("members", Member):
            row["affiliates"] = [respell(name) for name in row.get("affiliates", "").replace(",", " ").split()]
            self._take(
                "members", Member, lambda member, line: self._add("members", member.member, member, line), line, row
            )
            for name in row["affiliates"]:
                if (
                    name not in self.catalog.listings
                    and name not in self._refused
                    and "instruments" not in self._unread
                ):
                    self._warn("members", line, "affiliates", f"{name!r} is not a listed instrument")

    def _require_member(self, name: str) -> None:
        if name not in self.catalog.members:
            raise Refusal("member", f"{name!r} is not a member")

    def _add_account(self, account: Account, line: int) -> None:
        self._require_member(account.member)
        self._require_first("accounts", (account.member, account.account), line)
        self.accounts[account.member, account.account] = account

    def _add_parameters(self, parameters: Parameters, line: int) -> None:
        self._add("parameters", parameters.instrument, parameters, line)
        listing = self.catalog.listings.get(parameters.instrument)
        if listing is not None and listing.terms.kind == "option":
            self._warn("parameters", line, "instrument", "is not used: an option takes its underlying's parameters")

    def _add_scan_tier(self, tier: ScanTier, line: int) -> None:
        self._add("scan_tiers", (tier.commodity, parse_range("periods", tier.periods)), tier, line)

    def _add_delivery_charge(self, charge: DeliveryCharge, line: int) -> None:
        key = (charge.commodity, parse_period("period", charge.period))
        self._add("delivery_charges", key, charge, line)
        if key not in self._spread_periods:
            self._warn("delivery_charges", line, "period", f"no contract of {charge.commodity!r} is of {charge.period}")

    @cached_property
    def _spread_periods(self) -> set[tuple[str, int]]:
        placed = ((listing.commodity_name, *period_of(listing)) for listing in self.catalog.by_index)
        return {(commodity, period) for commodity, period, in_spreads in placed if in_spreads}

    def _add_holding(self, holding: Holding, line: int) -> None:
        self._require_member(holding.member)
        if holding.asset != CASH and self.catalog.listing(holding.asset, "asset").terms.kind not in ("equity", "bond"):
            raise Refusal("asset", f"{holding.asset!r} cannot be pledged; collateral is cash, shares or bonds")
        if not holding.quantity.is_zero():
            require_amount("quantity", holding.quantity)
            listing = self.catalog.listings.get(holding.asset)
            require_worth(self._rules, listing, (listing and listing.terms.price) or 1.0, holding.quantity)
        if holding.asset in self.catalog.members[holding.member].affiliates:
            self._warn("holdings", line, "asset", f"{holding.asset!r} is an affiliate's share and counts for nothing")
        pledged = self.catalog.listings.get(holding.asset)
        if pledged and self._rules.only_eligible_collateral and (why := ineligibility_of(pledged.terms, self._rules)):
            self._warn(
                "holdings", line, "asset", f"{holding.asset!r} has an {why.replace('_', ' ')} and counts for nothing"
            )

    def _read_positions(self) -> None:
        blocks = self._blocks("positions", list(positions.COLUMNS), defines="instrument")
        events = positions.read_positions(
            positions.PositionsFile(self._tables.get("positions"), self._conventions, blocks),
            self._house.ts,
            self.catalog,
            self.accounts,
            lambda line, refusal, value: self._refuse("positions", line, refusal, value),
        )
        self.events += events
        self.position_count = sum(len(event.instruments) for event in events)

    def _read_curves(self) -> None:
        findings = Findings()
        try:
            for line, curve in (
                read_curves(self._tables["curves"], self._house.ts, self._conventions, findings)
                if "curves" in self._tables
                else ()
            ):
                try:
                    self._add("curves", (issuer_key(curve.issuer), curve.date), curve, line)
                    self.events.append(curve)
                except Refusal as refusal:
                    self._refuse("curves", line, refusal, None)
        except UnusableInput as unusable:
            self.problems += unusable.problems
        self.problems += findings.warnings + findings.outliers

    def _check_members(self) -> None:
        with_accounts = {member for member, _ in self.accounts}
        for name in self.catalog.members:
            if name not in with_accounts and all(problem.warning for problem in self.problems):
                self._warn("members", self._lines["members", name], "member", f"{name!r} has no account")

    def _check_contracts(self) -> None:
        blamed: set[str] = set(self._refused)
        for listing in self.catalog.by_index:
            terms, line = listing.terms, self._lines["instruments", listing.name]
            if terms.kind in ("future", "option"):
                self._check_contract(listing, line, blamed)
            elif terms.kind == "bond" and getattr(self.catalog.parameters.get(listing.name), "haircut", None) is None:
                loss = f"loses {self._rules.default_haircut:%}" if self._rules.default_haircut else "counts in full"
                self._warn("instruments", line, "instrument", f"{listing.name!r} has no haircut, so it {loss}")

    def _check_contract(self, listing: Listing, line: int, blamed: set[str]) -> None:
        terms = listing.terms
        driver = listing.underlying if terms.kind == "option" and listing.underlying else listing
        if (
            driver.name not in blamed
            and "parameters" not in self._unread
            and self.catalog.margin_interval(driver) is None
        ):
            blamed.add(driver.name)
            place = f"{self._tables['instruments'].name}:{self._lines['instruments', driver.name]}"
            cause = f"is missing for {driver.name!r} ({place})"
            row = self._lines.get(("parameters", driver.name), 0)
            self.problems.append(Problem(self._tables["parameters"].name, row, "margin_interval", cause))
        if terms.multiplier is None:
            self._warn("instruments", line, "multiplier", "is empty, so one contract is taken as one unit")
        if terms.expiry is not None and terms.expiry < self._house.date:
            self._warn("instruments", line, "expiry", f"is before the first business day, {self._house.date}")
