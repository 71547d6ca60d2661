"""The audit package of one meter and month, as a zip of tables."""

import hashlib
import io
import zipfile
from dataclasses import replace
from importlib.metadata import version

import msgspec

from connectors.exports import tables
from connectors.exports.adjustments import adjustments
from connectors.exports.formats import Table, render
from connectors.exports.selection import Reader, Selection, choose_site, parse_month
from connectors.ledger import Ledger
from connectors.ledger.books import closed_months
from metering.calendar import Period
from metering.documents import suggest
from metering.errors import InputError
from metering.messages import Record, RunSettings
from metering.quantities import UnitSystem
from metering.times import iso

VERSION = 1
_PERIODS: dict[str, Period] = {"hourly": "hour", "daily": "day", "monthly": "month"}


def audit_package(
    ledger: Ledger, site: str | None, run: str, month: str, units: UnitSystem
) -> bytes:
    with ledger.transaction():
        site, calendar = choose_site(ledger, site)
        start, end = parse_month(month, calendar)
        runs = {name for _, name in ledger.subjects(Record, site=site, start=start, end=end)}
        if run not in runs:
            raise InputError(f"{month} has no records of a run {run!r}; {suggest(run, runs)}")
        selection = Selection(site, run, start=iso(start), end=iso(end), units=units, restated=True)
        contents = _tables(ledger, selection, month.strip())
        files = {f"{name}.csv": render(table, "csv") for name, table in contents.items()}
        closure = closed_months(ledger, site).holding(site, start)
        manifest = {
            "version": VERSION,
            "made_by": f"welltally {version('welltally')}",
            "site": site,
            "run": run,
            "start": iso(start, calendar.zone),
            "end": iso(end, calendar.zone),
            "units": units,
            "closed": closure and {"at": iso(closure.written), "by": closure.closure.by},
            "head": str(ledger.head()),
            "sha256": {name: hashlib.sha256(file).hexdigest() for name, file in files.items()},
        }
    files["manifest.json"] = msgspec.json.format(msgspec.json.encode(manifest))
    package = io.BytesIO()
    with zipfile.ZipFile(package, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return package.getvalue()


def _tables(ledger: Ledger, selection: Selection, month: str) -> dict[str, Table]:
    found = {}
    for name, period in _PERIODS.items():
        chosen = replace(selection, period=period)
        found[name] = tables.records(Reader(ledger, chosen))
        history = replace(chosen, all_revisions=True)
        found[f"{name}-all-revisions"] = tables.records(Reader(ledger, history))
    used = {name for t in found.values() for row in t.rows for name in str(row["settings"]).split()}
    found["settings"] = _only(tables.settings(Reader(ledger, selection)), "id", used)
    booked = adjustments(Reader(ledger, replace(selection, start=None, end=None)))
    found["adjustments"] = _only(_only(booked, "of", {"record"}), "month", {month})

    others = _unrelated(ledger, selection)
    whole_site = Reader(ledger, replace(selection, subject=None))
    for table in (tables.events(whole_site), tables.alarms(whole_site)):
        rows = [row for row in table.rows if row["subject"] not in others]
        found[table.name] = replace(table, rows=rows)
    return found


def _only(table: Table, column: str, values: set[str]) -> Table:
    return replace(table, rows=[row for row in table.rows if row[column] in values])


def _unrelated(ledger: Ledger, selection: Selection) -> set[str]:
    """Other runs, and the tags that only they read."""
    own: set[str] = set()
    others: set[str] = set()
    for settings in ledger.latest(RunSettings, site=selection.site):
        names = own if settings.run == selection.subject else others
        names.update([settings.run, *settings.document["tags"]])
    return others - own
