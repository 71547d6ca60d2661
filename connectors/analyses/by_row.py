"""A list of analyses: one per row, with a column for each component."""

from collections.abc import Sequence
from itertools import islice
from typing import TypeAlias

from connectors.analyses.labels import FIELDS, Label, is_ignored, label_of, other_basis, says_molar
from connectors.analyses.shares import SheetAnalysis, not_molar, unknown_label
from connectors.entries.sheets import cells_under
from connectors.tables.table import Table
from metering.errors import InputError
from metering.site.entry_sheets import AnalysisSheets

MAX_ROWS = 20_000
_Columns: TypeAlias = dict[int, tuple[Label, str | None]]
"""The heading of each column that is read, and its component."""


def analyses_by_row(
    table: Table, where: str, settings: AnalysisSheets
) -> list[SheetAnalysis] | None:
    """None if the table is not such a list."""
    at = next((at for at, (_, cells) in enumerate(table.head) if _are_headings(cells)), None)
    if at is None:
        return None
    line, headings = table.head[at]
    title = [table.sheet, *(cell for _, cells in table.head[:at] for cell in cells)]
    if (basis := other_basis(title)) and not says_molar(headings):
        raise not_molar(basis, where)
    columns = _columns(headings, settings, f"{where}, line {line}")
    found: list[SheetAnalysis] = []
    rows = cells_under(table, line, headings, where)
    for number, cells, _ in islice(rows, MAX_ROWS + 1):
        written = SheetAnalysis(f"{where}, line {number}")
        if any(cell and not heading.strip() for heading, cell in zip(headings, cells, strict=True)):
            raise InputError(f"{written.place}: a cell has no column name above it")
        if not any(cells[at] for at in columns) or cells == [each.strip() for each in headings]:
            continue
        if not found and (units := _units(cells, columns, written.place)):
            columns = units
            continue
        for at, (label, component) in columns.items():
            if component:
                written.shares[component] = cells[at], label.unit
            elif cells[at]:
                written.labelled[label.text] = cells[at]
        found.append(written)
    if len(found) > MAX_ROWS:
        raise InputError(f"{where}: more than {MAX_ROWS:,} rows; read an analyser through tags")
    return found


def _are_headings(cells: Sequence[str]) -> bool:
    labels = [label_of(cell) for cell in cells]
    has_time = any(label.text in FIELDS["time"] for label in labels)
    return has_time and any(label.component == "C1" for label in labels)


def _units(cells: Sequence[str], columns: _Columns, place: str) -> _Columns | None:
    """The columns with their units, if this row gives nothing else for the components."""
    given = {at: cells[at] for at, (_, component) in columns.items() if component and cells[at]}
    if basis := other_basis(given.values()):
        raise not_molar(basis, place)
    units = {at: label_of(cell) for at, cell in given.items()}
    if not units or any(unit.text for unit in units.values()):
        return None
    return columns | {at: (unit, columns[at][1]) for at, unit in units.items()}


def _columns(headings: Sequence[str], settings: AnalysisSheets, place: str) -> _Columns:
    """An unknown column is refused, since it may be a component that would be left out."""
    columns, names = {}, set()
    for at, heading in enumerate(headings):
        if not heading.strip() or is_ignored(heading, settings):
            continue
        label = label_of(heading)
        if not (label.component or label.is_field):
            raise unknown_label(heading, place)
        if (name := label.component or label.text) in names:
            raise InputError(f"{place}: two columns are {name}; keep one")
        names.add(name)
        columns[at] = label, label.component
    return columns
