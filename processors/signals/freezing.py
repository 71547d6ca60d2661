"""Telling that a transmitter has frozen, by its backup that still moves.

It looks back no further than `frozen_after`, so a replay that begins that much earlier agrees.
"""

from typing import NamedTuple

import numpy as np

from processors.arrays import Floats, Mask, Times, fill_forward
from processors.signals.window import StackState, carried_forward

_LEAST_DIFFERENCE = 0.005
"""Of the span, or of the reading. A steady transmitter that agrees with its backup is right."""


class Movement(NamedTuple):
    """One transmitter at each moment."""

    values: Floats
    changed_at: Times
    sampled_at: Times

    @property
    def steady_for(self) -> Times:
        """Only samples count. One that is held for long shows nothing."""
        return self.sampled_at - self.changed_at


def movement_of(
    name: str, values: Floats, sampled: Mask, times: Times, state: StackState
) -> Movement:
    """`values` are NaN without a usable reading. Move `state` on to the last moment."""
    before, changed_at, sampled_at = state.movement.get(name, (np.nan, 0, 0))
    filled = carried_forward(values[None], np.array([before]))[0]
    usable = ~np.isnan(values)
    changed = usable & (filled != np.append(before, filled[:-1]))
    changes = _latest(changed, times, changed_at)
    samples = _latest(usable & sampled, times, sampled_at)
    state.movement[name] = float(filled[-1]), int(changes[-1]), int(samples[-1])
    return Movement(values, changes, samples)


def is_frozen(main: Movement, backup: Movement, frozen_after: int, span: float | None) -> Mask:
    stands = main.steady_for >= frozen_after
    moves = (backup.steady_for < frozen_after) & (backup.changed_at > main.changed_at)
    least = _LEAST_DIFFERENCE * (span or np.abs(main.values))
    frozen: Mask = stands & moves & (np.abs(main.values - backup.values) > least)
    return frozen


def _latest(happens: Mask, times: Times, before: int) -> Times:
    columns = fill_forward(happens)
    return np.where(columns < 0, before, times[columns])
