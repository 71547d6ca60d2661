"""Gathering facts from the ledger, a site and a month at a time, and only as they are asked for."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from datetime import date, timedelta
from functools import cache, cached_property, partial

from metering.allocation_messages import SiteDay
from metering.calendar import Calendar
from metering.closings import Closings
from metering.definitions import Definitions, Terms
from metering.ledger_messages import Closure
from metering.messages import Record, RunSettings
from processors.allocation.facts import Day, Gauging, Progress, Span
from processors.books.analyses import Analyses
from processors.books.days import days_of
from processors.books.definitions import DefinitionLog, terms_of_format_1
from processors.books.gaugings import gaugings_of
from processors.books.progress import progress_of
from processors.books.store import Store, closings_of


class Facts:
    """A steady view: make a new one after a fact has been added.

    `closing` are months that count as closed, although the ledger does not say so yet.
    """

    def __init__(self, store: Store, closing: Iterable[Closure] = (), *, recheck: bool = False):
        self.store, self.closing = store, list(closing)
        self.analyses = Analyses(store, recheck=recheck)
        self._sites: dict[str, StoredSite | None] = {}

    def site(self, name: str) -> "StoredSite | None":
        """None until its settings have come."""
        if name not in self._sites:
            log = DefinitionLog(self.store, name)
            self._sites[name] = StoredSite(self, log, log.latest) if log.latest else None
        return self._sites[name]

    def group(self, first: "StoredSite") -> dict[str, "StoredSite"]:
        """The sites whose systems feed each other, if their volumes can be added."""
        found, waiting = {first.site: first}, [first]
        while waiting:
            for name in waiting.pop().latest.linked:
                if name not in found and (other := self.site(name)) and other.is_like(first):
                    found[name] = other
                    waiting.append(other)
        return found


class StoredSite:
    def __init__(self, facts: Facts, log: DefinitionLog, latest: Definitions) -> None:
        self._facts, self.store = facts, facts.store
        self.log, self.latest = log, latest
        self.site, self.calendar = latest.site, latest.calendar
        self._days, self._readings = (
            cache(partial(days_of, self, facts.analyses)),
            cache(self._read_readings),
        )
        self._gaugings = cache(partial(gaugings_of, self))
        self._terms: dict[tuple[str, int, int], Terms] = {}
        self._change_times: dict[str, list[int]] = {}

    @cached_property
    def closings(self) -> Closings:
        return closings_of(self.store, self.site)

    @cached_property
    def _ever_closed(self) -> set[Span]:
        closures = [spell.closure for spell in self.closings.of(self.site)] + self._facts.closing
        return {(closure.start, closure.end) for closure in closures if closure.site == self.site}

    def is_final(self, month: Span) -> bool:
        return month in self._ever_closed

    def is_like(self, other: "StoredSite") -> bool:
        return _basis(self.latest.base, self.calendar) == _basis(other.latest.base, other.calendar)

    def knows(self, other_site: str) -> bool:
        return self._facts.site(other_site) is not None

    @cached_property
    def runs(self) -> set[str]:
        return {run for _, run in self.store.subjects(RunSettings, site=self.site)}

    def awaits(self, other_site: str, time: int) -> bool:
        other = self._facts.site(other_site)
        systems = self.latest.at(time).systems.values()
        listed = any(site == other_site for one in systems for site, _ in one.systems.values())
        return listed and (other is None or other.is_like(self))

    @cached_property
    def progress(self) -> Progress:
        return progress_of(self.store, self.latest, self._ever_closed)

    @cached_property
    def life(self) -> Span | None:
        """Its days and records. Format 1 kept no days of a site without systems."""
        first, _, reached = self.progress
        times = [first, reached - 1] if reached else []
        times += self.store.extent(Record, site=self.site, period="calc") or ()
        return (self.calendar.span("day", min(times))[0], max(times) + 1) if times else None

    def names(self, month: Span) -> Mapping[str, str]:
        return self.latest.names_until(month[1])

    def terms(self, time: int) -> Terms:
        definitions, month = self.log.holding(time), self.calendar.span("month", time)
        if definitions.of_format_1:
            stored = self._readings(month).get(self.calendar.span("day", time)[0], ())
            if days := [day for day in stored if day.key]:
                return terms_of_format_1(days, definitions.at(time)).renamed(self.names(month))
        return self.terms_in(definitions, time)

    def terms_in(self, definitions: Definitions, time: int) -> Terms:
        if definitions.id not in self._change_times:
            self._change_times[definitions.id] = definitions.change_times()
        month = self.calendar.span("month", time)
        key = definitions.id, bisect_right(self._change_times[definitions.id], time), month[0]
        if key not in self._terms:
            terms, names = definitions.at(time), self.names(month)
            self._terms[key] = terms.renamed(names) if names else terms
        return self._terms[key]

    def day_spans(self, start: int, end: int) -> Iterator[Span]:
        while start < end:
            yield (day := self.calendar.span("day", start))
            start = day[1]

    def days(self, month: Span) -> list[Day]:
        return self._days(month)

    def gaugings(self, tank: str, month: Span) -> list[Gauging]:
        return self._gaugings(month).get(tank, [])

    def readings(self, day_start: int) -> list[SiteDay]:
        """One message, or as many as format 1 stored."""
        stored = self._readings(self.calendar.span("month", day_start)).get(day_start, [])
        return [day for day in stored if not day.key] or stored

    def forget_months(self) -> None:
        """Keeps memory flat while going through many months."""
        for cached in (self._days, self._readings, self._gaugings):
            cached.cache_clear()
        self._terms.clear()

    def _read_readings(self, month: Span) -> dict[int, list[SiteDay]]:
        found = defaultdict(list)
        for day in self.store.latest(
            SiteDay, site=self.site, period="", start=month[0], end=month[1]
        ):
            found[day.start].append(day)
        return found


@cache
def _basis(base: tuple[float, float], calendar: Calendar) -> object:
    """Two zones of different names may still have the same contract days."""
    year = (date(2026, 1, 1) + timedelta(days=day) for day in range(365))
    return round(base[0]), round(base[1], 2), tuple(map(calendar.day_start, year))
