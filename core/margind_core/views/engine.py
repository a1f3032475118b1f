"""The read-only face of an engine. Nothing outside the core needs more."""

from collections.abc import Callable, Iterable, Mapping
from datetime import date
from typing import Literal

import numpy as np

from margind_core.fork import fork
from margind_core.margin.items import refresh_items
from margind_core.margin.requirement import Standing, standing_in_fresh_book
from margind_core.money import Cents
from margind_core.reference.calendar import Calendar
from margind_core.risk.arrays import MARK
from margind_core.risk.flags import Flags, priced_us
from margind_core.risk.schedule import Schedule
from margind_core.risk.terms import FUTURE, OPTION
from margind_core.rulebooks.rulebook import Rulebook
from margind_core.rulebooks.stress import StressScenario
from margind_core.state import EngineState
from margind_core.stress.losses import StressLoss, stress_losses
from margind_core.stress.shocks import names_of
from margind_core.toronto import moment_of
from margind_core.views import values
from margind_core.views.call_moves import CallMove, call_moves
from margind_core.views.close_out import CloseOutOutlook, close_out_outlook
from margind_core.views.exact import exactly
from margind_core.views.market_moves import main_moves
from margind_core.views.member import MemberView
from margind_core.views.portfolio import AccountFigures, AccountTerms, margin_on_market
from margind_core.views.positions import positions_in
from margind_core.views.products import product_of
from margind_core.views.risk_arrays import (
    RiskArray,
    SpreadCharge,
    full_schedule,
    offsets_between_commodities,
    risk_arrays,
    spread_charges,
)
from margind_core.views.trial_balance import Balance, trial_balance
from margind_core.views.why import Why, why
from margind_schemas import Flag, House, Instrument, Member, Offset

Stage = Literal["pending", "queued", "applied"]


def left_to_its_incident(_member: str, _error: Exception) -> None:
    """For `standings`, where a gap does no harm: the member's next cycle fails in the same way, and reports it."""


