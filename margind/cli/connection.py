"""The options that lead to Kafka. Each is also a `MARGIND_*` variable."""

import functools
import inspect
import re
from collections.abc import Callable, Coroutine
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from margind_streams.settings import Kafka, Misconfigured

_Result = TypeVar("_Result")


class Mechanism(StrEnum):
    plain = "PLAIN"
    scram_256 = "SCRAM-SHA-256"
    scram_512 = "SCRAM-SHA-512"


def setting(name: str, help: str, panel: str | None = None, **options: Any) -> Any:
    """An option that can also come from the environment."""
    return typer.Option(
        f"--{name}", envvar=f"MARGIND_{name.upper().replace('-', '_')}", help=help, rich_help_panel=panel, **options
    )


def require_prefix(prefix: str, option: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][\w.-]{0,99}", prefix, re.ASCII):
        raise typer.BadParameter("takes letters, digits, dots, dashes and underscores", param_hint=option)
    return prefix


def _kafka(
    servers: Annotated[
        str, setting("kafka", "Brokers, separated by commas.", "Kafka", metavar="HOST:PORT")
    ] = "127.0.0.1:9092",
    prefix: Annotated[str, setting("prefix", "Of every topic, group and Redis key.", "Kafka")] = "margind",
    tls: Annotated[bool, setting("kafka-tls", "Use TLS, trusting the system's authorities.", "Kafka")] = False,
    ca: Annotated[Path | None, setting("kafka-ca", "Use TLS, trusting this PEM file.", "Kafka", exists=True)] = None,
    certificate: Annotated[
        Path | None, setting("kafka-certificate", "A client certificate, in PEM.", "Kafka", exists=True)
    ] = None,
    key: Annotated[Path | None, setting("kafka-key", "Its private key, if apart.", "Kafka", exists=True)] = None,
    mechanism: Annotated[Mechanism, setting("kafka-mechanism", "The SASL mechanism.", "Kafka")] = Mechanism.plain,
    username: Annotated[str | None, setting("kafka-username", "Use SASL, as this user.", "Kafka")] = None,
    password: Annotated[str | None, setting("kafka-password", "Safer as a variable than as a flag.", "Kafka")] = None,
) -> Kafka:
    require_prefix(prefix, "--prefix")
    if not all(re.fullmatch(r"\s*([\w.-]+|\[[\da-fA-F:]+\])(:\d{1,5})?\s*", server) for server in servers.split(",")):
        raise typer.BadParameter("must be HOST:PORT, or several with commas between", param_hint="--kafka")
    return Kafka(servers, prefix, tls, ca, certificate, key, str(mechanism), username, password)


def sharing(name: str, build: Callable[..., object]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """A decorator that gives a command the options of `build`, in place of its parameter `name`, which gets what they make."""
    shared = inspect.signature(build).parameters

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def run(**arguments: Any) -> None:
            command(**{name: build(**{option: arguments.pop(option) for option in shared})}, **arguments)

        parameters = [
            *(one for one in inspect.signature(command).parameters.values() if one.name != name),
            *shared.values(),
        ]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


with_kafka = sharing("kafka", _kafka)


def run_once(kafka: Kafka, work: Coroutine[Any, Any, _Result]) -> _Result:
    """Run a job that needs Kafka now, and fails plainly without it."""
    import asyncio
    import logging

    from aiokafka.errors import KafkaError

    from margind_streams.kafka import ACCESS_DENIED, CREDENTIALS_REFUSED

    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)
    try:
        return asyncio.run(work)
    except CREDENTIALS_REFUSED:
        raise Misconfigured("Kafka refused the credentials") from None
    except ACCESS_DENIED as error:
        raise Misconfigured(f"Kafka denied access: {error}") from None
    except (KafkaError, TimeoutError) as error:
        raise ConnectionError(f"Kafka at {kafka.servers} failed: {str(error) or 'no answer'}") from None
