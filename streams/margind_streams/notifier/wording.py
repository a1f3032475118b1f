"""An event in words, for an e-mail."""

from datetime import datetime
from decimal import Decimal

from msgspec import to_builtins

import margind_schemas as m
from margind_core.toronto import TORONTO


def one_line(text: str) -> str:
    """Whatever a name holds, it can start no header and no line of its own."""
    return "".join(character if character.isprintable() else "\N{REPLACEMENT CHARACTER}" for character in text)


def _money(amount: Decimal, currency: str = m.CASH) -> str:
    return f"{'US' * (currency != m.CASH)}${abs(amount):,.2f}"


def _when(moment: datetime) -> str:
    return f"{moment.astimezone(TORONTO):%H:%M on %Y-%m-%d}"


def _spaced(name: str) -> str:
    return name.replace("_", " ")


def _reminder(event: m.Reminder) -> str:
    if event.then == "next_rung":
        then = f"the fine is {_money(event.next_fine)}" if event.next_fine else "it is late"
    else:
        then = "it is overdue" if event.then == "overdue" else "the member is non-conforming"
    return f"{_money(event.uncovered, event.currency)} is still owed; after {_when(event.until)} {then}"


def headline(event: m.Output) -> str:
    match event:
        case m.MarginCall():
            return f"{_spaced(event.kind)} margin call of {_money(event.amount)}, due by {_when(event.due)}"
        case m.Reminder():
            return f"reminder: {_reminder(event)}"
        case m.MarginWarning() if event.level > event.previous_level:
            return f"warning: the requirement has reached {event.level:.0%} of collateral"
        case m.MarginWarning():
            return f"the requirement has eased below {event.previous_level:.0%} of collateral"
        case m.CallDeferred():
            return f"a call of {_money(event.amount)} is deferred"
        case m.Rescheduled():
            return f"a payment is now due by {_when(event.due)}"
        case m.Fine() | m.FineReversed():
            return f"fine of {_money(event.amount)}{' reversed' * isinstance(event, m.FineReversed)}"
        case m.SettlementInstruction():
            verb = "pays" if event.amount > 0 else "receives"
            return f"settlement: the member {verb} {_money(event.amount, event.currency)} by {_when(event.due)}"
    return _spaced(event.type)


def subject_of(event: m.Output) -> str:
    return one_line(f"{event.member or 'The house'}: {headline(event)}")


def _lines(fields: dict[str, object]) -> list[str]:
    lines = []
    for name, value in fields.items():
        if isinstance(value, list | tuple):
            rows = (", ".join(map(str, row.values())) if isinstance(row, dict) else str(row) for row in value)
            lines += [f"{_spaced(name)}:", *(f"  {row}" for row in rows)] * bool(value)
        else:
            lines.append(f"{_spaced(name)}: {value}")
    return lines


def text_of(event: m.Output) -> str:
    fields = {name: value for name, value in to_builtins(event).items() if name != "schema_version"}
    return "\n".join([f"{subject_of(event)}.", "Times are Toronto's.", "", *map(one_line, _lines(fields)), ""])
