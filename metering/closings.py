"""Which months are closed, and which were when."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from metering.ledger_messages import Closure


class Closing(NamedTuple):
    """One spell in which a month was closed. The numbers are those of the ledger's entries."""

    closure: Closure
    number: int
    written: int
    reopened_at: int | None = None


class Closings:
    def __init__(self, stored: Iterable[tuple[Closure, int, int]]) -> None:
        """From each closure with its number and the time that it was written, oldest first."""
        self._by_site: dict[str, list[Closing]] = defaultdict(list)
        for closure, number, written in stored:
            spells = self._by_site[closure.site]
            if not closure.reopened:
                spells.append(Closing(closure, number, written))
            elif undone := self.holding(closure.site, closure.start):
                spells[spells.index(undone)] = undone._replace(reopened_at=number)

    def of(self, site: str | None = None) -> list[Closing]:
        """In the order that they were made, reopened ones included."""
        if site is not None:
            return list(self._by_site.get(site, ()))
        return [spell for spells in self._by_site.values() for spell in spells]

    def around(self, site: str, time: int) -> list[Closing]:
        spells = self._by_site.get(site, ())
        return [spell for spell in spells if spell.closure.start <= time < spell.closure.end]

    def holding(self, site: str, time: int) -> Closing | None:
        """If the month is closed now."""
        return next((one for one in self.around(site, time) if one.reopened_at is None), None)

    def open_from(self, site: str) -> int | None:
        """The start of the first month after all that are closed."""
        ends = (spell.closure.end for spell in self.of(site) if spell.reopened_at is None)
        return max(ends, default=None)

    def in_force_at(self, site: str, time: int, number: int) -> Closing | None:
        """The closing that held the month when entry `number` was stored."""
        for spell in self.around(site, time):
            if spell.number < number and (spell.reopened_at is None or number < spell.reopened_at):
                return spell
        return None
