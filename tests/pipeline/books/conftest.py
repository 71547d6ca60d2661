import pytest

from tests.pipeline.books import battery


@pytest.fixture
def paper(tmp_path):
    return battery.paper(tmp_path / "elk")


@pytest.fixture
def gas(tmp_path):
    return battery.gas(tmp_path / "elk")
