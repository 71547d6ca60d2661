"""The alarms that are active, for a page that is asked for every few seconds."""

import threading

from connectors.ledger import Ledger
from connectors.ledger.entries import Head
from metering.alarm_handling import Acknowledgement, FaultKey, Shelving, fault_of
from metering.messages import Alarm
from processors.alarms.folding import Fault, fold
from processors.alarms.handling import Handling, State


class ActiveAlarms:
    """It reads only what the ledger has gained, so its cost does not grow with the history."""

    _read_to: Head
    _handling: Handling
    _active: dict[tuple[FaultKey, int], Alarm]
    _over: set[tuple[FaultKey, int]]

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._forget()

    def read(self, ledger: Ledger, now: int) -> list[tuple[Fault, State]]:
        """Call it outside a transaction, whose view may be older than the last one."""
        with self._lock, ledger.transaction():
            if self._read_to.number and ledger.hash_at(self._read_to.number) != self._read_to.hash:
                self._forget()  # a backup has been restored
            after = self._read_to.number
            for alarm in (entry.message for entry in ledger.history(Alarm, after=after)):
                episode = fault_of(alarm), alarm.start
                if alarm.end is not None:
                    self._over.add(episode)
                    self._active.pop(episode, None)
                elif episode not in self._over:
                    self._active[episode] = alarm
            for seen in ledger.history(Acknowledgement, after=after):
                self._handling.take(seen.message)
            for shelved in ledger.history(Shelving, after=after):
                self._handling.take(shelved.message)
            self._read_to = ledger.head()
            faults = fold(self._active.values())
            return [(fault, self._handling.state(fault.latest, now)) for fault in faults]

    def _forget(self) -> None:
        self._read_to, self._handling = Head(), Handling()
        self._active, self._over = {}, set()
