"""Posting revisions, with all that follows from them: sums, allocations and adjustments."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property, partial

from msgspec.structs import replace

from connectors.ledger import Ledger
from connectors.ledger.books import ClosedMonths
from connectors.ledger.entries import key_of, same_content
from metering.adjustments import adjustments
from metering.allocation_messages import Allocation, AllocationInput, Entered, SiteDay
from metering.allocation_results import emptied
from metering.calendar import Calendar, Period
from metering.ledger_messages import Adjustment
from metering.messages import Output, Record, RunSettings
from metering.times import BEGINNING
from processors.allocation import add_components, reallocate
from processors.allocation.tally import reached
from processors.corrections.revisions import Author, Result, difference, revision_of
from processors.runs.plan import RunPlan
from processors.runs.rollup import LEVELS, roll_up

PARTS: dict[Period, Period] = dict(zip(LEVELS, ("calc", *LEVELS), strict=False))
"""What each period is the sum of."""


class Posting:
    """Use it inside one writing transaction. `posted` is what views and other readers need."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self.closed = ClosedMonths(ledger)
        self.posted: list[Output] = []

    @cached_property
    def _calendars(self) -> dict[str, Calendar]:
        return self._ledger.calendars()

    def revise(self, revisions: Sequence[Record], author: Author) -> None:
        """Post revised calc records, and make the hours, days and months that hold them again."""
        self._post([(None, record) for record in revisions])
        for period in LEVELS:
            revisions = self.sum_again(period, revisions, author)

    def sum_again(
        self, period: Period, touched: Iterable[Record], author: Author | None = None
    ) -> list[Record]:
        """Bring the records of `period` that hold `touched` in line with their latest parts.

        Without an author, a revision takes that of its last corrected part.
        """
        spans: dict[tuple[str, str], set[tuple[int, int]]] = defaultdict(set)
        for record in touched:
            span = self._calendars[record.site].span(period, record.start)
            spans[record.site, record.run].add(span)
        changes = [
            change
            for (site, run), wanted in spans.items()
            for change in self._sums(period, site, run, wanted, author)
        ]
        self._post(changes)
        return [new for _, new in changes]

    def _sums(
        self,
        period: Period,
        site: str,
        run: str,
        spans: set[tuple[int, int]],
        author: Author | None,
    ) -> Iterable[tuple[Record | None, Record]]:
        ledger, start, end = self._ledger, min(spans)[0], max(spans)[1]
        parts = ledger.records(PARTS[period], site, run, start, end)
        corrected = [part for part in parts if part.by]
        standing = {
            record.start: record for record in ledger.records(period, site, run, start, end)
        }
        extent = ledger.extent(Record, site=site, subject=run, period="calc")
        for new in roll_up(parts, period, self._calendars[site]):
            old = standing.get(new.start)
            still_open = old is None and new.end > (extent[1] if extent else BEGINNING)
            if (new.start, new.end) not in spans or still_open:
                continue
            if old and old.revision and not difference(old, new):
                self.posted.append(old)  # a view may have missed it
                continue
            own = [part for part in corrected if new.start <= part.start < new.end]
            last = own[-1] if own else new
            revision = revision_of(old, new, author or Author(last.by, last.reason))
            if revision.as_of is not None and any(part.revision for part in own):
                revision.revision = 1  # as the final one will be
            yield old, revision

    def allocate_again(self, key: str, author: Author) -> list[Allocation]:
        """Post what has changed of one key's allocations, and give all as they now stand."""
        sites = allocation_sites(self._ledger).get(key, ())
        days = [day for site in sites for day in self._ledger.records("day", site) if day.by]
        standing = {key_of(result)[0]: result for result in self._ledger.latest(Allocation)}
        changes, results = [], []
        for new in reallocated(self._ledger, key, days, standing.values()):
            old = standing.get(key_of(new)[0])
            if old is None:
                closed = self.closed.holding(new.site, new.start)
                result = revision_of(None, new, author) if closed else new
            elif same_content(old, new):
                result = old if old.as_of is None else replace(old, as_of=new.as_of)
            elif old.as_of is None:
                result = revision_of(old, new, author)
            else:
                result = replace(new, revision=old.revision)
            results.append(result)
            if result != old:
                changes.append((old, result))
        self._post(changes)
        return results

    def empty_removed_systems(self, key: str) -> None:
        """The stage says no more of a removed system, so its open day would count twice."""
        ledger = self._ledger
        held = [result for result in ledger.provisional(Allocation) if result.key == key]
        since = min((result.start for result in held), default=None)
        days = ledger.latest(SiteDay, subject=key, start=since) if held else []
        present = {day.site: day.systems for day in days}
        removed = {
            key_of(result)[0]: result
            for result in held
            if result.site in present and result.system not in present[result.site]
        }
        found = reallocated(ledger, key, (), removed.values()) if removed else ()
        self._post(
            [
                (old, new)
                for new in found
                if not new.lines and (old := removed.get(key_of(new)[0])) and old != new
            ]
        )

    def _post(self, changes: Sequence[tuple[Result | None, Result]]) -> None:
        booked: list[Adjustment] = []
        for old, new in changes:
            if new.period == "month" and self.closed.holding(new.site, new.start):
                booked += adjustments(old, new, self.closed.open_from(new.site) or new.end)
        self._ledger.write([*(new for _, new in changes), *booked])
        self.posted += [new for _, new in changes]


def reallocated(
    ledger: Ledger, key: str, days: Iterable[Record], standing: Iterable[Allocation]
) -> list[Allocation]:
    """One key's allocations from its stored inputs, with `days` in place of the runs' figures.

    One that stands but no longer arises, such as a component's after a new analysis, is emptied.
    """
    site_days = ledger.latest(SiteDay, subject=key)
    inputs: list[AllocationInput] = [*site_days, *ledger.latest(Entered, subject=key)]
    results = list(reallocate(inputs, days, partial(_corrected_components, ledger)))
    arising = {key_of(result)[0] for result in results}
    for old in standing:
        if old.key == key and key_of(old)[0] not in arising:
            own = [
                day
                for day in site_days
                if day.site == old.site and old.start <= day.start < old.end
            ]
            if own:
                ended = own[-1].as_of is None and own[-1].end == old.end
                results.append(emptied(old, None if ended else reached(own[-1])))
    return results


def _corrected_components(ledger: Ledger, day: Record) -> dict[str, float]:
    """A corrected day's gas by component; nothing for a day that is as the engine sent it."""
    if not day.by:
        return {}
    runs = {
        used.id: RunPlan.from_document(used.document).run
        for used in ledger.latest(RunSettings, site=day.site, subject=day.run)
        if used.id in day.settings
    }
    volumes: dict[str, float] = {}
    for calc in ledger.records("calc", day.site, day.run, day.start, day.end):
        if calc.settings and calc.settings[0] in runs:
            add_components(volumes, calc, runs[calc.settings[0]])
    return volumes


def allocation_sites(ledger: Ledger) -> dict[str, set[str]]:
    """For each key of the allocation stage, the sites that feed it."""
    sites = defaultdict(set)
    for site, key in ledger.subjects(SiteDay):
        sites[key].add(site)
    return dict(sites)
