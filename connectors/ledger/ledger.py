"""Writing to the ledger and reading it back."""

from collections.abc import Container, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self, TypeVar, Unpack, cast

from sqlalchemy import bindparam, select

from connectors.ledger import finding
from connectors.ledger.appending import Appender
from connectors.ledger.database import Database
from connectors.ledger.entries import Head, Key, Stored, key_of
from connectors.ledger.entry_index import SqlEntryIndex
from connectors.ledger.finding import Search
from connectors.ledger.reading import (
    ChainEntry,
    DamagedError,
    read_body,
    read_hash,
    read_head,
    read_numbered,
)
from connectors.ledger.schema import checkpoints as checkpoint_table
from connectors.ledger.writing import BatchWriter
from metering.allocation_messages import Allocation
from metering.calendar import Calendar, Period
from metering.ledger_messages import WITHDRAWN
from metering.ledger_messages import Where as Where
from metering.messages import Alarm, Event, Message, Record, RunSettings, Settings
from metering.site.header import Header

_Message = TypeVar("_Message", bound=Stored)
_CHECKPOINT = select(checkpoint_table.c.value).where(checkpoint_table.c.key == bindparam("key"))
_DROP_CHECKPOINT = checkpoint_table.delete().where(checkpoint_table.c.key == bindparam("key"))
_ADD_CHECKPOINT = checkpoint_table.insert()


class Ledger:
    def __init__(self, database: Database) -> None:
        self.database = database
        self.entries = SqlEntryIndex(database)
        self._appender = Appender()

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
                BatchWriter(connection, self._appender).store(kept)
            if checkpoints:
                connection.execute(_DROP_CHECKPOINT, [{"key": key} for key in checkpoints])
                saved = (pair for pair in checkpoints.items() if pair[1] is not None)
                if rows := [{"key": key, "value": value} for key, value in saved]:
                    connection.execute(_ADD_CHECKPOINT, rows)

    def checkpoint(self, key: str) -> bytes | None:
        with self.database.transaction() as connection:
            value = connection.scalar(_CHECKPOINT, {"key": key})
        return None if value is None else bytes(value)

    def has_checkpoints(self, prefix: str) -> bool:
        keys = select(checkpoint_table.c.key).where(checkpoint_table.c.key.startswith(prefix))
        with self.database.transaction() as connection:
            return connection.scalar(keys.limit(1)) is not None

    def head(self) -> Head:
        with self.database.transaction() as connection:
            return read_head(connection)

    def hash_at(self, number: int) -> str | None:
        """Whole for any entry that was once the head. A packed one may keep just its beginning."""
        with self.database.transaction() as connection:
            return read_hash(connection, number)

    def history(
        self, kind: type[_Message], *, after: int = 0, **where: Unpack[Where]
    ) -> list[ChainEntry[_Message]]:
        """Every revision that was stored after entry `after`, oldest first."""
        with self.database.transaction() as connection:
            return _of_kind(kind, Search(connection, kind, where).entries(after))

    def newest_first(
        self, kind: type[_Message], **where: Unpack[Where]
    ) -> Iterator[ChainEntry[_Message]]:
        """By falling number. Each is read only when it is asked for."""
        with self.database.transaction() as connection:
            numbers = Search(connection, kind, where).filed(finding.numbers).scalars().all()
        for number in sorted(numbers, reverse=True):
            with self.database.transaction() as connection:
                found = _of_kind(kind, list(read_numbered(connection, [number])))
            yield from found

    def first_number(self, site: str, start: int, end: int) -> int | None:
        """The oldest entry among the site's records and allocations that begin in the range."""
        where, found = Where(site=site, start=start, end=end), []
        with self.database.transaction() as connection:
            for kind in (Record, Allocation):
                found.append(Search(connection, kind, where).filed(finding.lowest_number).scalar())
        return min(filter(None, found), default=None)

    def census(self, site: str, period: Period, start: int, end: int) -> dict[str, tuple[int, int]]:
        """For each run: how many originals begin in the range, and the highest revision there."""
        where = Where(site=site, period=period, start=start, end=end)
        with self.database.transaction() as connection:
            rows = Search(connection, Record, where).filed(finding.census_by_subject)
            return {run: (count, revision) for run, count, revision in rows}

    def revised(self, kind: type[_Message], **where: Unpack[Where]) -> dict[Key, int]:
        """The highest revision of each that has one. Quick, since it reads no figures."""
        with self.database.transaction() as connection:
            found = Search(connection, kind, where).filed(finding.revisions_with_keys)
            rows = sorted(map(tuple, found))
        return {Key(*parts): revision for revision, *parts in rows}

    def count(self, kind: type[Stored], **where: Unpack[Where]) -> int:
        """How many originals there are."""
        with self.database.transaction() as connection:
            return Search(connection, kind, where).filed(finding.count_of_originals).scalar() or 0

    def subjects(self, kind: type[Stored], **where: Unpack[Where]) -> set[tuple[str, str]]:
        """Each site and subject that has one, final or provisional."""
        with self.database.transaction() as connection:
            return Search(connection, kind, where).subjects()

    def extent(self, kind: type[Stored], **where: Unpack[Where]) -> tuple[int, int] | None:
        """When the first and the last final ones begin."""
        with self.database.transaction() as connection:
            return Search(connection, kind, where).first_and_last()

    def provisional(self, kind: type[_Message], **where: Unpack[Where]) -> list[_Message]:
        with self.database.transaction() as connection:
            found = list(map(read_body, Search(connection, kind, where).provisional_bodies()))
            if not all(isinstance(message, kind) for message in found):
                raise DamagedError("a provisional entry")
        return cast(list[_Message], found)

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
            found = {one.site: one.document for one in self._last_of_sites(Settings)}
            found |= {one.site: one.document for one in self._last_of_sites(RunSettings, found)}
        return dict(sorted(found.items()))

    def calendars(self) -> dict[str, Calendar]:
        found = {}
        for site, document in self.sites().items():
            try:
                found[site] = Header.model_validate(document.get("site")).calendar
            except ValueError:
                continue  # settings that no worker would have accepted
        return found

    def _last_of_sites(self, kind: type[_Message], but: Container[str] = ()) -> list[_Message]:
        with self.database.transaction() as connection:
            sites = [site for site in finding.sites_with(connection, kind) if site not in but]
            last = read_numbered(connection, finding.newest_numbers(connection, kind, sites))
            return [entry.message for entry in _of_kind(kind, list(last))]


def _of_kind(kind: type[_Message], found: list[ChainEntry[Stored]]) -> list[ChainEntry[_Message]]:
    for entry in found:
        if not isinstance(entry.message, kind):
            raise DamagedError(f"entry {entry.number}")
    return cast(list[ChainEntry[_Message]], found)


def newest(messages: Iterable[_Message]) -> list[_Message]:
    """The highest revision of each, by site, subject and start. Of equals, the last given."""
    found: dict[Key, tuple[int, _Message]] = {}
    for message in messages:
        key, revision = key_of(message)
        if key not in found or revision >= found[key][0]:
            found[key] = revision, message
    order = sorted(found, key=lambda key: (key.site, key.subject, key.start, key))
    return [found[key][1] for key in order]
