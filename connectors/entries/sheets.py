"""A sheet of entries as rows of text, numbers and times."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Literal, NamedTuple

import pyarrow as pa

from connectors.entries.extras import ExtraColumns, is_totals
from connectors.tables.findings import Convention, Finding, Notes, ReadAgain
from connectors.tables.formats import open_tables
from connectors.tables.names import key, split_unit, written_unit
from connectors.tables.numbers import DecimalMark, proved_mark, read_numbers
from connectors.tables.table import Table
from connectors.tables.time_reader import NO_TIME, TimeReader
from metering.documents import looks_garbled
from metering.errors import InputError, about
from metering.site.entry_sheets import EntrySheets
from metering.times import DAY
from metering.units import Unit

QUANTITIES = ("volume", "level", "temperature", "oil", "gas", "water", "hours", "energy")
COLUMNS = (
    *("kind", "name", "time", "number", "volume", "level", "temperature", "oil", "gas", "water"),
    *("hours", "accepted", "by", "note", "energy", "through", "party"),
)
MAX_ROWS = 50_000
_NUMBER_AND_UNIT = re.compile(r"([-+\u2212]?[\d.,'\u2019\s]*\d\.?(?:[eE][-+]?\d+)?)\s*(.*)", re.S)
_MONTHS = (
    (re.compile(r"(\d{4})[-/](\d\d?)"), r"\1-\2-1"),
    (re.compile(r"(\d\d?)[-/](\d{4})"), r"\2-\1-1"),
    (re.compile(r"([^\W\d]{3,10})\.?[-/ ](\d{4})"), r"1 \1 \2"),
)
"""Ways to write a month, each with its first day. Jan-26 is not one: it may be 26 January."""
_UNIT_SPELLINGS = {
    "mj": "MJ", "gj": "GJ", "kwh": "kWh", "mmbtu": "MMBtu", "dth": "Dth", "dekatherm": "Dth",
    "dekatherms": "Dth", "hrs/d": "h/d", "hrs/day": "h/d", "hoursperday": "h/d",
}  # fmt: skip


class Amount(NamedTuple):
    value: float
    unit: Unit | None
    bare: bool
    """The cell holds only a number. Its unit, if any, is the heading's."""


class Stamp(NamedTuple):
    time: int
    local: bool
    """True for a wall-clock time, which still needs its zone."""
    names: Literal["moment", "day", "month"]


@dataclass
class SheetRow:
    place: str
    cells: dict[str, str]
    """By column, without the empty ones."""
    quantities: dict[str, Amount] = field(default_factory=dict)
    stamps: dict[str, Stamp] = field(default_factory=dict)
    """Of `time`, and of `through` if the row has it."""


def read_sheets(
    path: Path, settings: EntrySheets, notes: Notes | None = None
) -> dict[str, list[SheetRow]]:
    """The rows of each worksheet that has headings. A text file is one worksheet, named ""."""
    sheets: dict[str, list[SheetRow]] = {}
    others: list[str] = []
    filled, notes = False, Notes() if notes is None else notes
    with open_tables(path, settings.encoding) as tables:
        for table in (table for table in tables if table.head and "" not in sheets):
            filled = True
            if _header(table):
                sheets[table.sheet] = _read_table(table, path, settings, notes)
            elif table.sheet:
                others.append(repr(table.sheet))
    if names := ", ".join(others):
        notes.add(Finding.OTHER_SHEET, len(others), f"{path}: {names}", subject=names)
    if filled and not sheets:
        raise InputError(
            f"{path}: no row names the columns `kind`, `name`, `time` and `by`; "
            "add one, or move the file out of the entries folder"
        )
    return sheets


def _header(table: Table) -> tuple[int, list[str]] | None:
    return next((row for row in table.head if {"kind", "name"} <= set(map(key, row[1]))), None)


def _read_table(table: Table, path: Path, settings: EntrySheets, notes: Notes) -> list[SheetRow]:
    where = f"{path}, {table.sheet}" if table.sheet else str(path)
    line, headings = _header(table) or (0, [])
    names: list[str] = []
    units: dict[str, str] = {}
    for name, unit in map(split_unit, headings):
        if key(name) in COLUMNS and key(name) in names:
            raise InputError(f"{where}, line {line}: two columns are {name!r}; keep one")
        names.append(key(name))
        units |= {key(name): unit} if key(name) in COLUMNS else {}
    extras = ExtraColumns(headings, COLUMNS, settings.ignore_columns, f"{where}, line {line}")
    if ignored := ", ".join(extras.names):  # as the subject, so that another sheet's are named too
        notes.add(Finding.OTHER_COLUMNS, len(extras.names), f"{where}: {ignored}", subject=ignored)
    rows: list[SheetRow] = []
    for number, cells, width in islice(cells_under(table, line, headings, where), MAX_ROWS + 1):
        place = f"{where}, line {number}"
        if not any(cells) or cells == [heading.strip() for heading in headings]:
            continue
        row = SheetRow(
            place, {n: c for n, c in zip(names, cells, strict=True) if c and n in COLUMNS}
        )
        if row.cells and is_totals(row.cells, cells, (each.cells for each in rows)):
            notes.add(Finding.TOTALS, 1, place)
            continue
        # With a column to spare, the halves of 12,5 would each find a place.
        is_split = extras.names and table.separator == "," and width > len(names)
        if is_split or any(cell for name, cell in zip(names, cells, strict=True) if not name):
            raise _stray_cell(place)
        extras.check(cells, row.cells, units, place)
        for text in (row.cells.get(name, "") for name in ("by", "party")):
            if looks_garbled(text) and not settings.encoding and not table.sheet:
                raise InputError(
                    f"{place}: the name {text[:40]!r} looks garbled; save the sheet as UTF-8, or "
                    'give its code page, such as entries.encoding = "cp1251"'
                )
        rows += [row] if row.cells else []
    if len(rows) > MAX_ROWS:
        raise InputError(f"{where}: more than {MAX_ROWS:,} rows; move the old ones elsewhere")
    parse_cells(rows, units, settings, table.separator, in_workbook=bool(table.sheet))
    return rows


