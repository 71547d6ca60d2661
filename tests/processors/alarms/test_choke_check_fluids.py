"""Changes of the fluid and its temperature neither raise a drift alarm nor hide a drift.

The wells are made up, so each fault's size and onset are known.
"""

import numpy as np
import pyaga8
import pytest

from metering.times import HOUR
from processors.alarms.choke_baseline import ChokeTest
from processors.alarms.choke_corrections import SteadyHour
from tests.processors.alarms.choke_sites import (
    CHOKE,
    OIL,
    TAGS,
    TURBINE,
    H,
    drifts,
    hours,
    outputs,
    ramp,
    reported,
    step,
    tag,
)


def gas_alarms(standard, t=300.0, gravity=0.6, more=""):
    """An ideal gas's standard rate through a critical choke goes as 1 / sqrt(gravity x T)."""
    columns = {"actual": standard * t, "t": t, "gravity": gravity}
    return drifts(outputs(TAGS + TURBINE + CHOKE + more, whp=10.0, dcp=2.0, **columns))


def test_the_meter_s_temperature_explains_a_change_but_makes_none():
    t = 300 * ramp(30, 0.03)
    assert gas_alarms(1 / np.sqrt(t), t) == []
    assert gas_alarms(1.0, t) == []
    assert len(gas_alarms(1 / t, t)) == 1
    # The choke's own temperature is no estimate, so it counts in full.
    assert gas_alarms(1 / np.sqrt(t), t, more='temperature = "t"') == []
    assert len(gas_alarms(1.0, t, more='temperature = "t"')) == 1


def test_a_changing_gas_hides_no_drift():
    gravity = 0.6 * ramp(30, 0.03)
    assert gas_alarms(1 / np.sqrt(gravity), gravity=gravity) == []
    assert len(gas_alarms(1.0, gravity=gravity)) == 1


def test_a_temperature_that_once_rose_hides_no_later_fault():
    """It could have lowered the rate by 6 %, and did not."""
    assert hours(gas_alarms(step(90, 0.94), 290 * step(25, 1.13))) == [("main", 90, None)]


def test_effects_that_go_to_and_fro_hide_no_more_than_their_size():
    test, hour = ChokeTest(), np.arange(30 * 24)
    for h, ratio, weather in zip(hour, 0.003 * hour / 24, 0.02 * (hour // 48 % 2), strict=True):
        test.add(SteadyHour(h * HOUR, ratio, 0.0, effects={"temperature": weather}), 0.03)
    assert test.drift.side == 1


def test_a_trace_of_condensate_hides_no_drift_of_the_gas():
    """At 1 % of the stream's mass, losing a third of it frees under 0.5 % of the choke."""
    toml = TAGS + reported("duty", "gas") + reported("liquid", "oil") + CHOKE
    assert len(drifts(outputs(toml, duty=1e6 * ramp(30, 0.02), liquid=10 * ramp(30, -0.1)))) == 1
    gor = 100 * ramp(30, 0.05)
    assert drifts(outputs(toml, duty=5000 * gor**0.454, liquid=5000 / gor**0.546)) == []


def test_an_oil_run_is_checked_without_the_choke_s_temperature():
    toml = OIL + tag("t", "K") + CHOKE + 'temperature = "t"'
    assert len(drifts(outputs(toml, duty=500 * step(50, 1.1), t=np.nan))) == 1


def test_a_real_gas_that_loses_half_of_its_pressure_raises_nothing():
    """Z is pyaga8's. It alone moves the ratio by over 3 %."""
    gas, composition = pyaga8.Detail(), pyaga8.Composition()
    composition.methane, composition.ethane, composition.propane = 0.88, 0.08, 0.04
    gas.set_composition(composition)
    whp, z = np.interp(H, [20, 100], [120, 50]), []
    for pressure in whp:
        gas.pressure, gas.temperature = 100 * pressure, 320.0
        gas.calc_density()
        gas.calc_properties()
        z.append(gas.z)
    assert np.sqrt(z[-1] / z[0]) > 1.04
    toml = TAGS + reported("duty", "gas") + CHOKE
    assert drifts(outputs(toml, whp=whp, dcp=10, duty=1e3 * whp / np.sqrt(z))) == []


def test_the_gas_oil_ratio_explains_a_fall_in_oil_and_hides_no_fault():
    """By Gilbert's equation, the oil rate goes as pressure / GOR^0.546."""
    gor, both = 100 * ramp(30, 0.05), OIL + reported("gas", "gas") + CHOKE
    oil = 5000 / gor**0.546
    assert len(drifts(outputs(OIL + CHOKE, duty=oil))) == 1
    assert drifts(outputs(both, duty=oil, gas=oil * gor)) == []
    assert drifts(outputs(both, duty=400, gas=4e4 * step(50, 1.2))) == []
    (alarm,) = drifts(outputs(both, duty=400 * step(50, 0.95), gas=4e4))
    assert alarm.evidence["difference_percent"] == pytest.approx(-5)


@pytest.mark.parametrize(("fault", "gassier"), [(90, 25), (25, 60)], ids=["before", "after"])
def test_a_change_of_the_fluid_neither_hides_a_later_fault_nor_ends_an_alarm(fault, gassier):
    gor = 100 * step(gassier, 1.3)
    oil, toml = 5000 / gor**0.546, OIL + reported("gas", "gas") + CHOKE
    (alarm,) = drifts(outputs(toml, duty=oil * step(fault, 1.1), gas=oil * gor))
    assert hours([alarm]) == [("main", fault, None)]
    assert alarm.evidence["difference_percent"] == pytest.approx(10)
