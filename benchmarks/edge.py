"""One edge with 200 Modbus TCP sites: its CPU time and memory."""

import asyncio
import struct
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from benchmarks import load
from benchmarks.streams import cpu_of, deployed
from metering.frames import Frame, Quality
from metering.times import SECOND
from metering.wire import decode_input
from tests.servers.background import BackgroundLoop
from tests.servers.kafka import Broker

_SITES = 200
_WARM_UP_S, _WATCH_S = 20, 60
_SOURCE = (
    'kind = "modbus"\nhost = "127.0.0.1"\nport = {}\naddressing = "zero-based"\nbyte_order = "ABCD"'
)


def _replies():
    """A hundred readings of all the tags, so that values change at every poll."""
    levels = np.array([load.LEVELS[tag[:-1]] for tag in load.TAGS])
    noisy = np.random.default_rng(1).normal(levels, 0.003 * levels, (100, len(levels)))
    return [row.astype(">f4").tobytes() for row in noisy]


class _Device(asyncio.Protocol):
    replies = _replies()

    def connection_made(self, transport):
        self._transport, self._polls = transport, 0

    def data_received(self, request):
        self._polls += 1
        data = self.replies[self._polls % len(self.replies)]
        header = request[:4] + struct.pack(">H2sB", 3 + len(data), request[6:8], len(data))
        self._transport.write(header + data)


async def _listen():
    return await asyncio.get_running_loop().create_server(_Device, "127.0.0.1", 0)


def _address(tag):
    return f', address = {2 * load.TAGS.index(tag)}, type = "float32"'


def _good_samples(deployment, start, end):
    frames = (decode_input(message.value) for message in deployment.read(deployment.topics.frames))
    return sum(
        np.count_nonzero(one.quality[:, (one.times >= start) & (one.times < end)] == Quality.GOOD)
        for one in frames
        if isinstance(one, Frame)
    )


def many_sites(_):
    devices = BackgroundLoop()
    with (
        tempfile.TemporaryDirectory() as name,
        Broker(Path(name, "kafka")) as broker,
        deployed(broker, Path(name)) as deployment,
    ):
        (folder := Path(name, "sites")).mkdir()
        servers = [devices.run(_listen()) for _ in range(_SITES)]
        for site, server in zip(load.site_names(_SITES), servers, strict=True):
            source = _SOURCE.format(server.sockets[0].getsockname()[1])
            (folder / f"{site}.toml").write_text(load.site_file(site, source, _address))
        edge = deployment.edge(folder).ready()
        time.sleep(_WARM_UP_S)
        began, before = time.time(), cpu_of(edge.process)
        time.sleep(_WATCH_S)
        spent, took = cpu_of(edge.process) - before, time.time() - began
        memory = psutil.Process(edge.process.pid).memory_info().rss
        edge.stop()
        start = int(began) * SECOND
        good = _good_samples(deployment, start, start + _WATCH_S * SECOND)
    devices.close()
    due = _SITES * len(load.TAGS) * _WATCH_S
    yield (
        f"edge, {_SITES} Modbus sites of {len(load.TAGS)} tags at 1 Hz: {spent:.1f} CPU seconds "
        f"in {took:.0f} s, {spent / took:.0%} of a core (reach: 50 %)"
    )
    yield f"  memory {memory / 1e6:.0f} MB (reach: 1,000); {good:,} of {due:,} samples in Kafka"
