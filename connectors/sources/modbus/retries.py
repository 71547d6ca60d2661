"""Trying silent devices again takes at most a quarter of a line's time."""

import threading
from weakref import WeakKeyDictionary, WeakSet

_TIMEOUTS_BETWEEN = 4
_STILL_WAITING_S = 2.0
_LONGEST_WAIT_S = 300.0


class Retries:
    """Shared by the sources whose polls wait for each other. Times are monotonic seconds."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._free_at = -float("inf")
        self._living: WeakSet[object] = WeakSet()
        self._waiting: WeakKeyDictionary[object, tuple[float, float]] = WeakKeyDictionary()
        """By source: when it first and last asked."""

    @property
    def cost_nothing(self) -> bool:
        """No source has a device that answers, so nobody is kept waiting."""
        return not self._living

    def report(self, source: object, *, living: bool) -> None:
        with self._lock:
            (self._living.add if living else self._living.discard)(source)

    def claim(self, source: object, now: float, timeout: float) -> bool:
        """Whether the source may try one silent request now. The longest wait is served first."""
        with self._lock:
            since, _ = self._waiting.get(source, (now, now))
            self._waiting[source] = since, now
            behind = any(
                first < since and now - last < _STILL_WAITING_S
                for first, last in self._waiting.values()
            )
            if (behind or now < self._free_at) and now - since < _LONGEST_WAIT_S * self._crowd():
                return False
            del self._waiting[source]
            self._free_at = now + _TIMEOUTS_BETWEEN * timeout
            return True

    def refund(self) -> None:
        """The request was answered, and others may have come back with it."""
        with self._lock:
            self._free_at = -float("inf")

    def _crowd(self) -> float:
        """A source that polls seldom may never find the line free, so its wait has an end."""
        return max(len(self._waiting) / 10, 1)
