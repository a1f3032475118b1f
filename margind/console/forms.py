"""What can be entered through the console: operators' actions and members' requests, each with its fields."""

from inspect import getdoc
from typing import Any, Final, Literal, get_args

import msgspec
from msgspec import Struct, inspect

import margind_schemas as m
from margind.console.access import Caller, Right
from margind_core.house_step.preview import Entered
from margind_core.journal.records import convert, tag_of
from margind_core.refusal import Refusal, suggestion

FieldKind = Literal["text", "number", "date", "flag", "choice", "prices", "settings"]

ACTIONS: Final[dict[str, Any]] = {tag_of(kind): kind for kind in get_args(m.OperatorEvent)}
_RIGHTS: Final[dict[Right, tuple[Any, ...]]] = {
    "pledges": (m.Deposit, m.Withdrawal, m.Substitution, m.SpecificDeposit, m.SpecificWithdrawal),
    "exercises": (m.ExerciseNotice, m.ExerciseCancel, m.ExerciseOverride),
    "transfers": (m.Transfer, m.TransferAcceptance),
}
REQUESTS: Final[dict[str, Any]] = {tag_of(kind): kind for kinds in _RIGHTS.values() for kind in kinds}
_THE_SERVICES: Final = ("ts", "schema_version", "by")
_KINDS: Final[dict[type, FieldKind]] = {
    inspect.IntType: "number",
    inspect.FloatType: "number",
    inspect.DecimalType: "number",
    inspect.DateType: "date",
    inspect.BoolType: "flag",
    inspect.LiteralType: "choice",
}


class Field(Struct):
    """`prices` is a number for each instrument, and `settings` any value for each name."""

    name: str
    kind: FieldKind
    required: bool
    choices: list[str]


class Form(Struct):
    """It is sent to the `route`, with its `type` and perhaps an `id`."""

    type: str
    route: Literal["actions", "requests"]
    description: str
    fields: list[Field]


def may_enter(caller: Caller, tag: str) -> bool:
    return caller.role == "operator" or any(REQUESTS.get(tag) in _RIGHTS[right] for right in caller.may)


def _field_of(field: inspect.Field) -> Field:
    kind: Any = field.type
    if isinstance(kind, inspect.UnionType):
        kind = next(part for part in kind.types if not isinstance(part, inspect.NoneType))
    if isinstance(kind, inspect.DictType):
        return Field(field.name, "prices" if isinstance(kind.value_type, inspect.FloatType) else "settings", False, [])
    choices = sorted(getattr(kind, "values", ()), key=lambda choice: choice != field.default)
    return Field(field.name, _KINDS.get(type(kind), "text"), field.required or field.name == "reason", choices)


def _form_of(tag: str, kind: Any) -> Form:
    described: Any = inspect.type_info(kind)
    fields = [_field_of(field) for field in described.fields if field.name not in (*_THE_SERVICES, "id")]
    fields.sort(key=lambda field: (field.name == "reason", field.name != "member"))
    description = " ".join((getdoc(kind) or "").replace("`", "").split())
    return Form(tag, "actions" if tag in ACTIONS else "requests", description, fields)


FORMS: Final = [_form_of(tag, kind) for tag, kind in (ACTIONS | REQUESTS).items()]


def body_type(name: str, kinds: dict[str, Any]) -> Any:
    """For the OpenAPI document: every field of any of the kinds."""
    fields = {field.name: field.type for kind in kinds.values() for field in msgspec.structs.fields(kind)}
    optional = [(field, hint | None, None) for field, hint in fields.items() if field not in _THE_SERVICES]
    tags: Any = Literal[tuple(kinds)]
    return msgspec.defstruct(name, [("type", tags), *optional], forbid_unknown_fields=True)


def event_of(body: dict[str, Any], kinds: dict[str, Any], added: dict[str, Any]) -> Entered:
    """A field that is null is left out. So is one that only another of the kinds has."""
    given = {name: value for name, value in body.items() if value is not None}
    if (kind := kinds.get(str(tag := given.pop("type", "")))) is None:
        raise Refusal("type", f"{str(tag)[:40]!r} is not one of {', '.join(kinds)}")
    known = {name for one in kinds.values() for name in one.__struct_fields__}.difference(_THE_SERVICES)
    for name in given.keys() - known:
        raise Refusal(name[:40], f"is no field of it{suggestion(name, known)}")
    if issubclass(kind, m.Action) and not str(given.get("reason", "")).strip():
        raise Refusal("reason", "must say why")
    event: Entered = convert(given | added, kind)
    return event
