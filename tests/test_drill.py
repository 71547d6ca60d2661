"""The short form of `make drill`. The reference is the embedded runner, undisturbed."""

from contextlib import closing
from pathlib import Path

import pytest

from drill import plans
from drill.field import Field


@pytest.mark.servers
def test_the_short_drill_finds_no_difference(kafka, tmp_path):
    with closing(Field(kafka, tmp_path, seed=1)) as field:
        assert plans.carry_out(field, plans.short()) == []
    assert not list(Path().glob(f"{field.topics.prefix}*")), "a worker must write no files"
