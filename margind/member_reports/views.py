"""The few ways of looking at a member's day, from which every report is declared. Each gives rows of named cells."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from msgspec.structs import asdict

from margind.member_reports.archive import MemberDay
from margind_core.books.legs import value_of_leg
from margind_core.calls.statements import commodity_margins, with_items
from margind_core.margin.collateral import value_of
from margind_core.margin.items import items_of
from margind_core.money import cents, dollars, exact, rounded_cents
from margind_core.reference.catalog import Listing
from margind_core.risk.arrays import CONTRACT_VALUE, MARK
from margind_core.risk.positions import CLOSE
from margind_schemas import (
    AccountStatement,
    CashEntry,
    DeliveryFailed,
    DeliveryInstruction,
    DeliverySettled,
    Invoice,
    MarginCall,
    MarginStatement,
    Output,
    PositionChange,
    SettlementInstruction,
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


def events(kind: type[Output]) -> View:
    return lambda day: map(asdict, day.of(kind))


def _product(listing: Listing) -> str:
    on_future = (
        listing.terms.kind == "option" and listing.underlying is not None and listing.underlying.terms.kind == "future"
    )
    return "option_on_future" if on_future else listing.terms.kind


def _terms(listing: Listing) -> Row:
    terms = listing.terms
    return {
        "instrument": listing.name,
        "product": _product(listing),
        "expiry": terms.expiry,
        "right": terms.right,
        "strike": terms.strike,
    }


def settlement(day: MemberDay) -> Iterator[Row]:
    """The closing statement, and the instruction as it stood at the end of the night."""
    instruction = {"cash_flow": dollars(0), "margin": dollars(0), "amount": dollars(0)}
    for event in day.of(SettlementInstruction)[-1:]:
        instruction = asdict(event)
    yield from (asdict(statement) | instruction for statement in day.of(MarginStatement) if statement.cycle == "close")


def accounts(day: MemberDay) -> Iterator[Row]:
    book, other = day.state.book, Counter[str]()
    for event in day.events:
        if isinstance(event, PositionChange | CashEntry):
            other[event.account] += cents(event.cash_flow)
    for name, index in day.member.accounts.items():
        loss, premiums = book.settled[index].tolist()
        flows = {
            "premiums": premiums,
            "gains_and_losses": loss - premiums,
            "other_cash": other[name],
            "cash_flow": loss + other[name],
        }
        margins = {
            column: int(book.accounts[column][index])
            for column in ("initial_margin", "variation_margin", "requirement")
        }
        yield {"account": name, "type": day.state.accounts[index].account_type} | {
            key: dollars(value) for key, value in (flows | margins).items()
        }


def commodities(day: MemberDay) -> Iterator[Row]:
    """A last row has what the member's ratio and its wrong-way puts add."""
    state, cells = day.state, day.state.book.cells_of_member(day.member.index)
    listed = commodity_margins(state, cells[cells["count"] > 0])
    for name, index in day.member.accounts.items():
        rows = with_items(listed.get(index, ()), items_of(state, index))
        yield from ({"account": name} | asdict(row) for row in rows)
        if rest := dollars(int(state.book.accounts["initial_margin"][index])) - sum(row.initial_margin for row in rows):
            yield {"account": name, "commodity": "ratio and wrong-way puts", "initial_margin": rest}


def intraday(day: MemberDay) -> Iterator[Row]:
    """Each cycle's accounts, and then a row with the member's totals and its call."""
    for statement in (statement for statement in day.of(MarginStatement) if statement.cycle != "close"):
        prefix = statement.id.replace("statement/", "account/", 1) + "/"
        yield from (asdict(event) for event in day.of(AccountStatement) if event.id.startswith(prefix))
        calls = (
            call.amount for call in day.of(MarginCall) if call.id == statement.id.replace("statement/", "call/", 1)
        )
        yield asdict(statement) | {"call": sum(calls, dollars(0))}


def capital(day: MemberDay) -> Iterator[Row]:
    given = day.state.catalog.members[day.member.name].capital
    yield {
        "capital": given and dollars(cents(given)), "add_on": dollars(day.member.ledger.capital_add_on_cents),
        "called": sum((call.amount for call in day.of(MarginCall) if call.kind == "capital"), dollars(0)),
        "initial_margin": dollars(int(day.state.book.members["initial_margin"][day.member.index])),
    }  # fmt: skip


