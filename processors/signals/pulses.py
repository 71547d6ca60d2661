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
    BRIDGED = 5
    """Measured, but over readings that were lost or stray."""
    COARSE = 6
    """Measured by a float with too few digits left."""
    STUCK = 7
    """Missing, since a float has run out of digits and stands still."""


class Pulses(msgspec.Struct):
    """Known up to `edges[-1]`: between each two edges, one of `counts` came evenly.

    A total is counted in the same way, in its tag's unit.
    """

    edges: list[int]
    counts: list[float] = []
    grades: list[int] = []
    carry: float = 0.0
    """Pulses whose own time has been closed, which go into the next span."""
    carry_is_ambiguous: bool = False
    left_out: dict[int, float] = {}
    """The steps that were not believed, by the end of the span that shows them."""
    carry_left_out: float = 0.0

    def add(self, until: int, count: float, grade: Grade) -> None:
        if until <= self.edges[-1]:
            self.carry += count
            self.carry_is_ambiguous |= grade == Grade.AMBIGUOUS and count > 0
            return
        if self.carry and grade != Grade.AMBIGUOUS:
            grade = Grade.AMBIGUOUS if self.carry_is_ambiguous else Grade.ESTIMATED
        self._append(until, count + self.carry, grade)
        self.carry, self.carry_is_ambiguous = 0.0, False

    def skip(self, until: int, grade: Grade = Grade.MISSING) -> None:
        if until > self.edges[-1]:
            self._append(until, 0.0, grade)

    def leave_out(self, until: int, count: float) -> None:
        self.carry_left_out += count
        self.skip(until)

    def forget_before(self, time: int) -> None:
        done = sum(edge <= time for edge in self.edges[1:])
        del self.edges[:done], self.counts[:done], self.grades[:done]
        self.left_out = {end: count for end, count in self.left_out.items() if end > time}

    def _append(self, until: int, count: float, grade: Grade) -> None:
        self.edges.append(until)
        self.counts.append(count)
        self.grades.append(grade)
        if self.carry_left_out and grade != Grade.NOT_YET:
            self.left_out[until], self.carry_left_out = self.carry_left_out, 0.0
