"""The days on which balance factors are judged for drift.

Which revision of a day the stage sends first depends on the order of the sites, and an alarm
cannot be taken back. So each day is allocated once more, a little later, with just the entries
that had reached their own sites by then.
"""

from collections.abc import Iterable, Iterator, Sequence

import msgspec

from metering.allocation_messages import Allocation, Entered, SiteDay
from metering.messages import Alarm
from metering.site.allocations import split_reference
from processors.alarms.balance import BalanceWatch
from processors.allocation.entry_book import EntryBook
from processors.allocation.periods import Carry, Days, Progress, allocate_month

_DAYS_FOR_ENTRIES = 2


class BalanceDays(msgspec.Struct):
    judged: str = ""
    """The last date."""
    carry: Carry = msgspec.field(default_factory=Carry)
    systems: dict[str, BalanceWatch] = {}

    def advance(
        self, results: Iterable[object], months: Iterable[Days], batches: Sequence[Entered]
    ) -> Iterator[Alarm]:
        """Judge the days that the stage's newest results have left far enough behind."""
        settled = [r for r in results if isinstance(r, Allocation) and r.as_of is None]
        if not settled:
            return
        host, until = split_reference(settled[0].key)[0], max(result.end for result in settled)
        days = [
            sites
            for month in months
            for date, sites in month.items()
            if date > self.judged and host in sites and sites[host].end <= until
        ]
        days.sort(key=lambda sites: sites[host].date)
        for sites, later in zip(days, days[_DAYS_FOR_ENTRIES:], strict=False):
            book = EntryBook(batch for batch in batches if batch.received <= later[host].start)
            yield from self._judge(sites[host], sites, book)

    def _judge(self, top: SiteDay, sites: dict[str, SiteDay], book: EntryBook) -> Iterator[Alarm]:
        progress = Progress()
        for day in sites.values():
            progress.note(day)
        result = allocate_month(top.key, {top.date: sites}, book, self.carry, progress)
        self.judged, self.carry = top.date, result.carry
        # A gas system may be allocated by several products; its volume comes first if it is one.
        found: dict[str, Allocation] = {}
        results = result.periods[0] if top.systems else []
        for allocation in sorted(results, key=lambda a: (a.product != "gas", a.product)):
            found.setdefault(f"{allocation.site}/{allocation.system}", allocation)
        for name in sorted(self.systems.keys() - found.keys()):
            yield from self.systems.pop(name).end(top.start)
        systems = {name: sites[a.site].systems[a.system] for name, a in found.items()}
        parents = {
            "/".join(child): found[name]
            for name, system in systems.items()
            for child in system.systems.values()
        }
        for name, allocation in found.items():
            watch = self.systems.setdefault(name, BalanceWatch())
            yield from watch.see(allocation, top.date, systems[name], parents.get(name))
