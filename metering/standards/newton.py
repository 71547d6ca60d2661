"""Newton's method over arrays, in which no element's result depends on its neighbours."""

from collections.abc import Callable

import numpy as np

from metering.standards.limits import Floats, Mask, OutOfRangeError

_MOST_STEPS = 100


def converge(step: Callable[[Floats], Floats], start: Floats, tolerance: float, of: str) -> Floats:
    """Subtract `step(x)` from x, freezing each element after its first step within `tolerance`.

    >>> round(float(converge(lambda x: (x * x - 2) / (2 * x), 1.0, 1e-9, "the root")), 9)
    1.414213562
    """
    x = start
    moving: Mask = True
    with np.errstate(all="ignore"):  # An element that goes NaN never settles, and is refused.
        for _ in range(_MOST_STEPS):
            change = step(x) * moving
            x = x - change
            moving = np.logical_not(np.abs(change) <= tolerance)
            if not np.count_nonzero(moving):
                return x
    raise OutOfRangeError(f"{of} has no solution for these inputs: check their values and units")
