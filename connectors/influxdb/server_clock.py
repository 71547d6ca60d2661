"""InfluxDB's clock, as the dates of its replies show it.

The rules ask for the last minutes by that clock. Points that say how things stand now are therefore
stamped by it, and not by a machine at a well site, whose clock may be wrong or may step.
"""

import time
from contextlib import suppress
from email.utils import parsedate_to_datetime

from metering.times import SECOND, from_datetime


def steady_time() -> int:
    return time.monotonic_ns() // 1000


class ServerClock:
    """It is taken to agree with this machine's until a reply shows that it cannot."""

    def __init__(self) -> None:
        self._origin = time.time_ns() // 1000 - steady_time()

    def hear(self, date: str, sent: int) -> None:
        """A reply was dated, in whole seconds, between the steady time `sent` and now."""
        with suppress(ValueError):
            dated = from_datetime(parsedate_to_datetime(date))
            self._origin = min(max(self._origin, dated - steady_time()), dated + SECOND - sent)

    def lead(self) -> int:
        """How far it is ahead of this machine's wall clock, to the nearest second."""
        return round((self._origin + steady_time() - time.time_ns() // 1000) / SECOND) * SECOND
