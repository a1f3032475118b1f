"""Double entry: every ledger balances alone, and its accounts agree with its records."""

import gzip
from collections import Counter
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import get_args

import pytest

import margind_schemas as m
from margind_core.books.accounts import balances_of
from margind_core.books.records import unposted
from margind_core.engine.loop import Engine
from margind_core.house_step.local import LocalHouse
from margind_core.settlement import fines
from margind_schemas.house import HouseAccount, MemberAccount
from support.every_event import every_event
from support.sandbox import Sandbox

TUESDAY = date(2021, 11, 2)


def assert_balanced(engine):
    for member in engine.state.members.values():
        totals = Counter()
        for _, asset, debit in balances_of(member.ledger):
            totals[asset] += debit
        assert not any(totals.values())
        assert unposted(member.ledger) == []


def cash(sandbox):
    ledger = sandbox.engine.state.members["A"].ledger
    return {account: debit for account, asset, debit in balances_of(ledger) if asset == "CAD"}


def a_loss_paid_late():
    sandbox = Sandbox()
    sandbox.carry("SXF", long=10)
    sandbox.hold(118_000)
    sandbox.tick("16:00", "SXF", 990)
    sandbox.until("17:30")
    sandbox.day = TUESDAY
    return sandbox


def test_a_loss_goes_from_the_member_through_the_bank_to_the_counterparty():
    sandbox = a_loss_paid_late()
    ((amount, call),) = [
        (one.amount, sandbox.all(m.MarginCall)[0].amount) for one in sandbox.all(m.SettlementInstruction)
    ]
    assert (amount, call) == (20_000, 2000)
    assert cash(sandbox) == {"bank": 118_000, "margin": -118_000, "instructed": 20_000, "counterparty": -20_000}
    sandbox.pay("08:00", 25_000)
    assert cash(sandbox) == {
        "bank": 143_000,
        "margin": -123_000,
        "counterparty": -20_000,
        "invoiced": 1000,
        "fines": -1000,
    }


def test_every_ledger_balances_after_every_kind_of_event():
    house = LocalHouse([engine := Engine(every_event()[0])])
    for event in every_event()[1:]:
        house.apply([event])
        assert_balanced(engine)
    used = {account for member in engine.state.members.values() for account, _, _ in balances_of(member.ledger)}
    assert used >= {"bank", "depository", "margin", "instructed", "invoiced", "deliveries", "fees", "counterparty"}


def test_the_first_releases_ledgers_get_their_other_sides():
    stored = Path(__file__).parents[1] / "engine" / "stored-v1" / "snapshot.gz"
    engine = Engine.restore(gzip.decompress(stored.read_bytes()))
    assert_balanced(engine)
    assert all(member.ledger.balances["bank"]["CAD"] > 0 for member in engine.state.members.values())


@pytest.mark.incidents
def test_a_record_that_was_never_posted_is_an_incident_and_is_posted_then(monkeypatch):
    sandbox = a_loss_paid_late()
    monkeypatch.setattr(fines, "charge", lambda ledger, line, _credit: ledger.charges.append(line))
    sandbox.pay("08:00", 20_000)
    sandbox.until("17:30")
    (incident,) = sandbox.all(m.Incident)
    assert incident.cause.startswith("1,000.00 CAD was never posted to the account 'invoiced'")
    assert cash(sandbox)["invoiced"] == Decimal(1000)


def test_no_account_of_the_house_has_the_name_of_a_members():
    assert not set(get_args(HouseAccount)) & set(get_args(MemberAccount))
