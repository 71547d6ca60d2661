"""Each rule's query runs on a real InfluxDB, and its condition is evaluated on the answer."""

import re
import time

import pytest
from msgspec.structs import replace

from connectors.ledger import Ledger
from dashboards.grafana.provisioning import resources
from metering.alarm_handling import Acknowledgement, Shelving
from metering.errors import InputError
from metering.health import SiteHealth
from metering.times import DAY, HOUR, MINUTE, SECOND
from pipeline.views.influx import InfluxView
from tests.connectors.influxdb.test_sink import NOON, alarm, record
from tests.dashboards.as_grafana import OpenDashboard, evaluate
from tests.pipeline.test_link_watch import Rig
from tests.servers import wait_until
from tests.servers.services import Service

pytestmark = pytest.mark.servers
GRAFANA = resources("metric", "", "", "")
RULES = {rule["title"]: rule for rule in GRAFANA.rule_group["rules"]}
LIVE_SITE = """
[site]
id = "{}"
timezone = "UTC"
base_pressure = "101.325 kPa"
base_temperature = "15 degC"
live_interval = "1 s"
[sources.rig]
kind = "simulator"
[tags]
rate = {{ unit = "Sm3/d", value = 240 }}
[runs.oil]
kind = "reported"
product = "oil"
rate = "rate"
"""


def now():
    return time.time_ns() // 1000 + 1000


def firing(influxdb, at=None, labels=("site",)):
    """The title of each alert's rule, with these of its labels."""
    return sorted(
        (title, *map(alert.labels.get, labels))
        for title, rule in RULES.items()
        for alert in evaluate(rule, influxdb, at or now())
    )


def overview(influxdb, at):
    return OpenDashboard(GRAFANA.dashboards[0], influxdb, at - 12 * HOUR, at, now=at)


def health(*alarms, live=True, newest=0, site="rig"):
    return SiteHealth(site, live, 0, 0, {"gas": 0}, frozenset(), alarms, newest)


def test_a_killed_site_fires_its_rule_while_another_lives(influxdb, tmp_path):
    """Two real processes. Grafana's clock is put forward, so that the test need not wait."""

    def start(site):
        (tmp_path / f"{site}.toml").write_text(LIVE_SITE.format(site))
        command = ["run", tmp_path / f"{site}.toml", "--data", tmp_path / site, *influxdb.options]
        return Service(command, tmp_path / f"{site}.log", {}, http=False)

    def reported(site):
        try:
            rows = influxdb.query(f"SELECT last(watched) FROM link WHERE site = '{site}'")
        except InputError:  # the database does not exist yet
            return 0
        return rows[0]["time"] if rows and rows[0]["last"] else 0

    killed, living = start("killed"), start("living")
    try:
        wait_until(lambda: reported("killed") and reported("living"), "both to be live", 120)
        assert firing(influxdb) == []
        killed.kill()
        death = now()
        wait_until(lambda: reported("living") > death + SECOND, "the other to report again", 120)
    finally:
        killed.kill()
        living.kill()
    later = death + 3 * MINUTE + SECOND
    assert firing(influxdb, later, ("site", "severity")) == [("Site dead", "killed", "critical")]
    board = overview(influxdb, later)
    assert board.words("Sites", "State", "site") == {"killed": "dead", "living": "live"}
    assert board.words("Data age", "State", "site") == {"killed": "no report", "living": "-"}
    for title in ("Dead sites", "Silent runs"):
        assert (board.figure(title), board.colour(title)) == (1, "red")


def test_a_dead_site_fires_for_weeks_and_one_that_was_stopped_does_not(influxdb):
    sink = influxdb.sink()
    sink.write_health(NOON, [health(site=site) for site in ("dead", "stopped", "living")])
    sink.write_health(NOON + MINUTE, [health(site="stopped", live=False)])
    for age, titles in {
        7 * MINUTE: ["Site dead"],
        2 * DAY - MINUTE: ["No report for days", "Site dead"],
        3 * DAY: ["No report for days"],
        29 * DAY: ["No report for days"],
    }.items():
        sink.write_health(later := NOON + age, [health(site="living")])
        assert firing(influxdb, later) == [(title, "dead") for title in titles]
    states = overview(influxdb, later).words("Sites", "State", "site")
    assert states == {"dead": "dead", "living": "live", "stopped": "not live"}
    influxdb.sink().write_health(later + MINUTE, [health(site="dead")])
    assert firing(influxdb, later + MINUTE) == []
    sink.write_health(later + HOUR, [health(site=site, live=False) for site in ("dead", "living")])
    assert firing(influxdb, later + 7 * DAY) == []


