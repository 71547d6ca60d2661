"""From a table's cells to the values and qualities of tags."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from connectors.tables.findings import Notes
from connectors.tables.layout import Layout
from connectors.tables.names import Names, contradicts, is_current, key, written_unit
from connectors.tables.numbers import DecimalMark, read_numbers
from connectors.tables.rows import Rows, record_type
from connectors.tables.statuses import means_no_reading, quality_of
from connectors.tables.table import Batch, distinct, flags, shown
from metering.errors import InputError
from metering.frames import Quality
from metering.site.site_file import SourcePlan
from metering.site.sources.file import Column

NOT_A_NUMBER = "cells that hold neither a number nor a known status, taken as bad"
OTHER_TAGS = "rows of other tags, passed over"


def column_names(plan: SourcePlan) -> dict[str, str]:
    """Each tag's name in the files."""
    addresses = plan.addresses.items()
    return {tag: found.column or tag for tag, found in addresses if isinstance(found, Column)}


class CellReader:
    """Reads one file, whether it has a column a tag or a row a sample."""

    def __init__(
        self, layout: Layout, plan: SourcePlan, decimal: DecimalMark, notes: Notes
    ) -> None:
        self._layout, self._plan, self._decimal, self._notes = layout, plan, decimal, notes
        self._wanted = column_names(plan)
        self._numbers: Counter[str] = Counter()
        self._first_text: dict[str, str] = {}
        self._good_statuses = False
        self._unknown_status = ""
        self.other_tags: set[str] = set()
        self.row_a_sample = layout.has_row_a_sample(self._wanted.values())
        if self.row_a_sample:
            roles = ("tag_column", "value_column", "status_column", "unit")
            self.columns = {role: at for role in roles if (at := layout.role(role)) is not None}
            return
        self.columns = {
            tag: layout.column(name, f"tags.{tag}.column") for tag, name in self._wanted.items()
        }
        for tag, at in self.columns.items():
            self._check_unit(tag, layout.unit_text(at), layout.place())

    def read(
        self, batch: Batch, times: NDArray[np.int64]
    ) -> Iterator[tuple[Rows, NDArray[np.intp]]]:
        """Rows of samples, each with the rows of the batch that it came from."""
        if self.row_a_sample:
            yield from self._read_samples(batch, times)
            return
        cells = {tag: batch.columns[at] for tag, at in self.columns.items()}
        yield self._rows(cells, batch.lines, times), np.arange(len(times))

    def finish(self) -> None:
        for tag, example in self._first_text.items():
            if not self._numbers[tag]:
                raise InputError(
                    f"{example} is not a number, nor is any other value of {self._wanted[tag]!r}; "
                    f"check tags.{tag}.column"
                )
        if self._unknown_status and not self._good_statuses:
            raise InputError(
                f"{self._unknown_status} is not a known status; list those that mean good in "
                f"{self._layout.source}.good_status"
            )
        for tag, count in self._numbers.items():
            if not count:
                self._notes.add(f"files without a value of {tag}", 1, str(self._layout.path))

    def _read_samples(
        self, batch: Batch, times: NDArray[np.int64]
    ) -> Iterator[tuple[Rows, NDArray[np.intp]]]:
        cells = {role: batch.columns[at] for role, at in self.columns.items()}
        names, which = distinct(cells["tag_column"])
        order = np.argsort(which, kind="stable")
        rows_of = np.split(order, np.cumsum(np.bincount(which))[:-1])
        grades = self._grades(cells.get("status_column"), batch.lines)
        tags, wanted = list(self._wanted), Names(list(self._wanted.values()))
        found: dict[str, list[NDArray[np.intp]]] = {}
        for name, rows in zip(names, rows_of, strict=True):
            for at in wanted.find(name):
                found.setdefault(tags[at], []).append(rows)
            if not wanted.find(name):
                example = f"{self._layout.place(batch.lines[rows[0]])}: {name[:40]!r}"
                self._notes.add(OTHER_TAGS, len(rows), example)
                if len(self.other_tags) < 1000:
                    self.other_tags.add(name[:100])
        for tag, parts in found.items():
            rows = np.sort(np.concatenate(parts))
            lines = batch.lines[rows]
            self._check_unit(tag, self._layout.unit_text(self.columns["value_column"]), None)
            if "unit" in cells:
                units, unit_of = distinct(cells["unit"].take(rows))
                for at, unit in enumerate(units):
                    self._check_unit(tag, unit, self._layout.place(lines[unit_of == at][0]))
            samples = self._rows({tag: cells["value_column"].take(rows)}, lines, times[rows])
            quality = samples.records["quality"][:, 0]
            np.maximum(quality, grades[rows], out=quality)
            samples.records["values"][quality == Quality.BAD] = np.nan
            yield samples, rows

    def _grades(self, statuses: pa.Array | None, lines: NDArray[np.int64]) -> NDArray[np.uint8]:
        if statuses is None:
            return np.zeros(len(lines), np.uint8)
        texts, which = distinct(statuses)
        grades = [quality_of(text, self._layout.settings.good_status) for text in texts]
        self._good_statuses |= any(
            grade == Quality.GOOD and key(text) for text, grade in zip(texts, grades, strict=True)
        )
        unknown = np.array([grade is None for grade in grades])[which]
        if unknown.any():
            first = int(unknown.argmax())
            example = f"{self._layout.place(lines[first])}: {shown(statuses, first)}"
            self._unknown_status = self._unknown_status or example
            self._notes.add("unknown statuses, taken as bad", int(unknown.sum()), example)
        return np.array([Quality.BAD if at is None else at for at in grades], np.uint8)[which]

    def _rows(
        self, cells: dict[str, pa.Array], lines: NDArray[np.int64], times: NDArray[np.int64]
    ) -> Rows:
        records = np.zeros(len(lines), record_type(len(cells)))
        records["time"], records["line"] = times, lines
        for at, (tag, column) in enumerate(cells.items()):
            values = read_numbers(
                column,
                self._decimal,
                lambda row: self._layout.place(lines[row]),
                f"{self._layout.source}.decimal",
                self._plan.site.tags[tag].first.unit.text,
            )
            records["values"][:, at] = values
            bad = np.isnan(values)
            self._numbers[tag] += len(bad) - int(np.count_nonzero(bad))
            if bad.any():
                records["quality"][bad, at] = Quality.BAD
                self._note_words(tag, column, np.flatnonzero(bad & flags(column.is_valid())), lines)
        return Rows(tuple(cells), records)

    def _note_words(
        self, tag: str, column: pa.Array, rows: NDArray[np.intp], lines: NDArray[np.int64]
    ) -> None:
        texts, which = distinct(column.take(rows))
        known = np.array([means_no_reading(text) for text in texts], np.bool_)[which]
        blank = np.array([not text.strip() for text in texts], np.bool_)[which]
        kinds = {"status words, taken as bad": rows[known & ~blank], NOT_A_NUMBER: rows[~known]}
        for kind, some in kinds.items():
            if len(some):
                example = f"{self._layout.place(lines[some[0]])}: {shown(column, int(some[0]))}"
                self._notes.add(kind, len(some), example)
                if kind == NOT_A_NUMBER:
                    self._first_text.setdefault(tag, example)

    def _check_unit(self, tag: str, text: str, place: str | None) -> None:
        if not self._layout.settings.check_units or not text.strip("-()[] "):
            return
        place = place or self._layout.place()
        versions = [version.settings for version in self._plan.site.tags[tag].versions]
        if all(contradicts(text, version) for version in versions):
            expected = versions[-1].signal or versions[-1].unit.text
            setting = "signal" if versions[-1].signal or is_current(text) else "unit"
            raise InputError(
                f"{place}: {self._wanted[tag]!r} is in {text!r}, but the site file expects "
                f"{expected!r}; correct tags.{tag}.{setting}, or if the file is wrong set "
                f"{self._layout.source}.check_units = false"
            )
        if not written_unit(text) and not is_current(text):
            self._notes.add("unknown units, not checked", 1, f"{place}: {text[:40]!r}")
