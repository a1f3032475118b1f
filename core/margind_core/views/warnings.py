"""Early warning: a member's requirement crosses a share of its collateral."""

import math
from collections.abc import Mapping

from margind_core.books.output_ids import fact_id
from margind_core.margin.requirement import Standing
from margind_core.money import dollars
from margind_core.toronto import moment_of
from margind_core.views.engine import EngineView
from margind_schemas import SCHEMA_VERSION, MarginWarning


def utilization_of(standing: Standing) -> float:
    """Requirement over collateral."""
    return (
        standing.requirement / standing.collateral if standing.collateral else math.inf if standing.requirement else 0.0
    )


class Warnings:
    """A level is reached at its threshold, and left only `warning_hysteresis` below it, so a wavering price warns once."""

    def __init__(self) -> None:
        self.levels: dict[str, float] = {}

    def take(self, view: EngineView, standings: Mapping[str, Standing]) -> list[MarginWarning]:
        rules, warnings = view.rules, []
        for name, standing in standings.items():
            utilization, before = utilization_of(standing), self.levels.get(name, 0.0)
            held = (
                level
                for level in rules.warning_levels
                if utilization >= level - rules.warning_hysteresis * (level <= before)
            )
            if (level := max(held, default=0.0)) != before:
                self.levels[name] = level
                warnings.append(
                    MarginWarning(
                        schema_version=SCHEMA_VERSION,
                        id=fact_id("warning", name, view.now_us, level),
                        ts=moment_of(view.now_us),
                        member=name,
                        level=level,
                        previous_level=before,
                        requirement=dollars(standing.requirement),
                        collateral=dollars(standing.collateral),
                    )
                )
        return warnings
