"""A site's backlog holds no other site up, and loses nothing.

The reference is one plain engine for each site.
"""

import random

import numpy as np
import pytest

from connectors.kafka.log import sequence_header
from metering.frames import Frame
from metering.messages import Event, Live, Record, Settings, Trend
from metering.times import DAY, MINUTE
from metering.wire import encode
from pipeline.worker import lane
from tests.pipeline.kafka.lanes import (
    two_sites,
    undisturbed,
    with_little_memory,
)
from tests.pipeline.kafka.paper_kafka import PaperKafka, worker_starter

start_worker = pytest.fixture(worker_starter)
streams = pytest.fixture(two_sites, scope="module")


@pytest.mark.parametrize("shape", ["many messages", "one long message"])
def test_a_live_site_does_not_wait_for_a_backlog(shape, streams, start_worker, monkeypatch):
    with_little_memory(monkeypatch)
    settings, frame = streams["north"][:2]
    times = frame.times[0] + np.arange(600) * MINUTE
    history = Frame.of("north", "rig", times, {"flow": np.full(600, 2.0)})
    parts = [history.part(at, at + 1) for at in range(600)] if "many" in shape else [history]
    kafka = PaperKafka()
    worker = start_worker(kafka).finish()
    kafka.produce(streams["south"][0], settings)
    worker.finish()
    kafka.produce(*parts, streams["south"][1])
    worker.fetch()
    rounds = 0
    while not kafka.outputs(Live, "south"):
        rounds += worker.round()
    assert rounds <= 8  # it has that many steps, and a turn has at least one
    worker.save()
    assert kafka.acknowledged == 2
    expected = undisturbed([settings, *parts])
    assert len(kafka.outputs(Record, "north")) < len(expected) / 2
    worker.finish()
    assert kafka.outputs(Record, "north", repeats=True) == expected
    assert kafka.acknowledged == len(parts) + 3


@pytest.mark.parametrize("seed", range(6))
def test_turns_kills_and_zombies_change_nothing(seed, streams, start_worker, monkeypatch):
    with_little_memory(monkeypatch)
    monkeypatch.setattr(lane, "STEPS_IN_A_TURN", 5)
    chance, kafka, workers = random.Random(seed), PaperKafka(), []
    waiting = [list(stream) for stream in streams.values()]
    while waiting := [stream for stream in waiting if stream]:
        stream, count = chance.choice(waiting), chance.randrange(1, 4)
        kafka.produce(*stream[:count])
        del stream[:count]
        if not workers or chance.random() < 0.3:
            workers.append(start_worker(kafka))
        worker = chance.choice(workers[-2:]).fetch()
        for _ in range(3):
            for _ in range(chance.randrange(4)):
                worker.round()
            if chance.random() < 0.5:
                worker.save()
    start_worker(kafka).finish()
    for site, stream in streams.items():
        assert kafka.outputs(Record, site) == undisturbed(stream)
    assert not kafka.outputs(Event)
    assert not kafka.letters()


def test_a_backlog_is_metered_in_few_windows_and_loses_nothing(streams, start_worker):
    """Among its frames are one that is sent twice, and a message that cannot be read."""
    kafka, north = PaperKafka(), streams["north"]
    for number in (*range(7), 5, *range(7, len(north))):
        header = sequence_header("edge", number)
        kafka.append(kafka.topics.frames, b"north", encode(north[number]), [header])
        if number == 3:
            kafka.append(kafka.topics.frames, b"north", b"noise")
    start_worker(kafka).finish()
    for kind in (Record, Live, Event):
        assert kafka.outputs(kind, repeats=True) == undisturbed(north, kind)
    assert len(kafka.outputs(Trend)) <= len(undisturbed(north, Trend)) / 2
    assert [letter.offset for letter in kafka.letters()] == [4]


@pytest.mark.parametrize(("full_windows", "minutes"), [(128, 15), (0.2, 3)])
def test_a_backlogs_windows_are_bounded(full_windows, minutes, streams, start_worker, monkeypatch):
    """Small frames can make many records, and those wait in memory for the window's end."""
    monkeypatch.setattr(lane, "_FULL_WINDOWS", full_windows)
    settings, frame = streams["north"][:2]
    kafka, times = PaperKafka(), (frame.times[0] + np.arange(40) * MINUTE).tolist()
    worker = start_worker(kafka).finish()
    kafka.produce(settings, *(Frame.of("north", "rig", [t], {"flow": [2.0]}, t) for t in times))
    worker.finish()
    assert max(len(trend.times) for trend in kafka.outputs(Trend)) == minutes


@pytest.mark.parametrize("has_settings", [True, False])
def test_frames_that_the_engine_refuses_do_not_cost_it_its_work(
    has_settings, streams, start_worker, caplog
):
    """Old history comes among today's frames. Each failed backlog would repeat all unsaved work."""
    settings, frame = streams["north"][:2]
    times = (frame.times[0] - 500 * DAY + np.arange(9) * MINUTE).tolist()
    old = [Frame.of("north", "rig", [t], {"flow": [2.0]}, t) for t in times]
    kafka = PaperKafka()
    first = settings if has_settings else Settings(site="north", document={})
    kafka.produce(first, *old[:3], frame, *old[3:6], frame, *old[6:])
    start_worker(kafka).finish()
    assert "failed together" not in caplog.text
    refused = [letter.offset for letter in kafka.letters()]
    assert refused == ([4, 8] if has_settings else list(range(12)))
    if has_settings:
        assert kafka.outputs(Record, repeats=True) == undisturbed([settings, *old]) != []


def test_a_round_that_overruns_sends_each_record_once(streams, start_worker, monkeypatch):
    monkeypatch.setattr("pipeline.worker.delivery._OVERRUN_S", -1)
    kafka = PaperKafka()
    worker = start_worker(kafka).finish()
    kafka.produce(*streams["north"], *streams["south"])
    worker.finish()
    for site, messages in streams.items():
        assert kafka.outputs(Record, site, repeats=True) == undisturbed(messages)
