"""Writing to the ledger and reading it back."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, Self, TypeVar, Unpack

import msgspec
from sqlalchemy import Row, func, select

from connectors.ledger.database import Database
from connectors.ledger.entries import Head, Key, Stored, from_text, key_of
from connectors.ledger.finding import Where as Where
from connectors.ledger.finding import matching, periods_of, sites_of
from connectors.ledger.schema import checkpoints as checkpoint_table
from connectors.ledger.schema import entries, provisional
from connectors.ledger.writing import Batch, read_head
from metering.allocation_messages import Allocation
from metering.calendar import Calendar, Period
from metering.errors import InputError
from metering.ledger_messages import WITHDRAWN
from metering.messages import Alarm, Event, Message, Record, RunSettings, Settings
from metering.site.header import Header

_Message = TypeVar("_Message", bound=Stored)
_ROWS_PER_FETCH = 2000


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

    @contextmanager
    def rehearsal(self) -> Iterator[None]:
        """A writing transaction that is always undone, also inside another one."""
        with self.database.transaction(write=True) as connection:
            savepoint = connection.begin_nested()
            try:
                yield
            finally:
                savepoint.rollback()

    def write(
        self, messages: Iterable[Message], checkpoints: Mapping[str, bytes | None] = {}
    ) -> None:
        """Store all or nothing. A repeat is stored once; live values and trends are not kept.

        A checkpoint of None is deleted.
        """
        with self.database.transaction(write=True) as connection:
            if kept := [message for message in messages if isinstance(message, Stored)]:
                Batch(connection).store(kept)
            if checkpoints:
                table = checkpoint_table
                connection.execute(table.delete().where(table.c.key.in_(list(checkpoints))))
                saved = (pair for pair in checkpoints.items() if pair[1] is not None)
                if rows := [{"key": key, "value": value} for key, value in saved]:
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

    def rows(self, after: int = 0) -> Iterator[Row[*tuple[Any, ...]]]:
        """The chain as it is stored, oldest first."""
        query = select(entries).where(entries.c.number > after).order_by(entries.c.number)
        with self.database.transaction() as connection:
            yield from connection.execute(query.execution_options(yield_per=_ROWS_PER_FETCH))

    def history(
        self, kind: type[_Message], *, after: int = 0, **where: Unpack[Where]
    ) -> list[Entry[_Message]]:
        """Every revision that was stored after entry `after`, oldest first."""
        column = entries.c
        query = select(column.number, column.written, column.body)
        if after:
            query = query.where(column.number > after)
        with self.database.transaction() as connection:
            query = query.where(*matching(connection, entries, kind, where))
            rows = sorted(map(tuple, connection.execute(query)))
        return [
            Entry(number, written, self._read_as(kind, body, f"entry {number}"))
            for number, written, body in rows
        ]

    def newest_first(
        self, kind: type[_Message], **where: Unpack[Where]
    ) -> Iterator[Entry[_Message]]:
        """By falling number. Each is read only when it is asked for."""
        with self.database.transaction() as connection:
            query = select(entries.c.number).where(*matching(connection, entries, kind, where))
            numbers = sorted(connection.scalars(query), reverse=True)
        for number in numbers:
            one = select(entries.c.written, entries.c.body).where(entries.c.number == number)
            with self.database.transaction() as connection:
                written, body = connection.execute(one).one()
            yield Entry(number, written, self._read_as(kind, body, f"entry {number}"))

    def first_number(self, site: str, start: int, end: int) -> int | None:
        """The oldest entry among the site's records and allocations that begin in the range."""
        where = Where(site=site, start=start, end=end)
        lowest = select(func.min(entries.c.number + 0))  # a bare column invites a walk of the chain
        with self.database.transaction() as connection:
            found = [
                connection.scalar(lowest.where(*matching(connection, entries, kind, where)))
                for kind in (Record, Allocation)
            ]
        return min(filter(None, found), default=None)

    def census(self, site: str, period: Period, start: int, end: int) -> dict[str, tuple[int, int]]:
        """For each run: how many final records begin in the range, and their highest revision."""
        column, where = entries.c, Where(site=site, period=period, start=start, end=end)
        query = select(
            column.subject, func.count(column.start.distinct()), func.max(column.revision)
        ).group_by(column.subject)
        with self.database.transaction() as connection:
            rows = connection.execute(query.where(*matching(connection, entries, Record, where)))
            return {run: (count, revision) for run, count, revision in rows}

    def revised(self, kind: type[_Message], **where: Unpack[Where]) -> dict[Key, int]:
        """The highest revision of each that has one. Quick, since it reads no figures."""
        names = (entries.c[name] for name in Key._fields)
        query = select(entries.c.revision, *names).where(entries.c.revision > 0)
        with self.database.transaction() as connection:
            query = query.where(*matching(connection, entries, kind, where))
            rows = sorted(map(tuple, connection.execute(query)))
        return {Key(*parts): revision for revision, *parts in rows}

    def count(self, kind: type[Stored], **where: Unpack[Where]) -> int:
        """How many originals there are."""
        query = select(func.count()).where(entries.c.revision == 0)
        with self.database.transaction() as connection:
            return connection.scalar(query.where(*matching(connection, entries, kind, where))) or 0

    def subjects(self, kind: type[Stored], **where: Unpack[Where]) -> set[tuple[str, str]]:
        """Each site and subject that has one, final or provisional."""
        found: set[tuple[str, str]] = set()
        with self.database.transaction() as connection:
            for table in (entries, provisional):
                query = select(table.c.site, table.c.subject).distinct()
                rows = connection.execute(query.where(*matching(connection, table, kind, where)))
                found.update((site, subject) for site, subject in rows)
        return found

    def extent(self, kind: type[Stored], **where: Unpack[Where]) -> tuple[int, int] | None:
        """When the first and the last final ones begin."""
        start = entries.c.start
        found: list[Any] = []
        with self.database.transaction() as connection:
            for site in sites_of(connection, kind, where):
                for period in periods_of(where):
                    stretch = where | Where(site=site, period=period)
                    query = (
                        select(start).where(*matching(connection, entries, kind, stretch)).limit(1)
                    )
                    if (first := connection.scalar(query.order_by(start))) is not None:
                        found += first, connection.scalar(query.order_by(start.desc()))
        return (min(found), max(found)) if found else None

    def provisional(self, kind: type[_Message], **where: Unpack[Where]) -> list[_Message]:
        with self.database.transaction() as connection:
            query = select(provisional.c.body).where(
                *matching(connection, provisional, kind, where)
            )
            bodies = connection.scalars(query).all()
        return [self._read_as(kind, body, "a provisional entry") for body in bodies]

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

    def read(self, body: str, place: str) -> Stored:
        try:
            return from_text(body)
        except msgspec.DecodeError:
            raise self._damaged(place) from None

    def _read_as(self, kind: type[_Message], body: str, place: str) -> _Message:
        if not isinstance(message := self.read(body, place), kind):
            raise self._damaged(place)
        return message

    def _damaged(self, place: str) -> InputError:
        return InputError(f"{self.database.name}: {place} is damaged; run `welltally verify`")


def newest(messages: Iterable[_Message]) -> list[_Message]:
    """The highest revision of each, by site, subject and start. Of equals, the last given."""
    found: dict[Key, tuple[int, _Message]] = {}
    for message in messages:
        key, revision = key_of(message)
        if key not in found or revision >= found[key][0]:
            found[key] = revision, message
    order = sorted(found, key=lambda key: (key.site, key.subject, key.start, key))
    return [found[key][1] for key in order]
