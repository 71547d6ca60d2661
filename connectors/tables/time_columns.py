"""What the cells and the name of one column say about its part in a time."""

import re
from collections.abc import Callable, Collection
from typing import Literal

from connectors.tables.dates import has_clock, is_clock, is_date, is_serial
from connectors.tables.halves import NAMES_THE_HALF, PLAIN_HALF, half_of
from connectors.tables.header import TIME_NAME
from connectors.tables.layout import Layout
from connectors.tables.names import key, written_unit
from connectors.tables.zones import is_zone
from metering.errors import InputError

_HOURS = re.compile(
    r"(hour|hr|he|hora|heure|stunde|std)(ending|end|beginning|begin|start|ofday|no|number)?"
)
_LENGTH_OF_TIME = re.compile(
    r"flow|stream|(run|down|up|on|off|prod.*) ?(time|hours|hrs)|^hours$|^hrs$"
)
_RANGE = re.compile(r"(\d\d?):\d\d ?- ?(\d\d?):\d\d")
_NO_HALF = re.compile(r"approv|stat|qual|mode|oper|^by$|shift|crew|schicht|turno")
_WHOLE_HOURS = re.compile(r"[-+](0?[1-9]|1[0-4])")
CLOCK_AS_DIGITS = (
    (r"^(\d\d?)\.(\d\d)\.(\d\d)$", r"\1\2\3"),
    (r"(?i)^(\d\d?)h(\d\d)$", r"\1\2"),
    (r"(?i)^he ?| ?(hrs?|h)$|\.0+$", ""),
)
_ZONE_NAME = re.compile(
    r"^tz|time?zone|zeitzone|(utc|gmt)offset|offset(from)?(utc|gmt)|fuseau|huso"
)
_DAY_ZERO = re.compile(r"^(1899|1900)-\S{5}[T ]")


