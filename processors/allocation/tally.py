"""What went into and out of each system, a day at a time, before anything is shared."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from math import fsum
from typing import TypeAlias

from metering.allocation_messages import Entry, Standing, SystemDay
from processors.allocation.amounts import COMPONENT_PREFIX, amount_of
from processors.allocation.facts import Day, Place, SiteFacts, has_outlet
from processors.allocation.stock import Stock, Stocks

Shortfall: TypeAlias = tuple[Standing, str, str]
"""What is wrong, and the site and name of the source, meter or tank."""


@dataclass
class Tree:
    """A top system and those nested in it, on one day."""

    top: Place
    parents: dict[Place, Place | None] = field(default_factory=dict)
    """A parent comes before its children."""
    complete: bool = True
    """Nothing that it needs is still to come."""
    awaited: set[str] = field(default_factory=set)
    """The sites that have not yet come this far."""
    retired: set[Place] = field(default_factory=set)
    """The systems of sites that have ended. They give nothing, and are not missed."""


@dataclass
class Tally:
    """One system and product on one day, in Sm3 or MJ."""

    day: Day
    system: SystemDay
    tree: Tree
    parent: Place | None
    theoretical: dict[str, float] = field(default_factory=dict)
    lift: dict[str, float] = field(default_factory=dict)
    received: dict[str, float] = field(default_factory=dict)
    load: dict[str, float] = field(default_factory=dict)
    disposals: dict[str, float] = field(default_factory=dict)
    """Sales are as measured; the parent's result takes their place."""
    opening: dict[str, Stock] = field(default_factory=dict)
    closing: dict[str, Stock] = field(default_factory=dict)
    joined: float = 0.0
    """The stock in tanks that joined the system today, less that in tanks that left it."""
    shortfalls: set[Shortfall] = field(default_factory=set)
    """Of the flows; each stock has its own."""


def trees_of(days: Mapping[str, Day], sites: Mapping[str, SiteFacts]) -> list[Tree]:
    """`days` are one contract day of each site that has reached it."""
    placed: set[Place] = set()

    def grow(tree: Tree, place: Place, parent: Place | None) -> None:
        day = days[place[0]]
        system = day.terms.systems[place[1]]
        placed.add(place)
        tree.parents[place] = parent
        tree.complete &= day.closed and day.waiting.isdisjoint(system.members)
        for site, name in system.systems.values():
            child = days[site].terms.systems.get(name) if site in days else None
            joins = (
                child and child.product == system.product and (site == day.site or child.part_of)
            )
            if joins and (site, name) not in placed:
                grow(tree, (site, name), place)
                continue
            behind = site not in sites or sites[site].progress.closed < day.end
            if behind and site in sites and sites[site].retired_at:
                tree.retired.add((site, name))
            elif behind and sites[day.site].awaits(site, day.start):
                tree.complete = False
                tree.awaited.add(site)

    trees = []
    for site, day in sorted(days.items()):
        systems = day.terms.systems
        nested = {place for system in systems.values() for place in system.systems.values()}
        for name in sorted(systems):
            if (site, name) not in nested and not systems[name].part_of:
                trees.append(Tree((site, name)))
                grow(trees[-1], (site, name), None)
    return trees


def products_of(tree: Tree, days: Mapping[str, Day]) -> set[str]:
    top = days[tree.top[0]].terms.systems[tree.top[1]]
    products = {top.product if by == "volume" else by for by in top.by if by != "component"}
    if "component" in top.by:
        for site, name in tree.parents:
            day = days[site]
            for member in day.terms.systems[name].members:
                well = day.terms.wells.get(member)
                known = well.per_gas if well else day.amount(member, "gas").amounts
                products |= {product for product in known if product.startswith(COMPONENT_PREFIX)}
    return products


