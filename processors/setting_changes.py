"""An event for each setting that changes, with its old and new value, under its own author."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import msgspec

from metering.messages import Event
from metering.site.model import TABLES, Site
from metering.site.timeline import Timeline, Version

SETTING_CHANGED = "setting_changed"
_EDITED = "the site file was edited"
_Values = dict[str, Any]


class _Entry(NamedTuple):
    table: str
    name: str


def dated_changes(site: Site) -> list[Event]:
    """Those of every dated change in the site file, in order of time."""
    events = []
    for entry, timeline in _timelines(site).items():
        for before, after in zip(timeline.versions, timeline.versions[1:], strict=False):
            events += [
                _event(site, after.start, entry, *change, after.by, after.reason)
                for change in _differences(_flat(before.table), _flat(after.table))
            ]
    return sorted(events, key=lambda event: event.time)


def edits(old: Site, new: Site, time: int) -> Iterator[Event]:
    """What a new site file changes at `time`. Only a new dated change gives it an author."""
    header = _Entry("site", new.id)
    for change in _differences(old.document["site"], new.document["site"]):
        yield _event(new, time, header, *change, "", _EDITED)
    was, now = _timelines(old), _timelines(new)
    for entry in was | now:
        # A change dated `time` itself is still to come.
        before, after = (
            _flat(side[entry].version_at(time - 1).table) if entry in side else {}
            for side in (was, now)
        )
        for key, *values in _differences(before, after):
            origin = _origin(now[entry], key, time) if entry in now else None
            known = was[entry].starts if entry in was else []
            is_new = origin is not None and origin.start not in known
            author = (origin.by, origin.reason) if origin and is_new else ("", _EDITED)
            yield _event(new, time, entry, key, values[0], values[1], *author)


def _origin(timeline: Timeline[Any], key: str, time: int) -> Version[Any] | None:
    """The dated change before `time` that last set a key."""
    past = [version for version in timeline.versions if version.start < time]
    for before, after in zip(past[-2::-1], past[::-1], strict=False):
        if _flat(before.table).get(key) != _flat(after.table).get(key):
            return after
    return None


def _timelines(site: Site) -> dict[_Entry, Timeline[Any]]:
    return {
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
