"""The figures by which risk parameters are calibrated. The defaults are those of the 2021 edition."""

from typing import Annotated, Final, Literal

from msgspec import Meta, Struct

STUDENT_T_99: Final = 3.7469  # the 99% point of Student's t with 4 degrees of freedom

ProductClass = Literal[
    "equity", "index", "currency", "rate", "corra", "bond", "cannabis_index", "dividend_index", "yield", "security"
]
Share = Annotated[float, Meta(ge=0, le=1)]
Decay = Annotated[float, Meta(gt=0, lt=1)]
Positive = Annotated[float, Meta(gt=0, le=100)]
Length = Annotated[int, Meta(ge=2, le=20_000)]


class Calibration(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The `[calibration]` table of `house.toml`. docs/calibration.md explains each field."""

    model: Literal["windows", "ewma"] = "ewma"
    alpha: Positive = 3.0
    heavy_tailed_alpha: Positive = STUDENT_T_99
    heavy_tailed: tuple[ProductClass, ...] = ("rate", "corra", "cannabis_index", "dividend_index")
    spread_alphas: dict[ProductClass | Literal["other"], Positive] = {}
    windows: Annotated[tuple[Length, ...], Meta(min_length=1)] = (20, 90, 260)
    year_days: Length = 260

    decay: Decay = 0.99
    dividend_index_decay: Decay = 0.98
    dividend_index_cap_percentile: Share = 0.999
    floor_days: Length = 2600
    floor_buffer: Share = 0.25
    stress_weight: Share = 0.25
    stress_percentile: Share = 0.99
    unstressed: tuple[ProductClass, ...] = ("rate", "corra")
    regime_bounds: tuple[float, float] = (0.02, 0.04)
    regime_smoothing_days: Length = 60

    rate_group_size: Annotated[int, Meta(ge=0)] = 4  # maturities that share a figure; 0 is all
    vol_scan_percentile: Share = 0.95
    vol_scan_floor: Share = 0.01
    rate_vol_scan_floor_share: Share = 0.02
    vol_scan_cap: Share = 0.25
    offset_order: Literal["diagonal", "size"] = "size"
    correlation_discount: Share = 0.1
    relief_cap: Share = 0.85
    least_relief: Share = 0.2
    som_strikes: Annotated[tuple[Positive, ...], Meta(min_length=1)] = (1.0, 1.5, 2.0, 2.5, 3.0)
    som_days: Length = 30
    stress_factors: Annotated[tuple[Annotated[float, Meta(ge=1, le=10)], ...], Meta(min_length=1)] = (
        1.5,
        2.0,
        2.5,
        3.0,
    )
    haircut_days: Length = 5
    haircut_days_unquoted: Length = 10
