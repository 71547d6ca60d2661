from dataclasses import dataclass
from pathlib import Path

import pytest
from typer.testing import CliRunner

from connectors.ledger import Ledger
from metering.allocation_messages import Allocation
from metering.times import SECOND
from pipeline.cli import app
from tests.dashboards.lease import Lease
from tests.servers.influxdb import Database


@dataclass
class Demo:
    """What the demo left in its ledger and in InfluxDB."""

    data: Path
    influx: Database

    def __post_init__(self):
        with Ledger.open(self.data) as ledger:
            self._records = ledger.records()
            self.alarms = ledger.alarms()
            self.allocations = ledger.latest(Allocation)
        minutes = self.records("gas")
        self.start, self.end = minutes[0].start, minutes[-1].start + 60 * SECOND

    def records(self, run, period="calc"):
        return [record for record in self._records if (record.run, record.period) == (run, period)]

    def total(self, run, key):
        return sum(day.totals[key] for day in self.records(run, "day"))


@pytest.fixture(scope="package")
def demo(influxdb_server, tmp_path_factory):
    data, influx = tmp_path_factory.mktemp("demo"), influxdb_server.database()
    with pytest.MonkeyPatch.context() as patch:  # the same dates on whichever day the tests run
        patch.setattr("pipeline.demo.show.ending_now", lambda text, _: text)
        done = CliRunner().invoke(app, ["demo", "--fast", "--data", str(data), *influx.options])
    assert done.exit_code == 0, done.output
    return Demo(data, influx)


@pytest.fixture
def lease(tmp_path):
    return Lease(tmp_path / "lease").run()


@pytest.fixture(scope="session")
def corrected(tmp_path_factory):
    """Only to be read."""
    return Lease(tmp_path_factory.mktemp("corrected")).run().correct_after_closing()
