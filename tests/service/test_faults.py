"""Whatever fails, a read-committed consumer gets the replay's events, each exactly once."""

import signal
import zlib
from datetime import date

import pytest

from support.cluster import PATIENCE_S, wait_until
from support.faults import Trial, bunched, simulated_week
from support.folders import copy_of


@pytest.fixture(scope="module")
def week(tmp_path_factory):
    return bunched(simulated_week(tmp_path_factory.mktemp("week"), events=3000))


@pytest.fixture
def trial(cluster, week, request):
    return Trial(cluster, week, zlib.crc32(request.node.name.encode()))


def sources(*workers):
    return {line["source"] for worker in workers for line in worker.logged("recovered")}


@pytest.mark.parametrize(
    ("role", "step", "topic"),
    [
        *(("sequencer", step, "journal") for step in ("sending", "sent", "committing", "committed")),
        *(("engine", step, "calls") for step in ("sending", "sent", "committing", "committed", "storing", "stored")),
        *(("engine", step, "snapshots") for step in ("sent", "committed")),
        ("house", "sent", "house"),
    ],
)
def test_sigkill_at_a_step_of_the_commit(trial, role, step, topic):
    nth = trial.rng.randint(3, 9) if role == "sequencer" else trial.rng.randint(2, 4)
    doomed = trial.serve("sequencer,engine,house", crash=(role, step, topic, nth)).started()
    while doomed.popen.poll() is None:
        assert trial.steps_left, "the worker never came to the step at which it was to die"
        trial.send()
        wait_until(lambda: doomed.popen.poll() is not None or trial.has_caught_up(), "a step")
    assert doomed.popen.returncode == -signal.SIGKILL
    trial.serve("sequencer,engine,house")
    trial.finish()


def test_sigkill_of_the_sequencer_with_a_standby(trial):
    leader = trial.serve("sequencer").started()
    standby, engine = trial.serve("sequencer,house"), trial.serve("engine")
    standby.started(), engine.started()
    trial.reach(0.1, 0.6)
    leader.kill()
    trial.finish()
    assert leader.logged("leading")[0]["ts"] < standby.logged("leading")[0]["ts"]


def test_a_worker_joins_mid_day_and_then_the_first_is_killed(trial):
    first = trial.serve("sequencer,engine,house").started()
    trial.reach(0.1, 0.2)
    wait_until(trial.has_caught_up, "Redis to be as new as any snapshot")
    second = trial.serve("sequencer,engine,house")
    wait_until(lambda: len(second.logged("recovered")) >= 2, "half of the partitions to move")
    trial.reach(0.3, 0.7)
    first.kill()
    trial.finish()
    assert "redis" in sources(second)


def test_a_worker_paused_past_its_session_and_resumed(trial):
    """It leads the sequencers too, so both of its roles come back as zombies."""
    first = trial.serve("sequencer,engine,house").started()
    second = trial.serve("sequencer,engine,house").started()
    trial.reach(0.1, 0.3)
    first.signal(signal.SIGSTOP)
    trial.send()
    wait_until(
        lambda: second.logged("leading") and len({line["partition"] for line in second.logged("recovered")}) == 4,
        "the takeover",
    )
    first.signal(signal.SIGCONT)
    trial.finish()
    assert (first.stop(), second.stop()) == (0, 0)


def test_a_broker_restart(trial):
    worker = trial.serve("sequencer,engine,house").started()
    trial.reach(0.1, 0.6)
    trial.cluster.broker.kill()
    trial.cluster.broker.start()
    trial.finish()
    assert worker.started().stop() == 0


def test_a_redis_restart(trial):
    worker = trial.serve("sequencer,engine,house").started()
    trial.reach(0.1, 0.6)
    trial.cluster.valkey.kill()
    wait_until(lambda: not worker.is_ready(), "/readyz to fail")
    trial.cluster.valkey.start()
    trial.finish()
    assert sources(worker) & {"redis", "snapshot"}  # just after a close, its snapshot is newer than Redis
    earlier = len(worker.logged("recovered"))
    trial.cluster.valkey.kill()
    wait_until(lambda: not worker.is_ready(), "/readyz to fail")
    trial.cluster.valkey.start()
    assert "redis" in {
        line["source"] for line in worker.started().logged("recovered")[earlier:]
    }  # idle, it is never behind
    trial.finish()


def test_redis_wiped_mid_day_and_again_when_idle(trial):
    worker = trial.serve("sequencer,engine,house").started()
    trial.reach(0.3, 0.7)
    trial.cluster.redis.flushall()
    trial.finish()
    assert "snapshot" in sources(worker)
    trial.cluster.redis.flushall()
    trial.finish()


def test_a_key_lost_from_redis_is_noticed(trial):
    worker = trial.serve("sequencer,engine,house").started()
    trial.finish()
    assert worker.stop() == 0
    trial.cluster.redis.delete(next(trial.cluster.redis.scan_iter(trial.cluster.key("member", "*", "account", "FIRM"))))
    worker = trial.serve("engine").started()
    assert sorted(line["source"] for line in worker.logged("recovered")) == ["redis", "redis", "redis", "snapshot"]
    trial.finish()


def test_a_frozen_redis_causes_lag_and_no_loss(trial):
    worker = trial.serve("sequencer,engine,house").started()
    trial.send(1)
    wait_until(trial.has_caught_up, "the first step")
    frozen_us = trial.sent_us
    trial.cluster.valkey.send_signal(signal.SIGSTOP)
    try:
        trial.send(trial.steps_left)
        wait_until(lambda: trial.cluster.watermark_us() > frozen_us, "the journal to go on")
        assert worker.get("/healthz").status_code == 200
    finally:
        trial.cluster.valkey.send_signal(signal.SIGCONT)
    trial.finish()


def test_a_month_with_a_worker_killed_during_the_expiry(cluster, month, tmp_path):
    """It dies with the first assignments of Expiry Friday sent, and not committed."""
    month = bunched(copy_of(month, tmp_path / "month"))
    doomed = cluster.serve(
        "sequencer,engine,house", "--partitions", 4, crash=("engine", "sent", 'positions "ts":"2022-09-17T00:00', 1)
    ).started()
    cluster.run("publish", month)
    assert doomed.popen.wait(PATIENCE_S) == -signal.SIGKILL
    reached = max(event.ts for event in cluster.events("statements")).date()
    assert reached in (date(2022, 9, 16), date(2022, 9, 19))  # another partition may be into Monday already
    cluster.serve("sequencer,engine,house", "--partitions", 4)
    kinds = {getattr(event, "cause", event.type) for event in cluster.assert_same_as_replay(month)}
    assert "rejection" not in kinds
    assert kinds >= {
        "assignment",
        "tender",
        "delivery",
        "transfer_in",
        "repo_reversal",
        "clearing_fund_statement",
        "invoice",
    }
