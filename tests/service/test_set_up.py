"""Topics, security, `margind dev` and the examples."""

import json
import shutil
import signal
import socket
import subprocess
import sys
from dataclasses import replace

import pytest
import trustme
from aiokafka.admin import NewPartitions
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

import margind
import margind_schemas as m
from margind_streams.local.broker import LocalKafka, java, kafka_jars
from margind_streams.local.process import claim_port, free_port
from margind_streams.local.valkey import LocalRedis
from support.cluster import PATIENCE_S, Cluster, wait_until
from support.folders import EXAMPLE, ROOT, run_as_process
from support.needs import need


def test_topics_are_made_to_last_and_their_count_cannot_change(cluster):
    worker = cluster.serve("sequencer,engine,house", "--partitions", 2)
    cluster.run("publish", EXAMPLE)
    cluster.assert_same_as_replay(EXAMPLE)
    assert worker.stop() == 0
    journal = ConfigResource(ConfigResourceType.TOPIC, cluster.kafka.topic("journal"))
    (response,) = cluster.administer(lambda admin: admin.describe_configs([journal]))
    assert {entry[0]: entry[1] for entry in response.resources[0][4]}["retention.ms"] == "-1"

    assert "has 2 partitions, not 3" in cluster.run("serve", "--port", 0, "--partitions", 3, status=2)
    assert "--clock recorded" in cluster.run("serve", "--port", 0, "--clock", "wall", status=2)
    grown = {
        cluster.kafka.topic(name): NewPartitions(3)
        for name in ("journal", "checkpoints", "snapshots", "closings", "replies")
    }
    cluster.administer(lambda admin: admin.create_partitions(grown))
    for role in ("sequencer", "engine"):
        assert "has 3 partitions, not 2" in cluster.run("serve", "--port", 0, "--role", role, status=2)


def test_names_stay_text_in_redis_keys(cluster, day):
    for path in day.iterdir():
        path.write_text(path.read_text().replace("NORTH", "N:account:*{é}").replace("CLIENTS", "a b"))
    worker = cluster.serve()
    cluster.run("publish", day)
    key = cluster.key("member", "N%3Aaccount%3A%2A%7B%C3%A9%7D")
    wait_until(lambda: cluster.events("settlements") and cluster.redis.hget(key, "collateral"), "the close")
    assert json.loads(cluster.redis.hget(f"{key}:account:a%20b", "position:SXO220916P1150")) == {
        "long": 5,
        "short": 25,
        "covered": 0,
    }
    assert worker.stop() == 0
    assert cluster.serve("engine").ready().logged("recovered")[0]["source"] == "redis"


def test_only_what_changed_is_written_and_old_ids_are_dropped(cluster):
    cluster.serve()
    cluster.run("publish", EXAMPLE)
    cluster.assert_same_as_replay(EXAMPLE)
    assert cluster.redis.exists(cluster.key("partition", 0, "ids", "2022-06-27"))
    ts = m.decode_output(cluster.records("settlements")[0].value).ts.replace(hour=18)
    with cluster.redis.monitor() as monitor:
        cluster.send(
            "trades",
            m.Trade(ts=ts, id="x", member="NA", account="007", instrument="SXFZ22", side="buy", quantity=1, price=1177),
        )
        cluster.send("control", m.Clock(ts=ts))

        def the_trades_write():
            """One for the last of the close's records may come first."""
            commands = iter(lambda: monitor.next_command()["command"], "EXEC")
            written = " ".join(command for command in commands if command.startswith("HSET"))
            return "position:SXFZ22" in written and written

        written = wait_until(the_trades_write, "the trade")
    assert not any(words in written for words in ("position:SXFU22", "member:NORTH:account", ":reference"))
    cluster.send("control", m.Clock(ts=ts.replace(month=7, day=6)))
    wait_until(
        lambda: not list(cluster.redis.scan_iter(cluster.key("partition", 0, "ids", "*"))), "the ids to be dropped"
    )


class SecureRedis(LocalRedis):
    """The embedded server is built without TLS."""

    def command(self):
        files = ["--tls-cert-file", "../server.pem", "--tls-key-file", "../server.pem", "--tls-auth-clients", "no"]
        files = [str(self.folder / name) if name.startswith("..") else name for name in files]
        return [
            "redis-server",
            "--bind",
            "127.0.0.1",
            "--port",
            "0",
            "--tls-port",
            str(self.port),
            *files,
            "--requirepass",
            "r3dis/s3cret",
            "--dir",
            str(self.folder),
        ]


