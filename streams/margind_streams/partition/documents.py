"""An engine's state as fields of Redis hashes, and back."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from functools import partial
from itertools import groupby, islice
from operator import itemgetter
from typing import Any, Final, TypeVar

import msgspec
import orjson

from margind_core.books.ledger import Ledger
from margind_core.books.portfolios import Portfolios
from margind_core.books.seen_ids import day_of_mark, marks_of_the_same_day
from margind_core.books.trade_log import Booking, TradesByMember
from margind_core.compiled import ROWS_AT_ONCE, Array, rows_of
from margind_core.engine.changes import Changes, ChangeTracker, MemberChange
from margind_core.engine.loop import Engine
from margind_core.engine.snapshot import (
    SNAPSHOT_VERSION,
    AccountState,
    Progress,
    Quote,
    Reference,
    Snapshot,
)
from margind_core.journal.inquiries import Directory
from margind_core.money import dollars
from margind_core.toronto import moment_of
from margind_schemas import (
    Account,
    Deliverable,
    DeliveryCharge,
    Instrument,
    Member,
    Offset,
    Parameters,
    ScanTier,
    Spread,
    ZeroCurve,
)
from margind_streams.partition.keys import Keys

GiveWay = Callable[[], None]  # called now and then by long work, to let other work go first
Hashes = Mapping[str, Mapping[bytes, bytes]]

_Row = TypeVar("_Row")

_POSITION: Final = b'{"long":%d,"short":%d,"covered":%d}'
_COSTS: Final = b'{"futures_cents":%d,"premiums_cents":%d}'
_encode: Final = msgspec.json.Encoder().encode
_ROW_TYPES: Final[dict[str, Any]] = {
    "members": Member,
    "instruments": Instrument,
    "parameters": Parameters,
    "spreads": Spread,
    "offsets": Offset,
    "curves": ZeroCurve,
    "baskets": Deliverable,
    "directories": Directory,
    "scan_tiers": ScanTier,
    "delivery_charges": DeliveryCharge,
    "accounts": Account,
}


class _AccountMargin(msgspec.Struct, gc=False):
    initial_margin: Decimal
    variation_margin: Decimal
    requirement: Decimal


@dataclass(slots=True)
class Writes:
    """Fields to set, each followed by its value, and then to delete, by key; and whole keys to drop.

    If it `is_whole`, it replaces all that is there.
    """

    is_whole: bool = False
    sets: defaultdict[str, list[str | bytes | int]] = field(default_factory=lambda: defaultdict(list))
    deletes: defaultdict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    drops: list[str] = field(default_factory=list)


Noted = Callable[[GiveWay], Writes]


def _in_turns(rows: Iterable[_Row], give_way: GiveWay) -> Iterator[_Row]:
    waiting = iter(rows)
    while part := list(islice(waiting, ROWS_AT_ONCE)):
        give_way()
        yield from part


class Documents:
    """Works out what must be written for Redis to hold an engine's state. With `everything`, Redis holds none of it yet."""

    def __init__(
        self, engine: Engine, keys: Keys, everything: bool, on_error: Callable[[str, Exception], None]
    ) -> None:
        self._keys, self._tracker = keys, ChangeTracker(engine, everything, on_error)
        self._member_fields: dict[tuple[str, str], bytes] = {}
        self._account_keys: list[str] = []
        self._position_fields: list[str] = []

    def take(self) -> Noted:
        """Note what has changed. The function that it returns does the slow part, and can run while the engine goes on."""
        return partial(self._writes_of, self._tracker.take())

    def _writes_of(self, changes: Changes, give_way: GiveWay) -> Writes:
        writes, keys = Writes(changes.is_whole), self._keys
        if changes.is_whole:
            self._member_fields, self._account_keys, self._position_fields = {}, [], []
        writes.sets[keys.partition] += ("progress", _encode(changes.progress), "census", orjson.dumps(changes.census))
        writes.drops += [*map(keys.ids, changes.forgotten_id_days), *map(keys.trades, changes.forgotten_trade_days)]
        for kind, number, row in changes.reference:
            writes.sets[keys.reference] += (f"{kind}:{number}", _encode(row))
        for name, quote in _in_turns(changes.quotes, give_way):
            writes.sets[keys.quotes] += (name, _encode(quote))
        self._add_members(writes, changes)
        self._add_accounts(writes, changes, give_way)
        self._add_ids(writes, changes, give_way)
        self._add_trades(writes, changes, give_way)
        return writes

    def _add_members(self, writes: Writes, changes: Changes) -> None:
        for name, member in changes.members.items():
            for part, value in _member_documents(member).items():
                if self._member_fields.get((name, part)) != value:
                    self._member_fields[name, part] = value
                    writes.sets[self._keys.member(name)] += (part, value)
            if member.portfolios is not None:
                writes.sets[self._keys.member(name)] += ("portfolios", _encode(member.portfolios))

    def _add_accounts(self, writes: Writes, changes: Changes, give_way: GiveWay) -> None:
        keys, positions = self._account_keys, self._position_fields
        keys += (self._keys.account(row.member, row.account) for row in changes.accounts[len(keys) :])
        positions += (f"position:{row.instrument}" for row in changes.instruments[len(positions) :])
        costs = [f"costs:{name}" for name in changes.commodities]
        for fields, template, rows in ((positions, _POSITION, changes.positions), (costs, _COSTS, changes.costs)):
            for start in range(0, len(rows), ROWS_AT_ONCE):
                give_way()
                _add_figures(writes, keys, fields, template, rows[start : start + ROWS_AT_ONCE])
        margins = {name: self._keys.margins(name) for name in changes.members}
        for account, initial, variation, requirement in _in_turns(rows_of(changes.margins), give_way):
            row = changes.accounts[account]
            document = _AccountMargin(dollars(initial), dollars(variation), dollars(requirement))
            writes.sets[margins[row.member]] += (row.account, _encode(document))

    def _add_trades(self, writes: Writes, changes: Changes, give_way: GiveWay) -> None:
        """Only a trade that is gone has a deletion, so that can come after every set."""
        for day, trades in groupby(_in_turns(changes.trades, give_way), itemgetter(0)):
            key = self._keys.trades(day)
            words = writes.sets[key]
            for _, member, trade_id, booking in trades:
                if booking is None:
                    writes.deletes[key].append(f"{member}\n{trade_id}")
                else:
                    words += (f"{member}\n{trade_id}", _encode(booking))

    def _add_ids(self, writes: Writes, changes: Changes, give_way: GiveWay) -> None:
        words: list[str | bytes | int] = []
        of_the_day = range(0)
        for scope, event_id, mark in _in_turns(changes.ids, give_way):
            if mark not in of_the_day:
                of_the_day, words = marks_of_the_same_day(mark), writes.sets[self._keys.ids(day_of_mark(mark))]
            words += (f"{scope}\n{event_id}", mark)
        for scope, event_id, mark in changes.freed_ids:
            writes.deletes[self._keys.ids(day_of_mark(mark))].append(f"{scope}\n{event_id}")


