"""Topics and options."""

import threading
from contextlib import closing
from dataclasses import replace

import pytest
from kafka import TopicPartition
from kafka.structs import OffsetAndMetadata

from connectors.kafka.cluster import Cluster
from connectors.kafka.log import LogReader, Outgoing, send
from connectors.kafka.topics import ensure_topics
from metering.errors import InputError
from pipeline.commands.kafka_options import KafkaOptions, Mechanism
from tests.connectors.live.machine import Machine
from tests.servers import free_port, wait_until
from tests.servers.services import set_policy, topic_setting


@pytest.fixture
def admin(kafka):
    with closing(kafka.cluster.admin()) as admin:
        yield admin


@pytest.mark.servers
def test_topics_are_made_once_and_then_checked(deployment, admin):
    topics, layouts = deployment.topics, deployment.create_topics()
    changelog = topics.worker_state
    assert layouts[topics.frames].partitions == layouts[changelog].partitions == 4
    assert topic_setting(admin, changelog, "cleanup.policy") == "compact"
    assert topic_setting(admin, topics.frames, "retention.ms") == "1209600000"

    assert ensure_topics(admin, replace(topics, partitions=9, retention_days=2)) == layouts
    wait_until(
        lambda: topic_setting(admin, topics.records, "retention.ms") == "172800000", "retention"
    )

    set_policy(admin, topics.frames, "compact")
    with pytest.raises(InputError, match="set it to delete"):
        ensure_topics(admin, topics)


@pytest.mark.servers
def test_an_older_frames_topic_gets_the_brokers_time(deployment, admin, monkeypatch):
    def heard():
        send(cluster, [Outgoing(frames, b"site", b"")])
        return machine.clock.broker_lead

    frames, cluster = deployment.topics.frames, deployment.broker.cluster
    admin.create_topics({frames: {"num_partitions": 1}}, wait_for_metadata=True)
    machine = Machine(monkeypatch)  # its clock stands still, months ago
    assert heard() is None
    deployment.create_topics()
    lead = wait_until(heard, "the broker's time")
    with closing(LogReader(cluster)) as reader:
        first, *_, last = reader.read(frames, 0, reader.span(frames, 0))
    assert (first.by_broker, last.by_broker, last.sent) == (False, True, machine.true + lead)


@pytest.mark.servers
def test_a_changelog_with_other_partitions_is_refused(deployment, admin):
    changelog = deployment.topics.worker_state
    admin.create_topics({changelog: {"num_partitions": 3}}, wait_for_metadata=True)
    with pytest.raises(InputError, match="must be equal"):
        deployment.create_topics()


@pytest.mark.servers
def test_a_worker_waits_while_the_sink_is_of_format_1(deployment):
    topics = deployment.topics
    deployment.create_topics()
    with closing(deployment.broker.cluster.consumer(topics.sink_group)) as old_sink:
        old_sink.commit({TopicPartition(topics.events, 0): OffsetAndMetadata(0, "", -1)})
    worker = deployment.worker()
    worker.until(lambda: "sink: it is of an older" in worker.get("/readyz")[1], "it to wait")
    deployment.sink()
    worker.ready()


def test_a_failed_attempt_to_connect_leaves_no_thread():
    before = set(threading.enumerate())
    with pytest.raises(ConnectionError, match="no answer from Kafka"):
        Cluster((f"127.0.0.1:{free_port()}",)).admin(patience_s=0.2)
    assert set(threading.enumerate()) <= before


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"kafka": "127.0.0.1"}, "HOST:PORT"),
        ({"kafka": "kafka://me:h0rse@127.0.0.1:9092"}, "HOST:PORT"),
        ({"kafka_ca": "absent.pem"}, "cannot read absent.pem"),
        ({"kafka_user": "me", "kafka_mechanism": Mechanism.PLAIN}, "add --kafka-tls"),
    ],
)
def test_bad_options_name_the_fix(options, advice, monkeypatch):
    monkeypatch.setenv("WELLTALLY_KAFKA_PASSWORD", "h0rse")
    with pytest.raises(InputError, match=advice) as refusal:
        KafkaOptions(**{"kafka": "127.0.0.1:9092"} | options).cluster()
    assert "h0rse" not in str(refusal.value)
