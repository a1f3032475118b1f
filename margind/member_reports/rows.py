"""The few ways of looking at a member's day, from which every report is declared. Each gives rows of named cells."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from msgspec.structs import asdict

from margind.member_reports.archive import MemberDay
from margind.statement_parts import BESIDES_ACCOUNTS, floor_of
from margind_core.money import cents, dollars, exact, rounded_cents
from margind_core.toronto import micros
from margind_core.views.values import Product
from margind_schemas import (
    CASH,
    AccountStatement,
    CashEntry,
    DeliveryFailed,
    DeliveryInstruction,
    DeliverySettled,
    ExpiryReport,
    Invoice,
    MarginCall,
    MarginStatement,
    Output,
    PositionChange,
    SettlementInstruction,
    StressResult,
)

Row = dict[str, Any]
View = Callable[[MemberDay], Iterable[Row]]


def where(view: View, **allowed: str) -> View:
    """The rows whose cells are among the words given."""
    return lambda day: (
        row for row in view(day) if all(str(row[name]) in words.split() for name, words in allowed.items())
    )


def summed(view: View, key: str, *columns: str) -> View:
    def rows(day: MemberDay) -> Iterator[Row]:
        own = list(view(day))
        for value in dict.fromkeys(row[key] for row in own):
            yield {key: value} | {name: sum(row[name] for row in own if row[key] == value) for name in columns}

    return rows


def joined(*views: View) -> View:
    return lambda day: (row for view in views for row in view(day))


def events(kind: type[Output]) -> View:
    return lambda day: map(asdict, day.of(kind))


def _terms(product: Product) -> Row:
    terms = product.terms
    on_future = terms.kind == "option" and product.underlying is not None and product.underlying.kind == "future"
    return {
        "instrument": product.name,
        "product": "option_on_future" if on_future else terms.kind,
        "expiry": terms.expiry,
        "right": terms.right,
        "strike": terms.strike,
    }


def settlement(day: MemberDay) -> Iterator[Row]:
    """The closing statement, and the instruction as it stood at the end of the night."""
    instruction = {"cash_flow": dollars(0), "margin": dollars(0), "amount": dollars(0)}
    for event in day.of(SettlementInstruction):
        instruction |= asdict(event) if event.currency == CASH else {"us_dollar_amount": event.amount}
    if day.night and day.night.standing:
        instruction["night_requirement"] = dollars(day.night.standing.requirement)
    for statement in (statement for statement in day.of(MarginStatement) if statement.cycle == "close"):
        yield asdict(statement) | instruction | {"floor": floor_of(statement)}


def accounts(day: MemberDay) -> Iterator[Row]:
    other_cents = Counter[str]()
    for event in day.events:
        if isinstance(event, PositionChange | CashEntry) and event.currency == CASH:
            other_cents[event.account] += cents(event.cash_flow)
    for account in day.member.accounts():
        other_cash = dollars(other_cents[account.account])
        yield asdict(account) | {
            "premiums": account.settled_premiums,
            "gains_and_losses": account.settled_loss - account.settled_premiums,
            "other_cash": other_cash,
            "cash_flow": account.settled_loss + other_cash,
        }


def commodities(day: MemberDay) -> Iterator[Row]:
    """A last row has what the member's ratio and its wrong-way puts add."""
    by_account = day.member.commodity_margins()
    for account in day.member.accounts():
        name, rows = account.account, by_account[account.account]
        yield from ({"account": name} | asdict(row) for row in rows)
        if rest := account.initial_margin - sum(row.initial_margin for row in rows):
            yield {"account": name, "commodity": "ratio and wrong-way puts", "initial_margin": rest}


def intraday(day: MemberDay) -> Iterator[Row]:
    """Each cycle's accounts, what the member must hold besides, and then a row with its totals and its call."""
    for statement in (statement for statement in day.of(MarginStatement) if statement.cycle != "close"):
        prefix = statement.id.replace("statement/", "account/", 1) + "/"
        yield from (asdict(event) for event in day.of(AccountStatement) if event.id.startswith(prefix))
        for part in (part for part in BESIDES_ACCOUNTS if getattr(statement, part)):
            label = f"({part.replace('_', ' ')})"
            yield {
                "ts": statement.ts,
                "cycle": statement.cycle,
                "account": label,
                "requirement": getattr(statement, part),
            }
        calls = (
            call.amount for call in day.of(MarginCall) if call.id == statement.id.replace("statement/", "call/", 1)
        )
        yield asdict(statement) | {"call": sum(calls, dollars(0))}


def capital(day: MemberDay) -> Iterator[Row]:
    given = day.member.details.capital
    yield {
        "capital": given and dollars(cents(given)),
        "initial_margin": dollars(day.member.standing().initial_margin),
        "add_on": day.member.capital_add_on,
        "called": sum((call.amount for call in day.of(MarginCall) if call.kind == "capital"), dollars(0)),
    }


def pledges(day: MemberDay) -> Iterator[Row]:
    """The day's movements, and then each balance with its value after the haircut."""
    for movement in day.member.pledge_movements():
        yield asdict(movement) | {"entry": "deposit" if movement.quantity > 0 else "withdrawal"}
    for holding in day.member.holdings():
        column = "clearing_fund" if holding.fund == "clearing" else "collateral"
        yield asdict(holding) | {"entry": "balance", column: holding.value}
    pooled = sum(holding.value for holding in day.member.holdings() if holding.fund != "clearing")
    closing = [
        one.collateral for one in day.of(MarginStatement) if one.cycle == "close" and day.close.rules.class_limits
    ]
    if closing and closing[0] < pooled:
        yield {"entry": "over a class's limit", "collateral": closing[0] - pooled}


