"""The ends of a span, sparse columns and maintenance. Expected values are worked out by hand."""

import numpy as np
import pytest

from metering.doubts import sizes_of
from metering.messages import Alarm, Event, Pause
from metering.times import SECOND
from metering.uncertainty import combined
from processors.engine import SiteEngine
from tests.metered import (
    ORIFICE,
    START,
    frame_of,
    one_record,
    outputs_of,
    records_in,
    settings_of,
    site_of,
)
from tests.processors.alarms.sites import spans, standing

NAN = np.nan
HOLD = """changes = [{ at = 2026-03-02T00:10:00Z, by = "instruments", reason = "calibration", \
hold_until = 2026-03-02T00:30:30Z }]"""


def reported(tag="", run=""):
    return site_of(f"""
        [tags]
        q = {{ unit = "Sm3/s", range = [0, 100] {tag} }}
        hv = {{ unit = "MJ/Sm3", range = [30, 50], stale_after = "10 min" }}
        [runs.gas]
        kind = "reported"
        product = "gas"
        rate = "q"
        {run}
    """)


@pytest.mark.parametrize(
    ("tag", "readings", "top"),
    [
        ("", [50, 100, 50], 100),
        ("", [50, 180, 50], 180),
        (', fallback = "last-good"', [50, 180, 50], 180),
        (', signal = "4-20 mA"', [12, 20.5, 12], 103.125),
        (', signal = "counts", signal_range = [800, 4000]', [2400, 4000, 2400], 100),
    ],
)
def test_a_second_over_range_counts_and_is_flagged_and_told(tag, readings, top):
    outputs = outputs_of(reported(tag), [frame_of([0, 20, 21], q=readings)], 60)
    [record] = records_in(outputs, "day")
    assert record.totals["gas_sm3"] == pytest.approx(59 * 50 + top)
    assert (record.flags, record.missing_s, record.substituted_s) == (("over_range",), 0, 0)
    assert sizes_of("over_range", record.totals) == pytest.approx({"gas_sm3": top, "s": 1})
    events = [(e.kind, e.subject, e.time) for e in outputs if isinstance(e, Event)]
    assert events == [("over_range", "q", START + 20 * SECOND)]


def test_pulsation_at_the_top_is_one_alarm():
    seconds = np.arange(1200)
    rates = np.where((seconds % 10 == 5) & (seconds < 300), 120, 80)
    outputs = outputs_of(reported(), [frame_of(seconds, q=rates)])
    assert spans(standing(outputs)) == [("q", "over_range", 5, 296)]


def test_another_input_over_its_range_is_not_used_but_is_flagged():
    record = one_record(reported(run='heating_value = "hv"'), [0, 50], 60, q=1, hv=[40, 51])
    assert (record.flags, record.missing_s) == (("over_range",), 10)


@pytest.mark.parametrize(
    ("tag", "readings", "flags"),
    [
        ("", [50, -0.03], ()),
        (', signal = "4-20 mA"', [12, 3.7], ()),
        ("", [50, -20], ("reverse_flow",)),
    ],
)
def test_last_good_carries_no_flow_into_a_shut_in(tag, readings, flags):
    site = reported(f', fallback = "last-good"{tag}', 'low_flow_cutoff = "0 Sm3/s"')
    record = one_record(site, [0, 10], 60, "calc", q=readings)
    assert (record.totals["gas_sm3"], record.quality) == (pytest.approx(500), "good")
    assert record.flags == flags


@pytest.mark.parametrize(
    ("tag", "readings"),
    [("", [50, 99999]), ("", [50, -9999]), *((', signal = "4-20 mA"', [12, x]) for x in (0, 22))],
)
def test_a_wild_value_or_a_broken_loop_is_still_a_fault(tag, readings):
    record = one_record(reported(tag), [0, 10], 60, q=readings)
    assert (record.totals["gas_sm3"], record.missing_s) == (pytest.approx(500), 50)
    assert record.flags == ()


@pytest.mark.parametrize(("methane", "flags"), [(87.6, ()), (87.4, ("composition_sum",))])
def test_a_live_analysis_is_flagged_for_any_time_outside_97_to_103_percent(methane, flags):
    text = ORIFICE.replace("C1 = 90.5", 'C1 = "c1"').replace("[runs", 'c1 = { unit = "%" }\n[runs')
    record = one_record(site_of(text), [0, 50], 60, dp=25, p=5000, t=20, c1=[90.5, methane])
    assert record.flags == flags


@pytest.mark.parametrize("frame_length", [1, 7, 1000])
def test_a_column_that_is_filled_now_and_then_holds_until_it_is_stale(frame_length):
    seconds, heat = np.arange(0, 1200, 20), np.full(60, NAN)
    heat[[0, 12]] = 40, 42
    site, engine, outputs = reported(run='heating_value = "hv"'), SiteEngine(), []
    whole = frame_of(seconds, q=1, hv=heat)
    frames = [
        frame_of(seconds[at : at + frame_length], q=1, hv=heat[at : at + frame_length])
        for at in range(0, 60, frame_length)
    ]
    ending = Pause(site="rig", until=START + 1200 * SECOND)
    for message in [settings_of(site), *frames, whole, ending]:
        outputs += engine.apply(message)
        engine = SiteEngine(engine.snapshot())
    [hour] = records_in(outputs, "hour")
    assert hour.totals["energy_mj"] == pytest.approx(240 * 40 + 600 * 42)
    assert hour.missing_s == 360


