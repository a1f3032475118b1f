"""The reference data that every partition shares, checked as it arrives."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import Any, Final, NamedTuple, TypeVar

from msgspec.structs import asdict, replace

from margind_core.journal.inquiries import Directory
from margind_core.pricing.bonds import HIGHEST_COUPON, parse_steps
from margind_core.reference.calendar import FIRST_YEAR, LAST_YEAR, Calendar
from margind_core.reference.issuer_names import issuer_key
from margind_core.reference.periods import Legs, Period, Periods, parse_legs, parse_period, parse_range
from margind_core.refusal import MAX_DOLLARS, MAX_PRICE, Refusal, require_between, require_positive
from margind_core.rulebooks import Rulebook, rulebook_of
from margind_core.toronto import micros
from margind_schemas import (
    CASH,
    Deliverable,
    DeliveryCharge,
    House,
    Instrument,
    Member,
    Offset,
    Parameters,
    ScanTier,
    Spread,
    ZeroCurve,
)

MIN_MULTIPLIER: Final = 1e-6
MAX_MULTIPLIER: Final = 1e8
MAX_FUTURES_AN_OPTION: Final = 1000
MAX_CURVE_POINTS: Final = 2000
_LARGEST_RATIO: Final = 1e6

RiskRow = Parameters | Spread | Offset | ScanTier | DeliveryCharge  # those that can wait for an effective time
ReferenceRow = Member | Instrument | RiskRow | Deliverable | ZeroCurve
_Row = TypeVar("_Row", Member, Parameters, Spread, Offset, ScanTier, DeliveryCharge, Deliverable, ZeroCurve)
_Key = TypeVar("_Key")


@dataclass(slots=True)
class Listing:
    """An instrument, with the defaults that follow from its underlying filled in."""

    index: int
    terms: Instrument
    underlying: "Listing | None"
    commodity: int
    commodity_name: str
    asset_class: str | None
    multiplier: float

    @property
    def name(self) -> str:
        return self.terms.instrument

    @property
    def currency(self) -> str:
        """Of its price. By default that is its underlying's, unless the underlying is itself a currency."""
        inherits = self.underlying is not None and self.underlying.asset_class != "currency"
        return (self.terms.currency or (self.underlying.currency if self.underlying and inherits else CASH)).upper()

    @property
    def is_physical(self) -> bool:
        """By default bond futures, and contracts on shares and bonds, are delivered."""
        if self.terms.delivery is not None:
            return self.terms.delivery == "physical"
        on_security = self.underlying is not None and self.underlying.terms.kind in ("equity", "bond")
        return on_security or (self.terms.kind == "future" and self.asset_class == "bond")


class Contract(NamedTuple):
    """What booking a trade needs to know of a future or an option."""

    row: int
    multiplier: float
    expiry: date
    on_rates: bool


def rules_of(house: House) -> Rulebook:
    """The rules under which a house opens."""
    rules = rulebook_of(house.rulebook, house.settings, house.revision)
    if not FIRST_YEAR <= house.date.year <= LAST_YEAR:
        raise Refusal("date", f"the exchange's calendar is known from {FIRST_YEAR} to {LAST_YEAR}")
    if not Calendar(rules).is_business_day(house.date):
        raise Refusal("date", f"the Toronto exchange is closed on {house.date:%A %Y-%m-%d}; see extra_business_days")
    if micros(house.ts) > Calendar(rules).close_us(house.date):
        raise Refusal("date", f"the close of {house.date} is already past at {house.ts.isoformat()}")
    return rules


