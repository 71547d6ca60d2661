"""The deployment under drill: servers, services, and the proof that data flows through them."""

import json
import random
import sqlite3
import time
from contextlib import ExitStack, closing, suppress

from connectors.ledger import Ledger
from drill import paging
from drill.disk import Disk
from drill.importer import Importer
from drill.load import INTERVAL, SITES, START, write_site
from metering.errors import InputError
from metering.messages import Record
from metering.times import HOUR
from pipeline.edge import spool_path
from tests.servers import wait_until
from tests.servers.influxdb import InfluxServer
from tests.servers.postgres import PostgresServer, new_database
from tests.servers.receivers import Webhook
from tests.servers.services import PATIENCE_S, Deployment

RUN_SITE = "north"
"""Also metered by a `welltally run` that is killed."""
_SIMULATOR_POSITION = "SELECT position FROM positions WHERE source = 'rig'"


class Field:
    def __init__(self, broker, folder, seed, *, mount=False):
        self.broker, self.folder, self.seed = broker, folder, seed
        self.chance = random.Random(seed)
        self.survived = self.kills = 0
        self.reports = set()
        """The site, kind and subject of each event that a fault must have caused."""
        self.paperwork = []
        """The corrections and closings that have been made, in their order."""
        self.run = None
        # Three brokers take the processor time that half of the samples would.
        self._speed = 600 if len(broker.cluster.servers) == 1 else 300
        self._began = time.monotonic()
        with ExitStack() as stack:
            self.influx_server = stack.enter_context(InfluxServer(folder / "influxdb"))
            self.postgres = stack.enter_context(PostgresServer())
            self.disk = stack.enter_context(closing(Disk(folder / "disk", mount=mount)))
            self.pager = stack.enter_context(closing(Webhook()))
            self.deployment = stack.enter_context(closing(Deployment(broker, folder)))
            self.influx, self.database = (
                self.influx_server.database(),
                new_database(self.postgres.url),
            )
            self.data, self.run_data = self.disk.folder / "sink", self.disk.folder / "run"
            self.ledger = stack.enter_context(Ledger.open(self.data, self.database))
            self._start_services()
            self.close = stack.pop_all().close

    def _start_services(self):
        deployment = self.deployment
        deployment.env |= {"WELLTALLY_CHECKPOINT_SECONDS": "2", **paging.SETTINGS}
        deployment.create_topics()
        self.topics = deployment.topics
        self.stores = ["--data", self.data, "--database", self.database]
        self.importer = Importer(self.stores)
        self.sites = {name: write_site(self.folder, name, self.seed, self._speed) for name in SITES}
        self.worker = deployment.worker()
        self.sink = self.start_sink(self.data)
        self.edges = {
            name: deployment.start("edge", path, "--data", self.disk.folder)
            for name, path in self.sites.items()
        }

    def start_sink(self, data):
        stores = "--data", data, "--database", self.database, *self.influx.options
        return self.deployment.start("sink", *stores, "--notify", self.pager.url("sink"))

    def say(self, text):
        print(f"{time.monotonic() - self._began:4.0f} s  {text}", flush=True)

    def survive(self, what, faults=1):
        flow = self.flowing()
        self.importer.follow()
        self.survived += faults
        self.say(f"{what}; {flow}")

    def flowing(self):
        """Returns once every site has a record in the ledger of samples taken after this call.

        Each fault comes straight after it, so none hits an idle system or a mere backlog.
        """
        taken = {site: self.collected(site) for site in SITES}
        self.until(
            lambda: all(newest_record(self.ledger, site) > taken[site] for site in SITES),
            "new samples of every site to reach the ledger",
        )
        return f"data flows at hour {(min(taken.values()) - START) / HOUR:.1f}"

    def until(self, condition, what):
        """Wait, but not for a service that has ended by itself."""

        def met():
            for service in (self.worker, self.sink, *self.edges.values()):
                assert service.process.poll() not in (1, 2), service.log[-3000:]
            return condition()

        return wait_until(met, what, PATIENCE_S)

    def spool(self, site):
        path = spool_path(self.disk.folder, self.topics.prefix, site)
        return closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True))

    def collected(self, site):
        """The time of the next sample that the site's edge will take."""

        def position():
            with suppress(sqlite3.OperationalError), self.spool(site) as spool:
                return spool.execute(_SIMULATOR_POSITION).fetchone()

        return START + INTERVAL * json.loads(self.until(position, "a spool")[0])["next"]

    def kill(self, service):
        assert service.running, service.log[-3000:]
        service.kill()
        self.kills += 1

    def start_run(self):
        """Returns when `welltally run` has stored something new."""

        def reached():
            with suppress(InputError), Ledger.open(self.run_data, create=False) as ledger:
                return newest_record(ledger, RUN_SITE)
            return 0

        before = reached()
        if self.run:
            self.run.start()
        else:
            arguments = "run", self.sites[RUN_SITE], "--data", self.run_data
            notify = "--notify", self.pager.url("run")
            self.run = self.deployment.start(*arguments, *notify, http=False)
        self.run.until(lambda: reached() > before, "`run` to store records")

    def run_edges_until(self, least_hours):
        """Give the sites an end, beyond where they are now, and let the stream reach it."""
        for edge in self.edges.values():
            edge.process.terminate()
        for edge in self.edges.values():
            edge.wait()
        self.hours = max(least_hours, *((self.collected(s) - START) // HOUR + 2 for s in SITES))
        self._start_edges(self.hours)
        for edge in self.edges.values():
            edge.wait()
        self.deployment.drain()

    def pace_edges(self):
        self._start_edges(None)

    def _start_edges(self, hours):
        for name, edge in self.edges.items():
            write_site(self.folder, name, self.seed, self._speed, hours=hours)
            edge.start()

    def finish(self, least_hours):
        self.run_edges_until(least_hours)
        if self.run:
            self.run.start()
            self.run.wait()
        self.worker.stop()
        paging.wait_for_last_messages(self.ledger, self.pager)
        self.sink.stop()
        self.importer.follow()


def newest_record(ledger, site):
    return (ledger.extent(Record, site=site, period="calc") or [0])[-1]
