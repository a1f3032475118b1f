"""What a member asks after a trade: corrections, transfers, exercises and tenders. A quantity is in contracts."""

from datetime import date
from typing import Literal

from margind_schemas.base import Count, MemberInput, Name


class TradeCancel(MemberInput, frozen=True, kw_only=True, tag="trade_cancel"):
    """Takes back a listed trade of this business day or the last."""

    trade_id: Name


class TradeCorrection(MemberInput, frozen=True, kw_only=True, tag="trade_correction"):
    """Changes the fields that it gives: on the trade's own day only account and effect, on the next day any."""

    trade_id: Name
    account: Name | None = None
    effect: Literal["open", "close"] | None = None
    instrument: Name | None = None
    side: Literal["buy", "sell"] | None = None
    quantity: Count | None = None
    price: float | None = None


class PositionRequest(MemberInput, frozen=True, kw_only=True):
    """A request about one position."""

    account: Name
    instrument: Name


class OpenCloseChange(PositionRequest, frozen=True, kw_only=True, tag="open_close_change"):
    """Closes a client account's longs against its shorts, or opens both again."""

    quantity: Count
    effect: Literal["open", "close"] = "close"


class Transfer(PositionRequest, frozen=True, kw_only=True, tag="transfer"):
    """Moves contracts to another account at once, or overnight to another member who accepts them.

    In a bond, `long` and `short` are the face of its trades and repos: of the oldest, or of the one `trade_id`.
    """

    long: Count = 0
    short: Count = 0
    to_account: Name | None = None
    to_member: Name | None = None
    trade_id: Name | None = None


class TransferAcceptance(PositionRequest, frozen=True, kw_only=True, tag="transfer_acceptance"):
    """Agrees to take into `account` what another member transfers that day."""

    from_member: Name
    long: Count = 0
    short: Count = 0


class MiniOffset(PositionRequest, frozen=True, kw_only=True, tag="mini_offset"):
    """Closes `quantity` standard futures against their worth in `mini` futures of the same month."""

    mini: Name
    quantity: Count


class ExerciseNotice(PositionRequest, frozen=True, kw_only=True, tag="exercise_notice"):
    """Exercises long options."""

    quantity: Count


class ExerciseCancel(MemberInput, frozen=True, kw_only=True, tag="exercise_cancel"):
    """Takes back a notice of the same day."""

    notice_id: Name


class ExerciseOverride(PositionRequest, frozen=True, kw_only=True, tag="exercise_override"):
    """How many of the longs that are left to exercise at today's expiry, whatever the price. It may be zero."""

    quantity: Count


class Tender(PositionRequest, frozen=True, kw_only=True, tag="tender"):
    """Delivers on short futures. A bond future delivers `bond`, by default its underlying."""

    quantity: Count
    bond: Name | None = None
    conversion_factor: float | None = None


class FifoDeclaration(PositionRequest, frozen=True, kw_only=True, tag="fifo_declaration"):
    """Says that some long bond futures were opened earlier than margind has seen."""

    quantity: Count
    opened: date


class Assignment(PositionRequest, frozen=True, kw_only=True, tag="assignment"):
    """For a book with one side of the market: the clearing house assigned these short options or long futures."""

    quantity: Count
    bond: Name | None = None
    conversion_factor: float | None = None
