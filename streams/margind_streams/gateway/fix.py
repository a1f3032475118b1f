"""A call or a statement as a FIX 5.0 SP2 MarginRequirementReport, 35=CJ."""

from datetime import UTC, datetime
from decimal import Decimal
from typing import Final

from margind_schemas import CASH, MarginCall, MarginStatement
from margind_streams.gateway.names import printable

Fields = list[tuple[int, object]]

# MarginAmtType
_ADDITIONAL, _INITIAL, _CALL, _DEFICIT, _EXCESS, _PREMIUM, _TOTAL, _VARIATION = 1, 11, 13, 14, 15, 17, 22, 23
_SUMMARY, _EXCESS_OR_DEFICIT = 0, 2  # MarginReqmtRptType
_CLEARING_FIRM, _CLEARING_ORGANIZATION = 4, 21  # PartyRole
_FIX_50_SP2: Final = 9  # ApplVerID


def _stamp(moment: datetime) -> str:
    return f"{moment.astimezone(UTC):%Y%m%d-%H:%M:%S.%f}"[:-3]


def _amounts(event: MarginCall | MarginStatement) -> dict[int, Decimal]:
    """FIX's premium margin is the value of options, which CDCC calls variation margin. Its variation margin is a loss not yet paid."""
    if isinstance(event, MarginCall):
        return {_CALL: event.amount}
    excess, unpaid = event.collateral - event.requirement, event.unsettled_loss + event.unpaid_settlement
    return {
        _INITIAL: event.initial_margin,
        _PREMIUM: event.variation_margin,
        _VARIATION: unpaid,
        _ADDITIONAL: event.requirement - event.initial_margin - event.variation_margin - unpaid,
        _TOTAL: event.requirement,
        _DEFICIT if excess < 0 else _EXCESS: abs(excess),
    }


def margin_requirement_report(event: MarginCall | MarginStatement, sender: str, number: int) -> bytes:
    """`number` is its MsgSeqNum. A FIX engine that sends it on gives it its session's own."""
    house, member, amounts = printable(sender, True), printable(event.member, True), _amounts(event)
    fields: Fields = [(35, "CJ"), (1128, _FIX_50_SP2), (49, house), (56, member), (34, number), (52, _stamp(event.ts))]
    fields += [(1642, event.id), (1638, _EXCESS_OR_DEFICIT if isinstance(event, MarginCall) else _SUMMARY), (325, "Y")]
    fields += [(453, 2), (448, house), (447, "D"), (452, _CLEARING_ORGANIZATION)]
    fields += [(448, member), (447, "D"), (452, _CLEARING_FIRM)]
    fields += [(715, f"{event.ts:%Y%m%d}"), (716, "EOD" if event.cycle == "close" else "ITD"), (717, event.cycle)]
    fields += [(15, CASH), (1643, len(amounts))]
    for kind, amount in amounts.items():
        fields += [(1645, f"{amount:.2f}"), (1644, kind), (1646, CASH)]
    fields.append((60, _stamp(event.ts)))
    if isinstance(event, MarginCall):
        fields.append((58, f"kind={event.kind} due={event.due.isoformat()}"))
    body = "".join(f"{tag}={value}\x01" for tag, value in fields).encode("ascii")
    message = b"8=FIXT.1.1\x019=%d\x01%s" % (len(body), body)
    return b"%s10=%03d\x01" % (message, sum(message) % 256)