def test_a_rule_that_reads_more_than_influxdb_3_core_allows_does_not_fire_when_it_fails():
    long = [one for one in RULES.values() if one["data"][0]["relativeTimeRange"]["from"] > 259_200]
    assert [(one["title"], one["execErrState"]) for one in long] == [
        ("No report for days", "KeepLast")
    ]


def test_a_clearing_comes_after_a_check_that_was_stamped_a_second_ahead(influxdb):
    """InfluxDB's clock is known only to the second, so its rounding can change between the two."""
    raised, sink = alarm(start=now()), influxdb.sink()
    sink.write([raised])
    sink.write_health(now() + SECOND, [health(raised)])
    sink.write([replace(raised, end=now())])
    assert firing(influxdb, now() + 6 * MINUTE) == [("Site dead", "rig")]


@pytest.mark.parametrize("error", [-10 * MINUTE, HOUR])
def test_a_wrong_clock_that_is_put_right_hides_no_death_and_no_clearing(influxdb, error):
    raised, right = alarm(start=now()), time.time_ns
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(time, "time_ns", lambda: right() + error * 1000)
        sink = influxdb.sink()
        sink.write([raised])
        sink.write_health(now(), [health(raised)])
    assert firing(influxdb, now() + 2 * SECOND) == [("Critical flow lost", "rig")]
    sink.write([replace(raised, end=now())])
    assert firing(influxdb, now() + 6 * MINUTE) == [("Site dead", "rig")]


def test_an_alarm_that_another_process_raises_and_clears_is_followed(influxdb, tmp_path):
    with Ledger.open(tmp_path) as ledger, Ledger.open(tmp_path) as other:
        rig = Rig(ledger, influxdb.sink())
        rig.send(1)
        raised = replace(alarm("battery", start=rig.now), kind="meter_drift")
        for stored, count in ((raised, 1), (replace(raised, end=rig.now + MINUTE), 0)):
            other.write([stored])
            rig.send(1)
            assert overview(influxdb, rig.now).figure("Alarms") == count


def test_nothing_is_green_without_data(influxdb):
    titles, sink, start = ("Alarms", "Dead sites", "Silent runs"), influxdb.sink(), now()
    sink.write([record(), alarm(end=NOON + 1)])
    assert firing(influxdb) == [("No report for days", None)]
    assert [overview(influxdb, start).colour(title) for title in titles] == ["orange"] * 3
    board = overview(influxdb, start)
    sink.write_health(start, [health(site="new")])  # after the page was opened
    assert [board.colour(title) for title in titles] == ["green"] * 3
    dead = overview(influxdb, start + HOUR)
    assert [dead.colour(title) for title in titles] == ["orange", "red", "red"]


@pytest.mark.parametrize(
    ("title", "kind", "severity"),
    [
        ("Critical flow lost", "critical_flow_lost", "critical"),
        ("Meter drift", "meter_drift", "critical"),
        ("Meter drift", "meter_drift", "warning"),
        ("Alarm", "limit_high", "critical"),
        ("Alarm", "a_kind_of_tomorrow", "warning"),
    ],
)
def test_a_live_sites_alarm_fires_one_rule_with_its_severity_until_it_clears(
    influxdb, title, kind, severity
):
    sink, raised = influxdb.sink(), replace(alarm(start=NOON), kind=kind, severity=severity)
    sink.write_health(now(), [health()])
    sink.write([raised])
    assert firing(influxdb, labels=("kind", "severity")) == [(title, kind, severity)]
    sink.write_health(later := now() + 10 * MINUTE, [health()])
    assert firing(influxdb, later) == [(title, "rig")]
    sink.write([replace(raised, end=now())])
    assert firing(influxdb, later) == []


@pytest.mark.parametrize("with_its_raise", [True, False])
def test_an_episode_in_a_backlog_fires_for_five_minutes(influxdb, with_its_raise):
    sink, raised = influxdb.sink(), alarm(start=now() - 9 * DAY)
    sink.write_health(now(), [health()])
    sink.write([raised] * with_its_raise + [replace(raised, end=raised.start + HOUR)])
    arrived = now()
    for minutes, expected in [(0, 1), (4, 1), (6, 0)]:
        sink.write_health(later := arrived + minutes * MINUTE, [health()])
        assert firing(influxdb, later) == [("Critical flow lost", "rig")] * expected


