"""Sums over each slice of a window, from which a run's periods are computed (API 21.1).

A table of sums has a column a slice, the rows of `Sum`, and then a row for each live input:
its integral, weighted as the run's averaging technique says. Times are in microseconds.
"""

from enum import IntEnum

import numpy as np

from metering.times import SECOND
from processors.arrays import Floats, Indices, Mask, Times
from processors.counters import Counter, Grade
from processors.run_plan import RunPlan
from processors.signals import Status
from processors.window import Window, carried_forward


class Sum(IntEnum):
    COVERED = 0
    FLOWING = 1
    MISSING = 2
    SUBSTITUTED = 3
    ESTIMATED = 4
    REVERSE = 5
    SUBCRITICAL = 6
    AMBIGUOUS = 7
    AMOUNT = 8
    """The integral value, or the pulses, volume or mass that the meter indicated."""
    FLOW_WEIGHT = 9
    BASIS = 10
    """What the inputs' integrals are divided by."""


SUMS = len(Sum)


class _Piece(IntEnum):
    """Rows of a counter run's pieces; the means of its live inputs follow."""

    START = 0
    LENGTH = 1
    SLICE_START = 2
    SUBSTITUTED = 3
    ESTIMATED = 4
    SUBCRITICAL = 5


_PIECE_ROWS = len(_Piece)


def integrate_held(plan: RunPlan, window: Window, subcritical: Mask | None) -> Floats:
    """The sums of a run whose flow signal is a held value: a differential or a rate."""
    rows = [window.scaling.rows[tag] for tag in plan.live.values()]
    signal, inputs, lengths = window.signal(plan.signal), window.values[rows], window.lengths
    table = np.zeros((SUMS + len(rows), len(lengths)))
    table[Sum.COVERED] = lengths
    flowing = np.abs(signal) > 0 if plan.cutoff is None else signal > plan.cutoff
    if not window.all_good:
        flowing = _count_faults(table, plan, window, rows, flowing)
    if not flowing.all():
        table[Sum.REVERSE] = lengths * (signal < -(plan.cutoff or 0.0))
        signal, inputs = np.where(flowing, signal, 0.0), np.where(flowing, inputs, 0.0)
        lengths = lengths * flowing
    elif plan.cutoff is None:
        table[Sum.REVERSE] = lengths * (signal < 0)
    table[Sum.FLOWING] = lengths
    if subcritical is not None:
        table[Sum.SUBCRITICAL] = lengths * subcritical

    seconds = lengths / SECOND
    if plan.is_orifice:
        pressure = plan.fixed.get("pressure_pa") or inputs[list(plan.live).index("pressure_pa")]
        table[Sum.FLOW_WEIGHT] = np.sqrt(signal) * seconds
        table[Sum.AMOUNT] = np.sqrt(signal * pressure) * seconds
    else:
        table[Sum.AMOUNT] = signal * seconds
        table[Sum.FLOW_WEIGHT] = np.abs(table[Sum.AMOUNT])
    table[Sum.BASIS] = table[Sum.FLOW_WEIGHT] if plan.flow_weighted else seconds
    table[SUMS:] = _rooted(plan, inputs) * table[Sum.BASIS]
    return np.add.reduceat(table, window.slices, axis=1)


def _count_faults(
    table: Floats, plan: RunPlan, window: Window, rows: list[int], flowing: Mask
) -> Mask:
    """Fill in the missing, substituted and estimated time; return where flow can be computed.

    While the flow signal says that nothing flows, the other inputs are not needed.
    """
    unknown = np.isnan(window.signal(plan.signal))
    status = np.where(flowing, window.status[rows], np.uint8(Status.GOOD))
    if isinstance(plan.signal, str):
        status = np.vstack([status, window.status[window.scaling.rows[plan.signal]]])
    missing = unknown | (flowing & np.isnan(window.values[rows]).any(axis=0))
    table[Sum.MISSING] = window.lengths * missing
    computed = window.lengths - table[Sum.MISSING]
    table[Sum.SUBSTITUTED] = computed * (status > Status.UNCERTAIN).any(axis=0)
    table[Sum.ESTIMATED] = computed * (status == Status.UNCERTAIN).any(axis=0)
    usable: Mask = flowing & ~missing
    return usable


def _rooted(plan: RunPlan, inputs: Floats) -> Floats:
    if plan.rooted:
        inputs[plan.rooted] = np.sqrt(inputs[plan.rooted])
    return inputs


