"""A log's reports as events. Each trade is booked once, however often it is reported, and a change finds it by any of its ids."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Final, NamedTuple

import numpy as np
from msgspec.structs import replace

from margind.converters.fix.fills import Fill, Fills, FixOptions
from margind.converters.fix.messages import fields_of, texts_in
from margind.converters.fix.register import KINDS_OF_ID, Booked, Event, Ids, Register, terms_of
from margind.converters.fix.reports import Report, report_of, tags_of
from margind.converters.fix.verdicts import Place, Verdicts
from margind.converters.levels import LEAST_RATE_FUTURE, distant_close, is_a_rate_future
from margind.converters.tally import Tally
from margind_core.journal.records import convert
from margind_core.refusal import MAX_PRICE, Refusal
from margind_core.toronto import micros
from margind_schemas import Trade, TradeCancel, TradeCorrection

_REFERENCES: Final = {"572": "report", "1507": "trade", "1126": "trade", "19": "execution"}
_RESENT: Final = ("570", "43", "97")  # PreviouslyReported, PossDupFlag, PossResend
_LINKS: Final = ("37", "820", "880", "527", "11")  # what a strategy's report may share with those of its legs

Imported = tuple[Event, Ids]


class _Message(NamedTuple):
    file: str
    line: int
    place: Place
    report: Report


class _NotYet(Exception):
    """What it means depends on the rest of the log."""


def read_trades(
    paths: Sequence[Path], options: FixOptions, tally: Tally, earlier: Iterable[Path] = ()
) -> Iterator[Imported]:
    """`earlier` are the folder's files from other imports."""
    verdicts = _verdicts_in(paths, options)
    log, waiting = _Log(options, tally, verdicts), []
    log.register.recall(earlier)
    for booked in (one for name in verdicts.rejected_trades() for one in log.register.under("report", name)):
        tally.note(
            f"warning: a report with the id of {booked.id!r} is rejected here, and an earlier import booked that "
            "trade; if they are one, import both logs together in its place"
        )
    for file, line, place, text, separator in _texts(paths):
        try:
            fields = verdicts.as_accepted(fields_of(text, separator, options.verify_checksums), place)
            message = _Message(file, line, place, report_of(fields))
            yield from log.take(message)
        except _NotYet:
            waiting.append(message)
        except Refusal as refusal:
            tally.skip(_in_general(refusal), f"{file}:{line}")
    log.has_ended = True
    for message in sorted(waiting, key=log.turn_of):
        try:
            yield from log.take(message)
        except Refusal as refusal:
            tally.skip(_in_general(refusal), f"{message.file}:{message.line}")
    log.sum_up()


def _texts(paths: Sequence[Path]) -> Iterator[tuple[str, int, Place, str, str]]:
    for number, path in enumerate(paths):
        for count, (line, text, separator) in enumerate(texts_in(path)):
            yield path.name, line, (number, count), text, separator


def _in_general(refusal: Refusal) -> str:
    """Without its value, so that like faults are counted together."""
    return re.sub(r"'[^']*' ", "", str(refusal))


def _verdicts_in(paths: Sequence[Path], options: FixOptions) -> Verdicts:
    found = Verdicts()
    for _, _, place, text, separator in _texts(paths):
        if f"{separator}939=" in text:
            with suppress(Refusal):
                found.note(tags_of(fields_of(text, separator, options.verify_checksums)), place)
    return found


def _id_of(report: Report) -> str | None:
    """What an event's id starts with."""
    tags = ("571", "1003", "17") if report.tags["35"] == "AE" else ("17",)
    return next((report.tags[tag] for tag in tags if tag in report.tags), None)


