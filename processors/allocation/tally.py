"""What went into and out of one system, a day at a time, before anything is shared."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

from metering.allocation_messages import Measured, SiteDay, Standing, SystemDay, TankDay
from metering.times import HOUR, SECOND
from processors.allocation.amounts import amount_of
from processors.allocation.entry_book import EntryBook

Place: TypeAlias = tuple[str, str]
"""A site, and a name there."""
Doubt: TypeAlias = tuple[Standing, str, str]
"""What is wrong, and the site and name of the source, meter or tank."""
Stock: TypeAlias = tuple[float, Standing]


@dataclass
class Tally:
    """One system and product on one day, in Sm3 or MJ."""

    system: SystemDay
    parent: Place | None
    theoretical: dict[str, float] = field(default_factory=dict)
    lift: dict[str, float] = field(default_factory=dict)
    disposals: dict[str, float] = field(default_factory=dict)
    """Sales are as measured; the parent's result takes their place."""
    opening: dict[str, Stock] = field(default_factory=dict)
    closing: dict[str, Stock] = field(default_factory=dict)
    doubts: set[Doubt] = field(default_factory=set)
    """Of the flows; each stock has its own."""


def reached(day: SiteDay) -> int:
    return min(day.as_of or day.end, day.end)


def stock_doubts(site: str, *stocks: Mapping[str, Stock]) -> set[Doubt]:
    return {(stock[1], site, tank) for tanks in stocks for tank, stock in tanks.items()}


def volume(stocks: Mapping[str, Stock]) -> float:
    return sum(stock[0] for stock in stocks.values())


class DayTally:
    """Tallies the systems of one day and product. `tallies` lists a parent before its children."""

    def __init__(
        self,
        days: Mapping[str, SiteDay],
        book: EntryBook,
        product: str,
        stocks: Mapping[Place, dict[str, Stock]],
    ) -> None:
        self._days, self._book, self._product, self._stocks = days, book, product, stocks
        self.tallies: dict[Place, Tally] = {}

    def add(self, place: Place, parent: Place | None = None) -> tuple[float, set[Doubt]]:
        """Tally a system and those nested in it. Returns what it delivered, and the doubts."""
        site, name = place
        day = self._days.get(site)
        if day is None or name not in day.systems or place in self.tallies:
            return 0.0, {("missing", site, name)}
        system = day.systems[name]
        tally = self.tallies[place] = Tally(system, parent)
        self._add_sources(day, place, tally)
        self._add_stock(day, place, tally)
        for use, runs in (("fuel", system.fuel), ("flare", system.flare)):
            tally.disposals[use] = self._metered(day, runs, tally.doubts)
        doubts: set[Doubt] = set()
        if system.sales or system.tickets or parent is None:
            sold = self._metered(day, system.sales, doubts)
            if system.tickets:
                tickets = self._book.between(site, "ticket", name, reached(day), day.start)
                sold += sum(ticket.figures.get("volume", 0.0) for ticket in tickets)
            elif not (system.sales or system.fuel or system.flare):
                doubts.add(("missing", site, name))
        else:
            produced = sum(max(amount, 0.0) for amount in tally.theoretical.values())
            stored = volume(tally.closing) - volume(tally.opening)
            sold = produced - stored - sum(tally.disposals.values())
            doubts = tally.doubts | stock_doubts(site, tally.opening, tally.closing)
        tally.disposals["sales"] = sold
        tally.doubts |= {doubt for doubt in doubts if doubt[1:] not in _places(site, system.tanks)}
        return sold, doubts

    def _add_sources(self, day: SiteDay, place: Place, tally: Tally) -> None:
        system = tally.system
        for source, run in system.lift.items():
            tally.lift[source] = self._metered(day, [run], tally.doubts)
        for source in system.sources:
            lifted = tally.lift.get(source, 0.0)
            if source in system.systems:
                amount, doubts = self.add(system.systems[source], place)
                tally.doubts |= doubts
                tally.theoretical[source] = amount - lifted
            elif source in day.wells:
                tested = self._tested(day, source, system.product)
                tally.theoretical[source] = self._take(tested, day, source, tally.doubts)
            else:
                tally.theoretical[source] = self._metered(day, [source], tally.doubts) - lifted

    def _metered(self, day: SiteDay, runs: Iterable[str], doubts: set[Doubt]) -> float:
        return sum(self._take(day.runs.get(run, Measured()), day, run, doubts) for run in runs)

    def _take(self, found: Measured, day: SiteDay, name: str, doubts: set[Doubt]) -> float:
        amount = amount_of(found.amounts, self._product)
        doubts.add(("missing" if amount is None else found.standing, day.site, name))
        return amount or 0.0

    def _tested(self, day: SiteDay, name: str, fluid: str) -> Measured:
        """The latest accepted test's rate, times the hours on stream."""
        well = day.wells[name]
        hours, estimated = well.hours, well.hours_estimated
        if entered := self._book.between(day.site, "hours", name, day.end, day.start):
            hours, estimated = entered[-1].figures.get("hours"), False
        if hours is None:
            hours, estimated = (reached(day) - day.start) / HOUR, True
        tests = self._book.between(day.site, "test", name, day.end)
        test = next((test for test in reversed(tests) if fluid in test.figures), None)
        if hours == 0:
            return Measured({fluid: 0.0}, "estimated" if estimated else "good")
        if test is None:
            return Measured()
        if well.test_valid_s is not None and day.start - test.time > well.test_valid_s * SECOND:
            estimated = True
        amount = test.figures[fluid] * hours / 24
        amounts = {fluid: amount} | {key: amount * part for key, part in well.per_gas.items()}
        return Measured(amounts, "estimated" if estimated else "good")

    def _add_stock(self, day: SiteDay, place: Place, tally: Tally) -> None:
        tanks = tally.system.tanks
        if place in self._stocks:
            tally.opening = self._stocks[place]
        else:
            tally.opening = {tank: self._first_stock(day, tank) for tank in tanks}
        for tank in tanks:
            before = tally.opening.get(tank, (0.0, "missing"))
            tally.closing[tank] = self._closing_stock(day, tank, before)

    def _first_stock(self, day: SiteDay, tank: str) -> Stock:
        if reading := self._book.stock_near(day.site, tank, day.start):
            return reading.figures.get("volume", 0.0), "good"
        if (gauged := day.tanks.get(tank, TankDay()).first) is not None:
            return gauged, "good"
        earlier = self._book.between(day.site, "stock", tank, day.start)[-1:]
        for reading in earlier or self._book.between(day.site, "stock", tank, day.end):
            return reading.figures.get("volume", 0.0), "estimated"
        return 0.0, "missing"

    def _closing_stock(self, day: SiteDay, tank: str, before: Stock) -> Stock:
        if reading := self._book.stock_near(day.site, tank, reached(day)):
            return reading.figures.get("volume", 0.0), "good"
        gauge = day.tanks.get(tank, TankDay())
        if gauge.last is not None:
            return gauge.last, "estimated" if gauge.lapsed else "good"
        if readings := self._book.between(day.site, "stock", tank, reached(day), day.start):
            return readings[-1].figures.get("volume", 0.0), "estimated"
        return before[0], "missing" if before[1] == "missing" else "estimated"


def _places(site: str, names: Iterable[str]) -> set[Place]:
    return {(site, name) for name in names}


def added(amounts: Iterable[Mapping[str, float]]) -> dict[str, float]:
    sums: dict[str, float] = defaultdict(float)
    for day in amounts:
        for name, amount in day.items():
            sums[name] += amount
    return dict(sums)
