"""A run's history as HTML."""

import math
from collections import defaultdict
from dataclasses import dataclass
from decimal import Decimal
from functools import partial

from margind.pages import templates
from margind.replay_page import chart, wording
from margind.replay_page.history import History, MemberHistory, Session
from margind.statement_parts import floor_of
from margind_schemas import House, Member


@dataclass(frozen=True, slots=True)
class MemberSection:
    anchor: str
    code: str
    name: str
    history: MemberHistory
    chart: chart.Chart
    peak: float  # requirement over collateral
    called: Decimal
    fined: Decimal
    flags: dict[str, list[str]]


def _section(number: int, details: Member, member: MemberHistory, sessions: list[Session]) -> MemberSection:
    ratios = (required / held if held else math.inf for _, required, held in member.points if required)
    flags = defaultdict(set)
    for flag in (flag for statement in member.statements for flag in statement.flags):
        flags[wording.FLAG_MEANINGS.get(flag.flag, flag.flag)].add(flag.instrument)
    return MemberSection(
        anchor=f"member-{number}",
        code=details.member,
        name=details.name,
        history=member,
        chart=chart.chart_of(member, sessions),
        peak=max(ratios, default=0.0),
        called=sum((call.amount for call in member.calls), Decimal(0)),
        fined=sum((fine.amount for fine in member.standing_fines), Decimal(0)),
        flags={meaning: sorted(names) for meaning, names in sorted(flags.items())},
    )


def render_report(
    title: str, house: House, details: dict[str, Member], history: History, sessions: list[Session], simulated: bool
) -> str:
    members = [_section(number, details[code], history.member(code), sessions) for number, code in enumerate(details)]
    members.sort(key=lambda member: (not member.history.defaults, -member.peak))
    pages = templates()
    pages.filters |= {
        "money": wording.money,
        "floor": floor_of,
        "cause": wording.cause_of,
        "alert": wording.ALERT_MEANINGS.get,
        "outcome": wording.outcome_of,
        "clock": partial(wording.clock, with_date=len(sessions) > 1),
        "dated": partial(wording.clock, with_date=True),
    }
    return pages.get_template("report.html").render(
        title=title, house=house, sessions=sessions, members=members, history=history, box=chart, simulated=simulated
    )
