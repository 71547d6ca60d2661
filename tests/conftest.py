from pathlib import Path

import pytest

pytest_plugins = [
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
    """The folder of reference cases and field data that lies beside the checkout."""
    if not SHARED.is_dir():
        pytest.skip("the reference cases and field data are not beside the checkout, in ../shared")
    return SHARED


def pytest_configure(config):
    config.addinivalue_line("markers", "servers: starts real servers on loopback")
