"""From every partition's reply to a decision, or to one further inquiry."""

from collections.abc import Sequence
from operator import attrgetter

import msgspec
from msgspec.structs import replace

from margind_core.house_step.auditing import audit_house, summed
from margind_core.house_step.fund import house_stress
from margind_core.house_step.matching import changed_matches, verdicts_on
from margind_core.house_step.reconciling import unmet_subjects
from margind_core.house_step.step import left_out_on_error
from margind_core.house_step.waterfall import decide_default_steps
from margind_core.journal.inquiries import Decision, Inquiry, Reply
from margind_core.reference.calendar import Calendar
from margind_core.toronto import micros


def decide(calendar: Calendar, replies: Sequence[Reply]) -> Inquiry | Decision:
    """It is the same however the members are split among partitions."""
    inquiry = replies[0].inquiry
    step = f"inquiry: {inquiry.occasion}"
    failures = [(f"house step: {step}", cause) for cause in sorted({reply.failure for reply in replies} - {""})]
    with left_out_on_error(step, failures):
        if not failures:
            msgspec.msgpack.encode(outcome := _outcome(calendar, replies))  # it must fit in the journal
            return outcome
    return Decision(ts=inquiry.ts, occasion=inquiry.occasion, failures=tuple(failures))


def _outcome(calendar: Calendar, replies: Sequence[Reply]) -> Inquiry | Decision:
    whole = replace(max(replies, key=lambda reply: (reply.members, reply.house is not None)))
    whole.has_carried_in = any(reply.has_carried_in for reply in replies)
    inquiry, audit = whole.inquiry, summed([reply.audit for reply in replies if reply.audit])
    offers = [offer for reply in replies for offer in reply.offers]
    if micros(inquiry.ts) == calendar.close_us(inquiry.date):  # a trade since then may have made a change level
        offers = [replace(offer, is_new=True) for offer in offers]
    if not inquiry.follows_up:
        is_uncounted = whole.has_carried_in or whole.house is None or whole.house.members != whole.members
        wanted = {"subjects": tuple(unmet_subjects(audit)), "matches": changed_matches(offers)}
        further = replace(inquiry, wants_audit=inquiry.wants_audit or is_uncounted, **wanted)
        if (
            further := replace(further, wants_deposits=any(reply.default_steps.claims for reply in replies))
        ) != inquiry:
            return replace(further, follows_up=True)
    house, findings = audit_house(calendar, whole, audit) if inquiry.wants_audit else (None, [])
    matched, refused = verdicts_on(offers, (trade for reply in replies for trade in reply.standing))
    return Decision(
        ts=inquiry.ts,
        occasion=inquiry.occasion,
        house=house,
        directories=tuple(sorted((one for reply in replies for one in reply.directories), key=attrgetter("member"))),
        matched=tuple((offer.member, offer.event_id) for offer in matched),
        refused=tuple((offer.member, offer.event_id, cause) for offer, cause in refused),
        left_out=tuple(sorted(one for reply in replies for one in reply.left_out)),
        events=(*findings, *house_stress(replies)),
        default_steps=decide_default_steps(calendar.rules_on(inquiry.date), replies),
    )
