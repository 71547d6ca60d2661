"""Finding a message that kills the process, which no `except` can do.

While a worker goes through what its predecessor left, it notes in Kafka what it is about to work
on. A note that the next worker finds is a death. That one takes those messages one at a time.
"""

from pipeline.service.isolation import TRIES
from pipeline.worker.changelog import Trial


class Trials:
    def __init__(self, suspects: dict[bytes, Trial]) -> None:
        self.suspects = suspects
        """By site, what the last death was laid to."""

    def is_fatal(self, key: bytes, offset: int) -> bool:
        trial = self.suspects.get(key)
        return trial is not None and trial.first == trial.last == offset and trial.deaths >= TRIES

    def begin(self, key: bytes, first: int, last: int) -> Trial:
        """How far a site's turn may go, and the count that stands if the worker dies in it."""
        known = self.suspects.get(key)
        if known and known.first <= first <= known.last:
            return Trial(first, first, known.deaths + 1)
        return Trial(
            first, min(last, known.first - 1) if known and first < known.first else last, 1
        )
