import random

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import margind_schemas as m
from margind_core.engine.loop import Engine
from support.plain_margin import PlainHouse
from support.stories import ACCOUNTS, MEMBERS, Story

# Both sides round a dozen components to the cent, from prices that differ in their tenth digit.
CENTS = 4


@given(st.integers(0, 10**6))
@example(221486)  # the close believes a held tick on an option, and one on its underlying
def test_the_incremental_engine_equals_a_margin_from_scratch(seed):
    story, rng = Story(seed, tidy=True), random.Random(seed)
    engine, plain, seen = Engine(story.house), PlainHouse(story.house), set()
    for number, event in enumerate(story.events[1:-1]):
        plain.advance(event.ts)
        refused = [
            out
            for out in engine.apply([event])
            if isinstance(out, m.Rejection) and out.input == m.encode(event).decode()
        ]
        if not refused and getattr(event, "id", number) not in seen:
            plain.take(event)
        seen.add(getattr(event, "id", number))
        if number > story.opening_length and rng.random() < 0.15:
            member = rng.choice(MEMBERS)
            standing, accounts = engine.standings()[member], [plain.account(member, account) for account in ACCOUNTS]
            assert standing.initial_margin == pytest.approx(sum(initial for initial, _ in accounts), abs=CENTS), event
            assert standing.variation_margin == pytest.approx(sum(variation for _, variation in accounts), abs=CENTS), (
                event
            )
            assert standing.unsettled_loss == max(plain.loss(member), 0), event
            of_accounts = (
                standing.requirement - standing.difference_fund - standing.unsettled_loss - standing.unpaid_settlement
            )
            assert of_accounts == pytest.approx(sum(max(sum(account), 0) for account in accounts), abs=2 * CENTS), event