class Catalog:
    """Members, instruments, parameters, spreads and offsets. Names become indices here."""

    def __init__(self) -> None:
        self.members: dict[str, Member] = {}
        self.directories: dict[str, Directory] = {}
        self.listings: dict[str, Listing] = {}
        self.by_index: list[Listing] = []
        self.commodities: dict[str, int] = {}
        self.commodity_names: list[str] = []
        self.parameters: dict[str, Parameters] = {}
        self.spreads: dict[tuple[str, Legs], Spread] = {}
        self.offsets: dict[tuple[str, str, str], Offset] = {}
        self.scan_tiers: dict[tuple[str, Periods], ScanTier] = {}
        self.delivery_charges: dict[tuple[str, Period], DeliveryCharge] = {}
        self.baskets: dict[tuple[str, str], Deliverable] = {}  # by future and bond
        self.curves: dict[tuple[str, date], ZeroCurve] = {}  # by issuer and date
        self.curve_points: dict[str, list[Listing]] = {}  # shortest term first
        self.off_exchange: set[str] = set()  # bonds and OTC options, whose trades are judged at the latest prices
        self.revision = self.curves_revision = 0
        self.contract_rows: dict[str, int] = {}
        self.contracts: dict[str, Contract] = {}

    def add(self, event: ReferenceRow) -> None:
        """Take in one piece of reference data, or raise `Refusal`."""
        if isinstance(event, Instrument) and event.instrument not in self.listings:
            self.require_workable(event)
        elif isinstance(event, ScanTier) and not event.remove:
            self._require_apart(event)
        self.restore(event)

    def require_workable(self, terms: Instrument) -> None:
        """Limits that a listing in an earlier release's snapshot may be past."""
        _check_figures(terms)
        require_between("multiplier", terms.multiplier, MIN_MULTIPLIER, MAX_MULTIPLIER)
        future = self.listings.get(terms.underlying or "")
        if terms.kind == "option" and future and future.terms.kind == "future":
            require_between("multiplier", terms.multiplier or 1.0, 0, MAX_FUTURES_AN_OPTION * future.multiplier)
        if len(self.curve_points.get(terms.curve or "", ())) >= MAX_CURVE_POINTS:
            raise Refusal("curve", f"has {MAX_CURVE_POINTS:,} points already, which is the limit")

    def restore(self, event: ReferenceRow | Directory) -> None:
        match event:
            case Directory():
                self.directories[event.member] = event
                return  # no figure rests on it
            case Instrument():
                self._list(event)
            case Parameters():
                self._set_parameters(event)
            case Member():
                if not event.member.isprintable():
                    raise Refusal("member", "has a control character")
                require_between("capital", event.capital, 0, MAX_DOLLARS * 100)
                require_positive("effective_ratio", event.effective_ratio, 100)
                _keep_newer(self.members, event.member, event)
            case Spread():
                self._require_commodity("commodity", event.commodity)
                require_between("charge", event.charge, 0, MAX_PRICE)
                _keep_newer(self.spreads, (event.commodity, parse_legs(event.legs)), event)
            case Offset():
                self._set_offset(event)
            case ScanTier():
                self._require_commodity("commodity", event.commodity)
                _keep_newer(self.scan_tiers, (event.commodity, parse_range("periods", event.periods)), event)
            case DeliveryCharge():
                self._require_commodity("commodity", event.commodity)
                require_between("in_spreads", event.in_spreads, 0, MAX_PRICE)
                require_between("outright", event.outright, 0, MAX_PRICE)
                _keep_newer(self.delivery_charges, (event.commodity, parse_period("period", event.period)), event)
            case Deliverable():
                self._set_deliverable(event)
            case ZeroCurve():
                _check_curve(event)
                _keep_newer(self.curves, (issuer_key(event.issuer), event.date), event)
                self.curves_revision += 1
        self.revision += 1

    def corrected(self, listing: Listing, changes: dict[str, Any]) -> Instrument:
        """Its terms with some changed, or a `Refusal`. It changes nothing."""
        terms = replace(listing.terms, **changes)
        self.require_workable(replace(terms, curve=None))
        _check_kind(terms, listing.underlying)
        options = (one for one in self.by_index if one.underlying is listing and one.terms.kind == "option")
        if terms.kind == "future" and (largest := max((one.multiplier for one in options), default=0.0)):
            require_between("multiplier", terms.multiplier or 1.0, largest / MAX_FUTURES_AN_OPTION, MAX_MULTIPLIER)
        return terms

    def replace_terms(self, listing: Listing, terms: Instrument) -> None:
        listing.terms, listing.multiplier = terms, terms.multiplier or 1.0
        if (contract := self.contracts.get(listing.name)) is not None:
            self.contracts[listing.name] = contract._replace(
                multiplier=listing.multiplier, expiry=terms.expiry or date.max
            )
        self.revision += 1

    def rescale_deltas(self, commodity: str, times: int) -> None:
        """Its positions have so many times the deltas, each worth that much less, and its offsets must pair them as before."""
        for key, offset in self.offsets.items():
            a, b = (times if name == commodity else 1 for name in key[:2])
            if a * b > 1:
                ratios = (min(offset.ratio_a * a, _LARGEST_RATIO), min(offset.ratio_b * b, _LARGEST_RATIO))
                self.offsets[key] = replace(offset, ratio_a=ratios[0], ratio_b=ratios[1])
        self.revision += 1

    def check(self, event: RiskRow) -> None:
        """Raise what `add` would, and change nothing. What a tier overlaps is known only when it takes effect."""
        scratch = copy.copy(self)
        scratch.parameters, scratch.spreads, scratch.offsets = {}, {}, {}
        scratch.scan_tiers, scratch.delivery_charges = {}, {}
        scratch.add(event)

    def terms_by_name(self) -> dict[str, tuple[Instrument, str]]:
        """With each one's commodity."""
        return {name: (listing.terms, listing.commodity_name) for name, listing in self.listings.items()}

    def listing(self, name: str, field: str = "instrument") -> Listing:
        try:
            return self.listings[name]
        except KeyError:
            raise Refusal(field, f"{name!r} is not a listed instrument") from None

    def contract(self, name: str) -> Listing:
        """An instrument that an account can hold."""
        if name not in self.contracts:
            raise self.no_contract(name)
        return self.listings[name]

    def no_contract(self, name: str) -> Refusal:
        kind = self.listing(name).terms.kind
        return Refusal("instrument", f"{name!r} is of kind {kind}; only futures and options are cleared")

    def contract_indices(self, names: Sequence[str]) -> list[int]:
        try:
            return list(map(self.contract_rows.__getitem__, names))
        except KeyError:
            return [self.contract(name).index for name in names]

    def margin_interval(self, listing: Listing) -> float | None:
        """An option takes its underlying's; a future its own, failing that its underlying's."""
        given = self.parameters.get(listing.name) if listing.terms.kind != "option" else None
        if given is not None and given.margin_interval is not None:
            return given.margin_interval
        return self.margin_interval(listing.underlying) if listing.underlying else None

    def index_ratio(self, bond: Listing) -> Decimal:
        """A real return bond is quoted in the dollars of its issue. This turns them into today's."""
        given = self.parameters.get(bond.name) if bond.terms.coupon_type == "real_return" else None
        return (given and given.index_ratio) or Decimal(1)

    def _list(self, terms: Instrument) -> None:
        _check_figures(terms)
        if (listed := self.listings.get(terms.instrument)) is not None:
            _relist(listed, terms)
            return
        underlying = self.listing(terms.underlying, "underlying") if terms.underlying else None
        _check_kind(terms, underlying)
        name = terms.commodity or (underlying.commodity_name if underlying else terms.instrument)
        if (commodity := self.commodities.setdefault(name, len(self.commodities))) == len(self.commodity_names):
            self.commodity_names.append(name)
        implied_class = underlying.asset_class if underlying else None if terms.kind == "future" else terms.kind
        asset_class = terms.asset_class or implied_class
        listing = Listing(len(self.by_index), terms, underlying, commodity, name, asset_class, terms.multiplier or 1.0)
        self.listings[terms.instrument] = listing
        self.by_index.append(listing)
        if terms.kind == "bond" or terms.otc:
            self.off_exchange.add(terms.instrument)
        if terms.curve is not None:
            points = [*self.curve_points.get(terms.curve, ()), listing]
            self.curve_points[terms.curve] = sorted(points, key=lambda point: point.terms.term_days or 0)
        if terms.kind in ("future", "option"):
            self.contract_rows[terms.instrument] = listing.index
            self.contracts[terms.instrument] = Contract(
                listing.index, listing.multiplier, terms.expiry or date.max, asset_class in ("rate", "bond")
            )

    def _set_parameters(self, event: Parameters) -> None:
        if ":" not in event.instrument:  # a fixed-income bucket, like canada:0-3m, is no instrument
            self.listing(event.instrument)
        check_parameters(event)
        if (earlier := self.parameters.get(event.instrument)) is not None:
            event = replace(earlier, **{field: value for field, value in asdict(event).items() if value is not None})
        _keep_newer(self.parameters, event.instrument, event)

    def _set_offset(self, event: Offset) -> None:
        for field, name in (("commodity_a", event.commodity_a), ("commodity_b", event.commodity_b)):
            if ":" not in name:  # a bucket
                self._require_commodity(field, name)
        if event.commodity_a == event.commodity_b:
            raise Refusal("commodity_b", "an offset is between two commodities")
        require_between("ratio_a", event.ratio_a, 1e-6, _LARGEST_RATIO)
        require_between("ratio_b", event.ratio_b, 1e-6, _LARGEST_RATIO)
        require_between("relief", event.relief, 0, 1)
        _keep_newer(self.offsets, (event.commodity_a, event.commodity_b, event.direction), event)

    def _set_deliverable(self, event: Deliverable) -> None:
        future, bond = self.listing(event.instrument), self.listing(event.bond, "bond")
        if future.terms.kind != "future" or future.asset_class != "bond":
            raise Refusal("instrument", f"{future.name!r} is not a bond future")
        if bond.terms.kind != "bond" or bond.terms.expiry is None:
            raise Refusal("bond", f"{bond.name!r} is not a bond with an expiry")
        require_between("conversion_factor", event.conversion_factor, 0.1, 5)
        _keep_newer(self.baskets, (event.instrument, event.bond), event)

    def _require_apart(self, tier: ScanTier) -> None:
        periods = parse_range("periods", tier.periods)
        for (commodity, others), other in self.scan_tiers.items():
            if commodity == tier.commodity and not other.remove and others != periods and others.meets(periods):
                raise Refusal("periods", f"overlaps the scan tier {other.periods}")

    def _require_commodity(self, field: str, name: str) -> None:
        if name not in self.commodities:
            raise Refusal(field, f"no instrument belongs to the commodity {name!r}")


