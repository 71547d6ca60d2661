"""Pulse counters. Each expected count follows from the readings by hand."""

import numpy as np
import pytest

from metering.times import HOUR
from tests.metered import GAS, START, frame_of, one_record, outputs_of, records_in, site_of

NAN = np.nan


def turbine(counter="rollover = 1000000", run=""):
    return site_of(f"""
        [tags]
        n = {{ unit = "pulses", {counter} }}
        p = {{ unit = "kPa(a)" }}
        [runs.gas]
        kind = "linear-gas"
        pulses = "n"
        k_factor = "10 pulses/m3"
        pressure = "p"
        temperature = "15 degC"
        compressibility = "ideal"
        {GAS}
        {run}
    """)


def counted(readings, counter="rollover = 1000000"):
    return one_record(turbine(counter), range(len(readings)), len(readings), n=readings, p=1013.25)


@pytest.mark.parametrize(
    ("readings", "pulses"),
    [
        pytest.param([999_970, 999_980, 999_990, 0, 10, 20], 50, id="wrap onto zero"),
        pytest.param([999_975, 999_985, 999_995, 5, 15], 40, id="wrap"),
        pytest.param([999_995, 5, 15], 20, id="wrap in the first step"),
        pytest.param([999_975, 999_985, 999_995, 5], 30, id="wrap in the last step"),
        pytest.param([999_975, 999_985, 999_995, 5, 5, 5], 30, id="wrap, then shut in"),
        pytest.param([500_000, 500_010, 0, 500_030, 500_040], 40, id="stray zero"),
        pytest.param([500_000, 500_010, 0, 0, 0, 500_050], 50, id="stray zeros"),
        pytest.param([500_000, 0, 500_020], 20, id="stray zero in the first step"),
        pytest.param([500_000, 500_010, 500_020, 0], 20, id="zero in the last step"),
        pytest.param([999_960, 999_970, 0, 999_990, 0, 10], 50, id="stray zero, then wrap"),
        pytest.param([999_975, 999_985, 999_995, 0, 15, 25], 50, id="stray zero at the wrap"),
        pytest.param([500_000, 500_010, 900_000, 500_030], 30, id="stray spike"),
        pytest.param([500_000, 500_010, 999_999, 999_999, 500_040], 40, id="stray spikes"),
        pytest.param([500_000, 500_010, 500_020, 999_999], 20, id="spike in the last step"),
        pytest.param([999_950, 999_960, *[0] * 9, 60, 70], 120, id="stray zeros over a wrap"),
        pytest.param([500_000, 500_010, 777, 500_030], 30, id="stray low value"),
        pytest.param([500_000, 500_010, NAN, 500_030], 30, id="bad sample"),
        pytest.param([100, 100, 100, 108, 108, 108, 116], 16, id="small batches from rest"),
    ],
)
def test_no_volume_is_made_or_lost(readings, pulses):
    record = counted(readings)
    assert record.totals["pulses"] == pytest.approx(pulses, abs=1e-9)
    assert record.totals["gas_sm3"] == pytest.approx(pulses / 10 * 10)
    assert (record.missing_s, record.estimated_s) == (0, 0)


@pytest.mark.parametrize("before", [500_000, 990_000])
@pytest.mark.parametrize(
    ("after", "pulses"), [([4, 14, 24], 44), ([0, 10, 20], 40), ([0, 0, 7], 27)]
)
def test_a_reset_counts_from_zero_and_is_marked_estimated(before, after, pulses):
    record = counted([before, before + 10, before + 20, *after])
    assert (record.totals["pulses"], record.estimated_s) == (pulses, 1)


