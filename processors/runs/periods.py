"""One run's way from windows to the sums of its calculation periods."""

from collections.abc import Callable
from typing import NamedTuple

import msgspec
import numpy as np

from processors.arrays import Floats, Mask, Times
from processors.runs.counted import cut_into_pieces, integrate_counted, piece_height
from processors.runs.plan import RunPlan
from processors.runs.readings import counter_limits, readings_in
from processors.runs.rollup import Rollup
from processors.runs.sums import DETAILED, PRODUCT_BASIS, DoubtSum, Sum, padded, table_height
from processors.runs.unsteady import detailed_quantities
from processors.signals.counters import Counter, Counting, Reset
from processors.signals.pulses import Pulses
from processors.signals.window import Window


class SettingsInterval(msgspec.Struct):
    """What is still open of the time under one version of the settings."""

    settings: str
    document: msgspec.Raw
    period_start: int
    slice_ends: Times
    sums: Floats
    pieces: Floats | None = None
    """A counter run's time that waits for the next reading."""
    end: int | None = None
    """Set once other settings have taken over."""


class RunState(msgspec.Struct):
    intervals: list[SettingsInterval] = msgspec.field(default_factory=list, name="stretches")
    counter: Counter | None = None
    closed_until: int | None = None
    rollup: Rollup = msgspec.field(default_factory=Rollup)


class PeriodSums(NamedTuple):
    plan: RunPlan
    start: int
    end: int
    sums: list[float]
    detailed: list[float] | None
    """The quantities sample by sample, unless the flow was steady."""


class MeterRun:
    def __init__(self, state: RunState) -> None:
        self.state = state
        self.resets: list[Reset] = []
        """Counter resets found in the last window."""
        self._plans: dict[str, RunPlan] = {}

    @property
    def settings(self) -> str | None:
        """The id of the settings in use."""
        intervals = self.state.intervals
        return intervals[-1].settings if intervals and intervals[-1].end is None else None

    def follows(self, plan: RunPlan) -> bool:
        """Whether these are the settings in use."""
        if self._plans.get(plan.id) is not plan:
            self._learn(plan)  # saves parsing them again after a restart
        return self.settings == plan.id

    def switch(self, plan: RunPlan | None, time: int, floor: Callable[[int], int]) -> None:
        """Break the period at `time`, and go on with other settings or with none."""
        state, start, self.resets = self.state, time, []
        if self.settings is not None:
            old = self._plan(state.intervals[-1])
            state.intervals[-1].end = time
            if state.counter and not _same_counter(old, plan):
                self._finish_counting(old, time, floor, provisional=False)
                state.counter = None
        elif plan is not None:
            earlier = state.intervals[-1].end if state.intervals else state.closed_until
            start = max(plan.header.calendar.floor(time, plan.period), earlier or 0)
        if plan is None:
            return
        document = msgspec.Raw(msgspec.msgpack.encode(plan.document))
        sums = np.empty((table_height(plan), 0))
        state.intervals.append(
            SettingsInterval(plan.id, document, start, np.empty(0, np.int64), sums)
        )
        if plan.counter_tag and state.counter is None:
            state.counter = Counter(plan.counter_tag, Pulses([time]))

    def add_slices(self, slice_ends: Times, sums: Floats) -> None:
        """Take a window's sums, for a run without a counter."""
        _extend(self.state.intervals[-1], slice_ends, sums)

    def count(self, window: Window, subcritical: Mask | None, floor: Callable[[int], int]) -> None:
        """Take a window, for a run with a counter."""
        interval, counter = self.state.intervals[-1], self.state.counter
        if counter is None:
            return
        plan = self._plan(interval)
        pieces = cut_into_pieces(plan, window, subcritical)
        interval.pieces = (
            pieces if interval.pieces is None else np.hstack([interval.pieces, pieces])
        )
        counting = Counting(counter, plan.tags[counter.tag], counter_limits(plan), floor)
        times, counts = readings_in(plan, window)
        for time, count in zip(times.tolist(), counts.tolist(), strict=True):
            counting.read(time, count)
        counting.wait_until(window.end)
        self.resets = counting.resets
        self._spread_pulses(counter)

    def close_periods(self) -> list[PeriodSums]:
        """Take out the periods that are whole, or were broken by a change of settings."""
        closed: list[PeriodSums] = []
        intervals = self.state.intervals
        while intervals:
            interval = intervals[0]
            done = interval.end is not None and interval.pieces is None
            closed += _take_periods(self._plan(interval), interval, interval.end if done else None)
            if not done:
                break
            del intervals[0]
            if interval.settings != self.settings:
                del self._plans[interval.settings]
        if closed:
            self.state.closed_until = closed[-1].end
        return closed

    def close_provisionally(self, time: int, floor: Callable[[int], int]) -> list[PeriodSums]:
        """Take out everything, the open period too. The run cannot go on after this."""
        if self.settings is None:
            return self.close_periods()
        interval = self.state.intervals[-1]
        plan = self._plan(interval)
        self._finish_counting(plan, time, floor, provisional=True)
        closed = self.close_periods()
        period_end = plan.header.calendar.floor(time - 1, plan.period) + plan.period
        return closed + _take_periods(plan, interval, period_end)

    def _finish_counting(
        self, plan: RunPlan, time: int, floor: Callable[[int], int], *, provisional: bool
    ) -> None:
        if counter := self.state.counter:
            counting = Counting(counter, plan.tags[counter.tag], counter_limits(plan), floor)
            counting.finish(time, provisional=provisional)
            self._spread_pulses(counter)

    def _spread_pulses(self, counter: Counter) -> None:
        for interval in self.state.intervals:
            if interval.pieces is not None:
                plan = self._plan(interval)
                ends, sums, waiting = integrate_counted(plan, interval.pieces, counter.pulses)
                interval.pieces = waiting if waiting.size else None
                if len(ends):
                    _extend(interval, ends, sums)
                    counter.pulses.forget_before(int(ends[-1]))

    def _plan(self, interval: SettingsInterval) -> RunPlan:
        if interval.settings not in self._plans:
            document = msgspec.msgpack.decode(interval.document)
            self._learn(RunPlan.from_document(document), interval.settings)
        return self._plans[interval.settings]

    def _learn(self, plan: RunPlan, settings: str | None = None) -> None:
        """Keep a plan, and give its intervals the rows that an earlier release did not have."""
        settings = settings or plan.id
        self._plans[settings] = plan
        for interval in self.state.intervals:
            if interval.settings == settings:
                if len(interval.sums) < table_height(plan):
                    interval.sums = padded(interval.sums, table_height(plan))
                    interval.sums[PRODUCT_BASIS] = interval.sums[Sum.BASIS]
                if interval.pieces is not None:
                    interval.pieces = padded(interval.pieces, piece_height(plan))


