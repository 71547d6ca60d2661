"""The engine's clock, its settings and its live values."""

from dataclasses import replace

import numpy as np
import pytest

from metering.errors import InputError
from metering.frames import NO_PROMISE
from metering.messages import Event, Live, RunSettings, Trend
from metering.times import DAY, HOUR, MINUTE, SECOND
from processors.engine import SiteEngine
from tests.metered import ORIFICE, START, frame_of, outputs_of, records_in, settings_of, site_of

STEADY = {"dp": 20, "p": 4000, "t": 20}
NEW_PLATE = """[[runs.gas.changes]]
at = 2026-03-02T00:01:20Z
by = "night shift"
reason = "larger plate"
bore = "60 mm"
"""


def steady(first, stop):
    return frame_of(range(first, stop), clock=START + stop * SECOND, **STEADY)


def only(kind, outputs):
    return [out for out in outputs if isinstance(out, kind)]


def test_a_dated_change_breaks_the_period_and_is_named():
    outputs = outputs_of(site_of(ORIFICE + NEW_PLATE), [steady(0, 180)])
    calc, (old, new) = records_in(outputs, "calc"), only(RunSettings, outputs)
    assert [(record.end - START) / SECOND for record in calc] == [60, 80, 120, 180]
    assert [record.settings for record in calc] == [(old.id,)] * 2 + [(new.id,)] * 2
    assert [record.factors["bore_m"] for record in calc] == pytest.approx([0.05, 0.05, 0.06, 0.06])
    assert {record.quality for record in calc} == {"good"}
    assert (new.start, new.by, new.reason) == (START + 80 * SECOND, "night shift", "larger plate")


def test_a_change_dated_before_what_has_closed_applies_from_now_and_asks_for_a_recalc():
    edited = settings_of(site_of(ORIFICE + NEW_PLATE))
    outputs = outputs_of(site_of(ORIFICE), [steady(0, 190), edited, steady(190, 240)])
    bores = [record.factors["bore_m"] for record in records_in(outputs, "calc")]
    assert bores == pytest.approx([0.05, 0.05, 0.05, 0.06])
    assert [event.kind for event in only(Event, outputs)] == [
        "settings_loaded",
        "setting_changed",
        "recalc_needed",
    ]


def test_the_same_settings_again_do_nothing():
    site = site_of(ORIFICE)
    outputs = outputs_of(site, [steady(0, 90), settings_of(site), steady(90, 180)])
    assert (len(only(RunSettings, outputs)), only(Event, outputs)) == (1, [])


def test_base_conditions_cannot_change_under_existing_records():
    other = settings_of(site_of(ORIFICE, base_temperature="20 degC"))
    with pytest.raises(InputError, match=r"site\.base_temperature.*back to 15 degC"):
        outputs_of(site_of(ORIFICE), [steady(0, 90), other])


def test_a_run_that_is_renamed_closes_its_books():
    renamed = settings_of(site_of(ORIFICE.replace("runs.gas", "runs.sales")))
    outputs = outputs_of(site_of(ORIFICE), [steady(0, 600), renamed, steady(600, 3600)])
    hours = {hour.run: hour for hour in records_in(outputs, "hour")}
    assert (hours["gas"].flow_time_s, hours["sales"].flow_time_s) == (600, 3000)
    assert {hour.quality for hour in hours.values()} == {"partial"}


def test_late_samples_are_counted_and_change_no_record():
    late = frame_of([30.5, 31.5], dp=99)
    outputs = outputs_of(site_of(ORIFICE), [steady(0, 120), late, steady(120, 180)])
    assert len({record.totals["gas_sm3"] for record in records_in(outputs, "calc")}) == 1
    (event,) = only(Event, outputs)
    assert (event.kind, event.detail[:9]) == ("late_samples", "2 samples")


