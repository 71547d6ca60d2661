"""Storing one batch of messages, inside a transaction that holds the writer's lock."""

import logging
import math
import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import msgspec
from sqlalchemy import Connection, bindparam, func, select, text

from connectors.ledger.entries import (
    Head,
    Key,
    Stored,
    as_of,
    from_text,
    key_of,
    link,
    same_content,
    to_text,
)
from connectors.ledger.schema import PERIODS, entries, last_serial, provisional
from metering.messages import Alarm, Event, Record, Settings
from metering.site.model import fingerprint

_log = logging.getLogger(__name__)
_STARTS_PER_QUERY = 5000
_Keyed = tuple[Key, int, Stored]


def read_head(connection: Connection) -> Head:
    newest = select(entries.c.number, entries.c.hash).order_by(entries.c.number.desc()).limit(1)
    return Head(*connection.execute(newest).first() or ())


def read_serial(connection: Connection) -> int:
    return connection.scalar(select(last_serial.c.serial)) or 0


class _Held(NamedTuple):
    as_of: int
    revision: int


class Batch:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._head = read_head(connection)
        self._written = time.time_ns() // 1000
        self._rows: list[tuple[Any, ...]] = []
        # For each key and revision: the number of its entry, or its text if it is in this batch.
        self._known: dict[Key, dict[int, int | str]] = {}
        self._open: dict[tuple[str, str, str], dict[Key, _Held]] = defaultdict(dict)
        self._open_changes: dict[Key, dict[str, Any] | None] = {}
        self._stored_open: set[Key] = set()

    def store(self, messages: Iterable[Stored]) -> None:
        keyed = [(*key_of(message), message) for message in messages]
        self._look_up(keyed)
        self._load_provisional({key.site for key, _, _ in keyed})
        conflicts = []
        for key, revision, message in keyed:
            if (reached := as_of(message)) is not None:
                self._hold(key, _Held(reached, revision), message)
            elif isinstance(message, Settings):
                self._add_settings(key, message)
            elif conflict := self._add_final(key, revision, message):
                conflicts.append(conflict)
        self._save()
        if conflicts:
            Batch(self._connection).store(conflicts)

    def _look_up(self, keyed: Sequence[_Keyed]) -> None:
        starts = defaultdict(set)
        for key, _, _ in keyed:
            starts[key[:3]].add(key.start)
        column = entries.c
        for (kind, site, period), wanted in starts.items():
            if period not in PERIODS:
                raise ValueError(f"a {kind} cannot be filed under the period {period!r}")
            ordered = sorted(wanted)
            for first in range(0, len(ordered), _STARTS_PER_QUERY):
                query = select(
                    column.start, column.subject, column.variant, column.revision, column.number
                ).where(column.kind == kind, column.site == site, column.period == period)
                some = ordered[first : first + _STARTS_PER_QUERY]
                for start, subject, variant, revision, number in self._connection.execute(
                    query.where(column.start.in_(some))
                ):
                    key = Key(kind, site, period, start, subject, variant)
                    self._known.setdefault(key, {})[revision] = number

    def _load_provisional(self, sites: set[str]) -> None:
        query = select(*(provisional.c[name] for name in (*_Held._fields, *Key._fields)))
        query = query.where(provisional.c.site.in_(sites))
        for reached, revision, *parts in self._connection.execute(query):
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
            "body": _readable_text(message),
        }

    def _release(self, held: dict[Key, _Held], keys: list[Key]) -> None:
        for key in keys:
            del held[key]
            self._open_changes[key] = None

    def _add_settings(self, key: Key, message: Settings) -> None:
        revisions = self._known.get(key, {})
        if not revisions or from_text(self._body(revisions[max(revisions)])) != message:
            self._append(key, len(revisions), to_text(message))

    def _add_final(self, key: Key, revision: int, message: Stored) -> Event | None:
        if held := self._open.get((key.kind, key.site, key.subject)):
            if key in held and revision >= held[key].revision:
                self._release(held, [key])
            if isinstance(message, Record) and not revision:  # the run's data has moved on
                passed = [other for other in held if held[other].as_of < message.end]
                self._release(held, [other for other in passed if other != key])
        body = _readable_text(message)
        first = self._known[key].get(revision) if key in self._known else None
        if first is None:
            self._append(key, revision, body)
            return None
        kept = self._body(first)
        if kept == body or isinstance(message, Alarm):  # an alarm is told again as evidence grows
            return None
        if same_content(from_text(kept), from_text(body)):
            return None
        return _conflict(key, revision, kept, body)

    def _body(self, known: int | str) -> str:
        if isinstance(known, str):
            return known
        return str(self._connection.scalar(_BODY, {"number": known}))

    def _append(self, key: Key, revision: int, body: str) -> None:
        number = self._head.number + 1
        self._head = Head(number, link(self._head.hash, number, self._written, body))
        self._rows.append((number, *key, revision, self._written, body, self._head.hash))
        self._known.setdefault(key, {})[revision] = body

    def _save(self) -> None:
        connection = self._connection
        if self._rows:  # plain tuples: SQLAlchemy's work on each row would double the time
            mark = "?" if connection.dialect.name == "sqlite" else "%s"
            marks = ", ".join([mark] * len(entries.c))
            names = ", ".join(entries.c.keys())
            connection.exec_driver_sql(
                f"INSERT INTO entries ({names}) VALUES ({marks})", self._rows
            )
        self._save_provisional()

    def _save_provisional(self) -> None:
        connection, changes = self._connection, self._open_changes
        released = (key for key, change in changes.items() if change is None)
        if stale := [key._asdict() for key in released if key in self._stored_open]:
            matches = (provisional.c[name] == bindparam(name) for name in Key._fields)
            connection.execute(provisional.delete().where(*matches), stale)
        if fresh := [key._asdict() | change for key, change in changes.items() if change]:
            before = read_serial(connection)
            rows = [row | {"serial": serial} for serial, row in enumerate(fresh, before + 1)]
            connection.execute(_HOLD_IF_CHANGED, rows)
            if (highest := connection.scalar(select(func.max(provisional.c.serial))) or 0) > before:
                save = last_serial.update() if before else last_serial.insert()
                connection.execute(save, {"serial": highest})


_HOLD_IF_CHANGED = text(
    "INSERT INTO provisional ({}) VALUES ({}) ON CONFLICT ({}) DO UPDATE SET {} "
    "WHERE provisional.body <> excluded.body".format(
        ", ".join(provisional.c.keys()),
        ", ".join(f":{column.name}" for column in provisional.c),
        ", ".join(Key._fields),
        ", ".join(f"{c.name} = excluded.{c.name}" for c in provisional.c if not c.primary_key),
    )
)
_BODY = select(entries.c.body).where(entries.c.number == bindparam("number"))


def _readable_text(message: Stored) -> str:
    """JSON has no NaN, and an entry that cannot be read back could never be removed."""
    body = to_text(message)
    if isinstance(message, Record | Alarm) and body.count(":null") > (
        (message.as_of if isinstance(message, Record) else message.end) is None
    ):
        fields = {name: _finite(value) for name, value in msgspec.structs.asdict(message).items()}
        body = to_text(msgspec.structs.replace(message, **fields))
        from_text(body)
    return body


def _finite(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    return {
        name: _finite(figure)
        for name, figure in value.items()
        if isinstance(figure, dict) or math.isfinite(figure)
    }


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
