import numpy as np
import pytest

from tests.metered import frame_of, outputs_of, site_of
from tests.processors.alarms.sites import (
    COUNTED_WELL,
    WELL,
    alarms_of,
    lively,
    spans,
    standing,
    steps,
)

T = np.arange(3600)
LOST, WARNING = "critical_flow_lost", "critical_flow_warning"


def well(dcp, whp=100.0, rate=5e4):
    return alarms_of(WELL, T, whp=lively(whp, T), dcp=dcp, rate=lively(rate, T))


def test_an_episode_is_one_alarm_with_its_evidence_in_the_tags_units():
    (alarm,) = well(steps(T, 40, (610, 70), (1500, 40)))
    assert spans([alarm]) == [("main", LOST, 610, 1500)]
    assert alarm.evidence["ratio"] == pytest.approx(71.01325 / 101.01325)
    assert "70 barg after the choke and 100 barg before it" in alarm.summary


def test_the_ratio_is_of_absolute_pressures():
    # 1.5 over 3 barg is 0.5, but 2.513 over 4.013 bara is 0.626.
    assert spans(well(1.5, whp=3.0)) == [("main", LOST, 0, None)]


@pytest.mark.parametrize(("lasts", "count"), [(29, 0), (30, 1)])
def test_the_delay(lasts, count):
    assert len(well(steps(T, 40, (590, 70), (590 + lasts, 40)))) == count


def test_a_ratio_that_hovers_at_the_limit_stays_in_one_alarm():
    hovering = [(second, 56 if second % 200 else 53.5) for second in range(500, 3000, 100)]
    assert spans(well(steps(T, 40, *hovering, (3000, 40)))) == [("main", LOST, 500, 3000)]


def test_a_slow_rise_warns_first():
    found = well(steps(T, 40, (300, 52), (900, 60), (1500, 52), (2000, 40)))
    assert spans(found) == [("main", WARNING, 300, 2000), ("main", LOST, 900, 1500)]


def test_a_quick_rise_does_not_warn_as_well():
    assert spans(well(steps(T, 40, (300, 52), (310, 60)))) == [("main", LOST, 310, None)]


def test_a_shut_in_ends_the_episode_and_a_lost_gauge_does_not():
    found = well(steps(T, 70, (600, np.nan), (700, 70)), rate=steps(T, 5e4, (2000, 0)))
    assert spans(found) == [("main", LOST, 0, 2000)]


def test_a_shut_in_well_with_equal_and_constant_pressures_raises_nothing():
    assert alarms_of(WELL, T, whp=80, dcp=80, rate=0) == []


@pytest.mark.parametrize("interval", [1, 10, 450])
def test_a_counter_that_stops_and_starts_within_a_minute_raises_nothing(interval):
    t = np.arange(0, 7200, interval)
    count = 7 * (np.minimum(t, 1805) + np.maximum(t - 4555, 0))
    dcp = steps(t, 40, (1805, 100), (4555, 40))
    assert alarms_of(COUNTED_WELL, t, whp=100, dcp=dcp, count=count) == []


@pytest.mark.parametrize("interval", [1, 10, 450])
def test_a_choke_follows_a_counter_through_its_rollovers(interval):
    t = np.arange(0, 18000, interval)
    dcp = steps(t, 40, (1800, 70), (14400, 40))
    found = alarms_of(COUNTED_WELL, t, whp=100, dcp=dcp, count=23 * t % 100000)
    assert spans(found) == [("main", LOST, 1800, 14400)]


def test_the_end_of_a_file_raises_nothing_that_the_next_would_deny():
    t = T[:100]
    frame = frame_of(t, whp=100, dcp=steps(t, 40, (90, 70)), rate=5e4)
    assert standing(outputs_of(site_of(WELL), [frame], until=150)) == []
