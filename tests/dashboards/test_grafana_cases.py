"""Panels against a real InfluxDB, with a few made-up points for what the demo does not have."""

import re
import time

import pytest

from connectors.ledger import Ledger
from metering.allocation_messages import Allocation
from metering.messages import Settings, Trend
from metering.times import HOUR, MINUTE
from tests.connectors.influxdb.test_sink import NOON, alarm, record
from tests.dashboards.as_grafana import OpenDashboard
from tests.dashboards.boards import close, first, models
from tests.pipeline.test_link_watch import Rig

pytestmark = pytest.mark.servers


def test_the_site_file_says_which_gauges_are_downhole_and_else_their_names_do(influxdb):
    stated = {"g1": {"downhole": True}, "dh_line": {"downhole": False}, "bhp": {}, "whp": {}}
    header = {
        "id": "rig",
        "timezone": "UTC",
        "base_pressure": "1 bar",
        "base_temperature": "0 degC",
    }
    tags = {name: {"unit": "bara", **keys} for name, keys in stated.items()}
    values, dimensions = {name: [1e5] for name in tags}, dict.fromkeys(tags, "pressure")
    trend = Trend(site="rig", times=[NOON], tags=values, dimensions=dimensions)
    settings = Settings(site="rig", document={"site": header, "tags": tags})
    influxdb.sink().write([settings, trend, record()])
    board = OpenDashboard(models("metric")["welltally-well-test"], influxdb, NOON, NOON + HOUR)
    assert set(board.lines("Downhole pressure")) == {"g1", "bhp"}
    assert set(board.lines("History: surface pressures")) == {"dh_line", "whp"}


def test_receipts_transfers_and_load_oil_balance(corrected, influxdb):
    """The figures are worked by hand in `lease.py`."""
    with corrected.ledger() as ledger:
        results = ledger.latest(Allocation, subject="oil", period="month")
    influxdb.sink().write(results)
    january = results[0]
    board = OpenDashboard(
        models("metric")["welltally-allocation"], influxdb, january.start, january.end - HOUR
    )
    rows = {row["source"]: row for row in board.rows("By month and source (Sm³)")}
    assert (rows["(from North lease)"]["Received"], rows["b"]["Recovered"]) == (100, 20)
    for row in rows.values():
        came = sum(row[name] for name in ("Opening", "Corrected", "Received", "Recovered"))
        assert came == close(row["Sales"] + row["Transferred"] + row["Closing"])


def test_pipeline(influxdb, tmp_path):
    """A live site, 20 s behind, that fell silent six minutes ago."""
    now = time.time_ns() // 1000 // MINUTE * MINUTE
    with Ledger.open(tmp_path) as ledger:
        rig = Rig(ledger, influxdb.sink(), now=now - 7 * MINUTE)
        rig.send(1, behind=20_000_000)
        rig.wait(6)
        rig.influx.write_health(rig.now, rig.watch.health(), dead_letters=4)
    board = OpenDashboard(models("metric")["welltally-pipeline"], influxdb, now - HOUR, now)
    assert board.options == {"site": ["rig"], "plotted": ["rig"]}
    titles = "Longest lag", "Silent runs", "Dead letters", "Dead sites"
    assert [board.figure(title) for title in titles] == [380, 2, 4, 0]
    assert board.words("Sites", "State", "site") == {"rig": "live"}
    assert (first(board.line("Lag")), board.line("Lag")[now]) == (20, 380)
    assert board.line("Time since data arrived")[now] == 360
    assert board.lines("Data age by run")["rig oil"][now] == 380
    assert sorted(line[now] for line in board.lines("Set aside").values()) == [0, 4]
    assert [row["Last data"] for row in board.rows("Data age")] == [now / 1000 - 380_000] * 2
    assert board.words("Data age", "State", "run") == {"gas": "silent", "oil": "silent"}
    assert not board.unseen
    overview = OpenDashboard(models("metric")["welltally-overview"], influxdb, now - HOUR, now)
    assert overview.figure("Longest lag") == 380


