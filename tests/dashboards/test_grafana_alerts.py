"""Each rule's query runs on a real InfluxDB, and its condition is evaluated on the answer."""

import time

import msgspec
import pytest

from connectors.ledger import Ledger
from dashboards.grafana.provisioning import resources
from metering.times import DAY, MINUTE, SECOND
from tests.connectors.influxdb.test_sink import alarm
from tests.dashboards.as_grafana import evaluate
from tests.pipeline.test_link_watch import Rig

pytestmark = pytest.mark.servers
RULES = {rule["title"]: rule for rule in resources("metric", "", "", "").rule_group["rules"]}


def now():
    return time.time_ns() // 1000 + SECOND


def test_the_demo_ends_with_a_drifting_meter_and_nothing_else(demo):
    assert {title: evaluate(rule, demo.influx, now()) for title, rule in RULES.items()} == {
        "Critical flow lost": set(),
        "Meter drift": {("demo", "gas-meters"), ("demo", "b")},
        "Meter silent": set(),
    }


@pytest.mark.parametrize(
    ("title", "kind"),
    [("Critical flow lost", "critical_flow_lost"), ("Meter drift", "meter_drift")],
)
def test_an_alarm_of_long_ago_fires_until_it_clears(influxdb, title, kind):
    sink, rule = influxdb.sink(), RULES[title]
    raised = msgspec.structs.replace(alarm(start=now() - 400 * DAY), kind=kind)
    sink.write([msgspec.structs.replace(raised, kind="critical_flow_warning")])
    assert evaluate(rule, influxdb, now()) == "OK"
    sink.write([raised])
    assert evaluate(rule, influxdb, now()) == {("rig", "main")}
    sink.write([msgspec.structs.replace(raised, end=raised.start + DAY)])
    assert evaluate(rule, influxdb, now()) == set()


def test_one_silent_meter_among_ten_fires_and_stays_firing(influxdb, tmp_path):
    rule = RULES["Meter silent"]
    with Ledger.open(tmp_path) as ledger:
        rig = Rig(ledger, influxdb.sink(), runs=[f"run{number}" for number in range(10)])
        rig.send(1)
        rig.send(5, without=["run7"])
        assert evaluate(rule, influxdb, rig.now) == set()
        for minute in range(15):  # three times the rule's window
            if minute == 8:
                rig.restart()
            rig.send(1, without=["run7"])
            assert evaluate(rule, influxdb, rig.now) == {("run7", "rig")}
        rig.send(1)
    assert evaluate(rule, influxdb, rig.now) == set()
    assert evaluate(rule, influxdb, rig.now + 6 * MINUTE) == "Alerting"  # the sink has died
