"""What turns must not cost: speed after a start, a saved place, or a false stall."""

from functools import partial

import pytest

from metering.frames import Frame
from metering.messages import Record, Settings
from pipeline.worker import lane
from tests.pipeline.kafka.lanes import (
    spoil_snapshot,
    two_sites,
    undisturbed,
    with_spoiled_state,
)
from tests.pipeline.kafka.paper_kafka import PaperKafka, Worker, worker_starter
from tests.pipeline.service.test_progress import Clock

start_worker = pytest.fixture(worker_starter)
streams = pytest.fixture(two_sites, scope="module")


@pytest.fixture
def clock(monkeypatch):
    clock = Clock()
    clock.monotonic = clock
    for module in ("delivery", "lane", "partition"):
        monkeypatch.setattr(f"pipeline.worker.{module}.time", clock)
    return clock


def test_catching_up_waits_for_kafka_once_for_each_site(streams, start_worker, clock, monkeypatch):
    """A step takes 1 ms here, and 60 sites share a round of 50 ms."""
    kafka, (settings, frame, *_) = PaperKafka(), streams["north"]
    for site in (f"pad-{number}" for number in range(60)):
        header = settings.document["site"] | {"id": site}
        kafka.produce(Settings(site=site, document=settings.document | {"site": header}))
        for time in frame.times[:3]:
            kafka.produce(Frame.of(site, "rig", [time], {"flow": [2.0]}))
    addressed = lane.addressed

    def slowly(*arguments):
        clock.now += 0.001
        return addressed(*arguments)

    monkeypatch.setattr(lane, "addressed", slowly)
    start_worker(kafka).finish()
    assert kafka.acknowledged == 240
    notes = [one for one in kafka.log(kafka.topics.worker_state) if one.key == b"trials"]
    assert 60 < len(notes) < 90


def test_a_slow_cluster_leaves_most_of_the_time_for_work(streams, start_worker, clock, monkeypatch):
    """An output takes 30 ms here, and Kafka confirms in 150 ms."""
    monkeypatch.setattr(lane, "_WINDOW_BYTES", 0)  # so that each round has something to send
    kafka, waits = PaperKafka(), []
    addressed, send = lane.addressed, Worker._send

    def slowly(*arguments):
        clock.now += 0.03
        return addressed(*arguments)

    async def confirm_slowly(*arguments):
        clock.now += 0.15
        waits.append(0.15)
        await send(*arguments)

    worker = start_worker(kafka).finish()
    monkeypatch.setattr(lane, "addressed", slowly)
    monkeypatch.setattr(worker._delivery, "_transmit", partial(confirm_slowly, worker))
    kafka.produce(*streams["north"])
    began = clock.now
    worker.fetch()
    while worker.round():
        pass
    assert len(waits) > 3
    assert sum(waits) < 0.4 * (clock.now - began)


@pytest.mark.parametrize("rounds", range(1, 4))
def test_a_rebuild_survives_saves_and_a_kill(rounds, streams, start_worker, monkeypatch):
    kafka = with_spoiled_state(streams, start_worker, spoil_snapshot)
    with monkeypatch.context() as patch:
        patch.setattr(lane, "STEPS_IN_A_TURN", 1)
        killed = start_worker(kafka).fetch()
        for _ in range(rounds):
            killed.round()
            killed.save()
    start_worker(kafka).finish()
    assert kafka.outputs(Record, "north") == undisturbed(streams["north"])


def test_an_idle_partition_is_saved_however_rare_checkpoints_are(streams, start_worker, clock):
    """The sink would take its frames for stalled."""
    kafka = PaperKafka()
    kafka.produce(streams["north"][0])  # settings are saved at once
    worker = start_worker(kafka).finish()
    kafka.produce(streams["north"][1])
    worker.fetch()
    while worker.round():
        pass
    for clock.now in range(30):
        worker.hear_of_other_partitions()
        worker.save(older_than_s=300)
        assert kafka.acknowledged == (2 if clock.now >= 20 else 1)


def test_the_marker_that_ends_a_transaction_is_no_waiting_work(streams, start_worker, clock):
    kafka = PaperKafka()
    kafka.produce(*streams["north"][:2])
    worker = start_worker(kafka, clock).finish()
    span = kafka.span
    kafka.span = lambda *place: range(span(*place).stop + 1)
    for clock.now in range(0, 60, 3):
        worker.hear_of_other_partitions()
        worker.survey()
    assert worker.lifecycle.obstacles() == []
