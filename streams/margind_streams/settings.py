"""Where the service's Kafka and Redis are, and how it runs."""

import ssl
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Literal
from urllib.parse import parse_qs, unquote, urlsplit


class Misconfigured(Exception):
    """Something that no retry can mend. The process stops with status 2."""


@dataclass(frozen=True)
class Kafka:
    """A cluster, the way into it, and the prefix of margind's topics on it."""

    servers: str = "127.0.0.1:9092"
    prefix: str = "margind"
    tls: bool = False
    ca: Path | None = None
    certificate: Path | None = None
    key: Path | None = None
    mechanism: str = "PLAIN"
    username: str | None = None
    password: str | None = field(default=None, repr=False)

    def topic(self, name: str) -> str:
        return f"{self.prefix}.{name}"

    @cached_property
    def client_options(self) -> dict[str, Any]:
        """The arguments that every aiokafka client takes."""
        secure = bool(self.tls or self.ca or self.certificate)
        protocol = ("SASL_" if self.username else "") + ("SSL" if secure else "PLAINTEXT")
        options: dict[str, Any] = {"bootstrap_servers": self.servers, "security_protocol": protocol}
        if secure:
            try:
                options["ssl_context"] = context = ssl.create_default_context(cafile=self.ca)
                if self.certificate:
                    context.load_cert_chain(self.certificate, self.key)
            except OSError as error:
                raise Misconfigured(f"Kafka's TLS files cannot be used: {error}") from None
        if self.username:
            if self.password is None:
                raise Misconfigured("--kafka-username needs a password; set MARGIND_KAFKA_PASSWORD")
            options |= {
                "sasl_mechanism": self.mechanism,
                "sasl_plain_username": self.username,
                "sasl_plain_password": self.password,
            }
        return options


@dataclass(frozen=True)
class Settings:
    kafka: Kafka = field(default_factory=Kafka)
    redis_url: str = field(default="redis://127.0.0.1:6379/0", repr=False)
    redis_password: str | None = field(default=None, repr=False)
    redis_ca: Path | None = None
    clock: Literal["wall", "recorded"] = "wall"
    partitions: int | None = None  # the journal's; None takes what the topic has
    replicas: int | None = None
    retention_days: int | None = None
    lateness_ms: int = 250
    session_timeout_ms: int = 10_000

    def secrets(self) -> list[str]:
        """Every spelling of a password that a log line must not have."""
        try:
            url = urlsplit(self.redis_url)
            in_url = [url.password, unquote(url.password or ""), *parse_qs(url.query).get("password", [])]
        except ValueError:
            in_url = [self.redis_url]
        return [secret for secret in (self.kafka.password, self.redis_password, *in_url) if secret]
