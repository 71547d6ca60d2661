"""The exports and their columns."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import msgspec

from connectors.exports.adjustments import PriorPeriods, adjustments
from connectors.exports.allocation import allocation, owners
from connectors.exports.entries import entries
from connectors.exports.formats import Cell, Row, Table
from connectors.exports.selection import Reader
from metering.ledger_messages import WITHDRAWN
from metering.messages import Alarm, Event, Record, RunSettings
from metering.quantities import QUANTITIES, UnitSystem, column
from metering.uncertainty import combined

_RECORD_HEAD = "site run period start end revision quality flow_time_s missing_s"
_RECORD_TAIL = "covered_s substituted_s estimated_s averaging flags settings as_of by reason"


def records(reader: Reader) -> Table:
    chosen = reader.selection
    reader.check_subject(Record, "runs")
    found = reader.figures(Record, chosen.period or "hour")
    if chosen.since is None and not chosen.all_revisions:
        found = [record for record in found if WITHDRAWN not in record.flags]

    def named(part: Callable[[Record], Mapping[str, object]]) -> dict[str, None]:
        return dict.fromkeys(key for record in found for key in part(record))

    totals, uncertain = named(lambda r: r.totals), named(lambda r: r.error_terms)
    keys = [key for key in QUANTITIES if key in totals]
    keys += [*named(lambda r: r.averages), *named(lambda r: r.factors), *totals]
    columns = _RECORD_HEAD.split() + [column(key, chosen.units).name for key in keys]
    for key in uncertain:
        columns += _uncertainty_columns(key, chosen.units)
    prior = PriorPeriods(reader, "record", chosen.period or "hour")
    sources = _shrinkage_sources(reader)
    rows = [
        _record_row(record, reader)
        | (sources.get(record.settings[-1], {}) if record.settings else {})
        | prior.take(record.site, record.run, record.start)
        for record in found
    ]
    rows += [row | {"run": place.subject} for place, row in prior.left_over()]
    return Table.of("records", columns + _RECORD_TAIL.split(), rows)


def _shrinkage_sources(reader: Reader) -> dict[str, Row]:
    """By settings id. Without this, a reader cannot tell whether to apply an oil record's CTL."""
    key = "shrinkage_includes_ctl"
    return {
        version.id: {key: _as_cell(table.get(key, False))}
        for version in reader.ledger.latest(RunSettings, site=reader.selection.site)
        for table in version.document.get("runs", {}).values()
        if "oil_density" in table
    }


def _uncertainty_columns(key: str, units: UnitSystem) -> tuple[str, str]:
    name = column(key, units).name
    return f"{name}_uncertainty", f"{name}_largest_contributor"


def _record_row(record: Record, reader: Reader) -> Row:
    units = reader.selection.units
    row: Row = {name: getattr(record, name) for name in f"{_RECORD_HEAD} {_RECORD_TAIL}".split()}
    for name in ("start", "end", "as_of"):
        row[name] = reader.time(record.site, getattr(record, name))
    row["flags"], row["settings"] = " ".join(record.flags), " ".join(record.settings)
    for key, value in (record.averages | record.factors | record.totals).items():
        shown = column(key, units)
        row[shown.name] = shown.show(value)
    for key, terms in record.error_terms.items():
        if terms:
            amount, largest = combined(terms)
            cells = (amount / column(key, units).scale, largest)
            row.update(zip(_uncertainty_columns(key, units), cells, strict=True))
    return row


def _plain_row(message: Alarm | Event | RunSettings, names: list[str], reader: Reader) -> Row:
    row: Row = {name: getattr(message, name) for name in names}
    for name in {"start", "end", "time"} & set(names):
        row[name] = reader.time(message.site, getattr(message, name))
    return row


def alarms(reader: Reader) -> Table:
    names = ["site", "subject", "kind", "start", "end", "severity", "summary", "advice"]
    rows = [
        _plain_row(alarm, names, reader) | {"evidence": _as_cell(alarm.evidence)}
        for alarm in sorted(reader.of_any_time(Alarm), key=lambda alarm: (alarm.site, alarm.start))
        if reader.reaches(alarm.site, alarm.start, alarm.end)
    ]
    return Table.of("alarms", [*names, "evidence"], rows)


def events(reader: Reader) -> Table:
    names = ["site", "time", "kind", "subject", "detail", "by"]
    found = sorted(reader.beginning(Event), key=lambda event: (event.site, event.time))
    return Table.of("events", names, [_plain_row(event, names, reader) for event in found])


def settings(reader: Reader) -> Table:
    """A row for each key of each version, as it was written. Corrected versions stay listed."""
    names = ["site", "run", "id", "start", "by", "reason"]
    rows = [
        _plain_row(version, names, reader) | {"key": key, "value": value}
        for version in reader.of_any_time(RunSettings)
        if reader.reaches(version.site, version.start, None)
        for key, value in _flattened(version.document)
    ]
    return Table.of("settings", [*names[:4], "key", "value", *names[4:]], rows)


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Cell]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, _as_cell(value)


def _as_cell(value: object) -> Cell:
    if isinstance(value, str | int | float) and not isinstance(value, bool):
        return value
    return msgspec.json.encode(value).decode()


TABLES: dict[str, Callable[[Reader], Table]] = {
    "records": records,
    "alarms": alarms,
    "allocation": allocation,
    "owners": owners,
    "entries": entries,
    "events": events,
    "settings": settings,
    "adjustments": adjustments,
}
