"""When a run flows, as far as one window can tell."""

import numpy as np

from processors.arrays import Mask
from processors.runs.plan import RunPlan
from processors.signals.window import Window, carried_forward


def flows(plan: RunPlan, window: Window) -> Mask:
    """Where a run flows. A counter flows throughout each slice in which it counts."""
    if plan.counter_tag is None:
        return plan.sign * window.signal(plan.signal) > (plan.cutoff or 0.0)
    return throughout_slices(counts(plan, window), window)


def counts(plan: RunPlan, window: Window) -> Mask:
    """The segments that start with a reading in which a run's counter shows new pulses."""
    tag = str(plan.counter_tag)
    row = window.scaling.rows[tag]
    readings = window.values[row]
    if plan.tags[tag].counts == "per-sample":
        counted: Mask = window.sampled[row] & (readings > 0)
        return counted
    before = window.last_good[row : row + 1]
    if not window.all_good:
        readings = carried_forward(readings[None], before)[0]
    moved: Mask = np.abs(readings - np.concatenate([before, readings[:-1]])) > 0
    return moved


def throughout_slices(segments: Mask, window: Window) -> Mask:
    """Every segment of the slices that hold one of these."""
    found = np.logical_or.reduceat(segments, window.slices)
    return np.repeat(found, np.diff(window.slices, append=len(segments)))
