"""The frame: one source's raw samples over a short stretch, column by column."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Self

import msgspec
import numpy as np
from numpy.typing import ArrayLike, NDArray

from metering.times import BEGINNING, DAY, MINUTE

NO_PROMISE = 3652 * DAY
"""The clock, in 1980, of a frame that must not move its site's."""
MOST_AHEAD_OF_BROKER = 10 * MINUTE
"""A frame that reaches further beyond Kafka's own clock is set aside."""


class Quality(IntEnum):
    GOOD = 0
    UNCERTAIN = 1
    """Used, and counted as estimated."""
    BAD = 2
    """Ends the hold of the sample before it. An empty cell is bad."""
    ABSENT = 3
    """No sample of this tag at this time: the one before goes on holding."""
    SUBSTITUTED = 4
    """Forced by hand or by a control system. Used, and counted as substituted."""


class Notice(msgspec.Struct, frozen=True, omit_defaults=True):
    """What only the edge can see. The engine makes an event of it or, with a severity, an alarm."""

    kind: str
    subject: str
    start: int
    words: str
    severity: str = ""
    advice: str = ""
    evidence: dict[str, float] = {}
    end: int | None = None


@dataclass(frozen=True, slots=True, eq=False)
class Frame:
    """Values are as the instrument gave them: the engine scales them.

    `times` rise strictly. `values` and `quality` have a row a tag and a column a time.
    `clock` promises that the whole site has sent every sample before it; a frame without samples
    can still carry it. A `backfill` frame is archived and shown but meters nothing.
    """

    site: str
    source: str
    tags: tuple[str, ...]
    times: NDArray[np.int64]
    values: NDArray[np.float64]
    quality: NDArray[np.uint8]
    clock: int | None = None
    backfill: bool = False
    by: str = ""
    """Who took the readings, if by hand."""
    notices: tuple[Notice, ...] = ()
    """Only in a frame without samples."""
    simulated: bool = False
    """Its times are made up, so they may run ahead of Kafka's clock."""

    @classmethod
    def of(
        cls,
        site: str,
        source: str,
        times: ArrayLike,
        columns: Mapping[str, ArrayLike],
        clock: int | None = None,
    ) -> Self:
        """A frame in which every tag has a sample at every time. NaN is a bad sample."""
        moments = np.asarray(times, dtype=np.int64)
        values = np.array(list(columns.values()), np.float64).reshape(len(columns), len(moments))
        quality = np.where(np.isfinite(values), Quality.GOOD, Quality.BAD).astype(np.uint8)
        return cls(site, source, tuple(columns), moments, values, quality, clock)

    @classmethod
    def from_samples(
        cls,
        site: str,
        source: str,
        samples: Sequence[tuple[str, int, float, Quality]],
    ) -> Self:
        """A frame from ``(tag, time, value, quality)`` in any order. Of repeats, the first wins."""
        rows = {tag: row for row, tag in enumerate(dict.fromkeys(sample[0] for sample in samples))}
        columns = {time: at for at, time in enumerate(sorted({sample[1] for sample in samples}))}
        values = np.full((len(rows), len(columns)), np.nan)
        quality = np.full(values.shape, Quality.ABSENT, np.uint8)
        for tag, time, value, grade in reversed(samples):
            values[rows[tag], columns[time]] = value
            quality[rows[tag], columns[time]] = grade
        return cls(site, source, tuple(rows), np.array(list(columns), np.int64), values, quality)

    @property
    def sample_count(self) -> int:
        return int(np.count_nonzero(self.quality != Quality.ABSENT))

    @property
    def reach(self) -> int:
        """The furthest that it could move its site's clock."""
        last = int(self.times[-1]) if len(self.times) else BEGINNING
        return BEGINNING if self.backfill else max(last, self.clock or BEGINNING)

    def part(self, first: int, stop: int | None = None) -> Self:
        """The samples in columns `first` up to `stop`."""
        columns = slice(first, stop)
        return replace(
            self,
            times=self.times[columns],
            values=self.values[:, columns],
            quality=self.quality[:, columns],
        )

    def split(self, time: int) -> tuple[Self, Self]:
        """The samples before `time`, and the rest."""
        column = int(self.times.searchsorted(time))
        return self.part(0, column), self.part(column)
