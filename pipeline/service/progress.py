"""Whether a loop that has work gets on with it."""

import time
from collections.abc import Callable, Mapping
from typing import NamedTuple

STALLED_AFTER_S = 30
ALARM_AFTER_S = 60
_NAMED = 5


class Stall(NamedTuple):
    seconds: float
    words: str


class _Report(NamedTuple):
    time: float
    queues: dict[str, tuple[object, float]]
    """For each that has work: how far it has come, and when it came there."""


class ProgressWatch:
    """Loops report, and another thread judges: a loop that is stuck cannot say so itself."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._reports: dict[str, _Report] = {}

    def report(self, loop: str, waiting: Mapping[str, object] = {}) -> None:
        """Call it on each round. `waiting` has each queue that holds work, and how far it has come.

        The loop is stalled if its reports end, or if one of those marks stays the same.
        """
        now, last = self._clock(), self._reports.get(loop)
        queues = {}
        for name, mark in waiting.items():
            before = last.queues.get(name) if last else None
            queues[name] = before if before and before[0] == mark else (mark, now)
        self._reports[loop] = _Report(now, queues)

    def forget(self, loop: str) -> None:
        """The loop has ended, or rests on purpose."""
        self._reports.pop(loop, None)

    def stalls(self) -> dict[str, Stall]:
        now, found = self._clock(), {}
        for loop, report in self._reports.copy().items():
            # A mark counts only for the time in which it was seen to stand.
            standing = {
                name: now - since
                for name, (_, since) in report.queues.items()
                if report.time - since >= STALLED_AFTER_S
            }
            if standing:
                seconds, names = max(standing.values()), sorted(standing)
                more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
                where = ", ".join(names[:_NAMED]) + more
                words = f"work waits in {where}, and none was done for {seconds:.0f} s"
                found[loop] = Stall(seconds, words)
            elif (seconds := now - report.time) >= STALLED_AFTER_S:
                found[loop] = Stall(seconds, f"no step was finished for {seconds:.0f} s")
        return found