def _add_figures(writes: Writes, keys: list[str], fields: list[str], template: bytes, rows: Array) -> None:
    """Each row has the numbers of its key and its field, and then its figures. One that has only zeros is deleted."""
    is_kept = rows[:, 2:].any(axis=1)
    for key, name in rows[~is_kept, :2].tolist():
        writes.deletes[keys[key]].append(fields[name])
    sets, (own_keys, names, *figures) = writes.sets, rows[is_kept].T.tolist()
    pairs = zip(map(fields.__getitem__, names), map(template.__mod__, zip(*figures, strict=True)), strict=True)
    for key, pair in zip(map(keys.__getitem__, own_keys), pairs, strict=True):
        sets[key] += pair


def _member_documents(member: MemberChange) -> dict[str, bytes]:
    calls = [
        {
            "id": call.id,
            "kind": call.kind,
            "amount": dollars(call.amount_cents),
            "uncovered": dollars(call.uncovered_cents),
            "due": moment_of(call.due_us),
        }
        for call in member.calls
    ]
    documents = {
        "margin": member.standing and member.standing.in_dollars(),
        "collateral": member.holdings,
        "calls": calls,
    }
    return {name: orjson.dumps(document, default=str) for name, document in documents.items()} | {
        "ledger": member.ledger
    }


def reference_rows(hash_: Mapping[bytes, bytes]) -> dict[str, list[Any]]:
    numbered: dict[str, dict[int, bytes]] = {kind: {} for kind in _ROW_TYPES}
    for name, value in hash_.items():
        kind, number = name.decode().split(":")
        numbered[kind][int(number)] = value
    decoders = {kind: msgspec.json.Decoder(row_type).decode for kind, row_type in _ROW_TYPES.items()}
    return {kind: [decoders[kind](rows[number]) for number in range(len(rows))] for kind, rows in numbered.items()}


def snapshot_of(
    keys: Keys,
    rows: dict[str, list[Any]],
    hashes: Hashes,
    id_keys: list[str],
    trade_keys: list[str],
    holds: Callable[[str], bool],
) -> Snapshot:
    """Raises `KeyError` or a decoding error if something is missing."""
    reference = Reference(**{kind: own for kind, own in rows.items() if kind != "accounts"})
    decode_quote = msgspec.json.Decoder(Quote).decode
    members = [row.member for row in reference.members if holds(row.member)]
    stored = {name: hashes[keys.member(name)].get(b"portfolios", b"[]") for name in members}
    ids: dict[str, dict[str, int]] = {}
    for name, mark in (pair for key in id_keys for pair in hashes[key].items()):
        scope, _, event_id = name.decode().partition("\n")
        ids.setdefault(scope, {})[event_id] = int(mark)
    trades: dict[date, TradesByMember] = {}
    decode_booking = msgspec.json.Decoder(Booking).decode
    for key in trade_keys:
        own = trades[date.fromisoformat(key.rpartition(":")[2])] = {}
        for name, value in hashes[key].items():
            member, _, trade_id = name.decode().partition("\n")
            own.setdefault(member, {})[trade_id] = decode_booking(value)
    return Snapshot(
        SNAPSHOT_VERSION,
        msgspec.json.decode(hashes[keys.partition][b"progress"], type=Progress),
        reference,
        {name.decode(): decode_quote(value) for name, value in hashes[keys.quotes].items()},
        [msgspec.json.decode(hashes[keys.member(name)][b"ledger"], type=Ledger) for name in members],
        [_account_of(row, hashes[keys.account(row.member, row.account)]) for row in rows["accounts"]],
        ids,
        trades,
        {name: msgspec.json.decode(own, type=Portfolios) for name, own in stored.items()},
    )


def _account_of(row: Account, hash_: Mapping[bytes, bytes]) -> AccountState:
    account = AccountState(row, {}, {})
    for field_, value in hash_.items():
        kind, _, name = field_.decode().partition(":")
        figures = orjson.loads(value)
        if kind == "position":
            account.positions[name] = (figures["long"], figures["short"], figures["covered"])
        else:
            account.costs_cents[name] = (figures["futures_cents"], figures["premiums_cents"])
    return account
