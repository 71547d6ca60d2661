"""A small limit on messages. The reference is the same input, sent whole."""

from contextlib import closing
from dataclasses import replace
from random import Random
from types import SimpleNamespace

import numpy as np
import pytest
from kafka.future import Future

from connectors.kafka.dead_letters import DeadLetters, set_aside
from connectors.kafka.log import LogReader, Outgoing, Received, send
from connectors.kafka.sizes import in_parts
from connectors.kafka.topics import Topics, _configs
from connectors.ledger import Ledger
from connectors.spool import Spool
from metering.allocation_messages import Entries, Entry, SheetNotice
from metering.errors import InputError
from metering.frames import Frame
from metering.messages import Record, Settings
from metering.wire import decode_input, decode_output, encode
from pipeline.edge.sender import Outbox, SpoolSender
from pipeline.edge.service import Edge
from pipeline.service.lifecycle import Lifecycle
from pipeline.views.records_topic import publish
from tests.pipeline.kafka.sites import messages_of, simulated
from tests.pipeline.kafka.test_partition import NOW, Kafka, as_log
from tests.servers import wait_until

LIMIT = 2**17


def sent_from(spool, topics):
    """What the edge sends of this spool, as Kafka would deliver it."""
    log = []

    def send(topic, payload, key, headers):
        log.append(Received(topic, 0, len(log), key, payload, headers, NOW))
        return Future().success(None)

    producer = SimpleNamespace(send=send, close=lambda timeout: None)
    sender = SpoolSender(SimpleNamespace(producer=lambda: producer), topics, Lifecycle())
    sender.outboxes, sender.closing = {"north": Outbox("north", spool)}, True
    sender.send_all()
    return log


def results(log):
    kafka = Kafka()
    kafka.feed(kafka.take_over(range(0)), log)
    assert not [one for one in kafka.sent if one.topic.endswith("dead-letters")]
    return [one for sent in kafka.sent if isinstance(one := decode_output(sent.value), Record)]


def test_spooled_frames_go_in_parts_that_count_once_when_sent_again(tmp_path):
    settings, first, *_ = messages_of(simulated(tmp_path, duration="1 min"))
    times = first.times[0] + np.arange(30_000) * 20_000  # ten minutes, at 50 Hz
    flow = {"flow": np.random.default_rng(1).random(len(times))}
    messages = [settings, Frame.of("north", "rig", times, flow, clock=int(times[-1]) + 20_000)]
    with closing(Spool(tmp_path / "spool")) as spool:
        spool.append([encode(one) for one in messages], {})
        log = sent_from(spool, Topics("t", max_message_bytes=LIMIT))
    assert max(len(one.value) for one in log) < LIMIT < max(len(encode(one)) for one in messages)
    twice = [one._replace(offset=at) for at, one in enumerate(log[:-2] + log)]
    assert results(twice) == results(as_log(messages)) != []


def test_entries_go_in_parts_and_in_order():
    entries = tuple(
        Entry(kind="ticket", subject="oil", time=time, by="gauger", note="n" * 1000)
        for time in range(300)
    )
    notice = SheetNotice(outcome="kept", file="a.csv", text="gone", time=0, entries=entries)
    plain, told = (
        [decode_input(part) for part in in_parts(encode(message), LIMIT)]
        for message in (
            Entries(site="s", entries=entries),
            Entries(site="s", entries=(), notices=(notice,)),
        )
    )
    assert max(len(encode(part)) for part in plain + told) < LIMIT
    assert sum((part.entries for part in plain), ()) == entries
    assert sum((part.notices[0].entries for part in told), ()) == entries


@pytest.mark.parametrize("limit", [2**20, 2**25])
def test_what_is_over_a_workers_own_limit_goes_in_parts_too(limit):
    entries = tuple(
        Entry(kind="ticket", subject="oil", time=time, by="gauger", note="n" * 1000)
        for time in range(1100)
    )
    notice = SheetNotice(outcome="kept", file="a.csv", text="gone", time=0, entries=entries)
    parts = in_parts(encode(Entries(site="s", entries=(), notices=(notice,))), limit)
    assert sum((decode_input(part).notices[0].entries for part in parts), ()) == entries


def test_settings_that_do_not_fit_are_refused_before_anything_is_spooled(tmp_path):
    site = simulated(tmp_path)
    tags = "".join(f'{"t" * 40}{n} = {{ unit = "Sm3/s", value = 1 }}\n' for n in range(1800))
    site.write_text(site.read_text().replace("[tags]\n", "[tags]\n" + tags))
    lifecycle = Lifecycle()
    sender = SpoolSender(None, Topics("t", max_message_bytes=LIMIT), lifecycle)
    edge = Edge([site], tmp_path, "t", 1e9, sender, lifecycle)
    with pytest.raises(InputError, match="divide the site, or raise --kafka-max-message-bytes"):
        wait_until(lambda: not edge.step(), "the refusal")
    edge.stop()
    assert edge.close() == 0
    with pytest.raises(InputError, match="raise --kafka-max-message-bytes to 2"):
        in_parts(encode(Settings(site="s", document={"a": "b" * 200_000})), LIMIT)


@pytest.mark.servers
@pytest.mark.parametrize("compression", ["snappy", None])
def test_small_topics_take_what_is_sent_under_their_limit(deployment, compression):
    topics = replace(deployment.topics, max_message_bytes=LIMIT)
    cluster = replace(deployment.broker.cluster, max_message_bytes=LIMIT, compression=compression)
    small = {"max.message.bytes": str(LIMIT)}
    with closing(cluster.admin()) as admin:
        made = {name: {"configs": one | small} for name, one in _configs(topics).items()}
        admin.create_topics(made, wait_for_metadata=True)
    with pytest.raises(InputError, match=f"max.message.bytes={LIMIT}; .* or lower --kafka-max"):
        deployment.create_topics()
    deployment.topics = topics
    deployment.create_topics()

    noise = Random(1).randbytes(2 * LIMIT)
    large = Received(topics.frames, 0, 7, b"s" * 5000, noise, (), NOW)
    many = [Outgoing(topics.frames, b"s", noise[at : at + 10_000]) for at in range(50)]
    send(cluster, [set_aside(topics, large, "\0" * 5000), *many])
    waiting = DeadLetters(cluster, topics)
    with pytest.raises(InputError, match="frames-0-7 was too large to keep whole"):
        waiting.replay(waiting.select([], None))


@pytest.mark.servers
def test_what_the_records_topic_refuses_holds_up_nothing(deployment, tmp_path):
    cluster = replace(deployment.broker.cluster, max_message_bytes=LIMIT)
    topic, small = deployment.topics.records, {"max.message.bytes": str(LIMIT)}
    with closing(cluster.admin()) as admin:
        admin.create_topics({topic: {"configs": small}}, wait_for_metadata=True)
    texts = {"a": "", "noise": Random(1).randbytes(2 * LIMIT).hex(), "b": "b" * 2 * LIMIT, "c": ""}
    messages = [Settings(site=site, document={"text": text}) for site, text in texts.items()]
    with Ledger.open(tmp_path) as ledger, closing(LogReader(cluster)) as reader:
        publish(ledger, cluster, topic, messages)
        assert [(one.kind, one.subject) for one in ledger.alarms()] == [("not_published", "noise")]
        sent = reader.read(topic, 0, reader.span(topic, 0))
        assert [one.key for one in sent] == [b"a", b"b", b"c"]
