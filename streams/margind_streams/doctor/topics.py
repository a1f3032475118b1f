"""The topics: whether each is there, has leaders, and has settings that keep what margind writes."""

from collections.abc import Iterator
from typing import Any, Final

from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from margind_schemas.topics import INPUT_TOPICS
from margind_streams.doctor.findings import Finding
from margind_streams.settings import Settings
from margind_streams.topics import BY_PARTITION, DEFAULT_PARTITIONS, Form, described, layout

_WEEK_MS: Final = 7 * 86_400_000
_LEAST_RECORD_BYTES: Final = 1_000_000


async def check_topics(admin: Any, settings: Settings) -> list[Finding]:
    kafka, found = settings.kafka, await described(admin, settings.kafka)
    partitions = settings.partitions or len(found.get("journal", ())) or DEFAULT_PARTITIONS
    forms, findings = layout(settings, partitions), list[Finding]()
    configs = await _configs_of(admin, [kafka.topic(name) for name in forms if name in found])
    for name, form in forms.items():
        topic = kafka.topic(name)
        if name not in found:
            options = " ".join(f"--config {key}={value}" for key, value in form.config.items())
            command = f"kafka-topics.sh --create --topic {topic} --partitions {form.partitions} {options}"
            findings.append(
                Finding(
                    "warning", topic, "is missing, or hidden from this user", f"let `serve` create it, or run {command}"
                )
            )
            continue
        findings += _of_partitions(topic, name, form, found[name])
        if topic in configs:
            findings += _of_config(topic, name, form, configs[topic], len(found[name][0]["replicas"]))
        else:
            findings.append(
                Finding("warning", topic, "its settings cannot be read", "allow this user DescribeConfigs on it")
            )
    return findings or [Finding("ok", "topics", f"all {len(forms)} are as the service needs them")]


async def _configs_of(admin: Any, topics: list[str]) -> dict[str, dict[str, str]]:
    """With what each inherits from the broker."""
    responses = await admin.describe_configs([ConfigResource(ConfigResourceType.TOPIC, topic) for topic in topics])
    resources = (resource for response in responses for resource in response.resources)
    return {topic: {entry[0]: entry[1] for entry in entries} for code, _, _, topic, entries in resources if not code}


def _of_partitions(topic: str, name: str, form: Form, partitions: list[dict[str, Any]]) -> Iterator[Finding]:
    count = len(partitions)
    if (name in BY_PARTITION and count != form.partitions) or (name == "sequencer" and count < form.partitions):
        remedy = "create it anew with that count if no house is open, and otherwise see `margind move`"
        yield Finding("error", topic, f"has {count} partitions, not {form.partitions}", remedy)
    if leaderless := [str(part["partition"]) for part in partitions if part["leader"] < 0]:
        yield Finding(
            "warning", topic, f"partition {', '.join(leaderless)} has no leader", "start the brokers that hold it"
        )


def _of_config(topic: str, name: str, form: Form, config: dict[str, str], replicas: int) -> Iterator[Finding]:
    def setting(level: Any, key: str, wanted: object, harm: str) -> Finding:
        command = f"kafka-configs.sh --alter --topic {topic} --add-config {key}={wanted}"
        return Finding(level, topic, f"{key} is {config[key]}, so {harm}", command)

    policy = config.get("cleanup.policy", "delete")
    kept_ms, kept_bytes = (int(config.get(f"retention.{unit}", -1)) for unit in ("ms", "bytes"))
    is_state, is_record = form.is_compacted and name != "updates", name == "journal" or name in INPUT_TOPICS
    if "compact" in policy and not form.is_compacted:
        yield setting(
            "error" if is_record or name == "receipts" else "unsafe",
            "cleanup.policy",
            "delete",
            "events with one key are lost",
        )
    elif is_state and "delete" in policy:
        expires = kept_ms >= 0 or kept_bytes >= 0
        yield setting(
            "unsafe" if expires else "warning",
            "cleanup.policy",
            "compact",
            "the house's state can expire" if expires else "it grows without end",
        )
    elif not form.is_compacted:
        if kept_bytes >= 0:
            yield setting(
                "unsafe" if is_record else "warning",
                "retention.bytes",
                -1,
                "a busy day can delete what is still needed",
            )
        if 0 <= kept_ms < _WEEK_MS:
            yield setting(
                "unsafe" if is_record else "warning",
                "retention.ms",
                -1,
                "a long weekend can delete what is still needed",
            )
    if name in INPUT_TOPICS and config.get("message.timestamp.type") == "CreateTime":
        yield setting(
            "warning", "message.timestamp.type", "LogAppendTime", "after an outage senders' clocks date their records"
        )
    if int(config.get("max.message.bytes", _LEAST_RECORD_BYTES)) < _LEAST_RECORD_BYTES and name not in INPUT_TOPICS:
        yield setting("error", "max.message.bytes", _LEAST_RECORD_BYTES, "the service's records do not fit")
    if config.get("unclean.leader.election.enable") == "true" and replicas > 1:
        yield setting("unsafe", "unclean.leader.election.enable", "false", "a committed call can vanish")
    if int(config.get("min.insync.replicas", 1)) > replicas:
        yield setting("warning", "min.insync.replicas", replicas, "a broker may refuse every write")
    if replicas > 2 and int(config.get("min.insync.replicas", 2)) < 2:
        yield setting("warning", "min.insync.replicas", 2, "one broker's disk may be all that holds a call")
