"""A few runs of tests/odd_events.py."""

import pytest

from odd_events import run


@pytest.mark.parametrize("seed", range(1, 4))
def test_odd_but_valid_events_crash_nothing(seed):
    assert run(seed).total() > 60
