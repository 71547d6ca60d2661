"""Whether somebody has taken an alarm in hand."""

from collections.abc import Iterable
from typing import Literal, TypeAlias

from metering.alarm_handling import Acknowledgement, FaultKey, Shelving, fault_of
from metering.messages import Alarm

State: TypeAlias = Literal["active", "acknowledged", "shelved", "cleared"]


class Handling:
    """The acknowledgements and shelvings so far. Give them in the ledger's order."""

    def __init__(self, messages: Iterable[Acknowledgement | Shelving] = ()) -> None:
        self._acknowledged: dict[FaultKey, list[Acknowledgement]] = {}
        self._shelved: dict[FaultKey, Shelving] = {}
        for message in messages:
            self.take(message)

    def take(self, message: Acknowledgement | Shelving) -> None:
        if isinstance(message, Shelving):
            self._shelved[fault_of(message)] = message
        else:
            self._acknowledged.setdefault(fault_of(message), []).append(message)

    def acknowledgement(self, alarm: Alarm) -> Acknowledgement | None:
        """The first that covers this episode. A later episode needs one of its own."""
        known = self._acknowledged.get(fault_of(alarm), ())
        return next((one for one in known if one.start >= alarm.start), None)

    def shelving(self, fault: FaultKey, now: int) -> Shelving | None:
        shelving = self._shelved.get(fault)
        return shelving if shelving and now < shelving.until else None

    def state(self, alarm: Alarm, now: int) -> State:
        if alarm.end is not None:
            return "cleared"
        if self.shelving(fault_of(alarm), now):
            return "shelved"
        return "acknowledged" if self.acknowledgement(alarm) else "active"
