"""Which table of a file to read: its separator and header, or its worksheets."""

import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from fnmatch import fnmatchcase
from pathlib import Path

from connectors.tables.dates import date_in, month_number
from connectors.tables.findings import Finding, NeedsKey, NoSuchTable, Notes, quoted
from connectors.tables.formats import open_tables
from connectors.tables.header import Likelihood, find_header, is_data, likelihood
from connectors.tables.layout import Layout
from connectors.tables.names import key, shared_start, words
from connectors.tables.table import HEAD_ROWS, MAX_COLUMNS, Table
from metering.documents import suggest
from metering.errors import InputError
from metering.site.sources.file import ColumnName, TableSettings

_TITLE_LINES = 20
_OF_A_PERIOD = re.compile(
    r"\d+|d|day|week|wk|month|sheet|page|part|data|log|report|daily|st|nd|rd|th|tag|dag|dia|jour"
    r"|flowback|día|tabelle|hoja|feuil|ark|blad|planilha|foglio|лист|день"
    r"|(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?"
)


@contextmanager
def open_layouts(
    path: Path,
    settings: TableSettings,
    source: str,
    wanted: Collection[ColumnName],
    notes: Notes,
    growing: bool = False,
) -> Iterator[list[Layout]]:
    """The tables that hold the `wanted` columns: one, a worksheet per day, or none if empty."""
    first_line = max((settings.header_row or 0) - _TITLE_LINES, 1)
    with open_tables(path, settings.encoding, growing, first_line) as tables:
        roles = [settings.tag_column, settings.value_column, *settings.time_column]
        keys = {key(name) for name in (*wanted, *roles) if isinstance(name, str)}
        judged, sheets = _judge(path, tables, settings, source, keys)
        if not judged and first_line > 1:
            raise InputError(
                f"{path}: line {settings.header_row} is empty; see {source}.header_row"
            )
        layouts = _choose(judged, bool(keys)) if judged else []
        read = {layout.table.sheet for layout in layouts}
        if others := [repr(sheet) for sheet in sheets if sheet not in read]:
            notes.add(Finding.OTHER_SHEET, len(others), f"{path}: {', '.join(others[:10])}")
        yield layouts


def _judge(
    path: Path, tables: Iterable[Table], settings: TableSettings, source: str, keys: set[str]
) -> tuple[list[tuple[Likelihood, Layout]], list[str]]:
    """Each table's likeliest header, and the worksheets that the settings leave open."""
    judged, sheets, every_sheet = [], [], []
    for table in tables:
        every_sheet += [table.sheet] if table.sheet else []
        if table.sheet and settings.sheet and not any(_is(table.sheet, s) for s in settings.sheet):
            continue
        if table.head and (found := _header_of(table, settings.header_row, keys)):
            score = found[0]
            judged.append((score, Layout(path, table, found[1], settings, source)))
            sheets += [table.sheet] if table.sheet else []
            sure = (
                score.matches >= len(keys) > 0 and score.covers_the_data and score.has_whole_cells
            )
            if sure and not table.sheet:
                break
    for name in settings.sheet if every_sheet else ():
        if not any(_is(sheet, name) for sheet in every_sheet):
            hint = suggest(name, every_sheet)
            raise InputError(f"{path}: no sheet {name!r} for {source}.sheet; {hint}")
    return judged, sheets


def _is(sheet: str, pattern: str) -> bool:
    return key(sheet) == key(pattern) or fnmatchcase(key(sheet), key(pattern))


def _header_of(table: Table, line: int | None, keys: set[str]) -> tuple[Likelihood, int] | None:
    rows = [cells for _, cells in table.head]
    if table.names_at is not None:
        return likelihood(table, rows[table.names_at], [], rows[-1], keys), table.names_at
    if line is None:
        return find_header(table, keys)
    if line == 0:
        return likelihood(table, ["?"] * len(rows[-1]), [], rows[-1], keys), -1
    for at in (at for at, row in enumerate(table.head) if row[0] == line):
        below = next(filter(is_data, rows[at + 1 : at + 9]), [])
        return likelihood(table, rows[at], rows[at - 1] if at else [], below, keys), at
    return None


def _choose(judged: list[tuple[Likelihood, Layout]], by_names: bool) -> list[Layout]:
    score, layout = max(judged, key=lambda entry: entry[0])
    source, settings = layout.source, layout.settings
    unfit = not score.matches and not score.covers_the_data and settings.header_row is None
    is_full = len(layout.table.head) >= HEAD_ROWS
    if not score.is_text or (unfit and (is_full or any(map(_is_stamped, layout.names)))):
        raise NoSuchTable(
            f"{layout.path}: found no row of column names in the first {HEAD_ROWS} lines. If it "
            f"lies lower, give its line in {source}.header_row. If there is none, set "
            f"{source}.header_row = 0, and give each tag's position, such as column = 2"
        )
    if len(layout.names) > MAX_COLUMNS:
        raise InputError(f"{layout.place()}: over {MAX_COLUMNS:,} columns; export fewer")
    if not layout.table.sheet:
        return [layout]
    if not by_names:
        rivals = [other for _, other in judged if other.names == layout.names]
    elif score.matches:
        # A day's sheet that lacks a column must stop the run, and not be passed over.
        pattern = re.sub(r"\d+", "", layout.table.sheet)
        rivals = [
            other
            for rank, other in judged
            if rank[:3] == score[:3]
            or (rank.matches and re.sub(r"\d+", "", other.table.sheet) == pattern and other.sample)
        ]
        if len(rivals) > 1:  # and so must one that lacks them all
            rivals = [
                other
                for _, other in judged
                if any(other is rival for rival in rivals) or _is_another_day(other, layout)
            ]
    else:
        rivals = [layout]
    if len(rivals) > 1 and not settings.sheet and not all(_names_a_period(r) for r in rivals):
        raise several_sheets(rivals, "both have the columns")
    return rivals


def _is_another_day(one: Layout, other: Layout) -> bool:
    first, second = (
        (re.sub(r"\d+", "", each.table.sheet), each.names[:1], len(each.names))
        for each in (one, other)
    )
    return first == second and bool(one.sample)


def several_sheets(layouts: list[Layout], problem: str) -> NeedsKey:
    first, second = (layout.table.sheet for layout in layouts[:2])
    days = [layout.table.sheet for layout in layouts if _names_a_period(layout)]
    pattern = shared_start(days).rstrip("0123456789") + "*"
    return NeedsKey(
        f"{layouts[0].path}: sheets {first!r} and {second!r} {problem}; choose one with "
        f"{layouts[0].source}.sheet = {quoted(first)}. If they are parts of one log, give a list, "
        f"or a pattern such as {quoted(pattern)}",
        "sheet",
        quoted(first),
    )


def _names_a_period(layout: Layout) -> bool:
    """Sheets with other names may be different wells."""
    name = layout.table.sheet
    rest = words(name.replace(date_in(name), "") if date_in(name) else name)
    return all(_OF_A_PERIOD.fullmatch(word) or month_number(word) for word in rest)


def _is_stamped(text: str) -> bool:
    return bool(re.search(r"\d[-/.]\d|\d:\d\d", text))
