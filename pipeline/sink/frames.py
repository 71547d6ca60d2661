"""Reading the frames topic, from a place that belongs to the archive.

The ledger keeps a copy of that place, since it is told of values that came again. Reading goes on
from whichever of the two is behind, so either may be new or restored.
"""

from functools import partial

import msgspec
from msgspec.structs import replace

from connectors.archive import Archive
from connectors.archive_offsets import ArchivePosition
from connectors.kafka.cluster import Cluster
from connectors.kafka.topics import TopicLayout, Topics
from connectors.ledger import Ledger
from metering.times import BEGINNING
from pipeline.service.lifecycle import Lifecycle
from pipeline.sink.intake import Intake, TopicPosition


class FramesIntake(Intake):
    def __init__(
        self,
        cluster: Cluster,
        topics: Topics,
        layout: TopicLayout,
        ledger: Ledger,
        archive: Archive,
        lifecycle: Lifecycle,
    ) -> None:
        self._archive, self._topic_id = archive, layout.id
        self._stored = lifecycle.retry("archive", partial(archive.offsets.of, layout.id))
        self.archived = self._stored or ArchivePosition()
        self._first_offsets: list[int] = []
        """The archive's offsets at the start."""
        super().__init__(cluster, topics, {topics.frames: layout}, ledger, lifecycle)
        if self._stored is None:
            self._saved = {}

    def save_offsets(self) -> None:
        """Call it when all that was polled is flushed, and then `save`."""
        self.archived.progress = msgspec.to_builtins(self.progress[self.topics.frames])
        save = partial(self._archive.offsets.save, [(self._topic_id, self.archived)])
        self._lifecycle.retry("archive", save)

    def _load(self, topic: str) -> TopicPosition:
        in_ledger = super()._load(topic)
        own = msgspec.convert(self.archived.progress, TopicPosition)
        if self._stored is None and not in_ledger.is_copy and self._was_filled_by(in_ledger):
            own = in_ledger
        own.offsets += [0] * (len(in_ledger.offsets) - len(own.offsets))
        self._first_offsets = list(own.offsets)
        behind = list(map(min, own.offsets, in_ledger.offsets))
        return replace(
            in_ledger if behind == in_ledger.offsets else own, offsets=behind, is_copy=True
        )

    def _was_filled_by(self, in_ledger: TopicPosition) -> bool:
        """Earlier releases kept the place in the ledger alone."""
        return bool(self._archive.sites()) and all(
            self._archive.newest(site) >= arrivals.newest
            for site, arrivals in in_ledger.arrivals.items()
        )

    def _on_loss(self, topic: str, partition: int, offsets: range) -> None:
        if not (lacking := range(max(offsets.start, self._first_offsets[partition]), offsets.stop)):
            return
        self._lifecycle.retry("archive", self._archive.flush)
        for site in self._in_partition(topic, partition, self._archive.sites()):
            breaks, newest = self.archived.breaks.setdefault(site, []), self._archive.newest(site)
            if newest > BEGINNING and newest not in breaks:
                breaks.append(newest)
        super()._on_loss(topic, partition, lacking)
