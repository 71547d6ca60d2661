"""How a choke change that nobody logged is told from a step of the meter.

Both change rate over upstream pressure at once. But a larger choke draws the well down, and a
smaller one lets its pressure rise, while the well knows nothing of the meter. The drift test and
the report's flow periods both ask here. All sizes are differences of natural logarithms.
"""

from collections.abc import Sequence
from typing import NamedTuple

SAME_SIZE = 0.01
"""Readings of a choke's size that differ by less than this share are of one choke."""
_LEAST_MOVE, _CLEAR_MOVE = 0.003, 0.03
"""A move of the pressure under the first is none. One over the second counts on any well."""
_LEAST_SHARE, _LEAST_SHARE_OVER_A_GAP = 0.02, 0.1
"""Of the step. The well goes on declining, or builds up, in time that is not seen."""


class Shift(NamedTuple):
    """From the median before a moment to the median after it."""

    ratio: float
    """Of rate over upstream absolute pressure."""
    pressure: float


def usual_size(sizes: Sequence[float]) -> float:
    """What nine in ten of these stay under. The choke changes among them do not count."""
    ordered = sorted(sizes)
    if not ordered:
        return 0.0
    return min(ordered[len(ordered) * 9 // 10], 3 * ordered[len(ordered) // 2])


def is_choke_change(
    shift: Shift, usual: Shift, least: float, clear: float, *, over_a_gap: bool = False
) -> bool:
    """Whether the ratio stepped, and the pressure moved the other way.

    `usual` is the `usual_size` of this well's shifts. A step under `least` is none, and one over
    `clear` counts however noisy the well is.

    >>> quiet = Shift(0.005, 0.002)
    >>> is_choke_change(Shift(0.20, -0.06), quiet, 0.015, 0.03)  # a larger choke
    True
    >>> is_choke_change(Shift(0.20, -0.001), quiet, 0.015, 0.03)  # a wrong plate
    False
    """
    step = abs(shift.ratio)
    share = _LEAST_SHARE_OVER_A_GAP if over_a_gap else _LEAST_SHARE
    least_move = min(max(_LEAST_MOVE, share * step, 1.8 * usual.pressure), _CLEAR_MOVE)
    return (
        step >= min(max(least, 2.5 * usual.ratio), clear)
        and shift.ratio * shift.pressure < 0
        and abs(shift.pressure) >= least_move
    )
