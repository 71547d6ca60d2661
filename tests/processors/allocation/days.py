"""Facts for the books, made without the metering engine, and a ledger to post them to."""

import tempfile
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

from msgspec.structs import replace

from connectors.ledger import Ledger
from metering.allocation_messages import Allocation, Entered, Entry, SiteDay, TankDay, WellDay
from metering.calendar import Calendar
from metering.definitions import Definitions, WellTerms
from metering.messages import Alarm, Event, Record, RunSettings
from metering.site.model import fingerprint
from metering.times import BEGINNING, HOUR, SECOND
from processors.allocation.amounts import TOTALS
from processors.books.posting import post

CALENDAR = Calendar(ZoneInfo("Europe/Oslo"), 6)
FIRST = date(2026, 1, 1)


class Reported(NamedTuple):
    """All that a site says of one day."""

    definitions: Definitions
    records: list
    day: SiteDay


def at(day, hours=0):
    """Days count from 0, which is 1 January 2026."""
    return CALENDAR.day_start(FIRST + timedelta(days=day)) + round(hours * HOUR)


def site_day(
    day, systems, runs=None, *, site="north", wells=(), tanks=None, as_of=None, valid=None, **more
):
    """A run's day is its volume, or its amounts by product; `C1` is its share of methane."""
    fluid, start, end = next(iter(systems.values())).product, at(day), at(day + 1)
    others = {other for one in systems.values() for other, _ in one.systems.values()}
    others |= {one.part_of.partition("/")[0] for one in systems.values() if one.part_of}
    terms = {
        "systems": {name: [(BEGINNING, system)] for name, system in systems.items()},
        "wells": {w: [(BEGINNING, WellTerms(test_valid_s=(valid or {}).get(w)))] for w in wells},
        "linked": tuple(sorted(others - {site})),
        "base": (101325.0, 288.15),
    } | more
    definitions = Definitions(
        site=site,
        id=fingerprint(terms),
        start=start,
        tanks={},
        timezone="Europe/Oslo",
        contract_hour=6,
        clocked_from=BEGINNING,
        **terms,
    )
    records = []
    for run, found in (runs or {}).items():
        amounts = dict(found) if isinstance(found, dict) else {fluid: found}
        analysed = _analysed(site, run, amounts.pop("C1")) if "C1" in amounts else []
        records += [*analysed, _record(site, run, start, end, amounts, analysed, as_of)]
    read = SiteDay(
        site=site,
        start=start,
        end=end,
        metered=tuple(runs or ()),
        wells={w: WellDay(hours=h) for w, h in wells.items()} if isinstance(wells, dict) else {},
        tanks={tank: TankDay(*stock) for tank, stock in (tanks or {}).items()},
        as_of=as_of,
    )
    return Reported(definitions, records, read)


def _analysed(site, run, methane):
    meter = {"kind": "linear-gas", "rate": "1 m3/h", "pressure": "1 bara", "temperature": "15 degC"}
    meter["composition"] = {"C1": 100 * methane, "C2": 100 - 100 * methane}
    header = {"id": site, "timezone": "UTC", "base_pressure": "1 bara"}
    document = {"site": header | {"base_temperature": "15 degC"}, "tags": {}, "runs": {run: meter}}
    return [RunSettings(site=site, run=run, id=fingerprint(document), start=0, document=document)]


def _record(site, run, start, end, amounts, settings, as_of):
    covered = ((as_of or end) - start) / SECOND
    return Record(
        site=site,
        run=run,
        period="day",
        start=start,
        end=end,
        quality="partial" if as_of else "good" if amounts else "missing",
        covered_s=covered,
        flow_time_s=covered,
        missing_s=0.0 if amounts else covered,
        substituted_s=0.0,
        estimated_s=0.0,
        totals={TOTALS[product]: float(amount) for product, amount in amounts.items()},
        averages={},
        factors={},
        averaging="flow-weighted-linear",
        weight=0.0,
        settings=tuple(one.id for one in settings),
        as_of=as_of,
    )


def entry(kind, subject, time, number="", accepted=True, until=None, party="", **figures):
    return Entry(
        kind=kind,
        subject=subject,
        time=time,
        figures={name: float(amount) for name, amount in figures.items()},
        number=number,
        accepted=accepted,
        until=until,
        party=party,
        by="day shift",
    )


def entered(sequence, *entries, site="north"):
    return Entered(site=site, sequence=sequence, id="sheet", entries=entries)


def feed(ledger, inputs):
    """One at a time. Day records are written as they stand, since they have no parts here."""
    defined, last_day = {}, {}
    for message in inputs:
        facts = [message]
        if isinstance(message, Reported):
            definitions, records, day = message
            facts, site = [day], day.site
            if day.start >= last_day.get(site, 0) and defined.get(site) != definitions.id:
                start = definitions.start if site in defined else BEGINNING
                facts.insert(0, replace(definitions, id=f"{definitions.id} {start}", start=start))
                defined[site] = definitions.id
            last_day[site] = max(day.start, last_day.get(site, 0))
            ledger.write(records)
        post(ledger, facts)


def outputs(inputs, check=lambda ledger: None):
    """Every final result in the order that it was posted, then the provisional ones."""
    with tempfile.TemporaryDirectory() as folder, Ledger.open(Path(folder)) as ledger:
        with ledger.transaction(write=True):
            feed(ledger, inputs)
        check(ledger)
        final = [one.message for kind in (Allocation, Alarm, Event) for one in ledger.history(kind)]
        return final + ledger.provisional(Allocation)


def latest(results):
    """What a ledger would show. A revision must never come again with other figures."""
    kept = {}
    for found in results:
        if isinstance(found, Allocation):
            key = found.system, found.product, found.period, found.start
            assert key not in kept or found.revision > kept[key].revision
            kept[key] = found
    return {key: found for key, found in kept.items() if found.lines}


def column(allocation, figure):
    return {line.source: getattr(line, figure) for line in allocation.lines}
