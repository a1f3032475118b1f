"""A report as its fills: one for each of our members' sides, and each leg."""

from dataclasses import dataclass, field
from datetime import date, datetime
from decimal import Decimal, InvalidOperation
from typing import Any, Final, NamedTuple

from margind.converters.fix.instruments import Instruments
from margind.converters.fix.register import Ids
from margind.converters.fix.reports import MEMBER_ROLES, SIDES, Report, Side, Tags
from margind.converters.tally import Tally
from margind.tabular.conventions import Conventions
from margind.tabular.table import respeller
from margind.tabular.times import Times
from margind_core.reference.calendar import FIRST_YEAR, LAST_YEAR, Calendar
from margind_core.reference.catalog import Catalog
from margind_core.refusal import Refusal
from margind_core.rulebooks import Rulebook
from margind_core.toronto import TORONTO

_EFFECTS: Final = {
    "C": "close",
    "N": "close",
    "F": "close",
    "O": "open",
    "R": "open",
}  # F closes first, and opens the rest
_NO_PRICES: Final = {
    "4": "a discount",
    "6": "a spread",
    "8": "a yield",
    "9": "a yield",
    "22": "in basis points",
    "24": "a rate",
}
_SETTLEMENT_DAYS: Final = {"1": 0, "2": 1, "3": 2, "4": 3, "5": 4, "9": 5}  # by SettlType
_OPPOSITE: Final = {"buy": "sell", "sell": "buy"}


@dataclass(frozen=True, slots=True)
class FixOptions:
    """The first three are for a report that does not say. `catalog` is that of the folder, if it has a house."""

    member: str | None = None
    account: str | None = None
    side: str | None = None
    verify_checksums: bool = True
    leg_sides: str | None = None
    renames: dict[str, str] = field(default_factory=dict)
    catalog: Catalog | None = None


class Fill(NamedTuple):
    """`fields` are those of an event, as far as the report has them. `leg` counts from 1, and is 0 for an outright."""

    fields: dict[str, Any]
    ids: Ids
    leg: int


