"""Messages that fail every time in a worker or the sink: those that wait, and those discarded."""

from collections.abc import Iterable, Iterator

from metering.ledger_messages import Doubt
from metering.messages import Alarm, Event
from metering.service_alarms import NOT_STORED, RESULT_DISCARDED, SITE_STOPPED
from processors.allocation.facts import Span
from processors.books.exceptions.spans import command, listed_span
from processors.books.facts import StoredSite

_DETAILS = {
    SITE_STOPPED: "the site is stopped at a message that fails, and nothing after it is counted",
    NOT_STORED: "the sink could not store a message of this site, so these figures may lack it",
}


def failing_messages(site: StoredSite, month: Span) -> Iterator[Doubt]:
    """The time that such a message speaks of is not known, so no open month is free of it."""
    alarms = site.store.latest(Alarm, site=site.site, subject=site.site)
    for kind in sorted({one.kind for one in alarms if one.end is None} & _DETAILS.keys()):
        start = max(month[0], site.progress.closed) if kind == SITE_STOPPED else month[0]
        if start < month[1] and not site.closings.holding(site.site, month[0]):
            yield Doubt(
                site=site.site,
                kind=kind,
                subject=site.site,
                start=start,
                end=month[1],
                detail=_DETAILS[kind],
                remedy=command("dead-letters", "replay", "--site", site.site),
            )


def discarded_results(site: StoredSite, month: Span, events: Iterable[Event]) -> Iterator[Doubt]:
    """The books cannot tell when such a loss is made good, so a person must say so."""
    for event in (one for one in events if one.kind == RESULT_DISCARDED):
        if event.span and (span := listed_span(site.lifetime, month, event.span)):
            advice = "Book them again first" if event.subject == "entries" else "Run `verify` first"
            yield Doubt(
                site=site.site,
                kind=NOT_STORED,
                subject=event.subject,
                start=span[0],
                end=span[1],
                detail=f"{event.detail}. {advice}",
                remedy=command("accept", "ID", "--by", "NAME", "--reason", "REASON"),
                mark=event.detail,
            )
