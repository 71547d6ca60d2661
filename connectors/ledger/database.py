"""Connecting to SQLite or PostgreSQL, transactions, and the format check."""

import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from sqlalchemy import URL, Connection, Engine, create_engine, inspect, make_url, text
from sqlalchemy.exc import ArgumentError, DataError, DBAPIError

from connectors.ledger import schema
from connectors.ledger.reading import DamagedError
from connectors.ledger_state import FILE_NAME as FILE_NAME
from connectors.secrets import read_secret
from metering.errors import InputError, StorageError
from metering.versions import refuse_newer

_WRITER_WAIT_S = 600
_WRITER_LOCK = int.from_bytes(b"welltall")

_DAMAGED = "the ledger is damaged"


class NoLedgerError(InputError):
    """`run` or the sink has not made one there."""


class Database:
    """One thread at a time may use it. Writers, in any process, take turns."""

    def __init__(self, data: Path, url: str | None, create: bool) -> None:
        self._engine = _postgresql(url) if url else _sqlite(data, create)
        self.name = self._engine.url.render_as_string() if url else str(data / FILE_NAME)
        self._open: Connection | None = None
        self._writing = self._is_prepared = False
        self.on_begin: Callable[[bool], None] = lambda write: None
        """Called first in each transaction, which it may end by raising."""
        try:
            self._prepare(create)
            self._is_prepared = True
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._engine.dispose()

    @contextmanager
    def transaction(self, *, write: bool = False) -> Iterator[Connection]:
        """A steady view of the ledger. Inside another transaction, it is that one."""
        try:
            with self._begun(write) as connection:
                yield connection
        except DamagedError as place:
            text = f"{self.name}: {place} is damaged; run `welltally verify`"
            raise StorageError(text, summary=_DAMAGED) from None

    @contextmanager
    def _begun(self, write: bool) -> Iterator[Connection]:
        if self._open is not None:
            if write and not self._writing:
                raise RuntimeError("a write inside a reading transaction")
            yield self._open
            return
        try:
            with self._engine.begin() as connection:
                connection.exec_driver_sql(self._opening(write))
                self._open, self._writing = connection, write
                self.on_begin(write)
                yield connection
        except DBAPIError as error:
            raise self._explained(error) from None
        finally:
            self._open = None

    def _opening(self, write: bool) -> str:
        if self._engine.dialect.name == "sqlite":
            return "BEGIN IMMEDIATE" if write else "BEGIN"
        if write:
            return f"SELECT pg_advisory_xact_lock({_WRITER_LOCK})"
        return "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ"

    def _explained(self, error: DBAPIError) -> Exception:
        reason = str(error.orig).strip().partition("\n")[0]
        code = getattr(error.orig, "sqlite_errorname", "")
        if code.startswith(("SQLITE_READONLY", "SQLITE_CANTOPEN")) and not self._is_prepared:
            return InputError(
                f"{self.name}: {reason}; opening a ledger, and bringing an older one up to date, "
                "needs the right to write to it and its folder. Give that right, or make a copy "
                "with `welltally restore`"
            )
        if code in ("SQLITE_NOTADB", "SQLITE_CORRUPT"):
            return StorageError(
                f"{self.name}: {reason}; restore it from a backup", summary=_DAMAGED
            )
        if code == "SQLITE_BUSY":
            reason += "; another process is writing to it. Let that finish or end it, and try again"
        if "password" in reason:
            return StorageError(
                f"{self.name}: {reason}; check WELLTALLY_DATABASE_PASSWORD",
                summary="the ledger cannot be reached",
            )
        if isinstance(error, DataError) or str(getattr(error.orig, "sqlstate", "")).startswith(
            "54"
        ):
            return InputError(f"{self.name} cannot hold that value: {reason}")  # now or later
        kind = OSError if self._engine.dialect.name == "sqlite" else ConnectionError
        return kind(f"{self.name}: {reason}")

    def _prepare(self, create: bool) -> None:
        with self.transaction() as connection:
            found = self._readable_format(connection)
        if found == schema.FORMAT:
            return
        if found is None and not create:
            raise NoLedgerError(f"{self.name} holds no ledger; `welltally run` or `sink` makes one")
        with self.transaction(write=True) as connection:
            found = self._readable_format(connection)  # another process may have been quicker
            if found is None:
                _create(connection)
            elif found != schema.FORMAT:
                from connectors.ledger.migrations import upgrade

                upgrade(connection)

    def _readable_format(self, connection: Connection) -> str | None:
        found = _stored_format(connection)
        if found is not None and not found.isdecimal():
            raise StorageError(
                f"{self.name}: its alembic_version is {found!r}, which no welltally writes; give "
                "the ledger a database of its own, or restore it from a backup",
                summary=_DAMAGED,
            )
        refuse_newer("the ledger", self.name, int(found or 0), int(schema.FORMAT))
        return found