class Fills:
    def __init__(self, options: FixOptions, tally: Tally) -> None:
        self._options, self._tally = options, tally
        self._times, self._calendar = Times(Conventions(time_zone="UTC")), Calendar(Rulebook())
        self._instruments = Instruments(options.catalog, options.renames)
        self._members = options.catalog.members if options.catalog else {}
        self._respell = respeller(self._members)

    def time_of(self, report: Report, *tags: str) -> datetime | None:
        """In the first of these tags that it has."""
        try:
            moment = self._times.moment_of(next((report.tags[tag] for tag in tags if tag in report.tags), ""))
            return moment.astimezone(TORONTO) if FIRST_YEAR <= moment.year < LAST_YEAR else None
        except (ValueError, ArithmeticError):
            return None

    def of(self, report: Report) -> list[Fill]:
        tags = report.tags
        if (ts := self.time_of(report, "60", "52")) is None:
            raise Refusal("", "TransactTime (60) is missing or unreadable")
        if tags.get("423") in _NO_PRICES and "669" not in tags and report.purpose != "cancel":
            raise Refusal("", f"its price is {_NO_PRICES[tags['423']]}, by PriceType (423)")
        sides, fills = self._our_sides(report), []
        legs = (
            [] if report.is_of_one_leg or report.purpose == "cancel" else report.legs
        )  # one leg's report may list them all
        match = tags.get("880") or (len(sides) > 1 and (tags.get("1003") or tags.get("17") or tags.get("571")))
        day, sender = tags.get("75") or f"{ts:%Y%m%d}", tags.get("49", "") if tags["35"] == "8" else ""
        for side in sides:
            trade, execution = (
                side.tags.get("1506") or tags.get("1003", ""),
                side.tags.get("1427") or tags.get("17", ""),
            )
            ids, whose = Ids(trade, execution, tags.get("571", ""), day, sender), self._whose(report, side)
            every = (
                self._legs(report, side, whose["side"], ts.date())
                if legs
                else [self._outright(report, side, ts.date())]
            )
            for leg, terms in enumerate(every, 1 if legs else 0):
                fields = whose | {"ts": ts, "match": match and match + f"/{leg}" * bool(leg)} | terms
                fills.append(Fill({name: value for name, value in fields.items() if value}, ids, leg))
        return fills

    def _member_of(self, side: Side) -> str:
        return self._respell(side.party(MEMBER_ROLES) or self._options.member or "")

    def _our_sides(self, report: Report) -> list[Side]:
        """Of two sides, one that names only a counterparty, or nobody, is not ours. With --member it would cancel ours."""
        if len(report.sides) == 1:
            return report.sides
        has_a_firm = any(side.party(MEMBER_ROLES) for side in report.sides)
        sides = [side for side in report.sides if not (side.is_contra and (has_a_firm or not side.account))]
        named = [side for side in sides if side.party(MEMBER_ROLES) or side.account]
        sides = [side for side in named if self._member_of(side) in self._members] or named or sides
        if not named and len(sides) > 1:
            sides = [side for side in sides if SIDES.get(side.tags.get("54", "")) == self._options.side]
        if not sides and report.purpose == "new":
            raise Refusal("", "it does not say which of its sides is ours; give --side, --member and --account")
        if len(sides) < len(report.sides):
            self._tally.note("A side that is a counterparty's, or that of a firm which is no member, is left out")
        return sides or [Side({}, {})]

    def _whose(self, report: Report, side: Side) -> dict[str, Any]:
        if "54" in side.tags and side.tags["54"] not in SIDES:
            raise Refusal("", "its Side (54) is neither a purchase nor a sale")
        is_new = report.purpose == "new"
        found = {
            "member": self._member_of(side),
            "account": side.account or (self._options.account if is_new else None),
            "side": SIDES[side.tags["54"]] if "54" in side.tags else self._options.side,
        }
        if is_new and (missing := [f"--{name}" for name, value in found.items() if not value]):
            raise Refusal("", f"it does not say whose trade it is; give {', '.join(missing)}")
        return found | {"effect": _EFFECTS.get(side.tags.get("77", ""))}

    def _outright(self, report: Report, side: Side, today: date) -> dict[str, Any]:
        tags = report.tags
        if report.purpose == "cancel":
            return {}
        if tags.get("167") == "MLEG":
            raise Refusal("", "it is a strategy, and does not give its legs")
        named = self._instrument(tags, today) if report.purpose == "new" or "55" in tags or "48" in tags else {}
        price = tags.get("669" if tags.get("423") in _NO_PRICES else "31")
        return named | {"quantity": _number(side.tags.get("1009") or tags.get("32")), "price": _number(price)}

    def _legs(self, report: Report, side: Side, direction: str | None, today: date) -> list[dict[str, Any]]:
        """Their sides are those of the strategy's buyer, or of the report's first side. Venues differ on that for a sale."""
        first = SIDES.get(report.sides[0].tags.get("54", ""), direction)
        as_traded = self._options.leg_sides == "as-traded"
        if first == "sell" and self._options.leg_sides is None and report.sides[0].tags.get("54") != "C":
            raise Refusal("", "it is the sale of a strategy, whose legs' sides may be either party's; give --leg-sides")
        is_reversed, found = direction != (first if as_traded else "buy"), []
        for leg in report.legs:
            own, price, quantity = (
                SIDES.get(leg.get("624", "")),
                leg.get("637") or leg.get("566"),
                leg.get("1418") or leg.get("687"),
            )
            if quantity is None and "623" in leg and (whole := _number(side.tags.get("1009") or report.tags.get("32"))):
                quantity = str(Decimal(whole) * Decimal(_number(leg["623"]) or 0))
            if not (own and price and quantity):
                missing = "side (624)" if not own else "price (637)" if not price else "quantity (687) or ratio (623)"
                raise Refusal("", f"it is a strategy, and a leg has no {missing}")
            terms = {
                "side": _OPPOSITE[own] if is_reversed else own,
                "quantity": _number(quantity),
                "price": _number(price),
            }
            found.append(
                self._instrument(leg, today) | terms | ({"effect": _EFFECTS.get(leg["564"])} if "564" in leg else {})
            )
        return found

    def _instrument(self, tags: Tags, today: date) -> dict[str, Any]:
        found, settles = self._instruments.find(tags, today), None
        if self._options.catalog is not None and not found.is_listed:
            self._tally.unlisted[found.name] = None
        if "64" in tags and not found.is_a_contract:
            try:
                settles = date.fromisoformat(tags["64"])
            except ValueError:
                raise Refusal("", "SettlDate (64) is no date") from None
        elif tags.get("63") in _SETTLEMENT_DAYS and not found.is_a_contract:
            settles = self._calendar.settlement_days_after(today, _SETTLEMENT_DAYS[tags["63"]])
        return {"instrument": found.name, "settlement_date": settles}


def _number(text: str | None) -> str | None:
    """FIX allows zeros before and after, which JSON does not."""
    try:
        number = Decimal(text or "NaN")
    except InvalidOperation:
        number = Decimal("NaN")
    if text is not None and (not number.is_finite() or abs(number.adjusted()) > 30):
        raise Refusal("", "a quantity or a price is not a number")
    return None if text is None else f"{number.normalize():f}"
