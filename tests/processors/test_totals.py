"""Running totals, and steps judged by volume. Expected values follow from the readings by hand."""

import numpy as np
import pytest

from metering.doubts import sizes_of
from metering.errors import InputError
from processors.corrections.steps import decided, with_decisions
from processors.corrections.verification import calculation_faults
from processors.runs.plan import RunPlan
from tests.metered import START, frame_of, one_record, outputs_of, records_in, site_of

PULSES = 'pulses = "n"\nk_factor = "1000 pulses/m3"'


def water(tag, keys='total = "n"', more=""):
    return site_of(f"""
        [tags]
        n = {{ {tag}, stale_after = "5 min" }}
        t = {{ unit = "degC", stale_after = "5 min" }}
        {more}
        [runs.water]
        kind = "liquid"
        product = "water"
        water_density = "1020 kg/m3"
        temperature = "t"
        {keys}
    """)


def day_of(site, readings, interval=60, **columns):
    seconds = interval * np.arange(len(readings))
    return one_record(site, seconds, seconds[-1] + 0.5, "day", n=readings, t=15, **columns)


def totals_of(steps):
    return 5000 + np.cumsum([0, *steps])


@pytest.mark.parametrize(
    ("tag", "keys", "per_m3"),
    [
        ('unit = "m3"', 'total = "n"', 1),
        ('unit = "L", counts = "running"', 'total = "n"', 1000),
        ('unit = "t"', 'total = "n"', 1.02),
        *(
            ('unit = "pulses", counts = "running"', f'pulses = "n"\nk_factor = "{k} pulses/m3"', k)
            for k in (0.01, 1, 1e6)
        ),
    ],
)
@pytest.mark.parametrize(
    ("step", "booked", "flag"),
    [
        (0.25, 0.25, None),
        (0.5, 0.5, "counter_ambiguous"),
        (8, 8, "counter_ambiguous"),
        (900, 0, "counter_left_out"),
    ],
)
def test_a_step_is_judged_alike_whatever_the_size_of_a_pulse(tag, keys, per_m3, step, booked, flag):
    day = day_of(water(tag, keys), per_m3 * totals_of([0.07] * 5 + [step] + [0.07] * 5))
    assert day.totals["water_sm3"] == pytest.approx(0.7 + booked)
    assert day.flags == ((flag,) if flag else ())
    if flag:
        assert sizes_of(flag, day.totals)["water_sm3"] == pytest.approx(step)


def test_a_meter_that_dumps_again_and_again_is_believed_from_the_third_time():
    day = day_of(water('unit = "m3"'), totals_of([*([0.01] * 80 + [12]) * 4, 0.01]))
    assert day.totals["water_sm3"] == pytest.approx(3.21 + 36)
    for flag in day.flags:
        assert sizes_of(flag, day.totals)["water_sm3"] == pytest.approx(12)
    assert day.flags == ("counter_ambiguous", "counter_left_out")


@pytest.mark.parametrize("interval", [60, 240])
@pytest.mark.parametrize(
    "jumps", [[900, 500], [5, 0.07, 5], [900, 0.07] * 4, [900, 0.07, 900, 0.07, 20]]
)
def test_one_preset_does_not_vouch_for_the_next(jumps, interval):
    day = day_of(water('unit = "m3"'), totals_of([*[0.07] * 5, *jumps, *[0.07] * 5]), interval)
    doubted = sum(sizes_of(flag, day.totals)["water_sm3"] for flag in day.flags)
    assert doubted == pytest.approx(sum(jump for jump in jumps if jump > 1))


def test_a_start_from_a_dribble_is_all_booked_and_doubted_only_once():
    day = day_of(water('unit = "m3"'), totals_of([0.01] * 5 + [12] * 10))
    assert day.totals["water_sm3"] == pytest.approx(120.05)
    assert sizes_of("counter_ambiguous", day.totals)["water_sm3"] == pytest.approx(12)


@pytest.mark.parametrize("rest", [1, 30])
def test_a_preset_that_no_flow_follows_is_shown(rest):
    day = day_of(water('unit = "m3"'), totals_of([0.07] * 5 + [900] + [0] * rest))
    assert day.totals["water_sm3"] == pytest.approx(0.35)
    assert sizes_of("counter_left_out", day.totals)["water_sm3"] == pytest.approx(900)


def test_a_lone_step_of_a_counter_at_rest_is_flagged():
    day = day_of(water('unit = "m3"'), totals_of([0, 0, 5, 0, 0]))
    assert (day.totals["water_sm3"], day.flags) == (5, ("counter_ambiguous",))


@pytest.mark.parametrize(
    ("tag", "readings"),
    [
        ('unit = "m3", max_rate = "60 m3/h"', totals_of([0.5, 1.5, 0.5])),
        ('unit = "m3", counts = "per-sample", max_rate = "60 m3/h"', [0, 0.5, 1.5, 0.5]),
    ],
)
def test_a_step_over_the_highest_rate_is_left_out_with_its_volume(tag, readings):
    day = day_of(water(tag), readings)
    assert day.totals["water_sm3"] == pytest.approx(1)
    assert sizes_of("counter_left_out", day.totals)["water_sm3"] == pytest.approx(1.5)


def test_a_wild_count_per_sample_is_left_out():
    day = day_of(water('unit = "pulses", counts = "per-sample"', PULSES), [0, 70, 70, 65535, 70])
    assert (day.totals["pulses"], day.totals["doubt_counter_left_out_pulses"]) == (210, 65535)


