"""FIX 4.4 and 5.0 trade capture reports (35=AE) as events, one for each side: trades, cancels and corrections."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Final

from margind.converters.tally import Tally
from margind.tabular.conventions import Conventions
from margind.tabular.text import MAX_LINE_BYTES, line_blocks
from margind.tabular.times import Times
from margind_core.journal.records import convert
from margind_core.refusal import Refusal
from margind_core.toronto import TORONTO
from margind_schemas import Trade, TradeCancel, TradeCorrection

_START: Final = re.compile(rb"8=FIXT?\.\d\.\d(\x01|\||\^A)")
_SIDES: Final = {"1": "buy", "2": "sell", "5": "sell", "6": "sell"}
_MEMBER_ROLES: Final = ("4", "1")  # the clearing firm, else the executing firm
_ACCOUNT_ROLES: Final = ("38", "83", "24")  # position, clearing and customer account
_DATA_LENGTHS: Final = frozenset({"90", "93", "95", "212", "348", "350", "354"})  # each says how long the next field is

_PURPOSES: Final = {
    "487": {"0": "new", "1": "cancel", "2": "correct"},  # TradeReportTransType
    "856": {"0": "new", "5": "correct", "6": "cancel"},  # TradeReportType
    "150": {"F": "new", "0": "new", "G": "correct", "H": "cancel"},  # ExecType
}

Event = Trade | TradeCancel | TradeCorrection
Fields = list[tuple[str, str]]


@dataclass(frozen=True, slots=True)
class FixDefaults:
    """What a report that has no sides, or a side that has no party, does not say."""

    member: str | None = None
    account: str | None = None
    side: str | None = None
    verify_checksums: bool = True


def read_trades(paths: Sequence[Path], defaults: FixDefaults, tally: Tally) -> Iterator[Event]:
    times, originals = Times(Conventions(time_zone="UTC")), dict[str, str]()
    for path in paths:
        for number, line in enumerate((line for block in line_blocks(path) for line in block), 1):
            starts = list(_START.finditer(line)) if len(line) <= MAX_LINE_BYTES else []
            if not starts and line.strip():
                tally.skip("it is no FIX message, or is too long", f"{path.name}:{number}")
            for start, end in zip(starts, [*(start.start() for start in starts[1:]), len(line)], strict=False):
                try:
                    fields = _fields_of(line[start.start() : end].replace(start[1], b"\x01"), defaults.verify_checksums)
                    trades = _events_of(fields, defaults, times, originals)
                except Refusal as refusal:
                    tally.skip(re.sub(r"'[^']*' ", "", str(refusal)), f"{path.name}:{number}")
                    continue
                for trade in trades:
                    tally.keep(trade.ts, getattr(trade, "instrument", None) or "cancels")
                    yield trade


def _fields_of(message: bytes, verify: bool) -> Fields:
    if (trailer := re.search(rb"\x0110=(\d{3})(?!\d)", message)) is None:
        raise Refusal("", "the message is cut short")
    body = message[: trailer.start() + 1]
    if verify and sum(body) % 256 != int(trailer[1]):
        raise Refusal("", "its checksum is wrong; --ignore-checksums reads it anyway")
    fields: Fields = []
    at = 0
    while (equals := body.find(b"=", at)) >= 0:
        length = (
            int(fields[-1][1][:7]) if fields and fields[-1][0] in _DATA_LENGTHS and fields[-1][1].isdecimal() else 0
        )
        if (end := body.find(b"\x01", equals + 1 + length)) < 0:
            raise Refusal("", "a data field is longer than its message")
        fields.append((body[at:equals].decode(errors="replace"), body[equals + 1 : end].decode(errors="replace")))
        at = end + 1
    return fields


def _sides_of(fields: Fields) -> list[Fields]:
    """Each side starts at its Side field."""
    starts = [place for place, (tag, _) in enumerate(fields) if tag == "54"]
    if str(len(starts)) != dict(fields).get("552", str(len(starts))):
        raise Refusal("", "NoSides (552) is not the number of sides")
    return [fields[start:end] for start, end in zip(starts, [*starts[1:], len(fields)], strict=False)] or [[]]


def _party(side: Fields, roles: Sequence[str]) -> str | None:
    by_role, party = dict[str, str](), ""
    for tag, value in side:
        if tag == "448":
            party = value
        elif tag == "452":
            by_role.setdefault(value, party)
    return next((by_role[role] for role in roles if role in by_role), None)


def _events_of(fields: Fields, defaults: FixDefaults, times: Times, originals: dict[str, str]) -> list[Event]:
    """Both sides or neither. `originals` leads from a correction's id to its trade's, for a report that refers to it."""
    report = dict(reversed(fields))
    if report.get("35") != "AE":
        raise Refusal("", "it is not a trade capture report (35=AE)")
    purposes = {words.get(report[tag]) for tag, words in _PURPOSES.items() if tag in report} - {"new"}
    if None in purposes:
        raise Refusal("", "it is not a new trade, a cancel or a correction")
    kind = TradeCancel if "cancel" in purposes else TradeCorrection if purposes else Trade
    earlier = report.get("572") or report.get("1126") or report.get("19")
    if purposes and not earlier:
        raise Refusal("", "it does not say which trade it changes (572, 1126 or 19)")
    if report.get("555", "0") != "0":
        raise Refusal("", "it is a strategy with legs; report each leg as a trade")
    try:
        ts = times.moment_of(report.get("60") or report.get("52", "")).astimezone(TORONTO)
    except ValueError:
        raise Refusal("", "TransactTime (60) is missing or unreadable") from None
    report_id = report.get("571") or report.get("1003") or report.get("17")
    trades = []
    if purposes and report_id and earlier:
        earlier = originals[report_id] = originals.get(earlier, earlier)
    for side in _sides_of(fields):
        own = dict(reversed(side))
        direction = _SIDES.get(own["54"], own["54"]) if side else defaults.side
        given: dict[str, Any] = {
            "ts": ts,
            "id": report_id and f"{report_id}/{direction}",
            "instrument": report.get("55") or report.get("48"),
            "member": _party(side, _MEMBER_ROLES) or defaults.member,
            "side": direction,
            "account": own.get("1") or _party(side, _ACCOUNT_ROLES) or defaults.account,
            "quantity": report.get("32"),
            "price": report.get("31"),
            "trade_id": earlier and f"{earlier}/{direction}",
            "effect": {"C": "close", "O": "open"}.get(own.get("77", "")),
        }
        if missing := [
            f"--{name}"
            for name in ("member", "account", "side")
            if not given[name] and (name != "account" or kind is Trade)
        ]:
            raise Refusal("", f"it does not say whose trade it is; give {', '.join(missing)}")
        trades.append(convert({name: value for name, value in given.items() if value}, kind))
    return trades
