from functools import cache
from pathlib import Path

import pytest
import typer.testing
from sqlalchemy import Engine, event

from pipeline.cli import collect_garbage_rarely

pytest_plugins = [
    "tests.scheduling",
    "tests.servers.modbus",
    "tests.servers.mosquitto",
    "tests.servers.node",
    "tests.servers.opcua",
    "tests.servers.postgres",
    "tests.servers.relay",
    "tests.servers.influxdb",
    "tests.servers.kafka",
    "tests.servers.services",
]

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder beside the checkout with outside data sets, and site files that read them."""
    if not SHARED.is_dir():
        pytest.skip("the field data is not beside the checkout, in ../shared")
    return SHARED


class CompiledStatements(dict):
    """SQLAlchemy compiles each statement anew for each opened ledger, and tests open thousands.

    Its keys begin with the dialect, of which each ledger has its own copy.
    """

    def get(self, key):
        return super().get(key[1:])

    def __setitem__(self, key, compiled):
        super().__setitem__(key[1:], compiled)


_SQLITE_STATEMENTS = CompiledStatements()


@event.listens_for(Engine, "engine_connect")
def _share_compiled_statements(connection):
    if connection.dialect.name == "sqlite":
        connection.execution_options(compiled_cache=_SQLITE_STATEMENTS)


def pytest_configure(config):
    config.addinivalue_line("markers", "servers: starts real servers on loopback")
    config.addinivalue_line("markers", "long: left to `make test-long`, for the sake of CI's time")
    collect_garbage_rarely()
    # Typer builds all the commands anew for each call, which is a third of many tests' time.
    typer.testing._get_command = cache(typer.testing._get_command)
