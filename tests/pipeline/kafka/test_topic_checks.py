"""Topics on clusters unlike the tests' own: older, lagging, managed, or with more brokers."""

from contextlib import closing

import pytest
from kafka import KafkaAdminClient
from kafka.errors import PolicyViolationError

from connectors.kafka.dead_letters import DeadLetters, set_aside
from connectors.kafka.log import Received, send
from connectors.kafka.topic_checks import FoundTopic, cautions, fitting_in_sync, refuse_harm
from connectors.kafka.topics import _configs, ensure_topics
from metering.errors import InputError
from tests.servers import wait_until
from tests.servers.services import topic_setting

KAFKAS_DEFAULTS = {
    "cleanup.policy": "delete",
    "max.message.bytes": "1048588",
    "retention.ms": "604800000",
    "retention.bytes": "-1",
    "min.insync.replicas": "1",
    "segment.bytes": "1073741824",
    "segment.ms": "604800000",
}


@pytest.mark.parametrize(
    ("policy", "settings", "words"),
    [
        ("delete", {"cleanup.policy": "compact, delete"}, "set it to delete"),
        ("compact", {}, "set it to compact"),
        ("delete", {"retention.bytes": "1000000"}, "retention.bytes=1000000, which loses"),
        ("delete", {"retention.ms": "60000"}, "retention.ms=60000, which loses"),
    ],
)
def test_what_loses_data_is_refused(policy, settings, words):
    topic = FoundTopic("t", KAFKAS_DEFAULTS | settings, 1)
    with pytest.raises(InputError, match=words):
        refuse_harm(topic, policy, 2**20, for_screens=False)


@pytest.mark.parametrize(
    ("settings", "replicas", "words"),
    [
        ({}, 2, None),
        ({"min.insync.replicas": "2"}, 3, None),
        ({}, 1, "one replica"),
        ({}, 3, "can lose confirmed messages; set 2"),
        ({"min.insync.replicas": "3"}, 3, "any one of its brokers"),
        ({"min.insync.replicas": "3"}, 2, "over its replicas"),
        ({"unclean.leader.election.enable": "true"}, 2, "set false"),
        ({"retention.bytes": "50000000000"}, 2, "push unread messages out"),
        ({"retention.ms": "3600000"}, 2, "down for that long"),
        ({"cleanup.policy": "compact", "retention.bytes": "1"}, 2, "seldom compacted"),
    ],
)
def test_the_rest_is_a_warning(settings, replicas, words):
    topic = FoundTopic("t", KAFKAS_DEFAULTS | settings, replicas, brokers=3)
    policy = topic.settings["cleanup.policy"]
    refuse_harm(topic, policy, 2**20, for_screens=False)
    assert [words in one for one in cautions(topic, policy)] == ([True] if words else [])


def test_confirmed_messages_have_two_copies_where_a_broker_can_still_fail():
    assert [fitting_in_sync(replicas, 1) for replicas in (1, 2, 3, 5)] == [1, 1, 2, 2]
    assert [fitting_in_sync(replicas, 3) for replicas in (1, 5)] == [1, 3]


@pytest.fixture
def admin(kafka):
    with closing(kafka.cluster.admin()) as admin:
        yield admin


@pytest.mark.servers
def test_kafka_2_8_is_the_oldest(deployment):
    def set_up(version):
        address = deployment.broker.address
        with closing(KafkaAdminClient(bootstrap_servers=address, api_version=version)) as admin:
            return ensure_topics(admin, deployment.topics)

    with pytest.raises(InputError, match=r"needs Kafka 2\.8 or later"):
        set_up((2, 7))
    assert set_up((2, 8)) == deployment.create_topics()


@pytest.mark.servers
def test_the_answers_of_a_lagging_broker_are_not_believed(deployment, admin, monkeypatch):
    layouts, real = deployment.create_topics(), admin.describe_topics
    lags = iter([True] * 5 + [False, True, True])

    def lagging(names):
        unknown = {"error_code": 3, "partitions": [], "topic_id": None} if next(lags, 0) else {}
        return [topic | unknown for topic in real(names)]

    monkeypatch.setattr(admin, "describe_topics", lagging)
    assert ensure_topics(admin, deployment.topics) == layouts


@pytest.mark.servers
def test_a_cluster_that_caps_messages_gets_topics_within_its_cap(deployment, admin, monkeypatch):
    real, topics = admin.create_topics, deployment.topics

    def capped(request, **how):
        (topic,) = request.values()
        if int(topic["configs"]["max.message.bytes"]) <= 8 * 2**20:
            return real(request, **how)
        return {"topics": [{"error_code": PolicyViolationError.errno, "error_message": "8 MiB"}]}

    monkeypatch.setattr(admin, "create_topics", capped)
    ensure_topics(admin, topics)
    assert topic_setting(admin, topics.worker_state, "max.message.bytes") == "1048576"
    assert topic_setting(admin, topics.worker_state, "cleanup.policy") == "compact"


@pytest.mark.servers
def test_topics_with_kafkas_defaults_get_its_time_and_hide_no_letter(deployment, admin, caplog):
    topics, cluster = deployment.topics, deployment.broker.cluster
    plain = {
        name: {"num_partitions": 4, "configs": {"cleanup.policy": wanted["cleanup.policy"]}}
        for name, wanted in _configs(topics).items()
    }
    admin.create_topics(plain, wait_for_metadata=True)
    deployment.create_topics()
    letters, state = (one.message for one in caplog.records if one.name.startswith("connectors"))
    assert f"{topics.dead_letters} has several partitions" in letters
    assert f"{topics.worker_state} is seldom compacted" in state
    stamp = "message.timestamp.type"
    wait_until(
        lambda: {topic_setting(admin, name, stamp) for name in plain} == {"LogAppendTime"}, stamp
    )

    refused = [Received(topics.frames, 0, at, b"s", b"%d" % at, (), 0) for at in range(12)]
    send(cluster, [set_aside(topics, one, "reason") for one in refused])
    waiting = DeadLetters(cluster, topics)
    waiting.replay(waiting.select([], None))
    assert [one.value for one in deployment.read(topics.frames)] == [one.value for one in refused]