def test_revisions_count_once_and_odd_names_select_only_themselves(influxdb):
    site, run = "a/ OR 1=1; '\"", "gas (.*)"

    def minute(gas, **changes):
        names = {"site": site, "run": run, "period": "calc"} | changes
        return record(gas, end=NOON + MINUTE, covered_s=60, **names)

    versions = [minute(1, as_of=NOON + 1), minute(2), minute(3, revision=1)]
    others = [minute(50, run="gas (x)"), minute(70, site="a")]
    hours = [record(gas, site=site, run=run, revision=gas) for gas in (0, 1)]
    sink = influxdb.sink()
    sink.write([*versions, *others, *hours, alarm()])

    def show(name, **chosen):
        model = models("metric")[f"welltally-{name}"]
        return OpenDashboard(model, influxdb, NOON, NOON + HOUR, **chosen)

    board = show("meter-run", site=site, run=run)
    assert board.line("Rates") == {NOON: 3 * 1440}
    assert [(row["Gas (Sm³)"], row["revision"]) for row in board.rows("Hourly records")] == [(1, 1)]
    for name, expected in {site: [3, 50], "a": [70]}.items():
        totals = show("overview", site=name).rows("Totals in the time range")
        assert sorted(row["Gas (Sm³)"] for row in totals) == expected


def test_a_shut_in_oil_run_has_no_ratio_rather_than_zero(influxdb):
    minute = {"period": "calc", "end": NOON + MINUTE, "covered_s": 60}
    oil = record(run="oil", totals={"oil_sm3": 0.0, "water_sm3": 0.0}, **minute)
    influxdb.sink().write([record(**minute), oil])
    board = OpenDashboard(models("metric")["welltally-well-test"], influxdb, NOON, NOON + HOUR)
    assert board.lines("Oil and water rate") == {"oil": {NOON: 0}, "water": {NOON: 0}}
    assert board.lines("Gas-oil ratio") == board.lines("Water cut") == {}


def test_a_line_is_whole_at_a_long_period_and_broken_only_where_data_is_missing(influxdb):
    starts = [NOON + quarter * 15 * MINUTE for quarter in range(4)]
    liquid = {"oil_sm3": 3.0, "water_sm3": 1.0}
    for run, totals in {"gas": {"gas_sm3": 1.0}, "oil": liquid}.items():
        influxdb.sink().write(
            record(
                start=start,
                end=start + 15 * MINUTE,
                period="calc",
                covered_s=900,
                run=run,
                **({"totals": {}, "missing_s": 900} if start == starts[2] else {"totals": totals}),
            )
            for start in starts
        )
    for name, title, value in [
        ("well-test", "Gas rate", 96),
        ("well-test", "Water cut", 25),
        ("overview", "Gas rates", 96),
        ("meter-run", "Rates", 96),
    ]:
        board = OpenDashboard(models("metric")[f"welltally-{name}"], influxdb, NOON, NOON + HOUR)
        rows = [row for row in board.rows(title) if row.get("run") != "oil"][:4]
        assert [row["time"] for row in rows] == starts
        assert [list(row.values())[-2] for row in rows] == [value, value, None, value]


def test_tag_columns_have_an_order_links_keep_the_site_and_lists_name_a_time():
    for model in models("metric").values():
        assert all(link["includeVars"] for link in model["links"])
        lists = [one["query"] for one in model["templating"]["list"] if one["type"] == "query"]
        assert all("time >=" in query for query in lists)
        for panel in (panel for panel in model["panels"] if panel["type"] == "table"):
            outermost = panel["targets"][0]["query"].rpartition(")")[2]
            if len(tags := re.findall(r'"(\w+)"', outermost.partition("GROUP BY")[2])) > 1:
                assert list(panel["transformations"][0]["options"]["indexByName"]) == [
                    "Time",
                    *tags,
                ]
