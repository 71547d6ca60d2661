"""Finding the table in a file: its separator or worksheet, its header, and its times."""

import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path

from connectors.tables.dates import is_clock, is_date, is_serial
from connectors.tables.names import Names, is_current, key, split_unit, written_unit
from connectors.tables.numbers import simplify
from connectors.tables.table import HEAD_ROWS, MAX_COLUMNS, Table
from connectors.tables.text import TextFile
from metering.documents import suggest
from metering.errors import InputError
from metering.site.sources.file import TableSettings

_TIME_NAME = re.compile(r"time|date|epoch|unix|zeit|datum|dato|fecha|hora|^(t|ts|tid|utc|day)$")
_CALENDAR = ("year", "month", "day", "hour", "minute", "second")
_ROLES = {
    "tag_column": {"tag", "tagname", "tagid", "name", "point", "pointname", "signal", "channel",
                   "variable", "parameter", "sensor", "item"},
    "value_column": {"value", "val", "reading", "result"},
    "status_column": {"status", "quality", "statuscode"},
    "unit": {"unit", "units", "uom", "engunits"},
    "by": {"by", "author", "operator", "takenby", "enteredby", "sampledby"},
}  # fmt: skip
_ROWS_TO_JUDGE = 8
_CELLS_TO_JUDGE = 40


