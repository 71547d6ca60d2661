"""Empties every site's spool into Kafka, through one producer. No site waits for another."""

import time
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from kafka import KafkaProducer
from kafka.errors import KafkaError

from connectors.kafka.cluster import Cluster
from connectors.kafka.log import sequence_header
from connectors.kafka.sizes import in_parts
from connectors.kafka.topics import Topics
from connectors.spool import Spool, Spooled
from metering.errors import InputError
from pipeline.edge.settings_acceptance import SettingsAcceptance
from pipeline.service import metrics
from pipeline.service.lifecycle import Lifecycle, wait_for_topics

BYTES_IN_FLIGHT = 2 * 2**20
_IDLE_S = 0.02
_GATHERING_S = 0.1
"""The frames of many sites cost less when they share a request."""
_SLOW_S = 10
_REST_S = 2
_START_S = 60
"""A refusal this early is a mistake in the command. Later it must not end the collecting."""


@dataclass(eq=False)
class Outbox:
    """A site's spool, and what Kafka has yet to confirm of it."""

    site: str
    spool: Spool
    problems: dict[str, Exception] = field(default_factory=dict)
    messages: list[Spooled] = field(default_factory=list)
    unconfirmed: list[Any] = field(default_factory=list)
    failure: KafkaError | None = None
    was_refused: bool = False
    """Then its first message goes alone, until Kafka has taken it."""
    waits_since: float = 0.0
    rests_until: float = 0.0
    sent: int = 0
    """It rises with each confirmation."""


class SpoolSender:
    def __init__(self, cluster: Cluster, topics: Topics, lifecycle: Lifecycle) -> None:
        self._cluster, self._topics, self._lifecycle = cluster, topics, lifecycle
        self.max_message_bytes = topics.max_message_bytes
        self._sent = metrics.MESSAGES.labels(topics.frames)
        self._confirmed_at = time.monotonic()
        self.outboxes: dict[str, Outbox] = {}
        """By site. Other threads add them, and take away those that are empty."""
        self.acceptance = SettingsAcceptance(cluster, topics, lifecycle)
        self.closing = False
        """Set when nothing more will be spooled."""

    def run(self) -> None:
        wait_for_topics(self._lifecycle, self._cluster, self._topics, _START_S)
        with self.acceptance.listening():
            self._lifecycle.retry("kafka", self.send_all)

    def send_all(self) -> None:
        try:
            producer = self._cluster.producer()
        except InputError as refusal:
            raise ConnectionError(refusal) from None
        try:
            while True:
                closing = self.closing
                waiting = [box for box in self.outboxes.copy().values() if box.spool.depth]
                if closing and not waiting:
                    return
                moved = [self._move(producer, box, len(waiting)) for box in waiting]
                if not (any(moved) and any(box.spool.depth > 1 for box in waiting)):
                    time.sleep(_IDLE_S if len(self.outboxes) < 2 else _GATHERING_S)
                self._lifecycle.beat()
        finally:
            for box in self.outboxes.copy().values():
                box.messages, box.unconfirmed, box.failure = [], [], None
            with suppress(KafkaError):
                producer.close(timeout=0)

    def _move(self, producer: KafkaProducer, box: Outbox, sharing: int) -> bool:
        """One step for one site, without waiting. Whether there was one to take."""
        if (now := time.monotonic()) < box.rests_until:
            return False
        try:
            if not box.messages:
                self._send(producer, box, BYTES_IN_FLIGHT // sharing)
            elif self._is_settled(box, now):
                self._finish(box)
            else:
                return False
        except KafkaError as error:
            box.was_refused = True
            if now - self._confirmed_at > _SLOW_S:
                raise  # Nothing passes, so the fault may be the producer's own.
            box.problems["kafka"], box.rests_until, box.messages = error, now + _REST_S, []
        except (OSError, InputError) as error:
            box.problems["emptying the spool"], box.rests_until = error, now + _REST_S
        return True

    def _send(self, producer: KafkaProducer, box: Outbox, size: int) -> None:
        """Nothing may overtake a refused message, which a worker would then take for a repeat."""
        messages = box.spool.oldest(1 if box.was_refused else size)
        parts = [part for message in messages for part in _fitted(message, self.max_message_bytes)]
        box.messages, box.failure = messages, None
        topic, key = self._topics.frames, box.site.encode()
        futures = []
        for number, sender, payload in parts:
            futures.append(producer.send(topic, payload, key, [sequence_header(sender, number)]))
            self.acceptance.note(box.site, payload, futures[-1], box.problems)
            if futures[-1].failed():
                break
        box.unconfirmed = futures[::-1]
        box.waits_since = time.monotonic()

    def _is_settled(self, box: Outbox, now: float) -> bool:
        while box.unconfirmed and box.unconfirmed[-1].is_done:
            if (future := box.unconfirmed.pop()).failed():
                box.failure = box.failure or KafkaError(future.exception)
            else:
                self._confirmed_at = box.waits_since = now
                box.sent += 1
        if now - box.waits_since > _SLOW_S and box.unconfirmed:
            silence = TimeoutError("no confirmation; messages wait in the spool")
            if now - self._confirmed_at > _SLOW_S:
                self._lifecycle.trouble("kafka", silence)
            else:
                box.problems["kafka"] = silence
        return not box.unconfirmed

    def _finish(self, box: Outbox) -> None:
        if box.failure:
            raise box.failure
        self._lifecycle.recovered("kafka")
        box.problems.pop("kafka", None)
        box.spool.remove(box.messages)
        box.problems.pop("emptying the spool", None)
        self._sent.inc(len(box.messages))
        box.messages, box.was_refused = [], False


def _fitted(message: Spooled, limit: int) -> list[Spooled]:
    """Parts share their message's number, so each goes as from a sender of its own."""
    number, sender, payload = message
    if len(parts := in_parts(payload, limit)) == 1:
        return [Spooled(number, sender, parts[0])]
    return [Spooled(number, f"{sender}/{limit}/{at}", part) for at, part in enumerate(parts)]
