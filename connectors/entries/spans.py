"""The moment, or the contract days, that a row is about."""

import time
from datetime import date, timedelta

from connectors.entries.sheets import SheetRow, Stamp
from metering.calendar import Calendar
from metering.errors import InputError
from metering.site.model import Site
from metering.times import DAY, from_datetime, from_seconds, iso, to_datetime
from metering.wire import EARLIEST, LATEST

MAX_DAYS = 366
FOR_DAYS = ("hours", "volume")
"""The kinds that cover whole contract days."""


def span_of(row: SheetRow, kind: str, site: Site) -> tuple[int, int | None]:
    """The entry's `time` and `until`."""
    calendar, now = site.header.calendar, from_seconds(time.time())
    for column, stamp in row.stamps.items():
        if not EARLIEST <= stamp.time < LATEST:
            raise InputError(f"`{column}` lies outside 1980 to 2200; correct it", field=column)
    if kind in FOR_DAYS:
        first, last = _days(row, kind, calendar)
        start, end = calendar.day_start(first), calendar.day_start(last + timedelta(days=1))
        if kind == "volume" and end > now:
            raise InputError(
                f"its last day does not end until {iso(end, calendar.zone)}; "
                "correct the date, or enter the volume after that"
            )
        until = end if last > first else None
    else:
        start, until = _moment(row, kind, calendar), None
    if not site.tags and start > now + DAY:
        raise InputError("it lies in the future, and would close the days up to it; correct it")
    return start, until


def _moment(row: SheetRow, kind: str, calendar: Calendar) -> int:
    stamp = row.stamps["time"]
    if stamp.names == "month" or "through" in row.stamps:
        raise InputError(
            f"only hours and volume entries take a month or `through`; give the {kind} one date",
            field="through" if "through" in row.stamps else "time",
        )
    if stamp.names == "moment":
        return in_zone(stamp, calendar)
    if kind == "stock" and not (calendar.contract_hour == 0 and ":" in row.cells["time"]):
        raise InputError("a stock reading needs its time of day, such as 2026-03-02 07:00")
    return calendar.day_start(to_datetime(stamp.time).date())


def _days(row: SheetRow, kind: str, calendar: Calendar) -> tuple[date, date]:
    """The first and the last contract date."""
    stamp, through = row.stamps["time"], row.stamps.get("through")
    first = _date(stamp)
    if first is None:
        if kind == "volume":
            raise InputError("a volume is for whole contract days; remove the time of day")
        first = calendar.contract_date(in_zone(stamp, calendar))
    month_end = (first.replace(day=1) + timedelta(days=31)).replace(day=1) - timedelta(days=1)
    if through is None:
        if stamp.names == "month":
            return first, month_end
        if first.day == 1 and _could_be_for_a_month(row, kind):
            raise InputError(
                f"a spreadsheet turns the month {first:%Y-%m} into the date {first}, so say which "
                f"is meant: set `through` to {month_end} for the month, or to {first} for the day",
                field="through",
            )
        return first, first
    last = _date(through)
    if last is None or "month" in (stamp.names, through.names):
        raise InputError(
            "for a range, give the first contract date as `time` and the last as `through`, "
            f"such as {first} and {month_end}",
            field="through",
        )
    if last < first:
        raise InputError(
            f"`through` is {last}, which is before {first}; correct one of them", field="through"
        )
    if (last - first).days >= MAX_DAYS:
        raise InputError(
            f"the range is longer than {MAX_DAYS} days; correct it, or split it", field="through"
        )
    return first, last


def _could_be_for_a_month(row: SheetRow, kind: str) -> bool:
    """A month's total of hours shows itself, because it does not fit into a day."""
    hours = row.quantities.get("hours")
    return kind == "volume" or bool(hours and hours.unit and hours.unit.dimension != "time")


def _date(stamp: Stamp) -> date | None:
    """Spreadsheets add midnight to a date."""
    return to_datetime(stamp.time).date() if stamp.local and stamp.time % DAY == 0 else None


def in_zone(stamp: Stamp, calendar: Calendar) -> int:
    if not stamp.local:
        return stamp.time
    wall = to_datetime(stamp.time).replace(tzinfo=calendar.zone)
    if wall.utcoffset() != wall.replace(fold=1).utcoffset():
        raise InputError("the clocks change at that time; add the offset, such as +01:00")
    return from_datetime(wall)