def pledges(day: MemberDay) -> Iterator[Row]:
    """The day's movements, and then each balance with its value after the haircut."""
    ledger = day.member.ledger
    yield from (asdict(row) | {"entry": "deposit" if row.quantity > 0 else "withdrawal"} for row in ledger.movements)
    for fund, assets in ledger.holdings.items():
        for asset, quantity in assets.items():
            value = dollars(value_of(day.state, ledger.member, asset, quantity))
            column = "clearing_fund" if fund == "clearing" else "collateral"
            yield {"entry": "balance", "fund": fund, "asset": asset, "quantity": quantity, column: value}


def invoice_lines(day: MemberDay) -> Iterator[Row]:
    return (
        asdict(line) | {"month": invoice.month, "due": invoice.due}
        for invoice in day.of(Invoice)
        for line in invoice.lines
    )


def positions(day: MemberDay) -> Iterator[Row]:
    for account, listing, long, short, covered in day.positions():
        mark, value = day.state.market.arrays[listing.index, [MARK, CONTRACT_VALUE]].tolist()
        figures = {"long": long, "short": short, "covered": covered, "price": round(mark, 6)}
        yield {
            "account": account,
            **_terms(listing),
            **figures,
            "market_value": dollars(rounded_cents((long - short) * value)),
        }


def lots(day: MemberDay) -> Iterator[Row]:
    for instrument, own in day.member.ledger.lots.items():
        for account, dated in own.items():
            yield from (
                {"instrument": instrument, "account": account, "opened": opened, "long": long} for opened, long in dated
            )


def trades(day: MemberDay) -> Iterator[Row]:
    state = day.state
    for trade_id, (account, instrument, action, bought, price) in sorted(
        state.trades.of(state.today, day.member.name).items()
    ):
        listing = state.catalog.by_index[instrument]
        yield {
            "id": trade_id, "account": state.accounts[account].account, **_terms(listing), "price": price,
            "effect": "close" if action == CLOSE else "open", "bought": max(bought, 0), "sold": max(-bought, 0),
            "premium": dollars(rounded_cents(bought * price * listing.multiplier) * (listing.terms.kind == "option")),
        }  # fmt: skip


def changes(day: MemberDay) -> Iterator[Row]:
    state = day.state
    for event in day.of(PositionChange):
        if (listing := state.catalog.listings.get(event.instrument)) is None:
            continue  # listed since the close
        row, terms = asdict(event) | _terms(listing), listing.terms
        row["expiring"] = terms.expiry is not None and terms.expiry < state.calendar.next_business_day(state.today)
        if listing.terms.kind == "option" and listing.underlying is not None:
            sign, spot = 1 if terms.right == "call" else -1, state.market.price(listing.underlying)
            row |= {"underlying_close": spot, "in_the_money": sign * (exact(spot) - exact(terms.strike or 0))}
            row["strike_value"] = dollars(
                rounded_cents(sign * (event.short - event.long) * (terms.strike or 0) * listing.multiplier)
            )
        yield row


def legs(day: MemberDay) -> Iterator[Row]:
    ledger = day.member.ledger
    for leg in ledger.legs:
        status = "failed" if ledger.has_failed(leg) else "instructed" if leg.waits_for else "pending"
        yield asdict(leg) | {
            "amount": dollars(leg.amount_cents),
            "market_value": dollars(value_of_leg(day.state, leg)),
            "status": status,
        }


def deliveries(day: MemberDay) -> Iterator[Row]:
    """Of bonds and their payments."""
    for event in day.events:
        if isinstance(event, DeliveryInstruction | DeliverySettled | DeliveryFailed):
            listing = day.state.catalog.listings.get(event.asset)
            if listing is None or listing.terms.kind == "bond":
                yield {"delivery_id": event.id} | asdict(event) | {"status": event.type.removeprefix("delivery_")}


def repos(day: MemberDay) -> Iterator[Row]:
    starting = {leg.reference for leg in day.member.ledger.legs if leg.source == "repo_start"}
    for repo in day.member.ledger.repos:
        amounts = {
            "purchase_price": abs(repo.lent_cents),
            "repurchase_price": repo.repurchase_cents,
            "marks_paid": repo.mark_cents + repo.interest_cents,
        }
        words = {
            "side": "reverse" if repo.lent_cents > 0 else "repo",
            "stage": "forward" if repo.id in starting else "running",
        }
        yield asdict(repo) | words | {name: dollars(amount) for name, amount in amounts.items()}
