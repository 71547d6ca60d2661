"""One file to rows of samples in UTC, refusing what could be misread."""

import re
import time
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from connectors.tables import zones
from connectors.tables.cells import CellReader, column_names
from connectors.tables.dates import NO_TIME, TimeReader
from connectors.tables.findings import Convention, Notes, ReadAgain
from connectors.tables.layout import Layout
from connectors.tables.names import key
from connectors.tables.numbers import DecimalMark, proved_mark
from connectors.tables.rows import Records, Rows, select
from connectors.tables.table import Batch, distinct, flags, shown
from metering.errors import InputError
from metering.site.site_file import SourcePlan
from metering.times import DAY, from_seconds, to_datetime

NO_TIME_NOTE = "rows set aside, without a readable time"
ABSURD_TIME_NOTE = "rows set aside, dated before 1980 or over ten years ahead"
UNSURE_HOUR_NOTE = "rows in a repeated hour that occurs once in the file, taken as its first pass"
EARLIEST = 3652 * DAY  # 1980
_FEW_ROWS = 5
_Result = TypeVar("_Result")


def read_file(layout: Layout, plan: SourcePlan, take: Callable[["FileReader"], _Result]) -> _Result:
    """Have `take` read the file, and again if a late row disproves how the first were read."""
    order = Convention(layout.settings.date_order, "dmy")
    decimal = DecimalMark(layout.settings.decimal, ".", separator=layout.table.separator)
    cells = (cell for row in layout.sample for cell in row[:100])
    decimal.proofs |= set(filter(None, map(proved_mark, cells)))
    if len(decimal.proofs) > 1:  # perhaps only in a column that is not read
        decimal.proofs.clear()
    while True:
        try:
            return take(FileReader(layout, plan, order, decimal))
        except ReadAgain:
            order.relied_on = decimal.relied_on = False


