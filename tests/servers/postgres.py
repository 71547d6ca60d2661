"""A PostgreSQL server for the session, and an empty database for each test."""

import itertools
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from tests.servers import free_port, unavailable

_numbers = itertools.count()


def postgres_program(name):
    found = shutil.which(name) or max(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"), default="")
    return found or unavailable("PostgreSQL is not installed: apt-get install postgresql")


class PostgresServer:
    """Keeps its port and its data over `stop` and `start`. `url` names no database."""

    def __init__(self):
        self._initdb, self._pg_ctl = postgres_program("initdb"), postgres_program("pg_ctl")
        self._user = "postgres" if os.geteuid() == 0 else None  # PostgreSQL refuses to run as root
        self._port, self._running = free_port(), False
        self.url = f"postgresql://welltally@127.0.0.1:{self._port}"

    def __enter__(self):
        self._folder = tempfile.TemporaryDirectory(prefix="welltally-postgres-")
        if self._user:
            shutil.chown(self._folder.name, self._user)
        self._run(self._initdb, "-U", "welltally", "-A", "trust", "-E", "UTF8", "--no-sync")
        self.start()
        return self

    def __exit__(self, *_):
        with self._folder:
            self.stop()

    def start(self):
        options = f"-h 127.0.0.1 -p {self._port} -k {self._folder.name} -c fsync=off"
        self._running = True
        self._run(self._pg_ctl, "-o", options, "-l", "log", "-w", "start")

    def stop(self):
        """As in a crash: the next start recovers from the write-ahead log."""
        if self._running:
            self._running = False
            self._run(self._pg_ctl, "-m", "immediate", "-w", "stop")

    def _run(self, program, *options):
        command, folder = [program, "-D", "data", *options], self._folder.name
        subprocess.run(command, user=self._user, cwd=folder, check=True, capture_output=True)


@pytest.fixture(scope="session")
def postgres_server():
    """The server's URL, without a database."""
    with PostgresServer() as server:
        yield server.url


def new_database(server):
    import psycopg

    name = f"ledger_{next(_numbers)}"
    with psycopg.connect(f"{server}/postgres", autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name}")
    return f"{server}/{name}"


@pytest.fixture
def postgres(postgres_server):
    """The URL of an empty database."""
    return new_database(postgres_server)


@pytest.fixture(params=["sqlite", pytest.param("postgresql", marks=pytest.mark.servers)])
def database(request):
    """The `url` for `Ledger.open`, of each kind of database in turn."""
    return request.getfixturevalue("postgres") if request.param == "postgresql" else None
