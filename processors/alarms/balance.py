"""A system's balance factor that moves away from its usual value, judged day by day."""

from collections.abc import Iterator
from statistics import median

import msgspec

from metering.allocation_messages import Allocation, SystemDay
from metering.messages import Alarm
from processors.alarms.drift import DriftTest

_FIRST_DAYS, _LEARNING_DAYS = 5, 60
_ADVICE = (
    "Look for a drifting source or sales meter, an old well test, a leak, or a stream that is not "
    "metered. To accept the new value as usual, change the system's `balance_tolerance`."
)


class BalanceWatch(msgspec.Struct):
    """Shrinkage keeps a healthy factor away from 1, so the usual one is learnt from the start."""

    basis: tuple[tuple[str, ...], float] | None = None
    first_factors: list[float] = []
    test: DriftTest = msgspec.field(default_factory=DriftTest)
    dates: dict[int, str] = {}
    alarm: Alarm | None = None

    def see(
        self, day: Allocation, date: str, system: SystemDay, parent: Allocation | None
    ) -> Iterator[Alarm]:
        """Take each day once, in order. `parent` is of the system that this one feeds."""
        tolerance, factor = system.balance_tolerance, day.balance_factor
        if parent and factor:
            # The parent's imbalance is shared down, and has an alarm of its own.
            factor = factor / parent.balance_factor if parent.balance_factor else None
        members = (*system.sources, *system.sales, *system.tanks, *system.fuel, *system.flare)
        if (basis := (tuple(sorted(members)), tolerance)) != self.basis:
            yield from self.end(day.start)
            self.basis, self.first_factors, self.test = basis, [], DriftTest()
        if day.missing or factor is None or factor <= 0:
            return
        if len(self.first_factors) < _LEARNING_DAYS and not self.alarm:
            self.first_factors.append(factor)
        if len(self.first_factors) < _FIRST_DAYS:
            return
        usual = median(self.first_factors)
        changed = self.test.add(day.start, factor / usual - 1, tolerance)
        self.dates = {start: self.dates.get(start, date) for start in self.test.times}
        if changed and self.test.side:
            found = self.test.estimate()
            claim = f"The balance factor of {day.system} is {found.amount} its usual {usual:.4f}"
            finding = found.finding(claim, self.dates[found.onset], tolerance, _ADVICE)
            finding.evidence.update(balance_factor=factor, usual_factor=usual)
            self.alarm = finding.alarm(day.site, day.system, self.test.changed)
            yield self.alarm
        elif changed:
            yield from self.end(self.test.changed)

    def end(self, time: int) -> Iterator[Alarm]:
        if alarm := self.alarm:
            self.alarm = None
            yield msgspec.structs.replace(alarm, end=time)
