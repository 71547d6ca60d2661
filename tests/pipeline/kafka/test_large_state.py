"""State and outputs that are larger than a Kafka message go in pieces.

The reference is one plain engine for each site.
"""

import random
from pathlib import Path

import msgspec
import numpy as np
import pytest

from metering.allocation_messages import SettingsTaken
from metering.frames import Frame
from metering.messages import Live, Record, Settings, Trend
from metering.times import DAY, SECOND
from metering.wire import decode_output, encode
from pipeline.worker.changelog import State, restore
from pipeline.worker.outputs import TooLargeError, addressed
from tests.pipeline.kafka.lanes import (
    two_sites,
    undisturbed,
)
from tests.pipeline.kafka.paper_kafka import PaperKafka, worker_starter

start_worker = pytest.fixture(worker_starter)
streams = pytest.fixture(two_sites, scope="module")


def wide_site(streams, tags, seconds):
    settings, frame = streams["north"][:2]
    names = ["flow", *(f"t{number}" for number in range(tags))]
    document = settings.document | {"tags": {name: {"unit": "Sm3/s"} for name in names}}
    chance, times = np.random.default_rng(1), frame.times[0] + np.arange(seconds) * SECOND
    whole = Frame.of("north", "rig", times, {name: chance.random(seconds) for name in names})
    parts = [whole.part(at, at + 5) for at in range(0, seconds, 5)]
    return [Settings(site="north", document=document), *parts]


def test_large_state_is_saved_in_pieces(streams, start_worker):
    kafka, messages = PaperKafka(limit=40_000), wide_site(streams, tags=200, seconds=130)
    changelog = kafka.log(kafka.topics.worker_state)
    kafka.produce(*messages[:10])
    worker = start_worker(kafka).finish()
    pieces = len(kafka.compacted(kafka.topics.worker_state)) - 1
    assert pieces > 2
    kafka.produce(*messages[10:12])
    written = len(changelog)
    worker.finish()
    for cut in range(written, len(changelog)):  # wherever a save is cut short, a state is whole
        assert restore(changelog[:cut]).states[b"north"].offset in (9, 11)
    assert len(kafka.compacted(kafka.topics.worker_state)) <= pieces + 2
    kafka.produce(*messages[12:])
    start_worker(kafka).finish()
    assert kafka.outputs(Record, repeats=True) == undisturbed(messages)


def test_pieces_of_the_first_format_open():
    stored = Path(__file__).parents[2] / "formats/state-pieces-1.msgpack"
    kafka = PaperKafka()
    for key, value in msgspec.msgpack.decode(stored.read_bytes()):
        kafka.append("state", key, value)
    expected = State(site="north", first=3, offset=8, snapshot=bytes(range(256)))
    assert restore(kafka.log("state")).states == {b"north": expected}


def test_large_outputs_fit_and_say_the_same():
    topics, names = PaperKafka(limit=40_000).topics, [f"tag-{number}" for number in range(3000)]

    def passed(output):
        values = [one.value for one in addressed(topics, output)]
        assert max(map(len, values)) < topics.max_message_bytes < len(encode(output))
        return list(map(decode_output, values))

    live = Live(site="s", time=DAY, tags=dict.fromkeys(names, 0.1), rates={"run": {"gas": 2.0}})
    parts = passed(live)
    assert {tag: value for one in parts for tag, value in one.tags.items()} == live.tags
    assert [one.rates for one in parts if one.rates] == [live.rates]

    means = {name: [minute / 7 for minute in range(600)] for name in names[:9]}
    parts = passed(Trend(site="s", times=list(range(600)), tags=means, dimensions={}))
    assert [time for one in parts for time in one.times] == list(range(600))
    assert {tag: [v for one in parts for v in one.tags[tag]] for tag in means} == means

    document = {name: {"unit": "kPa"} for name in names}
    taken = SettingsTaken(site="s", id="1", document=document, open_day=None)
    assert passed(taken) == [taken]
    noise = random.Random(1).randbytes(40_000).hex()
    with pytest.raises(TooLargeError, match="--kafka-max-message-bytes"):
        addressed(topics, msgspec.structs.replace(taken, document={"noise": noise}))