class DayTally:
    """Tallies one tree and product."""

    def __init__(
        self,
        tree: Tree,
        product: str,
        days: Mapping[str, Day],
        sites: Mapping[str, SiteFacts],
        stocks: Mapping[str, Stocks],
    ) -> None:
        self._tree, self._product, self._days = tree, product, days
        self._sites, self._stocks = sites, stocks
        self.tallies: dict[Place, Tally] = {}
        self._add(tree.top)

    def _add(self, place: Place) -> tuple[float, set[Shortfall]]:
        """Tally a system and those nested in it. Returns what it delivered, and the shortfalls."""
        (site, name), day = place, self._days[place[0]]
        system = day.terms.systems[name]
        tally = self.tallies[place] = Tally(day, system, self._tree, self._tree.parents[place])
        self._add_sources(place, tally)
        self._add_stock(place, tally)
        for party, entry in day.receipts(name):
            line = f"(from {party})"
            amount = self._written([entry], day, tally.shortfalls)
            tally.received[line] = tally.received.get(line, 0.0) + amount
        for use, runs in (("fuel", system.fuel), ("flare", system.flare)):
            tally.disposals[use] = self._measured(runs, tally, tally.shortfalls)
        tally.disposals["transferred"] = self._written(day.transfers(name), day, tally.shortfalls)
        shortfalls: set[Shortfall] = set()
        if has_outlet(system) or tally.parent is None:
            sold = self._measured(system.sales, tally, shortfalls)
            sold += self._written(day.tickets(name), day, shortfalls)
            if not (has_outlet(system) or system.fuel or system.flare):
                shortfalls.add(("missing", site, name))
            tally.shortfalls |= shortfalls
        else:
            came = sum(max(amount, 0.0) for amount in tally.theoretical.values())
            came += sum(tally.received.values())
            stored = volume(tally.closing) - volume(tally.opening)
            sold = came - stored - sum(tally.disposals.values())
            shortfalls = tally.shortfalls | stock_shortfalls(site, tally.opening, tally.closing)
        tally.disposals["sales"] = sold
        return sold, shortfalls

    def _add_sources(self, place: Place, tally: Tally) -> None:
        system, day = tally.system, tally.day
        for source, run in system.lift.items():
            tally.lift[source] = self._measured([run], tally, tally.shortfalls)
        for source in system.sources:
            child = system.systems.get(source)
            if child is None:
                amount = self._measured([source], tally, tally.shortfalls)
            elif self._tree.parents.get(child) == place:
                amount, shortfalls = self._add(child)
                tally.shortfalls |= shortfalls
            else:
                amount = 0.0
                if child not in self._tree.retired:
                    tally.shortfalls.add(("missing", *child))
            if source in tally.lift and source not in day.wells:  # a test is without lift gas
                amount -= tally.lift[source]
            tally.theoretical[source] = amount
        if self._product == "oil":
            tally.load = {
                source: self._written(entries, day, tally.shortfalls)
                for (kind, source), entries in day.entries.items()
                if kind == "load" and source in system.sources
            }

    def _measured(self, names: Iterable[str], tally: Tally, shortfalls: set[Shortfall]) -> float:
        total = 0.0
        for name in names:
            found = tally.day.amount(name, tally.system.product)
            amount = amount_of(found.amounts, self._product)
            if (standing := "missing" if amount is None else found.standing) != "good":
                shortfalls.add((standing, tally.day.site, name))
            total += amount or 0.0
        return total

    def _written(self, entries: Iterable[Entry], day: Day, shortfalls: set[Shortfall]) -> float:
        """A ticket has no analysis, and may lack its energy."""
        figure = self._product if "-" in self._product or self._product == "energy" else "volume"
        amounts = []
        for entry in entries:
            if figure not in entry.figures and entry.figures.get("volume"):
                shortfalls.add(("missing", day.site, f"{entry.kind} {entry.number}"))
            amounts.append(entry.figures.get(figure, 0.0))
        return fsum(amounts)

    def _add_stock(self, place: Place, tally: Tally) -> None:
        (site, name), day, tanks = place, tally.day, tally.system.tanks
        facts, stocks = self._sites[site], self._stocks[site]
        tally.opening = stocks.at(name, tanks, day.start)
        tally.closing = stocks.at(name, tanks, day.reached)
        before = facts.terms(day.start - 1).systems.get(name)
        if before and day.start > facts.progress.first and set(before.tanks) != set(tanks):
            earlier = stocks.at(name, before.tanks, day.start)
            came = {tank: tally.opening[tank] for tank in tanks if tank not in earlier}
            went = {tank: earlier[tank] for tank in earlier if tank not in tanks}
            tally.joined = volume(came) - volume(went)


def stock_shortfalls(site: str, *stocks: Mapping[str, Stock]) -> set[Shortfall]:
    return {(stock.standing, site, tank) for tanks in stocks for tank, stock in tanks.items()}


def volume(stocks: Mapping[str, Stock]) -> float:
    return fsum(stock.volume for stock in stocks.values())


def added(amounts: Iterable[Mapping[str, float]]) -> dict[str, float]:
    sums: dict[str, float] = defaultdict(float)
    for day in amounts:
        for name, amount in day.items():
            sums[name] += amount
    return dict(sums)
