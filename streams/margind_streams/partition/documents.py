"""An engine's state as fields of Redis hashes, and back."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import date, timedelta
from decimal import Decimal
from functools import partial
from typing import Any, Final

import msgspec
import orjson

from margind_core.books.ledger import Ledger
from margind_core.books.seen_ids import day_of_mark
from margind_core.books.trade_log import Booking, TradesByMember
from margind_core.engine.changes import Changes, ChangeTracker
from margind_core.engine.loop import Engine
from margind_core.engine.snapshot import (
    SNAPSHOT_VERSION,
    AccountState,
    Progress,
    Quote,
    Reference,
    Snapshot,
    progress_of,
    reference_of,
)
from margind_core.margin.requirement import Standing
from margind_core.money import dollars
from margind_core.toronto import moment_of
from margind_schemas import Account, Instrument, Member, Offset, Parameters, Spread, ZeroCurve
from margind_streams.partition.keys import Keys

Hashes = Mapping[str, Mapping[bytes, bytes]]

_encode: Final = msgspec.json.Encoder().encode
_ROW_TYPES: Final[dict[str, Any]] = {
    "members": Member, "instruments": Instrument, "parameters": Parameters, "spreads": Spread, "offsets": Offset,
    "curves": ZeroCurve, "accounts": Account,
}  # fmt: skip


class _AccountMargin(msgspec.Struct, gc=False):
    initial_margin: Decimal
    variation_margin: Decimal
    requirement: Decimal


@dataclass(slots=True)
class Writes:
    """Fields to set and to delete, by key, and whole keys to drop."""

    sets: defaultdict[str, dict[str, bytes]] = field(default_factory=lambda: defaultdict(dict))
    deletes: defaultdict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    drops: list[str] = field(default_factory=list)


def census(engine: Engine) -> bytes:
    """Counts and sums that a state with a key missing would not have."""
    state = engine.state
    cells = state.book.all_cells()
    return orjson.dumps({
        "reference": [len(rows) for rows in _rows_of(engine).values()], "positions": int(cells["count"].sum()),
        "costs": int(cells["futures_cost"].sum() + cells["premiums"].sum()), "ids": sum(map(len, state.ids.seen.values())),
        "trades": sum(len(own) for trades in state.trades.days.values() for own in trades.values()),
    })  # fmt: skip


def _rows_of(engine: Engine) -> dict[str, list[Any]]:
    return msgspec.structs.asdict(reference_of(engine.state)) | {"accounts": list(engine.state.accounts)}


class Documents:
    """Works out what must be written for Redis to hold an engine's state. With `everything`, Redis holds none of it yet."""

    def __init__(self, engine: Engine, keys: Keys, everything: bool) -> None:
        self._engine, self._keys, self._tracker = engine, keys, ChangeTracker(engine, everything)
        self._rows: dict[str, list[Any]] = {} if everything else _rows_of(engine)
        self._revision = (-1, 0)
        self._member_fields: dict[tuple[str, str], bytes] = {}
        self._account_keys: list[str] = []
        self._today, self._trade_days = engine.state.today, set(engine.state.trades.days)

    def take(self) -> Callable[[], Writes]:
        """Note what has changed. The function that it returns does the slow part, and can run while the engine goes on."""
        writes, engine, changes = Writes(), self._engine, self._tracker.take()
        self._add_reference(writes)
        while self._today < engine.state.today:
            writes.drops.append(self._keys.ids(self._today - timedelta(engine.state.rules.id_memory_days)))
            self._today += timedelta(1)
        kept_days = set(engine.state.trades.days)
        writes.drops += map(self._keys.trades, self._trade_days.union(day for day, *_ in changes.trades) - kept_days)
        self._trade_days = kept_days
        for name, standing in engine.standings().items():
            for part, value in _member_documents(engine.state.members[name].ledger, standing).items():
                if self._member_fields.get((name, part)) != value:
                    self._member_fields[name, part] = writes.sets[self._keys.member(name)][part] = value
        writes.sets[self._keys.partition] |= {
            "progress": _encode(progress_of(engine.state, engine.steps_done)),
            "census": census(engine),
        }
        return partial(
            self._finish, writes, changes, list(engine.state.catalog.commodities), list(engine.state.members)
        )

    def _finish(self, writes: Writes, changes: Changes, commodities: list[str], members: list[str]) -> Writes:
        """Of the engine it reads only the lists of instruments and accounts, whose old rows never change."""
        self._add_accounts(writes, changes, commodities, members)
        self._add_ids(writes, changes)
        self._add_trades(writes, changes)
        for name, quote in changes.quotes.items():
            writes.sets[self._keys.quotes][name] = _encode(quote)
        return writes

    def _add_reference(self, writes: Writes) -> None:
        state = self._engine.state
        if self._revision == (revision := (state.catalog.revision, len(state.accounts))):
            return
        self._revision, before, self._rows = revision, self._rows, _rows_of(self._engine)
        for kind, rows in self._rows.items():
            written = before.get(kind, [])
            for number, row in enumerate(rows):
                if number >= len(written) or written[number] is not row:
                    writes.sets[self._keys.reference][f"{kind}:{number}"] = _encode(row)
        self._account_keys += (
            self._keys.account(row.member, row.account) for row in state.accounts[len(self._account_keys) :]
        )

    def _add_accounts(self, writes: Writes, changes: Changes, commodities: list[str], members: list[str]) -> None:
        state, keys = self._engine.state, self._account_keys
        listings = state.catalog.by_index
        for account, instrument, long, short, covered in changes.positions:
            name = f"position:{listings[instrument].terms.instrument}"
            if long or short or covered:
                writes.sets[keys[account]][name] = b'{"long":%d,"short":%d,"covered":%d}' % (long, short, covered)
            else:
                writes.deletes[keys[account]].append(name)
        for account, commodity, futures, premiums in changes.costs:
            if futures or premiums:
                writes.sets[keys[account]][f"costs:{commodities[commodity]}"] = (
                    b'{"futures_cents":%d,"premiums_cents":%d}' % (futures, premiums)
                )
            else:
                writes.deletes[keys[account]].append(f"costs:{commodities[commodity]}")
        margins = {name: self._keys.margins(name) for name in members}
        for account, initial, variation, requirement in changes.margins:
            row = state.accounts[account]
            document = _AccountMargin(dollars(initial), dollars(variation), dollars(requirement))
            writes.sets[margins[row.member]][row.account] = _encode(document)

    def _add_trades(self, writes: Writes, changes: Changes) -> None:
        """A cancelled trade's id is not used again that day, so its deletion can come after every set."""
        keys: dict[date, str] = {}
        for day, member, trade_id, booking in changes.trades:
            key = keys.get(day) or keys.setdefault(day, self._keys.trades(day))
            if booking is None:
                writes.deletes[key].append(f"{member}\n{trade_id}")
            else:
                writes.sets[key][f"{member}\n{trade_id}"] = _encode(booking)

    def _add_ids(self, writes: Writes, changes: Changes) -> None:
        keys: dict[date, str] = {}
        for scope, event_id, mark in changes.ids:
            day = day_of_mark(mark)
            writes.sets[keys.get(day) or keys.setdefault(day, self._keys.ids(day))][f"{scope}\n{event_id}"] = (
                b"%d" % mark
            )


def _member_documents(ledger: Ledger, standing: Standing) -> dict[str, bytes]:
    calls = [
        {
            "id": call.id,
            "kind": call.kind,
            "amount": dollars(call.amount_cents),
            "uncovered": dollars(call.uncovered_cents),
            "due": moment_of(call.due_us),
        }
        for call in ledger.calls
    ]
    documents = {"margin": standing.in_dollars(), "collateral": ledger.holdings, "calls": calls}
    return {name: orjson.dumps(document, default=str) for name, document in documents.items()} | {
        "ledger": _encode(ledger)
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
    members = (row.member for row in reference.members if holds(row.member))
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
        SNAPSHOT_VERSION, msgspec.json.decode(hashes[keys.partition][b"progress"], type=Progress), reference,
        {name.decode(): decode_quote(value) for name, value in hashes[keys.quotes].items()},
        [msgspec.json.decode(hashes[keys.member(name)][b"ledger"], type=Ledger) for name in members],
        [_account_of(row, hashes[keys.account(row.member, row.account)]) for row in rows["accounts"]], ids, trades,
    )  # fmt: skip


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
