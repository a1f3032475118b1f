"""All the checks together: for `margind doctor`, and before a worker starts."""

import asyncio
import logging
from typing import Any

from margind_core.toronto import moment_of
from margind_streams import metrics
from margind_streams.doctor.access import check_access
from margind_streams.doctor.findings import Finding
from margind_streams.doctor.redis import check_redis
from margind_streams.doctor.topics import check_topics
from margind_streams.kafka import ACCESS_DENIED
from margind_streams.publisher import sequencer_checkpoint
from margind_streams.pulse import is_behind
from margind_streams.settings import Misconfigured, Settings
from margind_streams.stored import SequencerCheckpoint
from margind_streams.topics import administrator, create_topics, described, layout

log = logging.getLogger(__name__)


async def examine_kafka(settings: Settings) -> tuple[list[Finding], SequencerCheckpoint | None]:
    """It raises if no broker can be reached."""
    kafka = settings.kafka
    async with administrator(kafka) as admin:
        findings = [await _brokers(admin, settings), *await check_topics(admin, settings)]
        ours = layout(settings, 1)
        led = [
            name
            for name, parts in (await described(admin, kafka)).items()
            if name in ours and all(part["leader"] >= 0 for part in parts)
        ]
        findings += await check_access(admin, settings, led)
    try:
        checkpoint = await sequencer_checkpoint(kafka) if "sequencer" in led else None
    except ACCESS_DENIED:
        return findings, None
    return [*findings, _house(settings, checkpoint)], checkpoint


async def _brokers(admin: Any, settings: Settings) -> Finding:
    count = len((await admin.describe_cluster())["brokers"])
    if settings.replicas and settings.replicas > count:
        return Finding(
            "warning",
            "brokers",
            f"{count} answer, too few for new topics with {settings.replicas} replicas",
            "start the others",
        )
    return Finding("ok", "brokers", f"{count} answer{'s' * (count == 1)} at {settings.kafka.servers}")


def _house(settings: Settings, checkpoint: SequencerCheckpoint | None) -> Finding:
    if checkpoint is None:
        return Finding("warning", "house", "none is open, so /readyz fails", "run `serve`, and `publish` a day folder")
    if checkpoint.moved_to is not None:
        return Finding("error", "house", "it has moved", f"use --prefix {checkpoint.moved_to}")
    if checkpoint.clock != settings.clock:
        return Finding(
            "error", "house", "it runs on another clock", f"use --clock {checkpoint.clock}, or a new --prefix"
        )
    through = f"{moment_of(checkpoint.watermark_us):%Y-%m-%d %H:%M:%S}"
    if is_behind(checkpoint, settings):
        return Finding(
            "warning", "house", f"its journal has stood still since {through}", "see the runbook on a stalled watermark"
        )
    return Finding(
        "ok", "house", f"it opened on {checkpoint.house.date}, and its journal is complete through {through}"
    )


async def prepare(settings: Settings, with_redis: bool) -> None:
    """Create the missing topics, and refuse to run on an error. An open house goes on even where that is unsafe."""
    await create_topics(settings)
    findings, checkpoint = await examine_kafka(settings)
    findings += await asyncio.to_thread(check_redis, settings) if with_redis else []
    metrics.UNSAFE.set(sum(finding.level == "unsafe" for finding in findings))
    for finding in (finding for finding in findings if finding.level != "ok" and finding.subject != "house"):
        log.log(
            logging.WARNING if finding.level == "warning" else logging.ERROR,
            "a check has failed",
            extra={"finding": finding},
        )
    fatal = ("error",) if checkpoint else ("error", "unsafe")
    if failed := [finding for finding in findings if finding.level in fatal]:
        raise Misconfigured(str(failed[0]) + (f"; `margind doctor` lists {len(failed) - 1} more" if failed[1:] else ""))
