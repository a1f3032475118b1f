"""An account's bond trades and repos as things that can change hands, in whole or in part, until they are instructed."""

from collections import defaultdict
from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction
from operator import attrgetter
from typing import Final

from msgspec.structs import replace

from margind_core.books.ledger import Ledger
from margind_core.books.legs import cancel_legs, open_leg
from margind_core.books.members import MemberBooks
from margind_core.books.outbox import Outbox
from margind_core.journal.items import Items, Leg, OpenRepo
from margind_core.money import dollars
from margind_core.reference.catalog import Catalog
from margind_core.refusal import Refusal
from margind_schemas import DealTransferred

_REPO_AMOUNTS: Final = ("face", "lent_cents", "repurchase_cents", "mark_cents", "interest_cents")
_TERMS_OF_A_REPO: Final = attrgetter("id", "account", "instrument", "rate", "end")
_TERMS_OF_A_LEG: Final = attrgetter(
    "source", "reference", "account", "instrument", "due", "waits_for", "is_provisional"
)


def deals_of(ledger: Ledger, account: str, is_whole: bool = False) -> list[Items]:
    """Oldest first. One of which any leg has been instructed stays, unless the whole member's instructions go with it."""
    deals = defaultdict[tuple[str, str, bool], Items](Items)
    for leg in ledger.legs:
        if leg.account == account and leg.source in ("trade", "repo_start", "repo_end"):
            deals[leg.reference, leg.asset, leg.source != "trade"].legs.append(leg)
    for repo in ledger.repos:
        if repo.account == account:
            deals[repo.id, repo.instrument, True].repos.append(repo)
    if is_whole:
        rest = (Items([leg for leg in deal.legs if leg.waits_for is None], deal.repos) for deal in deals.values())
        return [deal for deal in rest if deal.legs or deal.repos]
    return [deal for deal in deals.values() if deal.legs and all(leg.waits_for is None for leg in deal.legs)]


def face_of(deal: Items) -> int:
    """What it receives in the end: a purchase and a repo are long, a sale and a reverse repo short."""
    return int(sum(leg.quantity for leg in deal.legs if leg.source != "repo_start"))


def take_deals(deals: Iterable[Items], long: int, short: int) -> tuple[list[Items], list[Items]]:
    """The oldest, up to so much face each way, and the rest."""
    wanted, taken, left = {"long": long, "short": short}, list[Items](), list[Items]()
    for deal in deals:
        side = "long" if (face := face_of(deal)) > 0 else "short"
        wanted[side] -= (part := min(wanted[side], abs(face)))
        share = _scaled(deal, Fraction(part, abs(face) or 1))
        taken += [share] * (part > 0)
        left += [_less(deal, share)] * (part < abs(face))
    for side, asked in (("long", long), ("short", short)):
        if wanted[side]:
            raise Refusal(
                side, f"it is too large: the account has {asked - wanted[side]:,} {side} that is not yet instructed"
            )
    return taken, left


def _scaled(deal: Items, share: Fraction) -> Items:
    def of(figure: int) -> int:
        return round(figure * share)

    return Items(
        [replace(leg, quantity=Decimal(of(int(leg.quantity))), amount_cents=of(leg.amount_cents)) for leg in deal.legs],
        [replace(repo, **{name: of(getattr(repo, name)) for name in _REPO_AMOUNTS}) for repo in deal.repos],
    )


def _less(deal: Items, part: Items) -> Items:
    legs, repos = zip(deal.legs, part.legs, strict=True), zip(deal.repos, part.repos, strict=True)
    return Items([_leg_less(*pair) for pair in legs], [_repo_less(*pair) for pair in repos])


def _leg_less(leg: Leg, part: Leg) -> Leg:
    return replace(leg, quantity=leg.quantity - part.quantity, amount_cents=leg.amount_cents - part.amount_cents)


def _repo_less(repo: OpenRepo, part: OpenRepo) -> OpenRepo:
    return replace(repo, **{name: getattr(repo, name) - getattr(part, name) for name in _REPO_AMOUNTS})


def give_deal(catalog: Catalog, outbox: Outbox, member: MemberBooks, deal: Items, reference: str) -> None:
    """`deal` is one of its own, or a part of one. What is left of that keeps its place."""
    ledger = member.ledger
    for part in deal.legs:
        row = list(map(_TERMS_OF_A_LEG, ledger.legs)).index(_TERMS_OF_A_LEG(part))
        rest = _leg_less(ledger.legs[row], part)
        cancel_legs(catalog, member, [ledger.legs[row]])
        if rest.quantity:
            open_leg(catalog, member, rest)
            ledger.legs.insert(row, ledger.legs.pop())
    for share in deal.repos:
        row = list(map(_TERMS_OF_A_REPO, ledger.repos)).index(_TERMS_OF_A_REPO(share))
        left = _repo_less(ledger.repos[row], share)
        ledger.repos[row : row + 1] = [left] if left.face else []
    member.items_changed()
    for leg in deal.legs[-1:]:
        announce_deal(outbox, member, leg, -1, reference)


def receive_deal(
    catalog: Catalog, outbox: Outbox, member: MemberBooks, account: str, deal: Items, reference: str
) -> None:
    """It is known by its trade's id, or by more if the account has used that."""
    name = deal.legs[0].reference if deal.legs else deal.repos[0].id
    used = {leg.reference for leg in member.ledger.legs if leg.account == account}
    while name in used:
        name = f"{name}/{reference}"
    legs = [replace(leg, account=account, reference=name) for leg in deal.legs]
    for leg in legs:
        open_leg(catalog, member, leg)
    member.ledger.repos += (replace(repo, account=account, id=name) for repo in deal.repos)
    member.items_changed()
    for leg in legs[-1:]:
        announce_deal(outbox, member, leg, 1, reference)


def announce_deal(outbox: Outbox, member: MemberBooks, leg: Leg, sign: int, reference: str) -> None:
    outbox.emit(
        DealTransferred,
        member.next_id("deal"),
        member.name,
        cause="transfer_in" if sign > 0 else "transfer_out",
        account=leg.account,
        trade_id=leg.reference,
        asset=leg.asset,
        quantity=sign * int(leg.quantity),
        amount=dollars(sign * leg.amount_cents),
        due=leg.due,
        reference=reference,
    )
