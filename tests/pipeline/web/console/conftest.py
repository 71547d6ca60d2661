import shutil

import pytest

from tests.pipeline.web.console import battery
from tests.pipeline.web.console.pages import Page


@pytest.fixture(scope="session")
def faulty_battery(tmp_path_factory):
    """Only to be copied."""
    return battery.with_faults(tmp_path_factory.mktemp("battery"))


@pytest.fixture
def data(faulty_battery, tmp_path):
    return shutil.copytree(faulty_battery, tmp_path / "data")


@pytest.fixture
def open_as(served, data):
    """`open_as(role, address)` gives a page of the faulty battery."""
    server = served(data)

    def page(role, address="/"):
        browser = server.browser(role)
        return Page(browser, browser.get(address))

    return page
