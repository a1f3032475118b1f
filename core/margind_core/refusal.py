"""Why an input cannot be applied, and the sizes past which none can."""

import difflib
import traceback
from collections.abc import Iterable
from decimal import Decimal
from typing import Final

MAX_PRICE: Final = 1e8
MAX_CONTRACTS: Final = 100_000_000
MAX_DOLLARS: Final = 1_000_000_000_000


class Refusal(ValueError):
    """Raised before anything has changed. The engine turns it into a `rejection`."""

    def __init__(self, field: str, cause: str) -> None:
        super().__init__(f"{field}: {cause}" if field else cause)
        self.field = field
        self.cause = cause


def require_between(field: str, value: float | Decimal | None, low: float, high: float) -> None:
    """Refuse a value outside the closed range, or one that is no number. A missing value passes."""
    if value is None:
        return
    if (isinstance(value, Decimal) and not value.is_finite()) or not low <= value <= high:
        raise Refusal(field, f"must be between {low:,.15g} and {high:,.15g}, not {str(value)[:40]}")


def require_positive(field: str, value: float | Decimal | None, high: float) -> None:
    """Refuse a value that is not above zero and at most `high`. A missing value passes."""
    if value is None:
        return
    if (isinstance(value, Decimal) and not value.is_finite()) or not 0 < value <= high:
        raise Refusal(field, f"must be above 0 and at most {high:,.15g}, not {str(value)[:40]}")


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A clause that names the choice nearest to a misspelt word, or nothing."""
    nearest = difflib.get_close_matches(word, [one for one in choices if one != word], n=1, cutoff=0.7)
    return f"; did you mean {nearest[0]!r}?" if nearest else ""


def cause_of(error: BaseException) -> str:
    """An unexpected error in one line, with the function that raised it."""
    places = [frame.f_code.co_name for frame, _ in traceback.walk_tb(error.__traceback__)]
    return f"{type(error).__name__}: {str(error)[:500]}" + (f" (in {places[-1]})" if places else "")


class EngineStoppedError(RuntimeError):
    """An error in what all members share, which could not be undone. The engine that raised it must not be used again.

    `origin` has the event_id, input and source of the record that was being applied, and is empty for a step of the day.
    """

    def __init__(self, step: str, at_us: int, origin: dict[str, str], error: Exception) -> None:
        self.step, self.at_us, self.origin, self.cause = step, at_us, origin, cause_of(error)
        place = f" at {origin['source']}" if origin.get("source") else ""
        super().__init__(f"{step}{place} failed: {self.cause}")
