"""The way from the field: bytes over the link, and the time until a sample shows in InfluxDB."""

import threading
import time
from contextlib import closing

import msgspec
import numpy as np

from benchmarks import load
from benchmarks.streams import cpu_of, deployed, servers
from connectors.influxdb import InfluxSink
from connectors.kafka.log import sequence_header
from metering import wire
from metering.times import SECOND

_EDGES = 3
_WARM_UP_S, _WATCH_S = 20, 70


def bytes_sent(_):
    """What the broker's log holds is what crossed the link, but for each request's header."""
    frames = list(load.frames(load.site_names(1), range(600), 10))
    with servers() as (folder, broker, _), deployed(broker, folder) as deployment:
        topics = deployment.topics
        with closing(broker.cluster.producer()) as producer:
            for number, frame in enumerate(frames):
                header = sequence_header("0123456789abcdef", number)
                producer.send(topics.frames, wire.encode(frame), b"site-0", [header]).get(30)
        logs = (folder / "kafka/logs").glob(f"{topics.frames}-*/*.log")
        ours = sum(log.stat().st_size for log in logs)
    messages = [pair for frame in frames for pair in load.sample_messages(frame)]
    theirs = sum(len(key) + len(msgspec.json.encode(sample)) for key, sample in messages)
    yield f"link, 10 s frames: {ours / len(messages):.1f} bytes a sample, as Kafka stores them"
    each = theirs / len(messages)
    yield f"  JSON, key and value only: {each:.1f}; ratio {ours / theirs:.3f} (reach: 0.1)"


def _feed(deployment, sites, stop):
    """Stands in for the other sites' edges, which would each be a process."""
    start = int(time.time()) + 1
    with closing(deployment.broker.cluster.producer()) as producer:
        for second in range(_WARM_UP_S + _WATCH_S + 60):
            if stop.wait(start + second - time.time()):
                return
            for frame in load.frames(sites, range(second, second + 1), 1, start * SECOND):
                producer.send(deployment.topics.frames, wire.encode(frame), frame.site.encode())


def _delays(influx, sites):
    """For each second's sample at these sites: how long until a live rate included it."""
    wanted = " OR ".join(f"site = '{site}'" for site in sites)
    query = f"SELECT last(gas_sm3_d) FROM rate WHERE run = 'run0' AND ({wanted}) GROUP BY site"
    shown, delays, end = {}, [], time.time() + _WATCH_S
    while time.time() < end:
        rows, now = influx.query(query), time.time()
        for row in rows:
            newest = row["time"] // SECOND
            delays += [
                now - second for second in range(shown.get(row["site"], newest) + 1, newest + 1)
            ]
            shown[row["site"]] = newest
        time.sleep(0.1)
    return delays


def latency(_, site_count=100):
    sites, stop = load.site_names(site_count), threading.Event()
    with servers() as (folder, broker, server), deployed(broker, folder) as deployment:
        target = server.database()
        worker = deployment.worker().ready()
        sink = deployment.sink("--influx", target.url, "--influx-bucket", target.bucket).ready()
        for site in sites[:_EDGES]:
            text = load.site_file(
                site,
                'kind = "simulator"',
                lambda tag: f', value = {load.LEVELS[tag[:-1]]}, noise = "0.3 %"',
            )
            (folder / f"{site}.toml").write_text(text)
            deployment.edge(folder / f"{site}.toml").ready()
        deployment.send(*map(load.settings, sites[_EDGES:]))
        feeder = threading.Thread(target=_feed, args=(deployment, sites[_EDGES:], stop))
        feeder.start()
        try:
            time.sleep(_WARM_UP_S)
            before = [cpu_of(service.process) for service in (worker, sink)]
            with InfluxSink(target.url, target.bucket) as influx:
                delays = _delays(influx, sites[:_EDGES])
            busy = (np.array([cpu_of(s.process) for s in (worker, sink)]) - before) / _WATCH_S
        finally:
            stop.set()
            feeder.join()
    middle, high = np.percentile(delays, [50, 99])
    runs = site_count * load.RUNS
    yield f"edge to InfluxDB, {runs:,} runs: median {middle:.1f} s, 99 % in {high:.1f} s (reach: 8)"
    yield f"  of {len(delays)} samples; of a core, worker {busy[0]:.0%}, sink {busy[1]:.0%}"
