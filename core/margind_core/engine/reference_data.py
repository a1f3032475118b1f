"""The rules for reference data, which every engine keeps alike."""

from bisect import insort

from msgspec.structs import replace

from margind_core.books.clock import EngineClock
from margind_core.books.ledger import Ledger
from margind_core.books.members import MemberBooks, Members
from margind_core.journal.frame import Entry
from margind_core.prices.arrivals import require_same_prices
from margind_core.reference.calendar import FIRST_YEAR, LAST_YEAR
from margind_core.reference.catalog import Catalog, RiskRow
from margind_core.refusal import Refusal, require_between
from margind_core.risk.market import Market
from margind_core.toronto import micros, moment_of
from margind_schemas import Account, Deliverable, House, Instrument, Member, ZeroCurve


def require_same_house(market: Market, event: House) -> None:
    """The opening event may be sent again."""
    own = market.house
    sent = (event.date, event.rulebook, event.settings, event.revision or own.revision)
    if sent != (own.date, own.rulebook, own.settings, own.revision):
        raise Refusal("", f"the house opened on {own.date}, and its date and rules cannot change")


def admit_member(catalog: Catalog, members: Members, event: Member) -> None:
    catalog.add(event)
    members.admit(Ledger(event.member))


def open_account(members: Members, member: MemberBooks, account: Account) -> None:
    members.open_account(member, account)


def list_instrument(market: Market, terms: Instrument) -> None:
    require_same_prices(market, terms)
    market.catalog.add(terms)


def add_row(catalog: Catalog, row: Deliverable | ZeroCurve) -> None:
    catalog.add(row)


def set_parameters(catalog: Catalog, clock: EngineClock, scheduled: list[Entry], entry: Entry, event: RiskRow) -> None:
    """Now, or at its `effective` time."""
    if event.effective is None:
        catalog.add(event)
        return
    require_between("effective", event.effective.year, FIRST_YEAR, LAST_YEAR)
    catalog.check(event)
    effective_us = micros(event.effective)
    dated = replace(event, ts=moment_of(effective_us), effective=None)
    if effective_us <= clock.now_us:
        catalog.add(replace(dated, ts=max(dated.ts, event.ts)))
    else:
        insort(scheduled, replace(entry, at_us=effective_us, event=dated), key=lambda waiting: waiting.at_us)
