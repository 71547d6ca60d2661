"""Drift, on seeded simulations whose true size and onset are known."""

import numpy as np
import pyaga8
import pytest

from metering.errors import InputError
from metering.times import DAY, HOUR, SECOND
from processors.alarms.drift import DriftTest
from processors.engine import SiteEngine
from tests.metered import GAS, START, frame_of, outputs_of, settings_of, site_of
from tests.processors.alarms.sites import alarms_of, spans, standing, steps

PAIR = """
[tags]
a = { unit = "Sm3/d", stale_after = "10 min" }
b = { unit = "Sm3/d", stale_after = "10 min" }
[runs.duty]
kind = "reported"
product = "oil"
rate = "a"
calculation_period = "1 h"
[runs.check]
kind = "reported"
product = "oil"
rate = "b"
calculation_period = "30 min"
[checks.meters]
run = "duty"
against = "check"
"""
GAUGES = """
[tags]
a = { unit = "bara" }
b = { unit = "kPa(a)" }
[comparisons.wellhead]
tag = "a"
against = "b"
tolerance = "0.5 %"
"""
ULTRASONIC = f"""
[tags]
sound = {{ unit = "m/s" }}
[runs.usm]
kind = "linear-gas"
rate = "100 m3/h"
pressure = "50 bara"
temperature = "20 degC"
{GAS}
[comparisons.sound]
tag = "sound"
against = "usm"
tolerance = "0.2 %"
"""
T = np.arange(0, 30 * 3600, 60)


def changes(differences):
    """The hours at whose end a test with a 1 % tolerance is raised or cleared."""
    test = DriftTest()
    hours = enumerate(differences.tolist())
    return [hour + 1 for hour, difference in hours if test.add(hour * HOUR, difference, 0.01)]


def test_half_a_percent_a_day_is_found_in_time_with_1_percent_noise_on_each_hour():
    # Ten healthy days; the drift then passes 1 % after 48 h, so is due by 72 h.
    drift = 0.005 * np.maximum(np.arange(480) + 0.5 - 240, 0) / 24
    noise = np.random.default_rng(1).normal(0, 0.01, (500, 480))
    found = [changes(sign * drift + row) for sign, row in zip([1, -1] * 250, noise, strict=True)]
    assert {len(hours) for hours in found} == {1}
    delays = np.array(found)[:, 0] - 240
    assert delays.min() > 0
    assert (delays <= 72).mean() >= 0.95


def test_100_healthy_meter_years_with_1_percent_noise_on_each_hour():
    years = np.random.default_rng(2).normal(0, 0.01, (100, 8760))
    assert sum(len(changes(year)[::2]) for year in years) <= 1


def test_a_steady_offset_within_tolerance_does_not_nag_through_the_noise():
    years = np.random.default_rng(3).normal(-0.004, 0.01, 5 * 8760)
    assert len(changes(years)[::2]) <= 1


