"""Sums over each slice of a window, from which a run's periods are computed (API 21.1).

A table of sums has a column a slice, the rows of `Sum`, and then a row for each live input:
its integral, weighted as the run's averaging technique says. An input that is only noted has two
rows at the end: its integral, and that of having a value. Times are in microseconds.
"""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from enum import IntEnum

import numpy as np

from metering.times import SECOND
from processors.arrays import Floats, Indices, Mask, Times
from processors.runs.plan import RunPlan
from processors.signals.pulses import Grade, Pulses
from processors.signals.scaling import Status
from processors.signals.window import Window, carried_forward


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


def table_height(plan: RunPlan) -> int:
    return SUMS + len(plan.live) + 2 * len(plan.noted)


def _noted(plan: RunPlan, window: Window) -> Floats:
    values = window.values[[window.scaling.rows[tag] for tag in plan.noted.values()]]
    return np.concatenate([np.nan_to_num(values), ~np.isnan(values)])


class HeldRuns:
    """Runs of one shape whose flow signal is a held value, a differential or a rate.

    They are integrated together: arrays have a row a run and a column a segment.
    """

    def __init__(self, plans: list[RunPlan], rows: Mapping[str, int]) -> None:
        self.plans, self._like = plans, plans[0]
        self._inputs = np.array(
            [[rows[tag] for tag in plan.live.values()] for plan in plans], int
        ).T
        self._cutoff = np.array([[plan.cutoff or 0.0] for plan in plans])
        self._signals = [rows[plan.signal] for plan in plans if isinstance(plan.signal, str)]

    @staticmethod
    def shape(plan: RunPlan) -> Hashable:
        fixed_signal = None if isinstance(plan.signal, str) else plan.signal
        fixed_pressure = plan.fixed.get("pressure_pa")
        choices = plan.is_orifice, plan.cutoff is None, plan.run.averaging
        return *choices, fixed_signal, fixed_pressure, len(plan.noted), *plan.live

    def integrate(self, window: Window, subcritical: Mapping[str, Mask]) -> Iterator[Floats]:
        """Each run's table of sums."""
        like, lengths, inputs = self._like, window.lengths, window.values[self._inputs]
        signal = window.values[self._signals] if self._signals else window.signal(like.signal)
        if like.noted:
            noted = np.stack([_noted(plan, window) for plan in self.plans], axis=1)
            inputs = np.concatenate([inputs, noted])
        table = np.zeros((SUMS + len(inputs), len(self.plans), len(lengths)))
        table[Sum.COVERED] = lengths
        table[Sum.REVERSE] = lengths * (signal < -self._cutoff)
        flowing = (np.abs(signal) if like.cutoff is None else signal) > self._cutoff
        if not window.all_good:
            flowing = self._count_faults(table, window, np.isnan(signal), flowing)
        if not flowing.all():
            signal, inputs = np.where(flowing, signal, 0.0), np.where(flowing, inputs, 0.0)
            lengths = lengths * flowing
        table[Sum.FLOWING] = lengths
        for index, plan in enumerate(self.plans):
            if plan.name in subcritical:
                table[Sum.SUBCRITICAL, index] = table[Sum.FLOWING, index] * subcritical[plan.name]

        seconds = lengths / SECOND
        if like.is_orifice:
            pressure = like.fixed.get("pressure_pa") or inputs[list(like.live).index("pressure_pa")]
            table[Sum.FLOW_WEIGHT] = np.sqrt(signal) * seconds
            table[Sum.AMOUNT] = np.sqrt(signal * pressure) * seconds
        else:
            table[Sum.AMOUNT] = signal * seconds
            table[Sum.FLOW_WEIGHT] = np.abs(table[Sum.AMOUNT])
        table[Sum.BASIS] = table[Sum.FLOW_WEIGHT] if like.flow_weighted else seconds
        np.multiply(_rooted(like, inputs), table[Sum.BASIS], out=table[SUMS:])
        return iter(np.add.reduceat(table, window.slices, axis=2).swapaxes(0, 1))

    def _count_faults(self, table: Floats, window: Window, unknown: Mask, flowing: Mask) -> Mask:
        """Fill in missing, substituted and estimated time; return where flow can be computed.

        While the flow signal says that nothing flows, the other inputs are not needed.
        """
        status = np.where(flowing, window.status[self._inputs], np.uint8(Status.GOOD))
        if self._signals:
            status = np.concatenate([status, window.status[None, self._signals]])
        missing = unknown | (flowing & np.isnan(window.values[self._inputs]).any(axis=0))
        table[Sum.MISSING] = window.lengths * missing
        computed = window.lengths - table[Sum.MISSING]
        table[Sum.SUBSTITUTED] = computed * (status > Status.UNCERTAIN).any(axis=0)
        table[Sum.ESTIMATED] = computed * (status == Status.UNCERTAIN).any(axis=0)
        usable: Mask = flowing & ~missing
        return usable


def group_held_runs(plans: Iterable[RunPlan], rows: Mapping[str, int]) -> list[HeldRuns]:
    alike: dict[Hashable, list[RunPlan]] = {}
    for plan in plans:
        if plan.counter_tag is None:
            alike.setdefault(HeldRuns.shape(plan), []).append(plan)
    return [HeldRuns(group, rows) for group in alike.values()]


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
    table = np.zeros((_PIECE_ROWS + table_height(plan) - SUMS, len(lengths)))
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
    if plan.noted:
        inputs = np.concatenate([inputs, _noted(plan, window)])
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
    plan: RunPlan, pieces: Floats, counted: Pulses
) -> tuple[Times, Floats, Floats]:
    """The ends and sums of the slices whose pulses are all known, and the pieces left waiting."""
    ends = pieces[_Piece.START] + pieces[_Piece.LENGTH]
    known = int(ends.searchsorted(counted.edges[-1], side="right"))
    if known < len(ends):
        known = int(pieces[_Piece.SLICE_START].searchsorted(pieces[_Piece.SLICE_START, known]))
    ready, waiting = pieces[:, :known], pieces[:, known:]
    table = np.zeros((table_height(plan), known))
    if not known:
        return np.empty(0, np.int64), table, waiting

    edges, lengths = np.array(counted.edges), ready[_Piece.LENGTH]
    span = edges.searchsorted(ready[_Piece.START].astype(np.int64), side="right") - 1
    grade = np.array(counted.grades)[span]
    pulses = np.array(counted.counts)[span] * (lengths / np.diff(edges)[span])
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
