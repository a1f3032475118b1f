"""Apache Kafka as one KRaft node. Maven fetches its jars on first use, into the user's cache."""

import base64
import logging
import os
import re
import shutil
import subprocess
import tempfile
import uuid
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Final

from margind_streams.local.process import LOOPBACK, LocalServer, free_port
from margind_streams.settings import Misconfigured

KAFKA_VERSION: Final = "4.1.2"
_JAVA_NEEDED: Final = 17
_POM: Final = f"""<project><modelVersion>4.0.0</modelVersion>
<groupId>margind</groupId><artifactId>local-kafka</artifactId><version>1</version><dependencies>
<dependency><groupId>org.apache.kafka</groupId><artifactId>kafka_2.13</artifactId><version>{KAFKA_VERSION}</version></dependency>
<dependency><groupId>org.slf4j</groupId><artifactId>slf4j-simple</artifactId><version>1.7.36</version></dependency>
</dependencies></project>"""

log = logging.getLogger(__name__)


def java() -> str:
    """The Java to run Kafka with."""
    home = os.environ.get("JAVA_HOME")
    program = (home and shutil.which("java", path=os.path.join(home, "bin"))) or shutil.which("java")
    if not program:
        raise Misconfigured(f"a local Kafka needs Java {_JAVA_NEEDED} or later, and there is no `java` on the PATH")
    version = re.search(r'version "(\d+)', subprocess.run([program, "-version"], capture_output=True, text=True).stderr)
    if version is None or int(version[1]) < _JAVA_NEEDED:
        raise Misconfigured(f"a local Kafka needs Java {_JAVA_NEEDED} or later, and {program} is older or does not run")
    return program


def kafka_jars() -> Path:
    """The folder of Kafka's jars. It appears whole or not at all."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "margind")
    jars = cache / f"kafka-{KAFKA_VERSION}"
    if jars.is_dir():
        return jars
    if (maven := shutil.which("mvn")) is None:
        raise Misconfigured("Maven is needed once, to fetch Apache Kafka, and there is no `mvn` on the PATH")
    log.info("fetching Apache Kafka with Maven", extra={"version": KAFKA_VERSION, "into": jars})
    cache.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=cache) as scratch:
        Path(scratch, "pom.xml").write_text(_POM)
        goal = "org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy-dependencies"
        result = subprocess.run(
            [maven, "-q", "-B", goal, "-DoutputDirectory=jars"], cwd=scratch, capture_output=True, text=True
        )
        if result.returncode:
            raise Misconfigured(f"Maven could not fetch Apache Kafka: {(result.stdout + result.stderr)[:600]}")
        with suppress(OSError):  # another process was quicker
            Path(scratch, "jars").rename(jars)
    return jars


class LocalKafka(LocalServer):
    """`overrides` are broker properties. Topics are kept in `folder` from one start to the next."""

    def __init__(self, folder: Path, port: int = 0, overrides: Mapping[str, object] | None = None) -> None:
        super().__init__("Kafka", folder, port, b"Kafka Server started")
        self.servers = f"{LOOPBACK}:{self.port}"
        self._java = [java(), "-Xmx1g", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-cp", f"{kafka_jars()}/*"]
        controller = f"{LOOPBACK}:{free_port()}"
        self.cluster_id = "A" + base64.urlsafe_b64encode(uuid.uuid4().bytes).decode()[1:22]
        self.properties: dict[str, object] = {
            "process.roles": "broker,controller",
            "node.id": 1,
            "controller.quorum.voters": f"1@{controller}",
            "controller.listener.names": "CONTROLLER",
            "listeners": f"PLAINTEXT://{self.servers},CONTROLLER://{controller}",
            "log.dirs": str(self.folder / "topics").replace("\\", "\\\\"),
            "auto.create.topics.enable": "false",
            "offsets.topic.replication.factor": 1,
            "offsets.topic.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "transaction.state.log.num.partitions": 1,
            "group.initial.rebalance.delay.ms": 0,
            "group.min.session.timeout.ms": 1000,
            # After a crash the node may register again at once, instead of waiting for its old session to end.
            "broker.session.timeout.ms": 3000,
            "broker.heartbeat.interval.ms": 500,
            **(overrides or {}),
        }

    def command(self) -> Sequence[str]:
        properties = self.folder / "server.properties"
        text = "".join(f"{name}={value}\n" for name, value in self.properties.items())
        properties.write_text(re.sub(r"[^\0-\x7f]", lambda found: f"\\u{ord(found[0]):04x}", text))
        if not (self.folder / "topics" / "meta.properties").exists():
            format_storage = [
                *self._java,
                "kafka.tools.StorageTool",
                "format",
                "-t",
                self.cluster_id,
                "-c",
                str(properties),
            ]
            if (result := subprocess.run(format_storage, capture_output=True, text=True)).returncode:
                raise Misconfigured(f"Kafka's storage could not be formatted: {(result.stdout + result.stderr)[-600:]}")
        return [*self._java, "kafka.Kafka", str(properties)]
