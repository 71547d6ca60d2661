"""A table as CSV, JSON or xlsx. Text stays text in a spreadsheet, and numbers stay numbers."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any, Self, TypeAlias

import msgspec

from metering.errors import InputError

Cell: TypeAlias = str | int | float | None
Row: TypeAlias = dict[str, Cell]

_SHEET_ROWS = 1_048_576
_ROWS_FOR_WIDTH = 100
_FORMULA_STARTS = ("=", "+", "-", "@")


@dataclass(frozen=True)
class Table:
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


def render(table: Table, file_format: str) -> bytes:
    return {"csv": _csv, "json": _json, "xlsx": _xlsx}[file_format](table)


def render_parts(
    name: str, columns: list[str], parts: Iterable[list[Row]], file_format: str
) -> Iterator[bytes]:
    """As `render`, for more rows than memory holds. No part is empty."""
    if file_format == "xlsx":
        yield _xlsx(Table(name, columns, list(islice(chain.from_iterable(parts), _SHEET_ROWS))))
    elif file_format == "csv":
        yield (heading := _csv(Table(name, columns, [])))
        yield from (_csv(Table(name, columns, rows)).removeprefix(heading) for rows in parts)
    else:
        yield b"[\n"
        for at, rows in enumerate(parts):
            yield (b",\n" if at else b"") + _json(Table(name, columns, rows))[2:-3]
        yield b"\n]\n"


def _tidy(cell: Cell) -> Cell:
    """Twelve digits, which drops the noise of unit conversion."""
    return float(f"{cell:.12g}") + 0.0 if isinstance(cell, float) else cell


def _csv_cell(cell: Cell) -> Cell:
    if isinstance(cell, float):
        return f"{cell + 0.0:.12g}"
    if isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS):
        return f"'{cell}"
    return cell


def _csv(table: Table) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_csv_cell, table.columns))
    writer.writerows([_csv_cell(row.get(name)) for name in table.columns] for row in table.rows)
    return text.getvalue().encode()


def _json(table: Table) -> bytes:
    lines = (
        msgspec.json.encode({name: _tidy(row.get(name)) for name in table.columns})
        for row in table.rows
    )
    return b"[\n" + b",\n".join(lines) + b"\n]\n"


def _xlsx(table: Table) -> bytes:
    return workbook([table])


def workbook(tables: Sequence[Table]) -> bytes:
    """An xlsx file with a sheet for each table."""
    from openpyxl import Workbook  # slow to load, and only this format needs it

    if (most := max(len(table.rows) for table in tables)) >= _SHEET_ROWS:
        raise InputError(f"{most:,} rows are more than a sheet holds; use --from and --to, or CSV")
    book = Workbook(write_only=True)
    for table in tables:
        _fill(book.create_sheet(table.name), table)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def _fill(sheet: Any, table: Table) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.utils import get_column_letter

    def shown(cell: Cell) -> object:
        if not isinstance(cell, str):
            return _tidy(cell)
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", cell))
        text.data_type = "s"
        text.quotePrefix = cell.startswith(_FORMULA_STARTS)
        return text

    sheet.freeze_panes = "A2"
    for at, name in enumerate(table.columns, 1):
        cells = [name, *(str(_tidy(row.get(name))) for row in table.rows[:_ROWS_FOR_WIDTH])]
        sheet.column_dimensions[get_column_letter(at)].width = min(max(map(len, cells)) + 2, 100)
    sheet.append([shown(name) for name in table.columns])
    for row in table.rows:
        sheet.append([shown(row.get(name)) for name in table.columns])
