"""Books that are begun by one release and continued by the next, and what must hold afterwards.

`drill/upgrade.py` takes them through real services; `test_books.py` goes on from what it kept.
"""

import csv
import io
import json
import logging
from collections import defaultdict
from datetime import datetime, timedelta
from pathlib import Path
from unittest.mock import patch

from typer.testing import CliRunner

from metering.allocation_messages import UNALLOCATED
from pipeline.cli import app

STREAMED, RUN = ("north", "south"), ("lease", "meters")
SIGNED = ("--by", "measurement", "--reason", "proved", "--yes")
CLOSING, BEFORE, DURING, AFTER, END = (
    datetime.fromisoformat(f"2026-{day}T14:00")
    for day in ("02-02", "02-12", "02-14", "02-16", "03-03")
)
"""January is closed and corrected; then the times around the upgrade; then February is over."""
_BACKDATED = '[allocations.oil]\nproduct = "oil"\nsources = ["well"]\nsales = ["sales"]\n'

_START = datetime.fromisoformat("2026-01-18T06:00")
_HEADER = """
[site]
id = "{name}"
timezone = "Europe/Oslo"
contract_hour = 6
base_pressure = "101.325 kPa"
base_temperature = "15 degC"
calculation_period = "1 h"
"""
_SOURCE = """
[sources.rig]
kind = "simulator"
start = {start}
duration = "{hours} h"
interval = "30 min"
stale_after = "1 h"
"""
_CORRECTION = """changes = [
  { at = 2026-01-26T06:00:00, by = "measurement", reason = "proved", meter_factor = 1.01 },
  { at = 2026-01-29T06:00:00, by = "measurement", reason = "repaired", meter_factor = 1.0 },
]"""
_ENTRIES = {
    "north": [
        "ticket,plant,2026-01-21 16:00,N1,2.5 m3,",
        "ticket,plant,2026-02-05 16:00,N2,3.5 m3,",
        "ticket,plant,2026-02-12 09:00,N3,1.5 m3,",
        "ticket,plant,2026-02-13 16:00,N4,4.5 m3,",
        "ticket,plant,2026-02-15 16:00,N5,2.25 m3,",
        "ticket,plant,2026-02-25 16:00,N6,3.25 m3,",
    ],
    "south": [
        "test,well-8,2026-01-10 10:00,,,12 m3/d",
        "test,well-8,2026-02-06 10:00,,,11 m3/d",
        "test,well-8,2026-02-13 10:00,,,13 m3/d",
    ],
    "lease": [
        "test,well-1,2026-01-10 10:00,,,3 m3/d",
        "test,well-2,2026-01-10 10:00,,,1 m3/d",
        "stock,tank,2026-01-18 06:00,,20 m3,",
        "ticket,battery,2026-01-25 16:00,L1,30 m3,",
        "stock,tank,2026-02-01 06:00,,45 m3,",
        "ticket,battery,2026-02-02 10:00,L2,28 m3,",
        "ticket,battery,2026-02-11 16:00,L3,29 m3,",
        "ticket,battery,2026-02-22 16:00,L4,31 m3,",
        "stock,tank,2026-03-01 06:00,,66 m3,",
        "ticket,battery,2026-03-02 16:00,L5,27 m3,",
    ],
}
_NOT_FIGURES = ("revision", "by", "reason", "cursor")


def write_site(folder, name, until, *, corrected=True):
    """With its samples and entries up to that time."""
    folder.mkdir(exist_ok=True)
    text = _HEADER.format(name=name)
    if name != "lease":
        text += _SOURCE.format(
            start=_START.isoformat(), hours=(until - _START) // timedelta(hours=1)
        )
    if name in _ENTRIES:
        text += f'[entries]\nfolder = "{name}"\n'
        rows = [f"{row},pumper" for row in _ENTRIES[name] if row.split(",")[2] < str(until)]
        (folder / name).mkdir(parents=True, exist_ok=True)
        lines = ["kind,name,time,number,volume,oil,by", *rows, ""]
        (folder / name / "entries.csv").write_text("\n".join(lines))
    text += (Path(__file__).with_name("books_sites") / f"{name}.toml").read_text()
    path = folder / f"{name}.toml"
    path.write_text(text.replace("#correction", _CORRECTION if corrected else ""))
    return path


def command(*arguments):
    """Of this release, in this process."""
    with patch.object(logging.root, "handlers", []):  # the command's own would outlive its stream
        done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def table(run, *arguments):
    return list(csv.DictReader(io.StringIO(run("export", *arguments))))


