"""Workers' delivery on a Kafka of lists: one partition, and a limit on the size of a message."""

import asyncio
import time
from functools import partial

from connectors.kafka.dead_letters import DeadLetters, read_dead_letter
from connectors.kafka.log import Received
from connectors.kafka.topics import TopicLayout, Topics
from metering.wire import decode_output, encode
from pipeline.service.lifecycle import Lifecycle
from pipeline.service.progress import ProgressWatch
from pipeline.worker.delivery import Delivery, Fetch

NOW = time.time_ns() // 1000


class Death(BaseException):
    """The process ends here, and nothing more is sent."""


class PaperKafka:
    def __init__(self, limit=2**20):
        self.topics = Topics("t", max_message_bytes=limit)
        self.logs = {}
        self.oldest = self.acknowledged = 0

    def log(self, topic):
        return self.logs.setdefault(topic, [])

    def append(self, topic, key, value, headers=()):
        size = len(key or b"") + len(value or b"") + sum(len(note) for _, note in headers)
        assert size < self.topics.max_message_bytes
        log = self.log(topic)
        log.append(Received(topic, 0, len(log), key, value, headers, NOW))

    def produce(self, *messages):
        for message in messages:
            self.append(self.topics.frames, message.site.encode(), encode(message))

    def committed(self, topic, partition):
        return self.acknowledged

    def span(self, topic, partition):
        return range(self.oldest if topic == self.topics.frames else 0, len(self.log(topic)))

    def spans(self, places):
        return {place: self.span(*place) for place in places}

    def read(self, topic, partition, offsets):
        return iter(self.log(topic)[offsets.start : offsets.stop])

    def compacted(self, topic):
        newest = {one.key: one for one in self.log(topic)}
        return [one for one in newest.values() if one.value is not None]

    def letters(self):
        return [read_dead_letter(one) for one in self.compacted(self.topics.dead_letters)]

    def answer(self, monkeypatch, *, discard=False):
        """As `dead-letters replay --all` or `discard --all`."""

        def send(_, messages):
            for message in list(messages):
                self.append(*message)

        monkeypatch.setattr("connectors.kafka.dead_letters.send", send)
        desk = DeadLetters.__new__(DeadLetters)
        desk._cluster, desk._topic = None, self.topics.dead_letters
        desk._settle(self.letters(), discard=discard)

    def outputs(self, kind, site=None, *, repeats=False):
        topics = self.topics.records, self.topics.events, self.topics.live
        values = [one.value for topic in topics for one in self.log(topic)]
        found = map(decode_output, values if repeats else dict.fromkeys(values))
        return [one for one in found if isinstance(one, kind) and site in (None, one.site)]


class Worker:
    """What Faust and the worker's timers do, one step at a time."""

    def __init__(self, loop, kafka, clock=time.monotonic):
        self._kafka, self._run, self._position = kafka, loop.run_until_complete, kafka.acknowledged
        self.lifecycle = Lifecycle()
        self.lifecycle.progress = ProgressWatch(clock)
        self.lifecycle.started()
        self._delivery = Delivery(
            kafka.topics, TopicLayout("id", 1), kafka, self._send, self.lifecycle
        )
        self._run(self._delivery.assign([(kafka.topics.frames, 0)], unbroken=False))

    def fetch(self):
        kafka = self._kafka
        messages = kafka.log(kafka.topics.frames)[max(self._position, kafka.oldest) :]
        if messages:
            self._position = end = messages[-1].offset + 1
            fetch = Fetch(messages, lambda: setattr(kafka, "acknowledged", end))
            self._run(self._delivery.handle([fetch]))
        return self

    def round(self):
        return self._run(self._delivery.work()) | self._run(self._delivery.read_again())

    def hear_of_other_partitions(self):
        self._run(self._delivery.handle([]))

    def save(self, older_than_s=0):
        self._run(self._delivery.checkpoint(older_than_s))

    def survey(self):
        self._run(self._delivery.survey())

    def finish(self):
        self.fetch()
        while self.round():
            pass
        self.save()
        for _ in range(2):
            self.survey()
        return self

    async def _send(self, messages, partition):
        for message in messages:
            self._kafka.append(*message)


def worker_starter():
    """The body of a fixture."""
    loop = asyncio.new_event_loop()
    yield partial(Worker, loop)
    loop.close()
