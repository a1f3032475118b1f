"""Stress scenarios: the four of the 2014 Risk Manual, and shifts of the yield curve."""

from typing import Annotated, Final

from msgspec import Meta, Struct

from margind_core.rulebooks.buckets import BUCKETS, PROVINCIAL_BUCKETS


class StressScenario(Struct, frozen=True, forbid_unknown_fields=True):
    """Moves by target, which is an instrument, a bucket, a commodity or an asset class; the narrowest one applies.

    `prices` are relative and `volatilities` absolute. `yields` are (years, shift), joined by straight lines.
    """

    name: Annotated[str, Meta(min_length=1, max_length=128)]
    prices: dict[str, Annotated[float, Meta(ge=-0.99, le=10)]] = {}
    volatilities: dict[str, Annotated[float, Meta(ge=-10, le=10)]] = {}
    yields: tuple[tuple[Annotated[float, Meta(ge=0, le=100)], Annotated[float, Meta(ge=-0.2, le=0.2)]], ...] = ()


def _historical(name: str, sxf: float, bax: float, cgb: float, canada: str, provincial: str) -> StressScenario:
    """The figures are percentages, and the buckets' are in order of term."""
    moves = {"SXF": sxf, "index": sxf, "equity": sxf, "BAX": bax, "rate": bax, "CGB": cgb, "bond": cgb}
    for family, buckets, figures in (("canada", BUCKETS, canada), ("provincial", PROVINCIAL_BUCKETS, provincial)):
        moves |= {f"{family}:{bucket.name}": float(move) for bucket, move in zip(buckets, figures.split(), strict=True)}
    return StressScenario(name, {target: round(move / 100, 8) for target, move in moves.items()})


STRESS_SCENARIOS: Final = (
    _historical(
        "black_monday_1987", -11.51, -0.14, 3.40,
        "0.1857 0.4864 1.0164 1.1663 1.4660 1.7657 2.0654 2.3651 2.1761 2.1760 2.4687", "1.7657 2.3651 2.1760 2.4687",
    ),
    _historical(
        "financial_crisis_2008", 9.53, 0.12, -0.02,
        "-0.0056 0.0354 0.0719 0.1318 0.1635 0.1883 0.1247 0.0528 0.1163 0.1718 0.1491", "-0.0475 -0.1232 -0.3703 -0.2787",
    ),
    _historical(
        "russian_default_1998", -6.53, -0.84, -0.70,
        "-0.2069 -0.3263 -0.5015 -1.0739 -1.0429 -1.3803 -0.8457 -1.4312 -1.5248 -1.2586 -1.3089", "-1.2163 -1.7576 -1.8987 -1.4248",
    ),
    _historical(
        "bond_market_crash_1994", -2.32, -0.65, -2.65,
        "0.0268 0.1060 0.1814 0.3710 0.4517 0.7702 0.6207 0.8582 1.0067 0.7665 0.5196", "-0.5813 -2.6390 -3.0077 -3.4743",
    ),
    StressScenario("parallel_up", yields=((0, 0.005),)),
    StressScenario("parallel_down", yields=((0, -0.005),)),
    StressScenario("steepen", yields=((2, -0.0025), (10, 0.0025))),
    StressScenario("flatten", yields=((2, 0.0025), (10, -0.0025))),
)  # fmt: skip