def as_exported(run, stores):
    """What accounting has from a release, whose commands `run` runs."""
    january = "--period", "month", "--to", "2026-02-01"
    found = {kind: table(run, kind, *january, *stores) for kind in ("records", "owners")}
    found["adjustments"] = table(run, "adjustments", *stores)
    found["imported"] = table(run, "allocation", "--since", "0", *stores)
    found["alarms"] = table(run, "alarms", *stores)
    assert all(found[kind] for kind in ("records", "owners", "imported"))
    return found


def run_afresh(folder):
    """The reference: this release alone, with the final site files."""
    for site in (*STREAMED, *RUN):
        path = write_site(folder, site, END)
        command("run", _with_system(path) if site == "meters" else path, "--data", folder)
    return folder


def check_run_goes_on(before, folder, data, fresh, names):
    """Then `recalc` brings the lease under today's rules, and gives the meters a system."""
    stores, sites = ["--data", data], {name: write_site(folder, name, END) for name in names}
    for path in sites.values():
        command("run", path, *stores)
    check_untouched(before, stores)
    for path in (sites["lease"], _with_system(sites["meters"])):
        command("recalc", path, "--from", "2026-01-18", "--to", "2026-03-04", *SIGNED, *stores)
    for name in names:
        check_restated(stores, fresh, name)
    adjustments = table(command, "adjustments", *stores)
    sold = [
        (row["site"], float(row["difference"]))
        for row in adjustments
        if row["site"] in RUN and row["figure"] == "sales"
    ]
    # The lease was gauged at both ends of January. The meter sold 48 m3 on each of 14 days.
    assert sold == [("meters", 14 * 48)], sold
    command("verify", *stores)


def _with_system(path):
    path.write_text(path.read_text() + _BACKDATED)
    return path


def check_untouched(before, stores):
    """January, its adjustments, and an importer that goes on from its old cursor."""
    now = as_exported(command, stores)
    now["owners"] = [row for row in now["owners"] if row["owner"] != UNALLOCATED]  # new rows
    for kind in ("records", "owners", "adjustments"):
        columns = next(iter(before[kind]), None)
        kept = [{name: row[name] for name in columns or row} for row in now[kind]]
        assert kept == before[kind], f"{kind} changed: {_unlike(kept, before[kind])}"
    cursor = before["imported"][0]["cursor"]
    command("verify", "--head", cursor, *stores)
    since = table(command, "allocation", "--since", cursor, *stores)
    columns = [name for name in before["imported"][0] if name not in _NOT_FIGURES]
    _check_same("imported", before["imported"] + since, now["imported"], columns)


def check_restated(stores, fresh, site):
    for kind in ("records", "allocation", "owners"):
        for period in ("day", "month"):
            options = kind, "--site", site, "--period", period, "--restated"
            found = table(command, *options, *stores)
            expected = table(command, *options, "--data", fresh)
            assert expected or (site, kind) == ("lease", "records")
            columns = [c for c in next(iter(expected), ()) if c not in _NOT_FIGURES]
            _check_same(f"{kind} of {site} by {period}", found, expected, columns)


def check_alarm(before, stores, fresh):
    """The balance alarm that was active goes on, and ends when it does in a fresh run."""

    def spans(rows):
        return [(row["start"], row["end"]) for row in rows if row["subject"] == "plant"]

    [(start, end)] = spans(before["alarms"])
    assert not end, "the alarm was not active at the upgrade"
    [(_, due)] = spans(table(command, "alarms", "--data", fresh))
    assert due
    assert spans(table(command, "alarms", *stores)) == [(start, due)]


def contents_by_revision(values):
    """Of the final messages on a records topic."""
    found = defaultdict(list)
    for one in map(json.loads, values):
        subject = one.get("run") or (one["system"], one["product"])
        key = one["site"], subject, one["period"], one["start"], one.get("revision", 0)
        if one.get("as_of") is None and one not in found[key]:
            found[key].append(one)
    return {key: contents for key, contents in found.items() if contents}


def _check_same(what, found, expected, columns):
    """Of rows with one key, the last counts."""
    names = "site", "run", "system", "product", "source", "owner", "start"
    found, expected = (
        list(
            {
                tuple(row.get(name, "") for name in names): {c: row[c] for c in columns}
                for row in sorted(rows, key=lambda row: [row.get(name, "") for name in names])
            }.values()
        )
        for rows in (found, expected)
    )
    assert found == expected, f"{what} differ: {_unlike(found, expected)}"


def _unlike(found, expected):
    pairs = [(one, other) for one, other in zip(found, expected, strict=False) if one != other]
    shown = [
        (one.get("start"), {name: (x, other[name]) for name, x in one.items() if x != other[name]})
        for one, other in pairs[:3]
    ]
    return f"{len(found)} rows for {len(expected)}; {len(pairs)} unlike, such as {shown}"
