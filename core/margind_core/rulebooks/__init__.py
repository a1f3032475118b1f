"""The four editions of the rules, as data."""

import re
from collections.abc import Mapping
from typing import Any, Final

import msgspec
from msgspec.structs import replace

from margind_core.refusal import Refusal, suggestion
from margind_core.rulebooks.calibration import Calibration
from margind_core.rulebooks.post_trade import FixedIncome, Lifecycle
from margind_core.rulebooks.revisions import LATEST_REVISION, REVISIONS
from margind_core.rulebooks.rulebook import EIGHT_SCENARIOS, Rulebook

_2021 = Rulebook()
_WINDOWS = Calibration(
    model="windows",
    heavy_tailed=("rate",),
    spread_alphas={"rate": 3.75, "yield": 3.0, "security": 3.0, "other": 2.33},
    offset_order="diagonal",
)
_2016 = replace(
    _2021,
    scenarios=EIGHT_SCENARIOS,
    hold_option_ticks=True,
    calibration=_WINDOWS,
    lifecycle=Lifecycle(scan_unsettled_items=False),
    fixed_income=FixedIncome(model="buckets"),
)
_2014 = replace(_2016, options_on_futures="baw", wrong_way_puts=False)
_2013 = replace(_2014, calibration=replace(_WINDOWS, heavy_tailed=(), spread_alphas={}, rate_group_size=0))

EDITIONS: Final[Mapping[str, Rulebook]] = {
    "cdcc-2013": _2013,
    "cdcc-2014": _2014,
    "cdcc-2016": _2016,
    "cdcc-2021": _2021,
}

_TYPES: Final = {field.name: field.type for field in msgspec.structs.fields(Rulebook)}


def rulebook_of(edition: str, settings: Mapping[str, Any], revision: int | None = None) -> Rulebook:
    """An edition as a revision reads it, by default the latest, with a house's overrides."""
    if edition not in EDITIONS:
        raise Refusal("rulebook", f"{edition!r} is not one of {', '.join(EDITIONS)}")
    if revision is not None and revision not in REVISIONS:
        raise Refusal("revision", f"{revision} is unknown; this margind has revisions 1 to {LATEST_REVISION}")
    rules = EDITIONS[edition]
    for layer in (REVISIONS[revision or LATEST_REVISION], settings):
        rules = replace(rules, **{name: _setting(rules, name, value) for name, value in layer.items()})
    rules.check()
    return rules


def _setting(edition: Rulebook, name: str, value: Any) -> Any:
    if name not in _TYPES:
        raise Refusal(name, "is not a setting" + suggestion(name, [*_TYPES, "date", "rulebook", "revision"]))
    value = _with_seconds(value)
    if isinstance(table := getattr(edition, name), msgspec.Struct) and isinstance(value, Mapping):
        for key in value.keys() - set(table.__struct_fields__):
            raise Refusal(key, f"is not a setting of [{name}]" + suggestion(key, table.__struct_fields__))
        value = msgspec.to_builtins(table) | dict(value)
    try:
        return msgspec.convert(value, _TYPES[name], strict=False)
    except msgspec.ValidationError as error:
        raise Refusal(name, str(error)) from None


def _with_seconds(value: Any) -> Any:
    """People write a time as 9:30."""
    if isinstance(value, Mapping):
        return {key: _with_seconds(part) for key, part in value.items()}
    if isinstance(value, list):
        return list(map(_with_seconds, value))
    return f"{value:0>5}:00" if isinstance(value, str) and re.fullmatch(r"\d?\d:\d\d", value) else value


__all__ = ["EDITIONS", "Rulebook", "rulebook_of"]
