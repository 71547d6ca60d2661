"""The pressure ratio across each choke."""

from collections.abc import Mapping

import numpy as np

from metering.site.watch import Choke
from processors.arrays import Floats, Mask
from processors.signals.window import Window


def pressure_ratio(choke: Choke, window: Window) -> Floats:
    """Downstream over upstream absolute pressure in each segment; NaN without both readings."""
    return window.measured(choke.downstream) / window.measured(choke.upstream)


def subcritical_by_run(chokes: Mapping[str, Choke], window: Window) -> dict[str, Mask]:
    """For each run that has a choke, the segments in which one is above its critical ratio."""
    masks: dict[str, Mask] = {}
    for choke in chokes.values():
        above = pressure_ratio(choke, window) > choke.critical_ratio
        masks[choke.flowing] = np.logical_or(masks.get(choke.flowing, False), above)
    return masks
