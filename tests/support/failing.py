"""`failing.py PARTS ...` runs margind with an error injected into each of some parts, named with commas between."""

import sys

import margind_schemas as m
from margind.cli import main
from margind.console.replica import Replica
from margind_core.engine.rule_table import RULES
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


for part in sys.argv.pop(1).split(","):
    match part:
        case "rules":
            poison(m.Deposit), poison(m.PriceOverride)
        case "snapshot":
            task.packed = fail
        case "redis":
            Documents._add_trades = lambda _self, _writes, changes: changes.trades and fail()
        case "console":
            Replica._sample = fail
main()
