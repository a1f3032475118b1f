"""The house's trial balance, as sheets to print and as CSV."""

from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from typing import IO, Final

from msgspec.structs import astuple

from margind.member_reports.sheets import Sheet
from margind.spreadsheet import write_csv
from margind_core.views.trial_balance import Balance
from margind_schemas import CASH

TRIAL_BALANCE: Final = "TB"
_COLUMNS: Final = list(Balance.__struct_fields__)
_AMOUNTS: Final = ["debit", "credit"]


def trial_balance_sheets(day: date, balances: Sequence[Balance]) -> list[Sheet]:
    """Only cash has totals, since the others are in different units."""

    def sheet(title: str, own: list[Balance], totalled: list[str]) -> Sheet:
        totals = {name: sum((getattr(one, name) for one in own), Decimal(0)) for name in totalled}
        rows = [list(astuple(one)) for one in own]
        return Sheet(TRIAL_BALANCE, f"Trial balance: {title}", "the house", day, _COLUMNS, _AMOUNTS, rows, totals)

    return [
        sheet("cash", [one for one in balances if one.asset == CASH], _AMOUNTS),
        sheet("securities and contracts", [one for one in balances if one.asset != CASH], []),
    ]


def write_trial_balance(file: IO[str], day: date, balances: Sequence[Balance]) -> None:
    write_csv(file, ["date", *_COLUMNS], ([day, *astuple(one)] for one in balances))
