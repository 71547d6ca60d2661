"""Writing to the ledger and reading it back."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, Self, TypedDict, TypeVar, Unpack, cast

import msgspec
from sqlalchemy import ColumnElement, Row, Table, func, select

from connectors.ledger.database import Database
from connectors.ledger.entries import Head, Key, Stored, from_text, key_of, kind_of
from connectors.ledger.schema import checkpoints as checkpoint_table
from connectors.ledger.schema import entries, provisional
from connectors.ledger.writing import Batch, read_head
from metering.calendar import Calendar, Period
from metering.errors import InputError
from metering.ledger_messages import WITHDRAWN
from metering.messages import Alarm, Event, Message, Record, RunSettings, Settings
from metering.site.header import Header

_Message = TypeVar("_Message", bound=Stored)
_ROWS_PER_FETCH = 2000


class Where(TypedDict, total=False):
    """Which entries to read: those that begin from `start` and before `end`. None is any."""

    site: str | None
    subject: str | None
    period: str | None
    start: int | None
    end: int | None


@dataclass(frozen=True, slots=True)
class Entry(Generic[_Message]):
    number: int
    written: int
    message: _Message


class Ledger:
    def __init__(self, database: Database) -> None:
        self.database = database

    @classmethod
    def open(cls, data: Path, url: str | None = None, *, create: bool = True) -> Self:
        """SQLite in the folder `data`, or PostgreSQL at `url`. An absent server is an OSError."""
        return cls(Database(data, url, create))

    def close(self) -> None:
        self.database.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @contextmanager
    def transaction(self, *, write: bool = False) -> Iterator[None]:
        """Several reads of one steady state, or reads and writes that succeed or fail together."""
        with self.database.transaction(write=write):
            yield

    def write(self, messages: Iterable[Message], checkpoints: Mapping[str, bytes] = {}) -> None:
        """Store all or nothing. A repeat is stored once; live values and trends are not kept."""
        with self.database.transaction(write=True) as connection:
            if kept := [message for message in messages if isinstance(message, Stored)]:
                Batch(connection).store(kept)
            if checkpoints:
                table = checkpoint_table
                connection.execute(table.delete().where(table.c.key.in_(list(checkpoints))))
                rows = [{"key": key, "value": value} for key, value in checkpoints.items()]
                connection.execute(table.insert(), rows)

    def checkpoint(self, key: str) -> bytes | None:
        query = select(checkpoint_table.c.value).where(checkpoint_table.c.key == key)
        with self.database.transaction() as connection:
            value = connection.scalar(query)
        return None if value is None else bytes(value)

    def head(self) -> Head:
        with self.database.transaction() as connection:
            return read_head(connection)

    def hash_at(self, number: int) -> str | None:
        with self.database.transaction() as connection:
            found = connection.scalar(select(entries.c.hash).where(entries.c.number == number))
        return None if found is None else str(found)

    def rows(self) -> Iterator[Row[*tuple[Any, ...]]]:
        """The chain as it is stored, oldest first."""
        query = select(entries).order_by(entries.c.number)
        with self.database.transaction() as connection:
            yield from connection.execute(query.execution_options(yield_per=_ROWS_PER_FETCH))

    def history(
        self, kind: type[_Message], *, after: int = 0, **where: Unpack[Where]
    ) -> list[Entry[_Message]]:
        """Every revision that was stored after entry `after`, oldest first."""
        column = entries.c
        query = select(column.number, column.written, column.body).where(
            *_conditions(entries, kind, where), *([column.number > after] if after else [])
        )
        with self.database.transaction() as connection:
            rows = sorted(map(tuple, connection.execute(query)))
        return [
            Entry(number, written, self._read(kind, body, f"entry {number}"))
            for number, written, body in rows
        ]

    def revised(self, kind: type[_Message], **where: Unpack[Where]) -> dict[Key, int]:
        """The highest revision of each that has one. Quick, since it reads no figures."""
        names = (entries.c[name] for name in Key._fields)
        query = select(entries.c.revision, *names).where(
            entries.c.revision > 0, *_conditions(entries, kind, where)
        )
        with self.database.transaction() as connection:
            rows = sorted(map(tuple, connection.execute(query)))
        return {Key(*parts): revision for revision, *parts in rows}

    def count(self, kind: type[Stored], **where: Unpack[Where]) -> int:
        """How many originals there are."""
        query = select(func.count()).where(
            entries.c.revision == 0, *_conditions(entries, kind, where)
        )
        with self.database.transaction() as connection:
            return connection.scalar(query) or 0

    def subjects(self, kind: type[Stored], **where: Unpack[Where]) -> set[tuple[str, str]]:
        """Each site and subject that has one, final or provisional."""
        queries = (
            select(table.c.site, table.c.subject).where(*_conditions(table, kind, where)).distinct()
            for table in (entries, provisional)
        )
        with self.database.transaction() as connection:
            return {(site, name) for query in queries for site, name in connection.execute(query)}

    def extent(self, kind: type[Stored], **where: Unpack[Where]) -> tuple[int, int] | None:
        """When the first and the last final ones begin."""
        query = select(entries.c.start).where(*_conditions(entries, kind, where)).limit(1)
        with self.database.transaction() as connection:
            first = connection.scalar(query.order_by(entries.c.start))
            last = connection.scalar(query.order_by(entries.c.start.desc()))
        return None if first is None or last is None else (first, last)

    def provisional(self, kind: type[_Message], **where: Unpack[Where]) -> list[_Message]:
        query = select(provisional.c.body).where(*_conditions(provisional, kind, where))
        with self.database.transaction() as connection:
            bodies = connection.scalars(query).all()
        return [self._read(kind, body, "a provisional entry") for body in bodies]

    def latest(self, kind: type[_Message], **where: Unpack[Where]) -> list[_Message]:
        """The newest revision of each, provisional ones included, by site, subject and start."""
        with self.transaction():
            held = self.provisional(kind, **where)
            return newest([*held, *(entry.message for entry in self.history(kind, **where))])

    def records(
        self,
        period: Period | None = None,
        site: str | None = None,
        run: str | None = None,
        start: int | None = None,
        end: int | None = None,
    ) -> list[Record]:
        """The latest revisions, provisional ones included, that begin within the range."""
        found = self.latest(Record, period=period, site=site, subject=run, start=start, end=end)
        return [record for record in found if WITHDRAWN not in record.flags]

    def alarms(self, **where: Unpack[Where]) -> list[Alarm]:
        return self.latest(Alarm, **where)

    def events(self, **where: Unpack[Where]) -> list[Event]:
        found = (entry.message for entry in self.history(Event, **where))
        return sorted(found, key=lambda event: (event.site, event.time))

    def sites(self) -> dict[str, dict[str, Any]]:
        """Each site's newest document; failing that, the newest of one of its runs."""
        with self.transaction():
            of_runs = {e.message.site: e.message.document for e in self.history(RunSettings)}
            return of_runs | {e.message.site: e.message.document for e in self.history(Settings)}

    def calendars(self) -> dict[str, Calendar]:
        found = {}
        for site, document in self.sites().items():
            try:
                found[site] = Header.model_validate(document.get("site")).calendar
            except ValueError:
                continue  # settings that no worker would have accepted
        return found

    def _read(self, kind: type[_Message], body: str, place: str) -> _Message:
        try:
            message = from_text(body)
        except msgspec.DecodeError:
            message = None
        if not isinstance(message, kind):
            raise InputError(f"{self.database.name}: {place} is damaged; run `welltally verify`")
        return cast(_Message, message)


def newest(messages: Iterable[_Message]) -> list[_Message]:
    """The highest revision of each, by site, subject and start. Of equals, the last given."""
    found: dict[Key, tuple[int, _Message]] = {}
    for message in messages:
        key, revision = key_of(message)
        if key not in found or revision >= found[key][0]:
            found[key] = revision, message
    order = sorted(found, key=lambda key: (key.site, key.subject, key.start, key))
    return [found[key][1] for key in order]


def _conditions(table: Table, kind: type[Message], where: Where) -> list[ColumnElement[bool]]:
    conditions = [table.c.kind == kind_of(kind)]
    for name in ("site", "subject", "period"):
        if (value := where.get(name)) is not None:
            conditions.append(table.c[name] == value)
    if (start := where.get("start")) is not None:
        conditions.append(table.c.start >= start)
    if (end := where.get("end")) is not None:
        conditions.append(table.c.start < end)
    return conditions
