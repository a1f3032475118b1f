"""Writes a simulated day folder. The engine runs alongside, so that members can answer the calls that they really get."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import date, datetime, time
from pathlib import Path
from typing import IO, Final

import numpy as np

from margind.folder.day import DayFolder
from margind.folder.house_file import house_file_text
from margind.folder.writing import make_empty_folder, write_rows, write_table
from margind.playback import Playback
from margind.simulator import repo_traders
from margind.simulator.back_office import requests_of
from margind.simulator.members import HABITS, SimulatedMember
from margind.simulator.positions import opening_positions
from margind.simulator.session import MINUTES, OPENS, Session
from margind.simulator.sizes import Size
from margind.simulator.universe import list_products
from margind_core.house_step.local import LocalHouse
from margind_core.journal.frame import Entry, Frame, clock_mark
from margind_core.journal.intake import Intake, Source
from margind_core.journal.records import COLLATERAL, TICKS, TRADES, Stream
from margind_core.money import dollars
from margind_core.reference.calendar import Calendar
from margind_core.reference.catalog import rules_of
from margind_core.toronto import MINUTE_US, TORONTO, micros, micros_at, moment_of
from margind_schemas import CASH, Holding, House, InputEvent, SettlementInstruction, SettlementPrice, encode

_WINDOW_MINUTES: Final = 15  # cycles fall on its bounds, and nobody answers a call sooner
_LARGEST_OPENING_BILLS: Final = 150_000_000
_ACCOUNT_TYPES: Final = ("firm", "client", "multi_purpose")
_FEES: Final = {
    "futures": 0.2,
    "options": 0.15,
    "fixed_income": 1.5,
    "transfers": 0.5,
    "minimums": {"futures": 500, "options": 500},
}
_NOTE: Final = "# Simulated by margind from seed {seed}. No price, member or position here is real.\nsimulated = true\n"


@dataclass(frozen=True, slots=True)
class Plan:
    size: Size
    seed: int = 1
    first_day: date = date(2022, 6, 27)
    days: int = 1
    move: float = -0.08  # of the equity market on the first day; later days move at random
    rulebook: str = "cdcc-2021"


def simulate(folder: Path, plan: Plan, on_events: Callable[[int], None] = lambda _count: None) -> None:
    settings = {"fees": _FEES} if plan.size.back_office and plan.days > 1 else {}
    house = House(
        ts=datetime.combine(plan.first_day, time(), TORONTO),
        date=plan.first_day,
        rulebook=plan.rulebook,
        settings=settings,
    )
    calendar = Calendar(rules_of(house))
    make_empty_folder(folder)
    (folder / "house.toml").write_text(_NOTE.format(seed=plan.seed) + house_file_text(house))
    with ExitStack() as stack:
        files = {
            stream: stack.enter_context((folder / f"{stream.name}.jsonl").open("wb"))
            for stream in (TICKS, TRADES, COLLATERAL)
        }
        _Simulation(folder, plan, calendar, files).run(on_events)


class _Simulation:
    def __init__(self, folder: Path, plan: Plan, calendar: Calendar, files: Mapping[Stream, IO[bytes]]) -> None:
        self._folder, self._plan, self._files = folder, plan, files
        self._rng, size = np.random.default_rng(plan.seed), plan.size
        self._universe = list_products(size, plan.first_day, self._rng)
        members = [
            SimulatedMember(f"M{n + 1:02}", HABITS[n % len(HABITS)], self._universe.bills[n])
            for n in range(size.members)
        ]
        self._members = {member.name: member for member in members}
        each = size.accounts // size.members
        self._types = [_ACCOUNT_TYPES[min(n, 1 + (n + 1) % 2)] for _ in members for n in range(each)]
        self._accounts = [
            (member.name, f"{self._types[n].upper()}{n or ''}") for member in members for n in range(each)
        ]
        leans = np.repeat([member.habit.lean for member in members], each)
        self._held = opening_positions(size, self._universe.products, leans, self._rng)
        self._office_rng = np.random.default_rng([plan.seed, 1])
        self._repo_traders = None
        if size.back_office:
            self._repo_traders = repo_traders.RepoTraders(
                members[-4].name, members[-1].name, plan.first_day, calendar, self._office_rng
            )
        self._write_tables()
        self._engine = Playback(DayFolder(folder).require_usable()).engine
        self._house = LocalHouse([self._engine])
        self._write_holdings()
        self._intake = Intake()
        self._intake.expect(self._universe.names)
        self._planned: list[InputEvent] = []
        self._settlement_prices: list[tuple[date, str, float]] = []

    def run(self, on_events: Callable[[int], None]) -> None:
        plan, calendar, names = self._plan, self._engine.view.calendar, self._universe.names
        latest = self._universe.products["price"].copy()
        windows = plan.days * MINUTES // _WINDOW_MINUTES
        days = [calendar.business_days_from(plan.first_day, number) for number in range(plan.days)]
        repos = [event for one in days for event in self._repo_traders.events_of(one)] if self._repo_traders else []
        if len(repos) <= plan.size.events // 2:  # their ticks and trades count toward the total
            self._planned += repos
        left = plan.size.events - len(self._planned)
        pairs = np.diff(np.linspace(0, left // plan.size.events_a_trade, windows + 1).astype(int)).tolist()
        ticks = np.diff(np.linspace(0, left - 2 * sum(pairs), windows + 1).astype(int)).tolist()
        for number, day in enumerate(days):
            move = float(self._rng.normal(0, 0.012)) if number else plan.move
            session = Session(
                self._universe.products, names, latest, day, move, calendar.is_banking_holiday(day), self._rng
            )
            self._play({}, micros_at(day, time()))
            self._play({}, micros_at(day, OPENS))
            for start in range(0, MINUTES, _WINDOW_MINUTES):
                minutes = range(start, start + _WINDOW_MINUTES)
                lines = {
                    TICKS: session.ticks(minutes, ticks.pop()),
                    TRADES: session.trades(minutes, pairs.pop(), self._held, self._accounts),
                }
                on_events(sum(map(len, lines.values())))
                self._play(lines, micros_at(day, OPENS) + minutes.stop * MINUTE_US)
            if self._repo_traders and plan.days > 1:
                self._planned += requests_of(self._engine.view, day, self._office_rng)
            self._close(day, session.settlement_prices(with_options=plan.size.back_office))
        write_rows(self._folder / "settlement_prices.csv", ("date", "instrument", "price"), self._settlement_prices)

    def _close(self, day: date, prices: list[tuple[str, float]]) -> None:
        self._settlement_prices += ((day, name, price) for name, price in prices)
        ts = moment_of(close_us := self._engine.view.calendar.close_us(day))
        events = (
            SettlementPrice(ts=ts, id=f"{day}/{name}", date=day, instrument=name, price=price) for name, price in prices
        )
        self._play({}, close_us, [Entry(close_us, number, event) for number, event in enumerate(events)])

    def _play(self, lines: dict[Stream, list[bytes]], until_us: int, control: Sequence[Entry] = ()) -> None:
        due = sorted((event for event in self._planned if micros(event.ts) <= until_us), key=lambda event: event.ts)
        self._planned = [event for event in self._planned if micros(event.ts) > until_us]
        frames = [Frame([*control, clock_mark(until_us)])]
        for stream, file in self._files.items():
            records = [*lines.get(stream, ()), *(encode(event) for event in due if isinstance(event, stream.types))]
            file.write(b"\n".join([*records, b""]))
            frames.append(self._intake.read(Source(stream, 0, ""), records, range(len(records))))
        for event in self._house.outputs_of(Frame.merge(frames)):
            if isinstance(event, SettlementInstruction) and event.replaces:
                self._planned = [plan for plan in self._planned if getattr(plan, "id", "") != f"pay/{event.replaces}"]
            if event.member and (response := self._members[event.member].response(event, self._rng)):
                self._planned.append(response)

    def _write_tables(self) -> None:
        universe, folder, names = self._universe, self._folder, self._universe.names
        self._write_members()
        accounts = [(*key, kind) for key, kind in zip(self._accounts, self._types, strict=True)]
        tables = {
            table: list(getattr(universe, table)) for table in ("instruments", "parameters", "spreads", "offsets")
        }
        if self._repo_traders is not None:
            accounts += ((member, repo_traders.ACCOUNT, "firm") for member in self._repo_traders.members)
            tables["instruments"] += self._repo_traders.instruments()
            tables["parameters"] += self._repo_traders.parameters()
            self._repo_traders.write_history(folder / "curves.csv")
        write_rows(folder / "accounts.csv", ("member", "account", "type"), accounts)
        for table, own in tables.items():
            write_table(folder / f"{table}.csv", own)
        by_account = self._held[np.argsort(self._held["account"], kind="stable")].tolist()
        rows = (
            (*self._accounts[account], names[index], max(net, 0), max(-net, 0)) for account, index, net in by_account
        )
        write_rows(folder / "positions.csv", ("member", "account", "instrument", "long", "short"), rows)

    def _write_members(self) -> None:
        """One member has a listed affiliate, and one is a limited member with a higher ratio."""
        rows = [
            (
                name,
                f"Simulated member {number + 1}",
                1.2 if number == 6 else "",
                self._universe.shares[0] if number == 0 else "",
            )
            for number, name in enumerate(self._members)
        ]
        write_rows(self._folder / "members.csv", ("member", "name", "effective_ratio", "affiliates"), rows)

    def _write_holdings(self) -> None:
        """Collateral is sized from each member's opening requirement: about half in bills, a tenth in shares."""
        prices = dict(zip(self._universe.names, self._universe.products["price"].tolist(), strict=True))
        rows, share = [], self._universe.shares[-1]
        for name, standing in self._engine.standings().items():
            member = self._members[name]
            target = standing.requirement / 100 * member.habit.cushion
            face = int(min(target / 2, _LARGEST_OPENING_BILLS) // 1000 * 1000)
            shares = int(target / 10 / (prices[share] / 2) // 100 * 100)
            cash = round(target - face * prices[member.bill] / 100 * 0.985 - shares * prices[share] / 2)
            rows += [(name, "margin", CASH, cash), (name, "margin", member.bill, face), (name, "margin", share, shares)]
            rows.append((name, "clearing", CASH, 250_000))
        rows = [row for row in rows if row[3] > 0]
        write_rows(self._folder / "holdings.csv", ("member", "fund", "asset", "quantity"), rows)
        ts = self._engine.view.house.ts
        self._house.apply(
            Holding(
                ts=ts,
                id=f"holding/{number}/simulated",
                member=name,
                asset=asset,
                quantity=dollars(100 * quantity),
                fund="clearing" if fund == "clearing" else "margin",
            )
            for number, (name, fund, asset, quantity) in enumerate(rows)
        )