def test_tls_and_passwords_with_no_secret_in_a_log(can_run_kafka, tmp_path):
    need(shutil.which("redis-server"), "redis-server, with TLS, is not on the PATH")
    authority, port = trustme.CA(), free_port()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    certificate = authority.issue_cert("127.0.0.1")
    key = subprocess.run(
        ["openssl", "pkcs8", "-topk8", "-nocrypt"],
        input=certificate.private_key_pem.bytes(),
        capture_output=True,
        check=True,
    ).stdout
    (tmp_path / "server.pem").write_bytes(key + certificate.cert_chain_pems[0].bytes())
    broker = LocalKafka(tmp_path / "kafka")
    broker.properties |= {
        "listeners": f"{broker.properties['listeners']},SASL_SSL://127.0.0.1:{port}", "sasl.enabled.mechanisms": "PLAIN",
        "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL_SSL:SASL_SSL",
        "listener.name.sasl_ssl.plain.sasl.jaas.config": 'org.apache.kafka.common.security.plain.PlainLoginModule '
        'required user_desk="kafka-s3cret";',
        "ssl.keystore.type": "PEM", "ssl.keystore.location": tmp_path / "server.pem",
    }  # fmt: skip
    with broker, SecureRedis(tmp_path / "redis") as server:
        url = f"rediss://:r3dis%2Fs3cret@127.0.0.1:{server.port}/0"
        server.url = f"{url}?ssl_ca_certs={tmp_path / 'ca.pem'}"
        cluster = Cluster(broker, server, tmp_path)
        cluster.environment |= {
            "MARGIND_KAFKA": f"127.0.0.1:{port}",
            "MARGIND_KAFKA_CA": str(tmp_path / "ca.pem"),
            "MARGIND_KAFKA_USERNAME": "desk",
            "MARGIND_KAFKA_PASSWORD": "kafka-s3cret",
            "MARGIND_REDIS": url,
            "MARGIND_REDIS_CA": str(tmp_path / "ca.pem"),
            "MARGIND_LOG_LEVEL": "debug",
        }
        try:
            worker = cluster.serve("all")
            cluster.run("publish", EXAMPLE)
            cluster.assert_same_as_replay(EXAMPLE)
            wait_until(
                lambda: worker.ready().get("/api/v1/days").json()["total"] and cluster.records("colr003"), "the agents"
            )
            for command in (["serve", "--port", 0], ["publish", EXAMPLE]):
                assert "refused the credentials" in cluster.run(
                    *command, status=2, MARGIND_KAFKA_PASSWORD="wrong-s3cret"
                )
            assert "MARGIND_KAFKA_PASSWORD" in cluster.run("doctor", status=1, MARGIND_KAFKA_PASSWORD="wrong-s3cret")
            cluster.processes[0].stop()
            assert "credentials" in cluster.run(
                "serve", "--port", 0, status=2, MARGIND_REDIS=url.replace("r3dis", "wrong")
            )
            assert "failed" in cluster.run("publish", EXAMPLE, status=1, MARGIND_KAFKA_CA="", MARGIND_KAFKA_TLS="true")
        finally:
            cluster.close()
    assert not any("s3cret" in process.log.read_text() for process in cluster.processes)


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can reserve a port")
def test_a_free_port_is_kept_for_the_server_that_names_it():
    port = free_port()
    with socket.socket() as other, pytest.raises(OSError, match="in use"):
        other.bind(("127.0.0.1", port))
    assert not is_listening(port)
    with claim_port(port):
        assert is_listening(port)


def test_dev_plays_a_day_keeps_its_data_and_leaves_no_process(cluster, tmp_path):
    http, kafka_port, redis_port = ports = [free_port() for _ in range(3)]
    command = [
        "dev",
        "--day",
        EXAMPLE,
        "--data",
        tmp_path / "data",
        "--port",
        http,
        "--kafka-port",
        kafka_port,
        "--redis-port",
        redis_port,
    ]
    cluster.kafka, expected = (
        replace(cluster.kafka, servers=f"127.0.0.1:{kafka_port}", prefix="margind"),
        list(margind.replay(EXAMPLE)),
    )
    dev = cluster.margind(*command, port=http).ready()
    wait_until(lambda: len(cluster.events()) == len(expected), "the day")
    dev.signal(signal.SIGINT)
    assert dev.popen.wait(PATIENCE_S) == 0
    assert not any(map(is_listening, ports))
    dev = cluster.margind(*command, port=http).ready()
    assert dev.logged("recovered")[0]["source"] == "redis"
    assert len(cluster.events()) == len(expected)
    dev.kill()
    wait_until(lambda: not any(map(is_listening, ports)), "Kafka and Redis to follow")


def test_dev_says_what_is_missing(can_run_kafka, tmp_path):
    environment = {"PATH": str(tmp_path), "HOME": str(tmp_path)}
    result = run_as_process("dev", "--port", 0, "--kafka-port", 0, env=environment)
    assert (result.returncode, "needs Java 17" in result.stderr) == (2, True)
    (tmp_path / "java").symlink_to(java())
    result = run_as_process("dev", "--port", 0, "--kafka-port", 0, env=environment)
    assert (result.returncode, "Maven is needed" in result.stderr) == (2, True)


def test_without_kafka_publish_fails_plainly():
    result = run_as_process("publish", EXAMPLE, "--kafka", f"127.0.0.1:{free_port()}")
    assert (result.returncode, result.stderr.count("\n"), "Kafka at 127.0.0.1" in result.stderr) == (1, 1, True)


@pytest.mark.parametrize("language", ["faust", "java"])
def test_an_example_consumer_gets_each_committed_instruction(cluster, language):
    doomed = cluster.serve(crash=("engine", "sent", "settlements", 1))  # which leaves aborted instructions on the topic
    cluster.run("publish", EXAMPLE)
    doomed.popen.wait(PATIENCE_S)
    cluster.serve()
    events = cluster.assert_same_as_replay(EXAMPLE)
    expected = [
        f"{event.id} {event.amount} {event.due.isoformat()}"
        for event in events
        if isinstance(event, m.SettlementInstruction)
    ]
    if language == "faust":
        consumer = cluster.spawn(
            "faust", sys.executable, ROOT / "examples/settlement-faust/settlements.py", "worker", "--without-web"
        )
    else:
        consumer = cluster.spawn(
            "java", java(), "-cp", f"{kafka_jars()}/*", ROOT / "examples/settlement-java/Settlements.java"
        )
    wait_until(lambda: expected[-1] in consumer.log.read_text(), "the instructions")
    consumer.stop()
    assert [
        line[line.index("instruction/") :] for line in consumer.log.read_text().splitlines() if "instruction/" in line
    ] == expected
