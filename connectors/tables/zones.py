"""From wall-clock times to UTC, through the hours that the clocks skip and repeat."""

from datetime import tzinfo

import numpy as np
from numpy.typing import NDArray

from metering.times import DAY, MINUTE, from_datetime, to_datetime

_STEP = 15 * MINUTE  # clocks change only at multiples of this


def offsets(local: NDArray[np.int64], zone: tzinfo) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """What to subtract to get UTC, before and after a change of the clocks.

    The two are equal but in a repeated hour (the first is larger) or a skipped one (smaller).
    """
    steps = local // _STEP
    starts = np.flatnonzero(np.diff(steps, prepend=steps[:1] - 1))
    different, which = np.unique(steps[starts], return_inverse=True)
    table = np.array([_offsets_at(int(step) * _STEP, zone) for step in different], np.int64)
    lengths = np.diff(starts, append=len(local))
    before, after = table.reshape(-1, 2)[which].T
    return before.repeat(lengths), after.repeat(lengths)


def _offsets_at(local: int, zone: tzinfo) -> list[int]:
    wall = to_datetime(local)
    return [local - from_datetime(wall.replace(tzinfo=zone, fold=fold)) for fold in (0, 1)]


def second_pass(
    local: NDArray[np.int64], rows_before: bool, rows_after: bool, newest_first: bool
) -> tuple[NDArray[np.bool_], bool] | None:
    """Which rows of one repeated hour, in the file's order, came after the clocks went back.

    Also says whether that is certain; None if the order is a muddle. The file may have rows
    before that hour, and after it.
    """
    rising = local[::-1] if newest_first else local
    steps = np.diff(rising)
    turns = np.flatnonzero(steps < 0) if len(local) > 2 else np.flatnonzero(steps <= 0)
    if len(turns) > 1 or (not len(turns) and np.count_nonzero(steps == 0) > len(local) // 4):
        return None
    if len(turns):
        second, certain = np.arange(len(local)) > turns[0], True
    else:
        second = np.full(len(local), rows_after and not rows_before)
        certain = rows_before != rows_after
    return second[::-1] if newest_first else second, certain


def by_night(local: NDArray[np.int64]) -> NDArray[np.int64]:
    """A number that is the same for the times of one change of the clocks."""
    return (local + DAY // 2) // DAY
