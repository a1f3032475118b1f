"""Which of the members' offers go through.

Changes go through when the trades of their match are level with them. So two sides change together, and one side alone
can only mend a trade that was not level. An OTC trade goes through with its exact opposite.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Sequence

from margind_core.journal.inquiries import Deal, Offer
from margind_core.money import dollars

Verdicts = tuple[list[Offer], list[tuple[Offer, str]]]  # those that go through, and those that are refused and why


def live_matches(offers: Iterable[Offer]) -> dict[str, list[Offer]]:
    """Those with an offer that is new. Nothing else is looked at, so an inquiry too many changes nothing."""
    by_match = defaultdict[str, list[Offer]](list)
    for offer in sorted(offers, key=lambda offer: (offer.match, offer.member)):
        by_match[offer.match].append(offer)
    return {match: own for match, own in by_match.items() if any(offer.is_new for offer in own)}


def changed_matches(offers: Iterable[Offer]) -> tuple[str, ...]:
    return tuple(match for match, own in live_matches(offers).items() if any(offer.removes for offer in own))


def verdicts_on(offers: Iterable[Offer], standing: Iterable[tuple[str, Deal]]) -> Verdicts:
    deals = defaultdict[str, list[Deal]](list)
    for match, deal in standing:
        deals[match].append(deal)
    matched, refused, spent_cents = list[Offer](), list[tuple[Offer, str]](), Counter[str]()
    for match, own in live_matches(offers).items():
        matched += _agreed_changes([offer for offer in own if offer.removes], deals[match])
        for buyer, seller in _opposites(offer for offer in own if not offer.removes):
            if (
                buyer.premium_cents <= (excess_cents := buyer.excess_cents - spent_cents[buyer.member])
                or not buyer.premium_cents
            ):
                spent_cents[buyer.member] += buyer.premium_cents
                matched += (buyer, seller)
            else:
                cause = f"the premium must come from excess margin, which is {dollars(excess_cents):,}"
                refused += ((buyer, cause), (seller, "the buyer's side was refused"))
    return matched, refused


def _agreed_changes(changes: Sequence[Offer], deals: Sequence[Deal]) -> list[Offer]:
    """An exchange may number each series' trades apart, so the changes in each are tried first, and then the rest together."""
    by_series = defaultdict[str, list[Offer]](list)
    for offer in changes:
        by_series[offer.removes.instrument if offer.removes else ""].append(offer)
    agreed = [offer for own in by_series.values() if _are_level(own, deals) for offer in own]
    rest = [offer for offer in changes if offer not in agreed]
    return agreed + rest * _are_level([*agreed, *rest], deals)


def _are_level(changes: Sequence[Offer], deals: Sequence[Deal]) -> bool:
    """In each series that the changes touch, and at each price."""
    moves = [(deal, sign) for offer in changes for deal, sign in ((offer.removes, -1), (offer.adds, 1)) if deal]
    touched, net = {deal.instrument for deal, _ in moves}, Counter[tuple[str, float]]()
    for deal, sign in (*moves, *((deal, 1) for deal in deals if deal.instrument in touched)):
        net[deal.instrument, deal.price] += sign * deal.bought
    return not any(net.values())


def _opposites(offers: Iterable[Offer]) -> list[tuple[Offer, Offer]]:
    """Each buyer with its seller."""
    waiting, pairs = defaultdict[Deal, deque[Offer]](deque), []
    for offer in offers:
        deal = offer.adds
        assert deal is not None
        if others := waiting[Deal(deal.instrument, deal.price, -deal.bought)]:
            pairs.append((offer, others.popleft()) if deal.bought > 0 else (others.popleft(), offer))
        else:
            waiting[deal].append(offer)
    return pairs
