"""Edge, Apache Kafka, workers and sink against the embedded runner, which is the reference."""

import pytest

from connectors.archive import Archive
from tests.pipeline.kafka.sites import embedded, events, records

pytestmark = pytest.mark.servers


def archived(data, site):
    return sum(frame.sample_count for frame in Archive(data).frames(site))


def test_field_data_gives_the_records_of_run(deployment, influxdb, shared, tmp_path):
    sites = [shared / "sites/compressor.toml", shared / "sites/gas-lift.toml"]
    workers = [deployment.worker(), deployment.worker()]
    sink = deployment.sink(*influxdb.options)
    expected = embedded(tmp_path, *sites)
    for worker in workers:
        worker.ready()
    for edge in [deployment.edge(site) for site in sites]:
        edge.wait()
    deployment.drain()

    assert records(deployment.data) == expected
    assert events(deployment.data) == events(tmp_path / "embedded")
    for site in ("compressor", "well-14"):
        assert archived(deployment.data, site) == archived(tmp_path / "embedded", site) > 0
    assert all(worker.metric("welltally_messages_total") for worker in workers)
    for period in ("hour", "day"):
        rows = influxdb.records(period, "gas_sm3")
        shown = {(row["site"], row["time"]): row["gas_sm3"] for row in rows}
        assert shown == {
            (record.site, record.start): record.totals.get("gas_sm3")
            for record in expected
            if record.period == period
        }
    ages = "SELECT last(age_s) FROM data_age GROUP BY site, run"
    sink.until(lambda: len(influxdb.query(ages)) == 2, "a data age for each run")

    deployment.edge(sites[1]).wait()
    deployment.drain()
    for service in (*workers, sink):
        service.stop()
    assert records(deployment.data) == expected
    assert deployment.dead_letters() == []
