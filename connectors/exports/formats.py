"""A table as CSV, JSON or xlsx. Text stays text in a spreadsheet, and numbers stay numbers."""

import csv
import io
import pickle
import tempfile
from collections.abc import Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any, Self, TypeAlias

import msgspec

from connectors.disk_space import writing_temporary_files
from metering.errors import InputError
from metering.progress import tracked

Cell: TypeAlias = str | int | float | None
Row: TypeAlias = dict[str, Cell]
Parts: TypeAlias = Generator[list[Row], None, None]

_SHEET_ROWS = 1_048_576
_ROWS_FOR_WIDTH = 100
_ROWS_AT_ONCE = 1000
_FORMULA_STARTS = ("=", "+", "-", "@")


@dataclass(frozen=True)
class ExportTable:
    """A row leaves out what is not known."""

    name: str
    columns: list[str]
    rows: list[Row]

    @classmethod
    def of(cls, name: str, columns: Iterable[str], rows: Sequence[Row]) -> Self:
        """The given columns, then any others that the rows have."""
        names = dict.fromkeys(columns)
        for shape in dict.fromkeys(tuple(row) for row in rows):
            names |= dict.fromkeys(shape)
        return cls(name, list(names), list(rows))


@dataclass(frozen=True)
class Stream:
    """A table of more rows than memory holds. Its parts can be read once."""

    name: str
    columns: list[str]
    parts: Parts

    @classmethod
    def of(cls, table: ExportTable) -> Self:
        return cls(table.name, table.columns, (rows for rows in [table.rows]))

    def whole(self) -> ExportTable:
        return ExportTable(self.name, self.columns, list(chain.from_iterable(self.parts)))


def render(table: ExportTable, file_format: str) -> bytes:
    return {"csv": _csv, "json": _json, "xlsx": _xlsx}[file_format](table)


def render_stream(stream: Stream, file_format: str) -> Iterator[bytes]:
    """As `render`. An empty chunk only gives the caller a chance to stop."""
    tables = _checked(stream)
    if file_format == "xlsx":
        yield from _large_workbook(stream, tables)
    elif file_format == "csv":
        lead = heading = _csv(ExportTable(stream.name, stream.columns, []))
        for table in tables:
            yield lead + _csv(table).removeprefix(heading)
            lead = b""
        yield lead
    else:
        lead = b"[\n"
        for table in tables:
            yield lead + _json(table)[2:-3]
            lead = b",\n"
        yield (b"" if lead == b",\n" else lead) + b"\n]\n"


def _checked(stream: Stream) -> Iterator[ExportTable]:
    """The columns are named before the rows are read. A figure without one must not just vanish."""
    names = set(stream.columns)
    for rows in (rows for rows in stream.parts if rows):
        if stray := set().union(*rows) - names:
            raise RuntimeError(f"the export of {stream.name} has no column {min(stray)}")
        for first in range(0, len(rows), _ROWS_AT_ONCE):
            yield ExportTable(stream.name, stream.columns, rows[first : first + _ROWS_AT_ONCE])


def _large_workbook(stream: Stream, tables: Iterable[ExportTable]) -> Iterator[bytes]:
    """The rows wait on disk until they are counted, since writing a sheet is slow."""
    from openpyxl import Workbook

    with tempfile.TemporaryFile() as waiting, tempfile.TemporaryFile() as file:
        first, sizes = list[Row](), list[int]()
        for table in tables:
            pickle.dump(table.rows, waiting)
            first += table.rows[: _ROWS_FOR_WIDTH - len(first)]
            sizes.append(len(table.rows))
            _check_fits(sum(sizes))
            yield b""
        waiting.seek(0)
        book = Workbook(write_only=True)
        sheet = book.create_sheet(stream.name)
        try:
            _begin(sheet, stream.columns, first)
            for _ in tracked("Writing the workbook", sizes, int):
                _append(sheet, stream.columns, pickle.load(waiting))
                yield b""
        finally:
            book.save(file)  # nothing else removes openpyxl's own temporary file
        file.seek(0)
        yield from iter(partial(file.read, 2**20), b"")


def _tidy(cell: Cell) -> Cell:
    """Twelve digits, which drops the noise of unit conversion."""
    return float(f"{cell:.12g}") + 0.0 if isinstance(cell, float) else cell


def _csv_cell(cell: Cell) -> Cell:
    if isinstance(cell, float):
        return f"{cell + 0.0:.12g}"
    if isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS):
        return f"'{cell}"
    return cell


def _csv(table: ExportTable) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_csv_cell, table.columns))
    writer.writerows([_csv_cell(row.get(name)) for name in table.columns] for row in table.rows)
    return text.getvalue().encode()


def _json(table: ExportTable) -> bytes:
    lines = (
        msgspec.json.encode({name: _tidy(row.get(name)) for name in table.columns})
        for row in table.rows
    )
    return b"[\n" + b",\n".join(lines) + b"\n]\n"


def _xlsx(table: ExportTable) -> bytes:
    return workbook([table])


def workbook(tables: Sequence[ExportTable]) -> bytes:
    """An xlsx file with a sheet for each table."""
    from openpyxl import Workbook  # slow to load, and only this format needs it

    _check_fits(max(len(table.rows) for table in tables))
    book = Workbook(write_only=True)
    content = io.BytesIO()
    with writing_temporary_files():  # openpyxl keeps each sheet in one
        for table in tables:
            sheet = book.create_sheet(table.name)
            _begin(sheet, table.columns, table.rows[:_ROWS_FOR_WIDTH])
            _append(sheet, table.columns, table.rows)
        book.save(content)
    return content.getvalue()


def _check_fits(rows: int) -> None:
    if rows >= _SHEET_ROWS:
        raise InputError(f"{rows:,} rows are more than a sheet holds; use --from and --to, or CSV")


def _begin(sheet: Any, columns: list[str], first_rows: list[Row]) -> None:
    from openpyxl.utils import get_column_letter

    sheet.freeze_panes = "A2"
    for at, name in enumerate(columns, 1):
        cells = [name, *(str(_tidy(row.get(name))) for row in first_rows)]
        sheet.column_dimensions[get_column_letter(at)].width = min(max(map(len, cells)) + 2, 100)
    _append(sheet, columns, [{name: name for name in columns}])


def _append(sheet: Any, columns: list[str], rows: list[Row]) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    def shown(cell: Cell) -> object:
        if not isinstance(cell, str):
            return _tidy(cell)
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", cell))
        text.data_type = "s"
        text.quotePrefix = cell.startswith(_FORMULA_STARTS)
        return text

    for row in rows:
        sheet.append([shown(row.get(name)) for name in columns])
