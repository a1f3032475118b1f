"""What a message says: whether it reports a trade or changes one, and with which sides and legs."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Final, Literal, NamedTuple

from margind.converters.fix.messages import Fields
from margind_core.refusal import Refusal

Purpose = Literal["new", "cancel", "correct"]
Tags = Mapping[str, str]

SIDES: Final = dict.fromkeys("13B", "buy") | dict.fromkeys("2456CH", "sell")
MEMBER_ROLES: Final = ("4", "1")  # the clearing firm, else the executing firm
ACCOUNT_ROLES: Final = ("38", "83", "24")  # position, clearing and customer account
CONTRA_ROLES: Final = frozenset({"17", "18", "37", "39", "41", "126", "127"})
# The values that leave a trade standing, cancel it and correct it. Any other is of a report that is rejected, pending or alleged.
PURPOSES: Final = {
    "487": ("TradeReportTransType", "0 3", "1 4 5", "2"),
    "856": ("TradeReportType", "0 2 16", "6 7", "4 5 18"),
    "150": ("ExecType", "F 0 K", "H 4", "G 5"),
    "939": ("TrdRptStatus", "0 3 9 10", "2", ""),
}
LEG_TAGS: Final = {  # each with the tag that says the same of a whole report
    "600": "55", "602": "48", "605": "455", "608": "461", "609": "167", "610": "200", "611": "541", "612": "202",
    "1358": "201", "588": "64",
}  # fmt: skip
_OWN_LEG_TAGS: Final = ("623", "624", "637", "566", "687", "1418", "564")
_FILLS: Final[dict[str, Purpose]] = {
    "F": "new",
    "1": "new",
    "2": "new",
    "H": "cancel",
    "G": "correct",
}  # 1 and 2 until 4.2
_OLD_CHANGES: Final[dict[str, Purpose]] = {"1": "cancel", "2": "correct"}  # ExecTransType, until 4.2


class Side(NamedTuple):
    """`parties` has each party by its role."""

    tags: Tags
    parties: Tags

    def party(self, roles: Sequence[str]) -> str | None:
        return next((self.parties[role] for role in roles if role in self.parties), None)

    @property
    def account(self) -> str | None:
        return self.tags.get("1") or self.party(ACCOUNT_ROLES)

    @property
    def is_contra(self) -> bool:
        """It names a counterparty and no firm of its own. A member's own side may name its counterparty too."""
        return not self.party(MEMBER_ROLES) and bool(CONTRA_ROLES & self.parties.keys())


class Report(NamedTuple):
    """A leg has its instrument under the tags of a whole report's."""

    purpose: Purpose
    tags: Tags
    sides: list[Side]
    legs: list[Tags]

    @property
    def is_of_one_leg(self) -> bool:
        return "2" in (self.tags.get("442"), self.tags.get("752"))


def tags_of(fields: Fields) -> dict[str, str]:
    """The first value of each."""
    return {tag: value for tag, value in reversed(fields) if value}


def report_of(fields: Fields) -> Report:
    tags = tags_of(fields)
    if tags.get("35") == "AR":
        raise Refusal("", "it is an acknowledgement (35=AR), which only accepts or rejects a report before it")
    if tags.get("35") not in ("AE", "8"):
        raise Refusal("", "it is not a trade capture report (35=AE) or an execution report (35=8)")
    purpose = _purpose_of_a_capture(tags) if tags["35"] == "AE" else _purpose_of_an_execution(tags)
    sides = _groups(fields, {"54"}) if tags["35"] == "AE" else []
    if tags["35"] == "AE" and str(len(sides)) != tags.get("552", str(len(sides))):
        raise Refusal("", "NoSides (552) is not the number of sides")
    after = next((place for place, (tag, _) in enumerate(fields) if tag == "555"), len(fields))
    leg_fields = [(tag, value) for tag, value in fields[after:] if tag in LEG_TAGS or tag in _OWN_LEG_TAGS]
    legs = _groups(leg_fields, {tag for tag, _ in leg_fields[:1]})
    if str(len(legs)) != tags.get("555", "0"):
        raise Refusal("", "NoLegs (555) is not the number of legs")
    return Report(
        purpose,
        tags | {"455": "\n".join(value for tag, value in fields if tag == "455")},
        [Side(tags_of(own), _parties(own)) for own in (sides if len(sides) > 1 else [fields])],
        [{LEG_TAGS.get(tag, tag): value for tag, value in tags_of(leg).items()} for leg in legs],
    )


def _purpose_of_a_capture(tags: Tags) -> Purpose:
    found = set()
    for tag, (name, *values) in PURPOSES.items():
        own = {number for number, listed in enumerate(values) if tags.get(tag) in listed.split()}
        if tag in tags and not own:
            is_rejected = (tag, tags[tag]) in (("939", "1"), ("150", "8"))
            status = "it was rejected" if is_rejected else "it is not a new trade, a cancel or a correction"
            raise Refusal("", f"{status}: {name} ({tag}) is {re.sub(r'[^0-9A-Z]', '?', tags[tag][:3])}")
        found |= own
    return "cancel" if 1 in found else "correct" if 2 in found else "new"


def _purpose_of_an_execution(tags: Tags) -> Purpose:
    """Most are about an order, whose cancel is no trade's."""
    purpose = _OLD_CHANGES.get(tags.get("20", "")) or _FILLS.get(tags.get("150", ""))
    if purpose is None or tags.get("20") == "3":
        raise Refusal("", "it is about an order, and is no fill")
    return purpose


def _groups(fields: Fields, first_tags: Collection[str]) -> list[Fields]:
    starts = [place for place, (tag, _) in enumerate(fields) if tag in first_tags]
    return [fields[start:end] for start, end in zip(starts, [*starts[1:], len(fields)], strict=False)]


def _parties(fields: Fields) -> Tags:
    """A side's own parties beat those of the whole report."""
    found: dict[str, str] = {}
    for name_tag, role_tag in (("448", "452"), ("1117", "1119")):
        for party in map(tags_of, _groups(fields, {name_tag})):
            if name_tag in party and role_tag in party:
                found.setdefault(party[role_tag], party[name_tag])
    clearing_firm = tags_of(fields).get("439")  # until 4.2
    return {"4": clearing_firm, **found} if clearing_firm else found
