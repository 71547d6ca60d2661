"""Finding the rows that name a table's columns, and the name and unit of each column."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import chain, islice, zip_longest
from typing import NamedTuple

from connectors.tables.dates import is_clock, is_date
from connectors.tables.names import is_current, key, split_bare_unit, split_unit, written_unit
from connectors.tables.numbers import simplify
from connectors.tables.table import MAX_COLUMNS, Table

TIME_NAME = re.compile(
    r"time|date|epoch|unix|zeit|datum|dato|fecha|hora|heure|horodat|tijd|время|дата"
    r"|^(t|ts|tid|utc|day)$"
)
_OF_A_TIME = re.compile(rf"{TIME_NAME.pattern}|^(elaps|hour|am/?pm)")
REMARKS = re.compile(
    r"comment|remark|note|event|descr|annot|messag|alarm|flag|status|bemerk|observ|^by$|operator"
)
TAG_NAMES = {
    "tag", "tagname", "tagid", "name", "point", "pointname", "signal", "channel", "variable",
    "parameter", "sensor", "item", "varname", "variablename", "tagpath", "itemname", "pointid",
}  # fmt: skip
VALUE_NAMES = {
    "value",
    "val",
    "reading",
    "result",
    "varvalue",
    "tagvalue",
    "wert",
    "valor",
    "valeur",
}
_TIME_PATTERN = re.compile(r"[(\[]?(?=.*[-/.:])[dmyhs\W]+", re.I)  # such as dd/mm/yyyy
_ROWS_TO_JUDGE = 8
_CELLS_TO_JUDGE = 40


class Likelihood(NamedTuple):
    """How likely a row is the header. The first field that differs decides."""

    is_text: bool = False
    matches: int = 0
    covers_the_data: bool = False
    has_separator: bool = False
    has_whole_cells: bool = False
    names_a_time: bool = False
    is_not_units: bool = False
    names: int = 0


@dataclass(frozen=True)
class Heading:
    """`own` is a column's cell in the row of names; `name` has the rows above and below too."""

    name: str
    own: str
    aliases: tuple[str, ...] = ()
    unit: str = ""


def is_data(cells: list[str], names: Collection[str] = ()) -> bool:
    """A header may have numbers for names, as channels do, but then it names its time."""
    filled = list(islice(filter(str.strip, cells), _CELLS_TO_JUDGE))
    texts = (cell for cell in filled if not cell[0].isdigit())
    if any(key(cell) in ("time", "date", "timestamp", "datetime") for cell in texts):
        return any(map(is_date, filled))
    numbers = (cell for cell in reversed(filled) if simplify(cell) and cell.strip() != "1")
    return any(key(cell) not in names for cell in chain(numbers, filter(_is_time, filled)))


def find_header(table: Table, keys: set[str]) -> tuple[Likelihood, int]:
    """The likeliest row of the table's head. `keys` are those of the names that are wanted."""
    rows = [cells for _, cells in table.head]
    data: list[bool] = []
    for cells in rows:
        data.append(is_data(cells, keys))
        if len(data) > 100 and all(data[-100:]) and any(map(_is_time, cells[:_CELLS_TO_JUDGE])):
            break
    best = (Likelihood(), 0)
    for at in (at for at, found in enumerate(data) if not found):
        near = range(at + 1, min(at + _ROWS_TO_JUDGE, len(data)))
        below = next((rows[row] for row in near if data[row]), [])
        above = rows[at - 1] if at and not data[at - 1] else []
        cells = rows[at][:MAX_COLUMNS]
        if table.sheet and sum(map(bool, cells)) > 1 and data[at + 1 : at + 2] == [False]:
            cells = _padded(cells, max(len(cells), len(rows[at + 1])))  # the last may be merged
        score = likelihood(table, cells, above, below, keys)
        # Of equals, the one nearest the first data: a later one heads a second part.
        if score > best[0] or (score == best[0] and not any(data[best[1] : at])):
            best = (score, at)
    return best


def likelihood(
    table: Table, cells: list[str], above: list[str], below: list[str], keys: set[str]
) -> Likelihood:
    spellings = {*cells, *(split_unit(cell)[0] for cell in cells)}
    names = set(map(key, spellings))
    if keys - names:
        groups = _spread(above, cells)
        spellings = {split_bare_unit(cell)[0] for cell in cells}
        spellings |= {
            split_unit(group)[0] + split_unit(cell)[0]
            for group, cell in zip(groups, cells, strict=False)
            if group and cell.strip()
        }
    matches = len((names | set(map(key, spellings))) & keys)
    if names & TAG_NAMES and names & VALUE_NAMES:
        matches = max(matches, len(keys))
    filled = [column for column, cell in enumerate(below) if cell.strip()]
    width = max(len(cells), len(above) if table.sheet else 0)
    return Likelihood(
        True,
        matches,
        len(filled) > 1 and filled[-1] < width and len(names - {""}) > 0,
        len(table.separator) == 1,
        table.separator != "spaces" or _is_cut_alike(cells, below),
        any(map(TIME_NAME.search, names)),
        not _is_units(cells),
        len({cell.strip() for cell in cells} - {""}),
    )