def test_a_reading_by_hand_holds_from_when_it_is_known_and_moves_no_clock():
    site = site_of(ORIFICE.replace('"degC" }', '"degC", stale_after = "30 d" }'))

    def by_hand(second, value):
        return replace(frame_of([second], clock=NO_PROMISE, t=value), by="lab")

    def logged(first, stop):
        return frame_of(range(first, stop), clock=START + stop * SECOND, dp=20, p=4000)

    sent = [
        by_hand(-86_400, 10),
        by_hand(180, 30),
        logged(0, 120),
        by_hand(70, 20),
        logged(120, 240),
    ]
    calc = records_in(outputs_of(site, sent), "calc")
    assert [record.averages["temperature_k"] - 273.15 for record in calc] == pytest.approx(
        [10, 10, 20, 30]
    )


def test_without_a_clock_a_frame_waits_for_the_sites_lateness():
    def closed(last):
        frame = replace(steady(0, last + 1), clock=None)
        return len(records_in(outputs_of(site_of(ORIFICE, lateness="10 s"), [frame]), "calc"))

    assert (closed(69), closed(70)) == (0, 1)


def test_a_wild_time_is_refused_and_leaves_the_state_as_it_was():
    engine = SiteEngine()
    for message in (settings_of(site_of(ORIFICE)), steady(0, 90)):
        list(engine.apply(message))
    before = engine.snapshot()
    with pytest.raises(InputError, match=r"jumps from 2026-03-02.* to 2036"):
        engine.apply(frame_of([0], START + 3653 * DAY, **STEADY))
    assert engine.snapshot() == before


def test_frames_need_settings_and_state_of_a_newer_format_is_refused():
    with pytest.raises(InputError, match="no settings for site 'rig'"):
        SiteEngine().apply(steady(0, 1))
    with pytest.raises(InputError, match="upgrade"):
        SiteEngine(b"\x63" + SiteEngine().snapshot()[1:])


def test_an_unknown_tag_is_reported_once():
    frames = [frame_of([second], typo=1, **STEADY) for second in range(3)]
    events = only(Event, outputs_of(site_of(ORIFICE), frames))
    assert [(event.kind, event.subject) for event in events] == [("unknown_tag", "typo")]


def test_live_rates_come_before_any_period_closes_and_follow_the_flow():
    site = site_of(ORIFICE, calculation_period="1 h")
    dp = np.repeat([20, 5, 0, np.nan], 5)
    frames = [frame_of([second], dp=dp[second], p=4000, t=20) for second in range(20)]
    outputs = outputs_of(site, frames)
    (hour,) = records_in(outputs_of(site, [steady(0, 3600)]), "hour")
    rate, live = hour.totals["gas_sm3"] / 3600, only(Live, outputs)
    assert records_in(outputs, "calc") == []
    assert [(now.time - START) / SECOND for now in live] == [0, 5, 10, 15]
    assert [now.rates["gas"]["gas_sm3"] for now in live[:3]] == pytest.approx([rate, rate / 2, 0])
    assert (live[3].rates, live[3].tags) == ({"gas": None}, {"dp": None, "p": 4e6, "t": 293.15})


def test_the_trend_has_each_minutes_mean_and_a_backfill_only_that():
    frame = frame_of([0, 45, 60, 120], dp=[4, 8, np.nan, 1], p=4000, t=20)
    gauge = replace(frame_of([0, 30], START - DAY, p=[1000, 3000]), backfill=True)
    outputs = outputs_of(site_of(ORIFICE), [frame, gauge])
    surface, downhole = only(Trend, outputs)
    assert (surface.times, surface.tags["dp"]) == ([START, START + MINUTE], [5000, None])
    assert (downhole.times, downhole.tags) == ([START - DAY], {"p": [2e6]})
    assert only(Event, outputs) == []


def test_state_stays_flat_over_35_days():
    engine, sizes = SiteEngine(views=False), []
    list(engine.apply(settings_of(site_of(ORIFICE, calculation_period="1 h"))))
    for day in range(35):
        start = START + day * DAY + HOUR // 2
        list(engine.apply(frame_of(range(0, 86_400, 60), start, **STEADY)))
        sizes.append(len(engine.snapshot()))
    assert max(sizes[2:]) <= 1.02 * sizes[1] < 20_000
