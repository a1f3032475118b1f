"""`failing.py PARTS ...` runs margind with an error injected into each of some parts, named with commas between."""

import itertools
import os
import sys

import margind_schemas as m
from margind.cli import main
from margind.console.last_cycles import LastCycles
from margind_core.engine.rule_table import RULES
from margind_streams.agents import app
from margind_streams.gateway import agent as gateway
from margind_streams.gateway.agent import Gateway
from margind_streams.history.agent import History
from margind_streams.notifier.agent import Notifier
from margind_streams.notifier.channels import Channels
from margind_streams.partition import task
from margind_streams.partition.documents import Documents


def fail(*_):
    raise ZeroDivisionError("injected")


def poison(kind):
    """The rule fails for an event whose id says so, when it has done its work."""
    rule = RULES[kind]

    def poisoned(*parts, real=rule.function):
        real(*parts)
        if any(isinstance(part, kind) and "poison" in part.id for part in parts):
            fail()

    rule.function = poisoned


def die_in(owner, name, calls, is_after):
    """At once, as a killed process does, in the middle of a stream that comes in small batches."""
    real, count, app._BATCH = getattr(owner, name), itertools.count(1), 3

    async def dying(*arguments):
        is_time = next(count) >= calls
        if is_time and not is_after:
            os._exit(9)
        result = await real(*arguments)
        if is_time:
            os._exit(9)
        return result

    setattr(owner, name, dying)


def stumble(kind):
    """Reading fails once for each call and always for an overdue one, and keeping fails the first time."""
    read, keep, seen = kind.read, kind.keep, set()

    def reading(self, place, value):
        if b'"type":"call_overdue"' in value or (b'"type":"margin_call"' in value and place not in seen):
            fail(seen.add(place))
        return read(self, place, value)

    async def keeping(self, batch):
        if "kept" not in seen:
            fail(seen.add("kept"))
        await keep(self, batch)

    kind.read, kind.keep = reading, keeping


for part in sys.argv.pop(1).split(","):
    match part:
        case "rules":
            poison(m.Deposit), poison(m.PriceOverride)
        case "snapshot":
            task.packed = fail
        case "redis":
            Documents._add_trades = lambda _self, _writes, changes, _give_way: changes.trades and fail()
        case "handlers":
            stumble(History), stumble(Gateway), stumble(Notifier)
        case "death-before":
            die_in(History, "keep", 5, False), die_in(gateway, "send_all", 4, True), die_in(Notifier, "_store", 5, True)
        case "death-after":
            die_in(History, "keep", 5, True), die_in(Gateway, "keep", 5, True), die_in(Channels, "deliver", 3, True)
        case "console":
            LastCycles._note_cycle = fail
main()
