"""The reconciliation of all partitions' books.

Members' sides are summed by subject, and what does not cancel joins a line in suspense. Two checks then rest on figures
that were kept apart from those sides: each series' contracts must be the sum of its lines, and what members have paid
to the house as counterparty must be the sum of all lines' cash. Whatever is left is `unexplained`, and goes to suspense too.
"""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from fractions import Fraction
from typing import Any, Final

from msgspec.structs import replace

from margind_core.books.output_ids import fact_id, sequel_id
from margind_core.house_step.tracing import lone_sides
from margind_core.journal.house_books import HouseBooks, Line, Route, Subject, route_of
from margind_core.journal.inquiries import Audit, Inquiry
from margind_core.money import Cents, dollars, rounded_cents
from margind_schemas import SCHEMA_VERSION, BreakCleared, LoneSide, ReconciliationBreak
from margind_schemas.house import BreakCause

_NAMED_EVENTS: Final = 20
_ROUNDED_ITEMS: Final = 4  # a member's: what it has settled, and what is due on each of three days
_UNEXPLAINED: Final = Subject("cash", "", "unexplained").key
_OWN_CASH: Final = {"CAD": Subject("cash", "").key, "USD": Subject("cash", "", "USD").key}

Lines = defaultdict[str, Line]


def unmet_subjects(audit: Audit) -> list[str]:
    return sorted(
        {key for route in ("asked", "driven") for key, pair in audit.sums.get(route, {}).items() if any(pair)}
    )


def stamped(inquiry: Inquiry, kind: str, *facts: str) -> dict[str, Any]:
    """The fields that every one of the house's events has."""
    event_id = fact_id(kind, "", inquiry.date, *facts, *["night"] * (inquiry.occasion == "night"))
    return {"schema_version": SCHEMA_VERSION, "id": event_id, "ts": inquiry.ts, "member": ""}


