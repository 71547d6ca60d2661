"""Giving InfluxDB's sink what people have done about alarms."""

from collections.abc import Sequence

from connectors.influxdb import InfluxSink
from connectors.ledger import Ledger
from metering.alarm_handling import Acknowledgement, Shelving, fault_of
from metering.messages import Message
from processors.alarms.handling import Handling


class AlarmStates:
    """They are read from the ledger, since another process may have taken them from its feed."""

    def __init__(self, ledger: Ledger, influx: InfluxSink) -> None:
        self._ledger, self._handling, self._read_to = ledger, Handling(), 0
        influx.show_handling(self._handling)

    def refresh(self) -> None:
        with self._ledger.transaction():
            for seen in self._ledger.history(Acknowledgement, after=self._read_to):
                self._handling.take(seen.message)
            for shelved in self._ledger.history(Shelving, after=self._read_to):
                self._handling.take(shelved.message)
            self._read_to = self._ledger.head().number

    def with_restated(self, messages: Sequence[Message]) -> list[Message]:
        """These messages of the feed, and then the open alarms whose state they change."""
        self.refresh()
        faults = {fault_of(one) for one in messages if isinstance(one, Acknowledgement | Shelving)}
        restated = [
            alarm
            for fault in sorted(faults)
            for alarm in self._ledger.alarms(site=fault.site, subject=fault.subject)
            if alarm.kind == fault.kind and alarm.end is None
        ]
        return [*messages, *restated]
