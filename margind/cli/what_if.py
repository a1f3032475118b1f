"""`margind what-if`, `margind pre-trade` and `margind cure`."""

import math
import sys
from datetime import datetime
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from margind.cli.connection import setting
from margind.cli.options import At, records_of, repeatable, usable_day
from margind.cli.terminal import print_table, printable, warn
from margind.spreadsheet import write_csv

if TYPE_CHECKING:
    from margind_core.engine.cures import Cures
    from margind_core.engine.rehearsal import Rehearsal
    from margind_core.views.what_if import Outcome

_TRADE = ("account", "side", "quantity", "instrument", "price", "effect", "settlement_date")
_REPO = ("account", "side", "quantity", "instrument", "rate", "end_date", "start_date", "price")
_SHOCK = ("target", "price", "volatility")
_PLEDGE = ("asset", "quantity", "fund")
_Answer = TypeVar("_Answer")

Source = Annotated[
    str, typer.Argument(metavar="DAY|URL", help="A day folder, or a console such as http://127.0.0.1:8080.")
]
Token = Annotated[str | None, setting("token", "The console's bearer token.")]


def _as_fractions(shock: dict[str, object]) -> dict[str, object]:
    for field in _SHOCK[1:]:
        text = str(shock.get(field, 0)).removeprefix("+")
        try:
            shock[field] = float(text[:-1]) / 100 if text.endswith("%") else float(text)
        except ValueError:
            raise typer.BadParameter(f"{text!r} is not a move like -10% or -0.1", param_hint="--shock") from None
    return shock


def _ask_console(url: str, token: str | None, path: str, body: object, kind: type[_Answer]) -> _Answer:
    import json
    from urllib.error import HTTPError, URLError
    from urllib.request import ProxyHandler, Request, build_opener

    import msgspec

    from margind_core.refusal import Refusal

    data = None if body is None else msgspec.json.encode(body)
    request = Request(f"{url.rstrip('/')}/api/v1/{path}", data, {"Content-Type": "application/json"})
    if token:
        request.add_unredirected_header("Authorization", f"Bearer {token}")
    try:
        with build_opener(ProxyHandler({})).open(request, timeout=60) as answer:
            return msgspec.json.decode(answer.read(), type=kind)
    except HTTPError as error:
        is_json = error.headers.get_content_type() == "application/json"
        raise Refusal("", str(json.load(error).get("detail")) if is_json else f"{url} answered {error.code}") from None
    except (URLError, msgspec.DecodeError) as error:
        raise ConnectionError(f"no console answered at {url}: {getattr(error, 'reason', error)}") from None


def _is_a_console(source: str, at: str | None) -> bool:
    if (is_a_console := source.startswith(("http://", "https://"))) and at:
        raise typer.BadParameter("goes with a day folder; a console answers for now", param_hint="--at")
    return is_a_console


def _rehearsal(day: str, at: str | None, member: str) -> "Rehearsal":
    from margind.cli.days import played_to
    from margind_core.engine.rehearsal import Rehearsal

    return Rehearsal(played_to(usable_day(Path(day)), at).engine, member)


def _next_call(cycle: str, at: datetime) -> str:
    return (
        f"the margin in the instruction of {at:%Y-%m-%d}"
        if cycle == "close"
        else f"calls through the {cycle} cycle of {at:%Y-%m-%d}"
    )


def _explain(outcome: "Outcome") -> None:
    coming = outcome.next_cycle
    warn(f"At the prices of {outcome.at:%H:%M:%S on %Y-%m-%d}.")
    for words in outcome.shocks:
        warn(f"Shock: {words}.")
    for words in outcome.warnings:
        warn(f"warning: {words}; a plain number is a fraction, so write 5% or 0.05 for five percent")
    for setback in outcome.setbacks:
        warn(f"warning: {setback.request} {'waits' if setback.until else 'is refused'}: {setback.reason}")
    warn(f"With this, {_next_call(coming.cycle, coming.at)}: {coming.after:,} in place of {coming.before:,}.")


def what_if(
    source: Source,
    member: Annotated[str, typer.Option(help="Whose totals to show.")],
    trade: Annotated[
        list[str] | None, repeatable("FIRM,buy,10,SXFH20[,PRICE,EFFECT,SETTLES]", "A trade, at the mark by default.")
    ] = None,
    shock: Annotated[
        list[str] | None,
        repeatable(
            "SXF,-10%[,5%]",
            "Move the price, and the volatility, of a commodity or an asset class. Without %, a fraction.",
        ),
    ] = None,
    pledge: Annotated[
        list[str] | None, repeatable("CAD,1000000[,FUND]", "A deposit, or a withdrawal if negative.")
    ] = None,
    rulebook: Annotated[str | None, typer.Option(help="Margin under another edition.")] = None,
    at: At = None,
    token: Token = None,
    repo: Annotated[
        list[str] | None,
        repeatable(
            "FIRM,repo,1000000,BOND,0.02,2020-04-13[,START,PRICE]", "A repo or a reverse, with its rate and its end."
        ),
    ] = None,
    at_once: Annotated[bool, typer.Option("--at-once", help="Count pledges whatever the hours and limits.")] = False,
) -> None:
    """Print a member's totals before and after trades, shocks, pledges or another edition. Nothing changes."""
    from margind_core.journal.records import convert
    from margind_core.refusal import Refusal
    from margind_core.views.totals import Totals
    from margind_core.views.what_if import Outcome, WhatIf

    asked = {
        "member": member,
        "rulebook": rulebook,
        "trades": records_of("--trade", trade, _TRADE, 4),
        "shocks": list(map(_as_fractions, records_of("--shock", shock, _SHOCK, 2))),
        "pledges": [one | {"at_once": at_once} for one in records_of("--pledge", pledge, _PLEDGE, 2)],
        "repos": records_of("--repo", repo, _REPO, 6),
    }
    try:
        question = convert(asked, WhatIf)
        if _is_a_console(source, at):
            outcome = _ask_console(source, token, "what-if", question, Outcome)
        else:
            outcome = _rehearsal(source, at, member).what_if(question)
    except Refusal as refusal:
        raise typer.BadParameter(str(refusal)) from None
    pairs = ((name, getattr(outcome.before, name), getattr(outcome.after, name)) for name in Totals.__struct_fields__)
    write_csv(
        sys.stdout, ("figure", "before", "after", "change"), ((name, old, new, new - old) for name, old, new in pairs)
    )
    _explain(outcome)


