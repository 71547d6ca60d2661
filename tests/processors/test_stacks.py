"""Stacked transmitters. Expected values are worked by hand, or come from a run on one tag."""

import numpy as np
import pytest
from pytest import approx  # noqa: PT013

from metering.errors import InputError
from metering.messages import Alarm, Event, Live, RunSettings
from processors.corrections.verification import calculation_faults
from processors.runs.plan import RunPlan
from tests.metered import ORIFICE, frame_of, outputs_of, records_in, site_of

SITE = """
[tags]
high = { unit = "Sm3/s", range = [0, 100], accuracy = { of_span = "1 %" }, frozen_after = "5 min" }
spare = { unit = "Sm3/s", range = [0, 10], accuracy = { absolute = 0.3 } }
[tags.low]
unit = "Sm3/s"
range = [0, 10]
accuracy = { of_span = "1 %" }
frozen_after = "5 min"
high_range = "high"
backup = "spare"
fallback = "last-good"
[runs.gas]
kind = "reported"
product = "gas"
rate = "low"
"""
NAN = np.nan


def steps(site=SITE, seconds=10, **columns):
    """Each value lasts so many seconds."""
    count = len(next(iter(columns.values())))
    frame = frame_of(np.arange(count + 1) * seconds, **{t: [*x, x[-1]] for t, x in columns.items()})
    return outputs_of(site_of(site), [frame], count * seconds)


def alarms(outputs):
    return {(a.kind, a.subject, a.severity) for a in outputs if isinstance(a, Alarm)}


def assert_can_be_redone(outputs):
    plans = {v.id: RunPlan.from_document(v.document) for v in outputs if isinstance(v, RunSettings)}
    assert not list(calculation_faults(records_in(outputs, "calc"), plans))


def test_the_ranges_hand_over_with_hysteresis():
    low = [8.5, 9.0, 8.5, 10.3, 8.0, 8.5]
    outputs = steps(low=low, high=[8.6, 9.1, 8.6, 50, 8.1, 8.6], spare=low)
    [record] = records_in(outputs, "calc")
    assert record.totals["from_low_gas_sm3"] == approx(10 * (8.5 + 8.0 + 8.5))
    assert record.totals["from_high_gas_sm3"] == approx(10 * (9.1 + 8.6 + 50))
    assert record.totals["gas_sm3"] == approx(927)
    assert (record.quality, record.flags, alarms(outputs)) == ("good", (), set())
    assert record.error_terms["gas_sm3"] == approx({"low": 30 * 0.1, "high": 30 * 1.0})
    assert_can_be_redone(outputs)


def test_a_differentials_uncertainty_is_that_of_each_range_at_its_own_level():
    tags = """
    [tags]
    dp = { unit = "kPa", range = [0, 5], high_range = "top", accuracy = { of_span = "0.1 %" } }
    top = { unit = "kPa", range = [0, 50], accuracy = { of_span = "0.1 %" } }
    """
    site = ORIFICE.replace('[tags]\ndp = { unit = "kPa" }', tags)
    outputs = steps(site, 30, dp=[1, 5.1], top=[1, 25], p=[50_000] * 2, t=[20] * 2)
    [record] = records_in(outputs, "calc")
    gas = record.totals["gas_sm3"]  # one part at 1 kPa and five at 25; half of each error counts
    expected = {"dp": gas / 6 * 0.005 / 1 / 2, "top": gas * 5 / 6 * 0.05 / 25 / 2}
    assert record.error_terms["gas_sm3"] == approx(expected, rel=2e-3)
    assert_can_be_redone(outputs)


@pytest.mark.parametrize("saturated", [10.3, NAN])
def test_a_saturated_low_range_is_normal_however_it_shows_it(saturated):
    moving = 50 + np.arange(90) % 2
    outputs = steps(low=[5] + [saturated] * 89, high=[5, *moving[1:]], spare=[5] + [10.3] * 89)
    assert not alarms(outputs)
    assert {(r.quality, r.flags) for r in records_in(outputs, "calc")} == {("good", ())}


def test_alarms_follow_the_transmitter_in_use():
    moving = 5 + np.arange(90) % 2 / 10
    assert not alarms(steps(low=moving, high=[5] * 90, spare=moving))
    assert alarms(steps(low=[10.3] * 90, high=[100] * 90, spare=[10.3] * 90)) == {
        ("sensor_frozen", "high", "warning"),
        ("over_range", "high", "warning"),
    }
    without_high = steps(low=moving + 5.2, high=[NAN] * 90, spare=moving + 5.2)
    assert alarms(without_high) == {
        ("sensor_fault", "high", "warning"),
        ("over_range", "low", "warning"),
    }
    assert records_in(without_high, "calc")[0].flags == ("over_range",)


