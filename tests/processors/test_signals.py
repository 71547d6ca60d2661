"""Scaling, holds and fallbacks. Expected values are worked out by hand unless a source is named."""

import numpy as np
import pytest

from metering.frames import Frame, Quality
from metering.times import SECOND
from processors.signals.scaling import Scaling, Status
from tests.metered import ORIFICE, START, frame_of, one_record, outputs_of, records_in, site_of

NAN = np.nan


def conditioned(tag, raw):
    scaling = Scaling({"x": site_of(f"[tags]\nx = {{ {tag} }}").tags["x"].first}, 100_000.0)
    values, status = scaling.condition(np.array([raw], float), np.zeros((1, len(raw)), np.uint8))
    return values[0].tolist(), status[0].tolist()


def reported(tag="", run=""):
    return site_of(f"""
        [tags]
        q = {{ unit = "Sm3/s", stale_after = "10 s" {tag} }}
        [runs.gas]
        kind = "reported"
        product = "gas"
        rate = "q"
        {run}
    """)


def test_mid_span_current():
    # Gundersen (2015), 7.1.2, which misprints the result as 350 bar.
    values, _ = conditioned('unit = "bara", signal = "4-20 mA", range = [0, 750]', [12, 20])
    assert values == pytest.approx([375e5, 750e5], abs=1e-4)


def test_the_bands_of_namur_ne_43():
    currents = [0, 3.6, 3.7, 3.8, 20.5, 20.7, 21, NAN]
    values, status = conditioned('unit = "degC", signal = "4-20 mA", range = [0, 160]', currents)
    fault, good = Status.FAULT, Status.GOOD
    below, above = Status.OUT_OF_RANGE, Status.ABOVE_RANGE
    assert status == [fault, fault, below, good, good, above, fault, Status.BAD]
    assert values[3:5] == pytest.approx([271.15, 438.15])


def test_a_flow_signal_is_used_right_up_to_the_fault_levels():
    currents = [3.6, 3.7, 3.99, 20.5, 20.8, 21]
    values, _ = conditioned('unit = "mbar", signal = "4-20 mA", range = [0, 160]', currents)
    assert values == pytest.approx([NAN, 0, 0, 16_500, 16_800, NAN], nan_ok=True)


def test_logger_counts_and_gauge_pressure():
    tag = 'unit = "barg", signal = "counts", signal_range = [13107, 65535], range = [0, 100]'
    values, status = conditioned(tag, [13107, 39321, 65535, 0])
    assert values[:3] == pytest.approx([1e5, 51e5, 101e5])
    assert status[3] == Status.FAULT


@pytest.mark.parametrize(
    ("tag", "raw"),
    [
        ('unit = "degC", range = [0, 100]', 101),
        ('unit = "degC"', -300),
        ('unit = "bara"', 0),
        ('unit = "barg"', -2),
        ('unit = "mbar", no_signal = [-9999]', -9999),
        ('unit = "mbar"', 3.4e38),
        ('unit = "mbar"', np.inf),
        ('unit = "API"', -131.5),
        ('unit = "pulses", rollover = 1000', 1001),
    ],
)
def test_a_reading_that_cannot_be_true_is_not_used(tag, raw):
    values, status = conditioned(tag, [raw])
    assert np.isnan(values[0])
    assert status[0] > Status.UNCERTAIN


def test_uneven_samples_are_weighted_by_time():
    record = one_record(reported(), [0, 1, 8], 10, q=[1, 2, 3])
    assert record.totals["gas_sm3"] == 1 * 1 + 2 * 7 + 3 * 2


def test_a_sample_holds_until_it_is_stale():
    record = one_record(reported(), [0, 100.5], 105, q=[2, 4])
    assert record.totals["gas_sm3"] == 2 * 10 + 4 * 4.5
    assert (record.flow_time_s, record.missing_s, record.covered_s) == (14.5, 90.5, 105)


def test_a_bad_sample_ends_the_hold():
    record = one_record(reported(), [0, 3, 5], 6, q=[2, NAN, 1])
    assert (record.totals["gas_sm3"], record.missing_s) == (7, 2)


def test_missing_is_not_zero():
    frame = frame_of([0, 55, 125], q=[1, NAN, 0])
    calc = records_in(outputs_of(reported(), [frame], 130), "calc")
    assert [record.quality for record in calc] == ["incomplete", "missing", "partial"]
    assert [record.totals for record in calc] == [{"gas_sm3": 10}, {}, {"gas_sm3": 0}]


@pytest.mark.parametrize(
    ("fallback", "volume"), [('"3600 Sm3/h"', 70), ("3", 170), ('"last-good"', 120)]
)
def test_a_fallback_is_counted_as_substituted(fallback, volume):
    record = one_record(reported(f", fallback = {fallback}"), [0], 60, "calc", q=2)
    assert record.totals["gas_sm3"] == pytest.approx(volume)
    assert (record.quality, record.substituted_s, record.missing_s) == ("substituted", 50, 0)


def test_an_uncertain_sample_is_used_and_counted_as_estimated():
    samples = [("q", START + s * SECOND, 1.0, Quality(s == 20)) for s in range(0, 60, 10)]
    frame = Frame.from_samples("rig", "opc", samples)
    (record,) = records_in(outputs_of(reported(), [frame], 60), "calc")
    assert (record.totals["gas_sm3"], record.quality, record.estimated_s) == (60, "estimated", 10)


def test_of_two_samples_with_one_time_the_first_counts():
    frames = [frame_of([0, 5], q=1), frame_of([5, 6], q=[9, 2])]
    assert records_in(outputs_of(reported(), frames, 7), "hour")[0].totals["gas_sm3"] == 8


def test_negative_reported_rates_count_unless_there_is_a_cutoff():
    netted = one_record(reported(), [0, 5], 10, q=[3, -1])
    cut = one_record(reported(run='low_flow_cutoff = "0 Sm3/h"'), [0, 5], 10, q=[3, -1])
    assert (netted.totals["gas_sm3"], cut.totals["gas_sm3"]) == (10, 15)
    assert netted.flags == cut.flags == ("reverse_flow",)


def test_other_inputs_are_needed_only_while_gas_flows():
    site = site_of(ORIFICE + 'low_flow_cutoff = "0.1 kPa"')
    record = one_record(site, [0, 20, 45], 60, "calc", dp=[0.1, 10, 10], p=[NAN, NAN, 5e3], t=20)
    assert (record.flow_time_s, record.missing_s) == (15, 25)


def test_a_transmitter_is_given_a_new_range_at_its_time():
    change = '{ at = 2026-03-02T00:00:05Z, by = "instruments", reason = "new", range = [0, 32] }'
    site = reported(f', signal = "4-20 mA", range = [0, 16], changes = [{change}]')
    calc = records_in(outputs_of(site, [frame_of(range(10), q=5)], 10), "calc")
    assert [record.totals["gas_sm3"] for record in calc] == pytest.approx([5, 10])
