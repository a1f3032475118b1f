import os
import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from margind.simulator.simulation import Plan, simulate
from margind.simulator.sizes import SIZES
from support.folders import EXAMPLE, copy_of
from support.needs import need

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.register_profile("long", parent=settings.get_profile("seeded"), derandomize=False, max_examples=600)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "seeded"))


@pytest.fixture(scope="session")
def shared():
    """Acceptance cases and public market data, which may not be redistributed with the project."""
    path = Path(os.environ.get("MARGIND_SHARED", Path(__file__).parents[2] / "shared"))
    if not (path / "cases").is_dir():
        pytest.skip("the acceptance cases and market data are not here; set MARGIND_SHARED to their folder")
    return path


@pytest.fixture(scope="session")
def demo_day(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo") / "crash-day"
    simulate(folder, Plan(SIZES["small"]))
    return folder


@pytest.fixture(scope="session")
def browser():
    from playwright.sync_api import sync_playwright

    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    need(program, "Chromium is not on the PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=["--disable-background-networking"])
        yield browser
        browser.close()


@pytest.fixture
def day(tmp_path):
    """A copy of the example day, to spoil."""
    return copy_of(EXAMPLE, tmp_path / "day")
