"""When a counter's reading was taken, where the link leaves that open.

The engine judges a step by the time between two readings. So a reading gets the earliest time that
the link allows and at which the counter can have reached it. That is never after its true time, so
the next step fits as well. A reset or a preset fits at no such time, and keeps its stamp.
"""

import math

from metering.site.tags import Tag
from metering.times import SECOND

_HEADROOM = 2.0
"""Without `max_rate`, a counter may have been this much faster than of late."""
_FADING = 0.9


class CounterPace:
    def __init__(self, tag: Tag) -> None:
        self.max_rate = tag.max_rate and tag.max_rate / tag.unit.scale / SECOND
        self._rollover = tag.rollover or math.inf
        self._last: tuple[int, float] | None = None
        self._rate = 0.0
        self._given = self._spacing = self._slack = 0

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

    def unbunched(self, time: int, count: float, longest_delay: int) -> int:
        """The time for a reading that was pushed to us, and whose stamp is no more than a guess.

        Readings that were held up come in a bunch. Their earlier times are gone, so they are spread
        over later ones, by no more than the silence before them. The lead wears off by itself.
        """
        spacing, lead = time - self._given, self._last[0] - self._given if self._last else 0
        slack = max(self._spacing - spacing, self._slack if lead > 0 else 0)
        self._given, self._spacing, self._slack = time, spacing, min(slack, longest_delay)
        first = max(time, self._last[0] + 1) if self._last and lead > 0 else time
        return self.earliest(count, first, time + self._slack)

    def is_onward(self, count: float) -> bool:
        """Whether the counter shows this after its last reading, and not before it."""
        return self._last is not None and 0 < self._step(count) < self._rollover / 4

    def note(self, time: int, count: float) -> None:
        if math.isnan(count) or (self._last and time <= self._last[0]):
            return
        if self._last and self.is_onward(count):
            rate = self._step(count) / (time - self._last[0])
            self._rate = max(self._rate * _FADING, min(rate, _HEADROOM * self._rate or rate))
        self._last = time, count

    def _step(self, count: float) -> float:
        step = count - (self._last[1] if self._last else count)
        return step if step >= 0 else step + self._rollover
