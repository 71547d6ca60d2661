"""A row of a sheet as an entry, checked against the site."""

import time
from collections.abc import Collection
from typing import cast

from connectors.entries.sheets import SheetRow
from metering.allocation_messages import MAX_AMOUNT, Entry, EntryKind
from metering.documents import suggest
from metering.errors import InputError
from metering.site.fields import MAX_NAME_LENGTH, is_name
from metering.site.model import Site
from metering.times import DAY, HOUR, SECOND, from_datetime, from_seconds, to_datetime
from metering.units import require_dimension
from metering.wire import EARLIEST, LATEST

MAX_NOTE_LENGTH = 200
# For each kind: the quantities that it takes, and what it names.
KINDS = {
    "ticket": (("volume",), "system with `tickets = true`"),
    "test": (("oil", "gas", "water"), "well of a system"),
    "hours": (("hours",), "well of a system"),
    "stock": (("volume", "level", "temperature"), "tank of a system"),
}
_RATE = ("standard rate", "volume rate")
_DIMENSIONS = {
    "volume": ("standard volume", "volume"),
    "level": ("length",),
    "temperature": ("temperature",),
    "oil": _RATE,
    "gas": _RATE,
    "water": _RATE,
    "hours": ("time",),
}
_ACCEPTED = dict.fromkeys(("", "yes", "y", "true", "1"), True) | dict.fromkeys(
    ("no", "n", "false", "0"), False
)


def entry_of(row: SheetRow, site: Site, subjects: Collection[tuple[str, str]]) -> Entry:
    """`subjects` are the kinds and names that the site's systems use."""
    try:
        return _entry(row, site, subjects)
    except InputError as error:
        raise InputError(f"{row.place}: {error}") from None


def _entry(row: SheetRow, site: Site, subjects: Collection[tuple[str, str]]) -> Entry:
    kind = row.cells.get("kind", "").lower()
    name, by, number, note = (_text(row, column) for column in ("name", "by", "number", "note"))
    if kind not in KINDS:
        raise InputError(f"kind {kind[:40]!r} is not known; {suggest(kind, KINDS)}")
    quantities, named = KINDS[kind]
    if (kind, name) not in subjects:
        known = [subject for used, subject in subjects if used == kind]
        raise InputError(f"{name[:40]!r} is not a {named}; {suggest(name, known)}")
    if not is_name(by):
        raise InputError(f"say who entered it in `by`, in up to {MAX_NAME_LENGTH} characters")
    if (kind == "ticket") != is_name(number):
        raise InputError("a ticket needs its `number`, and other entries take none")
    if len(note) > MAX_NOTE_LENGTH:
        raise InputError(f"the note is over {MAX_NOTE_LENGTH} characters; shorten it")
    if stray := row.quantities.keys() - set(quantities):
        raise InputError(f"a {kind} entry takes {', '.join(quantities)}; remove {min(stray)}")
    accepted = _ACCEPTED.get(row.cells.get("accepted", "").lower())
    if accepted is None:
        raise InputError("`accepted` is yes, no or empty")
    moment = _moment(row, kind, site)
    figures = _figures(row, kind, name, moment, site)
    if accepted and not figures:
        raise InputError(f"a {kind} entry needs its {' or '.join(quantities[:2])}")
    if accepted and kind == "ticket" and not site.allocations[name].at(moment).tickets:
        raise InputError(f"{name!r} has no `tickets = true` at that time; check the date")
    return Entry(
        kind=cast(EntryKind, kind),
        subject=name,
        time=moment,
        figures=figures,
        # Spreadsheets drop leading zeros, which must not make one ticket into two.
        number=number.lstrip("0") or "0" if number.isdigit() else number,
        accepted=accepted,
        by=by,
        note=note,
    )


def _text(row: SheetRow, column: str) -> str:
    """A leading apostrophe is how a spreadsheet is told that a cell is text."""
    return row.cells.get(column, "").removeprefix("'")


def _moment(row: SheetRow, kind: str, site: Site) -> int:
    calendar, moment = site.header.calendar, row.time
    if not EARLIEST <= moment < LATEST:
        raise InputError("the time lies outside 1980 to 2200; correct it")
    if row.date_only or (kind == "hours" and row.local and moment % DAY == 0):
        if kind == "stock" and not (calendar.contract_hour == 0 and ":" in row.cells["time"]):
            raise InputError("a stock reading needs its time of day, such as 2026-03-02 07:00")
        moment = calendar.day_start(to_datetime(moment).date())
    elif row.local:
        wall = to_datetime(moment).replace(tzinfo=calendar.zone)
        if wall.utcoffset() != wall.replace(fold=1).utcoffset():
            raise InputError("the clocks change at that time; add the offset, such as +01:00")
        moment = from_datetime(wall)
    if not site.tags and moment > from_seconds(time.time()) + DAY:
        raise InputError("it lies in the future, and would close the days up to it; correct it")
    return calendar.span("day", moment)[0] if kind == "hours" else moment


def _figures(row: SheetRow, kind: str, name: str, moment: int, site: Site) -> dict[str, float]:
    si = {}
    for quantity, (value, unit) in row.quantities.items():
        if unit is None and quantity != "hours":
            raise InputError(
                f"{quantity} has no unit; put it in the cell, or in the heading in ( )"
            )
        try:
            if unit is not None:
                require_dimension(unit, *_DIMENSIONS[quantity])
        except InputError as error:
            raise InputError(f"{quantity}: {error}") from None
        si[quantity] = unit.to_si(value) if unit else value * HOUR / SECOND
    if kind == "test":
        si = {fluid: rate * DAY / SECOND for fluid, rate in si.items()}
    elif "hours" in si:
        start, end = site.header.calendar.span("day", moment)
        si["hours"] *= SECOND / HOUR
        if si["hours"] > (end - start) / HOUR + 1e-9:
            raise InputError(
                f"that contract day has {(end - start) // HOUR} hours; give a row a day"
            )
    elif "level" in si and "volume" not in si:
        tank, base = site.tanks[name].at(moment), site.header.base_temperature
        si = {"volume": tank.net_volume(si["level"], si.get("temperature"), base)}
    elif si.keys() - {"volume"}:
        raise InputError("give either the net `volume`, or `level` with its `temperature`")
    for quantity, amount in si.items():
        if not 0 <= amount <= MAX_AMOUNT:
            raise InputError(f"{quantity} must be from 0 to {MAX_AMOUNT:g}; correct it")
    return {quantity: round(amount, 9) for quantity, amount in si.items()}
