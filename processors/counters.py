"""From the readings of a pulse counter to how many pulses came when.

A reading that does not follow from the one before is judged only once the next has come:
if that carries on from the earlier one, it was a stray; else a drop is a wrap if the pulses that
this implies are plausible, and a reset if they are not.
"""

import math
from collections.abc import Callable
from enum import IntEnum

import msgspec

from metering.site.tags import Tag
from metering.times import SECOND, from_seconds

_HEADROOM = 4.0
"""Without `max_rate`, a step is plausible up to this many times the fastest seen."""
_HEADROOM_OVER_A_GAP = 1.25
"""Less, or a reset in a long gap would pass for a wrap, and make volume."""


class Grade(IntEnum):
    MEASURED = 0
    ESTIMATED = 1
    MISSING = 2
    NOT_YET = 3
    """After the last reading, in a provisional record."""
    AMBIGUOUS = 4
    """Estimated, over a gap that could hide a reset or one more wrap."""


class Reading(msgspec.Struct, array_like=True):
    time: int
    count: float
    repeated_until: int = 0


class Reset(msgspec.Struct):
    """The counter started again from `after`, somewhere between `start` and `end`."""

    start: int
    end: int
    before: float
    after: float


class Counter(msgspec.Struct):
    """Pulses are known up to `edges[-1]`: between each two edges, `pulses` came evenly."""

    tag: str
    edges: list[int]
    pulses: list[float] = []
    grades: list[int] = []
    last: Reading | None = None
    suspect: Reading | None = None
    peak_rate: float = 0.0
    carry: float = 0.0
    """Pulses whose own time has been closed, which go into the next span."""

    def forget_before(self, time: int) -> None:
        done = sum(edge <= time for edge in self.edges[1:])
        del self.edges[:done], self.pulses[:done], self.grades[:done]