class FileReader:
    """`rows` raises at its end what only the whole file shows, so use nothing before then."""

    def __init__(
        self, layout: Layout, plan: SourcePlan, order: Convention, decimal: DecimalMark
    ) -> None:
        self.layout, self.notes, self.row_count = layout, Notes(), 0
        self.cells = CellReader(layout, plan, decimal, self.notes)
        self._decimal = decimal
        self._times = TimeReader(order, f"{layout.source}.date_order")
        self._time_columns = layout.time_columns() if layout.sample else []
        self._zone = layout.settings.timezone or plan.site.header.timezone
        self._names = {key(name) for name in column_names(plan).values()}
        self._where = {
            layout.column(name, f"{layout.source}.where"): key(text)
            for name, text in layout.settings.where.items()
        }
        self._latest = from_seconds(time.time()) + 3653 * DAY
        self._timed_rows = self._rising = 0
        self._span = (self._latest, EARLIEST)
        self._anchored = False
        self.repeats_after = 0
        """If the file could be either pass of a repeated hour: how much later the second is."""
        self._repeated_hours: dict[tuple[str, ...], list[Records]] = {}

    def rows(self) -> Iterator[Rows]:
        if not self._time_columns:
            return
        layout = self.layout
        layout.refuse_data_above(self._time_columns[0])
        columns = sorted({*self._time_columns, *self.cells.columns.values(), *self._where})
        for batch in layout.table.batches(
            layout.first_line, len(layout.names), columns, self.notes
        ):
            batch = self._chosen(batch)
            if len(batch.lines):
                yield from self._read(batch)
        self._times.require_settled()
        self._decimal.require_settled()
        self._require_times()
        self.cells.finish()
        for tags, parts in self._repeated_hours.items():
            yield Rows(tags, self._unfold(np.concatenate(parts)))
        if self._anchored:
            self.repeats_after = 0

    def _chosen(self, batch: Batch) -> Batch:
        if all(column.null_count for column in batch.columns.values()):
            batch = batch.only(
                np.any([flags(c.is_valid()) for c in batch.columns.values()], axis=0)
            )
        for column, wanted in self._where.items():
            texts, which = distinct(batch.columns[column])
            batch = batch.only(np.array([key(text) == wanted for text in texts], np.bool_)[which])
        return batch

    def _read(self, batch: Batch) -> Iterator[Rows]:
        self.row_count += len(batch.lines)
        stamps = self._times.read(
            [batch.columns[at] for at in self._time_columns],
            lambda row: self.layout.place(batch.lines[row]),
        )
        timed = (stamps.times >= EARLIEST) & (stamps.times <= self._latest)
        if not timed.all():
            self._set_aside(batch.only(stamps.times == NO_TIME), NO_TIME_NOTE)
            self._set_aside(batch.only(~timed & (stamps.times != NO_TIME)), ABSURD_TIME_NOTE)
        kept, times, local = batch.only(timed), stamps.times[timed], stamps.local[timed]
        if not len(times):
            return
        self._timed_rows += len(times)
        self._rising += int(np.sign(np.diff(times)).sum())
        self._span = (min(self._span[0], times.min()), max(self._span[1], times.max()))
        offset, repeated = self._offsets(times, local, kept.lines)
        self._anchored |= not repeated.all()
        for rows, origin in self.cells.read(kept, times - offset):
            later = repeated[origin]
            if later.any():
                self._repeated_hours.setdefault(rows.tags, []).append(select(rows.records, later))
            if not later.all():
                yield Rows(rows.tags, select(rows.records, ~later))

    def _set_aside(self, batch: Batch, why: str) -> None:
        if not len(batch.lines):
            return
        cell = shown(batch.columns[self._time_columns[0]], 0)
        self.notes.add(why, len(batch.lines), f"{self.layout.place(batch.lines[0])}: {cell}")
        for at in () if self.cells.row_a_sample else self.cells.columns.values():
            texts, which = distinct(batch.columns[at])
            others = self._names - {key(self.layout.names[at])}
            if moved := [row for row, text in enumerate(texts) if key(text) in others]:
                raise InputError(
                    f"{self.layout.place(batch.lines[which == moved[0]][0])}: a second header "
                    "with the columns in another order; save that part as a file of its own"
                )

    def _offsets(
        self, times: NDArray[np.int64], local: NDArray[np.bool_], lines: NDArray[np.int64]
    ) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
        """What to subtract from each time; nothing yet from those in a repeated hour."""
        before, after = (np.where(local, offset, 0) for offset in zones.offsets(times, self._zone))
        setting = f"{self.layout.source}.timezone"
        if (before < after).any():
            row = int((before < after).argmax())
            raise InputError(
                f"{self.layout.place(lines[row])}: the clocks of {self._zone} skip "
                f"{to_datetime(int(times[row])):%Y-%m-%d %H:%M}; if the logger keeps UTC or "
                f'winter time, set {setting} to "UTC" or an offset such as "+01:00"'
            )
        at = self._time_columns[-1]
        label = f"{self.layout.names[at]} {self.layout.unit_text(at)}".lower()
        if not self.layout.settings.timezone and re.search("utc|gmt", label) and before.any():
            raise InputError(
                f"{self.layout.place()}: the times are headed {label.strip()!r}, but the site is "
                f'in {self._zone}; set {setting}, to "UTC" if the heading is right'
            )
        repeated = before > after
        return np.where(repeated, 0, before), repeated

    def _unfold(self, records: Records) -> Records:
        local = records["time"].copy()
        before, after = zones.offsets(local, self._zone)
        nights = zones.by_night(local)
        for night in np.unique(nights):
            rows = np.flatnonzero(nights == night)
            place = self.layout.place(records["line"][rows[0]])
            ends = np.array(self._span, np.int64)
            outside = np.equal(*zones.offsets(ends, self._zone)) | (zones.by_night(ends) != night)
            outside &= [ends[0] < local[rows].min(), ends[1] > local[rows].max()]
            found = zones.second_pass(
                local[rows], bool(outside[0]), bool(outside[1]), self._rising < 0
            )
            if found is None:
                raise InputError(
                    f"{place}: the clocks went back in this hour, and the order of the rows does "
                    "not tell its two passes apart; export the times in UTC or with their offset"
                )
            second, certain = found
            self._anchored |= certain
            if not certain:
                self.repeats_after = int(before[rows[0]] - after[rows[0]])
                self.notes.add(UNSURE_HOUR_NOTE, len(rows), place)
            records["time"][rows] -= np.where(second, after[rows], before[rows])
        return records

    def _require_times(self) -> None:
        lost = self.row_count - self._timed_rows
        if lost and (not self._timed_rows or lost > max(_FEW_ROWS, self.row_count / 4)):
            kinds = self.notes.kinds
            example = max(kinds[why] for why in (NO_TIME_NOTE, ABSURD_TIME_NOTE) if why in kinds)[1]
            raise InputError(
                f"{example} is not a usable time, and {lost:,} of {self.row_count:,} rows have "
                f"none; write times like 2026-03-14 06:00:00, or set {self.layout.source}."
                "time_column or date_order"
            )
