"""The layers of a default's loss that lie beyond the defaulter: the house's stake, and then the other members' deposits."""

from collections.abc import Sequence
from operator import attrgetter

from msgspec.structs import replace

from margind_core.house_step.fund import shares_of
from margind_core.journal.defaults import DefaultSteps
from margind_core.journal.inquiries import Reply
from margind_core.money import cents
from margind_core.rulebooks import Rulebook


def decide_default_steps(rules: Rulebook, replies: Sequence[Reply]) -> DefaultSteps:
    """The stake is for all defaults together."""
    offered, by_member = [reply.default_steps for reply in replies], attrgetter("member")
    stake_cents = max(cents(rules.oversight.house_stake) - sum(reply.stake_used_cents for reply in replies), 0)
    deposits = dict(sorted(pair for reply in replies for pair in reply.deposits_cents.items()))
    steps = DefaultSteps(
        handovers=sorted((one for own in offered for one in own.handovers), key=by_member),
        refused=sorted((one for own in offered for one in own.refused), key=lambda one: one[0]),
    )
    for claim in sorted((one for own in offered for one in own.claims), key=by_member):
        stake_cents -= (staked_cents := min(claim.beyond_cents, stake_cents))
        mutual_cents = min(claim.beyond_cents - staked_cents, sum(deposits.values()))
        shares = {name: share for name, share in shares_of(mutual_cents, deposits).items() if share}
        deposits = {name: held - shares.get(name, 0) for name, held in deposits.items()}
        steps.claims.append(replace(claim, stake_cents=staked_cents, shares_cents=shares))
    return steps