def test_the_backup_takes_over_then_the_high_range_and_last_the_fallback():
    outputs = steps(
        low=[5, NAN, NAN, NAN, 5, 5], spare=[4, 4, NAN, NAN, 4, 4], high=[6, 6, 6, NAN, 6, 6]
    )
    [record] = records_in(outputs, "calc")
    assert record.totals["gas_sm3"] == approx(10 * (5 + 4 + 6 + 6 + 5 + 5))
    assert (record.substituted_s, record.flags) == (10, ("backup_in_use",))
    assert record.totals["doubt_backup_in_use_gas_sm3"] == approx(100)
    assert record.totals["doubt_backup_in_use_s"] == 20
    assert alarms(outputs) == {("backup_in_use", "low", "warning")}
    [event] = [out for out in outputs if isinstance(out, Event)]
    assert event.detail.startswith("spare has taken over")
    assert_can_be_redone(outputs)


def test_a_frozen_transmitter_hands_over_to_a_backup_that_moves_and_disagrees():
    moving = 6 + np.arange(90) % 2 / 10
    outputs = steps(low=[5] * 60 + [*moving[60:]], high=[6] * 90, spare=moving)
    minutes = records_in(outputs, "calc")
    assert [r.totals["gas_sm3"] for r in minutes] == approx([300] * 5 + [363] * 10)
    assert [r.flags for r in minutes] == [()] * 5 + [("backup_in_use",)] * 5 + [()] * 5
    assert_can_be_redone(outputs)
    for steady_or_agreeing in ([6] * 90, 5 + np.arange(90) % 2 / 100):
        outputs = steps(low=[5] * 90, high=[5] * 90, spare=steady_or_agreeing)
        assert {r.flags for r in records_in(outputs, "calc")} == {()}


def test_a_backup_that_contradicts_its_transmitter_is_not_silent():
    outputs = steps(low=[1] * 18, high=[1] * 18, spare=[7] * 18)
    assert records_in(outputs, "calc")[0].flags == ("transmitters_differ",)


@pytest.mark.parametrize(
    ("kind", "words"),
    [("orifice", "plate with a larger bore"), ("cone", "cone with a larger beta")],
)
def test_the_advice_at_the_top_of_a_range_fits_the_meter(kind, words):
    site = ORIFICE.replace('dp = { unit = "kPa"', 'dp = { unit = "kPa", range = [0, 5]')
    outputs = steps(site.replace('"orifice"', f'"{kind}"'), 60, dp=[5], p=[5000], t=[20])
    [advice] = {a.advice for a in outputs if isinstance(a, Alarm) and a.kind == "over_range"}
    assert advice.endswith(f"or fit a {words}.")


def test_a_high_range_that_was_left_valved_out_is_not_silent():
    outputs = steps(low=[10.3] * 18, high=[0] * 18, spare=[10.3] * 18)
    assert records_in(outputs, "calc")[0].flags == ("transmitters_differ",)
    assert alarms(outputs) == {("transmitters_differ", "low", "critical")}


def test_a_counter_runs_pressure_has_a_backup_too():
    site = """
    [tags]
    n = { unit = "pulses", counts = "running" }
    p = { unit = "kPa(a)", backup = "p2", accuracy = { of_reading = "1 %" } }
    p2 = { unit = "bara", accuracy = { of_reading = "2 %" } }
    [runs.gas]
    kind = "linear-gas"
    pulses = "n"
    k_factor = "100 pulses/m3"
    pressure = "p"
    temperature = "15 degC"
    compressibility = "ideal"
    relative_density = 0.6
    """
    frame = frame_of([0, 30, 60, 90], n=[0, 10, 40, 50], p=[1013.25, NAN, NAN, NAN], p2=10.1325)
    outputs = outputs_of(site_of(site), [frame], 90)
    record = records_in(outputs, "calc")[0]
    assert (record.quality, record.totals["gas_sm3"]) == ("good", approx(4))
    assert record.totals["doubt_backup_in_use_gas_sm3"] == approx(3)
    assert record.error_terms["gas_sm3"] == approx({"p": 0.01, "p2": 0.06})
    assert_can_be_redone(outputs)


def test_the_live_rate_is_that_of_the_transmitter_in_use():
    outputs = steps(low=[10.3], high=[40], spare=[10.3])
    [live] = [out for out in outputs if isinstance(out, Live)]
    assert (live.rates["gas"], live.tags["low"]) == ({"gas_sm3": approx(40)}, approx(10.3))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"high"\nb', '"hihg"\nb', "tags.low.high_range: there is no tag 'hihg'"),
        ('"spare"\n', '"low"\n', "tags.low.backup: name the tag of another"),
        ("[0, 100]", "[0, 10]", "a `range` that reaches higher"),
        ('spare = { unit = "Sm3/s"', 'spare = { unit = "kPa"', "another quantity"),
        ("fallback", 'switch_up = "70 %"\nfallback', "must be less than `switch_up`"),
        ("[0, 100],", '[0, 100], high_range = "low",', "high_range"),
    ],
)
def test_a_wrong_stack_is_refused(old, new, words):
    assert old in SITE
    with pytest.raises(InputError, match=words):
        site_of(SITE.replace(old, new))
