"""Corrections that wait for `recalc`."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from metering.ledger_messages import Doubt, Recalculation
from metering.messages import Event, Record
from metering.times import DAY
from processors.allocation.amounts import TOTALS
from processors.allocation.facts import Span, joined_spans
from processors.books.definitions import differences
from processors.books.exceptions.entries import kept_entries
from processors.books.exceptions.failing import discarded_results
from processors.books.exceptions.spans import DoubtSpan, command, joined, time_range
from processors.books.facts import Facts, StoredSite
from processors.books.store import Numbered
from processors.refused_settings import SETTINGS_MENDED

RESENT_WAITING = "resent_waiting"
_RESENT = "conflicting_samples"
_DISCARDED = "message_discarded"
_OF_ONE_RUN = ("recalc_needed", RESENT_WAITING)
_WAITING = {
    "recalc_needed": "its settings were changed after these periods had closed",
    "late_samples": "samples came after their periods had closed, and are not counted",
    _DISCARDED: "a message that failed every time was discarded, and is not counted",
    SETTINGS_MENDED: "these periods were metered with a site file that the ledger refused",
    "runner_changed": "the site went between `run` and Kafka without its state, or both metered it",
    RESENT_WAITING: "values that came again and were taken bear on these records too",
    _RESENT: "samples came again with other values, and the first ones still count",
}


def stale_definitions(site: StoredSite, month: Span) -> Iterator[Doubt]:
    """The days on which the newest site file says otherwise than the books."""
    first, last = site.lifetime or (0, 0)
    found: dict[tuple[str, str], list[DoubtSpan]] = defaultdict(list)
    days = {day.start: day for day in site.days(month)}
    for start, end in site.day_spans(max(month[0], first), min(month[1], last)):
        used, newest = site.terms(start), site.terms_in(site.latest, start)
        changed = set() if used is newest else differences(used, newest, first_day=start == first)
        if used.systems.keys() - site.latest.systems.keys():  # one has ended; others took its place
            changed &= used.systems.keys() & site.latest.systems.keys()
        for name in changed:
            system = newest.systems.get(name) or used.systems[name]
            fluid, sources = system.product, system.sources if start in days else ()
            produced = sum(
                days[start].amount(one, fluid).amounts.get(fluid, 0.0) for one in sources
            )
            found[name, fluid].append(DoubtSpan(start, end, produced))
    for (name, fluid), spans in found.items():
        for start, end, produced in joined(spans):
            yield Doubt(
                site=site.site,
                kind="recalc_waiting",
                subject=name,
                start=start,
                end=end,
                quantity=TOTALS[fluid],
                volume=abs(produced) or None,
                detail="the site file has changed this system since these days were allocated",
                remedy=command("recalc", "SITE", *time_range(start, end, site.calendar)),
            )


class Events:
    """Those of a site's events that leave something to do."""

    def __init__(self, site: StoredSite, *unstored: Recalculation) -> None:
        self._site = site
        stored = site.store.history(Event, site=site.site, period="")
        self._events = [entry for entry in stored if entry.message.span or entry.message.entries]
        self._done = [
            e.message for e in site.store.history(Recalculation, site=site.site, period="")
        ]
        self._done += unstored

    def doubts(self, month: Span) -> Iterator[Doubt]:
        site, events = self._site, [entry.message for entry in self._events]
        yield from kept_entries(site, month, events)
        yield from discarded_results(site, month, events)
        for (kind, subject), spans in self.waiting(month).items():
            options = (
                ["--resent"]
                if kind == _RESENT
                else ["--run", subject]
                if kind in _OF_ONE_RUN
                else []
            )
            # Late batches come by the hundred, so those within a day of each other are one.
            for start, end in joined_spans((start, end + DAY) for start, end in spans):
                start, end = (
                    site.calendar.span("hour", start)[0],
                    site.calendar.span("hour", end - DAY - 1)[1],
                )
                yield Doubt(
                    site=site.site,
                    kind="recalc_waiting",
                    subject=subject,
                    start=start,
                    end=end,
                    detail=_WAITING[kind],
                    remedy=command(
                        "recalc", "SITE", *time_range(start, end, site.calendar), *options
                    ),
                    mark=kind,
                )

    def waiting(self, span: Span) -> dict[tuple[str, str], list[Span]]:
        """By kind of event and subject, the time that no later recalculation has covered."""
        found: dict[tuple[str, str], list[Span]] = defaultdict(list)
        metered = self._site.store.extent(Record, site=self._site.site, period="calc")
        for entry in (
            entry for entry in self._events if entry.message.kind in _WAITING and metered
        ):
            event = entry.message
            start, end = event.span or (0, 0)
            if metered and event.kind != _DISCARDED:  # the first record may be what was discarded
                start = max(start, metered[0])
            start, end = max(start, span[0]), min(end, span[1])
            if start < end and (left := _without((start, end), self._covering(entry))):
                found[event.kind, event.subject] += left
        return found

    def _covering(self, entry: Numbered[Event]) -> Iterator[Span]:
        event = entry.message
        for done in (done for done in self._done if done.after >= entry.number):
            whole_site = not done.runs or set(done.runs) >= self._site.runs
            ours = whole_site or (event.kind in _OF_ONE_RUN and event.subject in done.runs)
            if ours and (done.resent or event.kind != _RESENT):
                # The engine will close an open period with the values that it has.
                yield (
                    done.start,
                    min(done.end, done.metered) if event.kind == RESENT_WAITING else done.end,
                )


def settles_anything(facts: Facts, recalculation: Recalculation) -> bool:
    site, span = facts.site(recalculation.site), (recalculation.start, recalculation.end)
    return bool(site and Events(site).waiting(span) != Events(site, recalculation).waiting(span))


def _without(span: Span, covered: Iterable[Span]) -> Sequence[Span]:
    left, (start, end) = [], span
    for first, stop in sorted(covered):
        if start < min(first, end):
            left.append((start, min(first, end)))
        start = max(start, stop)
    return [*left, (start, end)] if start < end else left
