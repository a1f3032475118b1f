"""The one run on real Kafka and Redis in `make test`. The others, and the faults, are in tests/service."""

import margind
from margind.folder.day import DayFolder
from support.cluster import wait_until
from support.folders import EXAMPLE, copy_of, edit


def test_a_day_published_before_the_service_starts_and_then_again(cluster, demo_day, tmp_path):
    """The topics race as badly as they can: each is whole before any is read."""
    cluster.run("publish", demo_day)
    worker = cluster.serve("sequencer,engine,house", "--partitions", 3)
    cluster.assert_same_as_replay(demo_day)
    cluster.run("record", tmp_path / "recorded")
    assert list(margind.replay(tmp_path / "recorded")) == list(margind.replay(demo_day))
    assert DayFolder(tmp_path / "recorded").opening.position_count == 1920
    watermark_us = cluster.watermark_us()
    cluster.run("publish", demo_day)
    wait_until(lambda: cluster.has_stored(watermark_us + 1), "the repeats")
    cluster.assert_same_as_replay(demo_day)
    assert "would be added" in cluster.run("publish", _on_another_date(tmp_path), status=2)
    assert worker.stop() == 0


def _on_another_date(tmp_path):
    folder = copy_of(EXAMPLE, tmp_path / "other")
    edit(folder / "house.toml", "2022-06-27", "2022-06-24")
    return folder
