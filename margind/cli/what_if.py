"""`margind what-if`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from margind.cli.connection import setting
from margind.cli.options import At, usable_day
from margind.spreadsheet import write_csv

if TYPE_CHECKING:
    from margind_core.views.what_if import Outcome, WhatIf

_TRADE = ("account", "side", "quantity", "instrument", "price")
_SHOCK = ("target", "price", "volatility")
_PLEDGE = ("asset", "quantity", "fund")


def _many(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=f"{help} May be repeated.")


def _records(option: str, texts: list[str] | None, fields: tuple[str, ...], least: int) -> list[dict[str, object]]:
    """Values are separated by commas, and quoted as in CSV if a name has one."""
    import csv

    records: list[dict[str, object]] = []
    for values in csv.reader(texts or (), skipinitialspace=True):
        if not least <= len(values) <= len(fields):
            raise typer.BadParameter(
                f"takes {','.join(fields).upper()}, or at least the first {least}", param_hint=option
            )
        records.append({field: value for field, value in zip(fields, values, strict=False) if value})
    return records


def _as_fractions(shock: dict[str, object]) -> dict[str, object]:
    for field in _SHOCK[1:]:
        text = str(shock.get(field, 0)).removeprefix("+")
        try:
            shock[field] = float(text[:-1]) / 100 if text.endswith("%") else float(text)
        except ValueError:
            raise typer.BadParameter(f"{text!r} is not a move like -10% or -0.1", param_hint="--shock") from None
    return shock


def _ask_console(url: str, token: str | None, question: "WhatIf") -> "Outcome":
    import json
    from urllib.error import HTTPError, URLError
    from urllib.request import ProxyHandler, Request, build_opener

    import msgspec

    from margind_core.refusal import Refusal
    from margind_core.views.what_if import Outcome

    request = Request(
        f"{url.rstrip('/')}/api/v1/what-if", msgspec.json.encode(question), {"Content-Type": "application/json"}
    )
    if token:
        request.add_unredirected_header("Authorization", f"Bearer {token}")
    try:
        with build_opener(ProxyHandler({})).open(request, timeout=60) as answer:
            return msgspec.json.decode(answer.read(), type=Outcome)
    except HTTPError as error:
        is_json = error.headers.get_content_type() == "application/json"
        raise Refusal("", str(json.load(error).get("detail")) if is_json else f"{url} answered {error.code}") from None
    except (URLError, msgspec.DecodeError) as error:
        raise ConnectionError(f"no console answered at {url}: {getattr(error, 'reason', error)}") from None


def _ask_day(day: Path, at: str | None, question: "WhatIf") -> "Outcome":
    from margind.cli.days import view_at

    return view_at(usable_day(day), at).trial(question.member).what_if(question)


def what_if(
    source: Annotated[
        str, typer.Argument(metavar="DAY|URL", help="A day folder, or a console such as http://127.0.0.1:8080.")
    ],
    member: Annotated[str, typer.Option(help="Whose totals to show.")],
    trade: Annotated[list[str] | None, _many("FIRM,buy,10,SXFH20[,PRICE]", "A trade, at the mark by default.")] = None,
    shock: Annotated[
        list[str] | None,
        _many("SXF,-10%[,5%]", "Move the price, and the volatility, of a commodity or an asset class."),
    ] = None,
    pledge: Annotated[list[str] | None, _many("CAD,1000000[,FUND]", "A deposit, or a withdrawal if negative.")] = None,
    rulebook: Annotated[str | None, typer.Option(help="Margin under another edition.")] = None,
    at: At = None,
    token: Annotated[str | None, setting("token", "The console's bearer token.")] = None,
) -> None:
    """Print a member's totals before and after trades, shocks, pledges or another edition. Nothing changes."""
    from margind_core.journal.records import convert
    from margind_core.refusal import Refusal
    from margind_core.views.totals import Totals
    from margind_core.views.what_if import WhatIf

    is_console = source.startswith(("http://", "https://"))
    if is_console and at:
        raise typer.BadParameter("goes with a day folder; a console answers for now", param_hint="--at")
    asked = {
        "member": member,
        "rulebook": rulebook,
        "trades": _records("--trade", trade, _TRADE, 4),
        "shocks": list(map(_as_fractions, _records("--shock", shock, _SHOCK, 2))),
        "pledges": _records("--pledge", pledge, _PLEDGE, 2),
    }
    try:
        question = convert(asked, WhatIf)
        outcome = _ask_console(source, token, question) if is_console else _ask_day(Path(source), at, question)
    except Refusal as refusal:
        raise typer.BadParameter(str(refusal)) from None
    pairs = ((name, getattr(outcome.before, name), getattr(outcome.after, name)) for name in Totals.__struct_fields__)
    write_csv(
        sys.stdout, ("figure", "before", "after", "change"), ((name, old, new, new - old) for name, old, new in pairs)
    )
