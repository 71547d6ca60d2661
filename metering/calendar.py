"""Hours, contract days and months in a site's time zone."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import cached_property, lru_cache
from typing import Literal, TypeAlias
from zoneinfo import ZoneInfo

from metering.times import HOUR, SECOND, from_datetime, to_datetime

Period: TypeAlias = Literal["calc", "hour", "day", "month"]


@dataclass(frozen=True)
class Calendar:
    """Every span is ``(start, end)`` in microseconds, with the end left out."""

    zone: ZoneInfo
    contract_hour: int = 0

    @cached_property
    def phase(self) -> int:
        """How far the zone's hours lie off UTC's: half an hour in India."""
        offset = datetime(2026, 1, 1, tzinfo=UTC).astimezone(self.zone).utcoffset()
        return round((offset or timedelta()).total_seconds()) * SECOND % HOUR

    def floor(self, moment: int, length: int) -> int:
        """The start of the stretch of `length`, which divides the hour, that holds `moment`."""
        return moment - (moment + self.phase) % length

    def span(self, period: Period, moment: int) -> tuple[int, int]:
        """The hour, contract day or month that holds `moment`."""
        if period == "hour":
            start = self.floor(moment, HOUR)
            return start, start + HOUR
        return _contract_span(self, period, self.floor(moment, HOUR))

    def _span_of_hour(self, period: Period, hour: int) -> tuple[int, int]:
        first = self.contract_date(hour)
        if period == "day":
            return self.day_start(first), self.day_start(first + timedelta(days=1))
        first = first.replace(day=1)
        return self.day_start(first), self.day_start((first + timedelta(days=31)).replace(day=1))

    def contract_date(self, moment: int) -> date:
        """The date on which the contract day that holds `moment` starts."""
        day = to_datetime(moment, self.zone).date() + timedelta(days=1)
        while self.day_start(day) > moment:
            day -= timedelta(days=1)
        return day

    def day_start(self, day: date) -> int:
        """A contract hour that the clocks skip starts at the jump; a repeated one, at its first."""
        return self.floor(_local_hour(self.zone, day, self.contract_hour), HOUR)


_contract_span = lru_cache(maxsize=16384)(Calendar._span_of_hour)


@lru_cache(maxsize=1024)
def _local_hour(zone: ZoneInfo, day: date, hour: int) -> int:
    return from_datetime(datetime.combine(day, time(hour), zone))