def _same_counter(old: RunPlan, new: RunPlan | None) -> bool:
    if new is None or old.counter_tag is None or old.counter_words != new.counter_words:
        return False
    before, after = old.tags[old.counter_tag], new.tags[old.counter_tag]
    if before.unit.scale != after.unit.scale:
        return False
    return (before.counts == "per-sample") == (after.counts == "per-sample")


def _extend(interval: SettingsInterval, slice_ends: Times, sums: Floats) -> None:
    if len(interval.slice_ends):
        slice_ends = np.concatenate([interval.slice_ends, slice_ends])
        sums = np.concatenate([interval.sums, sums], axis=1)
    interval.slice_ends, interval.sums = slice_ends, sums


def _take_periods(
    plan: RunPlan, interval: SettingsInterval, last_end: int | None
) -> list[PeriodSums]:
    """The whole periods among an interval's slices and, given `last_end`, the rest as one more."""
    phase, ends = plan.header.calendar.phase, interval.slice_ends.tolist()
    stops = [index for index, end in enumerate(ends, 1) if (end + phase) % plan.period == 0]
    edges = [interval.period_start, *(ends[stop - 1] for stop in stops)]
    if last_end is not None and len(ends) > (stops[-1] if stops else 0):
        stops.append(len(ends))
        edges.append(last_end)
    if not stops:
        return []
    sums = slices = interval.sums[:, : stops[-1]]
    starts = [0, *stops[:-1]]
    if len(stops) < stops[-1]:
        sums = np.add.reduceat(slices, starts, axis=1)
    interval.period_start = edges[-1]
    interval.slice_ends, interval.sums = (
        interval.slice_ends[stops[-1] :],
        interval.sums[:, stops[-1] :],
    )
    periods, unsteady = [], int(DoubtSum.UNSTEADY)
    for index, column in enumerate(sums.T.tolist()):
        if stops[index] - starts[index] > 1:
            detailed = detailed_quantities(plan, slices[:, starts[index] : stops[index]])
        else:
            detailed = column[DETAILED] if column[unsteady] else None
        periods.append(PeriodSums(plan, edges[index], edges[index + 1], column, detailed))
    return periods
