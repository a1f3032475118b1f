"""Logs: one JSON object a line, on standard error, with no password in it."""

import logging
import sys
from collections.abc import Sequence
from datetime import UTC, datetime

import orjson

_NOT_FIELDS = frozenset(logging.makeLogRecord({}).__dict__) | {"message", "asctime"}


class JsonLines(logging.Formatter):
    def __init__(self, secrets: Sequence[str]) -> None:
        super().__init__()
        self._secrets = sorted(secrets, key=len, reverse=True)

    def format(self, record: logging.LogRecord) -> str:
        fields = {"message": record.getMessage()} | {
            name: value for name, value in record.__dict__.items() if name not in _NOT_FIELDS
        }
        if record.exc_info:
            fields["exception"] = self.formatException(record.exc_info)
        start = {
            "ts": datetime.fromtimestamp(record.created, UTC),
            "level": record.levelname.lower(),
            "logger": record.name,
        }
        return orjson.dumps(start | {name: self._without_secrets(value) for name, value in fields.items()}).decode()

    def _without_secrets(self, value: object) -> object:
        if isinstance(value, int | float | None):
            return value
        text = str(value).encode(errors="backslashreplace").decode()
        for secret in self._secrets:
            text = text.replace(secret, "***")
        return text


def log_as_json(level: str, secrets: Sequence[str]) -> None:
    """margind logs at `level`. Its libraries log only their errors, unless `level` is debug."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(JsonLines(secrets))
    logging.basicConfig(handlers=[handler], level=logging.INFO if level == "debug" else logging.ERROR, force=True)
    logging.captureWarnings(True)
    if level != "debug":
        logging.getLogger("aiokafka.consumer.group_coordinator").setLevel(
            logging.CRITICAL
        )  # it logs routine retries as errors
    for name in ("margind", "margind_streams"):
        logging.getLogger(name).setLevel(level.upper())
