"""The buckets of remaining term in which fixed income is margined."""

from typing import Annotated, Final

from msgspec import Meta, Struct


class Bucket(Struct, frozen=True, forbid_unknown_fields=True):
    """Securities with at most `years` left. With a `duration`, all of them take that one."""

    name: str
    years: Annotated[float, Meta(gt=0, le=100)]
    duration: Annotated[float, Meta(gt=0, le=100)] | None = None


BUCKETS: Final = (
    Bucket("0-3m", 0.25, 0.25), Bucket("3-6m", 0.5, 0.5), Bucket("6-12m", 1, 1.0), Bucket("1-2y", 2), Bucket("2-3y", 3),
    Bucket("3-5y", 5), Bucket("5-7y", 7), Bucket("7-10y", 10), Bucket("10-15y", 15), Bucket("15-20y", 20), Bucket("20-30y", 30),
)  # fmt: skip
PROVINCIAL_BUCKETS: Final = (Bucket("0-5y", 5), Bucket("5-10y", 10), Bucket("10-20y", 20), Bucket("20-30y", 30))
