"""Hard flow through every kind of run. `make scenes` tries 1,000 scenes."""

import os

import pytest

from tests.processors.hard_flow.scenes import LIMIT, scene

SCENES = int(os.environ.get("SCENES", "42"))


@pytest.mark.parametrize("seed", range(SCENES))
def test_a_good_record_without_a_flag_is_true(seed):
    played = scene(seed)
    trusted = [record for record in played.records if record.quality == "good" and not record.flags]
    for record in trusted:
        for name, error in played.errors(record):
            assert error <= LIMIT, f"{played.name}: {name} of {record}"
    if played.is_calm:
        assert trusted == played.records, played.name
    for record in played.records:
        if (record.quality, record.flags) == ("good", ("averaging",)):
            mended = played.mended(record)
            assert max(error for _, error in played.errors(mended)) <= LIMIT, played.name
