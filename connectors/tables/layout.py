"""A table under its header: its columns, by name or position, and its first rows."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile, zip_longest
from pathlib import Path

from connectors.tables.dates import is_clock, is_date
from connectors.tables.findings import NoSuchTable
from connectors.tables.header import REMARKS, TIME_NAME, Heading, headings, is_data
from connectors.tables.names import Names, key, split_unit, words
from connectors.tables.numbers import simplify
from connectors.tables.statuses import is_quality_word
from connectors.tables.table import Row, Table
from metering.documents import suggest
from metering.errors import InputError
from metering.site.sources.file import ColumnName, TableSettings

_SAMPLE_ROWS = 30
_DIGIT = re.compile(r"\d")
_SPARE = re.compile(r"spare|unused|notused|reserved")


@dataclass(frozen=True)
class Layout:
    """`header` is the row of the table's `head` with the names, or -1 if it has none.

    `source` is the key of the settings, for messages.
    """

    path: Path
    table: Table
    header: int
    settings: TableSettings
    source: str

    @property
    def header_line(self) -> int:
        return self.table.head[self.header][0] if self.header >= 0 else 0

    def place(self, line: int | None = None) -> str:
        sheet = f", sheet {self.table.sheet!r}" if self.table.sheet else ""
        return f"{self.path}{sheet}, line {line or self.header_line or 1}"

    @property
    def above(self) -> list[Row]:
        """The lines of titles and job details."""
        return self.table.head[: max(self.header, 0)]

    @cached_property
    def subheads(self) -> list[list[str]]:
        """Rows between the names and the data, such as units."""
        if self.header < 0 or self.table.names_at is not None:
            return []
        rows = (cells for _, cells in self.table.head[self.header + 1 : self.header + 4])
        return list(takewhile(lambda cells: not is_data(cells), rows))

    @cached_property
    def _rows(self) -> list[Row]:
        return self.table.head[self.header + 1 + len(self.subheads) :]

    @property
    def first_line(self) -> int:
        return self._rows[0][0] if self._rows else self.table.head[-1][0] + 1

    @cached_property
    def headings(self) -> list[Heading]:
        rows = [cells for _, cells in self._rows[:_SAMPLE_ROWS]]
        if self.header < 0:
            return [Heading("", "")] * max(map(len, rows), default=0)
        names = self.table.head[self.header][1]
        following = self.table.head[self.header : self.header + 2][-1][1]
        if not "".join(names[len(following) :]).strip():  # a separator after the last name
            names = names[: len(following)]
        touching = takewhile(
            lambda row: not is_data(row[1][1]) and row[1][0] == self.header_line - row[0],
            enumerate(reversed(self.above[-2:] if self.table.names_at is None else []), 1),
        )
        above = [cells for _, (_, cells) in touching if not "".join(cells[:1]).endswith(":")]
        filled = {at for row in rows for at, cell in enumerate(row) if cell.strip()}
        found = headings(above[::-1], names, self.subheads, filled)
        if self.table.sheet:  # a worksheet's rows end at their last cell
            found += [Heading("", "")] * (max(filled, default=0) + 1 - len(found))
        return found

    @cached_property
    def names(self) -> list[str]:
        return [heading.name for heading in self.headings]

    def bare(self, column: int) -> str:
        """The key of the column's own name, without its unit."""
        return self._bare[column]

    def words(self, column: int) -> list[str]:
        return self._words[column]

    @cached_property
    def _bare(self) -> list[str]:
        return [key(split_unit(heading.own or heading.name)[0]) for heading in self.headings]

    @cached_property
    def _words(self) -> list[list[str]]:
        return [words(split_unit(name)[0]) for name in self.names]

    def label(self, column: int) -> str:
        """The column as a message calls it."""
        return repr(self.names[column][:60]) if self.names[column] else f"column {column + 1}"

    def address(self, column: int) -> ColumnName:
        """The column as a key of the site file can call it."""
        name = self.names[column]
        return name if name and self.find(name) == [column] else column + 1

    @cached_property
    def head(self) -> list[list[str]]:
        """Up to some hundred rows of data, at the header's width."""
        return [cells + [""] * (len(self.names) - len(cells)) for _, cells in self._rows]

    @cached_property
    def sample(self) -> list[list[str]]:
        return self.head[:_SAMPLE_ROWS]

    def cells(self, column: int) -> list[str]:
        """The column's first cells, without empty ones and repeats of its header."""
        return self._cells[column]

    @cached_property
    def _cells(self) -> list[list[str]]:
        def filled(rows: list[list[str]], at: int) -> list[str]:
            own = (self.headings[at].own, self.headings[at].unit)
            return [cell for row in rows if (cell := row[at].strip()) and cell not in own]

        columns = range(len(self.names))
        return [filled(self.sample, at) or filled(self.head, at)[:_SAMPLE_ROWS] for at in columns]

    def holds_numbers(self, column: int) -> bool:
        return any(simplify(cell, "%") for cell in self.cells(column))

    def is_remark(self, column: int) -> bool:
        return bool(REMARKS.search(key(self.names[column])))

    @cached_property
    def ignored(self) -> set[int]:
        return {at for name in self.settings.ignore_columns for at in self.find(name)}

    @cached_property
    def _indexes(self) -> list[tuple[Names, list[int]]]:
        columns = list(range(len(self.names)))
        aliases = [(alias, at) for at in columns for alias in self.headings[at].aliases]
        return [
            (Names([heading.own for heading in self.headings]), columns),
            (Names(self.names), columns),
            (Names([alias for alias, _ in aliases]), [at for _, at in aliases]),
        ]

    def find(self, name: ColumnName, *, values: bool = False) -> list[int]:
        """With `values`, a name that spans a time, a value and a quality means the value."""
        if isinstance(name, int):
            return [name - 1] if name <= len(self.names) else []
        ways = [sorted({at[n] for n in index.find(name)}) for index, at in self._indexes]
        if values:
            ways = [[at + self.heads_a_pair(at) for at in way] for way in ways]
            ways = [[at for at in way if self._may_hold_values(at)] for way in ways] + ways
            if len(ways[0]) == 1 and ways[0][0] in ways[2] and self._is_one_of_a_group(ways[0][0]):
                return ways[2]
        return next(filter(None, ways), [])

    def heads_a_pair(self, column: int) -> bool:
        """Whether the name stands over a tag's times, and its values beside them have none."""
        if self.names[column + 1 : column + 2] != [""] or not self.holds_numbers(column + 1):
            return False
        is_time = not self.names[column] or TIME_NAME.search(key(self.names[column]))
        return not is_time and any(map(is_date, self.cells(column)[:1]))

    def _is_one_of_a_group(self, column: int) -> bool:
        """Oil, merged over Total and Rate, is saved above Total. Only a unit could tell."""
        heading = self.headings[column]
        is_main = self.words(column)[-1:] in (["rate"], ["value"])
        return heading.name != heading.own and not heading.unit and not is_main

    def _may_hold_values(self, column: int) -> bool:
        cells = self.cells(column)[:3]
        if cells and all(is_date(cell) or is_clock(cell) for cell in cells):
            return False
        return not any(is_quality_word(cell) and key(cell).startswith("good") for cell in cells)

    def has(self, name: ColumnName) -> bool:
        return bool(self.find(name))

    def columns(self, name: ColumnName, setting: str, *, values: bool = False) -> list[int]:
        if found := self.find(name, values=values):
            return found
        if isinstance(name, int):
            hint = f"it has {len(self.names)}"
        else:
            names = [name[:60] for name in self.names if name.isprintable()]
            hint = suggest(name, filter(None, names))
            if not name.isascii() and not self.settings.encoding:
                hint += f" If the names look garbled, set {self.source}.encoding."
            if not hint.endswith("?"):
                hint += f" (if that is not the header, set {self.source}.header_row)"
        raise NoSuchTable(f"{self.place()}: no column {name!r} for {setting}; {hint}")

    def column(self, name: ColumnName, setting: str) -> int:
        found = self.columns(name, setting)
        if len(found) > 1:
            raise self.twins(name, found, setting)
        return found[0]

    def twins(self, name: ColumnName, found: list[int], setting: str) -> InputError:
        return InputError(
            f"{self.place()}: columns {found[0] + 1} and {found[1] + 1} both match {name!r}; "
            f"give the position of the right one, such as {setting} = {found[0] + 1}"
        )

    def refuse_misfit(self, by_name: Collection[int]) -> None:
        """Names that lie over the wrong columns would make one quantity into another."""
        first = self._first_misfit()
        if first is not None and any(at >= first[0] for at in by_name):
            raise InputError(
                f"{self.place()}: the header does not fit its rows: {first[1]}, so a name may lie "
                "over the wrong column. Correct the header, or give each tag's position in the "
                "rows, such as column = 3"
            )

    def _first_misfit(self) -> tuple[int, str] | None:
        """The first column that may be misnamed, and the sign of it."""
        rows = [cells for _, cells in self._rows if _DIGIT.search("".join(cells[:5]))]
        named = [at for at, name in enumerate(self.names) if name and not self.is_remark(at)]
        named = [at for at in named if not _SPARE.match(self.bare(at))]
        if not rows or not named or self.table.names_at is not None:
            return None
        columns = enumerate(zip_longest(*rows, fillvalue=""))
        filled = {at for at, cells in columns if any(map(str.strip, cells))}
        unnamed = [at for at in sorted(filled) if at < len(self.names) and not self.names[at]]
        unnamed = [at for at in unnamed if self.holds_numbers(at) or (not at and self._is_late(1))]
        empty = [at for at in named if at not in filled]
        widest, last = max(map(len, rows)), named[-1]
        if widest <= last and not self.table.sheet and len(rows) > 1:
            return min(unnamed, default=0), f"{last + 1} names over rows of {widest} cells"
        if unnamed and unnamed[0] < last and widest < len(self.names) and not self.table.sheet:
            return unnamed[0], f"{len(self.names)} names over rows of {widest} cells"
        for at in named if self.table.separator == "spaces" else ():
            follows_date = at and all(is_date(row[at - 1]) for row in self.sample[:1])
            is_time = TIME_NAME.search(key(self.names[at])) or self.bare(at).startswith(("h", "u"))
            if (
                follows_date
                and self.bare(at - 1) != "date"
                and not is_time
                and is_clock(self.sample[0][at])
            ):
                return at, f"{self.label(at)} lies over the time of day"
        shifted_right = last in empty and [at for at in unnamed if at < last]
        shifted_left = empty and last + 1 in unnamed and all(row[last + 1 :] for row in rows)
        if shifted_right or shifted_left:
            idle = last if shifted_right else empty[0]
            sign = (
                f"column {unnamed[0] + 1} has data and no name, and {self.label(idle)} has no data"
            )
            return min(unnamed[0], idle), sign
        return None

    def _is_late(self, column: int) -> bool:
        """Whether the name of the time stands here, and the times do not."""
        is_named = column < len(self.names) and self.bare(column) in ("time", "date", "timestamp")
        return is_named and self.holds_numbers(column)
