"""Debian's InfluxDB on loopback."""

import itertools
import shutil
import socket
import subprocess
from contextlib import closing
from dataclasses import dataclass

import pytest

from connectors.influxdb import InfluxSink
from connectors.influxdb.server import Server
from tests.servers import free_port, unavailable, wait_until

_CONFIGURATION = """
reporting-disabled = true
bind-address = "127.0.0.1:{rpc_port}"
[meta]
dir = "{folder}/meta"
[data]
dir = "{folder}/data"
wal-dir = "{folder}/wal"
query-log-enabled = false
[monitor]
store-enabled = false
[http]
bind-address = "127.0.0.1:{port}"
log-enabled = false
{http}
"""
_numbers = itertools.count()


class InfluxServer:
    """Keeps its port and its data over `stop` and `start`. `http` adds lines to that section."""

    def __init__(self, folder, http=""):
        if not shutil.which("influxd"):
            unavailable("InfluxDB is not installed: apt-get install influxdb")
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.port, self._process = folder, free_port(), None
        self.url = f"http://127.0.0.1:{self.port}"
        (folder / "influxdb.conf").write_text(
            _CONFIGURATION.format(folder=folder, port=self.port, rpc_port=free_port(), http=http)
        )

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        with (self.folder / "influxd.log").open("a") as log:
            self._process = subprocess.Popen(
                ["influxd", "run", "-config", self.folder / "influxdb.conf"], stdout=log, stderr=log
            )
        wait_until(self._listens, "InfluxDB to start")

    def stop(self):
        """With SIGKILL: what InfluxDB has confirmed is on its disk."""
        if self._process:
            self._process.kill()
            self._process.wait()
            self._process = None

    @property
    def pid(self):
        return self._process.pid

    def database(self):
        """A name that no other test has. The first write creates it."""
        return Database(self.url, f"test{next(_numbers)}")

    def _listens(self):
        assert self._process.poll() is None, (self.folder / "influxd.log").read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


@dataclass
class Database:
    url: str
    bucket: str

    @property
    def options(self):
        """For the command line."""
        return ["--influx", self.url, "--influx-bucket", self.bucket]

    def sink(self, **options):
        return InfluxSink(self.url, self.bucket, **options)

    def query(self, influxql):
        with self.sink() as sink:
            return sink.query(influxql)

    def series(self, influxql):
        """As InfluxDB gives them, each with `tags`, `columns` and `values`."""
        with closing(Server(self.url, self.bucket, "")) as server:
            return server.query(influxql)

    def records(self, period, *fields):
        """The version in force of each record, as rows with `site`, `run`, `time` and `fields`."""
        return self.query(
            f"SELECT max(rank), {', '.join(fields)} FROM record WHERE period = '{period}' "
            f"AND time < '2200-01-01T00:00:00Z' GROUP BY time({_BUCKETS[period]}), site, run "
            "fill(none)"
        )


_BUCKETS = {"calc": "1s", "hour": "15m", "day": "15m", "month": "15m"}


@pytest.fixture(scope="session")
def influxdb_server(tmp_path_factory):
    """Shared by all tests. One that stops a server makes an InfluxServer of its own."""
    with InfluxServer(tmp_path_factory.mktemp("influxdb")) as server:
        yield server


@pytest.fixture
def influxdb(influxdb_server):
    """An empty database: `.url`, `.bucket`, `.options`, `.sink()`, `.query()`, `.records()`."""
    return influxdb_server.database()
