"""Reading topics for the sink.

How far it has read is kept in the ledger, and only after everything before is stored. So a ledger
that is restored from a backup, or new, catches up from Kafka by itself. `frames.py` does the same
for the archive.
"""

import logging
import time
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from functools import partial

import msgspec

from connectors.kafka.cluster import Cluster
from connectors.kafka.follower import Follower
from connectors.kafka.log import Received
from connectors.kafka.topics import TopicLayout, Topics, partition_of
from connectors.ledger import Ledger
from metering.messages import Event, Message
from metering.service_alarms import UNREAD_BY_THE_SINK
from metering.versions import in_checkpoint, refuse_newer, version_in
from pipeline.service import metrics, reports
from pipeline.service.lifecycle import Lifecycle
from pipeline.sink.service_alarms import ARCHIVE, LIVE_VALUES, RESULTS
from processors.recalculation.conflicts import Arrivals

IDLE_REST_S = 0.3
"""After a poll that brought nothing, since waiting on Kafka costs a request every 0.1 s."""
_VERSION = 1
_POLL_S = 0.2
_GATHER_S = 0.05
"""The least time between small polls. Live messages come one by one, and each poll has a cost."""
_LAG_EVERY_S = 3
_BUSY_MESSAGES, _BUSY_BYTES = 500, 2**19
"""After a poll this large, a partition that has not moved may only be waiting for its turn."""

_log = logging.getLogger(__name__)


class TopicPosition(msgspec.Struct, kw_only=True):
    """Of one topic, as a checkpoint in the ledger."""

    version: int = _VERSION
    offsets: list[int] = []
    ahead: dict[str, int] = {}
    """The clocks of sites that run ahead of the wall clock, as a fast simulator does."""
    arrivals: dict[str, Arrivals] = {}
    """Of each site's frames."""
    is_copy: bool = False
    """The archive keeps these offsets itself, so this says nothing of what it holds."""


class Intake:
    """With `view`, a second reader of its topics. It begins where the first one has come to.

    Kafka is told of one offset for each partition; `followed` are the topics left to a view.
    """

    def __init__(
        self,
        cluster: Cluster,
        topics: Topics,
        layouts: dict[str, TopicLayout],
        ledger: Ledger,
        lifecycle: Lifecycle,
        *,
        view: str = "",
        followed: Collection[str] = (),
    ) -> None:
        self._view, self._committed = view, layouts.keys() - followed
        self.cluster, self.topics, self.ledger = cluster, topics, ledger
        self._layouts, self._lifecycle = layouts, lifecycle
        self.progress = {
            name: lifecycle.retry("ledger", partial(self._load, name)) for name in layouts
        }
        self.losses: list[Event] = []
        """Reports of what left Kafka unread. They are stored by the next `save`."""
        self.held: dict[tuple[str, int], int] = {}
        """For partitions that are stored less far than they are read, the first offset left."""
        self._loop = LIVE_VALUES if view else ARCHIVE if topics.frames in layouts else RESULTS
        self._is_busy = False
        self._saved = self._checkpoints()
        self.spans: dict[tuple[str, int], range] = {}
        """What each partition held a few seconds ago."""
        self._lag_measured = self._next_poll = 0.0
        offsets = {name: progress.offsets for name, progress in self.progress.items()}
        connect = partial(Follower, cluster, topics.sink_group, offsets, self._on_loss)
        self._follower = lifecycle.retry("kafka", connect)
        self._follower.commit(self._committed)

    @property
    def unsaved(self) -> bool:
        return self._checkpoints() != self._saved

    def poll(self, *, wait: bool = True) -> list[Received]:
        self._lifecycle.beat()
        if wait and (rest := self._next_poll - time.monotonic()) > 0:
            time.sleep(rest)
        try:
            if not self._view and time.monotonic() - self._lag_measured > _LAG_EVERY_S:
                self._measure_lag()
            received = self._follower.poll(_POLL_S if wait else 0)
        except ConnectionError as error:
            self._lifecycle.trouble("kafka", error)
            time.sleep(_POLL_S)
            return []
        size = sum(len(message.value or b"") for message in received)
        if len(received) >= _BUSY_MESSAGES or size >= _BUSY_BYTES:
            self._is_busy = True
        else:
            self._next_poll = time.monotonic() + _GATHER_S
        if self._view:
            self._lifecycle.progress.report(self._loop)
        else:
            for topic, count in Counter(message.topic for message in received).items():
                metrics.MESSAGES.labels(topic).inc(count)
        return received

    def save(self, messages: Sequence[Message] = ()) -> None:
        """Call only when all that was polled is stored, but for `held` and `messages`."""
        checkpoints = self._checkpoints()
        write = partial(self.ledger.write, [*messages, *self.losses], checkpoints)
        self._lifecycle.retry("ledger", write)
        self._saved, self.losses = checkpoints, []
        self._follower.commit(self._committed, self.held)

    def close(self) -> None:
        self._follower.close()

    def _measure_lag(self) -> None:
        try:
            self.spans = self._follower.spans()
        finally:
            self._lag_measured = time.monotonic()
        self._lifecycle.recovered("kafka")
        waiting = {} if self._is_busy else self._follower.waiting(self.spans)
        self._lifecycle.progress.report(self._loop, waiting)
        self._is_busy = False
        for topic, progress in self.progress.items():
            ends = (self.spans[topic, number].stop for number in range(len(progress.offsets)))
            metrics.LAG.labels(topic).set(max(sum(ends) - sum(self._handled(topic).offsets), 0))

    def _key(self, topic: str, view: str) -> str:
        return f"kafka/{self._layouts[topic].id}{view and '/'}{view}"

    def _load(self, topic: str) -> TopicPosition:
        stored = None
        if topic != self.topics.dead_letters:  # counted, not stored, so each start reads them all
            stored = self.ledger.checkpoint(key := self._key(topic, self._view))
            stored = stored or self.ledger.checkpoint(key := self._key(topic, ""))
            refuse_newer(
                "the sink's place in Kafka", in_checkpoint(key), version_in(stored), _VERSION
            )
        progress = msgspec.json.decode(stored or b"{}", type=TopicPosition)
        progress.offsets += [0] * (self._layouts[topic].partitions - len(progress.offsets))
        return progress

    def _checkpoints(self) -> dict[str, bytes]:
        return {
            self._key(name, self._view): msgspec.json.encode(self._handled(name))
            for name in self.progress
        }

    def _handled(self, topic: str) -> TopicPosition:
        read = self.progress[topic]
        offsets = [self.held.get((topic, number), at) for number, at in enumerate(read.offsets)]
        return msgspec.structs.replace(read, offsets=offsets)

    def _on_loss(self, topic: str, partition: int, offsets: range) -> None:
        if self._view:
            _log.warning("trends left Kafka before InfluxDB had them; run `welltally rebuild`")
        if topic in (self.topics.live, self.topics.dead_letters):
            return
        detail = f"messages {offsets[0]} to {offsets[-1]} {UNREAD_BY_THE_SINK}; "
        if topic == self.topics.frames:
            detail += "the archive lacks their samples, so `recalc` refuses that time"
        else:
            detail += "`welltally recalc` can make the records again from the archive"
        known = self._lifecycle.retry("ledger", self.ledger.sites)
        sites = self._in_partition(topic, partition, known)
        self.losses += reports.loss("input_lost", topic, partition, detail, sites)

    def _in_partition(self, topic: str, partition: int, sites: Iterable[str]) -> list[str]:
        partitions = self._layouts[topic].partitions
        return [site for site in sites if partition_of(site.encode(), partitions) == partition]