def pre_trade(
    source: Source,
    member: Annotated[str, typer.Option(help="Whose orders they are.")],
    order: Annotated[
        list[str], repeatable("FIRM,buy,10,SXFH20[,PRICE,EFFECT,SETTLES]", "An order, filled at the mark by default.")
    ],
    at: At = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print what the API's /pre-trade gives.")] = False,
    token: Token = None,
) -> None:
    """Say whether a member has the collateral for some orders, taken together. The exit status is 1 for a no."""
    import msgspec

    from margind.cli.days import played_to
    from margind_core.engine.pre_trade import PreTradeCheck, basket_of
    from margind_core.refusal import Refusal

    try:
        basket = basket_of(member, records_of("--order", order, _TRADE, 4))
        if _is_a_console(source, at):
            check = _ask_console(source, token, "pre-trade", basket, PreTradeCheck)
        else:
            check = played_to(usable_day(Path(source)), at).engine.check(member, basket.orders)
    except Refusal as refusal:
        raise typer.BadParameter(str(refusal)) from None
    if as_json:
        print(msgspec.json.encode(check).decode())
    else:
        print("Yes." if check.accepted else printable(f"No: {check.reason}."))
        print(
            f"At the prices of {check.at:%H:%M:%S on %Y-%m-%d}, the requirement changes by {check.requirement_change:+,}, "
            f"and the headroom goes from {check.headroom_before:,} to {check.headroom:,}."
        )
    if not check.accepted:
        raise typer.Exit(1)


def cure(
    source: Source,
    member: Annotated[str, typer.Option(help="Whose call to avoid.")],
    at: At = None,
    assets: Annotated[int, typer.Option(min=1, max=500, help="How many assets to try, by their haircuts.")] = 20,
    cushion: Annotated[
        float, typer.Option(min=0, max=10, help="Deposit this fraction more, against a further move.")
    ] = 0,
    as_json: Annotated[bool, typer.Option("--json", help="Print what the API's /cures gives.")] = False,
    token: Token = None,
) -> None:
    """Print the cheapest deposits and trades that avoid a member's next call, each confirmed by the engine."""
    from urllib.parse import urlencode

    import msgspec

    from margind_core.engine.cures import Cures, cures_of
    from margind_core.refusal import Refusal

    if math.isnan(cushion):
        raise typer.BadParameter("must be a number", param_hint="--cushion")
    try:
        if _is_a_console(source, at):
            query = urlencode({"member": member, "assets": assets, "cushion": cushion})
            cures = _ask_console(source, token, f"cures?{query}", None, Cures)
        else:
            cures = cures_of(_rehearsal(source, at, member), assets, Decimal(str(cushion)))
    except Refusal as refusal:
        raise typer.BadParameter(str(refusal)) from None
    if as_json:
        print(msgspec.json.encode(cures).decode())
    else:
        _print_cures(cures)


def _print_cures(cures: "Cures") -> None:
    coming = _next_call(cures.cycle, cures.cycle_at)
    print(
        f"At the prices of {cures.at:%H:%M:%S on %Y-%m-%d}, {coming}: {cures.call:,}. Open calls: {cures.open_calls:,}."
    )
    if cures.deposits:
        print("\nAny one of these deposits is enough:")
        rows = [(one.asset, f"{one.quantity:,}", f"{one.market_value:,}", f"{one.value:,}") for one in cures.deposits]
        print_table(
            ("Asset", "Quantity", "Market value", "Counts for"),
            rows,
            amounts=["Quantity", "Market value", "Counts for"],
        )
    if cures.untried_assets:
        print(f"Assets not tried: {cures.untried_assets:,}; raise --assets.")
    if cures.ruled_out:
        print("\nThese would not do:")
        print_table(
            ("Asset", "Quantity", "Why"),
            [(one.asset, f"{one.quantity:,}", one.reason) for one in cures.ruled_out],
            amounts=["Quantity"],
        )
    for one in cures.trades:
        left = f"leaves a call of {one.call:,}" if one.call else "avoids the call"
        print(f"\nThis cuts the requirement by {-one.requirement_change:,} at the current marks, and {left}:")
        for trade in one.trades:
            print(
                printable(f"  {trade.side} {trade.quantity:,} {trade.instrument} in {trade.account}, to {trade.effect}")
            )
