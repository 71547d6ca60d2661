"""Allocating a contract month, and each of its days, as a pure function."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from metering.allocation_messages import Allocation
from processors.allocation.facts import Day, Place, SiteFacts, Span
from processors.allocation.sharing import Opening, share_down
from processors.allocation.stock import Stocks
from processors.allocation.tally import DayTally, Tally, Tree, products_of, trees_of

Tallies: TypeAlias = dict[str, dict[Place, list[Tally]]]
"""By product and system, each day's."""


@dataclass
class Month:
    """A month's facts of sites that feed each other, tallied and not yet shared."""

    span: Span
    sites: Mapping[str, SiteFacts]
    tallies: Tallies = field(default_factory=lambda: defaultdict(lambda: defaultdict(list)))
    products: dict[tuple[int, Place], set[str]] = field(default_factory=dict)
    """What each top system has on each day. Components come and go."""
    left_out: list[tuple[Day, str]] = field(default_factory=list)
    """The days of systems that no top system takes in."""


def tally_month(sites: Mapping[str, SiteFacts], span: Span) -> Month:
    month, stocks = Month(span, sites), {name: Stocks(facts) for name, facts in sites.items()}
    by_start: dict[int, dict[str, Day]] = defaultdict(dict)
    for name, facts in sites.items():
        for day in facts.days(span):
            by_start[day.start][name] = day
    trees: list[tuple[Tree, dict[str, Day]]] = []
    ever: dict[Place, set[str]] = defaultdict(set)
    for start, days in sorted(by_start.items()):
        placed: set[Place] = set()
        for tree in trees_of(days, sites):
            month.products[start, tree.top] = products_of(tree, days)
            ever[tree.top] |= month.products[start, tree.top]
            trees.append((tree, days))
            placed |= tree.parents.keys()
        month.left_out += [
            (day, name)
            for day in days.values()
            for name in day.terms.systems
            if (day.site, name) not in placed
        ]
    for tree, days in trees:
        for product in sorted(ever[tree.top]):
            for place, tally in DayTally(tree, product, days, sites, stocks).tallies.items():
                month.tallies[product][place].append(tally)
    return month


def allocate_month(
    month: Month, opening: Sequence[Allocation], eve: Sequence[Allocation] = ()
) -> list[Allocation]:
    """The results of each day, then of the month, whose lines hold the closing stock.

    `opening` are the results of the month before. `eve` are those of a day that is known to be
    right already; it and the days before it are not worked out again.
    """
    names = {site: facts.names(month.span) for site, facts in month.sites.items()}
    first_stock = Opening(opening, names)
    waits_from = _waiting(month, opening)
    days: dict[int, Tallies] = defaultdict(lambda: defaultdict(dict))
    first_days: dict[Place, int] = {}
    for product, systems in month.tallies.items():
        for place, tallies in systems.items():
            first_days[place] = min(first_days.get(place, month.span[1]), tallies[0].day.start)
            for tally in tallies:
                if product in month.products[tally.day.start, tally.tree.top]:
                    days[tally.day.start][product][place] = [tally]

    def results(
        period: Literal["day", "month"], of: Tallies, stock: Opening
    ) -> Iterator[Allocation]:
        for product, systems in sorted(of.items()):
            for result in share_down(period, product, systems, stock):
                place = result.site, result.system
                last = systems[place][-1]
                if period == "month":
                    result.start, result.end = month.span
                host = month.sites[last.tree.top[0]]
                top = host.progress
                is_open = top.closed < result.end and not host.retired_at
                waits = waits_from.get(place, result.end) < result.end or is_open
                if waits and not month.sites[result.site].is_final(month.span):
                    result.as_of = min(top.reached, result.end)
                yield result

    found: list[Allocation] = []
    for start, tallies_of_day in sorted(days.items()):
        if not eve or start >= eve[0].end:
            beginning = (one for one in opening if first_days.get((one.site, one.system)) == start)
            before = [*beginning, *(one for one in eve if one.end == start)]
            eve = list(results("day", tallies_of_day, Opening(before, names)))
            found += eve
    return found + list(results("month", month.tallies, first_stock))


def _waiting(month: Month, opening: Iterable[Allocation]) -> dict[Place, int]:
    """From when each system waits for something. Stock carries that on, to its whole tree."""
    since = {(one.site, one.system): month.span[0] - 1 for one in opening if one.as_of is not None}
    days = {
        (tally.day.start, tally.tree.top): tally.tree
        for systems in month.tallies.values()
        for tallies in systems.values()
        for tally in tallies
    }
    for (start, _), tree in sorted(days.items()):
        if not tree.complete or not since.keys().isdisjoint(tree.parents):
            since = dict.fromkeys(tree.parents, start) | since
    return since
