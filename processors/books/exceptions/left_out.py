"""Systems and tickets that no allocation takes in."""

from collections import defaultdict
from collections.abc import Iterator

from metering.allocation_messages import Entry
from metering.ledger_messages import Doubt
from metering.site.allocations import split_reference
from processors.allocation.amounts import TOTALS
from processors.allocation.facts import Day
from processors.allocation.periods import Month
from processors.books.exceptions.stretches import command, time_range
from processors.books.facts import MOVEMENTS, StoredSite


def left_out(site: StoredSite, month: Month, *, for_good: bool = False) -> Iterator[Doubt]:
    """With `for_good`, without what may only be waiting for another site."""
    yield from _systems(site, month, for_good)
    yield from _entries(site, month)


def _systems(site: StoredSite, month: Month, for_good: bool) -> Iterator[Doubt]:
    closed = min(other.progress.closed for other in month.sites.values())
    found: dict[tuple[str, str], list[Day]] = defaultdict(list)
    for day, name in (pair for pair in month.left_out if pair[0].site == site.site):
        top = next(
            filter(
                None, (s.part_of for s in (day.terms.systems[name], *day.terms.systems.values()))
            ),
            "",
        )
        host = split_reference(top)[0]
        if host not in month.sites and site.knows(host):
            problem = f"its contract day or base conditions differ from those of {host}"
        elif host in month.sites and month.sites[host].progress.first <= day.start < closed:
            problem = "no system lists it among its sources of that product"
        elif for_good:
            continue
        else:
            problem = f"{host} has not reported that time"
        found[name, f"left out of {top}: {problem}"].append(day)
    for (name, detail), days in found.items():
        fluid = days[0].terms.systems[name].product
        sources = ((day, source) for day in days for source in day.terms.systems[name].sources)
        yield Doubt(
            site=site.site,
            kind="not_allocated",
            subject=name,
            start=days[0].start,
            end=days[-1].reached,
            quantity=TOTALS[fluid],
            volume=abs(
                sum(day.amount(name, fluid).amounts.get(fluid, 0.0) for day, name in sources)
            ),
            detail=detail,
            remedy=command(
                "recalc", "SITE", *time_range(days[0].start, days[-1].end, site.calendar)
            ),
        )


def _entries(site: StoredSite, month: Month) -> Iterator[Doubt]:
    """Those from before the site's first day are listed in its first month."""
    first, _, reached = site.progress
    start, end = month.span
    if not start < reached or end <= first:
        return
    days = {day.start: day for day in site.days(month.span)}
    found: dict[tuple[str, str], list[Entry]] = defaultdict(list)
    kinds, names = [*MOVEMENTS, "volume"], site.names(month.span)
    for entry in site.store.entries.between(
        site.site, kinds, 0 if start <= first else start, min(end, reached)
    ):
        day = days.get(site.calendar.span("day", entry.time)[0])
        systems = day.terms.systems if day else {}
        if entry.kind == "volume":
            used = (entry.until or entry.time + 1) > first
        elif entry.kind == "load":
            well = names.get(entry.subject, entry.subject)
            used = any(well in one.sources and one.product == "oil" for one in systems.values())
        else:
            used = entry.subject in systems and (
                entry.kind != "ticket" or systems[entry.subject].tickets
            )
        if not used:
            found[entry.kind, entry.subject].append(entry)
    for (kind, subject), entries in found.items():
        system = site.latest.at(reached).systems.get(subject)
        fluid = (
            system.product
            if system
            else next((f for f in TOTALS if f in entries[0].figures), "oil")
        )
        early, last = entries[0].time < first, entries[-1]
        newest = last.number or site.calendar.contract_date(last.time)
        problem = "before the site's first day" if early else "on days when no system took them"
        span = (
            site.calendar.span("day", entries[0].time)[0],
            site.calendar.span("day", last.time)[1],
        )
        yield Doubt(
            site=site.site,
            kind="not_allocated",
            subject=subject,
            start=max(span[0], start),
            end=max(span[1], first + 1) if early else span[1],
            quantity=TOTALS[fluid],
            volume=sum(one.figures.get("volume", one.figures.get(fluid, 0.0)) for one in entries),
            detail=f"{len(entries)} {kind} entries, up to {newest}, are dated {problem}",
            remedy="correct their dates"
            if early
            else command("recalc", "SITE", *time_range(*span, site.calendar)),
            mark=kind,
        )
