"""Alarms on the services themselves. A thread of the sink raises them, since a part that has
stalled cannot be relied on to say so, and only the sink reaches the ledger.

Each stands for as long as its cause is seen, so it clears by itself, also after a restart.
"""

import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress

from connectors.kafka.dead_letters import DeadLetter
from connectors.ledger import Ledger
from connectors.wall_clock import wall_clock
from metering.messages import Alarm
from metering.service_alarms import SERVICES
from pipeline.service.lifecycle import Lifecycle
from pipeline.service.progress import ALARM_AFTER_S, ProgressWatch, Stall
from processors.service_alarms import (
    SINK,
    WORKERS,
    OpenAlarms,
    dead_letter_alarm,
    sink_stall_summary,
    stall_alarm,
)

RESULTS, ARCHIVE = "results", "archive"
"""The loops that the books depend on."""
INFLUXDB, LIVE_VALUES = "influxdb", "live values"
_PART_OF_LOOP = {RESULTS: SINK, ARCHIVE: SINK, LIVE_VALUES: INFLUXDB}
"""Loops that share an alarm. Any other has its own."""
_LOOK_EVERY_S = 5


class ServiceAlarms:
    def __init__(
        self, ledger: Ledger, lifecycle: Lifecycle, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._ledger, self._lifecycle, self._clock = ledger, lifecycle, clock
        self._began = clock()
        self._workers = ProgressWatch(clock)
        self.workers_backlog: Callable[[], Mapping[str, object]] = dict
        """The partitions in which frames wait, and how far the workers have come in each."""
        self.dead_letters: Callable[[], Iterable[DeadLetter] | None] = lambda: None
        """Those that wait and call for an alarm. None until all have been read."""
        self._open = OpenAlarms(lifecycle.retry("ledger", ledger.alarms))
        self._unwritten: list[Alarm] = []

    def run(self) -> None:
        while True:
            self.look()
            self._lifecycle.sleep(_LOOK_EVERY_S)

    def look(self) -> None:
        now, dead_letters = wall_clock(), self.dead_letters()
        self._workers.report(WORKERS, self.workers_backlog())
        stalls = {
            _PART_OF_LOOP.get(loop, loop): stall
            for loop, stall in (self._lifecycle.progress.stalls() | self._workers.stalls()).items()
        }
        lasting = {part: one for part, one in stalls.items() if one.seconds >= ALARM_AFTER_S}
        causes = [self._stalled(part, stall, now) for part, stall in lasting.items()]
        causes += [
            dead_letter_alarm(one.site, one.id, one.reason, now, stops_site=one.stops_site)
            for one in dead_letters or ()
        ]
        # A sink that has just started has not had the time to see a stall.
        stalled = stalls if self._clock() - self._began > ALARM_AFTER_S else None
        self._unwritten += self._open.update(
            causes, stalled, now, dead_letters_read=dead_letters is not None
        )
        if self._unwritten:
            with suppress(OSError):  # the ledger is away, and is told when it is back
                self._ledger.write(self._unwritten)
                self._unwritten = []

    def active(self) -> list[Alarm]:
        """For another thread: those that belong to no site."""
        return [alarm for alarm in self._open.all() if alarm.site == SERVICES]

    def untold_stall(self) -> str | None:
        """For another thread, since this one may hang in the ledger."""
        stalls = self._lifecycle.progress.stalls()
        seconds = max(stalls[loop].seconds if loop in stalls else 0 for loop in (RESULTS, ARCHIVE))
        is_untold = self._unwritten and seconds >= ALARM_AFTER_S
        return sink_stall_summary(self._lifecycle.obstacles()) if is_untold else None

    def _stalled(self, part: str, stall: Stall, now: int) -> Alarm:
        return stall_alarm(part, stall.seconds, stall.words, self._lifecycle.obstacles(), now)
