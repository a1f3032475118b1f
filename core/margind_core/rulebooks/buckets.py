"""The buckets of remaining term in which fixed income is margined."""

from typing import Annotated, Final

from msgspec import Meta, Struct

FACE_OF_A_DELTA: Final = 100_000  # as one bond future


class Bucket(Struct, frozen=True, forbid_unknown_fields=True):
    """Securities with at most `years` left. With a `duration`, all of them take that one."""

    name: str
    years: Annotated[float, Meta(gt=0, le=100)]
    duration: Annotated[float, Meta(gt=0, le=100)] | None = None

    def dollars_a_point(self, par_yield: float) -> float:
        """What one delta loses for a unit of yield. A delta is as risky as $100,000 of a par bond of the longest term."""
        par_duration: float = (1 - (1 + par_yield / 2) ** (-2 * self.years)) / par_yield
        return FACE_OF_A_DELTA * (self.duration or par_duration)


BUCKETS: Final = (
    Bucket("0-3m", 0.25, 0.25), Bucket("3-6m", 0.5, 0.5), Bucket("6-12m", 1, 1.0), Bucket("1-2y", 2), Bucket("2-3y", 3),
    Bucket("3-5y", 5), Bucket("5-7y", 7), Bucket("7-10y", 10), Bucket("10-15y", 15), Bucket("15-20y", 20), Bucket("20-30y", 30),
)  # fmt: skip
PROVINCIAL_BUCKETS: Final = (Bucket("0-5y", 5), Bucket("5-10y", 10), Bucket("10-20y", 20), Bucket("20-30y", 30))
