import os

import pytest


def need(present, reason):
    """Skip without a tool on a developer's machine, but never in CI."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
