"""A result that the sink could not store, and that somebody discards, is not lost in silence."""

import pytest

from connectors.kafka.dead_letters import DeadLetters, set_aside
from connectors.kafka.log import Received, send
from metering.messages import Event
from metering.wire import encode
from pipeline.sink.set_aside import SetAside
from tests.pipeline.accounts.pad import Pad

pytestmark = pytest.mark.servers


def test_a_discarded_record_waits_for_recalc_and_a_replayed_one_does_not(deployment, tmp_path):
    pad, topics, cluster = Pad(tmp_path), deployment.topics, deployment.broker.cluster
    pad.log(20, 30).run()
    with pad.ledger() as ledger:
        records = ledger.records("calc", run="a")
    messages = [
        (b"pad", encode(records[0])),
        (b"pad", encode(records[-1])),
        (b"\0\xff", b"not a message"),
    ]
    deployment.create_topics()
    failed = [
        Received(topics.records, 0, offset, key, value, (), 0)
        for offset, (key, value) in enumerate(messages)
    ]
    send(cluster, [set_aside(topics, one, "a bug", not_stored=True) for one in failed])
    waiting = DeadLetters(cluster, topics)
    waiting.discard(waiting.select(["records-0-0", "records-0-2"], None))
    waiting.replay(waiting.select(["records-0-1"], None))

    def start_sink():
        letters = SetAside(topics)
        letters.see(deployment.read(topics.dead_letters))
        with pad.ledger() as ledger:
            letters.store(ledger)
            return sum(one.kind.endswith("_discarded") for one in ledger.latest(Event))

    def listed():
        rows = pad.export("exceptions")
        return [(row["start"], row["end"]) for row in rows if row["kind"] == "recalc_waiting"]

    assert start_sink() == 2
    assert listed() == [("2026-01-30T20:00:00+00:00", "2026-01-30T21:00:00+00:00")]
    pad.recalc()
    assert start_sink() == 2
    assert listed() == []
    assert "sound" in pad("verify")
