import pytest

from connectors.entries import feed
from tests.connectors.entries.battery import write_site


@pytest.fixture
def elk(tmp_path, monkeypatch):
    monkeypatch.setattr(feed, "LOOK_EVERY_S", 0)
    return write_site(tmp_path)