def test_a_step_is_still_shown_after_its_time_has_closed():
    site = water('unit = "m3", max_gap = "10 min", max_rate = "60 m3/h"')
    day = day_of(site, totals_of([0.5, 0.5, 900, *[0] * 30, 0.5, 0.5]))
    assert day.totals["water_sm3"] == pytest.approx(2)
    assert sizes_of("counter_left_out", day.totals)["water_sm3"] == pytest.approx(900)


@pytest.mark.parametrize(("kind", "rollover"), [(np.int16, 2**16), (np.int32, 2**32)])
def test_a_signed_counter_counts_through_its_negative_half(kind, rollover):
    for first in (rollover // 2 - 250, rollover - 250):
        readings = (first + 100 * np.arange(6)).astype(kind)
        day = day_of(water(f'unit = "pulses", rollover = {rollover}', PULSES), readings)
        assert (day.totals["pulses"], day.missing_s, day.flags) == (500, 0, ())


@pytest.mark.parametrize("torn", [False, True])
def test_a_counter_in_decimal_words(torn):
    words = 'high = { unit = "pulses", rollover = 100 }'
    site = water('unit = "pulses", rollover = 10000', PULSES + '\nhigh_words = ["high"]', words)
    # The low word alone turns once and a half between readings; the whole turns once.
    steps = 700 if torn else 15_000
    high, low = np.divmod((980_000 + steps * np.arange(40)) % 10**6, 10_000)
    high[15] -= torn  # read just before its carry
    day = day_of(site, low, 1 if torn else 60, high=high)
    assert (day.totals["pulses"], day.flags) == (pytest.approx(39 * steps), ())


@pytest.mark.parametrize(("start", "added"), [(2**24 - 200, 1), (32767.5, 0.0019)])
def test_a_float_that_has_stuck_is_missing_time_and_not_zero_flow(start, added):
    readings = np.add.accumulate(np.array([start, *[added] * 600], np.float32))[::60]
    assert readings[-1] == readings[-5]
    day = day_of(water('unit = "bbl"'), readings.astype(float))
    assert "counter_digits" in day.flags
    assert day.missing_s == 60 * (np.count_nonzero(readings == readings[-1]) - 1)


def test_a_float_with_too_few_digits_left_is_flagged_and_a_whole_number_is_not():
    exact = 2**26 + 101 * np.arange(60)
    site = water('unit = "pulses", counts = "running"', PULSES)
    assert day_of(site, exact.astype(np.float32)).flags == ("counter_digits",)
    assert day_of(site, exact).flags == ()


def test_a_reported_total_in_field_units():
    site = site_of("""
        [tags]
        n = { unit = "Mcf", rollover = 1000 }
        [runs.gas]
        kind = "reported"
        product = "gas"
        total = "n"
    """)
    record = one_record(site, [0, 30, 60], 61, "calc", n=[999.2, 999.8, 0.4])
    assert (record.totals["gas_sm3"], record.quality) == (pytest.approx(1.2 * 28.316847), "good")


def test_lost_readings_across_the_edge_of_a_period_are_estimated_time():
    seconds = np.arange(181)
    readings = np.where((seconds > 50) & (seconds < 70), np.nan, seconds / 100)
    outputs = outputs_of(water('unit = "m3"'), [frame_of(seconds, n=readings, t=15)], 181)
    assert [record.estimated_s for record in records_in(outputs, "calc")] == [10, 10, 0]


@pytest.mark.parametrize(
    ("tag", "keys", "message"),
    [
        ('unit = "m3/h"', 'total = "n"', "volume or mass is needed"),
        ('unit = "m3", fallback = 3', 'total = "n"', "remove its `fallback`"),
        ('unit = "m3"', 'total = "n"\nhigh_words = ["t"]', "give its `rollover`"),
        ('unit = "m3/h"', 'rate = "n"\nhigh_words = ["t"]', "goes with `pulses` or `total`"),
        ('unit = "m3", max_rate = "5 Hz"', 'total = "n"', "volume rate is needed"),
    ],
)
def test_mistakes_are_named(tag, keys, message):
    with pytest.raises(InputError, match=message):
        water(tag, keys)


@pytest.mark.parametrize("interval", [20, 60, 150])
@pytest.mark.parametrize("step", [8, 900])
def test_a_decision_books_the_step_or_not_and_can_be_reversed_and_carried(step, interval):
    def metered(keys):
        site = water('unit = "m3"', keys + '\ntotal = "n"')
        frame = frame_of(
            interval * np.arange(12), n=totals_of([0.07] * 5 + [step] + [0.07] * 5), t=15
        )
        plan = RunPlan(site, "water", START)
        return records_in(outputs_of(site, [frame], 11 * interval + 0.5), "calc"), plan

    def volume(records):
        return sum(record.totals.get("water_sm3", 0) for record in records)

    records, plan = metered('meter_uncertainty = "1 %"')
    again, proved = metered('meter_factor = 1.01\ncalculation_period = "30 s"')
    plans = {plan.id: plan, proved.id: proved}
    for accept in (True, False, True):
        records = [decided(r, plan, accept=accept) if r.flags else r for r in records]
        assert volume(records) == pytest.approx(0.7 + step * accept)
        assert sum(record.missing_s for record in records) == (0 if accept else interval)
        carried = with_decisions(again, records, lambda record: plans[record.settings[0]])
        assert volume(carried) == pytest.approx(1.01 * volume(records))
        assert list(calculation_faults([*records, *carried], plans)) == []
