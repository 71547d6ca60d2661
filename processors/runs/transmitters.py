"""What the records of a run with stacked inputs say of its transmitters.

Each transmitter, and each flag in `STACK_FLAGS`, is a *mark*. The table of sums has a row for the
time of each mark, and then one for its amount.
"""

from collections.abc import Sequence

import numpy as np

from metering.doubts import STACK_FLAGS
from processors.arrays import Mask
from processors.runs.plan import RunPlan
from processors.runs.sums import PRODUCT_BASIS
from processors.signals.window import Window


def mark_rows(plan: RunPlan) -> slice:
    return slice(PRODUCT_BASIS - 2 * plan.mark_count, PRODUCT_BASIS)


def marks_in(plan: RunPlan, window: Window, flowing: Mask) -> Mask:
    """A row a mark. Without flow, only a flag of the flow signal itself counts."""
    assert window.choices
    marks = np.zeros((plan.mark_count, len(flowing)), np.bool_)
    for name, transmitters in plan.stacks.items():
        in_use, flags = window.choices.inputs[name]
        for tag in transmitters:
            marks[plan.transmitters.index(tag)] |= flowing & (in_use == window.scaling.rows[tag])
        for row, flag in enumerate(STACK_FLAGS, len(plan.transmitters)):
            marks[row] |= flags[flag] & (flowing | (name == plan.signal))
    return marks


def marked(plan: RunPlan, sums: Sequence[float]) -> list[tuple[float, float]]:
    """Each mark's time, in microseconds, and its amount."""
    rows = sums[mark_rows(plan)]
    return list(zip(rows[: plan.mark_count], rows[plan.mark_count :], strict=True))
