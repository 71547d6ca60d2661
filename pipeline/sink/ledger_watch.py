"""Telling people that the ledger cannot be written. All other messages are made from the ledger."""

import logging
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from connectors.notify.receivers import Receiver
from metering.alarm_handling import AlarmMessage
from metering.service_alarms import SERVICES, STALLED
from pipeline.service.lifecycle import Lifecycle

_LOOK_EVERY_S = 5

_log = logging.getLogger(__name__)


class LedgerWatch:
    """It needs a thread of its own, since a ledger that hangs holds up whoever writes to it.

    `untold_stall` gives the words of a critical stall that the ledger has not taken.
    """

    def __init__(
        self,
        receivers: Sequence[Receiver],
        repeat_s: float,
        untold_stall: Callable[[], str | None],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._receivers = [one for one in receivers if one.takes(SERVICES, "critical")]
        self._repeat_s, self._untold_stall, self._clock = repeat_s, untold_stall, clock
        self._due: dict[Receiver, float] = {}
        if not self._receivers:
            _log.warning(
                "notify: no receiver is told when workers or the sink stall; add %s to a site= "
                "filter",
                SERVICES,
            )

    def run(self, lifecycle: Lifecycle) -> None:
        while True:
            self.look()
            lifecycle.sleep(_LOOK_EVERY_S)

    def look(self) -> None:
        if not (words := self._untold_stall()):
            self._due = {}
            return
        body = (
            f"{words}\nThe ledger cannot be written, so no other alarm is raised or sent.\n"
            "What to check: the database, its disk, and any command that holds the ledger. "
            "Nothing is lost while Kafka keeps the messages."
        )
        message = AlarmMessage(f"CRITICAL at {SERVICES}: {STALLED}, sink", body, "failure")
        for receiver in self._receivers:
            now = self._clock()
            # Not at the first look, since the write may only be under way.
            if now >= self._due.setdefault(receiver, now + _LOOK_EVERY_S):
                with suppress(OSError):  # it is tried again at the next look
                    receiver.send(message)
                    self._due[receiver] = now + self._repeat_s