@dataclass(frozen=True)
class Layout:
    """A table and the row of its `head` that names the columns. `source` is the settings' key."""

    path: Path
    table: Table
    header: int
    settings: TableSettings
    source: str

    @cached_property
    def names(self) -> list[str]:
        """Without empty names at the end that the row below has no cells for."""
        rows = [cells for _, cells in self.table.head[self.header : self.header + 2]]
        width = len(rows[-1])
        return rows[0] if "".join(rows[0][width:]).strip() else rows[0][:width]

    def place(self, line: int | None = None) -> str:
        sheet = f", sheet {self.table.sheet!r}" if self.table.sheet else ""
        return f"{self.path}{sheet}, line {line or self.table.head[self.header][0]}"

    @cached_property
    def _subheads(self) -> list[list[str]]:
        """Rows between the names and the data, such as units."""
        rows = [cells for _, cells in self.table.head[self.header + 1 : self.header + 4]]
        return rows[: next((at for at, row in enumerate(rows) if _is_data(row)), len(rows))]

    @property
    def first_line(self) -> int:
        lines = [line for line, _ in self.table.head[self.header + len(self._subheads) :][:2]]
        return lines[1] if len(lines) > 1 else lines[0] + 1

    @cached_property
    def sample(self) -> list[list[str]]:
        """The first rows of data, at the header's width."""
        rows = self.table.head[self.header + 1 + len(self._subheads) :][:30]
        return [cells + [""] * (len(self.names) - len(cells)) for _, cells in rows]

    def unit_text(self, column: int) -> str:
        """The unit under the column's name, or in brackets after it."""
        below = [row[column].strip() for row in self._subheads if column < len(row)]
        texts = [*below, split_unit(self.names[column])[1]]
        known = (text for text in texts if written_unit(text) or is_current(text))
        return next(known, next(filter(None, texts), ""))

    @cached_property
    def _index(self) -> Names:
        return Names(self.names)

    def has(self, name: str) -> bool:
        return bool(self._index.find(name))

    def column(self, name: str, setting: str) -> int:
        found = self._index.find(name)
        if len(found) > 1:
            raise InputError(
                f"{self.place()}: columns {found[0] + 1} and {found[1] + 1} both match {name!r}; "
                f"give the exact name in {setting}, or rename one"
            )
        if not found:
            names = [name.strip()[:60] for name in self.names if name.strip().isprintable()]
            hint = suggest(name, filter(None, names))
            if not name.isascii() and not self.settings.encoding:
                hint += f" If the names look garbled, set {self.source}.encoding"
            raise InputError(f"{self.place()}: no column {name!r} for {setting}; {hint}")
        return found[0]

    def role(self, role: str) -> int | None:
        """The column that a setting names, or else the one that is usually called so."""
        if name := getattr(self.settings, role, None):
            return self.column(name, f"{self.source}.{role}")
        bare = [key(split_unit(name)[0]) for name in self.names]
        found = [at for at, name in enumerate(bare) if name in _ROLES[role]]
        return min(found, key=lambda at: not bare[at].startswith("tag"), default=None)

    def has_row_a_sample(self, wanted: Iterable[str]) -> bool:
        if self.role("tag_column") is None or self.role("value_column") is None:
            return False
        return bool(self.settings.tag_column) or not any(map(self.has, wanted))

    def time_columns(self) -> list[int]:
        setting = f"{self.source}.time_column"
        if self.settings.time_column:
            return [self.column(name, setting) for name in self.settings.time_column]
        dates, clocks = self._columns_of("date"), self._columns_of("clock")
        named = [at for at in dates if _TIME_NAME.search(key(self.names[at]))]
        dates = dates or self._columns_of("serial")
        if len(named) == 1 and dates[0] in named:
            dates = named
        if not dates:
            return self._calendar_columns(setting)
        timed = [at for at in dates if any(":" in row[at] for row in self.sample)]
        for several in (timed or dates, [] if timed else clocks):
            if any(len({row[at] for at in several}) > 1 for row in self.sample):
                names = " and ".join(repr(self.names[at][:40]) for at in several[:2])
                raise InputError(f"{self.place()}: both {names} hold times; set {setting}")
        first = (timed or dates)[0]
        at_midnight = all(
            not re.search(r":", row[first]) or re.search(r"[T ]0?0:00(:00)?(\.0+)?$", row[first])
            for row in self.sample
        )
        return [first, clocks[0]] if clocks and at_midnight else [first]

    def refuse_data_above(self, time_column: int) -> None:
        """Rows under an earlier, different header would be lost without a word."""
        for line, cells in self.table.head[: self.header]:
            others = [cell for at, cell in enumerate(cells) if at != time_column and cell.strip()]
            timed = len(cells) > time_column and is_date(cells[time_column])
            if timed and sum(map(bool, map(simplify, others))) > len(others) / 2:
                raise InputError(
                    f"{self.place(line)}: data above the names on line "
                    f"{self.table.head[self.header][0]}; save each part as a file of its own"
                )

    def _calendar_columns(self, setting: str) -> list[int]:
        parts = [self.column(name, setting) for name in _CALENDAR if self.has(name)]
        if len(parts) in (2, 3, 5, 6) and all(map(self.has, _CALENDAR[: len(parts)])):
            return parts
        raise InputError(
            f"{self.place(self.first_line)}: found no column of dates and times, such as "
            f"2026-03-14 06:00:00; name it in {setting}"
        )

    def _columns_of(self, kind: str) -> list[int]:
        found = []
        for at, name in enumerate(self.names):
            cells = [row[at].strip() for row in self.sample if row[at].strip()]
            named = bool(_TIME_NAME.search(key(name)))
            if kind == "serial":
                hits = sum(map(is_serial, cells)) if named or at == 0 else 0
            elif kind == "clock":
                hits = sum(
                    is_clock(re.sub(r"^(1899|1900)-\S{5}[T ]", "", cell))
                    or (key(name) == "time" and bool(re.fullmatch(r"0([.,]\d+)?", cell)))
                    for cell in cells
                )
            else:
                hits = sum(is_date(cell) and cell[:4] not in ("1899", "1900") for cell in cells)
            if hits and hits >= len(cells) / 2:
                found.append(at)
        if kind == "serial":
            return [at for at in found if _TIME_NAME.search(key(self.names[at]))][:1] or found
        return found


@contextmanager
def open_layout(
    path: Path, settings: TableSettings, source: str, wanted: Collection[str], growing: bool = False
) -> Iterator[Layout | None]:
    """The table that holds the `wanted` columns; None if the file is empty."""
    try:
        with _tables(path, settings.encoding, growing) as tables:
            yield _best_layout(path, tables, settings, source, wanted)
    except OSError as error:
        if error.filename != str(path):
            raise
        raise InputError(f"{path}: {error.strerror}") from None


@contextmanager
def _tables(path: Path, encoding: str | None, growing: bool) -> Iterator[Iterable[Table]]:
    with path.open("rb") as file:
        magic = file.read(4)
    if magic == b"PK\x03\x04":
        from connectors.tables.workbook import open_workbook

        with open_workbook(path) as sheets:
            yield sheets
    elif magic == b"PAR1":
        from connectors.tables.parquet import ParquetTable

        yield [ParquetTable(path)]
    elif magic == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{path}: an old or locked Excel file; save it as xlsx or CSV")
    else:
        yield TextFile(path, encoding, growing).tables()