@pytest.mark.parametrize("samples_per_draw", [1, 60], ids=["each sample", "each hour"])
@pytest.mark.parametrize("seed", range(3))
def test_the_engine_raises_one_alarm_in_time(seed, samples_per_draw):
    rng, site, engine = np.random.default_rng(seed), site_of(PAIR), SiteEngine(views=False)
    t = np.arange(0, 9 * 86400, 60)
    noise = np.repeat(rng.normal(0, 0.01, len(t) // samples_per_draw), samples_per_draw)
    true = 500 + 100 * np.sin(t / 9000)
    read = true * (1 + noise + 0.005 * np.maximum(t / 86400 - 3, 0))
    in_time, later = (frame_of(t[i], a=read[i], b=true[i]) for i in (t <= 518400, t > 518400))
    list(engine.apply(settings_of(site)))
    (alarm,) = standing(engine.apply(in_time))  # day 6, a day after it passed 1 %
    assert standing(engine.apply(later)) == []
    assert (alarm.subject, alarm.kind, alarm.end) == ("meters", "meter_drift", None)
    if samples_per_draw == 1:
        assert alarm.evidence["onset_s"] * SECOND == pytest.approx(START + 3 * DAY, abs=6 * HOUR)
        assert alarm.evidence["percent_per_day"] == pytest.approx(0.5, abs=0.1)
        assert 1 < alarm.evidence["difference_percent"] < 1.5


def test_a_step_is_sized_dated_and_cleared():
    (alarm,) = alarms_of(PAIR, T, a=steps(T, 500, (36000, 485), (72000, 500)), b=500)
    assert spans([alarm]) == [("meters", "meter_drift", 36000, 72000)]
    assert alarm.summary == (
        "duty reads 3.00 % below check; the tolerance is 1 %. "
        "It has differed since about 2026-03-02 10:00."
    )


@pytest.mark.parametrize(
    ("a", "b"),
    [
        (504, 500),
        (steps(T, 500, (36000, 900), (43200, 500)), 500),
        (steps(T, 500, (36000, 6)), steps(T, 500, (36000, 5))),
        (steps(T, 500, (36000, 0)), steps(T, 500, (36000, 0))),
        (500, np.where(T % 3600 < 300, np.nan, 500)),
    ],
    ids=["within tolerance", "two wild hours", "a trickle", "shut in", "incomplete hours"],
)
def test_what_is_not_drift(a, b):
    assert alarms_of(PAIR, T, a=a, b=b) == []


def test_hours_are_paired_when_a_counter_s_records_come_late():
    toml = PAIR.replace(
        'b = { unit = "Sm3/d"', 'b = { counts = "running", unit = "pulses"'
    ).replace(
        'kind = "reported"\nproduct = "oil"\nrate = "b"',
        'kind = "liquid"\npulses = "b"\nk_factor = "1000 pulses/m3"\ntemperature = "15 degC"\n'
        'water_cut = 0\noil_density = "850 kg/m3"',
    )
    frames = [frame_of([second], a=1.02 * 864, b=10 * second) for second in T[:600:5]]
    frames[25:60] = [frame_of([second], a=1.02 * 864) for second in T[125:300:5]]
    drift = [a for a in standing(outputs_of(site_of(toml), frames)) if a.kind == "meter_drift"]
    assert [alarm.evidence["difference_percent"] for alarm in drift] == [2.0]


def test_two_gauges_on_one_pressure():
    (alarm,) = alarms_of(GAUGES, T, a=steps(T, 100.2, (36000, 101)), b=10000)
    assert spans([alarm]) == [("wellhead", "meter_drift", 36000, None)]
    assert alarm.summary.startswith("a reads 1.00 % above b")
    assert alarms_of(GAUGES, T, a=1.2, b=101) == []


def test_speed_of_sound_against_aga_10():
    # The expected speed comes from pyaga8 directly.
    gas, state = pyaga8.Composition(), pyaga8.Detail()
    gas.methane, gas.ethane, gas.propane, gas.nitrogen = 0.905, 0.045, 0.015, 0.025
    gas.carbon_dioxide = 0.01
    state.set_composition(gas)
    state.pressure, state.temperature = 5000, 293.15
    state.calc_density()
    state.calc_properties()
    (alarm,) = alarms_of(ULTRASONIC, T, sound=state.w * steps(T, 1, (36000, 1.005)))
    assert spans([alarm]) == [("sound", "meter_drift", 36000, None)]
    assert alarm.evidence["difference_percent"] == 0.5


@pytest.mark.parametrize(
    ("toml", "message"),
    [
        (PAIR.replace('against = "check"', 'against = "duty"'), "checks.meters.*the same run"),
        (PAIR.replace('"oil"', '"gas"', 1), "meters gas and `against` meters oil"),
        (GAUGES.replace('"kPa(a)"', '"kPa"'), "gauge or absolute"),
        (GAUGES.replace('against = "b"', 'against = "z"'), "there is no tag 'z'"),
        (ULTRASONIC.replace('against = "usm"', 'against = "z"'), "there is no run 'z'"),
        (ULTRASONIC.replace("rate =", 'compressibility = "ideal"\nrate ='), "only a gas run on"),
    ],
)
def test_what_cannot_be_compared_is_refused(toml, message):
    with pytest.raises(InputError, match=message):
        site_of(toml)
