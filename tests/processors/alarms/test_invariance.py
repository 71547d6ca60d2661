"""The same samples give the same alarms, whatever the frames, repeats, pauses and restarts."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from metering.frames import Quality
from metering.messages import Alarm, Pause
from metering.times import MINUTE
from processors.engine import SiteEngine
from tests.metered import GAS, frame_of, settings_of, site_of

SITE = f"""
[tags]
whp = {{ unit = "barg", frozen_after = "4 min", calibration_due = 2026-03-02T03:07:11Z }}
whp2 = {{ unit = "barg", stale_after = "25 s" }}
dcp = {{ unit = "barg", range = [0, 90], alarm_above = 60 }}
dp = {{ unit = "kPa", range = [0, 50], frozen_after = "7 min" }}
low = {{ unit = "kPa", range = [0, 30], high_range = "dp", frozen_after = "3 min" }}
t = {{ unit = "degC", fallback = "last-good", frozen_after = "90 s" }}
count = {{ unit = "pulses", rollover = 1000000 }}
a = {{ unit = "Sm3/d", source = "other", stale_after = "1 h" }}
b = {{ unit = "Sm3/d", source = "other", stale_after = "1 h" }}
[runs.gas]
kind = "orifice"
static_tap = "upstream"
pipe = "100 mm"
bore = "50 mm"
differential = "dp"
pressure = "40 bara"
temperature = "t"
{GAS}
[runs.turbine]
kind = "linear-gas"
pulses = "count"
k_factor = "3600 pulses/m3"
meter_factor = 1.0
linear_range = ["5 m3/h", "25 m3/h"]
pressure = "40 bara"
temperature = "t"
{GAS}
[[runs.turbine.changes]]
at = 2026-03-02T02:11:17Z
by = "night shift"
reason = "proving"
meter_factor = 1.03
[runs]
a = {{ kind = "reported", product = "oil", rate = "a" }}
b = {{ kind = "reported", product = "oil", rate = "b", calculation_period = "15 min" }}
[chokes]
main = {{ upstream = "whp", downstream = "dcp", flowing = "gas" }}
counted = {{ upstream = "whp", downstream = "dcp", flowing = "turbine", delay = "75 s" }}
[checks]
oil = {{ run = "a", against = "b" }}
[comparisons]
gauges = {{ tag = "whp", against = "whp2", tolerance = "0.5 %" }}
"""


def troubled_log(rng):
    """Eight hours in which everything goes wrong now and then."""
    t = np.unique(np.concatenate([np.arange(0, 28800, 10), rng.uniform(0, 28800, 300).round(1)]))

    def spells(choices, length):
        spell = np.cumsum(rng.random(len(t)) < 1 / length)
        return rng.choice(choices, spell[-1] + 1)[spell]

    def noisy(value):
        return value * (1 + spells([0, 1e-3, 1e-3], 60) * rng.normal(size=len(t)))

    count = np.cumsum(spells([0, 15, 40], 150) * np.diff(t, prepend=0)).round() + 5e4
    for reset in sorted(rng.integers(100, len(t), 3)):
        count[reset:] -= count[reset]
    frame = frame_of(
        t,
        whp=noisy(100.0),
        whp2=noisy(98.0),
        dcp=spells([40, 52, 54.5, 70, 95], 8) + rng.normal(0, 0.3, len(t)),
        dp=(dp := noisy(spells([0, 25, 46, 46], 150))),
        low=np.minimum(dp, 30.5),
        t=noisy(spells([20, 20, 20, np.nan], 30)),
        count=count % 1e6,
        a=noisy(515.0),
        b=noisy(500.0),
    )
    for row in range(len(frame.tags)):
        frame.quality[row, spells([False] * 7 + [True], 15)] = Quality.ABSENT
    frame.quality[:, spells([False] * 15 + [True], 30)] = Quality.ABSENT
    return frame


def told(messages, restart=lambda: False):
    engine, alarms = SiteEngine(views=False), set()
    for message in [settings_of(site_of(SITE, calculation_period="5 min")), *messages]:
        if restart():
            engine = SiteEngine(engine.snapshot(), views=False)
        alarms |= {repr(out) for out in engine.apply(message) if isinstance(out, Alarm)}
    return alarms


def cut_up(frame, rng):
    cuts = np.unique([0, len(frame.times), *rng.integers(0, len(frame.times), 250)]).tolist()
    for first, stop in pairwise(cuts):
        part = replace(frame.part(first, stop), clock=int(frame.times[stop - 1]))
        yield from [part] * rng.choice([1, 2], p=[0.9, 0.1])
        if rng.random() < 0.04:
            yield Pause(site=frame.site, until=part.clock + 10 * MINUTE)


@pytest.mark.parametrize("seed", range(4))
def test_alarms_do_not_depend_on_how_the_samples_came(seed):
    rng = np.random.default_rng(seed)
    log = troubled_log(rng)
    expected = told([log])
    assert len({alarm.split("kind=")[1].split(",")[0] for alarm in expected}) >= 11
    assert told(cut_up(log, rng), lambda: rng.random() < 0.15) == expected


def test_the_state_does_not_grow_with_history():
    site = site_of(
        """[tags]
        a = { unit = "bara", stale_after = "1 h", frozen_after = "3 h" }
        b = { unit = "bara", stale_after = "1 h" }
        [comparisons]
        gauges = { tag = "a", against = "b", tolerance = "1 %" }"""
    )
    engine, sizes = SiteEngine(views=False), []
    list(engine.apply(settings_of(site)))
    for first in (0, 10, 20):
        t = 86400 * first + np.arange(0, 864000, 3600)
        list(engine.apply(frame_of(t, a=100 + 5 * (t // 86400 % 2), b=100)))
        sizes.append(len(engine.snapshot()))
    assert max(sizes) < sizes[0] + 50 < 5000
