"""Two members who trade repos, with the bonds and curves that they need."""

import math
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from pathlib import Path
from typing import Any, Final

import numpy as np

from margind.folder.writing import write_rows
from margind_core.pricing.bonds import Bond, price_at
from margind_core.reference.calendar import Calendar
from margind_core.toronto import TORONTO
from margind_schemas import InputEvent, Repo, Tick, Trade

ACCOUNT: Final = "REPO"
_HISTORY_DAYS: Final = 520
_ZERO_TERMS: Final = {"3m": 91, "1y": 365, "2y": 730, "5y": 1825, "10y": 3650, "30y": 10950}
_OIS_TERMS: Final = {"1d": 1, "1m": 30, "1y": 365}
_BONDS: Final = ((2, "0.015"), (5, "0.0225"), (10, "0.02"))  # years and coupon
_BUCKET_INTERVALS: Final = {"0-3m": 0.0012, "1-2y": 0.002, "3-5y": 0.0024, "7-10y": 0.0026, "20-30y": 0.0022}
_TICK_TIMES: Final = (time(10, 5), time(11, 35), time(13, 5), time(15, 50))

Row = dict[str, Any]


class RepoTraders:
    """Every price follows from one level of rates, which takes a random walk."""

    def __init__(
        self, borrower: str, lender: str, first_day: date, calendar: Calendar, rng: np.random.Generator
    ) -> None:
        self.members, self._first_day, self._calendar, self._rng, self._level = (
            (borrower, lender),
            first_day,
            calendar,
            rng,
            0.025,
        )
        self.bonds = {
            f"GOC{first_day.year + years}": Bond(date(first_day.year + years, 6, 1), Decimal(coupon))
            for years, coupon in _BONDS
        }

    def _prices(self, day: date) -> dict[str, float]:
        def rate(days: int) -> float:
            return self._level + 0.008 * (1 - math.exp(-days / 1500))

        return {
            **{
                name: round(price_at(bond, day, rate((bond.maturity - day).days)), 3)
                for name, bond in self.bonds.items()
            },
            **{f"OIS{term.upper()}": round(100 - 100 * rate(days), 4) for term, days in _OIS_TERMS.items()},
            **{f"ZERO{term.upper()}": round(100 - 100 * rate(days), 4) for term, days in _ZERO_TERMS.items()},
            "CORRA": round(100 - 100 * self._level, 4),
        }

    def instruments(self) -> list[Row]:
        terms: dict[str, Row] = {
            name: {
                "kind": "bond",
                "issuer": "canada",
                "expiry": bond.maturity,
                "coupon": bond.coupon,
                "outstanding": 15 * 10**9,
            }
            for name, bond in self.bonds.items()
        }
        for curve, points in (("ois", _OIS_TERMS), ("zero", _ZERO_TERMS), ("corra", {"": 1})):
            terms |= {
                f"{curve}{term}".upper(): {"kind": "rate", "curve": curve, "term_days": days}
                for term, days in points.items()
            }
        return [
            {"instrument": name, "price": price, **terms[name]} for name, price in self._prices(self._first_day).items()
        ]

    def parameters(self) -> list[Row]:
        return [
            *({"instrument": name, "haircut": 0.03} for name in self.bonds),
            *({"instrument": f"OIS{term.upper()}", "margin_interval": 0.0015} for term in _OIS_TERMS),
            *(
                {"instrument": f"canada:{name}", "margin_interval": move, "spread_charge": 150}
                for name, move in _BUCKET_INTERVALS.items()
            ),
        ]

    def write_history(self, path: Path) -> None:
        shape = (_HISTORY_DAYS, len(_ZERO_TERMS))
        walks = np.cumsum(self._rng.normal(0, 4e-4, (_HISTORY_DAYS, 1)) + self._rng.normal(0, 1.5e-4, shape), axis=0)
        rows, day = [], self._first_day
        for rates in (0.028 + walks - walks[0]).round(6).tolist():
            day -= timedelta(3 if day.weekday() == 0 else 1)
            rows.append((day, *rates))
        write_rows(path, ("date", *_ZERO_TERMS), reversed(rows))

    def events_of(self, day: date) -> list[InputEvent]:
        """A same-day repo and a forward one, a cash trade, and a few ticks."""
        if not self._calendar.is_settlement_day(day):
            return []
        events: list[InputEvent] = []
        borrower, lender = self.members
        prices, ts = self._prices(day), datetime.combine(day, time(9, 35), TORONTO)
        for number, name in enumerate(self._rng.permutation(list(self.bonds)).tolist()):
            common = {
                "ts": ts,
                "account": ACCOUNT,
                "instrument": name,
                "price": prices[name],
                "id": f"{day:%m%d}-bond{number}",
            }
            common["quantity"] = int(self._rng.integers(5, 30)) * 1_000_000
            if number == 2:
                events += (Trade(member=borrower, side="sell", **common), Trade(member=lender, side="buy", **common))
                continue
            start = self._calendar.settlement_days_after(day, number)
            end = self._calendar.next_settlement_day(start + timedelta(int(self._rng.integers(2, 14))))
            common |= {"rate": round(self._level + 0.0005, 4), "start_date": start, "end_date": end}
            events += (Repo(member=borrower, side="repo", **common), Repo(member=lender, side="reverse", **common))
        for clock in _TICK_TIMES:
            self._level += float(self._rng.normal(0, 2e-4))
            events += (
                Tick(ts=datetime.combine(day, clock, TORONTO), instrument=name, price=price)
                for name, price in self._prices(day).items()
            )
        return events
