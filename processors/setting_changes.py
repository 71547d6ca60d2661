"""An event for each setting that changes, with its old and new value, under its own author."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import msgspec

from metering.messages import Event
from metering.site.model import TABLES, Site
from metering.site.timeline import Timeline
from metering.times import BEGINNING

SETTING_CHANGED = "setting_changed"
EDITED = "the site file was edited"
_Values = dict[str, Any]


class _Entry(NamedTuple):
    table: str
    name: str


def dated_changes(site: Site) -> list[Event]:
    """Those of every dated change in the site file, in order of time."""
    events = [e for entry, line in _timelines(site).items() for e in _dated(site, entry, line)]
    return sorted(events, key=lambda event: event.time)


def edits(old: Site, new: Site, time: int) -> Iterator[Event]:
    """What a new site file changes up to `time`. Only a new dated change has an author."""
    for change in _differences(old.document["site"], new.document["site"]):
        yield _event(new, time, _Entry("site", new.id), *change, "", EDITED)
    was, now = _timelines(old), _timelines(new)
    for entry in was | now:
        known = {start for start in was[entry].starts if start < time} if entry in was else set()
        edited = []
        # An edit of the past counts too, since a recalculation would apply it.
        for moment in [*sorted(known), time - 1] if known else [BEGINNING]:
            before, after = (
                _flat(side[entry].version_at(moment).table) if entry in side else {}
                for side in (was, now)
            )
            for change in _differences(before, after):
                origin = _origin(now[entry], change[0], moment) if entry in now else BEGINNING
                if (origin == BEGINNING or origin in known) and change not in edited:
                    edited.append(change)
        yield from (_event(new, time, entry, *change, "", EDITED) for change in edited)
        if entry in now:
            dated = _dated(new, entry, now[entry])
            yield from (event for event in dated if event.time < time and event.time not in known)


def _dated(site: Site, entry: _Entry, timeline: Timeline[Any]) -> Iterator[Event]:
    for before, after in pairwise(timeline.versions):
        for change in _differences(_flat(before.table), _flat(after.table)):
            yield _event(site, after.start, entry, *change, after.by, after.reason)


def _origin(timeline: Timeline[Any], key: str, time: int) -> int:
    """The date of the last change of a key, up to `time`."""
    past = [version for version in timeline.versions if version.start <= time]
    for before, after in reversed(list(pairwise(past))):
        if _flat(before.table).get(key) != _flat(after.table).get(key):
            return int(after.start)
    return BEGINNING


def _timelines(site: Site) -> dict[_Entry, Timeline[Any]]:
    return {_Entry("runs", name): timeline for name, timeline in site.sums.items()} | {
        _Entry(table, name): timeline
        for table in TABLES
        for name, timeline in getattr(site, table, {}).items()
    }


def _flat(table: Mapping[str, Any], prefix: str = "") -> _Values:
    values: _Values = {}
    for key, value in msgspec.to_builtins(table).items():
        values |= (
            _flat(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
        )
    return values


def _differences(old: _Values, new: _Values) -> list[tuple[str, Any, Any]]:
    return [(key, old.get(key), new.get(key)) for key in old | new if old.get(key) != new.get(key)]


def _event(
    site: Site, time: int, entry: _Entry, key: str, old: Any, new: Any, by: str, reason: str
) -> Event:
    place = entry.table if entry.table == "site" else f"{entry.table}.{entry.name}"
    detail = f"{place}.{key} from {_shown(old)} to {_shown(new)}: {reason}"
    return Event(
        site=site.id, time=time, kind=SETTING_CHANGED, subject=entry.name, detail=detail, by=by
    )


def _shown(value: Any) -> str:
    if value is None:
        return "not set"
    return value if isinstance(value, str) else msgspec.json.encode(value).decode()
