"""When a counter's reading was taken, where the link leaves that open.

The engine judges a step by the time between two readings. So a reading gets the earliest time that
the link allows and at which the counter can have reached it. That is never after its true time, so
the next step fits as well. A reset or a preset fits at no such time, and keeps its stamp.
"""

import math

from metering.site.tags import Tag
from metering.times import MINUTE, SECOND

_HEADROOM = 2.0
"""Without `max_rate`, a counter may have been this much faster than of late."""
_FADING = 0.9
_LONGEST_LEAD = MINUTE


class CounterPace:
    def __init__(self, tag: Tag) -> None:
        self.max_rate = tag.max_rate and tag.max_rate / tag.unit.scale / SECOND
        self._rollover = tag.rollover or math.inf
        self._last: tuple[int, float] | None = None
        self._rate = self._usual_step = 0.0
        self._stamp = self._spacing = 0

    def earliest(self, count: float, first: int, last: int) -> int:
        """The time from `first` to `last` for this reading; `first` if none explains it."""
        fastest = self.max_rate or _HEADROOM * self._rate
        if self._last is None or not fastest or math.isnan(count):
            return first
        time, before = self._last
        steps = [count - before] if count >= before else [count - before + self._rollover, count]
        for step in steps:  # after a drop: a wrap, or else what was counted since a reset
            if 0 <= step <= fastest * (last - time):
                return max(first, time + math.ceil(step / fastest))
        return first

    def spread(self, count: float, stamp: int, first: int, leeway: int, *, loose: bool) -> int:
        """The time, from `first` on, for a reading that was pushed to us.

        Readings come too close together after a delay, or when a clock is put back. Their earlier
        times are gone, so they are spread over later ones, and the lead wears off by itself. A step
        like those before it may lead by a minute, any other by `leeway` at most. `loose` says that
        the time of the reading before was a guess.
        """
        spacing, before = stamp - self._stamp, self._spacing
        self._stamp, self._spacing = stamp, spacing
        slack = leeway if loose else min(max(before - spacing, 0), leeway)
        is_hurried = loose or spacing < _FADING * before
        if is_hurried and self._step(count) <= _HEADROOM * self._usual_step:
            slack = _LONGEST_LEAD
        return self.earliest(count, first, stamp + slack)

    def is_same(self, count: float) -> bool:
        return self._last is not None and count == self._last[1]

    def is_onward(self, count: float) -> bool:
        """Whether the counter shows this after its last reading, and not before it."""
        return self._last is not None and 0 < self._step(count) < self._rollover / 4

    def note(self, time: int, count: float) -> None:
        if math.isnan(count) or (self._last and time <= self._last[0]):
            return
        if self._last and self.is_onward(count):
            step = self._step(count)
            self._rate = _recent_peak(self._rate, step / (time - self._last[0]))
            self._usual_step = _recent_peak(self._usual_step, step)
        self._last = time, count

    def _step(self, count: float) -> float:
        step = count - (self._last[1] if self._last else count)
        return step if step >= 0 else step + self._rollover


def _recent_peak(peak: float, value: float) -> float:
    """One preset must not make the next look usual."""
    return max(peak * _FADING, min(value, _HEADROOM * peak or value))