@pytest.mark.parametrize(
    "counter", ["rollover = 1000000", 'rollover = 1000000, max_rate = "50 Hz"']
)
@pytest.mark.parametrize(
    ("readings", "pulses", "missing_s"),
    [
        pytest.param([0, 500_010, 500_020, 500_030], 20, 1, id="zero in the first row"),
        pytest.param([0, 10, 700_000, 700_010], 20, 1, id="set forward"),
        pytest.param([500_000, 500_010, 0, 3, 500_040, 500_050], 50, 0, id="two different strays"),
        pytest.param([0, 10, *[20] * 300, 3020, 3030], 3030, 0, id="held, then caught up"),
        pytest.param([998_000, *[998_010] * 300, 1010, 1020], 3020, 0, id="held over a wrap"),
        pytest.param(
            [960_000, *[960_010] * 3000, 990_010, 990_020, 5, 15], 30_035, 0, id="held, then reset"
        ),
    ],
)
def test_a_jump_makes_no_volume_and_is_never_good(counter, readings, pulses, missing_s):
    record = counted(readings, counter)
    assert (record.totals["pulses"], record.missing_s) == (pytest.approx(pulses), missing_s)
    assert record.missing_s + record.estimated_s > 0


def test_rising_strays_that_pass_for_flow_do_not_add_a_turn_of_the_counter_as_well():
    record = counted([500_000, 500_010, 800_000, 900_000, 500_040, 500_050])
    # The first stray is booked in doubt, and the second is left out.
    assert record.totals["pulses"] == 10 + 299_990 + 10
    assert record.totals["doubt_counter_ambiguous_pulses"] == 299_990
    assert record.totals["doubt_counter_left_out_pulses"] == 100_000


def test_a_lost_row_of_counts_per_sample_is_not_good():
    site = turbine('counts = "per-sample"')
    record = one_record(site, [0, 10, 20, 40, 50, 60], 61, "calc", n=[0, *[100] * 5], p=500)
    assert (record.totals["pulses"], record.estimated_s) == (500, 20)
    assert record.flags == ("counter_ambiguous",)


def test_a_wrap_in_a_surge_keeps_its_pulses_and_is_flagged():
    record = counted([999_880, 999_890, 999_900, 200, 210])
    assert (record.totals["pulses"], record.flags) == (330, ("counter_ambiguous",))


def test_a_counter_set_back_makes_no_volume():
    record = counted([500_000, 500_010, 300_000, 300_010, 300_020])
    assert (record.totals["pulses"], record.missing_s) == (30, 1)


def test_a_step_faster_than_the_meter_can_turn_is_not_counted():
    record = counted([0, 10, 400, 410], 'rollover = 1000000, max_rate = "50 Hz"')
    assert (record.totals["pulses"], record.missing_s) == (20, 1)


def test_without_a_rollover_every_drop_is_a_reset():
    assert counted([999_985, 999_995, 5, 15], 'counts = "running"').totals["pulses"] == 25


def test_the_pulses_between_two_readings_are_shared_by_their_periods():
    frame = frame_of([0, 45, 75, 120], n=[0, 450, 1350, 1350], p=500)
    calc = records_in(outputs_of(turbine(), [frame], 120.5), "calc")
    assert [record.totals["pulses"] for record in calc] == [900, 450]
    assert [(record.quality, record.flow_time_s) for record in calc] == [("good", 60), ("good", 15)]


@pytest.mark.parametrize("others_go_on", [True, False])
def test_a_gap_is_spread_evenly_and_marked_estimated(others_go_on):
    seconds = np.arange(0, 4 * 3600 + 1, 10)
    gap = (seconds > 3600) & (seconds < 3 * 3600)
    counts = np.where(gap, NAN, seconds * 2.0)
    kept = np.ones_like(gap) if others_go_on else ~gap
    frames = [
        frame_of([s], n=n, p=1013.25) for s, n in zip(seconds[kept], counts[kept], strict=True)
    ]
    hours = records_in(outputs_of(turbine(), frames, 4 * 3600 + 10), "hour")
    assert [hour.totals["gas_sm3"] for hour in hours] == pytest.approx([7200] * 4)
    assert [hour.quality for hour in hours] == ["good", "estimated", "estimated", "good"]