class EngineView:
    """It follows its engine, and is for the thread that feeds it. A `copy` stands still, and is for any thread."""

    def __init__(self, state: EngineState) -> None:
        self._state, self.house = state, state.house

    @property
    def calendar(self) -> Calendar:
        return self._state.calendar

    @property
    def terms(self) -> House:
        """The house, with the edition, settings and revision that are in force."""
        return self._state.history.terms_on(self._state.rules_date)

    @property
    def rules(self) -> Rulebook:
        return self._state.rules

    @property
    def now_us(self) -> int:
        return self._state.clock.now_us

    @property
    def today(self) -> date:
        """The business date. It moves on at the close."""
        return self._state.today

    @property
    def calendar_day(self) -> date:
        return self._state.clock.calendar_day

    @property
    def member_names(self) -> tuple[str, ...]:
        """Of those that this engine holds."""
        return tuple(self._state.members)

    @property
    def instrument_names(self) -> tuple[str, ...]:
        return tuple(self._state.catalog.listings)

    @property
    def commodity_names(self) -> tuple[str, ...]:
        return tuple(self._state.catalog.commodity_names)

    @property
    def position_count(self) -> int:
        return self._state.book.position_count

    def holds(self, name: str) -> bool:
        """Whether a member of this name would be this engine's. The empty name stands for the house."""
        return self._state.members.holds(name)

    def has_member(self, name: str) -> bool:
        return name in self._state.members

    def member(self, name: str) -> MemberView:
        return MemberView(self._state, name)

    def members(self) -> tuple[MemberView, ...]:
        return tuple(map(self.member, self._state.members))

    def member_details(self) -> dict[str, Member]:
        """Of every member of the house."""
        return dict(self._state.catalog.members)

    @exactly
    def standings(self, on_error: Callable[[str, Exception], None] | None = None) -> dict[str, Standing]:
        """With `on_error`, a member whose totals cannot be worked out is passed to it, and left out."""
        market, members, found = self._state.market, self._state.members, {}
        members.book.refresh()
        for name, member in members.items():
            try:
                refresh_items(market, member)
                found[name] = standing_in_fresh_book(market, member)
            except Exception as error:
                if on_error is None:
                    raise
                on_error(name, error)
        return found

    def obligations(self, on_error: Callable[[str, Exception], None]) -> dict[str, tuple[values.OpenObligation, ...]]:
        """Each member's, as for `standings`."""
        found = {}
        for name, member in self._state.members.items():
            try:
                found[name] = self.member(name).obligations() if member.ledger.open_obligations else ()
            except Exception as error:
                on_error(name, error)
        return found

    def positions(self) -> tuple[values.Position, ...]:
        """Of every member, in the order in which their accounts were opened."""
        self._state.book.refresh()
        cells = self._state.book.all_cells()
        return positions_in(self._state, cells.take(np.lexsort((cells["commodity"], cells["account"]))))

    def listed(self) -> dict[str, tuple[Instrument, str]]:
        """Each instrument's terms and commodity."""
        return self._state.catalog.terms_by_name()

    def product(self, name: str) -> values.Product | None:
        listing = self._state.catalog.listings.get(name)
        return product_of(self._state.market, listing) if listing else None

    def price(self, name: str) -> float:
        """The mark of anything but an option."""
        return self._state.market.price(self._state.catalog.listing(name))

    def mark(self, name: str) -> float:
        """Of any instrument."""
        self._state.market.refresh()
        return float(self._state.market.arrays[self._state.catalog.listing(name).index, MARK])

    def us_dollar_rate(self) -> float:
        """Canadian dollars for one."""
        return self._state.market.us_dollar_rate()

    def expiry_prices(self) -> dict[str, float]:
        """From a close through its night: what each underlying's options are exercised on."""
        market = self._state.market
        market.follow_catalog()
        rows = np.unique(market.terms["underlying"][market.terms["kind"] == OPTION]).tolist()
        return {
            market.catalog.by_index[row].name: float(market.quotes["settlement"][row]) for row in rows
        } | market.final_prices

    @exactly
    def trial_balance(self) -> tuple[Balance, ...]:
        return trial_balance(self._state)

    def flags(self) -> tuple[Flag, ...]:
        """Of every instrument, held or not."""
        self._state.market.refresh()
        return tuple(Flags(self._state.market, self.now_us).all())

    def stale_prices(self) -> tuple[values.StalePrice, ...]:
        """Of futures and the underlyings of options, oldest first."""
        market = self._state.market
        market.refresh()
        used = market.terms["kind"] == FUTURE
        used[market.terms["driver"][market.terms["kind"] == OPTION]] = True
        stale = np.asarray(Flags(market, self.now_us).named.get("stale_price", -1)) >= 0
        rows = np.flatnonzero(used & ~market.terms["expired"] & stale)
        ages = sorted(zip(priced_us(market)[rows].tolist(), rows.tolist(), strict=True))
        return tuple(values.StalePrice(market.catalog.by_index[row].name, moment_of(at_us)) for at_us, row in ages)

    def main_moves(self) -> tuple[values.MarketMove, ...]:
        return main_moves(self._state)

    def stage_of(self, member: str, event_id: str) -> Stage:
        """Of an event with this id: a member's, or under the empty name the house's."""
        if member in self._state.members:
            ledger = self._state.members[member].ledger
            if any(getattr(entry.event, "id", None) == event_id for entry in ledger.default_steps):
                return "pending"
            if any(getattr(request.entry.event, "id", None) == event_id for request in ledger.queue):
                return "queued"
        amendments = (amendment.id for amendment in self._state.history.amendments if not member)
        return "applied" if event_id in self._state.ids.seen.get(member, ()) or event_id in amendments else "pending"

    def risk_arrays(self) -> tuple[RiskArray, ...]:
        self._state.market.refresh()
        return risk_arrays(self._state.market, self.now_us)

    def spread_charges(self) -> tuple[SpreadCharge, ...]:
        self._state.book.refresh()
        return spread_charges(self._state.market, self._state.book)

    def schedule(self) -> Schedule:
        """Spreads, tiers, delivery charges and offsets, with commodities numbered as in `commodity_names`."""
        self._state.book.refresh()
        return full_schedule(self._state.market, self._state.book)

    def portfolio_margin(self, held: Mapping[str, tuple[int, int]], account: AccountTerms) -> AccountFigures:
        """Of an account that has just these contracts, long and short, at the latest prices."""
        return margin_on_market(self._state.book, self.now_us, held, account)

    def offsets(self) -> tuple[Offset, ...]:
        return offsets_between_commodities(self._state.catalog)

    def stress_targets(self) -> dict[str, tuple[str, ...]]:
        """For each instrument but the options, the names that a scenario can move it by."""
        market = self._state.market
        return {one.name: tuple(names_of(market, one)) for one in market.catalog.by_index if one.terms.kind != "option"}

    @exactly
    def stress_losses(self, scenarios: Iterable[StressScenario]) -> tuple[StressLoss, ...]:
        twin = fork(self._state)
        return tuple(stress_losses(twin.market, twin.members, scenarios))

    @exactly
    def close_out_outlook(self, member: str, scenario: StressScenario) -> CloseOutOutlook:
        return close_out_outlook(self._state, member, scenario)

    @exactly
    def residual_risks(self, stress_factor: float) -> dict[str, Cents]:
        """What each member's initial margin would rise by, with every margin interval so many times as large."""
        twin, now = fork(self._state, with_ledgers=False), self.standings()
        twin.market.stress_intervals(stress_factor)
        stressed = EngineView(twin).standings()
        return {name: max(stressed[name].initial_margin - own.initial_margin, 0) for name, own in now.items()}

    def copy(self, only: str | None = None) -> "EngineView":
        """With `only`, of that one member."""
        twin = fork(self._state, only=only)
        twin.trades = twin.trades.of_today()
        return EngineView(twin)

    def trial(self, only: str | None = None) -> "Trial":
        """A copy for one question, which may then be asked while the engine goes on. It costs less if it has `only` one member."""
        return Trial(fork(self._state, only=only))


class Trial:
    """A question uses it up."""

    def __init__(self, twin: EngineState) -> None:
        self._twin = twin

    @exactly
    def call_moves(self, member: str) -> list[CallMove]:
        return call_moves(self._twin, member)

    @exactly
    def why(self, member: str, since: EngineView) -> Why:
        """`since` is a copy that was taken at a cycle."""
        return why(since._state, self._twin, member)