def _best_layout(
    path: Path,
    tables: Iterable[Table],
    settings: TableSettings,
    source: str,
    wanted: Collection[str],
) -> Layout | None:
    roles = [settings.tag_column, settings.value_column, *settings.time_column]
    keys = {key(name) for name in (*wanted, *filter(None, roles))}
    judged, sheets = [], []
    for table in tables:
        sheets += [table.sheet] if table.sheet else []
        if table.sheet and settings.sheet and key(table.sheet) != key(settings.sheet):
            continue
        if table.head:
            score, header = _find_header(table, keys)
            judged.append((score, Layout(path, table, header, settings, source)))
            if not table.sheet and score[0] and score[1] >= len(keys) > 0 and score[2]:
                break
    if settings.sheet and sheets and key(settings.sheet) not in map(key, sheets):
        hint = suggest(settings.sheet, sheets)
        raise InputError(f"{path}: no sheet {settings.sheet!r} for {source}.sheet; {hint}")
    if not judged:
        return None
    score, layout = max(judged, key=lambda entry: entry[0])
    rivals = [other.table.sheet for rank, other in judged if rank[:3] == score[:3]]
    if sheets and keys and score[1] and len(rivals) > 1:
        raise InputError(
            f"{path}: sheets {rivals[0]!r} and {rivals[1]!r} both have the columns; "
            f"set {source}.sheet"
        )
    nameless = not score[1] and not score[2] and any(map(_is_stamped, layout.names))
    if not score[0] or nameless or len(layout.names) > MAX_COLUMNS:
        raise InputError(
            f"{path}: found no row of up to {MAX_COLUMNS:,} column names in the first {HEAD_ROWS} "
            "lines; add one above the data"
        )
    return layout


def _find_header(table: Table, keys: set[str]) -> tuple[tuple[int, ...], int]:
    """The likeliest row of names, and how likely: not data, then most names wanted, and so on."""
    rows = [cells for _, cells in table.head]
    is_data: list[bool] = []
    for cells in rows:
        is_data.append(_is_data(cells, keys))
        if len(is_data) > 100 and all(is_data[-100:]):
            break
    best: tuple[tuple[int, ...], int] = ((False, 0, False), 0)
    for at in (at for at, data in enumerate(is_data) if not data):
        cells = rows[at][:MAX_COLUMNS]
        names = {key(cell) for cell in cells} | {key(split_unit(cell)[0]) for cell in cells}
        matches = len(names & keys)
        if names & _ROLES["tag_column"] and names & _ROLES["value_column"]:
            matches = max(matches, len(keys))
        near = range(at + 1, min(at + _ROWS_TO_JUDGE, len(is_data)))
        below = next((rows[row] for row in near if is_data[row]), [])
        filled = [column for column, cell in enumerate(below) if cell.strip()]
        fits = len(filled) > 1 and filled[-1] < len(cells) and len(names - {""}) > 0
        units = sum(bool(written_unit(cell)) for cell in cells[:_CELLS_TO_JUDGE])
        score = (
            True,
            matches,
            fits,
            len(table.separator) == 1,  # rather than gaps between words
            any(map(_TIME_NAME.search, names)),
            -(units > 0 and units >= (len(cells) - 1) / 2),
            len({cell.strip() for cell in cells} - {""}),
        )
        # Of equals, the one nearest the first data: a later one heads a second part.
        if score > best[0] or (score == best[0] and not any(is_data[best[1] : at])):
            best = (score, at)
    return best


def _is_stamped(text: str) -> bool:
    return bool(re.search(r"\d[-/.]\d|\d:\d\d", text))


def _is_data(cells: list[str], names: Collection[str] = ()) -> bool:
    """A header may have numbers for names, as channels do, but then it names its time."""
    filled = list(islice(filter(str.strip, cells), _CELLS_TO_JUDGE))
    if any(key(cell) in ("time", "date", "timestamp", "datetime") for cell in filled):
        return any(map(is_date, filled))
    return any(
        ((simplify(cell) and cell.strip() != "1") or is_date(cell)) and key(cell) not in names
        for cell in filled
    )
