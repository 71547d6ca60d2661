"""Verifying a whole ledger, a run and a month at a time."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from msgspec.structs import replace

from connectors.ledger import Ledger
from connectors.ledger.books import ClosedMonths, find_cursor
from connectors.ledger.chain import BrokenLedgerError, check_chain, describe
from connectors.ledger.entries import Head, Key, Stored, key_of, same_content
from connectors.ledger.ledger import Where, newest
from metering.adjustments import adjustments
from metering.allocation_messages import Allocation
from metering.allocation_results import faults
from metering.calendar import Calendar
from metering.ledger_messages import WITHDRAWN, Adjustment
from metering.messages import Record, RunSettings
from pipeline.accounts.posting import PARTS, allocation_sites, reallocated
from processors.corrections.estimates import is_estimate
from processors.corrections.revisions import Result
from processors.corrections.verification import calculation_faults, sum_faults
from processors.runs.plan import RunPlan

_Fault = tuple[Stored, str]


@dataclass(frozen=True)
class Verified:
    head: Head
    counts: Counter[str]


def verify(ledger: Ledger, earlier_head: str | None = None) -> Verified:
    """Raises BrokenLedgerError at the first fault."""
    counts: Counter[str] = Counter()
    with ledger.transaction():
        head = check_chain(ledger)
        if earlier_head is not None and find_cursor(ledger, earlier_head, "--head") is None:
            raise BrokenLedgerError(f"{earlier_head} is not in the chain: it was cut or rewritten")
        calendars = ledger.calendars()
        for site, run in sorted(ledger.subjects(Record)):
            if site not in calendars:
                raise BrokenLedgerError(f"the settings of site {site} are not in the ledger")
            _refuse(_run_faults(ledger, site, run, calendars[site], counts))
        _refuse(_allocation_faults(ledger, counts))
        _refuse(_adjustment_faults(ledger, counts))
    return Verified(head, counts)


def _refuse(found: Iterable[_Fault]) -> None:
    for message, problem in found:
        raise BrokenLedgerError(f"{describe(*key_of(message))}: {problem}")


def _run_faults(
    ledger: Ledger, site: str, run: str, calendar: Calendar, counts: Counter[str]
) -> Iterator[_Fault]:
    versions = ledger.latest(RunSettings, site=site, subject=run)
    plans = {version.id: RunPlan.from_document(version.document) for version in versions}
    starts = [record.start for record in ledger.provisional(Record, site=site, subject=run)]
    for period in ("calc", *PARTS):
        starts += ledger.extent(Record, site=site, subject=run, period=period) or ()
    start = calendar.span("month", min(starts))[0]
    while start <= max(starts):
        end = calendar.span("month", start)[1]
        where = Where(site=site, subject=run, period="calc", start=start, end=end)
        stored = ledger.provisional(Record, **where)
        stored += [entry.message for entry in ledger.history(Record, **where)]
        measured = [r for r in stored if WITHDRAWN not in r.flags and not is_estimate(r)]
        yield from calculation_faults(measured, plans)
        counts["calc records redone"] += len(measured)
        parts = [record for record in newest(stored) if WITHDRAWN not in record.flags]
        counts["estimates taken as they stand"] += sum(map(is_estimate, parts))
        for period in PARTS:
            sums = ledger.records(period, site, run, start, end)
            yield from sum_faults(sums, parts, calendar)
            counts["sums checked"] += len(sums)
            parts = sums
        start = end


def _allocation_faults(ledger: Ledger, counts: Counter[str]) -> Iterator[_Fault]:
    redone, standing = {}, ledger.latest(Allocation)
    for key, sites in allocation_sites(ledger).items():
        days = [record for site in sites for record in ledger.records("day", site)]
        for result in reallocated(ledger, key, days, standing):
            redone[key_of(result)[0]] = result
    for result in standing:
        yield from ((result, problem) for problem in faults(result))
        again = redone.get(key_of(result)[0])
        if again is None or not same_content(result, again):
            yield result, "it does not follow from the day records and entries in the ledger"
        counts["allocations redone"] += 1


def _adjustment_faults(ledger: Ledger, counts: Counter[str]) -> Iterator[_Fault]:
    """A closed month and its adjustments must add up to the month as it now stands."""
    closed = ClosedMonths(ledger)
    booked = {key_of(e.message): replace(e.message, booked=0) for e in ledger.history(Adjustment)}
    counts["adjustments checked"] += len(booked)
    for site in ledger.sites():
        for due in (*_due(ledger, closed, Record, site), *_due(ledger, closed, Allocation, site)):
            if booked.pop(key_of(due), None) != due:
                yield due, "it is not booked as the month's revision requires"
    for adjustment in booked.values():
        yield adjustment, "no revision of the month gives it"


def _due(
    ledger: Ledger, closed: ClosedMonths, kind: type[Result], site: str
) -> Iterator[Adjustment]:
    standing: dict[Key, Result] = {}
    for entry in ledger.history(kind, site=site, period="month"):
        key, revision = key_of(entry.message)
        old = standing.get(key)
        if old is None or revision > old.revision:
            if closed.came_after(entry.message, entry.number):
                yield from adjustments(old, entry.message, booked=0)
            standing[key] = entry.message
