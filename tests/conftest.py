import os
import shutil
from collections import Counter
from dataclasses import replace
from datetime import date
from functools import partialmethod

import pytest
from hypothesis import HealthCheck, settings

from margind.simulator.simulation import Plan, simulate
from margind.simulator.sizes import SIZES
from margind_core.books.outbox import Outbox
from margind_core.compiled import Kernel, use_machine_code
from margind_core.engine.warm_up import warm_up
from margind_streams.local.broker import LocalKafka, java, kafka_jars
from margind_streams.local.valkey import LocalRedis
from margind_streams.settings import Misconfigured
from support.both_ways import call_both_ways
from support.cluster import Cluster
from support.folders import EXAMPLE, SHARED, copy_of
from support.needs import need

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40 if os.environ.get("CI") else 15,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile("long", parent=settings.get_profile("seeded"), derandomize=False, max_examples=600)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "seeded"))
use_machine_code()  # or which tests ran the kernels as Python would depend on their order


@pytest.fixture(autouse=bool(os.environ.get("MARGIND_TEST_BOTH_WAYS")))
def both_ways(monkeypatch):
    """Each call of a kernel is made in Python too, and must leave the same bits. It counts the calls by kernel."""
    compared = Counter()
    monkeypatch.setattr(Kernel, "__call__", partialmethod(call_both_ways, compared))
    return compared


@pytest.fixture(autouse=True)
def no_incidents(request, monkeypatch):
    """The bulkhead would turn a fault into an event that most tests never look at."""

    def fail(_outbox, member, step, cause, *_):
        pytest.fail(f"an incident in {step}, for {member!r}: {cause}")

    if not request.node.get_closest_marker("incidents"):
        monkeypatch.setattr(Outbox, "report_incident", fail)


@pytest.fixture(scope="session")
def shared():
    """Acceptance cases and public market data, which may not be redistributed with the project."""
    if not (SHARED / "cases").is_dir():
        pytest.skip("the acceptance cases and market data are not here; set MARGIND_SHARED to their folder")
    return SHARED


@pytest.fixture(scope="session")
def demo_day(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo") / "crash-day"
    simulate(folder, Plan(SIZES["small"]))
    return folder


@pytest.fixture(scope="session")
def month(tmp_path_factory):
    """September 2022: an Expiry Friday, a bond futures delivery, and a month's end on a banking holiday."""
    folder = tmp_path_factory.mktemp("month")
    simulate(folder, Plan(replace(SIZES["small"], events=8000), 2, date(2022, 9, 1), days=22, move=-0.04))
    return folder


@pytest.fixture(scope="module")  # Playwright keeps an event loop running, under which asyncio.run cannot start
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


@pytest.fixture(scope="session")
def can_run_kafka():
    try:
        java(), kafka_jars()
    except Misconfigured as error:
        need(False, str(error))
    warm_up()  # once here, rather than in each of several workers at a time


@pytest.fixture(scope="session")
def broker(can_run_kafka, tmp_path_factory):
    with LocalKafka(tmp_path_factory.mktemp("kafka")) as server:
        yield server


@pytest.fixture(scope="session")
def valkey(tmp_path_factory):
    with LocalRedis(tmp_path_factory.mktemp("valkey")) as server:
        yield server


@pytest.fixture
def cluster(broker, valkey, tmp_path):
    for server in (broker, valkey):
        if not server.is_running:  # a fault test failed before it could start it again
            server.start()
    cluster = Cluster(broker, valkey, tmp_path)
    yield cluster
    cluster.close()
    for process in cluster.processes:
        print(f"--- {process.log.name}\n{process.log.read_text()[-3000:]}")
    if broker.is_running:
        Cluster(broker, valkey, tmp_path).administer(_delete_topics)


async def _delete_topics(admin):
    """Every client that starts reads the list of them all."""
    await admin.delete_topics([name for name in await admin.list_topics() if not name.startswith("__")])
