"""Two sites on one worker, faults to give them, and the reference: one plain engine each."""

from itertools import islice

import msgspec

from metering.messages import Record
from metering.wire import encode
from pipeline.worker import backlog, partition
from processors.engine import SiteEngine
from tests.pipeline.kafka.paper_kafka import PaperKafka
from tests.pipeline.kafka.sites import messages_of, simulated

FAILING = 5


def two_sites(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sites")
    return {
        name: messages_of(simulated(folder, name, "30 min"), columns=170)
        for name in ("north", "south")
    }


def undisturbed(messages, kind=Record):
    engine = SiteEngine()
    return [one for message in messages for one in engine.apply(message) if isinstance(one, kind)]


def mixed(streams):
    return [one for pair in zip(*streams.values(), strict=True) for one in pair]


def break_engine(patch, frame, error, times=99):
    """It fails half-way through that frame: its state has changed, and it has given outputs."""
    apply, failures = SiteEngine.apply, []

    def fail(outputs):
        yield from islice(outputs, 1)
        failures.append(error)
        raise error

    def broken(engine, message):
        is_it = encode(message) == encode(frame) and len(failures) < times
        return fail(apply(engine, message)) if is_it else apply(engine, message)

    patch.setattr(SiteEngine, "apply", broken)
    return failures


def with_little_memory(monkeypatch):
    monkeypatch.setattr(partition, "MAX_WAITING_BYTES", 8000)
    monkeypatch.setattr(partition, "READ_AGAIN", 7)
    monkeypatch.setattr(backlog, "_OWN_BYTES", 1)


def with_spoiled_state(streams, start_worker, spoil):
    kafka = PaperKafka()
    kafka.produce(*mixed(streams)[:10])
    start_worker(kafka).finish()
    (saved,) = (one for one in kafka.compacted(kafka.topics.worker_state) if b"north" in one.key)
    kafka.append(saved.topic, saved.key, spoil(saved.value))
    kafka.produce(*mixed(streams)[10:])
    return kafka


def spoil_snapshot(value):
    return msgspec.msgpack.encode(msgspec.msgpack.decode(value) | {"snapshot": b"noise"})
