"""A starter site file, with its tags drafted from a data file's header."""

import json
import os
import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from connectors.tables.dates import NO_TIME, TimeReader
from connectors.tables.findings import Convention, Notes, ReadAgain
from connectors.tables.layout import Layout, open_layout
from connectors.tables.names import is_current, split_unit, written_unit
from connectors.tables.numbers import simplify
from connectors.tables.statuses import means_no_reading
from connectors.tables.table import Batch, distinct
from metering.errors import InputError
from metering.site.model import MAX_ENTRIES
from metering.site.sources.file import TableSettings
from metering.times import SECOND

_SOURCE = "sources.logger"
_START = """\
[site]
id = {id}
timezone = "UTC"  # of contract days, and of times without an offset: such as "Europe/Oslo"
contract_hour = 0
base_pressure = "101.325 kPa"
base_temperature = "15 degC"

[sources.logger]
kind = "file"
path = {path}  # or a pattern, such as "logs/*.csv"
"""
_END = """
# Add a table for each meter. This one totals a rate that is already at base conditions.
# [runs.gas]
# kind = "reported"
# product = "gas"
# rate = "a tag in Sm3/d"
#
# This one is an orifice meter. Keep its `averaging`, unless your contract names another technique.
# [runs.orifice]
# kind = "orifice"
# static_tap = "upstream"
# pipe = "102.26 mm"
# bore = "50.8 mm"
# differential = "a tag in mbar"
# pressure = "a tag in bara"
# temperature = "a tag in degC"
# low_flow_cutoff = "1 mbar"
# averaging = "flow-weighted-linear"
# composition = { C1 = 90.5, C2 = 4.5, C3 = 1.5, N2 = 2.5, CO2 = 1.0 }
"""


def draft_tags(path: Path, folder: Path = Path()) -> str:
    """The text of a site file, to be saved in `folder`, that reads the file at `path`."""
    settings = TableSettings.model_validate({"kind": "file"})
    with open_layout(path, settings, _SOURCE, ()) as layout:
        if layout is None or not layout.sample:
            raise InputError(f"{path}: no rows of data under a header")
        source = [f"sheet = {_quoted(layout.table.sheet)}"] if layout.table.sheet else []
        try:
            times = layout.time_columns()
        except InputError:
            times = []
            source.append('# time_column = "..."  # TODO: which column holds the time?')
        if layout.has_row_a_sample(()):
            columns, group = _tags_in_rows(layout), layout.role("tag_column")
        else:
            columns, group = dict(_tags_in_columns(layout, times)), None
        source += _time_settings(layout, times, group) if times else []
    if not columns:
        raise InputError(f"{layout.place()}: found no column of numbers")
    relative = Path(os.path.relpath(path.resolve(), folder.resolve()))
    where = path.resolve() if relative.parts.count("..") > 2 else relative
    start = _START.format(id=_quoted(_tag_name(path.name.split(".")[0])), path=_quoted(where))
    return start + "\n".join([*source, "", "[tags]", *_tag_lines(columns), _END])


def _tags_in_columns(layout: Layout, times: list[int]) -> Iterator[tuple[str, str]]:
    for at, name in enumerate(layout.names):
        cells = [row[at] for row in layout.sample]
        numeric = any(simplify(cell, "%") for cell in cells) or all(map(means_no_reading, cells))
        if at not in times and name.strip() and numeric:
            yield name.strip(), layout.unit_text(at)


def _batches(layout: Layout, columns: list[int]) -> Iterator[Batch]:
    return layout.table.batches(layout.first_line, len(layout.names), sorted({*columns}), Notes())


def _tags_in_rows(layout: Layout) -> dict[str, str]:
    tag_column, unit_column = layout.role("tag_column"), layout.role("unit")
    assert tag_column is not None
    tags: dict[str, str] = {}
    for batch in _batches(layout, [tag_column, unit_column or 0]):
        names, which = distinct(batch.columns[tag_column])
        units, unit_of = distinct(batch.columns[unit_column or 0])
        for name, row in zip(names, np.unique(which, return_index=True)[1], strict=True):
            if name.strip():
                unit = split_unit(name)[1] if unit_column is None else units[unit_of[row]]
                tags.setdefault(name.strip(), unit)
        if len(tags) > MAX_ENTRIES:
            break
    return tags


def _time_settings(layout: Layout, columns: list[int], group: int | None) -> list[str]:
    """A `stale_after` that suits the first rows, and a reminder if their dates are in doubt."""
    batch = next(_batches(layout, [*columns, group or 0]), None)
    if batch is None:
        return []
    order = Convention(None, "dmy")
    while True:
        reader = TimeReader(order, f"{_SOURCE}.date_order")
        with suppress(ReadAgain):
            times = reader.read(
                [batch.columns[at] for at in columns], lambda _: layout.place()
            ).times
            break
    lines = []
    try:
        reader.require_settled()
    except InputError:
        lines.append('# date_order = "dmy"  # TODO: or "mdy"? The first dates do not tell')
    if group is not None:
        which = distinct(batch.columns[group])[1]
        times = times[which == which[0]]
    steps = np.diff(np.unique(times[times != NO_TIME])) / SECOND
    if len(steps) and (usual := float(np.median(steps))) > 30:
        lines.append(f'stale_after = "{1.5 * usual:.0f} s"  # rows are about {usual:.0f} s apart')
    return lines


def _tag_lines(columns: dict[str, str]) -> Iterator[str]:
    taken: set[str] = set()
    for column, unit_text in list(columns.items())[:MAX_ENTRIES]:
        name = stem = _tag_name(split_unit(column)[0])
        while name in taken:
            name = f"{stem}_{len(taken) + 1}" if name == stem else f"{name}_"
        taken.add(name)
        keys, remark = _unit_keys(unit_text)
        address = "" if column == name else f"column = {_quoted(column)}, "
        yield f"{name} = {{ {address}{keys} }}" + (f"  # TODO: {remark}" if remark else "")


def _unit_keys(text: str) -> tuple[str, str]:
    if is_current(text):
        return 'unit = "", signal = "4-20 mA", range = [0, 100]', "its unit and range"
    unit = written_unit(text)
    if unit is None:
        return 'unit = ""', f"its unit; the file says {_quoted(text[:40])}" if text else "its unit"
    keys = f"unit = {_quoted(unit.text)}"
    if unit.dimension == "pulses":
        return f'{keys}, counts = "running"', 'a running total, or "per-sample"?'
    if unit.dimension == "pressure" and unit.reference is None:
        return keys, "unless it is a differential, add (g) or (a)"
    return keys, ""


def _tag_name(text: str) -> str:
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower()
    return re.sub(r"[^a-z0-9]+", "_", plain).strip("_")[:60] or "tag"


def _quoted(text: str | Path) -> str:
    """JSON's escapes are also TOML's, which wants DEL escaped too."""
    text = text.as_posix() if isinstance(text, Path) else text
    return re.sub(
        "[\x7f\xa0]", lambda c: f"\\u{ord(c[0]):04x}", json.dumps(text, ensure_ascii=False)
    )
