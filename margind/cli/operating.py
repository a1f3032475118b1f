"""Commands for whoever runs the service: `doctor`, `void` and `move`."""

from dataclasses import replace
from typing import Annotated

import typer

from margind.cli.connection import require_prefix, run_once, with_kafka
from margind.cli.service import Clock, ClockName, Partitions, RedisCa, RedisPassword, RedisUrl, Replicas, RetentionDays
from margind.cli.terminal import printable, warn
from margind_streams.settings import Kafka, Misconfigured, Settings


@with_kafka
def doctor(
    kafka: Kafka,
    clock: Clock = ClockName.wall,
    partitions: Partitions = None,
    redis: RedisUrl = "redis://127.0.0.1:6379/0",
    redis_password: RedisPassword = None,
    redis_ca: RedisCa = None,
    replicas: Replicas = None,
    retention_days: RetentionDays = None,
) -> None:
    """Check the brokers, topics, permissions, clocks and Redis against what `serve` needs, and say how to mend each.

    Give it the options of `serve`. It changes nothing, and exits with 1 if it finds an error or something unsafe.
    """
    from margind_streams.doctor.examination import examine_kafka
    from margind_streams.doctor.findings import Finding
    from margind_streams.doctor.redis import UNREACHABLE, check_redis

    settings = Settings(kafka, redis, redis_password, redis_ca, clock.value, partitions, replicas, retention_days)
    try:
        findings, _ = run_once(kafka, examine_kafka(settings))
    except ConnectionError as error:
        remedy = "check --kafka, the TLS and SASL options, and that the brokers' advertised addresses can be reached"
        findings = [Finding("error", "brokers", str(error), remedy)]
    except Misconfigured as error:
        findings = [
            Finding("error", "brokers", str(error), "check --kafka-username, MARGIND_KAFKA_PASSWORD and the TLS files")
        ]
    findings += (one._replace(level="error") if one.subject == UNREACHABLE else one for one in check_redis(settings))
    for finding in findings:
        line = f"{finding.level:8} {finding}"
        for secret in settings.secrets():
            line = line.replace(secret, "***")
        print(printable(line))
    if any(finding.level in ("error", "unsafe") for finding in findings):
        raise typer.Exit(1)


def _said(text: str) -> str:
    if not 0 < len(text.strip()) <= 1000:
        raise typer.BadParameter("takes 1 to 1,000 characters")
    return text


@with_kafka
def void(
    kafka: Kafka,
    sources: Annotated[
        list[str], typer.Argument(metavar="SOURCE...", help="As an incident gives it, like 'margind.control[0]@17'.")
    ],
    by: Annotated[str, typer.Option(callback=_said, help="Who decided it.")],
    reason: Annotated[str, typer.Option(callback=_said, help="Why.")],
) -> None:
    """Have every engine go on as if a record that has stopped one were not in the journal.

    It is refused if that would change a call, a fine or an instruction that has been published.
    """
    from margind_streams.voiding import void_records

    voids, warnings = run_once(kafka, void_records(kafka, list(dict.fromkeys(sources)), by, reason))
    for one in voids:
        print(printable(f"Voided {one.source}: {one.input[:300]}"))
    for warning in warnings:
        warn(f"warning: {warning}")


@with_kafka
def move(
    kafka: Kafka,
    to: Annotated[
        str | None, typer.Option(metavar="PREFIX", help="The new prefix; by default the house stays where it is.")
    ] = None,
    partitions: Annotated[
        int | None, typer.Option(min=1, max=1024, help="The new count; by default the old one.")
    ] = None,
    despite_lost_inputs: Annotated[
        bool,
        typer.Option("--despite-lost-inputs", help="Go on even if retention has removed inputs that were never read."),
    ] = False,
    replicas: Replicas = None,
    retention_days: RetentionDays = None,
) -> None:
    """Move a house to a new prefix or partition count, with its state kept and no call repeated. Stop its workers first.

    Run again with the same `--to`, it forwards whatever has been sent to the old prefix since.
    """
    from margind_streams.moving import move_house

    if to in (None, kafka.prefix) and partitions is None and not despite_lost_inputs:
        raise typer.BadParameter("give a new prefix with --to, a new count with --partitions, or both")
    new = replace(kafka, prefix=require_prefix(to or kafka.prefix, "--to"))
    settings = Settings(new, partitions=partitions, replicas=replicas, retention_days=retention_days)
    forwarded = run_once(kafka, move_house(kafka, settings, despite_lost_inputs))
    print(f"The house is on {new.topic('*')}." + (f" Input records forwarded: {forwarded:,}." if new != kafka else ""))
