"""The roles that are Faust agents, and what they need to be told."""

import atexit
import hashlib
import logging
import os
import shutil
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from margind_streams.agents.role import AgentRole
from margind_streams.gateway.agent import Gateway
from margind_streams.gateway.names import DEFAULT_SENDER
from margind_streams.history import KEPT_DAYS
from margind_streams.history.agent import History
from margind_streams.history.file import open_to_write, set_aside_if_damaged
from margind_streams.notifier.agent import Notifier
from margind_streams.notifier.routing import Routing
from margind_streams.settings import Kafka, Misconfigured, Settings

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class AgentOptions:
    history: Path | None = None
    history_days: int = KEPT_DAYS
    routing: Routing | None = None
    sender: str = DEFAULT_SENDER

    def opened_history(self, kafka: Kafka) -> Path:
        """A worker that is given no file and cannot write to the usual place keeps one for as long as it runs."""
        try:
            path = self.history or _usual_history(kafka)
            path.parent.mkdir(parents=True, exist_ok=True)
            if aside := set_aside_if_damaged(path):
                log.error("the history was damaged, and is being rebuilt", extra={"kept_as": aside})
        except (OSError, RuntimeError, Misconfigured) as error:
            if self.history is not None:
                raise Misconfigured(f"--history: {error}") from None
            log.warning("the history will not outlast this worker; give --history", extra={"cause": error})
            atexit.register(shutil.rmtree, folder := tempfile.mkdtemp(prefix="margind-"), ignore_errors=True)
            open_to_write(path := Path(folder, "history.sqlite"), is_shared=True).close()
        log.info("the history", extra={"file": path})
        return path


def _usual_history(kafka: Kafka) -> Path:
    home = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "margind"
    home.mkdir(mode=0o700, parents=True, exist_ok=True)
    return home / f"{kafka.prefix}-{hashlib.sha256(kafka.servers.encode()).hexdigest()[:8]}.sqlite"


def agent_roles(
    settings: Settings, names: Sequence[str], options: AgentOptions, history: Path | None
) -> list[AgentRole]:
    kafka, roles = settings.kafka, []
    if history is not None:
        roles.append(AgentRole("history", settings, partial(History, kafka, history, options.history_days), False))
    if "gateway" in names:
        roles.append(AgentRole("gateway", settings, partial(Gateway, kafka, options.sender), has_a_leader=True))
    if "notifier" in names and options.routing is not None:
        roles.append(AgentRole("notifier", settings, partial(Notifier, settings, options.routing), has_a_leader=True))
    return roles