def test_records_wait_only_so_long_and_the_pulses_still_all_arrive():
    site = turbine('rollover = 1000000, max_gap = "1 h"')
    frames = [frame_of([0], n=0, p=500), frame_of([2 * 3600 + 60], p=500)]
    (first,) = records_in(outputs_of(site, frames), "hour")
    assert (first.quality, first.totals) == ("missing", {})
    frames.append(frame_of([3 * 3600], n=9000, p=500))
    hours = records_in(outputs_of(site, frames, 3 * 3600 + 1), "hour")
    assert [hour.totals.get("pulses") for hour in hours] == [None, None, pytest.approx(9000)]


@pytest.mark.parametrize(
    ("after", "pulses", "flags"),
    [
        pytest.param(44_000, 4_030, (), id="no wrap"),
        pytest.param(10_000, 35_566, ("counter_ambiguous",), id="wrap"),
        pytest.param(30_000, 30_030, (), id="too far for a wrap, so a reset"),
    ],
)
def test_a_drop_over_a_gap(after, pulses, flags):
    readings = [39_980, 39_990, 40_000, after, after + 10]
    record = one_record(turbine("rollover = 65536"), [0, 1, 2, 3500, 3501], 3502, n=readings, p=500)
    assert (record.totals["pulses"], record.flags) == (pytest.approx(pulses), flags)


def test_a_gap_long_enough_for_a_whole_turn_of_the_counter_is_flagged():
    record = one_record(turbine("rollover = 1000"), [0, 1, 121], 122, n=[0, 10, 210], p=500)
    assert (record.totals["pulses"], record.flags) == (pytest.approx(210), ("counter_ambiguous",))


def test_no_pulses_means_no_flow_and_no_averages():
    record = one_record(turbine(), [0, 30, 60], 61, "calc", n=7, p=500)
    assert (record.quality, record.flow_time_s, record.averages) == ("good", 0, {})
    assert record.totals["gas_sm3"] == 0


def test_pulses_without_any_pressure_yet_are_shown_but_not_converted():
    record = one_record(turbine(), [0, 30, 60], 61, "calc", n=[0, 5, 9], p=NAN)
    assert (record.totals, record.quality) == ({"pulses": 9}, "missing")
    assert record.flags == ("no_conditions",)


def test_counts_per_sample_belong_to_the_time_before_them():
    frame = frame_of([0, 30, 60, 90, 120], n=[0, 10, 20, 30, 40], p=500)
    calc = records_in(outputs_of(turbine('counts = "per-sample"'), [frame], 121), "calc")
    assert [(record.totals["pulses"], record.quality) for record in calc] == [
        (30, "good"),
        (70, "good"),
    ]


def test_counts_per_sample_keep_the_first_and_show_a_lost_one():
    record = counted([10, 10, NAN, 10, 10], 'counts = "per-sample"')
    assert (record.totals["pulses"], record.missing_s) == (40, 1)


def test_a_new_meter_factor_takes_over_between_two_readings():
    change = """[[runs.gas.changes]]
        at = 2026-03-02T00:30:10Z
        by = "prover"
        reason = "proving"
        meter_factor = 1.02"""
    seconds = np.arange(0, 3601, 20)
    outputs = outputs_of(turbine(run=change), [frame_of(seconds, n=seconds * 10, p=101.325)], 3601)
    (hour,) = records_in(outputs, "hour")
    assert (hour.start, hour.end, hour.quality) == (START, START + HOUR, "good")
    assert hour.totals["gas_sm3"] == pytest.approx(1810 + 1790 * 1.02)
    assert len(hour.settings) == 2


@pytest.mark.parametrize("seed", range(20))
def test_a_small_counter_with_wraps_and_strays_keeps_every_pulse(seed):
    rng = np.random.default_rng(seed)
    total = np.cumsum(rng.integers(50, 100, 900))
    readings = (total + rng.integers(65536)) % 65536.0
    strays = rng.choice(np.arange(5, 895, 3), 25, replace=False)
    readings[strays] = rng.choice([0, NAN], 25)
    assert counted(readings, "rollover = 65536").totals["pulses"] == pytest.approx(
        total[-1] - total[0]
    )
