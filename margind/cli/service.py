"""Commands on the live service."""

from datetime import datetime
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Final

import typer

from margind.cli.connection import run_once, setting, with_kafka
from margind.cli.conventions import Overrides, with_conventions
from margind.cli.days import Until, end_of_run_us
from margind.cli.listening import Host, Port, Tokens, listen, run_service
from margind.cli.options import (
    Day,
    Sender,
    usable_day,
)
from margind.cli.terminal import progress, warn
from margind_streams.gateway.names import DEFAULT_SENDER
from margind_streams.history import KEPT_DAYS
from margind_streams.settings import Kafka, Settings

_ROLES: Final = ("sequencer", "engine", "house", "history", "gateway", "notifier", "console")


class ClockName(StrEnum):
    wall = "wall"
    recorded = "recorded"


class LogLevel(StrEnum):
    debug = "debug"
    info = "info"
    warning = "warning"


Partitions = Annotated[
    int | None,
    setting("partitions", "Engines that share the members; 1 in a new house by default.", min=1, max=1024),
]
Clock = Annotated[ClockName, setting("clock", "What drives the cycles: the wall clock, or a recording's clock events.")]
RedisUrl = Annotated[str, setting("redis", "rediss:// uses TLS.", "Redis", metavar="URL")]
RedisPassword = Annotated[str | None, setting("redis-password", "Safer as a variable than as a flag.", "Redis")]
RedisCa = Annotated[Path | None, setting("redis-ca", "Trust this PEM file.", "Redis", exists=True)]
Replicas = Annotated[int | None, setting("replicas", "Of new topics; by default up to 3.", "Kafka", min=1)]
RetentionDays = Annotated[int | None, setting("retention-days", "Of new topics; by default for ever.", "Kafka", min=7)]
Speed = Annotated[
    str, setting("speed", "Times real time, or max. A silence of over an hour is skipped.", metavar="N|max")
]
HistoryFile = Annotated[
    Path | None,
    setting("history", "The SQLite file; by default one in ~/.local/state/margind.", "Agents", dir_okay=False),
]
HistoryDays = Annotated[int, setting("history-days", "How long the history keeps a day.", "Agents", min=1, max=36_500)]
RoutesFile = Annotated[
    Path | None,
    setting(
        "routes",
        "A TOML file of webhooks and e-mail addresses; it turns the notifier on.",
        "Agents",
        exists=True,
        dir_okay=False,
    ),
]
Level = Annotated[LogLevel, setting("log-level", "Logs are JSON lines on standard error.")]


def speed_of(text: str) -> float | None:
    try:
        if text == "max" or 0.001 <= float(text) <= 1e9:
            return None if text == "max" else float(text)
    except ValueError:
        pass
    raise typer.BadParameter("must be max, or a number above zero", param_hint="--speed")


def _roles_of(given: list[str] | None, routes: Path | None) -> list[str]:
    names = {name.strip() for text in given or ["all"] for name in text.split(",")}
    if unknown := names - {"all", *_ROLES}:
        raise typer.BadParameter(f"{min(unknown)!r} is not one of all, {', '.join(_ROLES)}", param_hint="--role")
    if "notifier" in names and routes is None:
        raise typer.BadParameter("the notifier needs --routes", param_hint="--role")
    return [name for name in _ROLES if names & {name, "all"}]


@with_kafka
def serve(
    kafka: Kafka,
    role: Annotated[list[str] | None, setting("role", f"Any of {', '.join(_ROLES)}; all by default.")] = None,
    clock: Clock = ClockName.wall,
    host: Host = "127.0.0.1",
    tokens: Tokens = None,
    port: Port = 8080,
    partitions: Partitions = None,
    lateness_ms: Annotated[
        int, setting("lateness-ms", "How long the sequencer waits for stragglers.", min=0, max=60_000)
    ] = 250,
    log_level: Level = LogLevel.info,
    redis: RedisUrl = "redis://127.0.0.1:6379/0",
    redis_password: RedisPassword = None,
    redis_ca: RedisCa = None,
    replicas: Replicas = None,
    retention_days: RetentionDays = None,
    session_timeout_ms: Annotated[
        int, setting("session-timeout-ms", "The silence after which a worker is replaced.", "Kafka", min=1000)
    ] = 10_000,
    history: HistoryFile = None,
    history_days: HistoryDays = KEPT_DAYS,
    routes: RoutesFile = None,
    sender: Sender = DEFAULT_SENDER,
) -> None:
    """Run the service on Kafka and Redis. Start more workers to share its partitions and to stand by."""
    roles = _roles_of(role, routes)
    settings = Settings(
        kafka,
        redis,
        redis_password,
        redis_ca,
        clock.value,
        partitions,
        replicas,
        retention_days,
        lateness_ms,
        session_timeout_ms,
    )

    from margind.service import serving
    from margind.service.agents import AgentOptions
    from margind.service.routes_file import read_routes
    from margind_streams.logs import log_as_json

    agents = AgentOptions(
        history, history_days, read_routes(routes) if routes and "notifier" in roles else None, sender
    )
    log_as_json(log_level, settings.secrets())
    run_service(serving.serve(settings, roles, *listen(host, port, tokens, "console" in roles), agents=agents))