def test_a_water_cut_that_is_logged_in_every_third_row_holds():
    site = site_of("""
        tags = { q = { unit = "m3/s" }, cut = { unit = "%" } }
        [runs.oil]
        kind = "liquid"
        rate = "q"
        water_cut = "cut"
        temperature = "15 degC"
        oil_density = "800 kg/m3"
        water_density = "1050 kg/m3"
    """)
    record = one_record(site, range(0, 60, 10), 60, q=1, cut=[20, NAN, NAN, 40, NAN, NAN])
    assert record.totals["oil_sm3"] == pytest.approx(30 * 0.8 + 30 * 0.6)


@pytest.mark.parametrize(
    ("reading", "is_code"),
    [(99999, True), (32767, True), (-9999, True), (-999.25, True), (9999, False), (32000, False)],
)
def test_an_error_code_near_the_range_is_no_flow(reading, is_code):
    site = site_of("""
        tags.q = { unit = "Sm3/s", range = [0, 20000] }
        runs.gas = { kind = "reported", product = "gas", rate = "q" }
    """)
    record = one_record(site, [0, 50], 60, q=[100, reading])
    assert record.missing_s == 10 * is_code
    assert record.totals["gas_sm3"] == pytest.approx(5000 + 10 * reading * (not is_code))


@pytest.mark.parametrize(("low", "booked"), [(0, 500), (-100, 300)])
def test_reverse_flow_counts_only_inside_the_range_and_has_a_size(low, booked):
    site = site_of(f"""
        tags.q = {{ unit = "Sm3/s", range = [{low}, 100] }}
        runs.gas = {{ kind = "reported", product = "gas", rate = "q" }}
    """)
    record = one_record(site, [0, 50], 60, q=[10, -20])
    assert record.totals["gas_sm3"] == pytest.approx(booked)
    assert sizes_of("reverse_flow", record.totals) == pytest.approx({"gas_sm3": 200, "s": 10})


def test_an_empty_cell_in_a_full_column_still_ends_the_hold():
    site = reported(run='heating_value = "hv"')
    assert one_record(site, [0, 10, 20, 30], 60, q=1, hv=[40, 40, NAN, NAN]).missing_s == 40


def test_a_hold_freezes_the_inputs_marks_the_time_and_raises_no_alarm():
    seconds = np.arange(3600)
    rates = np.where(seconds < 1830, 50.0, 60.0)
    rates[600:1830] = np.repeat([0, 120, NAN], 410)
    site = reported(', frozen_after = "45 min", alarm_above = 90', HOLD)
    outputs = outputs_of(site, [frame_of(seconds, q=rates)], 3600)
    [hour] = records_in(outputs, "hour")
    assert hour.totals["gas_sm3"] == pytest.approx(1830 * 50 + 1770 * 60)
    assert (hour.quality, hour.substituted_s, hour.flags) == ("substituted", 1230, ("maintenance",))
    assert sizes_of("maintenance", hour.totals) == pytest.approx({"gas_sm3": 61_500, "s": 1230})
    assert [out for out in outputs if isinstance(out, Alarm)] == []


def test_a_counter_goes_on_counting_through_a_hold():
    site = site_of(f"""
        [tags]
        n = {{ unit = "Sm3" }}
        hv = {{ unit = "MJ/Sm3" }}
        [runs.gas]
        kind = "reported"
        product = "gas"
        total = "n"
        heating_value = "hv"
        {HOLD}
    """)
    seconds = np.arange(0, 3601, 10)
    heat = np.where((seconds >= 600) & (seconds < 1830), 0, 40)
    frame = frame_of(seconds, n=seconds + np.maximum(seconds - 900, 0), hv=heat)
    hour = records_in(outputs_of(site, [frame], 3601), "hour")[0]
    assert (hour.totals["gas_sm3"], hour.totals["energy_mj"]) == pytest.approx((6300, 6300 * 40))
    assert (hour.substituted_s, hour.flags) == (1230, ("maintenance",))


def test_a_correction_follows_its_points_and_moves_the_top_of_the_range_too():
    site = reported(", correction = [[0, 1], [50, 52], [50, 54], [98, 100]]")
    record = one_record(site, [0, 10, 20, 30], 40, q=[1, 27, 53, 100])
    assert record.totals["gas_sm3"] == pytest.approx(10 * (0 + 25 + 50 + 98))
    assert sizes_of("over_range", record.totals)["s"] == 10


def test_uncertainty_grows_with_the_time_that_was_not_measured():
    site = reported(', fallback = "last-good"', 'meter_uncertainty = "0.5 %"')
    seconds = np.arange(0, 3600, 30)
    hour = one_record(site, seconds, 3600, q=np.where(seconds < 900, 10, NAN))
    amount, largest = combined(hour.error_terms["gas_sm3"])
    assert amount == pytest.approx(36_000 * np.hypot(0.005, 0.75))
    assert largest == "substituted or estimated"
