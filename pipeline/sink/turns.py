"""Results that are read and not stored yet. Sites take turns, so a backlog holds no other up."""

from collections import defaultdict, deque
from collections.abc import Iterable

from connectors.kafka.log import Received

_MOST_BYTES = 128 * 2**20
_OVERHEAD_BYTES = 400
_BATCH = 500
_LEAST_TURN = 50


class Turns:
    def __init__(self) -> None:
        self._queues: dict[tuple[str, int, bytes | None], deque[Received]] = defaultdict(deque)
        self._bytes = 0

    def __bool__(self) -> bool:
        return bool(self._queues)

    @property
    def has_room(self) -> bool:
        return self._bytes < _MOST_BYTES

    def add(self, messages: Iterable[Received]) -> None:
        for received in messages:
            self._queues[received.topic, received.partition, received.key].append(received)
            self._bytes += _weight(received)

    def take(self) -> list[Received]:
        """The next few of each site in each topic."""
        batch: list[Received] = []
        turn = max(_BATCH // max(len(self._queues), 1), _LEAST_TURN)
        for key, queue in list(self._queues.items()):
            batch += (queue.popleft() for _ in range(min(turn, len(queue))))
            if not queue:
                del self._queues[key]
        self._bytes -= sum(map(_weight, batch))
        return batch

    def first_offsets(self) -> dict[tuple[str, int], int]:
        """For each partition, where a new start must read from."""
        firsts = sorted((queue[0] for queue in self._queues.values()), key=lambda one: -one.offset)
        return {(one.topic, one.partition): one.offset for one in firsts}


def _weight(received: Received) -> int:
    return len(received.value or b"") + _OVERHEAD_BYTES