def test_a_finished_sites_old_alarms_fire_nothing(demo):
    assert any(alarm.end is None for alarm in demo.alarms)
    assert firing(demo.influx) == []


def test_a_site_that_is_read_from_daily_files_fires_while_its_data_is_recent(influxdb):
    sink, drift = influxdb.sink(), replace(alarm(start=now() - 9 * DAY), kind="meter_drift")
    state = health(drift, live=False, newest=now() - 30 * HOUR)
    sink.write([drift])
    sink.write_health(now(), [state])
    assert firing(influxdb) == firing(influxdb, now() + DAY) == [("Meter drift", "rig")]
    sink.write_health(now() + DAY, [state])
    assert firing(influxdb, now() + DAY) == []


def test_states_are_shown_and_a_shelved_alarm_is_quiet_until_its_shelf_ends(influxdb, tmp_path):
    raised = alarm(start=now() - HOUR)
    fault = {"site": "rig", "subject": "main", "kind": raised.kind}

    def shown(at):
        (row,) = overview(influxdb, at).rows("Active alarms")
        return row["State"], row["By"], len(firing(influxdb, at))

    def stored(*messages):
        ledger.write(messages)
        view.step()
        return shown(now())

    def checked(at):
        view.show_health(at, [health(raised)])
        view.step()
        return shown(at)[::2], overview(influxdb, at).figure("Alarms")

    with Ledger.open(tmp_path) as ledger:
        view = InfluxView(ledger, influxdb.sink())
        view.show_health(now(), [health()])
        assert stored(raised) == ("active", "", 1)
        seen = Acknowledgement(**fault, start=raised.start, time=now(), by="day shift")
        assert stored(seen) == ("acknowledged", "day shift", 1)
        until = now() + HOUR
        state, by, alerts = stored(Shelving(**fault, time=now(), until=until, by="a", reason="b"))
        assert (state, by[:9], by[-3:], alerts) == ("shelved", "a, until ", ": b", 0)

        view = InfluxView(ledger, influxdb.sink())  # the shelf outlasts a restart, and an episode
        again = replace(raised, start=now() - MINUTE)
        ledger.write([replace(raised, end=again.start), replace(again, end=now())])
        raised = replace(raised, start=now())
        assert stored(raised)[::2] == ("shelved", 0)
        assert checked(until - SECOND) == (("shelved", 0), 0)
        assert checked(until + SECOND) == (("active", 1), 1)


def test_a_notification_has_the_evidence_the_advice_and_what_its_link_needs(influxdb):
    words = {"summary": 'H2S is 25 ppm, over "10" = {{ limit }}', "advice": "Leave, upwind."}
    sink, rule = influxdb.sink(), RULES["Alarm"]
    sink.write_health(now(), [health()])
    sink.write([replace(alarm("h2s"), kind="limit_high", **words)])
    ((labels, _),) = evaluate(rule, influxdb, now())
    summary, description = (
        re.sub(r"\{\{ \$labels\.(\w+) \}\}", lambda name: labels[name[1]], text)
        for text in rule["annotations"].values()
    )
    assert summary == f"h2s at rig: {words['summary']}"
    assert description.startswith("Since 2024-10-04T12:00:00+00:00. Leave, upwind. ")
    assert f"/d/{GRAFANA.dashboards[0]['uid']}" in description
    assert set(re.findall(r"\$labels\.(\w+)", description)) == {"site", "from_ms"}
    assert labels["from_ms"] == str((NOON - HOUR) // 1000)


def test_one_silent_meter_among_ten_fires_and_stays_firing(influxdb, tmp_path):
    rule = RULES["Meter silent"]
    with Ledger.open(tmp_path) as ledger:
        rig = Rig(ledger, influxdb.sink(), runs=[f"run{number}" for number in range(10)])
        rig.send(1)
        rig.send(5, without=["run7"])
        assert evaluate(rule, influxdb, rig.now) == []
        for minute in range(15):  # three times the rule's window
            if minute == 8:
                rig.restart()
            rig.send(1, without=["run7"])
            ((labels, values),) = evaluate(rule, influxdb, rig.now)
            assert (labels["run"], values["B"]) == ("run7", (6 + minute) * 60)
        rig.send(1)
    assert firing(influxdb, rig.now) == []
    assert firing(influxdb, rig.now + 6 * MINUTE) == [("Site dead", "rig")]  # the sink has died
