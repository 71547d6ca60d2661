"""The exports and their columns."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from operator import attrgetter
from typing import Any

import msgspec

from connectors.exports.entries import entries
from connectors.exports.formats import Cell, Row, Table
from connectors.exports.selection import Reader, month_name
from metering.allocation_messages import Allocation, Share
from metering.allocation_results import FIELD_UNITS, FIGURES, in_units
from metering.calendar import Period
from metering.errors import InputError
from metering.ledger_messages import WITHDRAWN, Adjustment
from metering.messages import Alarm, Event, Record, RunSettings
from metering.quantities import QUANTITIES, Column, UnitSystem, column
from metering.uncertainty import combined

_RECORD_HEAD = "site run period start end revision quality flow_time_s missing_s"
_RECORD_TAIL = "covered_s substituted_s estimated_s averaging flags settings as_of by reason"
_ALLOCATION_FIELDS = "site system product unit period revision quality balance_factor by reason"
_ALLOCATION_COLUMNS = (
    "product start end unit theoretical corrected opening sales closing fuel flare lift "
    "balance_factor site period revision quality provisional missing estimated nested as_of "
    "by reason"
)
_BOOKING_ORDER = attrgetter(
    "site", "start", "of", "subject", "product", "revision", "source", "owner"
)


def records(reader: Reader) -> Table:
    chosen = reader.selection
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
    prior = _prior_periods(reader, "record", chosen.period or "hour")
    sources = _shrinkage_sources(reader)
    rows = [
        _record_row(record, reader)
        | (sources.get(record.settings[-1], {}) if record.settings else {})
        | prior.get((record.site, record.run, record.start), {})
        for record in found
    ]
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


def allocation(reader: Reader) -> Table:
    return _allocation_table("allocation", reader)


def owners(reader: Reader) -> Table:
    """Apart from the allocation's table, so that no column there counts a volume twice."""
    return _allocation_table("owners", reader)


def _allocation_table(name: str, reader: Reader) -> Table:
    period = reader.selection.period or "day"
    if period not in ("day", "month"):
        raise InputError("--period: allocation is by day or by month")
    rows: list[Row] = []
    prior = _prior_periods(reader, "allocation", period)
    for stored in reader.figures(Allocation, period):
        result = in_units(stored, reader.selection.units)
        heading: Row = {key: getattr(result, key) for key in _ALLOCATION_FIELDS.split()}
        for time in ("start", "end", "as_of"):
            heading[time] = reader.time(result.site, getattr(result, time))
        heading["missing"], heading["estimated"] = map(
            ", ".join, (result.missing, result.estimated)
        )
        heading["provisional"] = _as_cell(result.provisional)
        for line in result.lines:
            row = heading | {"source": line.source, "nested": _as_cell(line.nested)}
            shares: Mapping[str, Share] = line.owners if name == "owners" else {"": line}
            for owner, share in shares.items():
                key = (result.site, result.system, result.start, result.product, line.source, owner)
                whose = {"owner": owner} if owner else {}
                rows.append(row | whose | _figures(share) | prior.get(key, {}))
    head = ["system", "source", *["owner"] * (name == "owners")]
    return Table.of(name, head + _ALLOCATION_COLUMNS.split(), rows)


def _prior_periods(reader: Reader, of: str, period: Period) -> dict[tuple[Any, ...], Row]:
    """For each row of a month, the sums of the adjustments that are booked in it."""
    sums: dict[tuple[Any, ...], Counter[str]] = defaultdict(Counter)
    for adjustment in reader.booked(period):
        key: tuple[Any, ...] = (adjustment.site, adjustment.subject, adjustment.booked)
        if of == "allocation":
            key += (adjustment.product, adjustment.source, adjustment.owner)
        for row in _adjustment_rows(adjustment, reader) if adjustment.of == of else ():
            if row["figure"] not in ("opening", "closing"):  # stock carries its own correction
                sums[key].update({f"prior_period_{row['figure']}": row["difference"]})
    return {key: dict(row) for key, row in sums.items()}


def _figures(share: Share) -> Row:
    return {figure: getattr(share, figure) for figure in FIGURES}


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


def adjustments(reader: Reader) -> Table:
    """A row for each figure that changed. The range selects the month that it is booked in."""
    names = "site of subject source owner product month booked_month revision figure unit"
    rows = [
        row
        for adjustment in sorted(reader.of_any_time(Adjustment), key=_BOOKING_ORDER)
        if reader.reaches(adjustment.site, adjustment.booked, adjustment.booked + 1)
        for row in _adjustment_rows(adjustment, reader)
    ]
    return Table.of(
        "adjustments", [*names.split(), "before", "after", "difference", "by", "reason"], rows
    )


def _adjustment_rows(adjustment: Adjustment, reader: Reader) -> Iterator[Row]:
    calendar = reader.calendar(adjustment.site)
    names = ("site", "of", "subject", "source", "owner", "product", "revision", "by", "reason")
    heading: Row = {name: getattr(adjustment, name) for name in names}
    heading["month"] = month_name(adjustment.start, calendar)
    heading["booked_month"] = month_name(adjustment.booked, calendar)
    units = reader.selection.units
    for key in adjustment.before | adjustment.after:
        shown = column(key, units)
        if adjustment.of == "allocation":
            quantity, field_unit = FIELD_UNITS[adjustment.product.partition("-")[0]]
            shown = Column(key, column(quantity, units).scale)
            heading["unit"] = adjustment.unit if units == "metric" else field_unit
        before, after = (
            shown.show(side[key]) if key in side else None
            for side in (adjustment.before, adjustment.after)
        )
        if before != after:
            change = (after or 0.0) - (before or 0.0)
            figures = {"before": before, "after": after, "difference": change}
            yield heading | {"figure": shown.name} | figures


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
