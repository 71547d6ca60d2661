"""Closing a site's contract month."""

from msgspec.structs import replace

from connectors.exports.selection import month_name
from connectors.ledger import Ledger
from connectors.ledger.books import ClosedMonths
from connectors.ledger.ledger import Where
from metering.allocation_messages import Allocation
from metering.calendar import Calendar
from metering.errors import InputError
from metering.ledger_messages import SETTLED_BY_CLOSING, Closure
from metering.messages import Event, Output, Record
from metering.times import iso


def close_month(
    ledger: Ledger, site: str, calendar: Calendar, span: tuple[int, int], by: str
) -> list[Output] | None:
    """Lock the month, and give what that made final; None if it was closed already.

    Figures that are whole, and provisional only because the data ends there, become final.
    """
    month = Where(site=site, start=span[0], end=span[1])
    name = month_name(span[0], calendar)
    with ledger.transaction(write=True):
        if ClosedMonths(ledger).holding(site, span[0]):
            return None
        records = ledger.provisional(Record, **month)
        allocations = ledger.provisional(Allocation, **month)
        if problem := _unfinished_run(ledger, month, records) or _unfinished_system(ledger, month):
            raise InputError(
                f"{name} cannot be closed: {problem}. Bring in the samples up to and including "
                f"{iso(span[1], calendar.zone)}, then close it"
            )
        settled: list[Output] = [
            *(
                replace(record, as_of=None, revision=0, by=by, reason=SETTLED_BY_CLOSING)
                if not record.revision
                else replace(record, as_of=None)
                for record in sorted(records, key=lambda record: (record.end, -record.start))
            ),
            *(replace(result, as_of=None) for result in allocations),
            Event(site=site, time=span[0], kind="month_closed", subject=site, detail=name, by=by),
        ]
        ledger.write([*settled, Closure(site=site, start=span[0], end=span[1], by=by)])
    return settled


def _unfinished_run(ledger: Ledger, month: Where, provisional: list[Record]) -> str | None:
    runs = {run for _, run in ledger.subjects(Record, **month | {"period": "calc"})}
    if not runs and not ledger.subjects(Allocation, **month):
        raise InputError("the ledger has no records in that month; check the month and --site")
    ended = {
        record.run
        for record in ledger.latest(Record, **month | {"period": "month"})
        if record.as_of is None or record.as_of >= record.end
    }
    awaited = {
        record.run
        for record in provisional
        if record.period == "calc" and record.end == month["end"] and record.quality == "partial"
    }
    if unfinished := sorted(runs - ended | awaited):
        return f"the records of {', '.join(unfinished)} do not reach its end"
    return None


def _unfinished_system(ledger: Ledger, month: Where) -> str | None:
    systems = {system for _, system in ledger.subjects(Allocation, **month)}
    results = ledger.latest(Allocation, **month | {"period": "month"})
    waiting = systems - {result.system for result in results}
    waiting |= {
        result.system
        for result in results
        if result.as_of is not None and (result.as_of < result.end or result.missing)
    }
    return f"the allocation of {', '.join(sorted(waiting))} is still open" if waiting else None
