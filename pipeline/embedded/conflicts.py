"""Samples that come again with another value. The first one counts, but the user must know."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from connectors.samples import Samples
from metering.frames import Frame, Quality
from metering.messages import Event
from metering.site.model import Site
from metering.times import iso

KIND = "conflicting_samples"


class _Found(NamedTuple):
    """How many, and the first of them."""

    samples: int
    tag: str
    time: int
    kept: float | None
    ignored: float


class Conflicts:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._unreported: dict[str, _Found] = {}
        self._all: dict[str, _Found] = {}

    def compare(self, frame: Frame, earlier: Iterable[Samples]) -> None:
        """`earlier` are distinct, in order, and within the frame's time. A gap contradicts none."""
        rows = {tag: row for row, tag in enumerate(frame.tags)}
        for seen in earlier:
            row = np.array([rows.get(tag, 0) for tag in seen.tags], np.intp)[seen.tag]
            column = frame.times.searchsorted(seen.time)
            values, was_bad = frame.values[row, column], seen.quality == Quality.BAD
            again = (frame.times[column] == seen.time) & (frame.quality[row, column] < Quality.BAD)
            differ = np.flatnonzero(
                again & np.isfinite(values) & (was_bad | (values != seen.value))
            )
            if len(differ):
                at = differ[0]
                kept = None if was_bad[at] else float(seen.value[at])
                tag, time = frame.tags[row[at]], int(seen.time[at])
                self._note(frame.source, _Found(len(differ), tag, time, kept, float(values[at])))

    def take_events(self) -> list[Event]:
        """One for each source, of what has been found since the last call."""
        found, self._unreported = self._unreported, {}
        return [
            Event(
                site=self._site.id, time=some.time, kind=KIND, subject=name, detail=self._tell(some)
            )
            for name, some in found.items()
        ]

    def summary(self) -> Iterator[str]:
        return (f"{source}: warning: {self._tell(found)}" for source, found in self._all.items())

    def _note(self, source: str, found: _Found) -> None:
        for tally in (self._unreported, self._all):
            first = tally.get(source, found._replace(samples=0))
            tally[source] = first._replace(samples=first.samples + found.samples)

    def _tell(self, found: _Found) -> str:
        count = "1 sample" if found.samples == 1 else f"{found.samples:,} samples"
        kept = "a bad sample" if found.kept is None else repr(found.kept)
        return (
            f"{count} came again with another value (first: {found.tag} at "
            f"{iso(found.time, self._site.header.timezone)} was {kept}, now {found.ignored!r}). "
            "The earlier values stand, and `welltally recalc` uses them too. If the later ones are "
            "right, correct the records with `welltally estimate`, or run the corrected files "
            "into a new --data folder"
        )
