"""Repeats of one fault as one line, with their count and their worst value."""

from collections.abc import Iterable

import msgspec

from metering.alarm_handling import FaultKey, fault_of
from metering.messages import Alarm
from metering.site.model import fingerprint

_MEASURES = ("worst", "value", "ratio", "difference_percent")
"""The keys of the evidence that show how bad an episode was, the most telling first."""


class Fault(msgspec.Struct, kw_only=True, frozen=True):
    """The episodes of one kind of alarm on one subject."""

    count: int
    start: int
    """Of the first episode."""
    latest: Alarm
    """The one that is still active, or else the one that began last."""
    worst: Alarm

    @classmethod
    def of(cls, alarm: Alarm) -> "Fault":
        return cls(count=1, start=alarm.start, latest=alarm, worst=alarm)

    def including(self, alarm: Alarm) -> "Fault":
        """With one more episode."""
        return Fault(
            count=self.count + 1,
            start=min(self.start, alarm.start),
            latest=max(self.latest, alarm, key=lambda one: (one.end is None, one.start)),
            worst=max(self.worst, alarm, key=lambda one: (_is_critical(one), _badness(one))),
        )

    @property
    def key(self) -> FaultKey:
        return fault_of(self.latest)

    @property
    def id(self) -> str:
        """What people type. It stays the same from one episode to the next."""
        return fingerprint(self.key._asdict())[:8]

    @property
    def active(self) -> bool:
        return self.latest.end is None

    @property
    def critical(self) -> bool:
        return _is_critical(self.worst)

    @property
    def worst_value(self) -> str:
        """With its unit. Empty for a kind of alarm that has no value."""
        name, value = _measure(self.worst)
        if name == "difference_percent":
            return f"{value:+.2f} %"
        return f"{value:.6g} {self.worst.unit or ''}".strip() if name else ""


def fold(alarms: Iterable[Alarm]) -> list[Fault]:
    """Give each episode once. Those that matter most come first."""
    faults: dict[FaultKey, Fault] = {}
    for alarm in alarms:
        known = faults.get(fault_of(alarm))
        faults[fault_of(alarm)] = known.including(alarm) if known else Fault.of(alarm)
    return sorted(faults.values(), key=urgency)


def urgency(fault: Fault) -> tuple[bool, bool, int, FaultKey]:
    """For sorting: critical before warning, active before cleared, and then the oldest."""
    return not fault.critical, not fault.active, fault.start, fault.key


def _is_critical(alarm: Alarm) -> bool:
    return alarm.severity == "critical"


def _measure(alarm: Alarm) -> tuple[str, float]:
    found = ((name, alarm.evidence[name]) for name in _MEASURES if name in alarm.evidence)
    return next(found, ("", 0.0))


def _badness(alarm: Alarm) -> float:
    """How far the value lay from where it should be."""
    name, value = _measure(alarm)
    if not name:
        return -1.0
    evidence = alarm.evidence
    if "low" in evidence and "high" in evidence:
        return max(evidence["low"] - value, value - evidence["high"])
    return abs(value - evidence.get("limit", evidence.get("high", 0.0)))
