"""What waits for the workers, as the sink sees it. This needs no worker to be alive."""

import logging
from collections import Counter
from collections.abc import Iterable

from connectors.kafka.log import LogReader
from connectors.kafka.topics import Topics, partition_of
from metering.messages import Live, Output

_log = logging.getLogger(__name__)


class WorkersBacklog:
    """Progress is a checkpoint, or a site's live values moving on: checkpoints may be rare."""

    def __init__(self, reader: LogReader, topics: Topics, partitions: int) -> None:
        self._reader, self._topics, self._partitions = reader, topics, partitions
        self._reached: dict[str, int] = {}
        self._waiting: dict[str, object] = {}
        self._has_warned = False

    def observe(self, outputs: Iterable[Output]) -> None:
        for live in (one for one in outputs if isinstance(one, Live)):
            self._reached[live.site] = max(live.time, self._reached.get(live.site, 0))

    def __call__(self) -> dict[str, object]:
        """While Kafka does not answer, what it said last."""
        try:
            self._waiting = self._ask()
        except ConnectionError as error:
            if "Authorization" in str(error) and not self._has_warned:
                self._has_warned = True
                _log.warning(
                    "no alarm is raised when the workers stall; for that, let the sink describe "
                    "group %s",
                    self._topics.worker_group,
                )
        return self._waiting

    def _ask(self) -> dict[str, object]:
        frames, reader = self._topics.frames, self._reader
        reached: Counter[int] = Counter()
        for site, time in self._reached.copy().items():
            reached[partition_of(site.encode(), self._partitions)] += time
        waiting: dict[str, object] = {}
        places = [(frames, number) for number in range(self._partitions)]
        for (_, number), span in reader.spans(places).items():
            left = span and range(max(reader.committed(frames, number), span.start), span.stop)
            # The last offset may be the marker that ends a transaction, which nobody commits.
            if len(left) > 1 or list(reader.read(frames, number, left)):
                waiting[f"{frames}/{number}"] = left.start, reached[number]
        return waiting
