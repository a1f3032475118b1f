"""An earlier cycle as its statements have it. Each method blocks, and sees only what its caller may."""

from dataclasses import replace
from datetime import date, datetime
from typing import Any

import msgspec
from fastapi import HTTPException
from msgspec import Struct

from margind.console.access import Caller
from margind.console.accounts import AccountPage, AccountRow, account_page
from margind.console.feed import Feed
from margind.console.queries import require_sight
from margind_core.toronto import micros, moment_of
from margind_schemas import (
    AccountStatement,
    CallDeferred,
    CommodityMargin,
    MarginCall,
    MarginStatement,
    SettlementInstruction,
)
from margind_streams.history.reader import Selection

Demand = MarginCall | CallDeferred | SettlementInstruction
_DEMANDS = ("margin_call", "call_deferred", "settlement_instruction")


class CycleView(Struct):
    """`demands` are the calls or the instructions that the cycle issued. The 09:30 cycle has no statements."""

    at: datetime
    statements: list[MarginStatement]
    demands: list[Demand]


class StatementView(Struct):
    at: datetime
    statement: MarginStatement | None
    demands: list[Demand]
    accounts: AccountPage
    commodities: tuple[CommodityMargin, ...]


class Statements:
    def __init__(self, feed: Feed) -> None:
        self._feed, self._history = feed, feed.history

    def _of_the_run(self, member: str | None, day: date, cycle: str, at: datetime | None) -> Selection:
        self._feed.await_history()
        types = (
            ("margin_statement",) if cycle == "close" else ("margin_statement", "margin_call")
        )  # an advance call has none
        wanted = Selection(
            day,
            cycle,
            member,
            types,
            at_us=micros(at) if at else None,
        )
        if not (found := self._history.newest(wanted, 0, 1)[0]):
            raise HTTPException(404, f"the history has no {cycle} cycle{f' of {member!r}' if member else ''} on {day}")
        return replace(wanted, at_us=micros(msgspec.json.decode(found[0].body, type=MarginStatement | Demand).ts))

    def _all(self, run: Selection, kind: Any, *types: str) -> list[Any]:
        return [msgspec.json.decode(one.body, type=kind) for one in self._history.events(replace(run, types=types))]

    def of_the_house(self, caller: Caller, day: date, cycle: str, at: datetime | None) -> CycleView:
        run = self._of_the_run(caller.member, day, cycle, at)
        statements = self._all(run, MarginStatement, "margin_statement")
        return CycleView(moment_of(run.at_us or 0), statements, self._all(run, Demand, *_DEMANDS))

    def of_a_member(
        self,
        caller: Caller,
        member: str,
        day: date,
        cycle: str,
        at: datetime | None,
        account: str | None,
        offset: int,
        limit: int,
    ) -> StatementView:
        require_sight(caller, member)
        run = self._of_the_run(member, day, cycle, at)
        statement = next(iter(self._all(run, MarginStatement, "margin_statement")[-1:]), None)
        prefix = statement.id.replace("statement/", "account/", 1) + "/" if statement else ""
        own = [
            one
            for one in self._all(run, AccountStatement, "account_statement")
            if one.id.startswith(prefix) and account in (None, one.account)
        ]
        if account is not None and not own:
            raise HTTPException(404, f"that statement has no account {account!r}")
        rows = [
            AccountRow(
                one.account,
                one.account_type or "",
                one.initial_margin,
                one.variation_margin,
                one.requirement,
                None,
                one.wrong_way,
            )
            for one in own
        ]
        demands, commodities = self._all(run, Demand, *_DEMANDS), () if account is None else own[0].commodities
        return StatementView(
            moment_of(run.at_us or 0), statement, demands, account_page(rows, offset, limit), commodities
        )
