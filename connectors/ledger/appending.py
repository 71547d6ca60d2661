"""Adding entries to the chain: a record packed if it has a pattern, anything else as plain text."""

import math
from collections.abc import Sequence
from itertools import chain
from typing import Any

import msgspec
from sqlalchemy import Connection, Table, func, select

from connectors.ledger.entries import Head, Key, Stored, from_text, link, to_text
from connectors.ledger.packing import Parts, digest_of, pack, packed_text, read_pattern, take_apart
from connectors.ledger.reading import in_groups, read_hash, read_head, read_patterns
from connectors.ledger.schema import SHORT_HASH_BYTES, packed, patterns, plain, series
from connectors.wall_clock import wall_clock
from metering.messages import Alarm, Record
from metering.progress import tracked

Keyed = tuple[Key, int, Stored]
"""A message with its key and its revision."""
_MAX_REMEMBERED_PATTERNS = 50_000
_ENTRIES_AT_ONCE = 5000


class Appender:
    """Remembers patterns and series between writes, as long as its last write is in the chain."""

    def __init__(self) -> None:
        self._patterns: dict[bytes, tuple[int, bytes] | None] = {}  # by shape: entry and floats
        self._series: dict[tuple[str, str, str], int] = {}
        self._last_written: Head | None = None

    def append(self, connection: Connection, messages: Sequence[Keyed]) -> None:
        head = read_head(connection)
        last, self._last_written = self._last_written, None
        stands = last and (last == head or read_hash(connection, last.number) == last.hash)
        if not stands or len(self._patterns) > _MAX_REMEMBERED_PATTERNS:
            self._patterns.clear()
            self._series.clear()
        written = wall_clock()
        for first in tracked("Storing records", range(0, len(messages), _ENTRIES_AT_ONCE)):
            head = self._add(connection, messages[first : first + _ENTRIES_AT_ONCE], head, written)
        self._last_written = head

    def _add(
        self, connection: Connection, messages: Sequence[Keyed], head: Head, written: int
    ) -> Head:
        figures = self._pack(connection, messages, head.number + 1)
        keys = (messages[number - head.number - 1][0] for number in figures)
        self._find_series(connection, {(key.site, key.period, key.subject) for key in keys})
        plain_rows, packed_rows = [], []
        digest, last = head.hash, head.number + len(messages)
        for number, (key, revision, message) in enumerate(messages, head.number + 1):
            if number not in figures:
                body = readable_text(message)
                digest = link(digest, number, written, body)
                plain_rows.append((number, *key, revision, written, body, digest))
                continue
            pattern, own = figures[number]
            digest = link(digest, number, written, packed_text(pattern, key.start, revision, own))
            kept = bytes.fromhex(digest if number == last else digest[: 2 * SHORT_HASH_BYTES])
            whose = self._series[key.site, key.period, key.subject]
            packed_rows.append((number, whose, key.start, revision, written, pattern, own, kept))
        _insert(connection, plain, plain_rows)
        _insert(connection, packed, packed_rows)
        return Head(last, digest)

    def _pack(
        self, connection: Connection, messages: Sequence[Keyed], first: int
    ) -> dict[int, tuple[int, bytes]]:
        """By entry number, the pattern and the figures. The first of a shape becomes a pattern."""
        records = {
            number: message
            for number, (_, _, message) in enumerate(messages, first)
            if isinstance(message, Record)
        }
        taken_apart = take_apart(list(records.values()))
        self._find_patterns(connection, {shape for shape, _ in taken_apart})
        chosen, own, of_patterns, new = {}, [], [], []
        for (number, record), (shape, floats) in zip(records.items(), taken_apart, strict=True):
            if known := self._patterns.get(shape):
                chosen[number] = known[0]
                own.append(floats)
                of_patterns.append(known[1])
            elif shape not in self._patterns and _can_be_pattern(record, (shape, floats)):
                self._patterns[shape] = number, floats
                new.append((digest_of(shape), number))
        _insert(connection, patterns, new)
        packs = zip(chosen.items(), pack(own, of_patterns), strict=True)
        return {number: (pattern, figures) for (number, pattern), figures in packs}

    def _find_patterns(self, connection: Connection, shapes: set[bytes]) -> None:
        wanted = {digest_of(shape): shape for shape in shapes if shape not in self._patterns}
        for some in in_groups(list(wanted)):
            listed = connection.execute(select(patterns).where(patterns.c.shape.in_(some))).all()
            stored = read_patterns(connection, (number for _, number in listed))
            for digest, number in listed:
                shape, pattern = wanted[digest], stored.get(number)
                is_sound = pattern is not None and pattern.shape == shape
                self._patterns[shape] = (number, stored[number].floats) if is_sound else None

    def _find_series(self, connection: Connection, names: set[tuple[str, str, str]]) -> None:
        unknown = sorted(name for name in names if name not in self._series)
        for sites in in_groups(list({name[0] for name in unknown})):
            rows = connection.execute(select(series).where(series.c.site.in_(sites)))
            self._series |= {(row.site, row.period, row.subject): row.id for row in rows}
        if new := [name for name in unknown if name not in self._series]:
            highest = connection.scalar(select(func.max(series.c.id))) or 0
            self._series |= {name: number for number, name in enumerate(new, highest + 1)}
            _insert(connection, series, [(self._series[name], *name) for name in new])


def _can_be_pattern(record: Record, parts: Parts) -> bool:
    pattern = read_pattern(readable_text(record))
    return pattern is not None and (pattern.shape, pattern.floats) == parts


def _insert(connection: Connection, table: Table, rows: Sequence[tuple[Any, ...]]) -> None:
    """Many rows per statement: each one costs a step of the driver, and a change of threads."""
    marks = ",".join(["?" if connection.dialect.name == "sqlite" else "%s"] * len(table.c))
    names = ", ".join(table.c.keys())
    for some in in_groups(rows):
        values = ",".join([f"({marks})"] * len(some))
        statement = f"INSERT INTO {table.name} ({names}) VALUES {values}"
        connection.exec_driver_sql(statement, tuple(chain.from_iterable(some)))


def readable_text(message: Stored) -> str:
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