def headings(
    above: Sequence[list[str]], names: list[str], below: Sequence[list[str]], filled: set[int]
) -> list[Heading]:
    """`above` and `below` are the rows of text next to the names. `filled` columns have data."""
    width = max([len(names), *(len(row) for row in (*above, *below) if len(row) - 1 in filled)])
    rows = [_padded(row, width) for row in (*above, names, *below)]
    own, main = rows[len(above)], len(above)
    unit_rows = [at for at, row in enumerate(rows) if at != main and _is_units(row)]
    tiers = [at for at in range(main, len(rows)) if at not in unit_rows]
    stacked = len(tiers) > 1 and _faults(_joined(rows, tiers), filled) < _faults(own, filled)
    tiers = tiers if stacked else [main]
    for at in (at for at in reversed(range(main)) if at not in unit_rows):
        more = [at, *tiers]
        if _faults(_joined(rows, more), filled) < _faults(_joined(rows, tiers), filled):
            tiers = more
    full = _joined(rows, tiers)
    every = _tiers(rows, [at for at in range(len(rows)) if at not in unit_rows])
    found = []
    for column, name in enumerate(full):
        parts = [split_unit(row[column])[0] for row in every if row[column]]
        aliases = {" ".join(parts[a:b]) for a in range(len(parts)) for b in range(a + 1, 5)}
        aliases.add(split_bare_unit(name)[0])
        units = [rows[at][column] for at in range(main + 1, len(rows))]
        units += [split_unit(row[column])[1] for row in reversed(_tiers(rows, tiers))]
        units += [rows[at][column] for at in unit_rows if at < main]
        units += [split_unit(rows[at][column])[1] for at in range(main + 1, len(rows))]
        named = {rows[at][column] for at in tiers}
        unit = _likeliest_unit([text for text in units if text and text not in named])
        found.append(Heading(name, own[column], tuple(sorted(aliases)), unit))
    return found


def _likeliest_unit(texts: list[str]) -> str:
    known = (text for text in texts if written_unit(text) or is_current(text))
    return next(known, texts[0] if texts else "")


def _padded(row: list[str], width: int) -> list[str]:
    return [cell.strip() for cell in row[:width]] + [""] * (width - len(row))


def _spread(groups: list[str], under: list[str]) -> list[str]:
    """A merged cell is saved in its first column only. It reaches over the names under it."""
    spread, group = [], ""
    for cell, name in zip_longest(groups, under, fillvalue=""):
        group = cell.strip() or (group if name.strip() else "")
        spread.append(group)
    return spread


def _tiers(rows: list[list[str]], which: list[int]) -> list[list[str]]:
    tiers = [rows[which[-1]]]
    for at in reversed(which[:-1]):
        tiers.insert(0, _spread(rows[at], tiers[0]))
    return tiers


def _joined(rows: list[list[str]], which: list[int]) -> list[str]:
    joined = []
    for parts in zip(*_tiers(rows, which), strict=True):
        *groups, last = [*dict.fromkeys(filter(None, parts))] or [""]
        joined.append(" ".join([*(split_unit(group)[0] for group in groups), last]))
    return joined


def _faults(names: list[str], filled: set[int]) -> int:
    """Columns of data without a name of their own. Times may share one; the first may lack it."""
    keys = {at: key(names[at]) for at in filled if at < len(names)}
    others = {at: name for at, name in keys.items() if not _OF_A_TIME.search(name)}
    counts = Counter(name for at, name in others.items() if at or name)
    return (0 in others) + sum(count for name, count in counts.items() if count > 1 or not name)


def _is_units(cells: list[str]) -> bool:
    texts = [cell.strip() for cell in cells[:_CELLS_TO_JUDGE] if cell.strip()]
    units = sum(
        bool(written_unit(text) or is_current(text) or text[0] + text[-1] in ("()", "[]"))
        or bool(_TIME_PATTERN.fullmatch(text))
        or (text in ("TS", "RN") and texts[:2] == ["TS", "RN"])  # a logger's time and record number
        for text in texts
    )
    return units > 0 and units >= (len(texts) - 1) / 2 and (units > 1 or len(texts) < 3)


def _is_time(cell: str) -> bool:
    return is_date(cell) or is_clock(cell)


def _is_cut_alike(names: list[str], cells: list[str]) -> bool:
    has_remarks = len(names) == len(cells) + 1 and bool(REMARKS.search(key(names[-1])))
    return (len(names) == len(cells) or has_remarks) and not any(map(_is_two, cells))


def _is_two(cell: str) -> bool:
    """Of a cell that was cut at wide gaps only: whether a number has been left joined to more."""
    pieces = cell.split()
    return (
        len(pieces) > 1 and not _is_time(cell) and any(p[:1] in "-0123456789" for p in pieces[:1])
    )
