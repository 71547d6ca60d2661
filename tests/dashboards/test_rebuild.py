"""A rebuilt InfluxDB is compared with the one that the demo filled as it ran."""

import pytest

from connectors.archive import Archive
from connectors.ledger import Ledger
from metering.times import HOUR
from pipeline.refill import site_messages
from tests.command import welltally

pytestmark = pytest.mark.servers


def test_a_rebuilt_database_shows_the_same(demo, influxdb):
    welltally("rebuild", "--data", demo.data, *influxdb.options)
    queries = [
        *(f'SELECT * FROM "{name}"' for name in ("record", "event", "check", "product")),
        "SELECT * FROM alarm",
        "SELECT * FROM choke_limit",
        # The archive's last hour stays open, so the check cannot judge one more by it.
        "SELECT difference, tolerance FROM choke_check GROUP BY * ORDER BY time LIMIT 24",
        "SELECT last(active) + 0 FROM alarm_state GROUP BY *",
        "SELECT max(rank), sales FROM allocation GROUP BY *",
        "SELECT count(value), sum(value) FROM trend GROUP BY *",
        "SELECT count(ratio), sum(ratio) FROM choke GROUP BY *",
    ]
    for query in queries:
        # What is ordered by arrival lies at another time.
        varying = {"time", "max"} if "alarm_state" in query or "allocation" in query else set()
        original, rebuilt = (
            [{key: row[key] for key in row.keys() - varying} for row in database.query(query)]
            for database in (demo.influx, influxdb)
        )
        assert original, query
        assert rebuilt == (
            [*map(pytest.approx, original)] if "sum" in query or "difference" in query else original
        ), query
    assert influxdb.query("SELECT * FROM alert") == []


def test_a_range_is_rebuilt_alone_and_twice_is_once(demo, influxdb):
    start, end = demo.start + 2 * HOUR, demo.start + 4 * HOUR
    with Ledger.open(demo.data) as ledger:
        for _ in range(2):
            influxdb.sink().write(site_messages(ledger, Archive(demo.data), "demo", start, end))
    rows = influxdb.query("SELECT gas_sm3 FROM record WHERE run = 'gas' AND period = 'hour'")
    assert [row["time"] - demo.start for row in rows] == [2 * HOUR, 3 * HOUR]