class Counting:
    """Feeds readings to a Counter. `floor` gives the start of the slice that holds a time."""

    def __init__(self, counter: Counter, tag: Tag, floor: Callable[[int], int]) -> None:
        self._counter, self._tag, self._floor = counter, tag, floor
        self._stale_after = from_seconds(tag.stale_after)
        self._patience = max(from_seconds(tag.max_gap), self._stale_after)
        self.resets: list[Reset] = []

    def read(self, time: int, count: float) -> None:
        """Take a sample; NaN is a bad one."""
        if self._tag.counts == "per-sample":
            self._read_count_per_sample(time, count)
        elif not math.isnan(count):
            self.wait_until(time)
            self._read_total(Reading(time, count, time))

    def wait_until(self, time: int) -> None:
        """No more readings came before `time`: give up on what has waited too long."""
        if self._tag.counts == "per-sample":
            self._missing_until(self._floor(time - self._stale_after - 1))
        elif self._counter.last is None:
            self._missing_until(time)
        elif time - self._counter.edges[-1] > self._patience:
            self._missing_until(self._floor(time - self._patience))

    def finish(self, time: int, *, provisional: bool) -> None:
        """Account for all time up to `time` without waiting for another reading."""
        counter = self._counter
        if counter.last and (suspect := counter.suspect):
            counter.suspect = None
            wrapped = suspect.count > 0 and self._follows(counter.last, suspect)
            if suspect.count > counter.last.count or wrapped:
                self._settle(counter.last, suspect, 0.0)
        waiting = provisional and time - counter.edges[-1] <= self._stale_after
        if time > counter.edges[-1]:
            self._append(time, 0.0, Grade.NOT_YET if waiting else Grade.MISSING)

    def _read_count_per_sample(self, time: int, count: float) -> None:
        counter = self._counter
        previous, counter.last = counter.last, Reading(time, 0.0)
        self.wait_until(time)
        if previous is None:
            # How long the first count took is not known, so it goes with the second.
            self._missing_until(time)
        elapsed = time - previous.time if previous else self._stale_after
        if math.isnan(count) or count > (self._tag.max_rate or math.inf) * elapsed / SECOND + 1:
            self._missing_until(time)
        else:
            self._span(
                time, count, Grade.ESTIMATED if elapsed > self._stale_after else Grade.MEASURED
            )

    def _read_total(self, reading: Reading) -> None:
        counter = self._counter
        if counter.last and counter.suspect:
            if reading.count == counter.suspect.count < counter.last.count and not (
                reading.count and self._follows(counter.last, reading)
            ):
                counter.suspect.repeated_until = reading.time  # a dead link may repeat its zero
                return
            self._judge(counter.last, counter.suspect, reading)
        last = counter.last
        if last is None:
            counter.last = reading
        elif reading.count >= last.count and self._follows(last, reading):
            self._accept(last, reading)
        else:
            counter.suspect = reading

    def _judge(self, last: Reading, suspect: Reading, following: Reading) -> None:
        self._counter.suspect = None
        if suspect.count < last.count:
            stray = following.count >= last.count
            if stray and suspect.count > 0 and self._follows(last, suspect):
                stray = self._follows(last, following)
        else:
            stray = following.count < suspect.count and (
                following.count >= last.count or self._follows(last, following)
            )
        if not stray:
            onward = max(following.count - suspect.count, 0)
            self._settle(last, suspect, onward / (following.time - suspect.repeated_until))

    def _settle(self, last: Reading, suspect: Reading, next_rate: float) -> None:
        """The suspect reading was real: faster flow, a wrap or a reset."""
        faster = suspect.count > last.count and self._tag.max_rate is None
        if faster or self._follows(last, suspect, next_rate):
            self._accept(last, suspect)
        else:
            from_zero = self._follows(Reading(last.time, 0.0), suspect, next_rate)
            if from_zero and suspect.count < last.count:
                self._span(suspect.time, suspect.count, Grade.ESTIMATED)
            else:
                self._missing_until(suspect.time)
            self.resets.append(Reset(last.time, suspect.time, last.count, suspect.count))
        if suspect.repeated_until > suspect.time:
            self._span(suspect.repeated_until, 0.0, Grade.MEASURED)
        self._counter.last = Reading(suspect.repeated_until, suspect.count)

    def _step(self, earlier: Reading, later: Reading) -> float:
        step = later.count - earlier.count
        return step if step >= 0 else step + (self._tag.rollover or math.inf)

    def _follows(self, earlier: Reading, later: Reading, next_rate: float = 0.0) -> bool:
        elapsed = later.time - earlier.time
        if self._tag.max_rate is not None:
            fastest = self._tag.max_rate / SECOND
        else:
            headroom = _HEADROOM if elapsed <= self._stale_after else _HEADROOM_OVER_A_GAP
            fastest = headroom * max(self._counter.peak_rate, next_rate)
        return self._step(earlier, later) <= fastest * elapsed + 1

    def _accept(self, last: Reading, reading: Reading) -> None:
        step, elapsed = self._step(last, reading), reading.time - last.time
        counter, grade = self._counter, Grade.MEASURED
        if elapsed > self._stale_after:
            one_more_wrap = counter.peak_rate * elapsed >= step + (self._tag.rollover or math.inf)
            ambiguous = one_more_wrap or reading.count < last.count
            grade = Grade.AMBIGUOUS if ambiguous else Grade.ESTIMATED
        counter.peak_rate, counter.last = max(counter.peak_rate, step / elapsed), reading
        self._span(reading.time, step, grade)

    def _span(self, until: int, pulses: float, grade: Grade) -> None:
        counter = self._counter
        if until <= counter.edges[-1]:
            counter.carry += pulses
            return
        if counter.carry and grade == Grade.MEASURED:
            grade = Grade.ESTIMATED
        self._append(until, pulses + counter.carry, grade)
        counter.carry = 0.0

    def _missing_until(self, time: int) -> None:
        if time > self._counter.edges[-1]:
            self._append(time, 0.0, Grade.MISSING)

    def _append(self, until: int, pulses: float, grade: Grade) -> None:
        self._counter.edges.append(until)
        self._counter.pulses.append(pulses)
        self._counter.grades.append(grade)
