"""`margind doctor`, and `serve` on topics that an administrator made."""

import re

import yaml
from aiokafka.admin import NewTopic
from prometheus_client import REGISTRY

from margind_streams import metrics
from margind_streams.local.broker import LocalKafka, java, kafka_jars
from margind_streams.local.process import free_port
from support.cluster import PATIENCE_S, Cluster
from support.folders import EXAMPLE, ROOT

PLAIN_LOGIN = "org.apache.kafka.common.security.plain.PlainLoginModule"


def create_as_advised(cluster, **changes):
    """By the very commands that the doctor gives. `changes` are a topic's other settings."""
    commands = re.findall(
        r"--create --topic (\S+) --partitions (\d+) (.*)", cluster.run("doctor", "--clock", "recorded")
    )
    topics = [
        NewTopic(
            name,
            int(count),
            1,
            topic_configs=dict(re.findall(r"--config (\S+)=(\S+)", options)) | changes.get(name.rpartition(".")[2], {}),
        )
        for name, count, options in commands
    ]
    assert not any(code for _, code, *_ in cluster.administer(lambda admin: admin.create_topics(topics)).topic_errors)


def test_settings_that_could_lose_data_are_named_with_their_remedy_and_open_no_house(cluster):
    create_as_advised(
        cluster,
        journal={"retention.bytes": "1000000"},
        trades={"retention.ms": "86400000", "message.timestamp.type": "CreateTime"},
        sequencer={"cleanup.policy": "delete"},
    )
    said, prefix = cluster.run("doctor", status=1), cluster.kafka.prefix
    assert set(re.findall(r"(?m)^unsafe .*--topic (.*)$", said)) == {
        f"{prefix}.journal --add-config retention.bytes=-1",
        f"{prefix}.trades --add-config retention.ms=-1",
        f"{prefix}.sequencer --add-config cleanup.policy=compact",
    }
    assert "message.timestamp.type=LogAppendTime" in said
    assert re.findall(r"(?m)^ok +(\w+)", said) == ["brokers", "permissions", "clock", "Redis"]
    assert "`margind doctor` lists 2 more" in cluster.run("serve", "--port", 0, status=2)


def test_servers_that_are_not_there(cluster):
    nowhere = f"127.0.0.1:{free_port()}"
    said = cluster.run("doctor", "--kafka", nowhere, "--redis", f"redis://:s3cret@{nowhere}", status=1)
    assert (re.findall(r"(?m)^error +(\w+)", said), "s3cret" in said) == (["brokers", "Redis"], False)


def test_a_redis_that_evicts_or_is_a_replica(cluster):
    try:
        cluster.redis.config_set("maxmemory", "8gb", "maxmemory-policy", "allkeys-lru")
        assert "CONFIG SET maxmemory-policy noeviction" in cluster.run("doctor")
        cluster.redis.replicaof("127.0.0.1", free_port())
        assert "use the primary" in cluster.run("doctor", status=1)
    finally:
        cluster.redis.replicaof("NO", "ONE")
        cluster.redis.config_set("maxmemory", "0", "maxmemory-policy", "noeviction")


def test_a_user_who_may_create_nothing_is_told_each_permission_and_then_serves(can_run_kafka, valkey, tmp_path):
    """The topics take records of a megabyte, as a broker does by default."""
    broker, port = LocalKafka(tmp_path / "kafka"), free_port()
    broker.properties |= {
        "listeners": f"{broker.properties['listeners']},SASL_PLAINTEXT://127.0.0.1:{port}",
        "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL_PLAINTEXT:SASL_PLAINTEXT",
        "sasl.enabled.mechanisms": "PLAIN",
        "listener.name.sasl_plaintext.plain.sasl.jaas.config": f'{PLAIN_LOGIN} required user_desk="s3cret";',
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
    }
    as_desk = {
        "MARGIND_KAFKA": f"127.0.0.1:{port}",
        "MARGIND_KAFKA_USERNAME": "desk",
        "MARGIND_KAFKA_PASSWORD": "s3cret",
    }
    with broker:
        cluster = Cluster(broker, valkey, tmp_path)

        def allow(*grants):
            command = [
                java(),
                "-cp",
                f"{kafka_jars()}/*",
                ROOT / "tests/support/Allow.java",
                broker.servers,
                "desk",
                *grants,
            ]
            assert cluster.spawn("acl", *command).popen.wait(PATIENCE_S) == 0

        try:
            prefix = cluster.kafka.topic("")
            assert "cannot be created" in cluster.run("serve", "--port", 0, status=2, **as_desk)
            create_as_advised(cluster)
            allow(f"TOPIC:{prefix}:DESCRIBE", f"TRANSACTIONAL_ID:{prefix}:WRITE")
            said = cluster.run("doctor", status=1, **as_desk)
            for words in (
                "may not join",
                f"{prefix}journal: this user may not read",
                f"{prefix}calls: this user may not write",
                "DescribeConfigs",
            ):
                assert words in said
            allow(f"TOPIC:{prefix}:READ", f"TOPIC:{prefix}:WRITE", f"GROUP:{prefix}:READ")
            worker = cluster.serve("all", **as_desk)
            cluster.run("publish", EXAMPLE, **as_desk)
            worker.ready()
            cluster.assert_same_as_replay(EXAMPLE)
        finally:
            cluster.close()
            print(*(process.log.read_text()[-3000:] for process in cluster.processes), sep="\n---\n")


def test_each_alert_rule_names_a_metric_that_exists_and_a_heading_of_the_runbook():
    rules = [
        rule
        for group in yaml.safe_load((ROOT / "examples/prometheus-alerts.yml").read_text())["groups"]
        for rule in group["rules"]
    ]
    known = {name for names in REGISTRY._collector_to_names.values() for name in names}
    assert metrics.STALLED.describe()[0].name in known
    assert {name for rule in rules for name in re.findall(r"margind_\w+", rule["expr"])} - known == set()
    headings = re.findall(r"(?m)^## (.*)", (ROOT / "docs/runbook.md").read_text())
    assert {rule["annotations"]["runbook"] for rule in rules} - set(headings) == set()
