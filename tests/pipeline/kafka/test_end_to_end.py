"""Edge, Apache Kafka, workers and sink against the embedded runner, which is the reference."""

from pathlib import Path

import pytest

from connectors.archive import Archive
from connectors.ledger import Ledger
from metering.allocation_messages import Allocation
from tests.pipeline.kafka.sites import embedded, events, records

pytestmark = pytest.mark.servers
BATTERY = Path(__file__).parents[3] / "examples/battery/site.toml"


def archived(data, site):
    return sum(frame.sample_count for frame in Archive(data).frames(site))


def allocations(data):
    with Ledger.open(data, create=False) as ledger:
        return ledger.latest(Allocation)


@pytest.mark.long
def test_field_data_gives_the_records_of_run(deployment, influxdb, shared, tmp_path):
    sites = [shared / "sites/compressor.toml", shared / "sites/gas-lift.toml", BATTERY]
    workers = [deployment.worker(), deployment.worker()]
    sink = deployment.sink(*influxdb.options)
    expected = embedded(tmp_path, *sites)
    for worker in workers:
        worker.until(lambda one=worker: "has 2 partitions" in one.log, "a share of the 4")
    for edge in [deployment.edge(site) for site in sites]:
        edge.wait()
    deployment.drain()

    assert records(deployment.data) == expected
    assert events(deployment.data) == events(tmp_path / "embedded")
    assert allocations(deployment.data) == allocations(tmp_path / "embedded") != []
    for site in ("compressor", "well-14"):
        assert archived(deployment.data, site) == archived(tmp_path / "embedded", site) > 0
    for period in ("hour", "day"):
        rows = influxdb.records(period, "gas_sm3")
        shown = {
            (row["run"], row["time"]): row["gas_sm3"] for row in rows if row["site"] != "coulee"
        }
        assert shown == {
            (record.run, record.start): record.totals.get("gas_sm3")
            for record in expected
            if record.period == period and record.site != "coulee"
        }
    ages = "SELECT last(age_s) FROM data_age GROUP BY site, run"
    runs = {record.run for record in expected}
    sink.until(
        lambda: {row["run"] for row in influxdb.query(ages)} == runs, "a data age for each run"
    )

    deployment.edge(sites[1]).wait()  # again, on the same spool
    deployment.drain()
    for service in (*workers, sink):
        service.stop()
    assert records(deployment.data) == expected
    assert deployment.dead_letters() == []
