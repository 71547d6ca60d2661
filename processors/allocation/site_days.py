"""The engine's part in the books: each day's hours on stream and tank gauges, and paperwork."""

from collections.abc import Iterable
from contextlib import suppress

import msgspec
import numpy as np

from metering.allocation_messages import Entered, Entries, SettingsTaken, SiteDay, TankDay, WellDay
from metering.errors import InputError
from metering.message_base import NEWEST_VERSION
from metering.messages import Event, Output
from metering.site.model import Site, fingerprint
from metering.site.systems import entry_subjects
from metering.site.tanks import Tank
from metering.times import HOUR, iso
from processors.signals.window import Window

SHEET_EVENTS = {
    outcome: f"entries_{outcome}" for outcome in ("withdrawn", "kept", "replaced", "back")
}


class _OpenDay(msgspec.Struct):
    start: int
    end: int
    metered: list[str] = []
    on_stream: dict[str, tuple[float, float]] = {}
    """For each well, the microseconds that it flowed, and that its status was known."""
    tanks: dict[str, TankDay] = {}


class SiteDays(msgspec.Struct):
    """What a site has not yet handed to the books."""

    open: dict[int, _OpenDay] = {}
    batches: int = 0
    """Of entries."""
    documents: int = 0

    def advance(self, site: Site, window: Window) -> list[Output]:
        """Returns the days that the window ends."""
        start = max([window.start, *(day.end for day in self.open.values())])
        while start < window.end:
            day = _OpenDay(*site.header.calendar.span("day", start))
            self.open[day.start], start = day, day.end
        ended: list[Output] = []
        for day in list(self.open.values()):
            _watch(day, site, window)
            # A gauge reading at the very end of the day is the first sample of the next.
            if window.end > day.end or (window.end == day.end and not day.tanks):
                ended.append(_message(site, self.open.pop(day.start), None))
        return ended

    def preview(self, site: Site, until: int) -> list[Output]:
        """The open days as they stand."""
        return [_message(site, day, until) for day in self.open.values()]

    def take_settings(self, site: Site, cursor: int | None) -> SettingsTaken:
        self.documents += 1
        open_day = None if cursor is None else site.header.calendar.span("day", cursor)[0]
        return SettingsTaken(
            version=NEWEST_VERSION,
            site=site.id,
            id=fingerprint({"of": [self.documents, cursor, site.document]}),
            document=site.document,
            open_day=open_day if site.tags else None,
            open_hour=None if cursor is None else site.header.calendar.floor(cursor, HOUR),
        )

    def take_entries(self, site: Site, message: Entries) -> list[Output]:
        self.batches += 1
        batch = Entered(
            version=NEWEST_VERSION,
            site=site.id,
            sequence=self.batches,
            id=fingerprint({"of": message.entries}),
            entries=message.entries,
        )
        subjects, zone = entry_subjects(site), site.header.timezone
        unused = (
            Event(
                site=site.id,
                time=entry.time,
                kind="entry_unused",
                subject=entry.subject,
                detail=f"the {entry.kind} entry of {iso(entry.time, zone)} belongs to no system",
                by=entry.by,
            )
            for entry in message.entries
            if entry.accepted and (entry.kind, entry.subject) not in subjects
        )
        notices = (
            Event(
                site=site.id,
                time=notice.time,
                kind=SHEET_EVENTS[notice.outcome],
                subject=notice.file,
                detail=notice.text,
                entries=notice.entries or msgspec.UNSET,
            )
            for notice in message.notices
        )
        return [*([batch] if message.entries else []), *unused, *notices]


def _message(site: Site, day: _OpenDay, as_of: int | None) -> SiteDay:
    length = min(as_of or day.end, day.end) - day.start
    return SiteDay(
        version=NEWEST_VERSION,
        site=site.id,
        start=day.start,
        end=day.end,
        metered=tuple(day.metered or site.runs),
        # Where the status is unknown, the well is taken to have flowed as in the rest of the day.
        wells={
            name: WellDay(hours=flowed / known * length / HOUR, hours_estimated=known < length)
            for name, (flowed, known) in day.on_stream.items()
            if known
        },
        tanks={name: msgspec.structs.replace(stock) for name, stock in day.tanks.items()},
        as_of=as_of,
    )


def _watch(day: _OpenDay, site: Site, window: Window) -> None:
    """Add the window's hours on stream and gauge readings to the day."""
    if window.start > day.end:
        return
    if window.start < day.end:
        day.metered = list(dict.fromkeys([*day.metered, *site.runs]))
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
            if stock.first is None and (found := _gauged(site, tank, window, range(first, stop))):
                stock.first, began = found[1], int(window.edges[found[0]])
                stock.first_at = began if began > day.start else None
            final = stop if window.end > day.end else stop - 1
            if held := _gauged(site, tank, window, [final]):
                stock.last, stock.lapsed, stock.lapsed_at = held[1], False, None
                continue
            if found := _gauged(site, tank, window, range(first, final)[::-1]):
                stock.last, stock.lapsed_at = found[1], int(window.edges[found[0] + 1])
            elif stock.last is not None and not stock.lapsed:
                stock.lapsed_at = window.start
            stock.lapsed = True


def _gauged(
    site: Site, tank: Tank, window: Window, segments: Iterable[int]
) -> tuple[int, float] | None:
    """The first of the segments that has a usable reading, and the stock in it."""
    assert tank.level is not None
    levels = window.measured(tank.level)
    temperatures = None if tank.temperature is None else window.signal(tank.temperature)
    usable = ~np.isnan(levels)
    for segment in (segment for segment in segments if usable[segment]):
        temperature = None if temperatures is None else float(temperatures[segment])
        with suppress(InputError):
            base = site.header.base_temperature
            return segment, tank.net_volume(float(levels[segment]), temperature, base)
    return None
