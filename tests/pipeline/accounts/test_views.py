"""Corrections reach a real InfluxDB and a real Kafka. Well A gives 1 m3/h before, and 1.1 after."""

import pytest
from pytest import approx  # noqa: PT013

from connectors.ledger.ledger import newest
from metering.allocation_messages import Allocation
from metering.messages import Record
from metering.wire import decode_output
from tests.pipeline.accounts.test_recalc import FACTOR
from tests.servers import free_port

pytestmark = pytest.mark.servers


def days_shown(influxdb):
    return [row["oil_sm3"] for row in influxdb.records("day", "oil_sm3") if row["run"] == "a"]


def test_influxdb_shows_the_new_figures_once_even_after_an_outage(pad, influxdb):
    pad.log(20, 30).run(*influxdb.options).edit(*FACTOR)
    with pytest.raises(ConnectionError, match="The ledger has the figures"):
        pad.recalc("2026-01-30", "2026-02-01", "--influx", f"http://127.0.0.1:{free_port()}")
    assert days_shown(influxdb) == approx([4, 6])
    pad.recalc("2026-01-30", "2026-02-01", *influxdb.options)
    assert days_shown(influxdb) == approx([4.4, 6.6])
    pad.log(30, 51).run(*influxdb.options)
    assert days_shown(influxdb) == approx([4.4, 26.4, 3.3])


def test_the_records_topic_ends_with_the_figures_of_the_ledger(pad, deployment):
    pad.data = deployment.data
    deployment.worker()
    deployment.sink()
    deployment.edge(pad.log(20, 30).site).wait()
    deployment.drain()
    pad.edit(*FACTOR)
    kafka = ["--kafka", deployment.broker.address, "--prefix", deployment.topics.prefix]
    pad.recalc("2026-01-30", "2026-02-01", *kafka)
    deployment.edge(pad.log(30, 51).site).wait()
    deployment.drain()

    assert pad.figures("a", "day") == approx([4.4, 26.4, 3.3])
    assert "sound" in pad("verify")
    assert "conflicting_repeat" not in pad("export", "events")
    received = sorted(deployment.read(deployment.topics.records), key=lambda one: one.sent)
    sent = [decode_output(message.value) for message in received]
    with pad.ledger() as ledger:
        for kind in (Record, Allocation):
            final = [result for result in ledger.latest(kind) if result.as_of is None]
            assert newest(m for m in sent if isinstance(m, kind) and m.as_of is None) == final
