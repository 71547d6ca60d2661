"""A system's balance factor, through the books."""

import random

import numpy as np
import pytest
from msgspec.structs import replace

from metering.allocation_messages import SystemDay
from metering.messages import Alarm
from tests.processors.allocation.days import at, entered, entry, outputs, site_day
from tests.seeds import SEEDS

TOP = SystemDay(product="oil", sources=("a",), sales=("lact",))


def alarms(inputs):
    return [out for out in outputs(inputs) if isinstance(out, Alarm)]


def days(factors, system=lambda day: TOP):
    return [
        site_day(day, {"top": system(day)}, {"a": 1000.0, "lact": 1000 * float(factor)})
        for day, factor in enumerate(factors)
    ]


def test_a_factor_that_is_steadily_away_from_one_is_usual():
    assert alarms(days(np.random.default_rng(0).normal(0.93, 0.01, 70))) == []


def test_a_move_from_the_usual_factor_is_raised_and_cleared():
    raised, cleared = alarms(days([0.95] * 20 + [0.912] * 10 + [0.95] * 10))
    assert (raised.site, raised.subject, raised.kind) == ("north", "top", "meter_drift")
    assert (raised.start, cleared.end) == (at(20), at(30))
    assert raised.summary == (
        "The balance factor of top is 4.00 % below its usual 0.9500; the tolerance is 2 %. "
        "It has differed since about 2026-01-21."
    )


def test_a_new_tolerance_accepts_the_new_factor():
    accepted = replace(TOP, balance_tolerance=0.021)
    _, cleared = alarms(days([0.95] * 10 + [0.9] * 30, lambda day: TOP if day < 20 else accepted))
    assert cleared.end == at(20)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_order_of_the_sites_changes_nothing(seed):
    rng = random.Random(seed)
    top = SystemDay(
        product="oil", sources=("a", "pad"), systems={"pad": ("south", "pad")}, tickets=True
    )
    north, south = [], []
    for day in range(40):
        north.append(site_day(day, {"top": top}, {"a": 600.0}))
        # Each ticket comes after its day has closed.
        ticket = entry("ticket", "top", at(day, 5), f"T{day}", volume=1000 if day < 24 else 940)
        north.append(entered(len(north), ticket))
        pad = SystemDay(product="oil", sources=("b",), part_of="north/top")
        south.append(site_day(day, {"pad": pad}, {"b": rng.gauss(400, 2)}, site="south"))

    (expected,) = alarms(north + south)
    assert (expected.subject, expected.start) == ("top", at(24))
    turns = [iter(north)] * len(north) + [iter(south)] * len(south)
    rng.shuffle(turns)
    assert alarms(south + north) == [expected]
    assert alarms([next(turn) for turn in turns]) == [expected]
