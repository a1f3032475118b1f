"""What a log says of a report after it: that it is rejected, or that it was pending and is accepted."""

from margind.converters.fix.messages import Fields
from margind.converters.fix.reports import Tags, tags_of

Place = tuple[int, int]  # a file's number, and a message's in it
_ACCEPTED, _REJECTED, _PENDING_NEW = "0", "1", "4"
_PENDING = (_PENDING_NEW, "5", "6")  # a trade, a cancel and a correction


def _subject_of(tags: Tags) -> tuple[str, str]:
    """A report's id, and what it was to do."""
    return tags.get("571", ""), tags.get("487", "0")


class Verdicts:
    """By TrdRptStatus (939)."""

    def __init__(self) -> None:
        self._rejected: dict[tuple[str, str], Place] = {}
        self._accepted: dict[tuple[str, str], Place] = {}
        self._pending_ids: set[str] = set()

    def note(self, tags: Tags, place: Place) -> None:
        kind, status = tags.get("35"), tags.get("939")
        if status == _REJECTED and kind in ("AR", "AE") and "571" in tags:
            self._rejected[_subject_of(tags)] = place
        elif status == _ACCEPTED and kind == "AR" and "571" in tags:
            self._accepted[_subject_of(tags)] = place
        elif status == _PENDING_NEW and kind == "AE":
            self._pending_ids.update(tags[tag] for tag in ("571", "1003", "17") if tag in tags)

    def rejected_trades(self) -> list[str]:
        return [report_id for report_id, purpose in self._rejected if purpose == "0"]

    def is_rejected_later(self, tags: Tags, place: Place) -> bool:
        return self._rejected.get(_subject_of(tags), place) > place

    def as_accepted(self, fields: Fields, place: Place) -> Fields:
        """A pending report, with the status that a later acknowledgement gives it."""
        if not self._accepted:
            return fields
        tags = tags_of(fields)
        if tags.get("939") in _PENDING and self._accepted.get(_subject_of(tags), place) > place:
            return [(tag, _ACCEPTED if tag == "939" else value) for tag, value in fields]
        return fields

    def was_pending(self, tags: Tags) -> bool:
        """Whether it names a trade that was reported as pending."""
        return any(tags.get(tag) in self._pending_ids for tag in ("572", "1126", "19", "571", "1003", "17"))
