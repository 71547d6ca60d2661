import pytest

from connectors.ledger import Ledger


@pytest.fixture
def ledger(tmp_path, database):
    with Ledger.open(tmp_path, database) as ledger:
        yield ledger
