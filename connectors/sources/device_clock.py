"""How far a device's clock is off, and its time stamps on the edge's clock.

All stamps move by one shift, so the samples keep their spacing. The shift is kept for as long as
messages seem to arrive neither before they were sent nor later than `lateness`.
"""

from collections.abc import Callable

from metering.times import SECOND

_MOST_AHEAD = 5 * SECOND
_LEAST_LATENESS = 2 * SECOND
_EVIDENCE = 3 * SECOND
"""Stamps that keep their distance from the edge's clock for so long are no backlog."""
_JITTER = SECOND


class DeviceClock:
    """`nominal` gives the shift of a clock that is right; `tell` is told each change of error."""

    def __init__(
        self,
        lateness: int,
        nominal: Callable[[], int] = lambda: 0,
        tell: Callable[[int], None] = lambda _: None,
    ) -> None:
        self._lateness = max(lateness, _LEAST_LATENESS)
        self._nominal, self._tell = nominal, tell
        self._shift: int | None = None
        self._last: tuple[int, int] | None = None
        """The last stamp that fitted, and its age on arrival."""
        self._odd: tuple[int, int] | None = None
        """The arrival and age of the first of the stamps that have not fitted since."""
        self._told = 0
        self._is_shown = False

    def shifted(self, stamp: int) -> int:
        """A time stamp of this device, history too, in the edge's steady time."""
        return stamp + (self._nominal() if self._shift is None else self._shift)

    def passed_on(self, stamp: int, now: int) -> int:
        """The same for a stamp that a server may have from another device, whose clock is right.

        Some servers, such as node-opcua, send no time of their own. Then the stamps must show it.
        """
        if not self._is_shown and not self.follow(stamp, now) and self.shifted(stamp) > now:
            self._settle(now - stamp, stamp, now)
        shifted, plain = self.shifted(stamp), stamp + self._nominal()
        is_others = not self._fits(now - shifted) and 10 * abs(now - plain) < abs(now - shifted)
        return plain if is_others else shifted

    def measure(self, shown: int, now: int) -> None:
        """The device's clock showed this as it sent the message that has just come.

        That is a Sparkplug payload's time stamp, or a tick of an OPC UA server's clock. Call it
        before `shifted`, and never for a retained message.
        """
        self._is_shown = True
        if self.follow(shown, now):
            return
        # Only a slow link could be taken for a slow clock, and it does not turn time back.
        if self._last is None or shown < self._last[0] or self.shifted(shown) > now:
            self._settle(now - shown, shown, now)

    def follow(self, stamp: int, now: int) -> bool:
        """Learn from a sample's own stamp, which may be old for good reason.

        Returns whether `shifted` now puts it near its arrival. If not, it is part of a backlog,
        or the first sign of a wrong clock.
        """
        age, nominal = now - stamp, self._nominal()
        shift = nominal if self._shift is None else self._shift
        if self._fits(age - shift):
            pass
        elif self._last and age < shift and abs(age - self._last[1]) < _JITTER:
            shift = age + _MOST_AHEAD  # a fast clock is followed as it gains, without a jump
        elif self._fits(age - nominal):
            shift = nominal
        elif self._odd is None or abs(age - self._odd[1]) > _JITTER + (now - self._odd[0]) // 20:
            self._odd = now, age
            return False
        elif now - self._odd[0] < _EVIDENCE:
            return False
        else:
            shift = min(age, self._odd[1])
        self._settle(shift, stamp, now)
        return True

    def _fits(self, delay: int) -> bool:
        return -_MOST_AHEAD <= delay <= self._lateness

    def _settle(self, shift: int, stamp: int, now: int) -> None:
        self._shift, self._last, self._odd = shift, (stamp, now - stamp), None
        error = self._nominal() - shift
        error = 0 if abs(error) < _LEAST_LATENESS else error
        if abs(error - self._told) > _JITTER:
            self._told = error
            self._tell(error)
