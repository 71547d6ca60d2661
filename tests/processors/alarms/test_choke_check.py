"""The choke as a check meter. The wells are made up, so each fault's size and onset are known."""

import csv
import io
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from typer.testing import CliRunner

from metering.errors import InputError
from metering.frames import Quality
from metering.messages import Alarm, Event, Pause, Trend
from metering.times import HOUR, SECOND, iso
from pipeline.cli import app
from processors.engine import SiteEngine
from tests.metered import GAS, START, frame_of, settings_of, site_of
from tests.processors.alarms import choked_wells as wells
from tests.processors.alarms.choke_sites import (
    CHECKED,
    CHOKE,
    OIL,
    TAGS,
    H,
    choke_changes,
    dated,
    drifts,
    hours,
    noise,
    outputs,
    ramp,
    reported,
    step,
    tag,
)
from tests.processors.alarms.sites import steps


def test_a_drift_of_one_percent_a_day_alarms_within_two_days_of_passing_the_tolerance():
    found = wells.hours_to_alarm(wells.STEADY, 20, wells.drift, days=6)
    assert found.min() > 60
    assert found.max() <= 72 + 48


@pytest.mark.parametrize("well", [wells.Well(), wells.Well(rough=True), wells.TEST])
def test_decline_creep_shut_ins_and_choke_changes_raise_nothing(well):
    assert wells.false_alarms(well, 3, hours=4000) == 0


