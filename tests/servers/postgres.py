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


@pytest.fixture(scope="session")
def postgres_server():
    """The server's URL, without a database."""
    initdb, pg_ctl = postgres_program("initdb"), postgres_program("pg_ctl")
    user = "postgres" if os.geteuid() == 0 else None  # PostgreSQL refuses to run as root
    port = free_port()
    with tempfile.TemporaryDirectory(prefix="welltally-postgres-") as folder:
        if user:
            shutil.chown(folder, user)

        def run(*command):
            subprocess.run(command, user=user, cwd=folder, check=True, capture_output=True)

        run(initdb, "-D", "data", "-U", "welltally", "-A", "trust", "-E", "UTF8", "--no-sync")
        options = f"-h 127.0.0.1 -p {port} -k {folder} -c fsync=off"
        run(pg_ctl, "-D", "data", "-o", options, "-l", "log", "-w", "start")
        try:
            yield f"postgresql://welltally@127.0.0.1:{port}"
        finally:
            run(pg_ctl, "-D", "data", "-m", "immediate", "-w", "stop")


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
