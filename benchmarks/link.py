"""The way from the field: bytes over the link, and the time until a sample shows in InfluxDB."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import msgspec
import numpy as np
import psutil

from benchmarks import load
from benchmarks.streams import cpu_of, deployed, servers
from connectors.influxdb import InfluxSink
from connectors.kafka.log import sequence_header
from dashboards.grafana.provisioning import resources
from metering import wire
from metering.times import HOUR, SECOND
from tests.dashboards.as_grafana import OpenDashboard
from tests.servers import wait_until

_EDGES = 3
_WARM_UP_S = 20
_WATCHES = {"the first 70 s": (70, True), "then": (120, True), "with no browser": (120, False)}
"""The seconds of each, and whether "All sites" is open. The first minute makes the series."""
_RUSH_S = 4
"""For a delay of 8 s, a minute's last live value must be shown this soon after its end."""
_PATIENCE_S = 240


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
        for second in range(_WARM_UP_S + _PATIENCE_S + sum(s for s, _ in _WATCHES.values()) + 120):
            if stop.wait(start + second - time.time()):
                return
            for frame in load.frames(sites, range(second, second + 1), 1, start * SECOND):
                producer.send(deployment.topics.frames, wire.encode(frame), frame.site.encode())


def _are_live(influx, sites):
    """Whether the services have worked off their start, in which they read every site file."""
    query = "SELECT last(gas_sm3_d) FROM rate WHERE run = 'run0' AND time > now() - 10s"
    time.sleep(2)
    return len(influx.query(f"{query} GROUP BY site")) == len(sites)


def _refresh_all_sites(database, stop):
    """As one open browser does, but a panel at a time. Gives the seconds of each refresh."""
    model, took = resources("metric", "", "", "").dashboards[0], []
    interval_s = int(model["refresh"].removesuffix("s"))
    span = int(model["time"]["from"].removeprefix("now-").removesuffix("h")) * HOUR
    while not stop.wait(max(interval_s - took[-1], 0) if took else 0):
        began, now = time.monotonic(), time.time_ns() // 1000
        board = OpenDashboard(model, database, now - span, now)
        assert sum(len(board.rows(title)) for title in board.panels)
        took.append(time.monotonic() - began)
    return took


def _delays(influx, sites, seconds):
    """For each second's sample at these sites: how long until a live rate included it."""
    wanted = " OR ".join(f"site = '{site}'" for site in sites)
    query = f"SELECT last(gas_sm3_d) FROM rate WHERE run = 'run0' AND ({wanted}) GROUP BY site"
    shown, delays, end = {}, [], time.time() + seconds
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


def _rush(processes, stop):
    """The share of a core that each process, and the whole machine, has just after a minute."""

    def used():
        whole = psutil.cpu_times()
        return np.array([*map(cpu_of, processes), whole.user + whole.system + whole.softirq])

    shares = []
    while not stop.wait(-time.time() % 60):
        began, before = time.monotonic(), used()
        time.sleep(_RUSH_S)
        shares.append((used() - before) / (time.monotonic() - began))
    return np.mean(shares, axis=0)


def _watch(target, sites, processes, seconds, has_browser):
    stop = threading.Event()
    with ThreadPoolExecutor() as beside, InfluxSink(target.url, target.bucket) as influx:
        refreshing = has_browser and beside.submit(_refresh_all_sites, target, stop)
        rush = beside.submit(_rush, processes.values(), stop)
        before = list(map(cpu_of, processes.values()))
        try:
            delays = _delays(influx, sites, seconds)
        finally:
            stop.set()
        busy = (np.array(list(map(cpu_of, processes.values()))) - before) / seconds
    middle, high = np.percentile(delays, [50, 99])
    yield f"median {middle:.1f} s, 99 % in {high:.1f} s (reach: 8), of {len(delays)} samples"
    for when, shares in {"on average": busy, f"{_RUSH_S} s after a minute": rush.result()}.items():
        used = zip([*processes, "machine"], shares, strict=False)
        yield f"cores, {when}: {', '.join(f'{name} {share:.2f}' for name, share in used)}"
    if refreshing:
        took = refreshing.result()
        yield f"All sites was refreshed {len(took)} times, in {np.median(took):.1f} s each"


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
        processes = {"worker": worker.process, "sink": sink.process, "InfluxDB": server}
        processes["this load"] = psutil.Process()
        with ThreadPoolExecutor() as beside, InfluxSink(target.url, target.bucket) as influx:
            feeding = beside.submit(_feed, deployment, sites[_EDGES:], stop)
            try:
                time.sleep(_WARM_UP_S)
                wait_until(lambda: _are_live(influx, sites), "all sites to be live", _PATIENCE_S)
                for name, watch in _WATCHES.items():
                    yield f"edge to InfluxDB, {site_count * load.RUNS:,} runs, {name}:"
                    for line in _watch(target, sites[:_EDGES], processes, *watch):
                        yield f"  {line}"
            finally:
                stop.set()
        feeding.result()
