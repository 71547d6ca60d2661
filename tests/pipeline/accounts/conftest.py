import pytest

from tests.pipeline.accounts.pad import Pad


@pytest.fixture
def pad(tmp_path):
    return Pad(tmp_path / "pad")


@pytest.fixture
def any_pad(tmp_path, database):
    """On each kind of database."""
    return Pad(tmp_path / "pad", database)
