"""Allocating a contract month, and each of its days, as a pure function."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import msgspec

from metering.allocation_messages import UNALLOCATED, Allocation, SiteDay, Standing
from metering.allocation_results import (
    claims,
    line_of,
    share_among_owners,
    share_among_sources,
    share_of,
    summed,
    thousandths,
)
from metering.messages import Event
from metering.site.allocations import split_reference
from metering.standards.allocation import apportion
from processors.allocation.amounts import COMPONENT_PREFIX
from processors.allocation.entry_book import EntryBook
from processors.allocation.tally import (
    DayTally,
    Doubt,
    Place,
    Stock,
    Tally,
    added,
    reached,
    stock_doubts,
    volume,
)

Days: TypeAlias = dict[str, dict[str, SiteDay]]
"""By contract date, then by site."""
Holdings: TypeAlias = dict[Place, dict[str, int]]
"""Each system's stock by source, in thousandths."""


class Carry(msgspec.Struct):
    """What one month hands to the next. Only a liquid has stock, and it has one product."""

    holdings: Holdings = {}
    tanks: dict[Place, dict[str, Stock]] = {}
    settled: bool = True


class Progress(msgspec.Struct):
    """What each site has said last."""

    closed: dict[str, str] = {}
    """Its last closed date."""
    awaits: dict[str, dict[str, int | None]] = {}

    def note(self, day: SiteDay) -> None:
        self.awaits[day.site] = day.awaits
        if day.as_of is None:
            self.closed[day.site] = day.date

    def is_complete(self, day: SiteDay, tallies: Mapping[Place, Tally]) -> bool:
        """A site that has since been taken out of the settings may never come."""
        awaited = {day.site}
        for (site, _), tally in tallies.items():
            for other, _ in tally.system.systems.values():
                until = self.awaits[site].get(other, day.start)
                if other == site or until is None or until > day.start:
                    awaited.add(other)
        return all(self.closed.get(site, "") >= day.date for site in awaited)


@dataclass
class MonthResult:
    periods: list[list[Allocation]] = field(default_factory=list)
    """The results of each day, then of the month."""
    events: list[Event] = field(default_factory=list)
    carry: Carry = field(default_factory=Carry)


@dataclass(frozen=True)
class _Span:
    key: str
    period: Literal["day", "month"]
    start: int
    end: int
    as_of: int | None


def allocate_month(
    key: str, days: Days, book: EntryBook, carry: Carry, progress: Progress
) -> MonthResult:
    """The top system's site says which days exist."""
    host = split_reference(key)[0]
    reported = {date: sites[host] for date, sites in days.items() if host in sites}
    dates = sorted(date for date, day in reported.items() if day.systems)
    if not dates:
        return MonthResult(carry=carry)
    result = MonthResult()
    usable = {date: _comparable(days[date], host, result.events) for date in dates}
    products = {date: _products(usable[date], host) for date in dates}
    month: dict[str, dict[Place, list[Tally]]] = {
        product: defaultdict(list) for product in sorted(set().union(*products.values()))
    }
    holdings, tanks, settled = dict(carry.holdings), dict(carry.tanks), carry.settled
    for date in dates:
        day = usable[date][host]
        tallied = {product: _tally(usable[date], host, book, product, tanks) for product in month}
        any_product = next(iter(tallied.values()), {})
        settled = settled and progress.is_complete(day, any_product)
        span = _Span(key, "day", day.start, day.end, None if settled else reached(day))
        result.periods.append([])
        for product, tallies in tallied.items():
            for place, tally in tallies.items():
                month[product][place].append(tally)
            if product in products[date]:
                alone = {place: [tally] for place, tally in tallies.items()}
                result.periods[-1] += _share_down(span, product, alone, holdings)
        for site, name in sorted(any_product.keys() - tanks.keys()):
            if early := book.between(site, "ticket", name, day.start):
                problem = f"{len(early)} tickets, up to {early[-1].number}, precede its first day"
                result.events.append(_left_out(day, f"{site}/{name}", problem))
        tanks |= {place: tally.closing for place, tally in any_product.items()}
        result.events += _unlisted(usable[date], day, any_product)

    last = reported[max(reported)]
    settled = settled and last.as_of is None and last.end == last.month[1]
    span = _Span(key, "month", *last.month, None if settled else reached(last))
    holdings = dict(carry.holdings)
    result.periods.append(
        [found for name in month for found in _share_down(span, name, month[name], holdings)]
    )
    result.carry = Carry(holdings, tanks, settled)
    return result


def _comparable(sites: dict[str, SiteDay], host: str, events: list[Event]) -> dict[str, SiteDay]:
    """Volumes at another base, over other hours or of another fluid cannot be added."""

    def basis(day: SiteDay) -> object:
        fluids = {system.product for system in day.systems.values()}
        return day.start, day.end, round(day.base[0]), round(day.base[1], 2), fluids

    sites = {site: day for site, day in sites.items() if day.systems}
    usable = {site: day for site, day in sites.items() if basis(day) == basis(sites[host])}
    problem = f"its product, contract day or base conditions differ from those of {host}"
    events += [_left_out(sites[host], site, problem) for site in sites if site not in usable]
    return usable


def _unlisted(
    sites: dict[str, SiteDay], top: SiteDay, tallies: Mapping[Place, Tally]
) -> Iterator[Event]:
    if not tallies or not _sites(top.site, tallies) <= sites.keys():
        return
    for site, day in sites.items():
        for name in day.systems:
            if (site, name) not in tallies:
                yield _left_out(top, f"{site}/{name}", "no system lists it among its sources")


