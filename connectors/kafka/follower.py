"""Following whole topics from offsets that the reader keeps with its own data."""

from collections.abc import Callable, Mapping
from contextlib import suppress

from kafka import TopicPartition
from kafka.errors import KafkaError, OffsetOutOfRangeError
from kafka.structs import OffsetAndMetadata

from connectors.kafka.cluster import Cluster
from connectors.kafka.log import Received


class Follower:
    """Joins no group, so a restart waits for nobody. Raises KafkaError if Kafka is away.

    `offsets` has, for each topic, the next offset of each partition. `on_loss` is told the topic,
    partition and offsets of messages that left the log unread.
    """

    def __init__(
        self,
        cluster: Cluster,
        group: str,
        offsets: Mapping[str, list[int]],
        on_loss: Callable[[str, int, range], None],
    ) -> None:
        self.offsets = offsets
        self._on_loss = on_loss
        self._consumer = cluster.consumer(group)
        self._places = [
            TopicPartition(topic, partition)
            for topic, each in offsets.items()
            for partition in range(len(each))
        ]
        self._consumer.assign(self._places)
        for place in self._places:
            self._consumer.seek(place, offsets[place.topic][place.partition])

    def poll(self, seconds: float) -> list[Received]:
        try:
            fetched = self._consumer.poll(seconds * 1000)
        except OffsetOutOfRangeError:
            self._move_into_range()
            return []
        for place, records in fetched.items():
            self.offsets[place.topic][place.partition] = records[-1].offset + 1
        return [Received.of(record) for records in fetched.values() for record in records]

    def lag(self) -> dict[str, int]:
        ends = self._consumer.end_offsets(self._places, timeout_ms=3000)
        behind = dict.fromkeys(self.offsets, 0)
        for (topic, partition), end in ends.items():
            behind[topic] += max(end - self.offsets[topic][partition], 0)
        return behind

    def first_offset(self, topic: str, partition: int) -> int:
        place = TopicPartition(topic, partition)
        return int(self._consumer.beginning_offsets([place], timeout_ms=3000)[place])

    def commit(self) -> None:
        """Tell Kafka too, for the tools that watch a group's lag. Nothing depends on it."""
        offsets = {
            place: OffsetAndMetadata(self.offsets[place.topic][place.partition], "", -1)
            for place in self._places
        }
        with suppress(KafkaError):
            self._consumer.commit(offsets, timeout_ms=3000)

    def close(self) -> None:
        self._consumer.close(autocommit=False, timeout_ms=1000)

    def _move_into_range(self) -> None:
        firsts = self._consumer.beginning_offsets(self._places, timeout_ms=5000)
        ends = self._consumer.end_offsets(self._places, timeout_ms=5000)
        for place in self._places:
            offsets = self.offsets[place.topic]
            offset, first = offsets[place.partition], firsts[place]
            if offset < first:
                self._on_loss(*place, range(offset, first))
            # Past the end, the broker has lost its tail; reading all again is harmless.
            if not first <= offset <= ends[place]:
                offsets[place.partition] = first
            # All are sought, since what the failed poll had taken from the others is gone.
            self._consumer.seek(place, offsets[place.partition])
