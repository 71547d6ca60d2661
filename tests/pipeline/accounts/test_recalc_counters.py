"""Late readings of a counter. The expected total is its last reading less its first."""

import random
from datetime import timedelta
from itertools import accumulate

import pytest
from pytest import approx  # noqa: PT013

from tests.pipeline.accounts.pad import SITE, START, Pad

METERS = """
[sources.counter]
kind = "file"
path = "count-*.csv"

[tags]
count = {{ unit = "pulses", counts = "running", {} }}

"""


def at(minute):
    return (START + timedelta(minutes=minute)).isoformat()


class Meter(Pad):
    def __init__(self, folder, counts, tag='stale_after = "10 min"', period=10):
        super().__init__(folder)
        self.counts = counts
        header = SITE[: SITE.index("[sources")].replace("30 min", f"{period} min")
        runs = SITE[SITE.index("[runs.a]") : SITE.index("[runs.b]")]
        self.site.write_text(header + METERS.format(tag) + runs)

    def read(self, minutes, clock=None):
        """An empty row at `clock` takes the site on, so that earlier readings come late."""
        number = len(list(self.folder.glob("count-*")))
        rows = "".join(f"{at(minute)},{self.counts[minute]}\n" for minute in minutes)
        rows += f"{at(clock)},\n" if clock else ""
        (self.folder / f"count-{number}.csv").write_text(f"time,count\n{rows}")
        return self.run()

    def redo(self, start, end):
        return self.recalc(at(start), at(end), "--run", "a")

    def pulses(self, period="hour"):
        return [count or 0 for count in self.figures("a", period, "pulses")]


FAST_THEN_SLOW = [100 * min(minute, 90) + max(minute - 90, 0) for minute in range(400)]


def test_a_part_of_a_gap_widens_to_the_whole_of_it(tmp_path):
    meter = Meter(tmp_path, FAST_THEN_SLOW).read([*range(61), *range(150, 241)])
    meter.read(range(61, 150))
    assert f"a is widened, from {at(60)} to {at(150)}" in meter.redo(60, 120)
    assert meter.pulses()[:4] == approx([6000, 3030, 60, 60])
    assert "sound" in meter("verify")


def test_a_new_factor_keeps_to_its_range_even_within_a_gap(tmp_path):
    meter = Meter(tmp_path, FAST_THEN_SLOW).read([*range(61), *range(150, 241)])
    meter.edit("meter_factor = 1.0", "meter_factor = 1.1")
    assert "widened" not in meter.redo(60, 120)
    assert meter.figures("a", "hour", "revision")[:4] == [0, 1, 0, 0]


@pytest.mark.parametrize("more", [[], [155]])
def test_pulses_shared_with_an_open_period_wait_for_it(tmp_path, more):
    """Either the open period holds a share of the spread, or the next reading will bring all."""
    meter = Meter(tmp_path, FAST_THEN_SLOW, 'max_gap = "1 h"' if not more else 'max_gap = "9 h"')
    meter.read([*range(61), *more], 156).read(range(61, 150))
    assert f"a from {at(60)} stay" in meter.redo(0, 240)
    meter.read(range(160, 241))
    assert sum(meter.pulses()) == approx(9150)
    meter.redo(60, 70)
    assert meter.pulses()[:4] == approx([6000, 3030, 60, 60])


def test_a_counter_that_only_ever_comes_late_is_brought_in(tmp_path):
    meter = Meter(tmp_path, {0: ""}).read([0], 120)
    meter.counts = FAST_THEN_SLOW
    meter.read(range(1, 120)).redo(0, 120)
    assert sum(meter.pulses()) == approx(9029 - 100)


@pytest.mark.parametrize("seed", range(8))
def test_any_range_keeps_the_counters_total(tmp_path, seed):
    chance = random.Random(seed)
    counts = list(accumulate(chance.choice([0, 40, 50, 60]) for _ in range(601)))
    step, stale_after = chance.choice([(1, 2), (7, 30), (25, 60), (25, 2)])
    tag = f'stale_after = "{stale_after} min", max_gap = "{chance.choice([1, 48])} h"'
    meter = Meter(tmp_path, counts, tag, period=chance.choice([5, 10, 30]))
    minutes = range(step, 520, step)
    gaps = [range(s, s + chance.randrange(10, 150)) for s in chance.sample(range(400), 2)]
    late = [m for m in minutes if any(m in gap for gap in gaps) or chance.random() < 0.2]
    meter.read(sorted({0, *minutes, *range(560, 601)} - {*late}))
    before = meter.pulses("calc")
    for batch in (late[::2], late[1::2]):
        meter.read(batch)
        for start in (chance.choice(late), chance.randrange(590)):
            meter.redo(start, start + chance.choice([1, 20, 90]))
            assert sum(meter.pulses()) == approx(counts[600] - counts[0], abs=1e-3)
    meter.redo(0, 600)
    assert meter.pulses("calc") != before
    assert sum(meter.pulses()) == approx(counts[600] - counts[0], abs=1e-3)
