"""Which columns make up a row's time, and what kind of time they hold."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

from connectors.tables.dates import date_in, has_clock, is_clock, is_date, is_serial
from connectors.tables.elapsed import (
    elapsed_step,
    may_be_elapsed,
    needs_start,
    refuse_doubtful_serial,
)
from connectors.tables.findings import NeedsKey
from connectors.tables.header import TIME_NAME
from connectors.tables.layout import Layout
from connectors.tables.names import key, written_unit
from connectors.tables.table import MAX_COLUMNS
from connectors.tables.zones import is_zone
from metering.errors import InputError
from metering.times import MINUTE, SECOND

_CALENDAR = ("year", "month", "day", "hour", "minute", "second")
_HOURS = re.compile(r"(hour|hr|he|hora|stunde)(ending|end|beginning|begin|start|ofday|no|number)?")
_SMALL_PARTS = (
    (re.compile(r"min|minutes?"), MINUTE, 60),
    (re.compile(r"sec|seconds?"), SECOND, 60),
    (re.compile(r"(time)?(ms|msecs?|millis?|millitm|milliseconds?)"), SECOND // 1000, 1000),
)
_PLAIN_TIME = re.compile(r"(date|time|stamp|zeit|datum|fecha|hora|ts|t|x|[\W\d])*")
_LENGTH_OF_TIME = re.compile(
    r"flow|stream|(run|down|up|on|off|prod.*) ?(time|hours|hrs)|^hours$|^hrs$"
)
_RANGE = re.compile(r"(\d\d?):\d\d ?- ?(\d\d?):\d\d")
_HALF = re.compile(r"[ap]\.? ?m\.?|[ap]", re.I)
_DAY_ZERO = re.compile(r"^(1899|1900)-\S{5}[T ]")
_DAY_LABEL = re.compile(r"\W*((test|start|log|production) )?(date|day|datum|fecha)\b", re.I)


@dataclass(frozen=True)
class Timing:
    """The columns of one time."""

    date: tuple[int, ...] = ()
    """A whole time, a date, or year, month, day and so on."""
    clock: int | None = None
    clock_form: Literal["text", "digits", "hours", "range"] = "text"
    half: int | None = None
    """AM or PM."""
    zone: int | None = None
    small_parts: tuple[tuple[int, int], ...] = ()
    """Columns of minutes, seconds or milliseconds, each with its length."""
    elapsed: int = 0
    """If `date` is a time since the start: the length of one step of it."""
    first_day: str = ""
    """For times of day without any date."""
    carries_date: bool = False
    """The date is written once, for the rows that follow."""
    dates_alone: bool = False
    until: int = MAX_COLUMNS
    """It is the time of the columns before this one that no earlier time serves."""

    @property
    def roles(self) -> dict[int, str]:
        date = "time" if self.clock is None and not self.dates_alone else "date"
        date = "elapsed time" if self.elapsed else "contract day" if self.dates_alone else date
        parts = {self.clock: "time of day", self.half: "AM or PM", self.zone: "time zone"}
        return (
            dict.fromkeys(self.date, date)
            | {at: role for at, role in parts.items() if at is not None}
            | {at: "part of the time" for at, _ in self.small_parts}
        )

    @property
    def main(self) -> int:
        """The column to quote when a time cannot be read."""
        return min(self.roles) if self.clock is None else self.clock


class TimeFinder:
    """`values` are the columns that tags read, which are no part of a time."""

    def __init__(self, layout: Layout, values: Collection[int]) -> None:
        self._layout, self._settings = layout, layout.settings
        self._setting = f"{layout.source}.time_column"
        taken = {*values, *layout.ignored}
        self._free = [at for at in range(len(layout.names)) if at not in taken]
        self._dates = [at for at in self._free if self._mostly(at, _is_day)]
        days = [day for at in self._dates[:1] for day in layout.cells(at)]
        if len(set(days)) == len(layout.sample):  # a daily sheet has times that are lengths
            self._free = [at for at in self._free if not _LENGTH_OF_TIME.search(layout.bare(at))]
        self._clocks = [at for at in self._free if self._is_clock(at)]

    def timings(self) -> list[Timing]:
        """One for the whole row, or one for each group of columns."""
        layout = self._layout
        named = [layout.column(name, self._setting) for name in self._settings.time_column]
        if self._settings.time_format not in (None, "excel", "unix"):
            return [Timing(tuple(named or [min(filter(self._is_named, self._free), default=0)]))]
        per_tag = self._per_tag()
        if per_tag and (not named or any(named[0] in timing.roles for timing in per_tag)):
            return per_tag
        return [self._completed(self._as_named(named) if named else self._evident(), self._free)]

    def _per_tag(self) -> list[Timing]:
        """Time, WHP, Time, Oil: as a historian exports trends."""
        layout, width = self._layout, len(self._layout.names)
        starts = self._dates or [
            at for at in self._free if self._is_named(at) and self._mostly(at, is_serial)
        ]
        if len(starts) < 2:
            return []
        trailing = starts[0] > 0 and starts[-1] == width - 1 and layout.holds_numbers(0)
        edges = [0, *(at + 1 for at in starts)] if trailing else [*starts, width]
        found = []
        for start, (first, stop) in zip(starts, pairwise(edges), strict=True):
            others = [at for at in range(first, stop) if at != start and at not in self._clocks]
            others = [at for at in others if not self._digits_form(at)]
            name = layout.bare(start)
            for word in (word for at in others for word in (layout.bare(at), *layout.words(at))):
                name = name.replace(word, "", 1)
            if not others or not (_PLAIN_TIME.fullmatch(name) or self._has_twin(start, starts)):
                return []
            near = [at for at in self._free if first <= at < stop]
            timing = self._with_clock((start,), [at for at in near if at in self._clocks], near)
            found.append(self._completed(replace(timing, until=stop), near))
        # A date beside whole times is no time of its own.
        return found if len({timing.dates_alone for timing in found}) == 1 else []

    def _has_twin(self, column: int, columns: list[int]) -> bool:
        return sum(self._layout.bare(at) == self._layout.bare(column) for at in columns) > 1

    def _as_named(self, named: list[int]) -> Timing:
        parts = [at for at in named if not self._is_half(at) and not self._is_zone(at)] or named
        if len(parts) == 1 and parts[0] in self._clocks and not self._is_elapsed(parts[0]):
            return self._dated(parts[0])
        if len(parts) == 1 and parts[0] not in self._dates:
            return self._numeric(parts[0])
        if len(parts) == 2 and parts[0] in self._clocks:
            parts.reverse()
        if len(parts) > 1 and parts[0] in self._dates:
            return Timing((parts[0],), parts[1], self._digits_form(parts[1], named=True) or "text")
        if len(parts) == 4:
            return Timing(tuple(parts[:3]), parts[3], self._digits_form(parts[3], True) or "text")
        return Timing(tuple(parts))

    def _evident(self) -> Timing:
        layout, dates = self._layout, self._dates
        named = [at for at in dates if self._is_named(at)]
        if len(named) == 1 and dates[0] in named:
            dates = named
        if not dates:
            return self._without_dates()
        timed = [at for at in dates if any(map(has_clock, layout.cells(at)))]
        clocks = [at for at in self._clocks if not self._is_elapsed(at)] or self._clocks
        for several in (timed or dates, [] if timed else clocks):
            if any(len({row[at] for at in several} - {""}) > 1 for row in layout.sample):
                first = [*dates[:1], several[0]] if several is clocks else several[:1]
                value = "[" + ", ".join(str(at + 1) for at in first) + "]"
                raise NeedsKey(
                    f"{layout.place()}: both {layout.label(several[0])} and "
                    f"{layout.label(several[1])} hold times; name the right one, or give its "
                    f"position: {self._setting} = {value}",
                    "time_column",
                    value,
                )
        return self._with_clock(((timed or dates)[0],), clocks)

    def _with_clock(
        self, date: tuple[int, ...], clocks: list[int], near: list[int] | None = None
    ) -> Timing:
        if not self._lacks_clock(date[0]):
            return Timing(date)
        if clocks:
            return Timing(date, clocks[0], "range" if self._is_range(clocks[0]) else "text")
        for at in (at for at in near or self._free if at not in date):
            if form := self._digits_form(at):
                return Timing(date, at, form)
        return Timing(date)

    def _without_dates(self) -> Timing:
        layout = self._layout
        serials = [at for at in self._free if self._mostly(at, is_serial)]
        units = {at: written_unit(layout.headings[at].unit) for at in serials}
        serials = [at for at, unit in units.items() if not unit or unit.dimension == "time"]
        serials = [at for at in serials if self._is_named(at)] or serials[: serials[:1] == [0]]
        parts = [found[0] for name in _CALENDAR if (found := layout.find(name))]
        is_calendar = len(parts) > 1 and all(map(layout.has, _CALENDAR[: len(parts)]))
        if is_calendar and not any(map(self._is_named, serials)):
            if len(parts) in (3, 4):
                return self._with_clock(tuple(parts[:3]), self._clocks)
            return Timing(tuple(parts))
        if serials:
            timing = self._numeric(serials[0])
            return timing if timing.elapsed else self._with_clock(timing.date, self._clocks)
        if clocks := [at for at in self._clocks if self._mostly(at, _is_clock_text)]:
            return (
                self._numeric(clocks[0]) if self._is_elapsed(clocks[0]) else self._dated(clocks[0])
            )
        for at in self._free:
            if layout.holds_numbers(at) and (self._is_named(at) or may_be_elapsed(layout, at)):
                return self._numeric(at)
        cell = next((layout.cells(at)[:1] for at in self._free if self._is_named(at)), [])
        raise NeedsKey(
            f"{layout.place(layout.first_line)}: found no column of dates and times, such as "
            f"2026-03-14 06:00:00{''.join(f' (the file has {text[:40]!r})' for text in cell)}; "
            f"name it in {self._setting}, and if need be give its time_format",
            "time_column",
            "1",
        )

    def _numeric(self, column: int) -> Timing:
        """A number of days or seconds since a calendar's beginning, or since `start`."""
        layout, cells = self._layout, self._layout.cells(column)
        if self._settings.time_format or not (
            layout.holds_numbers(column) or column in self._clocks
        ):
            return Timing((column,))
        if self._settings.start is None and self._mostly(column, is_serial):
            refuse_doubtful_serial(layout, column)
            return Timing((column,))
        if self._settings.start is None:
            raise needs_start(layout, column, "holds no dates, and may be elapsed time")
        step = SECOND if any(":" in cell for cell in cells) else elapsed_step(layout, column)
        if not step:
            raise NeedsKey(
                f"{layout.place()}: the elapsed time in {layout.label(column)} has no unit; set "
                f'{layout.source}.elapsed_unit = "h", or "s", "min" or "d"',
                "elapsed_unit",
                '"h"',
            )
        return Timing((column,), elapsed=step)

    def _dated(self, clock: int) -> Timing:
        """Times of day take their date from a column, `start`, a title or the sheet's name."""
        layout = self._layout
        if self._dates:
            return Timing((self._dates[0],), clock)
        titles = (" ".join(cells) for _, cells in layout.above)
        days = {date_in(title) for title in titles if _DAY_LABEL.match(title)} - {""}
        days = days or {date_in(layout.table.sheet)} - {""}
        if self._settings.start is None and len(days) != 1:
            raise needs_start(layout, clock, "has times of day, but no column has their dates")
        day = re.sub(r"(?i)[t ]+\d\d?:\d\d.*", "", min(days, default=""))
        return Timing((), clock, first_day=day, carries_date=True)

    def _completed(self, timing: Timing, near: list[int]) -> Timing:
        """With the other columns that change what the time means."""
        if timing.elapsed:
            return timing
        layout, rest = self._layout, [at for at in near if at not in timing.roles]
        if timing.clock is None and len(timing.date) <= 3 and self._lacks_clock(timing.date[0]):
            cells = layout.cells(timing.date[0])
            # A workbook cannot tell a date from its midnight, and one row proves no daily step.
            is_daily = len(cells) > 1 or "time" not in layout.bare(timing.date[0])
            alone = is_daily if layout.table.sheet else not any(map(has_clock, cells))
            return replace(timing, dates_alone=alone)
        if timing.date and not timing.carries_date:
            timing = replace(timing, carries_date=self._date_is_carried(timing))
        # Minutes, seconds or milliseconds belong to the time only if it lacks them.
        cells = layout.cells(timing.main)
        finest = 0 if timing.clock_form == "hours" else 1
        finest += any(re.search(r":\d\d:(?!00)", cell) for cell in cells)
        finest = (
            3
            if len(timing.date) == 5 or any(re.search(r":\d\d[.,]0*[1-9]", c) for c in cells)
            else finest
        )
        small = tuple(
            (at, length)
            for name, length, limit in _SMALL_PARTS[finest:]
            for at in rest
            if name.fullmatch(layout.bare(at))
            and all(cell.isdecimal() and int(cell[:9]) < limit for cell in layout.cells(at))
        )
        has_zone = any(re.search(r"(?i):\d\d\S*? ?([-+]\d|(?![ap]m)[a-z]+$)", c) for c in cells[:1])
        has_half = any(re.search(r"(?i)[\d ][ap]m", cell) for cell in cells[:1])
        return replace(
            timing,
            half=None if has_half else next(filter(self._is_half, rest), None),
            zone=None if has_zone else next(filter(self._is_zone, rest), None),
            small_parts=small,
        )

    def _date_is_carried(self, timing: Timing) -> bool:
        rows, date = self._layout.sample, timing.date[0]
        if timing.clock is None:
            undated = sum(is_clock(row[date]) for row in rows)
        else:
            undated = sum(not row[date].strip() and row[timing.clock][:1].isdigit() for row in rows)
        return len(timing.date) == 1 and undated >= max(len(rows) / 4, 1)

    def _digits_form(self, column: int, named: bool = False) -> Literal["digits", "hours"] | None:
        """Of a column of whole numbers: whether it is a time such as 0600, or an hour."""
        layout = self._layout
        name, unit = layout.bare(column), written_unit(layout.headings[column].unit)
        is_time = named or name in ("time", "hhmm", "hhmmss", "timeofday", "zeit", "uhrzeit", "tid")
        is_hours = bool(_HOURS.fullmatch(name)) or (
            name in ("hours", "hrs") and self._dates_repeat()
        )
        cells = [row[column].strip() for row in layout.head if is_time or is_hours]
        cells = [cell for cell in cells if cell[:1].isdigit() or re.match(r"(?i)he ?\d", cell)]
        cells = [re.sub(r"(?i)^he ?| ?(hrs?|h)$|\.0+$", "", cell) for cell in cells]
        if not cells or not all(map(str.isdecimal, cells)):
            return None
        if not named and unit and unit.dimension == "time" and unit.scale != 3600:
            return None
        if max(map(len, cells)) <= 2:
            fits = max(map(int, cells)) <= 24 and (
                is_hours or named or ("24" in cells and self._dates_repeat())
            )
            return "hours" if fits else None
        padded = [cell.zfill(4 if max(map(len, cells)) <= 4 else 6) for cell in cells]
        is_clock_time = re.compile(r"([01]\d|2[0-4])([0-5]\d){1,2}").fullmatch
        return "digits" if all(map(is_clock_time, padded)) else None

    def _dates_repeat(self) -> bool:
        rows = {tuple(row) for row in self._layout.sample}
        days = {row[at] for row in rows for at in self._dates[:1]}
        return 0 < len(days) <= len(rows) / 2

    def _lacks_clock(self, column: int) -> bool:
        """Whether the dates have no time of day, or only the midnight that a spreadsheet adds."""
        cells = [row[column].strip() for row in self._layout.head]
        midnight = re.compile(r"[T ](0?0:00(:00)?(\.0+)?|12:00(:00)? ?AM)$", re.I)
        return not any(
            (has_clock(cell) and not midnight.search(cell) and is_date(cell))
            or is_clock(cell)
            or (is_serial(cell) and not re.fullmatch(r"\d{5}([.,]0*)?|\d{8}", cell))
            for cell in cells
        )

    def _is_elapsed(self, clock: int) -> bool:
        if self._settings.elapsed_unit and not self._dates:
            return True
        name = key(self._layout.names[clock])
        from_zero = not self._dates and not "".join(self._layout.cells(clock)[:1]).strip("0:.")
        return bool(re.search("elaps|delta|duration|since", name)) or (
            from_zero and self._settings.start is not None
        )

    def _is_named(self, column: int) -> bool:
        return bool(TIME_NAME.search(key(self._layout.names[column])))

    def _is_clock(self, column: int) -> bool:
        if self._layout.bare(column) == "time" and self._mostly(column, _is_day_fraction):
            return not written_unit(self._layout.headings[column].unit)
        return self._mostly(column, _is_clock_text)

    def _is_range(self, column: int) -> bool:
        """06:00-07:00 is an hour, and no time with an offset, if its end moves with its start."""
        found = list(map(_RANGE.fullmatch, self._layout.cells(column)))
        return all(found) and len({each[2] for each in found if each}) > 1

    def _is_half(self, column: int) -> bool:
        cells = self._layout.cells(column)
        if not cells or not self._mostly(column, _HALF.fullmatch):
            return False
        return len(cells[0]) > 1 or bool(re.match(r"am?\W?pm?|merid", self._layout.bare(column)))

    def _is_zone(self, column: int) -> bool:
        name = self._layout.bare(column)
        if not self._mostly(column, is_zone):
            named = name in ("tz", "timezone", "utcoffset")
            if named and self._layout.cells(column) and not self._settings.timezone:
                raise InputError(
                    f"{self._layout.place()}: {self._layout.label(column)} gives the zone as "
                    f"{self._layout.cells(column)[0][:40]!r}; set {self._layout.source}.timezone "
                    'to that zone, such as "America/Chicago" or "-06:00"'
                )
            return False
        is_word = self._layout.cells(column)[0].isalpha() and len(self._layout.cells(column)[0]) > 2
        is_word |= ":" in self._layout.cells(column)[0]
        return name in ("tz", "timezone", "utcoffset") or (
            is_word and name in ("", "zone", "dst", "offset")
        )

    def _mostly(self, column: int, test: Callable[[str], object]) -> bool:
        cells = self._layout.cells(column)
        hits = sum(bool(test(cell)) for cell in cells)
        if test is _is_day and hits:  # a date may be written once, above its times of day
            hits += sum(map(is_clock, cells))
        return hits > 0 and hits >= len(cells) / 2


def _is_day(cell: str) -> bool:
    return is_date(cell) and cell[:4] not in ("1899", "1900")


def _is_clock_text(cell: str) -> bool:
    return is_clock(_DAY_ZERO.sub("", cell)) or bool(re.fullmatch(r"\d{3,4}:\d\d(:\d\d)?", cell))


def _is_day_fraction(cell: str) -> bool:
    return bool(re.fullmatch(r"0([.,]\d+)?", cell))
