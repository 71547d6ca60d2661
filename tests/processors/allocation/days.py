"""Inputs of the allocation stage, made without the metering engine."""

from datetime import date, timedelta
from zoneinfo import ZoneInfo

from metering.allocation_messages import (
    Allocation,
    Entered,
    Entry,
    Measured,
    SiteDay,
    TankDay,
    WellDay,
)
from metering.calendar import Calendar
from metering.times import BEGINNING, HOUR
from processors.allocation import AllocationEngine

CALENDAR = Calendar(ZoneInfo("Europe/Oslo"), 6)
KEY = "north/top"
FIRST = date(2026, 1, 1)


def at(day, hours=0):
    """Days count from 0, which is 1 January 2026."""
    return CALENDAR.day_start(FIRST + timedelta(days=day)) + round(hours * HOUR)


def site_day(day, systems, runs=None, *, site="north", wells=(), tanks=None, **more):
    fluid = next(iter(systems.values())).product
    return SiteDay(
        site=site,
        key=KEY,
        date=str(FIRST + timedelta(days=day)),
        start=at(day),
        end=at(day + 1),
        month=CALENDAR.span("month", at(day)),
        systems=systems,
        awaits={other: None for s in systems.values() for other, _ in s.systems.values()},
        runs={
            run: found if isinstance(found, Measured) else Measured({fluid: found})
            for run, found in (runs or {}).items()
        },
        wells=wells if isinstance(wells, dict) else dict.fromkeys(wells, WellDay()),
        tanks={tank: TankDay(*stock) for tank, stock in (tanks or {}).items()},
        **{"base": (101325.0, 288.15)} | more,
    )


def entry(kind, subject, time, number="", accepted=True, **figures):
    return Entry(
        kind=kind,
        subject=subject,
        time=time,
        figures=figures,
        number=number,
        accepted=accepted,
        by="day shift",
    )


def entered(sequence, *entries, received=BEGINNING, horizon=BEGINNING, site="north"):
    return Entered(
        site=site, key=KEY, sequence=sequence, received=received, horizon=horizon, entries=entries
    )


def outputs(inputs, restart=lambda: False):
    engine = AllocationEngine()
    for message in inputs:
        if restart():
            engine = AllocationEngine(engine.snapshot())
        yield from engine.apply(message)


def latest(results):
    """What a ledger would show. A settled revision must never come again with other figures."""
    kept = {}
    for found in results:
        if isinstance(found, Allocation):
            key = found.system, found.product, found.period, found.start
            if key in kept and kept[key].as_of is None:
                assert found.revision > kept[key].revision
                assert found.as_of is None
            kept[key] = found
    return kept


def column(allocation, figure):
    return {line.source: getattr(line, figure) for line in allocation.lines}