def invoice_lines(day: MemberDay) -> Iterator[Row]:
    return (
        asdict(line) | {"month": invoice.month, "due": invoice.due}
        for invoice in day.of(Invoice)
        for line in invoice.lines
    )


def positions(day: MemberDay) -> Iterator[Row]:
    """After the night, at the close's marks."""
    close, is_net = day.close, {account.account: account.type != "client" for account in day.member.accounts()}
    held = {(one.account, one.product.name): (one.long, one.short, one.covered) for one in day.member.positions()}
    for event in day.of(PositionChange):
        if micros(event.ts) > close.now_us:
            long, short, covered = held.get(place := (event.account, event.instrument), (0, 0, 0))
            long, short = long + event.long, short + event.short
            netted = min(long, short) if is_net.get(event.account, True) else min(long, short, 0)
            held[place] = (long - netted, short - netted, min(covered, short - netted))
    for (account, name), (long, short, covered) in held.items():
        if (long or short or covered) and (product := close.product(name)):
            price = close.mark(name)
            value = dollars(rounded_cents((long - short) * (price * product.multiplier)))
            figures = {
                "long": long,
                "short": short,
                "covered": covered,
                "price": round(price, 6),
                "market_value": value,
            }
            yield {"account": account} | _terms(product) | figures


def lots(day: MemberDay) -> Iterator[Row]:
    return map(asdict, day.member.lots())


def trades(day: MemberDay) -> Iterator[Row]:
    for trade in sorted(day.member.trades(), key=lambda trade: trade.id):
        product = trade.product
        premium = (
            rounded_cents(trade.bought * trade.price * product.multiplier) if product.terms.kind == "option" else 0
        )
        sides = {"bought": max(trade.bought, 0), "sold": max(-trade.bought, 0)}
        yield asdict(trade) | _terms(product) | sides | {"premium": dollars(premium)}


def changes(day: MemberDay) -> Iterator[Row]:
    """An exercise for cash shows what the night paid for it."""
    next_day = day.close.calendar.next_business_day(day.close.today)
    prices = day.night.expiry_prices if day.night else day.close.expiry_prices()
    paid = {event.reference: event.cash_flow for event in day.of(CashEntry) if event.cause == "exercise"}
    for event in day.of(PositionChange):
        if (product := day.close.product(event.instrument)) is None:
            continue  # listed since the close
        row, terms = asdict(event) | _terms(product), product.terms
        row["expiring"] = terms.expiry is not None and terms.expiry < next_day
        row["cash_flow"] += paid.pop(event.reference, 0) if event.cause == "exercise" else 0
        if terms.kind == "option" and product.underlying is not None:
            sign, spot = 1 if terms.right == "call" else -1, prices[product.underlying.instrument]
            strike_value = sign * (event.short - event.long) * (terms.strike or 0) * product.multiplier
            row |= {
                "underlying_close": spot,
                "in_the_money": sign * (exact(spot) - exact(terms.strike or 0)),
                "strike_value": dollars(rounded_cents(strike_value)),
            }
        yield row


def expiries(day: MemberDay) -> Iterator[Row]:
    """The changes in expiring series; and until the night, what the evening's last report says is still to come."""
    yield from (row for row in changes(day) if row["expiring"])
    reports = [] if day.night else day.of(ExpiryReport)
    for report in (one for one in reports if one.ts == reports[-1].ts):
        for held in report.positions:
            product = day.close.product(held.instrument)
            row = {"account": report.account, "underlying_close": held.final_price, "in_the_money": held.in_the_money}
            fates = (
                ("to_exercise", held.to_exercise, 0),
                ("to_expire", held.long - held.to_exercise, held.short * (held.in_the_money <= 0)),
                ("may_be_assigned", 0, held.short * (held.in_the_money > 0)),
            )
            for cause, long, short in fates:
                if product and (long or short):
                    yield row | _terms(product) | {"cause": cause, "long": -long, "short": -short}


def cash_adjustments(day: MemberDay) -> Iterator[Row]:
    return (asdict(event) | {"cause": "cash_adjustment"} for event in day.of(CashEntry) if event.cause == "adjustment")


def legs(day: MemberDay) -> Iterator[Row]:
    return map(asdict, day.night.deliveries if day.night else day.member.deliveries())


def deliveries(day: MemberDay) -> Iterator[Row]:
    """Of bonds and their payments."""
    for event in day.events:
        if isinstance(event, DeliveryInstruction | DeliverySettled | DeliveryFailed):
            product = day.close.product(event.asset)
            if product is None or product.terms.kind == "bond":
                yield {"delivery_id": event.id} | asdict(event) | {"status": event.type.removeprefix("delivery_")}


def repos(day: MemberDay) -> Iterator[Row]:
    return map(asdict, day.member.repos())


def stress(day: MemberDay) -> Iterator[Row]:
    return (
        asdict(one) | {"collateral": result.collateral} for result in day.of(StressResult) for one in result.scenarios
    )
