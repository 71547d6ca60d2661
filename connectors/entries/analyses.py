"""Gas analyses from a laboratory's sheets. Each row becomes a dated change of its run."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from connectors.entries.rows import ACCEPTED
from connectors.entries.sheets import SheetRow, cells_under, parse_times
from connectors.entries.spans import in_zone
from connectors.sources.files.listing import list_files
from connectors.tables.findings import Convention
from connectors.tables.formats import open_tables
from connectors.tables.table import Table
from metering.documents import looks_garbled, suggest, validate
from metering.errors import InputError
from metering.site.composition import SOUND_ANALYSIS, short_names
from metering.site.entry_sheets import AnalysisSheets
from metering.site.fields import is_name
from metering.site.gas_runs import GasRun
from metering.site.model import Site, parse_site
from metering.site.site_file import SiteFile
from metering.site.timeline import MAX_CHANGES, Change
from metering.standards.analysis import short_name
from metering.times import iso, to_datetime
from metering.wire import EARLIEST, LATEST

MAX_ROWS = 20_000
_COMPLETE = 99.9
_COLUMNS = ("name", "time", "by", "number", "note", "accepted", "total")
_OTHER_HEADINGS = {"run": "name", "sum": "total"}
_HEADING = re.compile(
    r"(.*?)[\s,_]*[(\[]?\s*((?:mole?)?[\s.-]*(?:%|percent)|ppmv?)?\s*[)\]]?", re.I
)
_SHARE = re.compile(r"(\d+[.,]?\d*|[.,]\d+)(e-\d\d?)?\s*((?:mole?\s*)?%|ppmv?)?", re.I)
_NOT_DETECTED = re.compile(r"<\s*(0[.,]0\d+|0[.,]10*|[\d.,]+\s*ppmv?)\s*%?|n\.?d\.?|nil|-+", re.I)


class Analysis(NamedTuple):
    place: str
    run: str
    time: int
    percent: dict[str, float]
    by: str
    reason: str


def sheet_paths(site_file: SiteFile) -> list[Path]:
    if site_file.analyses is None:
        return []
    listing = list_files(site_file.folder, site_file.analyses.path)
    listing.require_files("analyses.path")
    return listing.files


def read_analyses(site_file: SiteFile) -> list[Analysis]:
    """In order of time, each once."""
    found: dict[tuple[int, str], Analysis] = {}
    for path in sheet_paths(site_file):
        assert site_file.analyses is not None
        for row, components in _rows(path, site_file.analyses):
            try:
                analysis = _analysis(row, components, site_file.site)
            except InputError as error:
                raise InputError(f"{row.place}: {error}") from None
            if analysis is None:
                continue
            first = found.setdefault((analysis.time, analysis.run), analysis)
            if _detected(first) != _detected(analysis):
                raise InputError(
                    f"{row.place}: {first.place} has another analysis of {first.run} for that "
                    "time; keep one, or set `accepted` of the other to no"
                )
    return [found[key] for key in sorted(found)]


def with_analyses(written: SiteFile) -> SiteFile:
    """The site as if each analysis stood in its file."""
    analyses, site = read_analyses(written), written.site
    if not analyses:
        return written
    runs = dict(site.document["runs"])
    for name in dict.fromkeys(analysis.run for analysis in analyses):
        changes = _changes(site, name, [each for each in analyses if each.run == name])
        runs[name] = runs[name] | {"changes": changes}
    site = parse_site(site.document | {"runs": runs}, "with its analyses")
    sources = {name: replace(plan, site=site) for name, plan in written.sources.items()}
    return replace(written, site=site, sources=sources)


def _changes(site: Site, run: str, analyses: Sequence[Analysis]) -> list[dict[str, Any]]:
    changes = {_start(each, site): each for each in site.document["runs"][run].get("changes", [])}
    for analysis in analyses:
        # In the site file's own spelling, so that each component's change is one event.
        spelling = short_names(
            site.runs[run].version_at(analysis.time).table.get("composition", ())
        )
        percent = {spelling.get(name, name): share for name, share in analysis.percent.items()}
        change = {"at": iso(analysis.time), "by": analysis.by, "reason": analysis.reason}
        if other := changes.get(analysis.time):
            if "composition" in other:
                raise InputError(
                    f"{analysis.place}: the site file changes the composition of {run} at that "
                    "time too; keep one of them"
                )
            change = other | {key: f"{other[key]}; {change[key]}" for key in ("by", "reason")}
        changes[analysis.time] = change | {"composition": percent}
    if len(changes) > MAX_CHANGES:
        raise InputError(f"{analyses[-1].place}: {run} has over {MAX_CHANGES} analyses and changes")
    return list(changes.values())


def _start(change: dict[str, Any], site: Site) -> int:
    heading = {key: change[key] for key in ("at", "by", "reason")}
    return validate(Change, heading, "changes", {"timezone": site.header.timezone}).at


def _rows(path: Path, settings: AnalysisSheets) -> Iterator[tuple[SheetRow, dict[str, str]]]:
    """Each row, and the unit of each component's column."""
    read = set()
    with open_tables(path, settings.encoding) as tables:
        for table in tables:
            heads = (row for row in table.head if {"name", "time"} <= set(map(_column, row[1])))
            if "" not in read and (head := next(heads, None)):
                read.add(table.sheet)
                yield from _table_rows(table, *head, path, settings)
    if not read:
        raise InputError(
            f"{path}: no row names the columns; an analysis is one row, under `name` (the run), "
            "`time`, `by` and a column for each component"
        )