def dev(
    day: Annotated[Path | None, setting("day", "A day folder to play.", metavar="DAY")] = None,
    speed: Speed = "max",
    clock: Annotated[ClockName | None, setting("clock", "Recorded with --day, and otherwise the wall clock.")] = None,
    port: Port = 8080,
    tokens: Tokens = None,
    kafka_port: Annotated[int, setting("kafka-port", "0 takes any free one.", min=0, max=65535)] = 9092,
    redis_port: Annotated[int, setting("redis-port", "Any free one by default.", min=0, max=65535)] = 0,
    data: Annotated[
        Path | None,
        setting(
            "data", "Keep the topics, the state and the history here; by default it is thrown away.", file_okay=False
        ),
    ] = None,
    partitions: Partitions = None,
    log_level: Level = LogLevel.info,
    routes: RoutesFile = None,
) -> None:
    """Run a local Apache Kafka, an embedded Redis, the service and its console, all on loopback, until Ctrl-C.

    Kafka needs Java 17 or later, and Maven to fetch it the first time.
    """
    import signal
    import sys
    import tempfile
    from contextlib import ExitStack
    from functools import partial

    from margind.service import serving
    from margind.service.agents import AgentOptions
    from margind.service.publishing import publish_day
    from margind.service.routes_file import read_routes
    from margind_streams.local.broker import LocalKafka
    from margind_streams.local.valkey import LocalRedis
    from margind_streams.logs import log_as_json

    log_as_json(log_level, [])
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    pace, folder, routing = speed_of(speed), day and usable_day(day), read_routes(routes) if routes else None
    with ExitStack() as stack:
        listener, gate = listen("127.0.0.1", port, tokens)
        stack.enter_context(listener)
        home = data or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="margind-")))
        servers = LocalKafka(home / "kafka", kafka_port), LocalRedis(home / "redis", redis_port)
        for server in servers:
            stack.callback(server.stop)
            server.start()
        chosen = clock or (ClockName.recorded if folder else ClockName.wall)
        settings = Settings(Kafka(servers[0].servers), servers[1].url, clock=chosen.value, partitions=partitions)
        extra = {}
        if folder:
            events = stack.enter_context(folder.sorted_events())
            extra["feed"] = partial(
                publish_day, settings.kafka, folder, events, folder.default_end_us(events), pace, once=True
            )
        print(
            f"Kafka:   {settings.kafka.servers}\nRedis:   {settings.redis_url}\nConsole: {serving.address_of(listener)}",
            flush=True,
        )
        agents = AgentOptions(home / "history" / "history.sqlite", routing=routing)
        run_service(serving.serve(settings, _ROLES, listener, gate, extra, agents))


@with_kafka
@with_conventions
def publish(
    overrides: Overrides,
    kafka: Kafka,
    day: Day,
    speed: Speed = "max",
    until: Until = None,
    events_only: Annotated[
        bool,
        typer.Option(
            "--events-only",
            help="Continue a house that is open: of the tables, send only the reference data that is new or has changed.",
        ),
    ] = False,
) -> None:
    """Send a day folder to the input topics, reference data first.

    Clock events go with it, which carry a service on `--clock recorded` through the last close.
    """
    from margind.service.publishing import publish_day

    pace, folder = speed_of(speed), usable_day(day, overrides)
    with folder.sorted_events() as events, progress("Publishing", events.spill.count) as advance:
        end_us = end_of_run_us(folder, events, until)
        warnings = run_once(kafka, publish_day(kafka, folder, events, end_us, pace, events_only, advance))
    for warning in warnings[:20] + [f"and {len(warnings) - 20:,} more"] * (len(warnings) > 20):
        warn(f"warning: {warning}")
    print(f"Published {day} to {kafka.topic('*')} on {kafka.servers}")


@with_kafka
def record(
    kafka: Kafka,
    day: Annotated[Path, typer.Argument(metavar="DAY", help="The folder to write; new or empty.", show_default=False)],
    first: Annotated[
        datetime | None,
        typer.Option("--from", formats=["%Y-%m-%d"], help="The first business day; by default the earliest there is."),
    ] = None,
    last: Annotated[datetime | None, typer.Option("--to", formats=["%Y-%m-%d"], help="The last business day.")] = None,
) -> None:
    """Write the journal as a day folder. Its replay gives the events that the service gave, late arrivals included."""
    from margind.service.recording import record_journal
    from margind_core.reference.calendar import FIRST_YEAR, LAST_YEAR

    for name, given in (("--from", first), ("--to", last)):
        if given and not FIRST_YEAR <= given.year < LAST_YEAR:  # a day's recording runs into the next
            raise typer.BadParameter(f"must be from {FIRST_YEAR} to {LAST_YEAR - 1}", param_hint=name)
    if first and last and last < first:
        raise typer.BadParameter("must not be before --from", param_hint="--to")
    count, since = run_once(kafka, record_journal(kafka, day, first and first.date(), last and last.date()))
    print(f"Recorded {count:,} events in {day}" + (f", from a snapshot of {since:%Y-%m-%d %H:%M}" if since else ""))