def _keep_newer(rows: dict[_Key, _Row], key: _Key, row: _Row) -> None:
    """Opening data that is sent again must not undo a later change."""
    if key not in rows or rows[key].ts <= row.ts:
        rows[key] = row


def _relist(listed: Listing, terms: Instrument) -> None:
    for field, value in asdict(terms).items():
        if field not in ("ts", "price", "volatility", "outstanding") and value != getattr(listed.terms, field):
            raise Refusal(field, f"{terms.instrument!r} is already listed with other terms")
    if terms.outstanding is not None and terms.ts >= listed.terms.ts:
        listed.terms = replace(listed.terms, ts=terms.ts, outstanding=terms.outstanding)


def check_parameters(event: Parameters) -> None:
    require_positive("margin_interval", event.margin_interval, 2)
    for field in ("vol_scan", "som_rate", "haircut", "liquidity_interval"):
        require_between(field, getattr(event, field), 0, 1)
    require_between("spread_charge", event.spread_charge, 0, MAX_PRICE)
    require_between("index_ratio", event.index_ratio, 0.1, 20)
    for field in ("rate", "dividend_yield"):
        require_between(field, getattr(event, field), -0.5, 1)


def _check_figures(terms: Instrument) -> None:
    if terms.kind == "option":
        require_between("price", terms.price, 0, MAX_PRICE)
    else:
        require_positive("price", terms.price, MAX_PRICE)
    require_positive("multiplier", terms.multiplier, MAX_MULTIPLIER)
    require_between("delta_scale", terms.delta_scale, 1e-6, 1e6)
    require_between("strike", terms.strike, 1e-6, MAX_PRICE)
    require_positive("volatility", terms.volatility, 10)
    require_positive("outstanding", terms.outstanding, MAX_DOLLARS * 100)
    require_between("term_days", terms.term_days, 1, 36_600)
    require_between("coupon", terms.coupon, 0, HIGHEST_COUPON)
    if terms.coupon_steps and parse_steps(terms.coupon_steps) and not terms.coupon:
        raise Refusal("coupon", "is needed with coupon_steps, as the rate before the first step")
    if terms.coupon_type == "zero" and terms.coupon:
        raise Refusal("coupon", "must be empty for the coupon_type zero")
    if terms.expiry is not None and not 1970 <= terms.expiry.year <= LAST_YEAR + 50:
        raise Refusal("expiry", f"must not be before 1970 or after the year {LAST_YEAR + 50}")


