"""A month's gaugings of each tank, from its level tag and from entered readings."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress

from msgspec.structs import asdict

from metering.allocation_messages import Entry
from metering.errors import InputError
from metering.site.tanks import Tank
from processors.allocation.facts import Gauging, Span
from processors.allocation.stock import GAUGING_WINDOW
from processors.books.dated_site import DatedSite

_OfTank = tuple[str, Gauging]


def gaugings_of(site: DatedSite, month: Span) -> dict[str, list[Gauging]]:
    """By tank, in order. Of two for one moment, a good one comes first, then an entered one."""
    found: dict[str, dict[int, Gauging]] = defaultdict(dict)
    for tank, gauging in (*_by_level_tag(site, month), *_entered(site, month)):
        if month[0] <= gauging.time < month[1] and gauging.time <= site.progress.reached:
            other = found[tank].get(gauging.time)
            if other is None or gauging.standing == "good" or other.standing != "good":
                found[tank][gauging.time] = gauging
    return {tank: [own[time] for time in sorted(own)] for tank, own in found.items()}


def _by_level_tag(site: DatedSite, month: Span) -> Iterator[_OfTank]:
    """A day's first reading lies just inside it, so that it cannot close the day before."""
    first, reached = site.progress.first, site.retired_at or site.progress.reached
    for start, end in site.day_spans(max(month[0] - 1, first), min(month[1], reached)):
        for tank, gauge in (pair for day in site.readings(start) for pair in day.tanks.items()):
            if gauge.first is not None:
                time = start if start == first else gauge.first_at or start + 1
                yield tank, Gauging(time, gauge.first, "good")
            if gauge.last is not None:
                time = gauge.lapsed_at or min(end, reached)
                yield tank, Gauging(time, gauge.last, "estimated" if gauge.lapsed else "good")


def _entered(site: DatedSite, month: Span) -> Iterator[_OfTank]:
    """One near a day's end stands for that moment; one before the first day, for its start."""
    first, _, reached = site.progress
    earliest = 0 if month[0] <= first else month[0] - GAUGING_WINDOW
    readings = []
    for entry in site.store.entries.between(site.site, ["stock"], earliest, month[1]):
        edges = (*site.calendar.span("day", entry.time), reached)
        near = (edge for edge in edges if abs(edge - entry.time) <= GAUGING_WINDOW)
        time = max(next((e for e in near if not _moved_between(site, entry, e)), entry.time), first)
        readings.append((abs(time - entry.time), time, entry))
    for distance, time, entry in sorted(readings, key=lambda reading: -reading[0]):
        volume, is_near = _volume(site, entry, max(time - 1, first)), distance <= GAUGING_WINDOW
        yield entry.subject, Gauging(time, volume, "good" if is_near else "estimated", entry)


def _volume(site: DatedSite, reading: Entry, day: int) -> float:
    """A level goes by the tank's definition of that day, which `recalc` may have corrected."""
    if reading.level and (terms := site.terms(day).tanks.get(reading.subject)):
        with suppress(InputError):  # it was read with a newer table, which `recalc` will apply
            tank = Tank.model_construct(**asdict(terms))
            return round(tank.net_volume(*reading.level, site.latest.base[1]), 9)
    return reading.figures.get("volume", 0.0)


def _moved_between(site: DatedSite, reading: Entry, edge: int) -> bool:
    """Whether oil was sold or received between a stock reading and the end of a day.

    A ticket with a date alone has the day's start for its time, and so does not count.
    """
    if reading.time == edge:
        return False
    start, end = (reading.time, edge) if reading.time < edge else (edge + 1, reading.time)
    systems = site.terms(reading.time).systems
    holders = {name for name, system in systems.items() if reading.subject in system.tanks}
    moved = site.store.entries.between(site.site, ["ticket", "receipt", "transfer"], start, end)
    return any(holders & {entry.subject, entry.party} for entry in moved)