class _Log:
    def __init__(self, options: FixOptions, tally: Tally, verdicts: Verdicts) -> None:
        self._fills, self._tally, self._verdicts = Fills(options, tally), tally, verdicts
        self._listed = options.catalog.listings if options.catalog else {}
        self.register, self.has_ended = Register(), False
        self._links_of_legs: set[tuple[str, str]] = set()
        self._prices: dict[tuple[str, str], list[tuple[int, int, float]]] = defaultdict(list)

    def turn_of(self, message: _Message) -> tuple[bool, int]:
        """Among those that have waited: trades first, and then changes as they were sent."""
        sent = self._fills.time_of(message.report, "52", "60")
        return message.report.purpose != "new", micros(sent) if sent else 0

    def take(self, message: _Message) -> list[Imported]:
        """All of its events or none."""
        report, tags = message.report, message.report.tags
        if self._verdicts.is_rejected_later(tags, message.place):
            raise Refusal("", "it was rejected: a later message has its id, and TrdRptStatus (939) is 1")
        if self._accepts_a_pending_trade(report):
            report = report._replace(purpose="new")
        self._require_no_legs_apart(report)
        found: list[Imported] = []
        for fill in self._fills.of(report):
            events = self._trades(report, fill) if report.purpose == "new" else self._changes(report, fill)
            found += ((event, fill.ids) for event in events)
        if not found:
            self._tally.has_repeats = True
            raise Refusal("", "it repeats a report that is booked already")
        for number, (event, ids) in enumerate(found):
            found[number] = (event := replace(event, id=self.register.free_id(event.member, event.id))), ids
            self.register.note(event, ids)
            self._tally.keep(event.ts, getattr(event, "instrument", None))
            if isinstance(event, Trade):
                self._prices[message.file, event.instrument].append((micros(event.ts), message.line, event.price))
        if "79" in tags:
            self._tally.note("warning: allocations (78, 79) are not read; each side is booked whole to its account")
        return found

    def _accepts_a_pending_trade(self, report: Report) -> bool:
        """A venue may do that with a correction, of a trade that was never booked."""
        if not (self.has_ended and report.purpose == "correct" and self._verdicts.was_pending(report.tags)):
            return False
        return not any(self._targets(report, fill) for fill in self._fills.of(report))

    def _require_no_legs_apart(self, report: Report) -> None:
        """Many venues report a strategy as a whole, and then each of its legs."""
        tags = report.tags
        links = {(tag, tags[tag]) for tag in _LINKS if tag in tags} or {("60", tags.get("60", ""))}
        if report.is_of_one_leg:
            self._links_of_legs |= {*links, ("60", tags.get("60", ""))}
        elif report.purpose == "new" and (tags.get("442") == "3" or report.legs):
            if not self.has_ended:
                raise _NotYet
            if links & self._links_of_legs:
                raise Refusal("", "it sums up a strategy whose legs have reports of their own")
            if not report.legs:
                raise Refusal("", "it is a strategy, and does not give its legs")

    def _trades(self, report: Report, fill: Fill) -> list[Trade]:
        """One, or none for a side that is booked already."""
        ids, fields = fill.ids, fill.fields
        if not (name := _id_of(report)):
            raise Refusal("", "it has no id (571, 1003 or 17)")
        trade: Trade = convert(fields | {"id": name + f"/leg{fill.leg}" * bool(fill.leg) + f"/{fields['side']}"}, Trade)
        if trade.quantity <= 0 or not 0 <= trade.price <= MAX_PRICE:
            raise Refusal("", "its quantity or its price is not above zero, or is absurd")
        if is_a_rate_future(self._listed.get(trade.instrument)) and trade.price < LEAST_RATE_FUTURE:
            raise Refusal("", "its price looks like a rate, and its future is priced as 100 less the rate")
        terms, is_resent = terms_of(trade), "Y" in map(report.tags.get, _RESENT)
        earlier = self.register.reported_as(trade.member, ids, trade.ts)
        if is_resent and not earlier and not (ids.trade or ids.execution):
            earlier = [one for one in self.register.made_at(trade.member, trade.ts) if one.first_terms == terms]
        for booked in (one for one in earlier if one.has_had(terms, "instrument", "side")):
            is_the_same_report = (ids.report or ids.execution) in {own.report or own.execution for own in booked.ids}
            if booked.is_cancelled and not (is_resent or is_the_same_report):
                continue  # it is booked anew
            is_another_fill = ids.execution and all(own.execution not in ("", ids.execution) for own in booked.ids)
            if booked.has_had(terms, "quantity", "price") and not (
                is_another_fill and trade.ts != booked.ts and not is_resent
            ):
                self.register.also_known_as(booked, ids)
                return []
            is_of_another_venue = ids.sender and all(own.sender not in ("", ids.sender) for own in booked.ids)
            if not (is_another_fill or is_of_another_venue):
                raise Refusal(
                    "", "it has the id of an earlier trade and other terms, but is not marked as a correction"
                )
        return [trade]

    def _changes(self, report: Report, fill: Fill) -> list[Any]:
        kind, fields, changes = TradeCancel if report.purpose == "cancel" else TradeCorrection, fill.fields, []
        if not (targets := self._targets(report, fill)):
            if not self.has_ended:
                raise _NotYet
            return [self._change_of_an_unknown_trade(report, fill, kind)]
        for booked in (one for one in targets if not one.is_cancelled):
            # A change often repeats its trade's time, and then it was made when it was sent.
            sent = self._fills.time_of(report, "52") if fields["ts"] <= booked.ts else None
            named = {
                "id": f"{_id_of(report) or booked.id}/{booked.terms['side']}",
                "member": booked.member,
                "trade_id": booked.id,
            }
            change = convert(
                fields | named | {"ts": max(sent or fields["ts"], booked.changeable_from or booked.ts)}, kind
            )
            is_a_repeat = fill.ids in booked.ids[1:] and fill.ids != booked.ids[0]
            if kind is TradeCancel or not (is_a_repeat or terms_of(change).items() <= booked.terms.items()):
                changes.append(change)
        return changes

    def _targets(self, report: Report, fill: Fill) -> list[Booked]:
        """By the id that it refers to, or else by its own. An id under the wrong tag is a last resort."""
        ids, member = fill.ids, fill.fields.get("member")
        keys = [*((kind, report.tags[tag]) for tag, kind in _REFERENCES.items() if tag in report.tags), *ids.by_kind()]
        keys += [(kind, value) for _, value in keys for kind in KINDS_OF_ID] if self.has_ended else ()
        every = ([one for one in self.register.under(*key) if member in (None, one.member)] for key in keys)
        found: list[Booked] = next(filter(None, every), [])
        latest = max((one.ids[0].day for one in found), default="")
        for is_likelier in (
            lambda one: one.ids[0].sender in ("", ids.sender),
            lambda one: one.ids[0].day == ids.day,
            lambda one: one.ids[0].day == latest,
            lambda one: not one.is_cancelled,
            lambda one: one.ids[0].trade == ids.trade,
            lambda one: f"/leg{fill.leg}/" in one.id or (not fill.leg and "/leg" in one.id),
            lambda one: "/leg" in one.id or one.terms["side"] == fill.fields.get("side"),
        ):
            found = list(filter(is_likelier, found)) or found
        return found

    def _change_of_an_unknown_trade(self, report: Report, fill: Fill, kind: type) -> Any:
        """The trade may be in another file. If it never comes, a replay rejects the change."""
        earlier, side = (
            next((report.tags[tag] for tag in _REFERENCES if tag in report.tags), None),
            fill.fields.get("side"),
        )
        if not earlier:
            raise Refusal(
                "", "it does not say which trade it changes (572, 1126 or 19), and its own ids are no trade's"
            )
        if not (side and _id_of(report) and "member" in fill.fields):
            raise Refusal("", "it changes a trade that is not in the log or the folder")
        self._tally.note(
            "warning: a cancel or a correction is of a trade that is not in the log or the folder's imports"
        )
        return convert(fill.fields | {"id": f"{_id_of(report)}/{side}", "trade_id": f"{earlier}/{side}"}, kind)

    def sum_up(self) -> None:
        for (file, name), rows in self._prices.items():
            stamps_us, lines, prices = map(np.array, zip(*rows, strict=True))
            order = np.argsort(stamps_us, kind="stable")
            for row in dict.fromkeys((prices.argmin(), prices.argmax())):
                if close := distant_close(prices[row], self._listed.get(name)):
                    self._tally.note(
                        f"warning: {name} is {prices[row]:,.10g} at {file}:{lines[row]}, and its last close is {close:,.10g}"
                    )
            self._tally.sanity.note_order(stamps_us)
            self._tally.sanity.add(name, file, lines[order], prices[order])