def cut_into_pieces(plan: RunPlan, window: Window, subcritical: Mask | None) -> Floats:
    """What a counter run needs of a window, for each stretch with one pulse rate.

    The rate is known only once the next reading has come, so the pieces may have to wait.
    Pulses are never dropped for want of another input: its last good value is used instead.
    """
    counter_row = window.scaling.rows[str(plan.counter_tag)]
    rows = [window.scaling.rows[tag] for tag in plan.live.values()]
    inputs, lengths = window.values[rows], window.lengths
    table = np.zeros((_PIECE_ROWS + len(rows), len(lengths)))
    table[_Piece.LENGTH] = lengths
    if not window.all_good:
        status, absent = window.status[rows], np.isnan(inputs)
        doubtful = (absent | (status == Status.UNCERTAIN)).any(axis=0)
        doubtful |= window.status[counter_row] == Status.UNCERTAIN
        table[_Piece.ESTIMATED] = lengths * doubtful
        table[_Piece.SUBSTITUTED] = lengths * ((status > Status.UNCERTAIN) & ~absent).any(axis=0)
        inputs = carried_forward(inputs, window.last_good[rows])
    if subcritical is not None:
        table[_Piece.SUBCRITICAL] = lengths * subcritical
    table[_PIECE_ROWS:] = _rooted(plan, inputs) * lengths

    cuts = window.sampled[counter_row].copy()
    cuts[window.slices] = True
    first = np.flatnonzero(cuts)
    pieces = np.add.reduceat(table, first, axis=1)
    pieces[_PIECE_ROWS:] /= pieces[_Piece.LENGTH]
    # Microseconds since 1970 fit a float exactly until the year 2255.
    pieces[_Piece.START] = window.edges[first]
    slice_of = window.slices.searchsorted(first, side="right") - 1
    pieces[_Piece.SLICE_START] = window.edges[window.slices[slice_of]]
    return pieces


def integrate_counted(
    plan: RunPlan, pieces: Floats, counter: Counter
) -> tuple[Times, Floats, Floats]:
    """The ends and sums of the slices whose pulses are all known, and the pieces left waiting."""
    ends = pieces[_Piece.START] + pieces[_Piece.LENGTH]
    known = int(ends.searchsorted(counter.edges[-1], side="right"))
    if known < len(ends):
        known = int(pieces[_Piece.SLICE_START].searchsorted(pieces[_Piece.SLICE_START, known]))
    ready, waiting = pieces[:, :known], pieces[:, known:]
    table = np.zeros((SUMS + len(plan.live), known))
    if not known:
        return np.empty(0, np.int64), table, waiting

    edges, lengths = np.array(counter.edges), ready[_Piece.LENGTH]
    span = edges.searchsorted(ready[_Piece.START].astype(np.int64), side="right") - 1
    grade = np.array(counter.grades)[span]
    pulses = np.array(counter.pulses)[span] * (lengths / np.diff(edges)[span])
    flowing = pulses > 0
    table[Sum.COVERED] = lengths * (grade != Grade.NOT_YET)
    table[Sum.FLOWING] = lengths * flowing
    table[Sum.MISSING] = lengths * (grade == Grade.MISSING)
    table[Sum.SUBSTITUTED] = ready[_Piece.SUBSTITUTED] * flowing
    table[Sum.AMBIGUOUS] = lengths * (grade == Grade.AMBIGUOUS)
    spread = (grade == Grade.ESTIMATED) | (grade == Grade.AMBIGUOUS)
    table[Sum.ESTIMATED] = np.where(spread, lengths, ready[_Piece.ESTIMATED] * flowing)
    table[Sum.SUBCRITICAL] = ready[_Piece.SUBCRITICAL] * flowing
    table[Sum.AMOUNT] = table[Sum.FLOW_WEIGHT] = pulses
    averaged = flowing & ~np.isnan(ready[_PIECE_ROWS:]).any(axis=0)
    table[Sum.BASIS] = (pulses if plan.flow_weighted else lengths / SECOND) * averaged
    table[SUMS:] = np.where(averaged, ready[_PIECE_ROWS:], 0.0) * table[Sum.BASIS]

    first: Indices = np.flatnonzero(ready[_Piece.START] == ready[_Piece.SLICE_START])
    slice_ends = np.append(ready[_Piece.START, first[1:]], ends[known - 1]).astype(np.int64)
    return slice_ends, np.add.reduceat(table, first, axis=1), waiting
