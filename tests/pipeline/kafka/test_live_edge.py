"""A Modbus device under `edge`. The expected pulses are those that the test gives the device."""

import struct
import time

import pytest

from connectors.archive import Archive
from metering.times import SECOND
from tests.pipeline.kafka.sites import events, records

pytestmark = pytest.mark.servers

SITE = """
[site]
id = "pad"
timezone = "UTC"
base_pressure = "101.325 kPa"
base_temperature = "15 degC"
calculation_period = "2 s"

[sources.plc]
kind = "modbus"
host = "127.0.0.1"
port = {port}
addressing = "modicon"
byte_order = "ABCD"
interval = "0.2 s"

[tags]
count = {{ address = 40001, type = "uint32", unit = "pulses", counts = "running" }}

[runs.gas]
kind = "linear-gas"
pulses = "count"
k_factor = "100 pulses/m3"
pressure = "50 bara"
temperature = "20 degC"
composition = {{ C1 = 100 }}
"""


@pytest.mark.long
def test_no_pulse_is_lost_with_kafka_away_and_the_edge_killed(lone_deployment, modbus, tmp_path):
    deployment = lone_deployment

    def show(count):
        """Returns when the edge has read it and spooled more since."""
        modbus.hold(0, struct.pack(">I", count))
        for _ in range(2):
            asked, spooled = len(modbus.requests), handled()
            edge.until(lambda n=asked: len(modbus.requests) > n + 1, "polls")
            edge.until(lambda n=spooled: handled() > n + 1, "frames")

    def handled():
        names = "welltally_spool_messages", "welltally_messages_total"
        return sum(edge.metric(name) or 0 for name in names)

    (site := tmp_path / "pad.toml").write_text(SITE.format(port=modbus.port))
    modbus.hold(0, struct.pack(">I", 7000))
    modbus.start()
    edge, _, sink = deployment.edge(site), deployment.worker(), deployment.sink()
    edge.until(lambda: edge.metric("welltally_messages_total"), "the first frames")
    show(7000)
    show(7100)
    deployment.broker.stop(kill=True)
    try:
        show(7300)
        edge.kill()
        modbus.hold(0, struct.pack(">I", 7700))
        edge.start()
        show(7700)
        show(8500)
    finally:
        deployment.broker.start()
    show(8600)
    now = time.time() * SECOND
    sink.ready().until(lambda: any(one.start > now for one in records(deployment.data)), "records")
    edge.stop()
    deployment.drain()

    calc = [one for one in records(deployment.data) if one.period == "calc"]
    assert sum(one.totals.get("pulses", 0) for one in calc) == pytest.approx(1600, abs=1e-9)
    archived = {value for day in Archive(deployment.data).days("pad") for value in day.value}
    assert archived >= {7000, 7100, 7300, 7700, 8500, 8600}
    assert not events(deployment.data)