@contextmanager
def garbled_text_allowed(connection: Connection) -> Iterator[None]:
    """SQLite can hold text that is not UTF-8. A check must get such a row, to name it."""
    driver = connection.connection.driver_connection
    if not isinstance(driver, sqlite3.Connection):
        yield
        return
    driver.text_factory = lambda stored: stored.decode(errors="backslashreplace")
    try:
        yield
    finally:
        driver.text_factory = str


def _stored_format(connection: Connection) -> str | None:
    if not inspect(connection).has_table("alembic_version"):
        return None
    return connection.scalar(text("SELECT version_num FROM alembic_version")) or ""


def _create(connection: Connection) -> None:
    schema.metadata.create_all(connection, checkfirst=False)
    for statement in schema.guards(connection.dialect.name, schema.APPEND_ONLY):
        connection.exec_driver_sql(statement)
    connection.execute(text("CREATE TABLE alembic_version (version_num VARCHAR(32) PRIMARY KEY)"))
    connection.execute(text("INSERT INTO alembic_version VALUES (:id)"), {"id": schema.FORMAT})


def _sqlite(data: Path, create: bool) -> Engine:
    path = data / FILE_NAME
    if data.exists() and not data.is_dir():
        raise InputError(f"{data} is a file; --data takes a folder")
    if create:
        data.mkdir(parents=True, exist_ok=True)
    elif not path.is_file():
        raise NoLedgerError(f"{data}: no ledger here; give the --data folder of `welltally run`")

    def connect() -> sqlite3.Connection:
        connection = sqlite3.connect(
            path, timeout=_WRITER_WAIT_S, isolation_level=None, check_same_thread=False
        )
        if create:
            _use_write_ahead_log(connection)
        connection.execute("PRAGMA synchronous = FULL")
        return connection

    return create_engine(URL.create("sqlite", database=str(path)), creator=connect)


def _use_write_ahead_log(connection: sqlite3.Connection) -> None:
    """Lets exports read while a sink writes. SQLite does not wait its turn for this statement."""
    for attempts_left in reversed(range(100)):
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            return
        except sqlite3.OperationalError as error:
            if error.sqlite_errorname != "SQLITE_BUSY" or not attempts_left:
                raise
            time.sleep(0.05)


def _postgresql(url: str) -> Engine:
    try:
        address = make_url(url)
    except (ArgumentError, ValueError):
        address = None
    if address is None or address.get_backend_name() not in ("postgresql", "postgres"):
        raise InputError("--database: write it as postgresql://USER@HOST:PORT/DATABASE")
    if address.password or "password" in address.query:
        raise InputError("--database: move the password to WELLTALLY_DATABASE_PASSWORD")
    password = read_secret("WELLTALLY_DATABASE_PASSWORD")
    try:
        return create_engine(
            address.set(drivername="postgresql+psycopg"),
            connect_args={"connect_timeout": 10} | ({"password": password} if password else {}),
            pool_pre_ping=True,
        )
    except ImportError:
        raise InputError("PostgreSQL needs its driver: pip install 'welltally[postgres]'") from None