def _check_kind(terms: Instrument, underlying: Listing | None) -> None:
    if terms.instrument == CASH:
        raise Refusal("instrument", f"{CASH} is the name of cash")
    needed = ["underlying", "expiry", "strike", "right"] if terms.kind == "option" else ["price"]
    if terms.coupon:
        needed.append("expiry")
    if terms.kind == "rate" or terms.curve:
        needed += ("curve", "term_days")
    if terms.first_coupon:
        needed += ("issue_date", "expiry")
    for field in needed:
        if getattr(terms, field) is None:
            raise Refusal(field, f"is needed for this {terms.kind}")
    if underlying is not None and underlying.terms.kind == "option":
        raise Refusal("underlying", f"{underlying.name!r} is itself an option")
    if terms.otc and terms.kind != "option":
        raise Refusal("otc", "is for options")
    if terms.spread_period is not None:
        parse_period("spread_period", terms.spread_period)
        if terms.kind not in ("future", "option"):
            raise Refusal("spread_period", "is for futures and options")
    if terms.curve and terms.kind != "rate":
        raise Refusal("curve", "is for the kind rate")
    if terms.kind == "rate" and not 50 <= (terms.price or 0) <= 110:
        raise Refusal("price", "a rate is priced as 100 less the rate in percent, so 2.5% is 97.5")
    if terms.delivery == "physical" and underlying is not None and underlying.terms.kind in ("index", "rate"):
        raise Refusal("delivery", f"{underlying.name!r} cannot be delivered")
    dates = [day for day in (terms.issue_date, terms.first_coupon, terms.expiry) if day is not None]
    if dates != sorted(dates) or (terms.issue_date and (terms.issue_date in dates[1:] or terms.issue_date.year < 1900)):
        raise Refusal("issue_date", "must be after 1900, and before first_coupon, which must not be after expiry")


def _check_curve(curve: ZeroCurve) -> None:
    if not 0 < len(curve.term_days) == len(curve.rates) <= MAX_CURVE_POINTS:
        raise Refusal("rates", f"term_days and rates must be equally long, with 1 to {MAX_CURVE_POINTS:,} points")
    if (
        list(curve.term_days) != sorted(set(curve.term_days))
        or not 0 < curve.term_days[0] <= curve.term_days[-1] <= 36_600
    ):
        raise Refusal("term_days", "must rise, from 1 to at most 36,600")
    for rate in curve.rates:
        require_between("rates", rate, -0.1, 0.3)
