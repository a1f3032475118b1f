"""Keeping side work from crowding out the journal."""

import time


class Pacer:
    """Spaces a piece of work so that it takes at most a share of the time."""

    def __init__(self, share: float, least_s: float) -> None:
        self.share, self._least_s = share, least_s
        self._next_s = 0.0
        self.wanted = True

    @property
    def is_due(self) -> bool:
        return self.wanted and time.monotonic() >= self._next_s

    def done(self, started_s: float) -> None:
        took_s = time.monotonic() - started_s
        self._next_s = started_s + min(max(took_s / self.share, self._least_s), took_s + 5.0)
