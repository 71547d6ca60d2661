"""How many pulses came when, as far as a counter's readings have told."""

from enum import IntEnum

import msgspec


class Grade(IntEnum):
    MEASURED = 0
    ESTIMATED = 1
    MISSING = 2
    NOT_YET = 3
    """After the last reading, in a provisional record."""
    AMBIGUOUS = 4
    """Estimated, from readings that allow another count."""


class Pulses(msgspec.Struct):
    """Known up to `edges[-1]`: between each two edges, one of `counts` came evenly."""

    edges: list[int]
    counts: list[float] = []
    grades: list[int] = []
    carry: float = 0.0
    """Pulses whose own time has been closed, which go into the next span."""

    def add(self, until: int, count: float, grade: Grade) -> None:
        if until <= self.edges[-1]:
            self.carry += count
            return
        if self.carry and grade == Grade.MEASURED:
            grade = Grade.ESTIMATED
        self._append(until, count + self.carry, grade)
        self.carry = 0.0

    def skip(self, until: int, grade: Grade = Grade.MISSING) -> None:
        if until > self.edges[-1]:
            self._append(until, 0.0, grade)

    def forget_before(self, time: int) -> None:
        done = sum(edge <= time for edge in self.edges[1:])
        del self.edges[:done], self.counts[:done], self.grades[:done]

    def _append(self, until: int, count: float, grade: Grade) -> None:
        self.edges.append(until)
        self.counts.append(count)
        self.grades.append(grade)