def _column(heading: str) -> str:
    return _OTHER_HEADINGS.get(name := _split_heading(heading)[0].lower(), name)


def _split_heading(heading: str) -> tuple[str, str]:
    found = _HEADING.fullmatch(" ".join(heading[:100].split()))
    return (found[1], found[2] or "") if found else (heading, "")


def _table_rows(
    table: Table, line: int, headings: list[str], path: Path, settings: AnalysisSheets
) -> Iterator[tuple[SheetRow, dict[str, str]]]:
    where = f"{path}, {table.sheet}" if table.sheet else str(path)
    names, components = _columns(headings, settings, f"{where}, line {line}")
    rows = []
    for number, cells, _ in islice(cells_under(table, line + 1, len(names), where), MAX_ROWS + 1):
        place = f"{where}, line {number}"
        if any(cell and not heading.strip() for heading, cell in zip(headings, cells, strict=True)):
            raise InputError(f"{place}: a cell has no column name above it")
        filled = {name: cell for name, cell in zip(names, cells, strict=True) if name and cell}
        if looks_garbled(filled.get("by", "")) and not settings.encoding and not table.sheet:
            raise InputError(
                f"{place}: `by` looks garbled; save as UTF-8, or set analyses.encoding"
            )
        if filled and cells != [heading.strip() for heading in headings]:
            rows.append(SheetRow(place, filled))
    if len(rows) > MAX_ROWS:
        raise InputError(f"{where}: more than {MAX_ROWS:,} rows; read an analyser through tags")
    if rows:
        order = Convention(settings.date_order, "dmy")
        parse_times(rows, order, "analyses.date_order", bool(table.sheet))
    return ((row, components) for row in rows)


def _columns(
    headings: Sequence[str], settings: AnalysisSheets, place: str
) -> tuple[list[str], dict[str, str]]:
    """An unknown column is refused, since it may be a component that would be left out."""
    ignored = {"", *(name.strip().lower() for name in settings.ignore_columns)}
    names: list[str] = []
    components = {}
    for heading in headings:
        name = _column(heading)
        if {heading.strip().lower(), name} & ignored:
            name = ""
        elif component := short_name(name):
            name, components[component] = component, _split_heading(heading)[1]
        elif name not in _COLUMNS:
            raise InputError(
                f"{place}: {heading[:40]!r} is neither a known component in mole percent nor one "
                f"of {', '.join(_COLUMNS)}; rename it, or list it in analyses.ignore_columns"
            )
        if name and name in names:
            raise InputError(f"{place}: two columns are {name}; keep one")
        names.append(name)
    return names, components


