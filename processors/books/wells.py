"""For each day of a month: the test in force and the hours on stream of wells without a meter."""

from collections import defaultdict

from metering.allocation_messages import Entry
from metering.definitions import Terms
from metering.times import DAY, HOUR
from processors.allocation.facts import Day, Span, WellFlow
from processors.books.dated_site import DatedSite
from processors.books.ranges import WellRanges

_RECENT = 62 * DAY
"""Tests this near are read for all wells at once. Older ones are looked up well by well."""


class Tests:
    """A site's accepted tests, as far as they bear on one month."""

    def __init__(self, site: DatedSite, month: Span) -> None:
        self._site, self._names, self._since = site, site.names(month), month[0] - _RECENT
        self.recent: dict[str, list[Entry]] = defaultdict(list)
        self._older: dict[tuple[str, str, int], Entry | None] = {}
        for test in site.store.entries.between(site.site, ["test"], self._since, month[1]):
            self.recent[self._names.get(test.subject, test.subject)].append(test)

    def before(self, well: str, fluid: str, time: int) -> Entry | None:
        for test in reversed(self.recent.get(well, ())):
            if test.time < time and fluid in test.figures:
                return test
        key = well, fluid, min(time, self._since)
        if key not in self._older:
            names = {well, *(name for name, now in self._names.items() if now == well)}
            older = self._site.store.entries.around(
                self._site.site, "test", names, key[2], later=False
            )
            self._older[key] = next((test for test in older if fluid in test.figures), None)
        return self._older[key]


class WellFlows:
    def __init__(self, site: DatedSite, month: Span) -> None:
        self._site, self._names, self._tests = site, site.names(month), Tests(site, month)
        self._terms: Terms | None = None
        self._fluids: dict[str, set[str]] = {}
        self._ranges = WellRanges(site, month).shares

    def of(self, day: Day) -> dict[str, WellFlow]:
        read = {
            self._names.get(well, well): status
            for stored in self._site.readings(day.start)
            for well, status in stored.wells.items()
            if status.hours is not None
        }
        flows, whole = {}, (day.flowed_until - day.start) / HOUR
        for well, fluids in self._wells_on(day.start).items():
            entry, ranges = None, self._ranges.get(well, {})
            typed = {name: own[day.start] for name, own in ranges.items() if day.start in own}
            if "hours" in typed:
                (hours, entry), estimated = typed.pop("hours"), False
            elif well in read:
                hours, estimated = read[well].hours or 0.0, read[well].hours_estimated
            else:
                hours, estimated = whole, bool(whole and day.terms.wells[well].on_stream)
            tests = {f: test for f in fluids if (test := self._tests.before(well, f, day.end))}
            flows[well] = WellFlow(hours, estimated, entry, tests, typed)
        return flows

    def _wells_on(self, time: int) -> dict[str, set[str]]:
        """Those that a system lists, with their fluids."""
        terms = self._site.terms(time)
        if self._terms is not terms:
            self._terms, self._fluids = terms, defaultdict(set)
            for system in terms.systems.values():
                for well in (source for source in system.sources if source in terms.wells):
                    self._fluids[well].add(system.product)
        return self._fluids
