"""Following the ledger's alarms, and sending each receiver what is due.

A message is sent first and noted after. A kill in between repeats it, and never loses it.
"""

import copy
import logging
import time
from collections.abc import Callable
from typing import NamedTuple

import msgspec

from connectors.ledger import Ledger
from connectors.ledger.feed import changes_of
from connectors.ledger.ledger import newest
from connectors.notify.receivers import Receiver
from dashboards.alarm_letters import LetterWriter
from metering.alarm_handling import Acknowledgement, Notification, Shelving, fault_of
from metering.messages import Alarm, Settings
from metering.times import HOUR
from pipeline.alarm_desk import read_handling
from pipeline.notifier.courier import Courier
from pipeline.notifier.site_facts import SiteFacts
from processors.notifying.cases import Case, Docket
from processors.notifying.schedule import Schedule, Timing

STEP_S = 0.5
_SAVE_EVERY = HOUR
"""Even without news, so that a start has little of the ledger to read again."""

_log = logging.getLogger(__name__)


class Setup(NamedTuple):
    receivers: list[Receiver]
    timing: Timing
    link: str = ""


class _Saved(msgspec.Struct, kw_only=True):
    version: int = 1
    began: int
    position: int
    """The last entry of the chain that the cases take in."""
    cases: dict[str, list[Case]] = {}
    """For each receiver."""


def _wall_clock() -> int:
    return time.time_ns() // 1000


class Notifier:
    """Of one site, or of all. Make it before writing to the ledger, and give it one of its own."""

    def __init__(
        self,
        ledger: Ledger,
        setup: Setup,
        site: str | None = None,
        clock: Callable[[], int] = _wall_clock,
    ) -> None:
        self._ledger, self._timing, self._site, self._clock = ledger, setup.timing, site, clock
        self._key = "notifier" if site is None else f"notifier/{site}"
        self.couriers = [Courier(receiver) for receiver in setup.receivers]
        self.sent = self.history = 0
        """How many messages have arrived, and how many episodes were too old to be told."""
        self._unsaved: list[Notification] = []
        self._changed, self._saved_at = False, 0
        with ledger.transaction(write=True):
            stored = ledger.checkpoint(self._key)
            new = _Saved(began=clock(), position=ledger.head().number)
            saved = msgspec.json.decode(stored, type=_Saved) if stored else new
            self._began, self._position = saved.began, saved.position
            self._handling = read_handling(ledger, site)
            active = _active_at(ledger, site, saved.position)
            self._dockets = {one.name: self._docket(one, saved, active) for one in setup.receivers}
            self._save()
        self._facts = SiteFacts(ledger, self._began)
        self._writer = LetterWriter(self._facts.zone, setup.link)
        self._checked: set[str] = set()
        for name in ledger.sites() if site is None else [site]:
            self._check_routed(name)

    def step(self, *, hurry: bool = False) -> None:
        """Note what has arrived, take in the ledger's news, and start sending what is due."""
        self._collect()
        schedule = Schedule(self._clock(), self._timing, self._handling, self._facts.times)
        self._facts.refresh(force=hurry)
        with self._ledger.transaction():
            self._follow(schedule)
            for courier in self.couriers:
                if courier.is_away or courier.is_resting:
                    continue
                docket = self._dockets[courier.receiver.name]
                schedule.forget_settled(docket)
                if items := schedule.next_message(docket, hurry=hurry):
                    courier.carry(items, self._writer.letter(items))
        if self._changed or not 0 <= schedule.now - self._saved_at < _SAVE_EVERY:
            self._save()

    def finish(self, patience_s: float) -> None:
        """Send all that waits. A receiver that fails once more keeps its messages for next time."""
        deadline = time.monotonic() + patience_s
        for courier in self.couriers:
            courier.wake()
        self.step(hurry=True)
        while any(one.is_away for one in self.couriers) and time.monotonic() < deadline:
            time.sleep(0.02)
            self.step(hurry=True)
        self._save()

    def settle(self, patience_s: float) -> None:
        """Wait for the messages that are under way, so that a stop does not repeat them."""
        deadline = time.monotonic() + patience_s
        for courier in self.couriers:
            courier.wait(deadline - time.monotonic())
        self._collect()
        if self._changed:
            self._save()

    def _docket(self, receiver: Receiver, saved: _Saved, active: list[Alarm]) -> Docket:
        """A new receiver hears what is active. A mended URL also gets what the wrong one missed."""
        cases = saved.cases.get(receiver.name)
        if cases is None:
            names = {courier.receiver.name for courier in self.couriers}
            gone = (own for name, own in saved.cases.items() if name not in names)
            cases = [copy.deepcopy(case) for own in gone for case in own if not case.is_told]
        docket = Docket([case for case in cases if _takes(receiver, case.fault.worst)])
        for alarm in active:
            case = docket.cases.get(fault_of(alarm))
            if _takes(receiver, alarm) and not (case and alarm.start in case.open):
                docket.take(alarm, self._clock())
        return docket

    def _follow(self, schedule: Schedule) -> None:
        kinds = Alarm, Acknowledgement, Shelving, Settings
        found, position = changes_of(self._ledger, kinds, self._position)
        own = [one for one in found if self._site in (None, one.site)]
        if own:
            self._facts.refresh(force=True)
        # Whatever can fail comes first, so that nothing is taken in twice.
        ended = [one for one in own if isinstance(one, Alarm) and one.end is not None]
        history = {id(alarm) for alarm in ended if schedule.is_history(alarm)}
        for message in own:
            if isinstance(message, Acknowledgement | Shelving):
                self._handling.take(message)
            elif isinstance(message, Alarm):
                self._take(message, schedule.now, is_history=id(message) in history)
            self._check_routed(message.site)
        self._position = position

    def _take(self, alarm: Alarm, now: int, *, is_history: bool) -> None:
        self.history += is_history
        for courier in self.couriers:
            if _takes(courier.receiver, alarm):
                self._dockets[courier.receiver.name].take(alarm, now, is_history=is_history)
                self._changed = True

    def _check_routed(self, site: str) -> None:
        """A mistyped site= must not pass for a quiet site."""
        if site not in self._checked:
            self._checked.add(site)
            if not any(one.receiver.takes(site, "critical") for one in self.couriers):
                _log.warning("notify: no receiver takes the critical alarms of %s", site)

    def _collect(self) -> None:
        now = self._clock()
        for courier in self.couriers:
            name, items = courier.receiver.name, courier.delivered()
            for item in items:
                self._dockets[name].note_told(item, now)
                self._unsaved.append(item.notification(name, now))
            if items:
                self.sent, self._changed = self.sent + 1, True

    def _save(self) -> None:
        cases = {name: list(docket.cases.values()) for name, docket in self._dockets.items()}
        saved = _Saved(began=self._began, position=self._position, cases=cases)
        self._ledger.write(self._unsaved, {self._key: msgspec.json.encode(saved)})
        self._unsaved, self._changed, self._saved_at = [], False, self._clock()


def _active_at(ledger: Ledger, site: str | None, position: int) -> list[Alarm]:
    entries = ledger.history(Alarm, site=site)
    alarms = newest(entry.message for entry in entries if entry.number <= position)
    return [alarm for alarm in alarms if alarm.end is None]


def _takes(receiver: Receiver, alarm: Alarm) -> bool:
    return receiver.takes(alarm.site, alarm.severity)
