"""Storing one batch of messages, inside a transaction that holds the writer's lock."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import chain, pairwise, product
from typing import Any, NamedTuple

import msgspec
from sqlalchemy import Connection, Executable, bindparam, func, literal, select, text, union_all

from connectors.ledger.appending import Appender, Keyed, readable_text
from connectors.ledger.entries import (
    Key,
    Stored,
    as_of,
    from_text,
    key_of,
    kind_of,
    same_content,
    to_text,
)
from connectors.ledger.reading import in_groups, read_numbered, read_serial
from connectors.ledger.schema import PERIODS, last_serial, packed, plain, provisional, series
from metering.messages import Alarm, Event, Record, Settings
from metering.site.model import fingerprint

_log = logging.getLogger(__name__)
_IN_PLAIN = select(*plain.c["site", "start", "subject", "variant", "revision", "number"]).where(
    *(plain.c[name] == bindparam(name) for name in ("kind", "period")),
    plain.c.site.in_(bindparam("sites")),
)
_IN_PACKED = select(
    series.c.site, packed.c.start, series.c.subject, literal(""), *packed.c["revision", "number"]
).where(
    series.c.site.in_(bindparam("sites")),
    series.c.period == bindparam("period"),
    packed.c.series == series.c.id,
)
_OTHER_KEYS = _IN_PLAIN.where(plain.c.start.in_(bindparam("starts")))
_RECORD_KEYS: Executable = union_all(
    _IN_PLAIN.where(plain.c.start.between(bindparam("first"), bindparam("last"))),
    _IN_PACKED.where(packed.c.start.between(bindparam("first"), bindparam("last"))),
)
_HELD = select(*provisional.c["as_of", "revision", *Key._fields]).where(
    provisional.c.site.in_(bindparam("sites"))
)
_RELEASE = provisional.delete().where(*(provisional.c[n] == bindparam(n) for n in Key._fields))
_HIGHEST_SERIAL = select(func.max(provisional.c.serial))
_FIRST_SERIAL, _NEXT_SERIAL = last_serial.insert(), last_serial.update()


class _Held(NamedTuple):
    as_of: int
    revision: int


class BatchWriter:
    def __init__(self, connection: Connection, appender: Appender) -> None:
        self._connection, self._appender = connection, appender
        self._new: list[Keyed] = []
        # For each key and revision: its message, or the number of an entry that was not read.
        self._known: dict[Key, dict[int, int | Stored]] = {}
        self._open: dict[tuple[str, str, str], dict[Key, _Held]] = defaultdict(dict)
        self._open_changes: dict[Key, dict[str, Any] | None] = {}
        self._stored_open: set[Key] = set()

    def store(self, messages: Iterable[Stored]) -> None:
        keyed = [(*key_of(message), message) for message in messages]
        self._look_up(keyed)
        if self._known:
            self._read_repeated(keyed)
        self._load_provisional({key.site for key, _, _ in keyed})
        conflicts = []
        for key, revision, message in keyed:
            if (reached := as_of(message)) is not None:
                self._hold(key, _Held(reached, revision), message)
            elif isinstance(message, Settings):
                self._add_settings(key, message)
            elif conflict := self._add_final(key, revision, message):
                conflicts.append(conflict)
        if self._new:
            self._appender.append(self._connection, self._new)
        self._save_provisional()
        if conflicts:
            BatchWriter(self._connection, self._appender).store(conflicts)

    def _look_up(self, keyed: Sequence[Keyed]) -> None:
        """One query serves all the sites that have come equally far."""
        ends_of: dict[tuple[str, str, str], dict[int, int]] = defaultdict(dict)
        sites_with = defaultdict(list)
        for (kind, site, period, start, _, _), _, message in keyed:
            ends_of[kind, site, period][start] = message.end if isinstance(message, Record) else 0
        for (kind, site, period), ends in ends_of.items():
            if period not in PERIODS:
                raise ValueError(f"a {kind} cannot be filed under the period {period!r}")
            sites_with[kind, period, tuple(sorted(ends.items()))].append(site)
        for (kind, period, wanted), sites in sites_with.items():
            if kind == kind_of(Record):
                query, times = _RECORD_KEYS, _without_gaps(wanted)
            else:
                starts = [start for start, _ in wanted]
                query, times = _OTHER_KEYS, [{"starts": some} for some in in_groups(starts)]
            for some_sites, some_times in product(in_groups(sites), times):
                values = {"kind": kind, "period": period, "sites": some_sites}
                rows = self._connection.execute(query, values | some_times)
                for site, start, subject, variant, revision, number in rows:
                    key = Key(kind, site, period, start, subject, variant)
                    self._known.setdefault(key, {})[revision] = number

    def _read_repeated(self, keyed: Sequence[Keyed]) -> None:
        """Read at one go the entries that these messages must be compared with."""
        wanted = {}
        for key, revision, message in keyed:
            if (revisions := self._known.get(key)) and as_of(message) is None:
                compared = max(revisions) if isinstance(message, Settings) else revision
                if isinstance(number := revisions.get(compared), int):
                    wanted[number] = key, compared
        for entry in read_numbered(self._connection, wanted):
            key, revision = wanted[entry.number]
            self._known[key][revision] = entry.message

    def _load_provisional(self, sites: set[str]) -> None:
        for reached, revision, *parts in self._connection.execute(_HELD, {"sites": list(sites)}):
            key = Key(*parts)
            self._open[key.kind, key.site, key.subject][key] = _Held(reached, revision)
            self._stored_open.add(key)

    def _hold(self, key: Key, new: _Held, message: Stored) -> None:
        held = self._open[key.kind, key.site, key.subject]
        if key in self._known and max(self._known[key]) >= new.revision:
            return
        if isinstance(message, Record):  # a run's open records stand or fall together
            if any(other.as_of > new.as_of for other in held.values()):
                return
            self._release(held, [other for other in held if held[other].as_of < new.as_of])
        held[key] = new
        self._open_changes[key] = new._asdict() | {
            "has_author": bool(getattr(message, "by", "")),
            "body": readable_text(message),
        }

    def _release(self, held: dict[Key, _Held], keys: list[Key]) -> None:
        for key in keys:
            del held[key]
            self._open_changes[key] = None

    def _add_settings(self, key: Key, message: Settings) -> None:
        revisions = self._known.get(key, {})
        if not revisions or _as_stored(revisions[max(revisions)]) != message:
            self._append(key, len(revisions), message)

    def _add_final(self, key: Key, revision: int, message: Stored) -> Event | None:
        first = self._known[key].get(revision) if key in self._known else None
        if held := self._open.get((key.kind, key.site, key.subject)):
            is_new_record = isinstance(message, Record) and first is None
            if key in held and (is_new_record or revision >= held[key].revision):
                self._release(held, [key])
            if isinstance(message, Record) and not revision:  # the run's data has moved on
                passed = [other for other in held if held[other].as_of < message.end]
                self._release(held, [other for other in passed if other != key])
        if first is None:
            self._append(key, revision, message)
            return None
        if first == message or isinstance(message, Alarm):  # it is told again as evidence grows
            return None
        kept = _as_stored(first)
        if same_content(kept, _as_stored(message)):
            return None
        return _conflict(key, revision, to_text(kept), readable_text(message))

    def _append(self, key: Key, revision: int, message: Stored) -> None:
        self._new.append((key, revision, message))
        self._known.setdefault(key, {})[revision] = message

    def _save_provisional(self) -> None:
        connection, changes = self._connection, self._open_changes
        released = (key for key, change in changes.items() if change is None)
        if stale := [key._asdict() for key in released if key in self._stored_open]:
            connection.execute(_RELEASE, stale)
        if fresh := [key._asdict() | change for key, change in changes.items() if change]:
            before = read_serial(connection)
            rows = [row | {"serial": serial} for serial, row in enumerate(fresh, before + 1)]
            connection.execute(_HOLD_IF_CHANGED, rows)
            if (highest := connection.scalar(_HIGHEST_SERIAL) or 0) > before:
                connection.execute(_NEXT_SERIAL if before else _FIRST_SERIAL, {"serial": highest})


_HOLD_IF_CHANGED = text(
    "INSERT INTO provisional ({}) VALUES ({}) ON CONFLICT ({}) DO UPDATE SET {} "
    "WHERE provisional.body <> excluded.body".format(
        ", ".join(provisional.c.keys()),
        ", ".join(f":{column.name}" for column in provisional.c),
        ", ".join(Key._fields),
        ", ".join(f"{c.name} = excluded.{c.name}" for c in provisional.c if not c.primary_key),
    )
)


def _without_gaps(spans: Sequence[tuple[int, int]]) -> list[dict[str, Any]]:
    """The first and last start of each unbroken range. A list of all starts is slow to ask for."""
    gaps = [(last, first) for (last, end), (first, _) in pairwise(spans) if first > end]
    edges = [spans[0][0], *chain.from_iterable(gaps), spans[-1][0]]
    return [{"first": a, "last": b} for a, b in zip(edges[::2], edges[1::2], strict=True)]


def _as_stored(message: int | Stored) -> Stored:
    assert not isinstance(message, int), "an entry is read before it is compared"
    return from_text(readable_text(message))


def _conflict(key: Key, revision: int, kept: str, refused: str) -> Event:
    first, second = msgspec.json.decode(kept), msgspec.json.decode(refused)
    differences = {name: value for name, value in second.items() if first.get(name) != value}
    what = f"{key.period} {key.kind}".strip()
    detail = (
        f"revision {revision} of this {what} came again with other figures; the first is kept. "
        f"The repeat ({fingerprint(second)}) had {msgspec.json.encode(differences).decode()}"
    )
    _log.warning("%s, %s: a %s came again with other figures", key.site, key.subject, what)
    return Event(
        site=key.site, time=key.start, kind="conflicting_repeat", subject=key.subject, detail=detail
    )