def test_a_slow_drift_is_carried_from_choke_to_choke():
    """It gains 2 % on each choke, so no baseline alone would show it."""
    hour = np.arange(40 * 24)
    opening = 1 + 0.2 * (hour // 240 % 2)
    pressure = 200 / (1 + opening)
    rate = opening * pressure * (1 + np.random.default_rng(0).normal(0, 0.005, len(hour)))
    assert wells.raised(rate, pressure) == []
    (raised,) = wells.raised(rate * (1 + 0.002 * hour / 24), pressure)
    assert 15 * 24 < raised < 27 * 24


@pytest.mark.parametrize("factor", [0.92, 1.08])
def test_a_step_with_no_move_in_pressure_is_the_meter_until_it_is_mended(factor):
    falling = 100 * ramp(0, -0.005)
    error = steps(H, 1.0, (50, factor), (80, 1.0))
    found = outputs(OIL + CHOKE, whp=falling, duty=5 * falling * error * noise(1))
    (alarm,) = drifts(found)
    assert hours([alarm]) == [("main", 50, 80)]
    assert alarm.evidence["difference_percent"] == pytest.approx(100 * (factor - 1), abs=0.7)
    assert "worn" in alarm.advice
    assert choke_changes(found) == []


def test_the_same_step_with_the_pressure_moving_the_other_way_is_a_choke_change():
    whp = 100 * step(50, 0.97)
    found = outputs(OIL + CHOKE, whp=whp, duty=5 * whp * step(50, 1.08) * noise(1))
    assert drifts(found) == []
    assert choke_changes(found) == [50]


def test_a_step_is_found_before_the_baseline_is_learnt():
    assert hours(drifts(outputs(OIL + CHOKE, duty=500 * step(10, 1.1)))) == [("main", 10, None)]


@pytest.mark.parametrize(
    "told", [dated("chokes.main", 50), 'size = "bean"\n'], ids=["dated", "tag"]
)
def test_a_told_change_needs_no_move_in_pressure(told):
    toml = OIL + tag("bean", "mm") + CHOKE + told
    assert drifts(outputs(toml, duty=500 * step(50, 1.2), bean=12 * step(50, 1.1))) == []


def test_a_trim_too_small_to_be_a_change_is_allowed_for():
    """The rate goes as the square of the size."""
    toml = OIL + tag("bean", "mm") + CHOKE.replace("3 %", "1 %") + 'size = "bean"'
    assert drifts(outputs(toml, duty=500 * step(50, 1.009**2), bean=12 * step(50, 1.009))) == []


def test_an_alarm_outlasts_a_choke_change_but_not_a_proving():
    whp = 100 * step(50, 0.9)
    rate = 5 * whp * step(50, 1.3) * step(30, 1.06) * noise(2)
    assert hours(drifts(outputs(OIL + CHOKE, whp=whp, duty=rate))) == [("main", 30, None)]
    proved = OIL + CHOKE + dated("runs.duty", 90, "proving_due = 2027-01-01")
    assert hours(drifts(outputs(proved, whp=whp, duty=rate))) == [("main", 30, 90)]


def test_replacing_a_worn_choke_ends_its_alarm():
    worn = np.where(H < 70, ramp(20, 0.04), 1.0)
    whp = 100 / worn**0.3
    ((_, start, end),) = hours(drifts(outputs(OIL + CHOKE, whp=whp, duty=5 * whp * worn)))
    assert 36 <= start <= 42
    assert 70 < end < 96


def test_hours_out_of_critical_flow_or_after_a_shut_in_are_not_judged():
    rate = 500 * steps(H, 1.0, (30, 0.8), (50, 1.0), (70, 0.0), (80, 1.07), (86, 1.0))
    assert drifts(outputs(OIL + CHOKE, dcp=steps(H, 20, (30, 80), (50, 20)), duty=rate)) == []


def test_a_plate_that_is_changed_in_a_shut_in_is_found():
    rate = 500 * steps(H, 1.0, (50, 0.0), (60, 0.9))
    assert hours(drifts(outputs(OIL + CHOKE, duty=rate))) == [("main", 66, None)]


def test_a_build_up_does_not_hide_a_choke_change():
    whp = 100 * step(60, 0.95) * np.where(H < 60, 1, 1 + 0.2 * np.exp((60 - H) / 12))
    found = outputs(OIL + CHOKE, whp=whp, duty=5 * whp * steps(H, 1.0, (40, 0.0), (60, 1.2)))
    assert drifts(found) == []
    assert len(choke_changes(found)) == 1


@pytest.mark.parametrize("factor", [0.92, 1.08])
def test_a_build_up_does_not_pass_for_a_choke_change(factor):
    whp = 100 * np.where(H < 60, 1, 1 + 0.15 * np.exp((60 - H) / 8))
    found = outputs(OIL + CHOKE, whp=whp, duty=5 * whp * steps(H, 1.0, (40, 0.0), (60, factor)))
    assert len(drifts(found)) == 1
    assert choke_changes(found) == []


def test_a_change_within_an_hour_is_noted_with_its_whole_size():
    whp = steps(H, 100, (50, 96), (51, 92))
    found = outputs(OIL + CHOKE, whp=whp, duty=whp * steps(H, 5, (50, 5.75), (51, 6.5)))
    (event,) = (out for out in found if isinstance(out, Event) and out.kind == "choke_change")
    assert "by +30.0 % and the pressure by -8.0 %" in event.detail


def test_a_meter_that_cannot_be_named_at_first_is_named_later():
    well = 500 * noise(7, 0.012)
    found = outputs(CHECKED + CHOKE, duty=well, spare=well * ramp(50, 0.015))
    (alarm,) = drifts(found)
    assert "cannot yet tell" in alarm.summary
    (event,) = (out for out in found if isinstance(out, Event) and out.kind == "meter_moved")
    assert (event.subject, event.detail) == ("pair", "choke main agrees with duty: spare has moved")


@pytest.mark.parametrize("error", [step(60, 1.06), ramp(60, -0.02)], ids=["step", "ramp"])
@pytest.mark.parametrize("moved", ["duty", "spare"])
def test_the_choke_names_the_meter_that_moved(moved, error):
    rates = {"duty": 500 * noise(3, 0.002), "spare": 500 * noise(4, 0.002)}
    rates[moved] *= error
    alarms = drifts(outputs(CHECKED + CHOKE, **rates))
    assert {a.subject for a in alarms} == ({"pair", "main"} if moved == "duty" else {"pair"})
    assert all(alarm.summary.endswith(f": {moved} has moved.") for alarm in alarms)


def test_two_meters_that_agree_point_to_the_choke():
    rate = 500 * ramp(60, 0.03)
    (alarm,) = drifts(outputs(CHECKED + CHOKE, duty=rate, spare=rate))
    assert alarm.summary.endswith("spare agrees with duty, not with the choke.")


def test_the_views_get_each_hour_with_its_difference():
    found = outputs(OIL + CHOKE, duty=864 * step(50, 1.02))
    shown = [hour for out in found if isinstance(out, Trend) for hour in out.choke_hours]
    assert [hour.start for hour in shown] == [START + n * HOUR for n in range(115)]
    assert [hour.difference for hour in shown[15:17]] == [None, 0.0]
    last = shown[-1]
    assert (last.rate, last.pressure, last.difference) == pytest.approx((0.0102, 1e7, 0.02))


def test_nothing_depends_on_frames_pauses_or_restarts():
    """The check meter is a total that is read every third hour, so its records come late."""
    spare = '[tags.spare]\nunit = "Sm3"\nstale_after = "4 h"\n'
    spare += '[runs.spare]\nkind = "reported"\nproduct = "oil"\ntotal = "spare"\n'
    toml = OIL + spare + CHECKED[CHECKED.index("[checks") :] + CHOKE + dated("chokes.main", 110)
    settings = settings_of(site_of(toml, calculation_period="1 h"))
    whp = 100 * step(25, 0.9) * noise(5, 0.001)
    true = 500 * step(25, 1.2)
    total = np.cumsum(true / 24) - true / 24
    log = frame_of(3600 * H, whp=whp, dcp=20, duty=true * step(85, 1.07) * noise(6), spare=total)
    log.quality[log.tags.index("spare"), H % 3 != 1] = Quality.ABSENT

    def told(messages, restart):
        engine, found = SiteEngine(), set()
        for message in [settings, *messages]:
            engine = SiteEngine(engine.snapshot()) if restart else engine
            for out in engine.apply(message):
                if isinstance(message, Pause):
                    continue
                found |= set(out.choke_hours) if isinstance(out, Trend) else set()
                found |= {repr(out)} if isinstance(out, Alarm | Event) else set()
        return found

    cuts = np.unique([0, len(H), *np.random.default_rng(0).integers(0, len(H), 40)]).tolist()
    parts = [replace(log.part(a, b), clock=int(log.times[b - 1])) for a, b in pairwise(cuts)]
    parts.insert(20, Pause(site="rig", until=parts[19].clock + HOUR))
    expected = told([log], restart=False)
    assert sum("duty has moved" in str(one) for one in expected) == 2
    assert told(parts, restart=True) == expected


def test_a_wrong_plate_is_found_in_a_logger_s_file(tmp_path):
    """The well is opened up after a day. After another, the differential is a smaller plate's."""
    seconds = np.arange(0, 64 * 3600, 600)
    whp = steps(seconds, 150, (24.5 * 3600, 135))
    dp = steps(seconds, 15, (24.5 * 3600, 21), (50 * 3600, 21 * 1.1**2))
    rows = (
        f"{iso(START + t * SECOND)},{p},40,{d}\n"
        for t, p, d in zip(seconds.tolist(), whp, dp, strict=True)
    )
    (tmp_path / "log.csv").write_text("time,whp,dcp,dp\n" + "".join(rows))
    (tmp_path / "site.toml").write_text(f"""
[site]
id = "rig"
timezone = "UTC"
base_pressure = "101.325 kPa"
base_temperature = "15 degC"
calculation_period = "30 min"
[sources.logger]
kind = "file"
path = "log.csv"
{TAGS}{tag("dp", "kPa")}
[runs.duty]
kind = "orifice"
static_tap = "upstream"
pipe = "100 mm"
bore = "50 mm"
differential = "dp"
pressure = "35 bara"
temperature = "20 degC"
{GAS}{CHOKE}""")
    data, run = ("--data", str(tmp_path / "data")), CliRunner().invoke
    assert run(app, ["run", str(tmp_path / "site.toml"), *data]).exit_code == 0
    exported = csv.DictReader(io.StringIO(run(app, ["export", "alarms", *data]).stdout))
    (alarm,) = (row for row in exported if row["kind"] == "meter_drift")
    assert (alarm["subject"], alarm["start"][:16]) == ("main", "2026-03-04T02:00")


@pytest.mark.parametrize(
    ("toml", "words"),
    [
        (OIL + CHOKE.replace('"whp"', '"90 bara"'), "needs a measured pressure"),
        (TAGS + reported("duty", "water") + CHOKE, "checks gas or oil"),
        (OIL + CHOKE + 'other_phase = "duty"', "name a run of gas"),
    ],
)
def test_a_check_that_cannot_work_is_refused(toml, words):
    with pytest.raises(InputError, match=words):
        site_of(toml)