class TimeColumns:
    """The `free` columns are those that no tag reads. Some hold `dates`, and some `clocks`."""

    def __init__(self, layout: Layout, values: Collection[int]) -> None:
        self._layout, self._settings = layout, layout.settings
        taken = {*values, *layout.ignored}
        self.free = [at for at in range(len(layout.names)) if at not in taken]
        self.dates = [at for at in self.free if self.mostly(at, _is_day)]
        days = [day for at in self.dates[:1] for day in layout.cells(at)]
        if len(set(days)) == len(layout.sample):  # a daily sheet has times that are lengths
            self.free = [at for at in self.free if not _LENGTH_OF_TIME.search(layout.bare(at))]
        self.clocks = [at for at in self.free if self._is_clock(at)]

    def digits_form(self, column: int, named: bool = False) -> Literal["digits", "hours"] | None:
        """Of a column of whole numbers: whether it is a time such as 0600, or an hour."""
        layout = self._layout
        name, unit = layout.bare(column), written_unit(layout.headings[column].unit)
        is_time = named or name in ("time", "hhmm", "hhmmss", "timeofday", "zeit", "uhrzeit", "tid")
        is_time |= name == "clock" or (
            self.is_named(column) and not _LENGTH_OF_TIME.search(name) and self.dates_repeat()
        )
        is_hours = bool(_HOURS.fullmatch(name))
        if name in ("hours", "hrs", "hr", "std"):  # in a daily sheet, the hours on stream
            is_hours = self.dates_repeat()
        cells = [row[column].strip() for row in layout.head if is_time or is_hours]
        cells = [cell for cell in cells if cell[:1].isdigit() or re.match(r"(?i)he ?\d", cell)]
        for pattern, digits in CLOCK_AS_DIGITS:
            cells = [re.sub(pattern, digits, cell) for cell in cells]
        if not cells or not all(map(str.isdecimal, cells)):
            return None
        if not named and unit and unit.dimension == "time" and unit.scale != 3600:
            return None
        if max(map(len, cells)) <= 2:
            fits = max(map(int, cells)) <= 24 and (is_hours or named or self._are_hours(cells))
            return "hours" if fits else None
        padded = [cell.zfill(4 if max(map(len, cells)) <= 4 else 6) for cell in cells]
        is_clock_time = re.compile(r"([01]\d|2[0-4])([0-5]\d){1,2}").fullmatch
        return "digits" if all(map(is_clock_time, padded)) else None

    def _are_hours(self, cells: list[str]) -> bool:
        """Of small whole numbers under Time, which could as well count rows from 0 or 1."""
        return self.dates_repeat() and ("24" in cells or "23" in cells or int(cells[0]) > 1)

    def dates_repeat(self) -> bool:
        rows = {tuple(row) for row in self._layout.sample}
        days = {row[at] for row in rows for at in self.dates[:1]}
        return 0 < len(days) <= len(rows) / 2

    def lacks_clock(self, column: int) -> bool:
        """Whether the dates have no time of day, or only the midnight that a spreadsheet adds."""
        cells = (row[column].strip() for row in self._layout.head)
        midnight = re.compile(r"[T ](0?0:00(:00)?(\.0+)?|12:00(:00)? ?AM)$", re.I)
        return not any(
            (has_clock(cell) and not midnight.search(cell) and is_date(cell))
            or is_clock(cell)
            or (is_serial(cell) and not re.fullmatch(r"\d{5}([.,]0*)?|\d{8}", cell))
            for cell in cells
        )

    def is_elapsed(self, clock: int) -> bool:
        if self._settings.elapsed_unit and not self.dates:
            return True
        name = key(self._layout.names[clock])
        from_zero = not self.dates and not "".join(self._layout.cells(clock)[:1]).strip("0:.")
        return bool(re.search("elaps|delta|duration|since", name)) or (
            from_zero and self._settings.start is not None
        )

    def is_named(self, column: int) -> bool:
        return bool(TIME_NAME.search(key(self._layout.names[column])))

    def _is_clock(self, column: int) -> bool:
        if self._layout.bare(column) == "time" and self.mostly(column, _is_day_fraction):
            return not written_unit(self._layout.headings[column].unit)
        return self.mostly(column, is_clock_text)

    def is_range(self, column: int) -> bool:
        """06:00-07:00 is an hour, and no time with an offset, if its end moves with its start."""
        found = list(map(_RANGE.fullmatch, self._layout.cells(column)))
        return all(found) and len({each[2] for each in found if each}) > 1

    def is_half(self, column: int) -> bool:
        """Whether it surely holds AM or PM."""
        layout, cells, name = self._layout, self._layout.cells(column), self._layout.bare(column)
        if self.mostly(column, PLAIN_HALF.fullmatch):
            return True
        if self._is_listed(column) and self._has_halves(column):
            return True
        if NAMES_THE_HALF.match(name) and self.mostly(column, half_of):
            return True
        if cells and re.fullmatch(r"am\W?pm|ispm|meridiem", name) and not self._has_halves(column):
            raise InputError(
                f"{layout.place()}: {layout.label(column)} holds {cells[0][:40]!r}; "
                "write AM or PM there. If the times are on a 24-hour clock, set "
                f"{layout.source}.ignore_columns = [{column + 1}]"
            )
        return False

    def may_be_half(self, column: int, times: Collection[int]) -> bool:
        """A flag such as 1 under PM, a word such as Afternoon, or letters beside the `times`."""
        name, cells = self._layout.bare(column), self._layout.cells(column)
        if not self._has_halves(column) or _NO_HALF.search(name):
            return False
        is_beside = column - 1 in times or column + 1 in times
        return is_beside or bool(half_of("1", name)) or any(len(cell) > 2 for cell in cells)

    def may_be_zone(self, column: int) -> bool:
        """A bare -5 under Offset."""
        is_named = self._layout.bare(column) in ("offset", "zone")
        is_open = not self._settings.timezone and not self._layout.headings[column].unit
        return is_named and is_open and self.mostly(column, _WHOLE_HOURS.fullmatch)

    def _has_halves(self, column: int) -> bool:
        name = self._layout.bare(column)
        if not self._layout.cells(column):  # a flag may be empty all morning
            return bool(half_of("1", name))
        return self.mostly(column, lambda cell: half_of(cell, name))

    def _is_listed(self, column: int) -> bool:
        """Whether `time_column` has it beside another."""
        listed = self._settings.time_column
        return len(listed) > 1 and any(column in self._layout.find(name) for name in listed)

    def is_zone(self, column: int) -> bool:
        name = self._layout.bare(column)
        named = bool(_ZONE_NAME.search(name))
        if self._is_listed(column) and self.mostly(column, is_zone):
            return True
        if not named and name not in ("", "zone", "dst", "offset"):
            return False
        if not self.mostly(column, is_zone):
            if named and self._layout.cells(column) and not self._settings.timezone:
                raise InputError(
                    f"{self._layout.place()}: {self._layout.label(column)} gives the zone as "
                    f"{self._layout.cells(column)[0][:40]!r}; set {self._layout.source}.timezone "
                    'to that zone, such as "America/Chicago" or "-06:00"'
                )
            return False
        cell = self._layout.cells(column)[0].lower()
        is_word = cell.isalpha() and len(cell) > 2 and cell != "west"  # a reservoir has zones too
        return named or is_word or ":" in cell

    def mostly(self, column: int, test: Callable[[str], object]) -> bool:
        cells = self._layout.cells(column)
        if len(cells) > 4 and all(map(test, cells[: len(cells) // 2 + 1])):
            return True
        hits = sum(bool(test(cell)) for cell in cells)
        if test is _is_day and hits:  # a date may be written once, above its times of day
            hits += sum(map(is_clock, cells))
        return hits > 0 and hits >= len(cells) / 2


def _is_day(cell: str) -> bool:
    return is_date(cell) and cell[:4] not in ("1899", "1900")


def is_clock_text(cell: str) -> bool:
    return is_clock(_DAY_ZERO.sub("", cell)) or bool(re.fullmatch(r"\d{3,4}:\d\d(:\d\d)?", cell))


def _is_day_fraction(cell: str) -> bool:
    return bool(re.fullmatch(r"0([.,]\d+)?", cell))