def _left_out(top: SiteDay, subject: str, problem: str) -> Event:
    detail = f"left out of {top.key} in {top.date[:7]}: {problem}"
    return Event(
        site=top.site, time=top.month[0], kind="not_allocated", subject=subject, detail=detail
    )


def _products(sites: dict[str, SiteDay], host: str) -> set[str]:
    system = next(iter(sites[host].systems.values()))
    products = {system.product if by == "volume" else by for by in system.by if by != "component"}
    if "component" in system.by:
        for day in sites.values():
            known = [run.amounts for run in day.runs.values()]
            known += [well.per_gas for well in day.wells.values()]
            products |= {
                name for names in known for name in names if name.startswith(COMPONENT_PREFIX)
            }
    return products


def _tally(
    sites: dict[str, SiteDay],
    host: str,
    book: EntryBook,
    product: str,
    tanks: Mapping[Place, dict[str, Stock]],
) -> dict[Place, Tally]:
    systems = sites[host].systems
    nested = {place for system in systems.values() for place in system.systems.values()}
    day = DayTally(sites, book, product, tanks)
    for name in sorted(systems):
        if (host, name) not in nested:
            day.add((host, name))
    return day.tallies


def _sites(host: str, tallies: Mapping[Place, Tally]) -> set[str]:
    return {host} | {site for t in tallies.values() for site, _ in t.system.systems.values()}


def _share_down(
    span: _Span, product: str, systems: Mapping[Place, Sequence[Tally]], holdings: Holdings
) -> Iterator[Allocation]:
    """Allocate each system after its parent, and move `holdings` on to the closing stock."""
    credited: dict[Place, int] = defaultdict(int)
    inherited: dict[Place, set[Doubt]] = defaultdict(set)
    for place in sorted(systems, key=lambda place: (_depth(place, systems), place)):
        days = systems[place]
        doubts = inherited[place].union(*(day.doubts for day in days))
        doubts |= stock_doubts(place[0], days[0].opening, days[-1].closing)
        found = _allocate(span, product, place, days, credited[place], holdings.get(place), doubts)
        holdings[place] = {ln.source: thousandths(ln.closing) for ln in found.lines if ln.closing}
        children = {name: child for day in days for name, child in day.system.systems.items()}
        for line in found.lines:
            if line.source in children:
                credited[children[line.source]] += thousandths(line.corrected)
                inherited[children[line.source]] |= doubts
        yield found


def _depth(place: Place, systems: Mapping[Place, Sequence[Tally]]) -> int:
    above, level = 0, {place}
    while level and above <= len(systems):
        level = {day.parent for member in level for day in systems[member] if day.parent}
        above += 1
    return above


def _allocate(
    span: _Span,
    product: str,
    place: Place,
    days: Sequence[Tally],
    credited: int,
    opening: Mapping[str, int] | None,
    doubts: set[Doubt],
) -> Allocation:
    theoretical = _rounded(added(day.theoretical for day in days))
    totals = _rounded(added(day.disposals for day in days))
    sold_directly = sum(day.disposals["sales"] for day in days if day.parent is None)
    totals["sales"] = credited + thousandths(sold_directly)
    totals["closing"] = thousandths(volume(days[-1].closing))
    if opening is None:
        first_stock = thousandths(volume(days[0].opening))
        opening = apportion(first_stock, days[0].system.opening_shares or claims(theoretical))
    shares = share_among_sources(
        theoretical, _rounded(added(day.lift for day in days)), opening, totals
    )
    total = summed(shares.values())
    claimed = sum(max(amount, 0) for amount in theoretical.values())
    nested = {source for day in days for source in day.system.systems}
    missing = _named(doubts, "missing", place[0])
    return Allocation(
        site=place[0],
        key=span.key,
        system=place[1],
        product=product,
        unit="MJ" if product == "energy" else "Sm3",
        period=span.period,
        start=span.start,
        end=span.end,
        total=share_of(total),
        lines=tuple(
            line_of(
                name, counts, name in nested, share_among_owners(counts, _interests(name, days))
            )
            for name, counts in shares.items()
        ),
        balance_factor=total["corrected"] / claimed if claimed else None,
        missing=tuple(sorted(missing)),
        estimated=tuple(sorted(_named(doubts, "estimated", place[0]) - missing)),
        as_of=span.as_of,
    )


def _rounded(amounts: Mapping[str, float]) -> dict[str, int]:
    return {name: thousandths(amount) for name, amount in amounts.items()}


def _named(doubts: set[Doubt], standing: Standing, home: str) -> set[str]:
    return {
        name if site == home else f"{site}/{name}"
        for kind, site, name in doubts
        if kind == standing
    }


def _interests(source: str, days: Sequence[Tally]) -> dict[str, float]:
    """The owners' shares; if they changed, each day's weighted by its theoretical production."""
    held = [
        (max(day.theoretical[source], 0.0), day.system.owners.get(source, {}))
        for day in days
        if source in day.theoretical
    ]
    last = held[-1][1] if held else {}
    if all(owners == last for weight, owners in held if weight):
        return dict(sorted(last.items()))
    weighted = added(
        {owner: weight * share for owner, share in (owners or {UNALLOCATED: 1.0}).items()}
        for weight, owners in held
    )
    return dict(sorted(weighted.items()))
