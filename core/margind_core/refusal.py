"""Why an input cannot be applied, and the sizes past which none can."""

import difflib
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
    nearest = difflib.get_close_matches(word, list(choices), n=1, cutoff=0.7)
    return f"; did you mean {nearest[0]!r}?" if nearest else ""
