"""What the house step makes of the partitions' audits: whether the house is two-sided, its breaks, and its statement."""

from collections import Counter
from collections.abc import Sequence

from msgspec.structs import replace

from margind_core.books.output_ids import fact_id
from margind_core.house_step.reconciling import Reconciliation, stamped
from margind_core.journal.house_books import ACCOUNTS, MEMBER_ACCOUNTS, HouseBooks, Subject
from margind_core.journal.inquiries import Audit, Inquiry, Reply, add_to
from margind_core.money import Cents, cents, dollars
from margind_core.reference.calendar import Calendar
from margind_core.rulebooks.post_trade import Lifecycle
from margind_schemas import (
    CASH,
    BreakCleared,
    CashBalance,
    CashFlow,
    HouseStatement,
    OpenDeliveries,
    OpenInterest,
    ReconciliationBreak,
)
from margind_schemas.house import BookAccount, FlowCause

Finding = ReconciliationBreak | BreakCleared | HouseStatement


def summed(audits: Sequence[Audit]) -> Audit:
    whole, net = Audit(), Counter[str]()
    for audit in audits:
        net.update(audit.net_contracts)
        whole.basis_cents += audit.basis_cents
        whole.us_counterparty_cents += audit.us_counterparty_cents
        whole.us_dollar_series += audit.us_dollar_series
        whole.has_moved |= audit.has_moved
        whole.futures |= audit.futures
        for key, sides in audit.sides.items():
            whole.sides.setdefault(key, []).extend(sides)
        for route, sums in audit.sums.items():
            for key, pair in sums.items():
                add_to(whole.sums.setdefault(route, {}), key, pair)
        for table in ("open_interest", "deliveries", "flows_cents", "us_dollar_flows_cents", "balances_cents"):
            for name, figures in getattr(audit, table).items():
                add_to(getattr(whole, table), name, figures)
    whole.net_contracts = {name: contracts for name, contracts in net.items() if contracts}
    return whole


def audit_house(calendar: Calendar, reply: Reply, audit: Audit) -> tuple[HouseBooks, list[Finding]]:
    """`reply` is for all partitions. A day keeps the sidedness that it opened with through its night."""
    inquiry, house = reply.inquiry, replace(reply.house or HouseBooks(), members=reply.members)
    rules, findings = calendar.rules_on(inquiry.date).lifecycle, list[Finding]()
    if inquiry.occasion == "matching":
        if house.has_closed:
            return _restarted(house, audit, house.is_reconciled), []
        house.is_level = _is_level(rules, house, audit)
        house.is_two_sided = _is_two_sided(rules, house)
        return _restarted(house, audit, house.is_two_sided), []
    if house.is_reconciled:
        books = Reconciliation(house, audit)
        books.enter_sides()
        books.count_contracts("opening" if reply.has_carried_in else "unexplained")
        books.count_cash(is_a_fresh_start=reply.has_carried_in)
        findings += books.report(inquiry)
        house = books.house
    if inquiry.occasion == "close":
        house.is_level, house.has_closed = _is_level(rules, house, audit), True
        return house, [*findings, _statement(inquiry, house, audit)]
    findings += [_statement(inquiry, house, audit)] if audit.has_moved or findings else []
    rules = calendar.rules_on(calendar.next_business_day(inquiry.date)).lifecycle
    house.is_two_sided = _is_two_sided(rules, house)
    is_reconciled = house.is_two_sided or (house.is_reconciled and rules.reconcile and not rules.one_sided_book)
    return house if is_reconciled == house.is_reconciled else _restarted(house, audit, is_reconciled), findings


def _is_level(rules: Lifecycle, house: HouseBooks, audit: Audit) -> bool:
    """Whether longs and shorts differ by little, apart from what the house holds by design or has still to meet."""
    differences = Counter(audit.net_contracts)
    expected = [(key, line.quantity) for key, line in house.own.items() if house.is_reconciled]
    expected += ((key, pair[0]) for route in ("assignment", "later") for key, pair in audit.sums.get(route, {}).items())
    for key, quantity in expected:
        kind, name, _ = Subject.of(key)
        differences[name] -= quantity * (kind == "contracts")
    larger_sides = sum(map(sum, audit.open_interest.values())) + sum(map(abs, audit.net_contracts.values()))
    return sum(map(abs, differences.values())) <= rules.level_within * larger_sides / 2


def _is_two_sided(rules: Lifecycle, house: HouseBooks) -> bool:
    by_itself = house.members > 1 and house.is_level
    return rules.reconcile and (by_itself if rules.one_sided_book is None else not rules.one_sided_book)


def _restarted(house: HouseBooks, audit: Audit, is_reconciled: bool) -> HouseBooks:
    """Take the positions as they are found. The next close reports those that do not meet."""
    if not is_reconciled:
        return replace(house, is_reconciled=False, exercises={}, suspense=house.open_breaks)
    books = Reconciliation(house, audit)
    if not house.is_reconciled:
        books.resume()
    books.count_contracts("opening")
    books.count_cash(is_a_fresh_start=True)
    return replace(books.house, is_reconciled=True)


def _statement(inquiry: Inquiry, house: HouseBooks, audit: Audit) -> HouseStatement:
    return HouseStatement(
        date=inquiry.date,
        two_sided=house.is_two_sided,
        cash=_cash_flows(audit.flows_cents),
        us_dollar_cash=_cash_flows(audit.us_dollar_flows_cents),
        open_interest=tuple(OpenInterest(name, *pair) for name, pair in sorted(audit.open_interest.items())),
        deliveries=tuple(
            OpenDeliveries(asset, quantity_in, quantity_out, dollars(paid_in), dollars(paid_out))
            for asset, (quantity_in, quantity_out, paid_in, paid_out) in sorted(audit.deliveries.items())
        ),
        suspense=dollars(sum(line.cash_cents for line in house.suspense.values() if line.currency == CASH)),
        us_dollar_suspense=dollars(sum(line.cash_cents for line in house.suspense.values() if line.currency != CASH))
        or None,
        open_breaks=len(house.open_breaks),
        balances=_cash_balances(house, audit),
        replaces=fact_id("house_statement", "", inquiry.date) if inquiry.occasion == "night" else None,
        **stamped(inquiry, "house_statement"),
    )


def _cash_flows(flows_cents: dict[FlowCause, tuple[Cents, Cents]]) -> tuple[CashFlow, ...]:
    return tuple(CashFlow(cause, *map(dollars, pair)) for cause, pair in sorted(flows_cents.items()) if any(pair))


def _cash_balances(house: HouseBooks, audit: Audit) -> tuple[CashBalance, ...]:
    """Members' accounts show their debits and credits apart, and the house's are net."""
    pairs = {account: pair for account, pair in audit.balances_cents.items() if account in MEMBER_ACCOUNTS}
    net = Counter[BookAccount](
        {name: pair[0] - pair[1] for name, pair in audit.balances_cents.items() if name not in pairs}
    )
    for account, asset, debit in house.postings():
        if asset == CASH:
            net[account] += cents(debit)
            net["counterparty"] -= cents(debit)
    pairs |= {account: (max(debit, 0), max(-debit, 0)) for account, debit in net.items()}
    return tuple(CashBalance(name, *map(dollars, pairs[name])) for name in ACCOUNTS if any(pairs.get(name, ())))
