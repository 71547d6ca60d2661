"""Outages, kills and losses on the real broker. The reference is the embedded runner."""

import msgspec
import pytest

from connectors.kafka.log import Outgoing, send
from tests.pipeline.kafka.sites import embedded, events, messages_of, records, simulated
from tests.servers.influxdb import InfluxServer

pytestmark = pytest.mark.servers


@pytest.mark.long
def test_the_spool_outlasts_kafka_and_the_edge(lone_deployment, tmp_path):
    deployment = lone_deployment
    site = simulated(tmp_path, duration="1 h", speed=400)
    with InfluxServer(tmp_path / "influxdb") as influx_server:
        influx = influx_server.database()
        worker, sink = deployment.worker().ready(), deployment.sink(*influx.options).ready()
        edge = deployment.edge(site)
        edge.until(lambda: edge.metric("welltally_messages_total"), "the first frames")
        influx_server.stop()
        deployment.broker.stop(kill=True)
        try:
            edge.until(lambda: edge.metric("welltally_spool_messages") > 3, "the spool to fill")
            edge.kill()
            edge = deployment.edge(site, "--spool-limit-mb", 0.03)
            edge.until(lambda: "spool limit" in edge.get("/readyz")[1], "the limit")
            assert [edge.get(path)[0] for path in ("/healthz", "/readyz")] == [200, 503]
            assert edge.metric("welltally_spool_bytes") >= 30_000
        finally:
            deployment.broker.start()
        edge.wait()
        expected = embedded(tmp_path, simulated(tmp_path, duration="1 h"))
        sink.until(lambda: "influxdb" in sink.get("/readyz")[1], "the sink to miss InfluxDB")
        influx_server.start()
        deployment.drain()
        assert records(deployment.data) == expected
        assert not events(deployment.data)
        shown = [row["gas_sm3"] for row in influx.records("calc", "gas_sm3")]
        assert shown == [one.totals["gas_sm3"] for one in expected if one.period == "calc"]
        worker.ready()


@pytest.mark.long
def test_a_frozen_worker_and_a_killed_one_spoil_nothing(deployment, tmp_path):
    sites = [simulated(tmp_path, name) for name in ("north", "south")]
    streams = [messages_of(site, columns=100) for site in sites]
    deployment.env["WELLTALLY_SESSION_SECONDS"] = "4"

    def feed(start, stop):
        deployment.send(*(message for stream in streams for message in stream[start:stop]))

    zombie, sink = deployment.worker(), deployment.sink()
    zombie.ready()
    feed(0, 20)
    zombie.until(lambda: deployment.read(deployment.topics.records), "the first records")
    zombie.freeze()
    feed(20, 40)
    successor = deployment.worker()
    deployment.drain(sink=False)
    zombie.thaw()
    zombie.until(lambda: zombie.log.count('"partitions"') > 1, "the woken worker to join again")
    feed(40, 60)
    successor.kill()
    sink.kill()
    sink.start()
    feed(60, None)
    expected = embedded(tmp_path, *sites)
    deployment.drain()
    assert records(deployment.data) == expected
    assert not events(deployment.data)


def test_what_kafka_has_lost_is_rebuilt_or_reported(deployment, tmp_path):
    site, topics = simulated(tmp_path), deployment.topics
    stream = messages_of(site, columns=600)
    deployment.create_topics()

    def work(messages):
        deployment.send(*messages)
        worker = deployment.worker()
        deployment.drain(sink=False)
        losses = worker.metric("welltally_losses_total")
        worker.stop()
        return losses

    assert work(stream[:3]) is None
    deployment.delete_head(topics.worker_state)
    assert work(stream[3:5]) == 1
    deployment.send(stream[5])
    deployment.delete_head(topics.frames)
    deployment.sink()
    assert work(stream[6:]) == 1
    deployment.drain()

    told = sorted((event.kind, event.detail.partition(";")[0]) for event in events(deployment.data))
    assert [kind for kind, _ in told] == ["input_lost", "input_lost", "state_rebuilt"]
    assert "0 to 5 left Kafka before the sink" in told[0][1]
    assert "5 to 5 left Kafka before a worker" in told[1][1]
    first_hour = next(one for one in records(deployment.data) if one.period == "hour")
    assert first_hour.quality != "good"
    assert 0 < first_hour.missing_s <= 600


def test_a_worker_that_cannot_go_on_ends(deployment):
    topics = deployment.topics
    deployment.create_topics()
    newer = msgspec.msgpack.encode({"version": 2})
    send(deployment.broker.cluster, [Outgoing(topics.worker_state, b"x", newer)])
    worker = deployment.worker()
    worker.wait(status=2)
    assert "upgrade welltally" in worker.log