class Reconciliation:
    """One audit of the house's books. It works on a copy of them."""

    def __init__(self, house: HouseBooks, audit: Audit) -> None:
        self._audit = audit
        self._suspense, self._own = (
            Lines(Line, {key: replace(line) for key, line in lines.items()}) for lines in (house.suspense, house.own)
        )
        self._exercises = {key: Line(*pair) for key, pair in self._sums("assignment").items()}
        self._house = replace(house)
        self._causes: dict[str, BreakCause] = {
            key: "opening" for key, line in house.suspense.items() if line.quantity != line.reported[0]
        }
        self._lone: dict[str, list[LoneSide]] = {}

    @property
    def house(self) -> HouseBooks:
        """What the house no longer holds becomes one line of its own cash, once no price of it can be corrected."""
        own = Lines(Line)
        for key, line in sorted(self._own.items()):
            kind, name, _ = Subject.of(key)
            is_open = line.quantity or (kind == "contracts" and name in self._audit.futures)
            kept = own[Subject(kind, name).key if is_open else _OWN_CASH[line.currency]]
            kept.currency = line.currency
            kept.add(line.quantity, line.cost_cents)
            kept.cash_cents += line.cash_cents
        return replace(
            self._house,
            suspense={key: line for key, line in sorted(self._suspense.items()) if not line.is_empty},
            own={key: line for key, line in own.items() if not line.is_empty or Subject.of(key).kind == "contracts"},
            exercises=dict(sorted(self._exercises.items())),
        )

    def _sums(self, route: Route) -> dict[str, tuple[int, Cents]]:
        return {key: pair for key, pair in self._audit.sums.get(route, {}).items() if any(pair)}

    def _worth_cents(self, key: str, quantity: int) -> Cents:
        """Of futures, at the last settlement price. Anything else has been paid for in full."""
        kind, name, _ = Subject.of(key)
        price, multiplier = self._audit.futures.get(name, (0.0, 0.0)) if kind == "contracts" else (0.0, 0.0)
        return rounded_cents(quantity * price * multiplier)

    def _lines(self) -> Iterator[tuple[str, Line]]:
        for lines in (self._suspense, self._own, self._exercises):
            yield from lines.items()

    def enter_sides(self) -> None:
        for key, pair in self._sums("own").items():
            self._own[key].add(*pair)
        asked, driven = self._sums("asked"), self._sums("driven")
        lone_by_key = {key: lone_sides(self._audit.sides.get(key, ())) for key in unmet_subjects(self._audit)}
        own = {key: self._the_houses_part(key, *pair, asked.get(key, (0, 0))[0]) for key, pair in driven.items()}
        adjusted = {  # the house's own contracts follow an adjustment into the new series
            side.event_id
            for key, pair in own.items()
            for side in lone_by_key[key]
            if side.cause == "contract_adjustment" and key in self._own and pair == driven[key]
        }
        for key, lone in lone_by_key.items():
            line, part = Line(*asked.get(key, (0, 0))), own.get(key, (0, 0))
            line.add(*driven.get(key, (0, 0)))
            if Subject.of(key).kind == "contracts" and any(side.event_id in adjusted for side in lone):
                part = part if key in self._suspense else driven.get(key, part)
            if any(part):
                self._own[key].add(*part)
                line.add(-part[0], -part[1])
            is_on_a_bond = Subject.of(key).kind == "cash" and bool(
                Subject.of(key).name
            )  # a repo's side may round to nothing
            if (
                not line.quantity and abs(line.cost_cents) < max(len(lone), 1) + is_on_a_bond
            ):  # each was rounded by itself
                self._house.rounding_cents += line.cost_cents
                continue
            self._suspense[key].add(line.quantity, line.cost_cents)
            requested = [side for side in lone if route_of(side.cause) == "asked"]
            self._lone[key] = requested if key in asked else lone
            self._causes.setdefault(key, "one_side" if key in asked else "knock_on")

    def _the_houses_part(self, key: str, quantity: int, cost_cents: Cents, asked: int) -> tuple[int, Cents]:
        """Of what it has driven: its own contracts' share, and the parts of shares that a corporate action rounds away."""
        kind, _, due = Subject.of(key)
        if kind == "deliveries" and not due and abs(quantity) < _ROUNDED_ITEMS * len(self._audit.sides.get(key, ())):
            return quantity, cost_cents
        if kind != "contracts" or key not in self._own:
            return 0, 0
        own, others = self._own[key].quantity, asked + self._suspense.get(key, Line()).quantity
        if not others and key not in self._suspense and (own or not quantity):
            return quantity, cost_cents
        share = Fraction(own, own + others) if own + others else Fraction(0)
        return (int(quantity * share), round(cost_cents * share)) if (quantity * share).denominator == 1 else (0, 0)

    def resume(self) -> None:
        """The lines have stood still while the house was not reconciled. They go on from today's prices."""
        for key, line in self._lines():
            line.cost_cents = line.cash_cents + self._worth_cents(key, line.quantity)

    def count_contracts(self, cause: BreakCause) -> None:
        """Contracts that no line accounts for join suspense, at the last settlement price."""
        extra = defaultdict(
            int, {Subject("contracts", name).key: net for name, net in self._audit.net_contracts.items()}
        )
        known = (
            *((key, line.quantity) for key, line in self._lines()),
            *((key, n) for key, (n, _) in self._sums("later").items()),
        )
        for key, quantity in known:
            extra[key] -= quantity
        for key, quantity in extra.items():
            if quantity and Subject.of(key).kind == "contracts":
                line, self._causes[key] = self._suspense[key], cause
                line.add(quantity, self._worth_cents(key, quantity))
                if not (line.quantity or line.break_id or key in self._lone):
                    del self._suspense[key]  # an opening's other side has come

    def count_cash(self, is_a_fresh_start: bool) -> None:
        """After a fresh start, cash that no line accounts for is from before the house had both sides.

        This is a check on a sum, so it counts U.S. cents with Canadian ones.
        """
        house, audit = self._house, self._audit
        in_us_dollars = {Subject("contracts", name).key for name in audit.us_dollar_series}
        residue_cents = audit.basis_cents - sum(cost_cents for _, cost_cents in self._sums("later").values())
        for key, line in self._lines():
            residue_cents -= (worth_cents := self._worth_cents(key, line.quantity))
            line.cash_cents = line.cost_cents - worth_cents
            line.currency = "USD" if key in in_us_dollars else line.currency
        house.rounding_cents -= 0 if is_a_fresh_start else residue_cents - house.residue_cents
        house.residue_cents = residue_cents
        debit_cents, credit_cents = audit.balances_cents.get("counterparty", (0, 0))
        left_cents = (
            credit_cents - debit_cents - audit.us_counterparty_cents - house.rounding_cents - house.outside_cents
        )
        left_cents -= sum(line.cash_cents for _, line in self._lines())
        if is_a_fresh_start:
            house.outside_cents += left_cents
        elif left_cents:
            line, self._causes[_UNEXPLAINED] = self._suspense[_UNEXPLAINED], "unexplained"
            line.cost_cents = line.cash_cents = line.cash_cents + left_cents

    def report(self, inquiry: Inquiry) -> Iterator[ReconciliationBreak | BreakCleared]:
        """One event for each line that has changed."""
        for key, line in sorted(self._suspense.items()):
            if (now := (line.quantity, line.cash_cents)) == line.reported:
                continue
            (quantity, cash_cents), (kind, name, due) = line.reported, Subject.of(key)
            if not any(now):
                fields = stamped(inquiry, "cleared")
                fields["id"] = sequel_id("cleared", line.break_id)
                yield BreakCleared(break_id=line.break_id, quantity=quantity, amount=dollars(cash_cents), **fields)
                del self._suspense[key]
                continue
            fields, lone = stamped(inquiry, "break", *filter(None, (kind, name, due))), self._lone.get(key, [])
            yield ReconciliationBreak(
                date=inquiry.date,
                kind=kind,
                instrument=name,
                due=date.fromisoformat(due) if kind == "deliveries" and due else None,
                cause=self._causes.get(key, "knock_on"),
                quantity=line.quantity - quantity,
                amount=dollars(line.cash_cents - cash_cents),
                open_quantity=line.quantity,
                open_amount=dollars(line.cash_cents),
                events=tuple(lone[:_NAMED_EVENTS]),
                event_count=len(lone),
                replaces=line.break_id or None,
                currency=line.currency,
                **fields,
            )
            line.break_id, line.reported = fields["id"], now
