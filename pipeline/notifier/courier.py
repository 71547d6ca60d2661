"""Taking one message at a time to one receiver, without making anything else wait for it."""

import threading
import time

from connectors.notify.receivers import Receiver
from metering.alarm_handling import Letter
from processors.notifying.cases import Item

_SHORTEST_REST_S, _LONGEST_REST_S = 1, 300


class Courier:
    def __init__(self, receiver: Receiver) -> None:
        self.receiver = receiver
        self.label = f"notify ({receiver.name}; {receiver.place})"
        self.failure = ""
        """Why the last message did not arrive; empty if it did."""
        self._carried: list[Item] = []
        self._thread: threading.Thread | None = None
        self._failing_since = self._resting_until = 0.0

    @property
    def is_away(self) -> bool:
        """Until `returned` has given the outcome."""
        return self._thread is not None

    @property
    def is_resting(self) -> bool:
        return time.monotonic() < self._resting_until

    def wake(self) -> None:
        self._resting_until = 0.0

    def wait(self, seconds: float) -> None:
        if self._thread:
            self._thread.join(max(seconds, 0))

    def carry(self, letter: Letter, items: list[Item]) -> None:
        self._carried = items
        self._thread = threading.Thread(target=self._send, args=(letter,), daemon=True)
        self._thread.start()

    def returned(self) -> list[Item]:
        """What it has come back from carrying, once. `failure` says how that went."""
        if self._thread is None or self._thread.is_alive():
            return []
        self._thread = None
        return self._carried

    def _send(self, letter: Letter) -> None:
        try:
            self.receiver.send(letter)
        except Exception as error:  # whatever it is, the message has not arrived
            now = time.monotonic()
            self._failing_since = self._failing_since if self.failure else now
            rest = min(max((now - self._failing_since) / 4, _SHORTEST_REST_S), _LONGEST_REST_S)
            self._resting_until = now + rest
            self.failure = str(error) if isinstance(error, OSError) else type(error).__name__
        else:
            self.failure = ""
