"""The metering stage's part in allocation: one message a day and key, and the entries."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress

import msgspec
import numpy as np

from metering.allocation_messages import (
    Entered,
    Entries,
    Entry,
    Measured,
    SiteDay,
    SystemDay,
    TankDay,
    WellDay,
)
from metering.errors import InputError
from metering.messages import Event, Output, Record
from metering.site.model import Site
from metering.site.systems import awaited_sites, entry_keys, nested_system, system_keys
from metering.site.tanks import Tank
from metering.times import BEGINNING, HOUR, iso
from processors.allocation.amounts import add_components, component_shares, measured, runs_of
from processors.allocation.engine import MONTHS_OPEN_TO_ENTRIES
from processors.allocation.entry_book import bears_from
from processors.runs.periods import RunState
from processors.signals.window import Window

_PATIENCE = HOUR
"""After this, a day that waits for a silent counter is sent as provisional."""


class _OpenDay(msgspec.Struct):
    start: int
    end: int
    records: dict[str, Record] = {}
    components: dict[str, dict[str, float]] = {}
    on_stream: dict[str, tuple[float, float]] = {}
    """For each well, the microseconds that it flowed, and that its status was known."""
    tanks: dict[str, TankDay] = {}
    announced: bool = False


class SiteDays(msgspec.Struct):
    """The days that a site has not yet handed to the allocation stage."""

    open: dict[int, _OpenDay] = {}
    sent_until: int = BEGINNING
    batches: int = 0
    keys: list[str] = []
    """Of this month. One whose systems are gone gets empty days, so that its month can end."""

    def advance(
        self,
        site: Site,
        window: Window,
        records: Iterable[Record],
        runs: Mapping[str, RunState],
    ) -> list[Output]:
        """Take a window and its records. Returns the days that are now complete."""
        if not site.allocations and not self.keys:
            self.open.clear()
            return []
        self._open_days(site, window.start, window.end)
        self._keep(site, records)
        outputs: list[Output] = []
        for day in list(self.open.values()):
            _watch(day, site, window)
            if window.end < day.end:
                continue
            members = {run for s in _systems(site, day).values() for run in runs_of(s)}
            waiting = any(
                run not in day.records and (runs[run].closed_until or BEGINNING) < day.end
                for run in members & runs.keys()
            )
            # A gauge reading at the very end of the day is the first sample of the next.
            ended = window.end > day.end or not day.tanks
            if ended and not waiting and day.start == min(self.open):
                outputs += self._close(site, day)
            elif window.end > day.end + _PATIENCE and not day.announced:
                day.announced = True
                outputs += _messages(site, day, day.end, self.keys)
        return outputs

    def preview(self, site: Site, records: Iterable[Record], until: int) -> list[Output]:
        """The open days as they stand."""
        self._keep(site, records)
        days = self.open.values()
        return [sent for day in days for sent in _messages(site, day, until, self.keys)]

    def check_settings(self, old: Site | None, new: Site) -> None:
        """A system's stock and open month are kept under its key, and would be left behind."""
        if old is None or self.sent_until == BEGINNING:
            return
        before, after = system_keys(old), system_keys(new)
        for name in sorted(before.keys() & after.keys()):
            products = {site.allocations[name].first.product for site in (old, new)}
            if before[name] != after[name] or len(products) > 1:
                raise InputError(
                    f"allocations.{name}: a running system keeps its product and its top system, "
                    f"{before[name]}; give the new arrangement a new name"
                )

    def take_entries(self, site: Site, message: Entries) -> list[Output]:
        horizon, outputs = self._horizon(site), list[Output]()
        by_key: dict[str, list[Entry]] = defaultdict(list)
        keys = entry_keys(site)
        for entry in message.entries:
            for key in (found := keys.get((entry.kind, entry.subject), [])):
                by_key[key].append(entry)
            if not found:
                outputs.append(_notice(site, entry, "entry_unused", "belongs to no system"))
            elif bears_from(entry) < horizon:
                problem = "is older than the workers remember; the ledger allocates again for it"
                outputs.append(_notice(site, entry, "late_entry", problem))
        outputs += [
            Entered(
                site=site.id,
                key=key,
                sequence=self.batches,
                received=self.sent_until,
                horizon=horizon,
                entries=tuple(entries),
            )
            for key, entries in by_key.items()
        ]
        self.batches += 1
        if not site.tags:
            outputs += self._follow_entries(site, [e for found in by_key.values() for e in found])
        return outputs

    def _follow_entries(self, site: Site, entries: list[Entry]) -> list[Output]:
        """A site without instruments has no clock but its tickets, hours and stock readings."""
        times = [entry.time for entry in entries if entry.kind != "test" and entry.accepted]
        if not times:
            return []
        self._open_days(site, min(self.open, default=min(times)), max(times) + 1)
        *closed, last = self.open.values()
        outputs = [sent for day in closed for sent in self._close(site, day)]
        return outputs + _messages(site, last, last.end, self.keys)

    def _horizon(self, site: Site) -> int:
        if self.sent_until == BEGINNING:
            return BEGINNING
        start = self.sent_until + 1
        for _ in range(MONTHS_OPEN_TO_ENTRIES + 1):
            start = site.header.calendar.span("month", start - 1)[0]
        return start

    def _open_days(self, site: Site, start: int, end: int) -> None:
        self.keys = sorted({*self.keys, *system_keys(site).values()})
        start = max([start, *(day.end for day in self.open.values())])
        while start < end:
            day = _OpenDay(*site.header.calendar.span("day", start))
            self.open[day.start], start = day, day.end

    def _keep(self, site: Site, records: Iterable[Record]) -> None:
        analysed = any("component" in system.first.by for system in site.allocations.values())
        for record in records:
            if record.period == "day" and record.start in self.open:
                self.open[record.start].records[record.run] = record
            elif analysed and record.period == "calc" and record.run in site.runs:
                for day in self.open.values():
                    if day.start <= record.start < day.end:
                        volumes = day.components.setdefault(record.run, {})
                        add_components(volumes, record, site.runs[record.run].at(record.start))

    def _close(self, site: Site, day: _OpenDay) -> list[Output]:
        self.sent_until = self.open.pop(day.start).end
        messages = _messages(site, day, None, self.keys)
        if day.end == site.header.calendar.span("month", day.start)[1]:
            self.keys = sorted(set(system_keys(site).values()))
        return messages


