"""Looking up tickets, well tests, hours and stock readings."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable
from operator import attrgetter

from metering.allocation_messages import Entered, Entry, EntryKind
from metering.times import BEGINNING, HOUR

GAUGING_WINDOW = HOUR
"""A stock reading this near the end of a day is that day's closing stock."""
_time = attrgetter("time")


def bears_from(entry: Entry) -> int:
    """An entry can change the periods that end after this."""
    return entry.time - GAUGING_WINDOW - 1 if entry.kind == "stock" else entry.time


class EntryBook:
    """The entries that stand, of batches in each site's order."""

    def __init__(self, batches: Iterable[Entered]) -> None:
        self.latest = {
            (batch.site, entry.identity): entry for batch in batches for entry in batch.entries
        }
        self.accepted: dict[tuple[str, str, str], list[Entry]] = defaultdict(list)
        for (site, _), entry in sorted(self.latest.items(), key=lambda it: (it[1].time, it[0])):
            if entry.accepted:
                self.accepted[site, entry.kind, entry.subject].append(entry)

    def between(
        self, site: str, kind: EntryKind, subject: str, end: int, start: int = BEGINNING
    ) -> list[Entry]:
        """In order of time, with `end` left out."""
        found = self.accepted.get((site, kind, subject), [])
        return found[bisect_left(found, start, key=_time) : bisect_left(found, end, key=_time)]

    def stock_near(self, site: str, tank: str, time: int) -> Entry | None:
        near = self.between(site, "stock", tank, time + GAUGING_WINDOW + 1, time - GAUGING_WINDOW)
        return min(near, key=lambda entry: abs(entry.time - time), default=None)
