"""What each account has that expires on Expiry Friday, in time for its member to decide overrides."""

from collections import defaultdict
from decimal import Decimal
from functools import cache

from margind_core.books.members import MemberBooks, Members
from margind_core.books.outbox import Outbox
from margind_core.books.output_ids import fact_id
from margind_core.positions.exercise import expiry_price, in_the_money, is_worth_exercising, longs_under_waiting_notices
from margind_core.risk.market import Market
from margind_core.risk.terms import OPTION
from margind_core.toronto import moment_of
from margind_schemas import ExerciseOverride, ExpiringPosition, ExpiryReport


def issue_expiry_reports(market: Market, members: Members, outbox: Outbox) -> None:
    """After that day's close."""
    market.follow_catalog()
    held = defaultdict[int, list[tuple[int, int, int]]](list)
    for account, row, long, short, _ in members.book.holders(
        market.terms["expired"] & (market.terms["kind"] == OPTION)
    ):
        held[account] += [(row, long, short)] if long or short else []

    @cache
    def terms_of(row: int) -> tuple[str, float, Decimal, bool]:
        price = expiry_price(market, option := market.catalog.by_index[row])
        return option.name, price, in_the_money(option, price), is_worth_exercising(market.rules, option, price)

    def report(member: MemberBooks) -> None:
        overrides, noticed = _overrides_of(member), longs_under_waiting_notices(member)
        for account, index in member.accounts.items():
            positions = []
            for row, long, short in held[index]:
                name, price, amount, is_automatic = terms_of(row)
                left = max(long - noticed[account, name], 0)
                chosen = min(overrides.get((account, name), left * is_automatic), left)
                positions.append(ExpiringPosition(name, long, short, price, amount, long - left + chosen))
            if positions:
                report_id = fact_id(
                    "expiry_report",
                    member.name,
                    outbox.clock.calendar_day,
                    f"{moment_of(outbox.clock.now_us):%H:%M:%S}",
                    account,
                )
                outbox.emit(ExpiryReport, report_id, member.name, account=account, positions=tuple(positions))

    members.each("expiry reports", report)


def _overrides_of(member: MemberBooks) -> dict[tuple[str, str], int]:
    """The last for each account and series."""
    events = (entry.event for entry in member.ledger.requests)
    return {(one.account, one.instrument): one.quantity for one in events if isinstance(one, ExerciseOverride)}
