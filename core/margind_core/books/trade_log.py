"""The listed trades of the last business days, for corrections, fees and reports."""

from datetime import date

Booking = tuple[int, int, int, int, float]  # account, instrument, OPEN or CLOSE, contracts bought, price
TradesByMember = dict[str, dict[str, Booking]]


class TradeLog:
    def __init__(self, days: dict[date, TradesByMember], today: date) -> None:
        self.days = days
        self.changed: list[tuple[date, str, str, Booking | None]] | None = None  # if anyone is keeping track
        self.earlier: list[tuple[date, str, str, Booking | None]] | None = None  # while a change may be undone
        self.start_day(today)

    def start_day(self, today: date) -> None:
        self._today, self._todays = today, self.days.setdefault(today, {})

    def add(self, member: str, trade_id: str, booking: Booking) -> None:
        own = self._todays.get(member)
        if own is None:
            own = self._todays[member] = {}
        if self.earlier is not None:
            self.earlier.append((self._today, member, trade_id, own.get(trade_id)))
        own[trade_id] = booking
        if self.changed is not None:
            self.changed.append((self._today, member, trade_id, booking))

    def of(self, day: date, member: str) -> dict[str, Booking]:
        return self.days.get(day, {}).get(member, {})

    def correct(self, day: date, member: str, trade_id: str, booking: Booking | None) -> None:
        """None cancels the trade."""
        if self.earlier is not None:
            self.earlier.append((day, member, trade_id, self.of(day, member).get(trade_id)))
        self._set(day, member, trade_id, booking)

    def undo(self, member: str, since: int) -> None:
        """Take back one member's changes, from a place in `earlier` on."""
        for change in reversed((self.earlier or [])[since:]):
            if change[1] == member:
                self._set(*change)

    def _set(self, day: date, member: str, trade_id: str, booking: Booking | None) -> None:
        if booking is None:
            self.of(day, member).pop(trade_id, None)
        else:
            self.days[day][member][trade_id] = booking
        if self.changed is not None:
            self.changed.append((day, member, trade_id, booking))

    def forget_before(self, day: date) -> None:
        self.days = {kept: trades for kept, trades in self.days.items() if kept >= day}
