"""What keeps the core's shape: one table of rules, and one way to look."""

import ast
import inspect
from pathlib import Path
from typing import get_args, get_origin, get_type_hints

import pytest

import margind
import margind_schemas as m
import margind_streams
from margind_core.books.ledger import Ledger
from margind_core.books.members import MemberBooks
from margind_core.engine.rule import PARTS, Rule
from margind_core.engine.rule_table import RULES
from margind_core.journal.frame import Entry
from support.sandbox import Sandbox


def test_every_input_event_has_a_rule():
    assert set(get_args(m.InputEvent)) - set(RULES) == set()


@pytest.mark.parametrize("kind", RULES, ids=lambda kind: kind.__name__)
def test_a_rule_is_handed_what_its_annotations_say(kind):
    """The parts are matched by name, which mypy cannot follow."""
    state, function = Sandbox().engine.state, RULES[kind].function
    types = {"state": type(state), "entry": Entry, "member": MemberBooks, "ledger": Ledger}
    hints = get_type_hints(function)
    for name in inspect.signature(function).parameters:
        given = kind if name not in PARTS else types.get(name) or type(getattr(state, name))
        wanted = list if get_origin(hints[name]) is list else hints[name]
        assert issubclass(given, wanted), f"{function.__name__}({name})"


def test_a_rule_with_an_unknown_part_is_refused():
    with pytest.raises(TypeError, match="legder"):
        Rule(lambda legder, payment: None)


@pytest.mark.parametrize("package", [margind, margind_streams], ids=lambda package: package.__name__)
def test_nothing_outside_the_core_names_the_engines_state(package):
    named = [
        f"{path}:{node.lineno}"
        for path in Path(package.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Attribute) and node.attr in ("state", "_state") and ast.unparse(node.value) != "self"
    ]
    assert named == []


def test_what_a_view_gave_stays_as_it_was():
    sandbox = Sandbox()
    sandbox.carry("SXF", long=10)
    sandbox.hold(100_000)
    sandbox.until("10:30")

    def look(view):
        member = view.member("A")
        return member.totals(), member.accounts(), member.positions(), member.holdings(), member.obligations()

    copy, seen = sandbox.engine.view.copy(), look(sandbox.engine.view)
    sandbox.tick("10:31", "SXF", 990)
    sandbox.trade("10:32", "SXF", 1, 990)
    sandbox.deposit("10:33", 5000)
    assert look(copy) == seen
    assert all(now != then for now, then in zip(look(sandbox.engine.view), seen, strict=True))
    for value in (seen[0], *(values[0] for values in seen[1:])):
        with pytest.raises(AttributeError):
            setattr(value, value.__struct_fields__[0], None)


def test_a_balance_changes_only_by_a_posting():
    balances, core = {"accrued_cents", "holdings", "balances"}, Path(inspect.getfile(Ledger)).parents[1]
    writers = {
        path.relative_to(core).as_posix()
        for path in core.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(getattr(node, "ctx", None), ast.Store | ast.Del)
        or getattr(node, "attr", "") in ("setdefault", "pop")
        if any(isinstance(part, ast.Attribute) and part.attr in balances for part in ast.walk(node))
    }
    assert writers == {"books/accounts.py", "books/records.py"}
