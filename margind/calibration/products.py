"""What is to be calibrated: one history, a folder of them, or the rows of a folder's `products.csv`."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Annotated, Final

from msgspec import Meta, Struct
from msgspec.structs import replace

from margind.calibration.history import Histories, History
from margind.problems import Problem, UnusableInput
from margind.tabular.columns import columns_of
from margind.tabular.conventions import Conventions
from margind.tabular.headings import key_of
from margind.tabular.table import read_table
from margind_core.calibration.charges import notional_bond_prices, relative_spreads
from margind_core.journal.records import convert
from margind_core.reference.issuer_names import issuer_key
from margind_core.refusal import Refusal
from margind_core.rulebooks import Rulebook
from margind_core.rulebooks.buckets import Bucket
from margind_core.rulebooks.calibration import ProductClass
from margind_schemas.base import Name

_SUFFIXES: Final = (".csv", ".tsv", ".txt", ".xlsx", ".gz")
# The Bank of Canada's benchmark series, and the bucket that each stands for.
_BENCHMARKS: Final = {
    "TB.CDN.90D.MID": "0-3m", "TB.CDN.180D.MID": "3-6m", "TB.CDN.1Y.MID": "6-12m", "BD.CDN.2YR.DQ.YLD": "1-2y",
    "BD.CDN.3YR.DQ.YLD": "2-3y", "BD.CDN.5YR.DQ.YLD": "3-5y", "BD.CDN.7YR.DQ.YLD": "5-7y", "BD.CDN.10YR.DQ.YLD": "7-10y",
    "BD.CDN.LONG.DQ.YLD": "20-30y",
}  # fmt: skip


class Product(Struct, frozen=True, kw_only=True):
    """A row of `products.csv`. Files are named relative to its folder, and a missing one is the product's own."""

    instrument: Name
    file: str
    asset_class: ProductClass = "equity"
    column: str | None = None
    commodity: Name | None = None
    expiry: date | None = None
    multiplier: Annotated[float, Meta(gt=0, le=1e8)] | None = None
    liquidation_days: Annotated[int, Meta(ge=1, le=60)] | None = None
    stress_end: date | None = None
    bond_years: Annotated[float, Meta(gt=0, le=100)] | None = None
    rates_file: str | None = None
    rates_column: str | None = None
    volatility_file: str | None = None
    volatility_column: str | None = None
    bid_column: str | None = None
    ask_column: str | None = None


@dataclass(frozen=True, slots=True)
class Loaded:
    """A product with its histories. `levels` are prices, or yields as fractions."""

    product: Product
    levels: History
    rates: History | None
    volatilities: History | None
    spreads: History | None

    @property
    def commodity(self) -> str:
        return self.product.commodity or self.product.instrument

    @property
    def expiry(self) -> date:
        return self.product.expiry or date.max

    @property
    def is_short_rate(self) -> bool:
        return self.product.asset_class in ("rate", "corra")

    def days(self, rules: Rulebook) -> int:
        """Of its liquidation. A province's bucket takes longer."""
        is_provincial = self.product.asset_class == "yield" and is_provincial_bucket(self.product.instrument, rules)
        return (
            self.product.liquidation_days
            or rules.liquidation_days + is_provincial * rules.fixed_income.provincial_extra_days
        )


def is_provincial_bucket(name: str, rules: Rulebook) -> bool:
    own = rules.fixed_income
    return issuer_key(name.partition(":")[0]) in ("provincial", *own.provincial_issuers, *own.provincial_crown_issuers)


def buckets_beside(name: str, rules: Rulebook) -> dict[str, Bucket]:
    """Those of a bucket's issuer, itself among them, by their whole names."""
    buckets = rules.fixed_income.provincial_buckets if is_provincial_bucket(name, rules) else rules.buckets
    return {f"{name.partition(':')[0]}:{bucket.name}": bucket for bucket in buckets}


def load_products(path: Path, defaults: Product, histories: Histories, conventions: Conventions) -> list[Loaded]:
    """`defaults` holds what the command line says; its instrument is empty if that names none."""
    folder = path if path.is_dir() else path.parent
    files = (
        sorted(file for file in path.iterdir() if file.suffix.lower() in _SUFFIXES and file.name[0] not in ".~")
        if path.is_dir()
        else [path]
    )
    if listed := [file for file in files if file.name.lower().startswith("products.")]:
        products = _listed_in(listed[0], conventions)
    elif (
        defaults.asset_class == "yield"
        and defaults.column is None
        and (benchmarks := _benchmarks_in(files, defaults, histories))
    ):
        products = benchmarks
    else:
        named = defaults.instrument if len(files) == 1 else ""
        products = [replace(defaults, file=file.name, instrument=named or _name_of(file)) for file in files]
    if not products:
        raise UnusableInput(Problem(str(path), 0, "", "has no history in it"))
    return [_load(product, folder, histories) for product in products]


def _name_of(file: Path) -> str:
    return Path(file.name.removesuffix(".gz")).stem


def _benchmarks_in(files: list[Path], defaults: Product, histories: Histories) -> list[Product]:
    headings = {file: set(map(key_of, histories.headings(file))) for file in files}
    homes = {column: next((file for file in files if key_of(column) in headings[file]), None) for column in _BENCHMARKS}
    return [
        replace(defaults, instrument=f"canada:{_BENCHMARKS[column]}", file=file.name, column=column)
        for column, file in homes.items()
        if file
    ]


def _listed_in(path: Path, conventions: Conventions) -> list[Product]:
    products: dict[str, Product] = {}
    for block in read_table(path, columns_of([Product]), replace(conventions, columns={})):
        for line, _, cause in block.broken[:1]:
            raise UnusableInput(Problem(path.name, line, "", cause))
        for line, cells in zip(block.lines, zip(*block.columns.values(), strict=True), strict=True):
            try:
                product = convert(
                    {name: cell for name, cell in zip(block.columns, cells, strict=True) if cell}, Product
                )
                if products.setdefault(product.instrument, product) is not product:
                    raise Refusal("instrument", f"{product.instrument!r} is listed twice")
            except Refusal as refusal:
                raise UnusableInput(Problem(path.name, line, refusal.field, refusal.cause)) from None
    return list(products.values())


def _load(product: Product, folder: Path, histories: Histories) -> Loaded:
    own, rates, volatilities, spreads = folder / product.file, None, None, None
    if product.bond_years is not None:
        rates = histories.rates(own, product.column, product.instrument)
        levels = History(rates.source, rates.dates, notional_bond_prices(rates.values, product.bond_years))
    elif product.asset_class == "yield":
        levels = histories.rates(own, product.column, product.instrument)
    else:
        levels = histories.prices(own, product.column, product.instrument, product.asset_class)
    if product.rates_file or product.rates_column:
        rates = histories.rates(folder / (product.rates_file or product.file), product.rates_column)
    if product.volatility_file or product.volatility_column:
        volatilities = histories.volatilities(
            folder / (product.volatility_file or product.file), product.volatility_column
        )
    if product.bid_column and product.ask_column:
        bids, asks = (
            histories.prices(own, side, product.instrument) for side in (product.bid_column, product.ask_column)
        )
        spreads = History(bids.source, bids.dates, relative_spreads(bids.values, asks.on(bids.dates)))
    return Loaded(product, levels, rates, volatilities, spreads)
