import numpy as np
import pytest

from metering.errors import InputError
from metering.times import SECOND
from tests.metered import START, frame_of, outputs_of, settings_of, site_of
from tests.processors.alarms.sites import (
    COUNTED_WELL,
    WELL,
    alarms_of,
    lively,
    spans,
    standing,
    steps,
)

T = np.arange(0, 7200, 5)
MOVING = lively(100.0, T)
GAUGE = '[tags]\np = { unit = "barg", frozen_after = "10 min" }'
THREE = """
[tags]
a = { unit = "barg", source = "plc", range = [0, 200] }
b = { unit = "barg", source = "plc", range = [0, 200], signal = "4-20 mA" }
c = { unit = "degC", source = "plc", stale_after = "90 s" }
"""


def between(first, stop, value, otherwise):
    return np.where((first <= T) & (stop > T), value, otherwise)


def test_a_frozen_gauge_is_one_alarm_even_if_it_twitches():
    p = between(1000, 3000, 90.5, between(3000, 5000, 90.6, MOVING))
    (alarm,) = alarms_of(GAUGE, T, p=p)
    assert spans([alarm]) == [("p", "sensor_frozen", 1000, 5000)]
    assert alarm.summary == "p has read exactly 90.5 barg for 10 min or more."


@pytest.mark.parametrize(("lasts", "count"), [(600, 0), (605, 1)])
def test_frozen_after_counts_from_the_first_repeat(lasts, count):
    assert len(alarms_of(GAUGE, T, p=between(1000, 1000 + lasts, 90, MOVING))) == count


def test_an_outage_is_not_time_spent_frozen():
    p = between(1100, 4000, np.nan, between(1000, 4100, 90, MOVING))
    assert spans(alarms_of(GAUGE, T, p=p)) == [("p", "sensor_fault", 1100, 4000)]


def test_a_rate_is_frozen_only_away_from_zero():
    found = alarms_of(WELL, T, whp=MOVING, dcp=30, rate=between(3000, 7200, 5e4, 0))
    assert spans(found) == [("rate", "sensor_frozen", 3000, None)]


@pytest.mark.parametrize(
    ("tag", "reading", "kind"),
    [
        ("a", 250, "sensor_out_of_range"),
        ("a", np.nan, "sensor_fault"),
        ("b", 3.2, "sensor_fault"),
        ("b", 20.8, "sensor_out_of_range"),
        ("c", -300, "sensor_out_of_range"),
    ],
)
def test_an_unusable_reading_is_named(tag, reading, kind):
    columns = {"a": 50, "b": 12, "c": 20}
    columns[tag] = between(500, 550, reading, between(1000, 2000, reading, columns[tag]))
    assert spans(alarms_of(THREE, T, **columns)) == [(tag, kind, 1000, 2000)]


def test_one_tag_that_stops_is_stale():
    frames = [frame_of(T[:200], a=50, b=12, c=20), frame_of(T[200:], a=50, b=12)]
    assert spans(standing(outputs_of(site_of(THREE), frames))) == [
        ("c", "sensor_stale", 1085, None)
    ]


def test_a_silent_source_is_one_alarm():
    t = T[(T <= 1000) | (T >= 5000)]
    assert spans(alarms_of(THREE, t, a=50, b=12, c=20)) == [("plc", "source_silent", 1090, 5000)]


def test_a_slow_history_does_not_nag():
    t = np.arange(0, 3 * 86400, 450)
    assert spans(alarms_of(THREE, t, a=50, b=12, c=20)) == [("plc", "source_silent", 90, None)]


def test_a_tag_that_never_read_is_missed_only_if_a_run_or_choke_needs_it():
    assert alarms_of(THREE, T, a=50, b=12) == []
    found = alarms_of(WELL, T, whp=MOVING, rate=MOVING)
    assert spans(found) == [("dcp", "sensor_stale", 0, None)]


def test_limits_on_readings():
    toml = """[tags]
    h2s = { unit = "ppm", alarm_above = 10 }
    co2 = { unit = "ppm", alarm_above = "3 %" }
    bsw = { unit = "%", alarm_above = 7, alarm_below = 0.5 }"""
    h2s = steps(T, 4, (1000, 14), (2000, 9.9), (3000, 12), (4000, 4))
    found = alarms_of(
        toml, T, h2s=h2s, co2=steps(T, 3e4, (5000, 3.1e4)), bsw=steps(T, 7, (6000, 0))
    )
    assert spans(found) == [
        ("h2s", "limit_high", 1000, 4000),
        ("co2", "limit_high", 5000, None),
        ("bsw", "limit_low", 6000, None),
    ]
    assert found[0].summary == "h2s reads 14 ppm, above its limit of 10."


def test_limits_that_cross_are_refused():
    with pytest.raises(InputError, match="`alarm_below` must be less than `alarm_above`"):
        site_of('[tags]\nbsw = { unit = "%", alarm_above = 1, alarm_below = 2 }')


def test_a_counter_reset_is_told_even_in_a_file_s_last_minute():
    t = np.arange(100)
    frame = frame_of(t, whp=100, dcp=30, count=np.where(t < 90, 5000 + 7 * t, 7 * (t - 90)))
    (alarm,) = standing(outputs_of(site_of(COUNTED_WELL), [frame], until=100))
    assert spans([alarm]) == [("gas", "counter_reset", 89, 90)]
    assert alarm.evidence == {"before": 5623, "after": 0}


def test_an_alarm_ends_when_the_settings_stop_watching_for_it():
    edited = settings_of(site_of('[tags]\np = { unit = "barg" }'))
    first = frame_of(T[:360], clock=START + 1800 * SECOND, p=90)
    found = standing(outputs_of(site_of(GAUGE), [first, edited, frame_of(T[360:], p=90)]))
    assert spans(found) == [("p", "sensor_frozen", 0, 1800)]
