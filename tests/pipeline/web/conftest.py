from contextlib import ExitStack

import pytest

from tests.pipeline.web.served import Served


@pytest.fixture
def served():
    """`served(data, database=None, **access)` gives a `Served`, and closes it after the test."""
    with ExitStack() as stack:
        yield lambda *where, **access: stack.enter_context(Served(*where, **access))