def _analysis(row: SheetRow, components: dict[str, str], site: Site) -> Analysis | None:
    name, by, number, note = (
        row.cells.get(column, "").removeprefix("'") for column in ("name", "by", "number", "note")
    )
    accepted = ACCEPTED.get(row.cells.get("accepted", "").lower())
    if accepted is None:
        raise InputError("`accepted` is yes, no or empty")
    if not accepted:
        return None
    stamp, calendar = row.stamps["time"], site.header.calendar
    if not EARLIEST <= stamp.time < LATEST:
        raise InputError("`time` lies outside 1980 to 2200; correct it")
    is_moment, day = stamp.names == "moment", to_datetime(stamp.time).date()
    time = in_zone(stamp, calendar) if is_moment else calendar.day_start(day)
    runs = {run: timeline.at(time) for run, timeline in site.runs.items() if run == name}
    if not isinstance(run := runs.get(name), GasRun):
        gas_runs = [run for run, timeline in site.runs.items() if isinstance(timeline.last, GasRun)]
        raise InputError(f"{name[:40]!r} is not a run with a gas meter; {suggest(name, gas_runs)}")
    if not is_name(by):
        raise InputError("say who made or entered the analysis in `by`")
    percent = _percent(row, components)
    _check_run(run, name, percent)
    reason = ": ".join(filter(None, (f"analysis {number[:100]}".strip(), note[:200])))
    return Analysis(row.place, name, time, percent, by, reason)


def _percent(row: SheetRow, components: dict[str, str]) -> dict[str, float]:
    """No share has thousands, so a comma is a decimal mark."""
    shares, in_ppm = {}, {}
    for name, unit in components.items():
        cell = row.cells.get(name, "").removeprefix("'")
        if found := _SHARE.fullmatch(cell[:60]):
            share = Decimal(found[1].replace(",", ".") + (found[2] or ""))
            if not (found[3] or unit).lower().startswith("ppm"):
                shares[name] = share
            elif re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", found[1]):
                raise InputError(f"{name} {cell!r} may have thousands; write it without them")
            else:
                in_ppm[name] = share / 10_000
        elif cell and not _NOT_DETECTED.fullmatch(cell):
            raise InputError(f"{name} {cell[:40]!r} is not a mole percent, such as 1.25")
    # Mole fractions; also what a workbook holds in cells that it shows as percentages.
    scale = 100 if 0.9 < sum(shares.values()) < 1.1 else 1
    percent = {name: float(share * scale) for name, share in shares.items()}
    percent |= {name: float(share) for name, share in in_ppm.items()}
    if not SOUND_ANALYSIS[0] <= (total := sum(percent.values())) / 100 <= SOUND_ANALYSIS[1]:
        raise InputError(
            f"the analysis adds up to {total:.5g} %, outside 97 to 103 %; check the report"
        )
    if total < _COMPLETE and (empty := [name for name in components if name not in row.cells]):
        raise InputError(
            f"{empty[0]} is empty, and the rest adds up to {total:.5g} %; fill it in, or write 0"
        )
    return percent


def _check_run(run: GasRun, name: str, percent: dict[str, float]) -> None:
    if any(isinstance(share, str) for share in run.composition.values()):
        raise InputError(f"{name} has a live analysis at that time; remove the row, or the tags")
    for key in ("heating_value", "relative_density"):
        if getattr(run, key) is not None:
            raise InputError(
                f"runs.{name}.{key} would be used in place of this analysis; remove that key, "
                "in a dated change if it was right before"
            )
    try:
        run.check_analysis(percent)
    except InputError as error:
        raise InputError(f"runs.{name}: {error}") from None


def _detected(analysis: Analysis) -> dict[str, float]:
    return {name: share for name, share in analysis.percent.items() if share}
