"""Corrections reach a real InfluxDB and a real Kafka. Well A gives 1 m3/h before, and 1.1 after."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from pytest import approx  # noqa: PT013

from connectors.kafka.log import Outgoing, send
from connectors.ledger.ledger import newest
from metering.allocation_messages import Allocation
from metering.messages import Live, Record, Trend
from metering.times import MINUTE
from metering.wire import decode_output, encode
from pipeline.views.influx import InfluxView
from tests.command import welltally
from tests.pipeline.accounts.pad import SIGNED
from tests.pipeline.accounts.test_recalc import FACTOR
from tests.servers import free_port, wait_until
from tests.servers.http_stub import serve
from tests.servers.influxdb import InfluxServer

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
    pad.recalc("2026-01-30", "2026-02-01")  # without --kafka: the sink sends it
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
    time.sleep(1.5)  # three rounds of the sink's loop, in which an echo would go round again
    assert len(deployment.read(deployment.topics.records)) == len(received)


def test_a_command_sends_the_records_topic_what_the_ledger_made(pad, deployment):
    def sent():
        return [decode_output(one.value) for one in deployment.read(deployment.topics.records)]

    deployment.create_topics()
    kafka = ["--kafka", deployment.broker.address, "--prefix", deployment.topics.prefix]
    site = pad.site.read_text()  # without the counter, a month can close where the data ends
    pad.edit(site[site.index("[runs.a]") : site.index("[runs.b]")], "")
    pad.edit(site[site.index("[allocations.oil]") : site.index("[runs.gas]")], "")
    pad.log(24, 48 - 1 / 6).run()
    pad("close", "2026-01", *kafka)
    months = [m for m in sent() if isinstance(m, Record) and m.period == "month"]
    assert [m.totals["oil_sm3"] for m in months if m.run == "b"] == approx([3 * 24])


def test_an_estimate_that_is_repeated_after_a_failure_counts_once(pad, tmp_path):
    """The meter read 25 % high for the four hours of the first day."""
    span = "--from", "2026-01-30T20:00", "--to", "2026-01-31"
    with InfluxServer(tmp_path / "influxdb") as server:
        influx = server.database()
        command = "estimate", "a", *span, "--error", "25%", *SIGNED, "--yes", *influx.options
        pad.log(20, 30).run(*influx.options)
        server.stop()
        with pytest.raises(ConnectionError, match="the same command"):
            pad(*command)
        server.start()
        pad(*command)
        assert days_shown(influx) == approx([3.2, 6])


def test_a_stalled_influxdb_holds_up_neither_run_nor_another_writer(pad):
    asked, released = threading.Event(), threading.Event()

    def answer(*_):
        asked.set()
        released.wait(60)
        return 503, None

    def has_both_days():
        with pad.ledger() as ledger:
            return len(ledger.records("day", run="a")) == 2

    pad.log(20, 30)
    with serve(answer) as url, ThreadPoolExecutor(1) as beside:
        arguments = "run", pad.site, "--data", pad.data, "--influx", url
        running = beside.submit(welltally, *arguments, status=1)
        try:
            assert asked.wait(60)
            wait_until(has_both_days, "the ledger to have the run")
            pad.edit(*FACTOR)
            pad.recalc()
            assert not running.done()
        finally:
            released.set()
        told = running.result().stderr
    assert "Everything is stored in the ledger" in told
    assert "welltally rebuild" in told
    assert "b: oil_sm3" in told
    assert pad.figures("a", "day") == approx([4.4, 6.6])


def test_live_values_pass_while_influxdb_takes_nothing_else(deployment):
    """As they must while it is busy with a minute's records, or with deleting old points."""
    refused, taken = threading.Event(), []

    def answer(method, path, headers, body):
        if method == "POST" and not body.startswith(b"rate,"):
            refused.set()
            return 503, None
        taken.append(body)
        return 204, None

    live = Live(site="pad", time=MINUTE, tags={}, rates={"a": {"oil_sm3": 0.5}})
    with serve(answer) as url:
        sink = deployment.sink("--influx", url)
        sink.until(refused.is_set, "the sink to write its health")
        send(deployment.broker.cluster, [Outgoing(deployment.topics.live, b"pad", encode(live))])
        point = b"rate,run=a,site=pad oil_sm3_d=43200.0,missing=0 60000000000"
        sink.until(lambda: point in taken, "the live rate")


def test_a_full_queue_drops_the_oldest_trends_and_says_so(pad, influxdb, monkeypatch, caplog):
    monkeypatch.setattr("pipeline.views.influx.MOST_WAITING_BYTES", 1000)
    with pad.ledger() as ledger, influxdb.sink() as sink:
        view = InfluxView(ledger, sink)
        for n in range(1, 101):
            view.show([Trend(site="pad", times=[n * MINUTE], tags={"p": [n]}, dimensions={})])
        assert not view.step()
    shown = [row["value"] for row in influxdb.query("SELECT value FROM trend")]
    assert 1 < len(shown) < 100
    assert shown[-1] == 100
    assert caplog.text.count("welltally rebuild") == 1


def test_the_sink_stores_through_an_outage_and_catches_up_after_a_kill(pad, deployment, tmp_path):
    def days_stored():
        with pad.ledger() as ledger:
            return [day.totals["oil_sm3"] for day in ledger.records("day", run="a")]

    pad.data = deployment.data
    with InfluxServer(tmp_path / "influxdb") as server:
        influx = server.database()
        server.stop()
        deployment.worker()
        sink = deployment.sink(*influx.options)
        deployment.edge(pad.log(20, 30).site).wait()
        sink.until(lambda: "influxdb" in sink.get("/readyz")[1], "the sink to miss InfluxDB")
        sink.until(lambda: days_stored() == approx([4, 6]), "the ledger to go on")
        sink.until(lambda: sink.metric("welltally_lag_messages") == 0, "the sink to read it all")
        deployment.wait_for(deployment.topics.sink_group, deployment.topics.frames)  # archived
        sink.kill()
        pad.edit(*FACTOR)
        pad.recalc()
        server.start()
        sink.start()
        deployment.drain()
        assert days_shown(influx) == approx([4.4, 6.6])
        [minutes] = influx.query("SELECT count(value) FROM trend WHERE \"tag\" = 'b'")
        assert minutes["count"] >= 600
        sink.ready().stop()
    sent = [decode_output(one.value) for one in deployment.read(deployment.topics.records)]
    days = newest(m for m in sent if isinstance(m, Record) and (m.run, m.period) == ("a", "day"))
    assert [day.totals["oil_sm3"] for day in days] == approx([4.4, 6.6])
