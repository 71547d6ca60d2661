"""When a message is due, and which faults go into it."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from metering.messages import Alarm
from metering.times import MINUTE, SECOND
from processors.alarms.folding import Fault, urgency
from processors.alarms.handling import Handling
from processors.notifying.cases import Case, Docket, Item, News

_BY_THE_WALL_CLOCK = frozenset({"link_down", "pipeline_lag"})
_GATHER = 2 * SECOND
_GATHER_LATE = 20 * SECOND
"""The end of a late episode may be on its way, and a cut link silences sites one by one."""
_LATE = 5 * MINUTE
_LONGEST_GATHER = MINUTE
_BETWEEN_WARNINGS = 10 * MINUTE
"""For each site: EEMUA 191's rate for one operator."""
_LONGEST_FOLD = 30 * MINUTE
_WARNING_FOLDS = 8
_FLOOD_SITES = 3


class Timing(NamedTuple):
    repeat: int
    """Between reminders."""
    age: int
    """Of the oldest alarm that is news when a site is first watched."""


class SiteTimes(NamedTuple):
    watched_since: int
    """By the wall clock. Whatever happens later is told, however late it arrives."""
    reached: int
    """How far its data goes."""


@dataclass(frozen=True)
class Schedule:
    """The rules at one moment."""

    now: int
    timing: Timing
    handling: Handling
    times_of: Callable[[str], SiteTimes]

    def is_history(self, alarm: Alarm) -> bool:
        return not self._lasts_into(alarm, self.times_of(alarm.site).watched_since)

    def next_message(self, docket: Docket, *, hurry: bool = False) -> list[Item]:
        """The most urgent one that is due, or nothing. In a `hurry`, no news waits for more."""
        by_site: dict[str, list[Item]] = defaultdict(list)
        by_kind: dict[tuple[str, News], list[Item]] = defaultdict(list)
        for key, case in docket.cases.items():
            if not self.handling.shelving(key, self.now) and (news := self._news(case)):
                item = Item(news, case.fault, case.changes)
                by_site[key.site].append(item)
                by_kind[key.kind, news].append(item)
        resting = {
            key.site
            for key, case in docket.cases.items()
            if case.told and not self._passed(case.told.time, _BETWEEN_WARNINGS)
        }
        due = [
            item
            for site, items in by_site.items()
            if hurry or self._is_due(items, docket, resting=site in resting)
            for item in items
        ]
        if not due:
            return []
        floods = {
            kind: items
            for kind, items in by_kind.items()
            if len({item.fault.key.site for item in items}) >= _FLOOD_SITES
        }
        first = min(due, key=_urgency)
        of_its_site = [one for one in by_site[first.fault.key.site] if _kind(one) not in floods]
        return sorted(floods.get(_kind(first), of_its_site), key=_urgency)

    def forget_settled(self, docket: Docket) -> None:
        """A fault that has stayed away is new when it comes again."""
        for key, case in list(docket.cases.items()):
            settled = case.told if case.is_told and not case.open else None
            if settled and self._passed(settled.time, self._fold_time(case.fault)):
                del docket.cases[key]

    def _news(self, case: Case) -> News | None:
        """Whoever was told that a fault is over hears at once that it is back.

        So repeats are folded on the safe side: it is their clearing that waits.
        """
        told, fault = case.told, case.fault
        if fault.active:
            if told is None:
                return "raised" if case.ended or not self.is_history(fault.latest) else None
            if not told.active or fault.critical > told.critical:
                return "raised"
            is_time = self._passed(told.time, self.timing.repeat)
            return "reminder" if is_time and self._needs_reminder(fault.latest) else None
        if told is None:
            return "passed"
        if told.active:
            stays_away = fault.count == 1 or self._passed(case.changed, self._fold_time(fault))
            return "cleared" if stays_away else None
        is_time = self._passed(told.time, self._fold_time(fault)) or fault.critical > told.critical
        return "passed" if is_time and not case.is_told else None

    def _needs_reminder(self, alarm: Alarm) -> bool:
        """Not for ever, if the site's data simply ended."""
        return (
            alarm.severity == "critical"
            and not self.handling.acknowledgement(alarm)
            and self._lasts_into(alarm, self.now)
        )

    def _lasts_into(self, alarm: Alarm, time: int) -> bool:
        """Whether it is known to have lasted until at most `age` before that time."""
        cutoff = time - self.timing.age
        if alarm.end is not None:
            return alarm.end >= cutoff
        if alarm.kind in _BY_THE_WALL_CLOCK:
            return True
        return max(alarm.start, self.times_of(alarm.site).reached) >= cutoff

    def _is_due(self, items: list[Item], docket: Docket, *, resting: bool) -> bool:
        """Of one site's news. A new warning waits while the site rests from its last message."""
        if resting and not any(item.fault.critical or item.news == "cleared" for item in items):
            return False
        cases = [docket.cases[item.fault.key] for item in items]
        if any(self._passed(case.untold_since, _LONGEST_GATHER) for case in cases):
            return True
        return all(self._passed(case.changed, self._gather_time(case)) for case in cases)

    def _passed(self, since: int, length: int) -> bool:
        """A clock that was set far back must not hold a message up."""
        return not -MINUTE <= self.now - since < length

    def _gather_time(self, case: Case) -> int:
        alarm = case.fault.latest
        late = case.changed - (alarm.start if alarm.end is None else alarm.end) > _LATE
        wait = _GATHER_LATE if late or alarm.kind in _BY_THE_WALL_CLOCK else _GATHER
        return min(wait, self.timing.repeat)

    def _fold_time(self, fault: Fault) -> int:
        """A fault that comes back within this time is a repeat."""
        return min(self.timing.repeat, _LONGEST_FOLD) * (1 if fault.critical else _WARNING_FOLDS)


def _kind(item: Item) -> tuple[str, News]:
    return item.fault.key.kind, item.news


def _urgency(item: Item) -> tuple[object, ...]:
    return item.news == "cleared", *urgency(item.fault)