def cells_under(
    table: Table, header_line: int, headings: list[str], where: str
) -> Iterator[tuple[int, list[str], int]]:
    """Each line, its cells under the headings, and how many it has in all."""
    wrapped = "".join(headings).count("\n") if table.separator else 0  # they are lines of a CSV
    first, width = header_line + wrapped + 1, len(headings)
    for batch in table.batches(first, width + 1, [width], Notes()):
        for line, cell in zip(batch.lines.tolist(), batch.columns[width].to_pylist(), strict=True):
            if (cell or "").strip():
                raise _stray_cell(f"{where}, line {line}")
    notes = Notes()
    for batch in table.batches(first, width, range(width), notes):
        columns = (column.to_pylist() for column in batch.columns.values())
        for line, *cells in zip(batch.lines.tolist(), *columns, strict=True):
            yield line, [(cell or "").strip() for cell in cells], len(batch.cells_on(line))
    for note in notes:
        if note.finding.sets_aside:
            raise InputError(f"{note.example}: the row is cut short; finish it, or end the line")


def _stray_cell(place: str) -> InputError:
    return InputError(
        f"{place}: a cell has no column name above it; "
        "a cell that holds the separator, as 12,5 may, needs quote marks"
    )


def parse_cells(
    rows: Sequence[SheetRow],
    units: dict[str, str],
    settings: EntrySheets,
    separator: str = "",
    *,
    in_workbook: bool = False,
) -> None:
    """Fill in the rows' quantities and times. `units` are those of the headings."""
    _parse_quantities(rows, units, DecimalMark(settings.decimal, ".", separator=separator))
    if rows:
        order = Convention(settings.date_order, "dmy")
        with about("time"):
            parse_times(rows, order, "entries.date_order", in_workbook)


def parse_times(
    rows: Sequence[SheetRow], order: Convention, setting: str, in_workbook: bool
) -> None:
    """Both columns are read as one, so that either can show the order of day and month."""
    found = [(row, "time", row.cells.get("time", "")) for row in rows]
    found += [(row, "through", row.cells["through"]) for row in rows if "through" in row.cells]
    months = [_first_of_month(text) for _, _, text in found]
    texts = _strings(month or text for month, (_, _, text) in zip(months, found, strict=True))
    while True:
        reader = TimeReader(order, setting)
        try:
            stamps = reader.read([texts], lambda at: found[at][0].place)
            break
        except ReadAgain:
            continue
    reader.require_settled()
    for at, (row, column, text) in enumerate(found):
        time, local = int(stamps.times[at]), bool(stamps.local[at])
        if time == NO_TIME:
            raise InputError(
                f"{row.place}: {column} {text[:40]!r} is not one; write 2026-03-02 14:30, "
                "2026-03-02 for a contract day, or 2026-03 for a month",
                field=column,
            )
        # A workbook cannot tell a date from its midnight.
        is_date = local and time % DAY == 0 and (in_workbook or ":" not in text)
        row.stamps[column] = Stamp(
            time, local, "month" if months[at] else "day" if is_date else "moment"
        )


def _first_of_month(text: str) -> str:
    for pattern, first_day in _MONTHS:
        if found := pattern.fullmatch(text.removeprefix("'")):
            return found.expand(first_day)
    return ""


def _parse_quantities(
    rows: Sequence[SheetRow], units: dict[str, str], decimal: DecimalMark
) -> None:
    found = [
        (row, name, *_split(row.cells[name][:100]))
        for row in rows
        for name in QUANTITIES
        if name in row.cells
    ]
    decimal.proofs |= {mark for _, _, number, _ in found if (mark := proved_mark(number))}
    numbers = _strings(number for _, _, number, _ in found)
    with about(next((name for _, name, number, _ in found if "," in number), None)):
        values = read_numbers(numbers, decimal, lambda at: found[at][0].place, "entries.decimal")
        decimal.require_settled()
    for (row, name, _, own_unit), value in zip(found, values.tolist(), strict=True):
        text = own_unit or units.get(name, "")
        unit = written_unit(_UNIT_SPELLINGS.get(key(text), text))
        if math.isnan(value) or (text and unit is None):
            cell = row.cells[name][:40] if own_unit or math.isnan(value) else text
            raise InputError(
                f"{row.place}: {name} {cell!r} is not a number with a known unit, such as 28.5 m3",
                field=name,
            )
        row.quantities[name] = Amount(value, unit, bare=not own_unit)


def _split(cell: str) -> tuple[str, str]:
    found = _NUMBER_AND_UNIT.fullmatch(cell.removeprefix("'"))
    return (found[1], found[2]) if found else ("", "")


def _strings(texts: Iterable[str]) -> pa.Array:
    return pa.array([text or None for text in texts], pa.string())
