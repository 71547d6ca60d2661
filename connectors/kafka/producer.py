"""A producer that tells the edge's clock what time the broker has."""

import time
from functools import partial
from typing import Any

from kafka import KafkaProducer

from connectors.sources.clock import edge_clock
from metering.times import SECOND


class Producer(KafkaProducer):  # type: ignore[misc]
    """On a topic with `LogAppendTime`, each confirmation carries the broker's time."""

    _next_question = 0

    def send(self, *message: Any, timestamp_ms: int | None = None, **more: Any) -> Any:
        sent, own_ms = edge_clock().now(), timestamp_ms or time.time_ns() // 10**6
        future = super().send(*message, timestamp_ms=own_ms, **more)
        if sent >= self._next_question:
            self._next_question = sent + SECOND
            future.add_callback(partial(_confirmed, sent, own_ms))
        return future


def _confirmed(sent: int, own_ms: int, metadata: Any) -> None:
    if metadata.timestamp != own_ms:  # any other topic gives our own time back
        edge_clock().hear_broker(1000 * metadata.timestamp, sent)
