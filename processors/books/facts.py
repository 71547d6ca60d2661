"""Gathering facts from the ledger, a site and a month at a time, and only as they are asked for."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from datetime import date, timedelta
from functools import cache, cached_property

from metering.allocation_messages import Entry, SiteDay, Standing
from metering.calendar import Calendar
from metering.closings import Closings
from metering.definitions import Definitions, Terms
from metering.ledger_messages import Closure
from metering.messages import Record, RunSettings
from processors.allocation.amounts import measured
from processors.allocation.facts import Day, Gauging, Progress, Span
from processors.allocation.stock import GAUGING_WINDOW
from processors.books.analyses import Analyses
from processors.books.definitions import DefinitionLog, terms_of_format_1
from processors.books.store import Store, closings_of
from processors.books.wells import WellFlows

MOVEMENTS = ("ticket", "receipt", "transfer", "load")
_DATED = (*MOVEMENTS, "hours", "volume")
"""With stock readings, the entries that show a day to have passed. A test may be much older."""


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
        self._days, self._readings = cache(self._read_days), cache(self._read_readings)
        self._gaugings = cache(self._read_gaugings)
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
        """By the site's clock; by its entries for as long as it has had no tags."""
        spans = list(filter(None, (self._clocked_progress(), self._progress_on_paper())))
        if not spans:
            return Progress()
        closed = max([*(span.closed for span in spans), *(end for _, end in self._ever_closed)])
        first = spans[0].first if self.latest.clocked_from is None else min(spans).first
        return Progress(first, closed, max(closed, *(span.reached for span in spans)))

    def _clocked_progress(self) -> Progress | None:
        store, site, clocked = self.store, self.site, self.latest.clocked_from is not None
        held = store.provisional(SiteDay, site=site, period="")
        final = store.extent(SiteDay, site=site, period="")
        if not (final or held):
            return None
        first = closed = min([*(final or ()), *(day.start for day in held)])
        if not clocked:  # format 1 made days from entries too; only the first of those holds
            final, held = store.extent(SiteDay, site=site, period="", subject=""), []
        if final:
            closed = self.calendar.span("day", final[1])[1]
        # The engine has gone on since a pause if it has closed a period after it.
        went_on = store.extent(Record, site=site, period="calc", start=closed) if held else None
        ends = [
            min(day.as_of or 0, day.end)
            for day in held
            if not went_on or went_on[1] < (day.as_of or 0)
        ]
        return Progress(first, closed, max([closed, *ends]))

    def _progress_on_paper(self) -> Progress | None:
        until, index = self.latest.clocked_from, self.store.entries
        dated, gauged = index.extent(self.site, _DATED), index.extent(self.site, ["stock"])
        firsts = [dated[0]] if dated else []
        firsts += [gauged[0] + GAUGING_WINDOW] if gauged else []
        if not firsts or (until is not None and min(firsts) >= until):
            return None
        last = max([min(firsts), *(extent[1] for extent in (dated, gauged) if extent)])
        last_day = self.calendar.span("day", last if until is None else min(last, until))
        return Progress(self.calendar.span("day", min(firsts))[0], *last_day)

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

    def _read_days(self, month: Span) -> list[Day]:
        progress, names = self.progress, self.names(month)
        days = {
            start: Day(
                self.site, start, end, min(end, progress.reached), end <= progress.closed, terms
            )
            for start, end in self.day_spans(
                max(month[0], progress.first), min(month[1], progress.reached)
            )
            if (terms := self.terms(start)).systems
        }
        if not days:
            return []
        self._add_runs(days, month)
        for entry in self.store.entries.between(self.site, MOVEMENTS, *month):
            day = days.get(self.calendar.span("day", entry.time)[0])
            if day and entry.time < day.reached:
                subject = (
                    names.get(entry.subject, entry.subject)
                    if entry.kind == "load"
                    else entry.subject
                )
                day.entries.setdefault((entry.kind, subject), []).append(entry)
        flows = WellFlows(self, month)
        for day in days.values():
            day.wells = flows.of(day)
        return list(days.values())

    def _add_runs(self, days: Mapping[int, Day], month: Span) -> None:
        final: dict[int, set[str]] = defaultdict(set)
        analysed = {
            member
            for terms in {id(day.terms): day.terms for day in days.values()}.values()
            for system in terms.systems.values()
            if "component" in system.by
            for member in system.members
        }
        for record in self.store.records("day", self.site, None, *month):
            if day := days.get(record.start):
                analysis = self._facts.analyses.of(record) if record.run in analysed else {}
                day.runs[record.run] = measured(record, analysis)
                if record.as_of is None:
                    final[day.start].add(record.run)
        for day in days.values():
            owed = {run for stored in self.readings(day.start) for run in stored.metered}
            day.waiting = frozenset(
                run
                for run in owed - final[day.start]
                if day.closed and not self._has_gone_past(run, day.end)
            )

    def _has_gone_past(self, run: str, time: int) -> bool:
        """Then a record that is not here has been lost, and there is no use in waiting."""
        return bool(
            self.store.extent(Record, site=self.site, subject=run, period="calc", start=time)
        )

    def _read_gaugings(self, month: Span) -> dict[str, list[Gauging]]:
        """An entered reading comes before the level tag's."""
        first, _, reached = self.progress
        found: dict[str, dict[int, Gauging]] = defaultdict(dict)
        for start, end in self.day_spans(max(month[0] - 1, first), min(month[1], reached)):
            for tank, gauge in (pair for day in self.readings(start) for pair in day.tanks.items()):
                if gauge.first is not None:
                    found[tank][start + 1] = Gauging(start + 1, gauge.first, "good")
                if gauge.last is not None:
                    time, lapsed = min(end, reached), gauge.lapsed
                    found[tank][time] = Gauging(time, gauge.last, "estimated" if lapsed else "good")
        earliest = 0 if month[0] <= first else month[0] - GAUGING_WINDOW
        entries = self.store.entries.between(self.site, ["stock"], earliest, month[1])
        for entry in sorted(entries, key=lambda entry: -abs(entry.time - self._moment(entry))):
            time = self._moment(entry)
            standing: Standing = "good" if abs(entry.time - time) <= GAUGING_WINDOW else "estimated"
            if (
                standing == "good"
                or not found[entry.subject].keys() & {first, first + 1}
                or ((known := found[entry.subject].get(first)) and known.entry)
            ):
                found[entry.subject][time] = Gauging(
                    time, entry.figures.get("volume", 0.0), standing, entry
                )
        return {
            tank: [
                by_time[time]
                for time in sorted(by_time)
                if month[0] <= time < month[1] and time <= reached
            ]
            for tank, by_time in found.items()
        }

    def _moment(self, reading: Entry) -> int:
        """The time that a stock reading stands for."""
        edges = (*self.calendar.span("day", reading.time), self.progress.reached)
        near = (edge for edge in edges if abs(edge - reading.time) <= GAUGING_WINDOW)
        return max(next(near, reading.time), self.progress.first)


@cache
def _basis(base: tuple[float, float], calendar: Calendar) -> object:
    """Two zones of different names may still have the same contract days."""
    year = (date(2026, 1, 1) + timedelta(days=day) for day in range(365))
    return round(base[0]), round(base[1], 2), tuple(map(calendar.day_start, year))
