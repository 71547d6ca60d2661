"""Results that are read and not stored yet. Sites take turns, so a backlog holds no other up."""

import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterable

from connectors.kafka.log import Received
from pipeline.sink.intake import Intake

_MOST_BYTES = 128 * 2**20
_OVERHEAD_BYTES = 400
_BATCH_BYTES, _LEAST_TURN_BYTES = 2**18, 2**16
_READ_AHEAD_S = 0.3
_FULL_POLL = 500


class ReadAhead:
    def __init__(self) -> None:
        self._queues: dict[tuple[str, int, bytes | None], deque[Received]] = defaultdict(deque)
        self._bytes = 0

    def __bool__(self) -> bool:
        return bool(self._queues)

    def next_batch(
        self,
        intake: Intake,
        sift: Callable[[list[Received]], Iterable[Received]] = iter,
    ) -> list[Received]:
        """Reading runs ahead, since a live site's results may lie behind a backlog."""
        until = time.monotonic() + _READ_AHEAD_S
        while self._bytes < _MOST_BYTES:
            self.add(sift(polled := intake.poll(wait=not self)))
            if len(polled) < _FULL_POLL or time.monotonic() > until:
                break
        batch = self.take()
        intake.held = self.first_offsets()
        return batch

    def add(self, messages: Iterable[Received]) -> None:
        for received in messages:
            self._queues[received.topic, received.partition, received.key].append(received)
            self._bytes += _weight(received)

    def take(self) -> list[Received]:
        """The next few of each site in each topic, and those of a backlog last."""
        batch: list[Received] = []
        turn = max(_BATCH_BYTES // max(len(self._queues), 1), _LEAST_TURN_BYTES)
        for key, queue in sorted(self._queues.items(), key=lambda item: len(item[1])):
            until = self._bytes - turn
            while queue and self._bytes > until:
                batch.append(queue.popleft())
                self._bytes -= _weight(batch[-1])
            if not queue:
                del self._queues[key]
        return batch

    def first_offsets(self) -> dict[tuple[str, int], int]:
        """For each partition, where a new start must read from."""
        firsts = sorted((queue[0] for queue in self._queues.values()), key=lambda one: -one.offset)
        return {(one.topic, one.partition): one.offset for one in firsts}


def _weight(received: Received) -> int:
    return len(received.value or b"") + _OVERHEAD_BYTES
