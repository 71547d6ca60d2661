"""How far a device's clock is off, and its time stamps on the edge's clock.

All stamps move by one shift, so the samples keep their spacing. The shift is kept for as long as
messages seem to arrive neither before they were sent nor later than `lateness`.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from metering.times import MINUTE, SECOND

_MOST_AHEAD = 5 * SECOND
_LEAST_LATENESS = 2 * SECOND
_EVIDENCE = 3 * SECOND
"""Stamps that keep their distance from the edge's clock for so long are no backlog."""
_LONGEST_CONGESTION = MINUTE
_JITTER = SECOND


@dataclass
class _Misfits:
    """Stamps in a row that do not fit, and are all about equally old on arrival."""

    since: int
    age: int
    count: int = 1


class DeviceClock:
    """`nominal` gives the shift of a clock that is right; `tell` is told each change of error.

    It takes `least_misfits` stamps to show that the clock is wrong.
    """

    def __init__(
        self,
        lateness: int,
        nominal: Callable[[], int] = lambda: 0,
        tell: Callable[[int], None] = lambda _: None,
        least_misfits: int = 2,
    ) -> None:
        self.lateness = lateness
        self._nominal, self._tell, self._least_misfits = nominal, tell, least_misfits
        self._shift: int | None = None
        self._last: tuple[int, int] | None = None
        """The last stamp that fitted, and its age on arrival."""
        self._misfits: _Misfits | None = None
        self._right_since: int | None = None
        self._told = 0

    @property
    def shift(self) -> int:
        """From a time stamp of this device, history too, to the edge's steady time."""
        return self._nominal() if self._shift is None else self._shift

    @property
    def is_timely(self) -> bool:
        """Whether its last stamp fitted."""
        return self._misfits is None

    def lead(self, now: int) -> int | None:
        """How far it is ahead of the steady clock, if it has shown that within a minute."""
        if self._last and self.is_timely and now - sum(self._last) < MINUTE:
            return -self._last[1]
        return None

    def fits(self, delay: int) -> bool:
        return -_MOST_AHEAD <= delay <= max(self.lateness, _LEAST_LATENESS)

    def start_anew(self) -> None:
        """The device may have been restarted, with any time."""
        self._last = None

    def measure(self, shown: int, now: int) -> None:
        """The device's clock showed this as it sent the message that has just come.

        That is a Sparkplug payload's time stamp, or the time of an OPC UA server. Never call it
        for a retained message.
        """
        if self.follow(shown, now):
            return
        # Only a slow link could be taken for a slow clock, and it does not turn time back.
        if self._last is None or shown < self._last[0]:
            self._settle(now - shown, shown, now)
        else:
            self.rule_out_future(shown, now)

    def rule_out_future(self, stamp: int, now: int) -> None:
        """No backlog and no link can explain a stamp that is ahead of its arrival."""
        if stamp + self.shift > now + _MOST_AHEAD:
            self._settle(now - stamp, stamp, now)

    def adopt(self, shifts: Iterable[int], stamp: int, now: int) -> bool:
        """Take the shift of another clock that explains this stamp, if there is one."""
        fitting = [shift for shift in shifts if self.fits(now - stamp - shift)]
        if fitting:
            self._settle(min(fitting, key=lambda shift: abs(now - stamp - shift)), stamp, now)
        return bool(fitting)

    def follow(self, stamp: int, now: int) -> bool:
        """Learn from a sample's own stamp, which may be old for good reason.

        Returns whether `shift` now puts it near its arrival. If not, it is part of a backlog,
        or the first sign of a wrong clock.
        """
        age, nominal, shift = now - stamp, self._nominal(), self.shift
        if self._is_right_again(age - nominal, now):
            shift = nominal
        elif self.fits(age - shift):
            pass
        elif self._last and age < shift and abs(age - self._last[1]) < _JITTER:
            shift = age + _MOST_AHEAD  # a fast clock is followed as it gains, without a jump
        elif self.fits(age - nominal):
            shift = nominal
        elif (lasting := self._lasting_age(stamp, now)) is not None:
            shift = lasting
        else:
            return False
        self._settle(shift, stamp, now)
        return True

    def _is_right_again(self, delay: int, now: int) -> bool:
        """A shift may go on fitting after its cause has gone, such as a link that was slow."""
        if self.shift == self._nominal() or not self.fits(2 * delay):
            self._right_since = None
        elif self._right_since is None:
            self._right_since = now
        return self._right_since is not None and now - self._right_since >= _EVIDENCE

    def _lasting_age(self, stamp: int, now: int) -> int | None:
        age, misfits = now - stamp, self._misfits
        if misfits is None or abs(age - misfits.age) > _JITTER + (now - misfits.since) // 20:
            self._misfits = _Misfits(now, age)
            return None
        misfits.count += 1
        evidence = _EVIDENCE
        if self._last and misfits.since - misfits.age > self._last[0]:
            # The stamps go on from where they were, but have fallen behind all at once.
            is_sudden = misfits.age - self._last[1] > 2 * _JITTER
            evidence = _LONGEST_CONGESTION if is_sudden else _EVIDENCE
        if now - misfits.since < evidence or misfits.count < self._least_misfits:
            return None
        return min(age, misfits.age)

    def _settle(self, shift: int, stamp: int, now: int) -> None:
        self._shift, self._last, self._misfits = shift, (stamp, now - stamp), None
        error = self._nominal() - shift
        error = 0 if abs(error) < _LEAST_LATENESS else error
        if abs(error - self._told) > _JITTER:
            self._told = error
            self._tell(error)


def shifted_across(stamps: Sequence[int], before: int, after: int) -> list[int]:
    """The times of stamps in the order of their making, while the shift went from one to the other.

    If the clock stepped between two of them, those before the step keep the shift `before`.
    """
    step, first = before - after, 0
    if abs(step) > _LEAST_LATENESS:
        gaps = {i: stamps[i] - stamps[i - 1] for i in range(1, len(stamps))}
        holding = [i for i, gap in gaps.items() if step - _JITTER < gap and gap / step > 0.5]
        first = max(holding, key=lambda i: gaps[i] / step, default=0)
    return [stamp + (before if i < first else after) for i, stamp in enumerate(stamps)]