def _notice(site: Site, entry: Entry, kind: str, problem: str) -> Event:
    what = f"{entry.kind} entry {entry.number}".strip()
    detail = f"the {what} of {iso(entry.time, site.header.timezone)} {problem}"
    return Event(
        site=site.id, time=entry.time, kind=kind, subject=entry.subject, detail=detail, by=entry.by
    )


def _watch(day: _OpenDay, site: Site, window: Window) -> None:
    """Add the window's hours on stream and gauge readings to the day."""
    if window.start > day.end:
        return
    first, stop = window.edges[:-1].searchsorted([day.start, day.end]).tolist()
    for name, wells in site.wells.items():
        if tag := wells.at(day.start).on_stream:
            status, lengths = window.measured(tag)[first:stop], window.lengths[first:stop]
            flowed, known = day.on_stream.get(name, (0.0, 0.0))
            day.on_stream[name] = (
                flowed + float(lengths[status > 0].sum()),
                known + float(lengths[~np.isnan(status)].sum()),
            )
    for name, tanks in site.tanks.items():
        if (tank := tanks.at(day.start)).level:
            stock = day.tanks.setdefault(name, TankDay())
            if stock.first is None:
                stock.first = _gauged(site, tank, window, range(first, stop))
            final = stop if window.end > day.end else stop - 1
            held = _gauged(site, tank, window, [final])
            last = (
                held if held is not None else _gauged(site, tank, window, range(first, final)[::-1])
            )
            stock.last, stock.lapsed = stock.last if last is None else last, held is None


def _gauged(site: Site, tank: Tank, window: Window, segments: Iterable[int]) -> float | None:
    """The stock in the first of the segments that has a usable reading."""
    assert tank.level is not None
    levels = window.measured(tank.level)
    temperatures = None if tank.temperature is None else window.signal(tank.temperature)
    usable = ~np.isnan(levels)
    for segment in (segment for segment in segments if usable[segment]):
        temperature = None if temperatures is None else float(temperatures[segment])
        with suppress(InputError):
            return tank.net_volume(
                float(levels[segment]), temperature, site.header.base_temperature
            )
    return None


def _systems(site: Site, day: _OpenDay) -> dict[str, SystemDay]:
    systems = {}
    for name, timeline in site.allocations.items():
        system = timeline.at(day.start)
        nested = {source: nested_system(site, source) for source in system.sources}
        systems[name] = SystemDay(
            systems={source: place for source, place in nested.items() if place},
            **{
                key: getattr(system, key) for key in SystemDay.__struct_fields__ if key != "systems"
            },
        )
    return systems


def _messages(
    site: Site, day: _OpenDay, as_of: int | None, known_keys: Iterable[str]
) -> list[Output]:
    keys, header = system_keys(site), site.header
    by_key: dict[str, dict[str, SystemDay]] = defaultdict(dict)
    for name, system in _systems(site, day).items():
        by_key[keys[name]][name] = system
    by_key |= {key: {} for key in known_keys if key not in by_key}
    messages: list[Output] = []
    for key, systems in by_key.items():
        members = [member for system in systems.values() for member in runs_of(system)]
        tanks = {tank for system in systems.values() for tank in system.tanks}
        messages.append(
            SiteDay(
                site=site.id,
                key=key,
                date=header.calendar.contract_date(day.start).isoformat(),
                start=day.start,
                end=day.end,
                month=header.calendar.span("month", day.start),
                base=(header.base_pressure, header.base_temperature),
                systems=systems,
                runs={
                    run: _run_day(day, run, systems.values(), as_of)
                    for run in members
                    if run in site.runs
                },
                wells={
                    name: _well_day(site, day, name, as_of)
                    for name in members
                    if name in site.wells
                },
                tanks={
                    name: msgspec.structs.replace(stock)
                    for name, stock in day.tanks.items()
                    if name in tanks
                },
                awaits=awaited_sites(site, systems),
                as_of=as_of,
            )
        )
    return messages


def _run_day(
    day: _OpenDay, run: str, systems: Collection[SystemDay], as_of: int | None
) -> Measured:
    if run not in day.records:
        return Measured({}, "missing")
    record = msgspec.structs.replace(day.records[run], as_of=as_of)
    return measured(record, systems, day.components.get(run, {}))


def _well_day(site: Site, day: _OpenDay, name: str, as_of: int | None) -> WellDay:
    well = site.wells[name].at(day.start)
    per_gas = component_shares(well.composition)
    if well.heating_value is not None:
        per_gas["energy"] = well.heating_value / 1e6
    flowed, known = day.on_stream.get(name, (0.0, 0.0))
    length = min(as_of or day.end, day.end) - day.start
    return WellDay(
        # Where the status is unknown, the well is taken to have flowed as in the rest of the day.
        hours=flowed / known * length / HOUR if known else None,
        hours_estimated=0 < known < length,
        test_valid_s=well.test_valid_for,
        per_gas=per_gas,
    )
