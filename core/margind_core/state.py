"""Everything that one engine holds. No rule sees this whole: each is handed the parts that it uses."""

from collections.abc import Callable, Iterable
from datetime import date
from decimal import Decimal

from margind_core.books.bulkhead import Bulkhead
from margind_core.books.clock import EngineClock
from margind_core.books.members import MemberBooks, Members
from margind_core.books.outbox import Outbox
from margind_core.books.seen_ids import IdMemory
from margind_core.books.trade_log import TradeLog
from margind_core.journal.frame import Entry
from margind_core.journal.house_messages import ClosingFigures
from margind_core.journal.inquiries import Reply
from margind_core.prices.arrivals import Restatement
from margind_core.reference.amendments import RuleHistory
from margind_core.reference.calendar import Calendar
from margind_core.reference.catalog import Catalog
from margind_core.risk.book import Book
from margind_core.risk.market import Market
from margind_core.rulebooks import Rulebook
from margind_core.toronto import micros


class EngineState:
    """The market, which is the same in every engine, and the members for which `holds` is true."""

    def __init__(
        self, history: RuleHistory, holds: Callable[[str], bool], today: date, rules_date: date = date.min
    ) -> None:
        house, calendar = history.house, history.calendar(rules_date)
        self.house, self.history, rules = house, history, calendar.rules
        self.rules_date = rules_date  # amendments through this day are in force
        self.generation = 0  # it rises when instruments leave, and so the others get other rows
        self.market = Market(house, Catalog(), rules, calendar, today)
        self.book = Book(self.market)
        self.clock = EngineClock(micros(house.ts), micros(house.ts), is_live=house.live_since is not None)
        self.ids = IdMemory(today, rules.rejected_ids_are_free)
        self.outbox = Outbox(self.clock, self.ids, holds)
        self.trades = TradeLog(self.book, today)
        self.members = Members(self.book, holds, Bulkhead(self.outbox, self.book, self.trades))
        self.noticed: list[
            str
        ] = []  # the series in which anyone has asked for an exercise or a tender, until the night
        self.pledged_face: dict[str, Decimal] = {}  # of each bond issue, over every member of the house
        self.restatement = Restatement()
        self.scheduled: list[Entry] = []  # reference data that waits for its effective time, earliest first
        self.closing_figures: list[ClosingFigures] = []  # for the house step, until they are taken
        self.reply: Reply | None = None  # likewise, to its last inquiry
        self.on_cycle: Callable[[list[str]], None] | None = None
        self.on_night: Callable[[], None] | None = None

    @property
    def rules(self) -> Rulebook:
        return self.market.rules

    @property
    def calendar(self) -> Calendar:
        return self.market.calendar

    @property
    def catalog(self) -> Catalog:
        return self.market.catalog

    @property
    def today(self) -> date:
        """The business date. It moves on at the close."""
        return self.market.today

    def change_rules(self, rules: Rulebook, calendar: Calendar) -> None:
        """Margin by other rules from now on, at the same prices and volatilities."""
        old = self.market
        old.follow_catalog()
        old.solve()
        self.market = Market(self.house, old.catalog, rules, calendar, old.today)
        self.market.restore(old.quotes, old.anchors())
        self.market.final_prices, self.market.expiry_prices = old.final_prices, old.expiry_prices
        self.market.quotes["changed"] = True
        if not rules.hold_option_ticks:
            self.market.release_held_ticks()
        self.catalog.revision += 1
        self.book.follow(self.market)

    def become(self, other: "EngineState") -> None:
        """Go on as a state that was restored from an altered snapshot of this one. Whoever listens goes on hearing."""
        other.outbox.events, other.closing_figures = self.outbox.events, self.closing_figures
        other.outbox.on_doubt, other.outbox.on_error = self.outbox.on_doubt, self.outbox.on_error
        other.on_cycle, other.generation, other.reply = self.on_cycle, self.generation + 1, self.reply
        other.on_night = self.on_night
        vars(self).update(vars(other))

    def announce_cycle(self, members: Iterable[MemberBooks]) -> None:
        """Tell whoever listens which members have just been margined."""
        if self.on_cycle is not None:
            self.on_cycle([member.name for member in members])
