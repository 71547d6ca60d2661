"""Applying a site file's systems, wells and tanks to days that have closed."""

from collections.abc import Iterable, Iterator

from msgspec.structs import replace

from metering.allocation_messages import SiteDay
from metering.ledger_messages import Author
from metering.messages import Event, Message, Record
from metering.site.model import Site, fingerprint
from metering.times import iso
from processors.allocation.facts import Span
from processors.books.definitions import definitions_of, differences, following
from processors.books.facts import StoredSite


def days_within(known: StoredSite, span: Span) -> list[Span]:
    """The site's contract days that lie wholly in the range.

    Format 1 kept no days of a site without systems, so its records count too.
    """
    times = [known.progress.first, known.progress.reached - 1] if known.progress.reached else []
    times += known.store.extent(Record, site=known.site, period="calc") or ()
    if not times:
        return []
    days = known.day_spans(max(span[0], min(times)), min(span[1], max(times) + 1))
    return [day for day in days if span[0] <= day[0] and day[1] <= span[1]]


def redefinition(
    known: StoredSite, site: Site, span: Span, author: Author, after: int
) -> Iterator[Message]:
    """The definitions for the range, if they differ, and an event for each system that changes."""
    days, calendar = days_within(known, span), known.calendar
    if not days:
        return
    # From the range's own start, so that they hold for a ticket that extends the site backwards.
    start = min(days[0][0], calendar.span("day", span[0] - 1)[1])
    end = calendar.span("day", span[1])[0]
    name = fingerprint({"of": [after, span, site.document]})
    new = replace(definitions_of(site, name, start, end), **author._asdict())
    renamed = following(new, known.log)
    changed: dict[tuple[str, int], list[Span]] = {}
    differs = renamed.renamed != known.latest.renamed
    for day in days:
        month = calendar.span("month", day[0])
        names = renamed.names_until(month[1])
        before, now = (terms.renamed(names) for terms in (known.terms(day[0]), new.at(day[0])))
        differs = differs or before != now
        for system in differences(before, now, first_day=day[0] == known.progress.first):
            changed.setdefault((system, month[0]), []).append(day)
    if differs:
        yield new
    for (system, _), own in changed.items():
        first, last = (iso(time, calendar.zone) for time in (own[0][0], own[-1][1]))
        detail = f"definitions {name} applied from {first} to {last}: {author.reason}"
        yield Event(
            site=site.id,
            time=own[0][0],
            kind="redefined",
            subject=system,
            detail=detail,
            by=author.by,
        )


def reread_days(
    known: StoredSite, days: list[Span], replayed: Iterable[SiteDay]
) -> Iterator[SiteDay]:
    """Revisions of the days whose status tags and tank gauges now read otherwise."""
    again, progress = {day.start: day for day in replayed}, known.progress
    for start, end in days:
        stored = known.readings(start)
        if not stored and progress.reached and start >= progress.first:
            if start not in again or end > progress.closed:
                continue
        elif not stored and not known.store.extent(
            Record, site=known.site, period="calc", start=end
        ):
            continue
        new = again.get(start, SiteDay(site=known.site, start=start, end=end))
        wells = {
            n: (w.hours, w.hours_estimated)
            for d in stored
            for n, w in d.wells.items()
            if w.hours is not None
        }
        tanks = {name: tank for day in stored for name, tank in day.tanks.items()}
        read = {name: (well.hours, well.hours_estimated) for name, well in new.wells.items()}
        if stored and (start not in again or (wells, tanks) == (read, new.tanks)):
            continue
        old = stored[0] if stored else None
        as_of = old.as_of if old else None
        revision = old.revision + (as_of is None) if old else 1
        yield replace(new, metered=old.metered if old else (), revision=revision, as_of=as_of)
