"""The one place where a mark is decided. The first of these that there is, wins:

1. an operator's override, while it stands;
2. at the close, the exchange's settlement price;
3. the latest believed tick, unless a lead has ticked well after it;
4. a theoretical price: that tick, or the last close, moved as the lead has moved since.

`band` says which ticks are believed. An option's mark is its model value at its underlying's mark.
"""

import numpy as np

from margind_core.compiled import Array, Record, inlined, kernel, subroutine
from margind_core.pricing.elementary import exp
from margind_core.risk.leads import BELIEVED, DOUBTED
from margind_core.risk.quotes import LAST_CLOSE, NO_OVERRIDE, OFFICIAL, UNCONFIRMED, PriceTables
from margind_core.risk.terms import FUTURE


@inlined
def own_time(quote: Record, pricing: Record) -> int:
    return int(pricing.closed_us if quote.source == LAST_CLOSE else quote.priced_us)


@inlined
def limit_base(quote: Record) -> float:
    return float(quote.limit_base if quote.limit_base > 0.0 else quote.settlement)


@inlined
def _rate(price: float) -> float:
    return min(max(1.0 - price / 100.0, -0.1), 0.3)


@subroutine
def _on_the_curve(index: int, prices: PriceTables) -> float:
    """A bond's price with interest moves as its payments' value on the curve has."""
    quotes, links, anchors, span = prices.quotes, prices.links, prices.anchors, prices.spans[index]
    then = now = 0.0
    for row in range(span.flow, prices.spans[index + 1].flow):
        flow = prices.flows[row]
        near = span.link + flow.point
        far = near + 1 if flow.weight > 0.0 else near
        was = (
            _rate(anchors[near, BELIEVED].price) * (1 - flow.weight) + _rate(anchors[far, BELIEVED].price) * flow.weight
        )
        rate = (
            _rate(quotes[links[near].lead].own_price) * (1 - flow.weight)
            + _rate(quotes[links[far].lead].own_price) * flow.weight
        )
        then, now = then + flow.amount * exp(-was * flow.years), now + flow.amount * exp(-rate * flow.years)
    own: float = quotes[index].own_price
    return own if now == then else float(np.rint(((own + span.accrued) * now / then - span.accrued) * 1e6) / 1e6)


@inlined
def _after_the_lead(index: int, link: int, prices: PriceTables) -> float:
    """To a whole cent a contract, so that what the longs lose the shorts gain; but not if that would be coarse."""
    own: float = prices.quotes[index].own_price
    latest, anchor = prices.quotes[prices.links[link].lead].own_price, prices.anchors[link, BELIEVED].price
    if latest == anchor:
        return own
    price, cents_a_point = own * latest / anchor, 100.0 * prices.terms[index].multiplier
    return float(np.rint(price * cents_a_point) / cents_a_point if price * cents_a_point >= 1e4 else price)


@subroutine
def decide_mark(index: int, prices: PriceTables) -> None:
    """Of anything but an option."""
    quote, pricing = prices.quotes[index], prices.settings[0]
    mark, followed, followed_us = quote.own_price, -1, own_time(quote, pricing) + pricing.quiet_us
    if quote.override == NO_OVERRIDE and quote.source != OFFICIAL:
        for link in range(prices.spans[index].link, prices.spans[index + 1].link):
            lead_us = own_time(prices.quotes[prices.links[link].lead], pricing)
            if lead_us > followed_us:
                followed, followed_us = link, lead_us
    if followed >= 0:
        is_future = prices.terms[index].kind == FUTURE
        mark = _after_the_lead(index, followed, prices) if is_future else _on_the_curve(index, prices)
        mark = min(max(mark, limit_base(quote) / pricing.limit_ratio, 1e-6), limit_base(quote) * pricing.limit_ratio)
    quote.moved |= mark != quote.price
    quote.price, quote.followed_us, quote.changed = mark, followed_us if followed >= 0 else 0, True


@inlined
def set_anchors(index: int, which: int, stamp_us: int, prices: PriceTables) -> None:
    """An instrument has a price of its own: note where each of its leads stands."""
    for link in range(prices.spans[index].link, prices.spans[index + 1].link):
        lead, anchor = prices.quotes[prices.links[link].lead], prices.anchors[link, which]
        anchor.price, anchor.priced_us = lead.own_price, own_time(lead, prices.settings[0])
        anchor.open = anchor.priced_us <= stamp_us


@inlined
def _offer_anchor(anchor: Record, follower_us: int, price: float, stamp_us: int) -> None:
    """A lead's next price is the anchor if it is nearer in time. One that was merely delayed is not its next."""
    if anchor.open:
        if stamp_us - follower_us < follower_us - anchor.priced_us:
            anchor.price, anchor.priced_us = price, stamp_us
        anchor.open = stamp_us < follower_us


@subroutine
def _take_own_price(index: int, price: float, stamp_us: int, source: int, prices: PriceTables) -> None:
    quote, pricing = prices.quotes[index], prices.settings[0]
    quote.own_price, quote.priced_us, quote.source = price, stamp_us, source
    decide_mark(index, prices)
    for row in range(prices.spans[index].led, prices.spans[index + 1].led):
        link = prices.links_by_lead[row]
        follower = prices.links[link].follower
        following = prices.quotes[follower]
        _offer_anchor(prices.anchors[link, BELIEVED], own_time(following, pricing), price, stamp_us)
        if following.doubted_us > 0:
            _offer_anchor(prices.anchors[link, DOUBTED], following.doubted_us, price, stamp_us)
        decide_mark(follower, prices)


@kernel
def believe(index: int, price: float, stamp_us: int, source: int, prices: PriceTables) -> None:
    """Take a tick or an override as the own price of anything but an option, and move whatever follows it."""
    set_anchors(index, BELIEVED, stamp_us, prices)
    _take_own_price(index, price, stamp_us, source, prices)


@kernel
def believe_doubted(rows: Array, prices: PriceTables) -> None:
    """Take ticks that were in doubt, oldest first, each as of its own time."""
    for index in rows:
        for link in range(prices.spans[index].link, prices.spans[index + 1].link):
            prices.anchors[link, BELIEVED] = prices.anchors[link, DOUBTED]
        quote = prices.quotes[index]
        price, stamp_us = quote.doubted_price, quote.doubted_us
        quote.doubted_price, quote.doubted_us = 0.0, 0
        _take_own_price(index, price, stamp_us, UNCONFIRMED, prices)


@kernel
def decide_marks(rows: Array, prices: PriceTables) -> None:
    for index in rows:
        decide_mark(index, prices)
