"""Adding records to the ledger: the engine's originals, and revisions that somebody has signed."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

from msgspec.structs import replace

from metering.closings import Closings
from metering.ledger_messages import SETTLED_BY_CLOSING, SETTLED_BY_RETIRING, Author, Closure
from metering.messages import Event, Record
from metering.times import DAY, HOUR, SECOND
from processors.books.changes import Journal, Touch, Touched
from processors.books.facts import Facts
from processors.books.paperwork import Paperwork
from processors.books.site_status import SiteStatus, site_statuses
from processors.books.store import Store, closings_among
from processors.books.sums import PARTS
from processors.corrections.revisions import difference, revision_of, under_settings

_LATER_SAMPLES = Author("welltally", "samples that came after the month was closed")
_AFTER_RETIRING = Author("welltally", "samples that came after the site was retired")
_SETTLED = SETTLED_BY_CLOSING, SETTLED_BY_RETIRING
_Key = tuple[str, str, int]


class Records:
    def __init__(self, store: Store, journal: Journal, touched: Touched) -> None:
        self._store, self._journal, self._touched = store, journal, touched
        self._facts = Facts(store)

    @cached_property
    def _statuses(self) -> dict[str, SiteStatus]:
        return defaultdict(SiteStatus, site_statuses(self._store))

    def add(self, by_site: Mapping[str, Sequence[Record]]) -> None:
        """A sink has a few records of each of a thousand sites, so they share their queries."""
        kept, before = [], {}
        held_at, closings = self._provisional(list(by_site)), self._closings(by_site)
        for site, records in by_site.items():
            held = held_at[site]
            if held:  # they fall when the engine goes on, and the site's open day with them
                Paperwork(self._store, self._journal, self._touched).note_progress(site)
            originals = [record for record in records if not (record.revision or record.by)]
            settled = self._settled_by_closing(site, originals, closings)
            # Format 1 settled a record under the original's own revision.
            taken = {key for key, (first, _) in settled.items() if not first.revision}
            kept += [r for r in records if not taken or r.by or _key(r) not in taken]
            before[site] = originals, held, settled
        self._store.write(kept)
        for site, records in by_site.items():
            self._follow_up(site, records, *before[site])

    def _provisional(self, sites: Sequence[str]) -> dict[str, list[Record]]:
        by_site = defaultdict(list)
        for record in self._store.provisional(Record, sites=sites) if sites else ():
            by_site[record.site].append(record)
        return by_site

    def _closings(self, by_site: Mapping[str, Sequence[Record]]) -> Closings:
        """Of the months that these records lie in, and of later ones."""
        by_first_day = defaultdict(list)
        for site, records in by_site.items():
            if records:
                by_first_day[min(record.start for record in records) // DAY].append(site)
        return closings_among(
            entry
            for day, sites in by_first_day.items()
            for entry in self._store.history(
                Closure, sites=sites, period="month", start=(day - 32) * DAY
            )
        )

    def _follow_up(
        self,
        site: str,
        records: Sequence[Record],
        originals: Sequence[Record],
        held: Sequence[Record],
        settled: dict[_Key, tuple[Record, Record]],
    ) -> None:
        revised = [record for record in records if record.by and record.period == "calc"]
        revised += self._kept_as_signed(originals, held, settled)
        for record in revised:
            self._sum_again(site, record.run, record.start)
        for record in self._unlike_their_parts(site, originals):
            self._touched.sums[record.period][site, record.run].add((record.start, record.end))
        if (ended := self._statuses[site].ended) and (known := self._facts.site(site)):
            for period, part in PARTS.items():  # a sum that was made final may gain parts
                start, end = last = known.calendar.span(period, ended - 1)
                for run in {
                    r.run for r in originals if r.period == part and start <= r.start < end
                }:
                    self._touched.sums[period][site, run].add(last)
        for record in (*held, *records):
            if record.period == "day":
                self._touched.days[site].add(Touch(record.start, record.end))
        for record in records:
            if record.period == "hour" or (record.period == "day" and record.as_of is not None):
                self._touched.parts[site].add((record.start, record.end))

    def _sum_again(self, site: str, run: str, time: int) -> None:
        if known := self._facts.site(site):
            self._touched.sums["hour"][site, run].add(known.calendar.span("hour", time))

    def _settled_by_closing(
        self, site: str, originals: Sequence[Record], closings: Closings
    ) -> dict[_Key, tuple[Record, Record]]:
        """Records made final before the engine did so: as settled, and as they stand."""
        late: dict[str, list[int]] = defaultdict(list)
        ended = self._statuses[site].ended or 0
        for record in originals if ended or closings.of(site) else ():
            if record.start < ended or closings.around(site, record.start):
                late[record.period].append(record.start)
        settled: dict[_Key, tuple[Record, Record]] = {}
        for period, starts in late.items():
            stored = self._store.history(
                Record, site=site, period=period, start=min(starts), end=max(starts) + 1
            )
            for record in sorted((entry.message for entry in stored), key=lambda r: r.revision):
                if (key := _key(record)) in settled or record.reason in _SETTLED:
                    settled[key] = settled.get(key, (record,))[0], record
        return settled

    def _kept_as_signed(
        self,
        originals: Sequence[Record],
        held: Sequence[Record],
        settled: dict[_Key, tuple[Record, Record]],
    ) -> list[Record]:
        """A period that was corrected or closed while the engine held it open keeps its settings.

        The samples that have come since count too.
        """
        corrected: dict[str, list[Record]] = defaultdict(list)
        for record in (record for record in held if record.by and record.period == "calc"):
            corrected[record.run].append(record)
        if not corrected and not settled:
            return []
        revisions, notices = [], []
        for sent in {_key(r): r for r in originals if r.period == "calc"}.values():
            first, standing = settled.get(_key(sent), (None, None))
            if first and standing and first.reason == SETTLED_BY_RETIRING:
                uncorrected = standing is first or standing.reason == _AFTER_RETIRING.reason
                if sent.covered_s <= standing.covered_s and (sent.as_of or not uncorrected):
                    continue
                if (new := self._redone(sent, like=standing)) is None:
                    notices.append(_recalc_again(sent))
                elif difference(standing, new):
                    new = revision_of(standing, new, _AFTER_RETIRING)
                    revisions.append(replace(new, as_of=sent.as_of))
            elif standing and standing is first and sent.as_of is None:
                new = self._redone(sent, like=standing)
                if new and difference(standing, new):
                    revisions.append(revision_of(standing, new, _LATER_SAMPLES))
            for signed in corrected.get(sent.run, ()):
                overlaps = signed.start <= sent.start < min(signed.end, signed.as_of or signed.end)
                if standing or not overlaps or signed.settings == sent.settings:
                    continue
                if new := self._redone(sent, like=signed):
                    revisions.append(revision_of(sent, new, Author(signed.by, signed.reason)))
                else:
                    notices.append(_recalc_again(sent))
        self._journal.post([(None, record) for record in revisions])
        self._journal.tell(notices)
        return revisions

    def _redone(self, record: Record, like: Record) -> Record | None:
        """The calc record under the other one's settings, if its averages are enough for that."""
        if record.settings == like.settings:
            return record
        versions = self._facts.analyses.settings(record.site, record.run)
        used, wanted = (versions.plan(one.settings[0]) for one in (record, like))
        return under_settings(record, used, wanted) if used and wanted else None

    def _unlike_their_parts(self, site: str, originals: Sequence[Record]) -> Iterator[Record]:
        """The engine's sums that may differ from the ledger's own.

        They are trusted, unread, if they are whole and the ledger has just their parts, unrevised.
        """
        lengths = {r.run: r.end - r.start for r in originals if r.period == "calc"}
        unsure_until = self._statuses[site].unsure_until
        for period, part in PARTS.items():
            whole: dict[str, list[Record]] = defaultdict(list)
            for record in (record for record in originals if record.period == period):
                if not (record.as_of or record.quality == "partial" or record.start < unsure_until):
                    whole[record.run].append(record)
                else:
                    yield record
            if not whole:
                continue
            start = min(record.start for sums in whole.values() for record in sums)
            end = max(record.end for sums in whole.values() for record in sums)
            parts, own = (self._store.census(site, level, start, end) for level in (part, period))
            for run, sums in whole.items():
                length = {"calc": lengths.get(run, SECOND), "hour": HOUR, "day": DAY}[part]
                expected = (round((end - start) / length), 0), (len(sums), 0)
                has_gaps = sum(record.end - record.start for record in sums) != end - start
                if has_gaps or (parts.get(run), own.get(run)) != expected:
                    yield from sums


def _key(record: Record) -> _Key:
    return record.run, record.period, record.start


def _recalc_again(record: Record) -> Event:
    return Event(
        site=record.site,
        time=record.start,
        kind="recalc_needed",
        subject=record.run,
        detail="this period was open when it was corrected; run `welltally recalc` again",
        span=(record.start, record.end),
    )
