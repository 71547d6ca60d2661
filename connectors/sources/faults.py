"""What a source drops, moves or cannot mend, counted while it happens."""

from collections import Counter
from typing import NamedTuple

SET_ASIDE, MOVED, LATE, DEVICE_CLOCK = "set_aside", "moved", "late", "device_clock"


class Fault(NamedTuple):
    kind: str
    """One of a few fixed words. It labels the metric."""
    text: str
    times: int
    """How often, since the source was opened."""
    lasts: bool = False
    """It goes on until it is cleared, whether or not its count rises."""


class Faults:
    """The collector shows these in health and metrics, and makes one event of each episode.

    Has no lock: the source supplies it.
    """

    def __init__(self) -> None:
        self.notes: Counter[str] = Counter()
        """Every count by its text, for the end of a run. What is no fault is added here alone."""
        self._kinds: dict[str, str] = {}
        self._lasting: dict[tuple[str, str], str] = {}

    def count(self, kind: str, text: str, times: int = 1) -> None:
        """Something was dropped or moved. `text` is fixed, and reads well after a number."""
        self._kinds[text] = kind
        self.notes[text] += times

    def begin(self, kind: str, subject: str, text: str) -> None:
        """A fault of a device or tag that lasts until `clear`. Saying it again renews the text."""
        self._lasting[kind, subject] = text

    def clear(self, kind: str, subject: str) -> None:
        self._lasting.pop((kind, subject), None)

    def listed(self) -> list[Fault]:
        """Lasting faults of one kind are one: the first one's text, and their number."""
        faults = [Fault(kind, text, self.notes[text]) for text, kind in self._kinds.items()]
        texts: dict[str, list[str]] = {}
        for (kind, _), text in self._lasting.items():
            texts.setdefault(kind, []).append(text)
        return faults + [Fault(kind, each[0], len(each), True) for kind, each in texts.items()]
