"""Ranges, sampling, due dates and provings."""

import numpy as np
import pytest

from metering.errors import InputError
from tests.metered import GAS, ORIFICE, site_of
from tests.processors.alarms.sites import alarms_of, spans, steps

T = np.arange(4 * 3600)
SPANNED = ORIFICE.replace('"kPa" }', '"kPa", range = [0, 50] }')
TURBINE = """
[tags]
count = { unit = "pulses", counts = "running" }
[runs.oil]
kind = "liquid"
pulses = "count"
k_factor = "3600 pulses/m3"
temperature = "15 degC"
water_cut = 0
oil_density = "850 kg/m3"
"""


def change(hour, *lines, of="runs.oil"):
    heading = f'[[{of}.changes]]\nat = 2026-03-02T0{hour}:00:00Z\nby = "day shift"\nreason = "due"'
    return "\n".join(["", heading, *lines, ""])


def turbine(more, m3_per_hour=20):
    t = T[::20]
    return alarms_of(TURBINE + more, t, count=np.cumsum(20 * np.broadcast_to(m3_per_hour, t.shape)))


@pytest.mark.parametrize(("dp", "words", "plate"), [(45, "90 %", "larger"), (5, "10 %", "smaller")])
def test_a_differential_outside_its_span_suggests_a_plate(dp, words, plate):
    (alarm,) = alarms_of(SPANNED, T, dp=steps(T, 25, (1800, dp), (7200, 25)), p=4000, t=20)
    assert spans([alarm]) == [("gas", "dp_outside_span", 1800, 7200)]
    assert f"is {dp} kPa, {words} of its span" in alarm.summary
    assert plate in alarm.advice


def test_neither_zero_flow_nor_a_short_surge_is_outside_the_span():
    dp = steps(T, 25, (1800, 48), (2400, 25), (3600, 0))
    assert alarms_of(SPANNED, T, dp=dp, p=4000, t=20) == []


def test_a_turbine_outside_its_linear_range():
    rate = steps(T[::20], 20, (1801, 50), (5401, 20), (9001, 0))
    (alarm,) = turbine('linear_range = ["3.41 m3/h", "40.88 m3/h"]', rate)
    assert spans([alarm]) == [("oil", "outside_linear_range", 1800, 5400)]
    assert alarm.evidence == {"rate": 50, "low": 3.41, "high": 40.88}


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        ('"5 m3/h"', "the lowest and the highest rate"),
        ('["9 m3/h", "5 m3/h"]', "below high"),
        ('["5 kg/h", "9 kg/h"]', "`linear_range` by volume"),
    ],
)
def test_a_wrong_linear_range_is_refused(rates, message):
    with pytest.raises(InputError, match=message):
        site_of(f"{TURBINE}linear_range = {rates}")


def test_slow_sampling_is_one_alarm_and_only_while_gas_flows():
    t = np.concatenate([T[:1800], T[1800:7200:10], T[7200:]])
    assert spans(alarms_of(ORIFICE, t, dp=20, p=4000, t=20)) == [
        ("gas", "sampling_slow", 1800, 7200)
    ]
    assert alarms_of(ORIFICE, t, dp=0, p=4000, t=20) == []


@pytest.mark.parametrize(("interval", "count"), [(5, 0), (10, 1)])
def test_a_linear_meter_may_be_sampled_every_five_seconds(interval, count):
    toml = f"""[tags]\nq = {{ unit = "m3/h" }}\n[runs.gas]\nkind = "linear-gas"\nrate = "q"
    pressure = "40 bara"\ntemperature = "20 degC"\n{GAS}"""
    assert len(alarms_of(toml, T[::interval], q=100)) == count


def test_work_is_overdue_until_its_next_date_is_entered():
    due = "proving_due = 2026-03-02T00:30:30\nsampling_due = 2026-03-01\n"
    assert spans(turbine(due + change(2, "proving_due = 2026-06-01"))) == [
        ("oil", "sampling_overdue", -86400, None),
        ("oil", "proving_overdue", 1830, 7200),
    ]
    gauge = '[tags]\np = { unit = "barg", calibration_due = 2026-03-02T01:00:00Z }'
    assert spans(alarms_of(gauge, T, p=5)) == [("p", "calibration_overdue", 3600, None)]


@pytest.mark.parametrize(
    ("factor", "severities"),
    [
        ("1.02", []),
        ("0.979", ["warning"]),
        ("1.069", ["warning"]),
        ("1.07", ["critical"]),
        ('[["10 m3/h", 1.001], ["50 m3/h", 1.03]]', ["warning"]),
    ],
)
def test_successive_provings_by_api_20_1(factor, severities):
    found = turbine("meter_factor = 1.0" + change(1, f"meter_factor = {factor}"))
    assert [alarm.severity for alarm in found] == severities


def test_a_good_proving_clears_a_bad_one_and_a_first_one_is_not_judged():
    provings = [change(hour, f"meter_factor = {f}") for hour, f in enumerate([0.9, 0.93, 0.931], 1)]
    (alarm,) = turbine("".join(provings))
    assert spans([alarm]) == [("oil", "meter_drift", 7200, 10800)]
    assert "from 0.9000 to 0.9300 between provings, by 3.333 %" in alarm.summary
