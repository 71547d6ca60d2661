"""Gathering facts from the ledger, a site and a month at a time, and only as they are asked for."""

from collections.abc import Iterable
from datetime import date, timedelta
from functools import cache, partial

from metering.calendar import Calendar
from metering.definitions import Definitions
from metering.ledger_messages import Closure
from processors.allocation.facts import Day, Gauging, Span
from processors.books.analyses import Analyses
from processors.books.dated_site import DatedSite
from processors.books.days import days_of
from processors.books.definitions import DefinitionLog
from processors.books.gaugings import gaugings_of
from processors.books.store import Store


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


class StoredSite(DatedSite):
    """With its days and gaugings, and the other sites: all that allocation needs."""

    def __init__(self, facts: Facts, log: DefinitionLog, latest: Definitions) -> None:
        super().__init__(facts.store, log, latest, facts.closing)
        self._facts = facts
        self._days = cache(partial(days_of, self, facts.analyses))
        self._gaugings = cache(partial(gaugings_of, self))

    @property
    def group(self) -> dict[str, "StoredSite"]:
        return self._facts.group(self)

    def is_like(self, other: "StoredSite") -> bool:
        return _basis(self.latest.base, self.calendar) == _basis(other.latest.base, other.calendar)

    def knows(self, other_site: str) -> bool:
        return self._facts.site(other_site) is not None

    def awaits(self, other_site: str, time: int) -> bool:
        other = self._facts.site(other_site)
        systems = self.latest.at(time).systems.values()
        listed = any(site == other_site for one in systems for site, _ in one.systems.values())
        return listed and (other is None or other.is_like(self))

    def days(self, month: Span) -> list[Day]:
        return self._days(month)

    def gaugings(self, tank: str, month: Span) -> list[Gauging]:
        return self._gaugings(month).get(tank, [])

    def forget_months(self) -> None:
        super().forget_months()
        self._days.cache_clear()
        self._gaugings.cache_clear()


@cache
def _basis(base: tuple[float, float], calendar: Calendar) -> object:
    """Two zones of different names may still have the same contract days."""
    year = (date(2026, 1, 1) + timedelta(days=day) for day in range(365))
    return round(base[0]), round(base[1], 2), tuple(map(calendar.day_start, year))
