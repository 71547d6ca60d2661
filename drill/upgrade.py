"""Upgrade a real deployment in mid-month, from a checkout of the release that wrote format 1."""

import argparse
import json
import shutil
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path
from zipfile import ZIP_LZMA, ZipFile

import msgspec

from connectors.kafka.log import LogReader
from tests.command import welltally
from tests.formats import books
from tests.formats.books import AFTER, BEFORE, CLOSING, DURING, END, RUN, SIGNED, STREAMED
from tests.servers.kafka import Broker
from tests.servers.postgres import PostgresServer, new_database
from tests.servers.services import Deployment


class Upgrade:
    """Each order takes the sites from BEFORE to DURING, and leaves a new sink and worker."""

    def __init__(self, deployment, checkout, database, keep=None):
        self.deployment, self.topics, self.folder = deployment, deployment.topics, deployment.folder
        self._old, self._keep = _release(checkout), keep
        self._database = ["--database", database] if database else []
        self.stores = ["--data", deployment.data, *self._database]
        self._allocation_inputs = f"{self.topics.prefix}.allocation-inputs"

    def old(self, *arguments):
        return welltally(*arguments, *self.stores, env=self.deployment.env | self._old).stdout

    def begin(self):
        self.old_sink = self.deployment.sink(*self._database, env=self._old)
        self.old_worker = self.deployment.worker(env=self._old)
        self.collect(CLOSING, self._old, corrected=False)
        self.old_worker.ready()
        self._drain_old_worker()
        self._drain_sink()
        _close_and_correct(self.old, self.folder, STREAMED)
        self.collect(BEFORE, self._old)
        self._drain_old_worker()
        self._drain_sink()
        self.before = books.as_exported(self.old, [])
        self._published = books.contents_by_revision(self._records())

    def collect(self, until, release=None, **how):
        sites = [books.write_site(self.folder, name, until, **how) for name in STREAMED]
        for edge in [self.deployment.edge(site, env=release, http=False) for site in sites]:
            edge.wait()

    def clean(self):
        self.old_worker.stop()
        self._drain_sink()
        self.old_sink.stop()
        self.collect(DURING, self._old)
        self._new_sink()
        self.deployment.worker()

    def sink_first(self):
        self.old_sink.stop()
        self._new_sink()
        self.collect(DURING, self._old)
        self._drain_old_worker()
        self.old_worker.stop()
        self.deployment.worker()

    def sink_behind(self):
        self.old_sink.stop()
        self.collect(DURING, self._old)
        self._drain_old_worker()
        self.old_worker.stop()
        if self._keep:
            self._keep_what_is_stored()
        self._new_sink()
        self.deployment.worker()

    def workers_mixed(self):
        self.old_sink.stop()
        self._new_sink()
        worker = self.deployment.worker()
        worker.until(lambda: '"partitions"' in worker.log, "the new worker to join")
        self.deployment.services.remove(self.old_worker)  # it ends if it meets the new state
        try:
            self.collect(DURING, self._old)
            self.deployment.wait_for(self.topics.worker_group, self.topics.frames)
        finally:
            self.old_worker.kill()

    def workers_first(self):
        self.old_worker.stop()
        worker = self.deployment.worker()
        self.collect(DURING, self._old)
        worker.until(lambda: "sink: " in worker.get("/readyz")[1], "the worker to wait")
        self.old_sink.stop()
        self._new_sink()

    def finish(self, fresh):
        """Returns how many allocations an old worker and the ledger sent under one revision."""
        self.collect(AFTER, self._old)
        self.deployment.drain()
        with closing(self.deployment.broker.cluster.admin()) as admin:
            admin.delete_topics([self._allocation_inputs, f"{self.topics.prefix}.allocation-state"])
        self.collect(END)
        self.deployment.drain()
        assert not self.deployment.dead_letters()
        books.check_untouched(self.before, self.stores)
        for site in STREAMED:
            books.check_restated(self.stores, fresh, site)
        books.check_alarm(self.before, self.stores, fresh)
        twice = [
            contents
            for key, contents in books.contents_by_revision(self._records()).items()
            if len(contents) > max(len(self._published.get(key, ())), 1)
        ]
        for contents in twice:
            assert [one.get("rules", 1) for one in contents].count(2) == 1, contents
        return len(twice)

    def _new_sink(self):
        self.deployment.sink(*self._database).ready()

    def _drain_old_worker(self):
        topics = self.topics
        self.deployment.wait_for(topics.worker_group, topics.frames, self._allocation_inputs)

    def _drain_sink(self):
        topics = self.topics
        self.deployment.wait_for(topics.sink_group, topics.frames, topics.records, topics.events)

    def _records(self):
        return [message.value for message in self.deployment.read(self.topics.records)]

    def _keep_what_is_stored(self):
        kept, topics = self.folder / "kept", self.topics
        shutil.copytree(self.deployment.data, kept / "sink")
        for site in STREAMED:
            shutil.copy(
                next((self.folder / "edge").rglob(f"*{site}*.sqlite")), kept / f"{site}.sqlite"
            )
        with closing(LogReader(self.deployment.broker.cluster, topics.sink_group)) as reader:
            kafka = {
                topic.removeprefix(f"{topics.prefix}."): [
                    (one.partition, one.key, one.value)
                    for one in self.deployment.read(topic)
                    if one.offset >= reader.committed(topic, one.partition)
                ]
                for topic in (topics.frames, topics.records, topics.events, topics.worker_state)
            }
        (kept / "kafka.msgpack").write_bytes(msgspec.msgpack.encode(kafka))
        run = _run_by_old_release(self._old, self.folder / "run", kept / "run", RUN)
        (kept / "exports.json").write_text(json.dumps({"sink": self.before, "run": run}))
        with ZipFile(self._keep, "x", ZIP_LZMA) as packed:
            for path in sorted(filter(Path.is_file, kept.rglob("*"))):
                packed.write(path, path.relative_to(kept))


def _run_by_old_release(release, folder, data, sites):
    def old(*arguments):
        return welltally(*arguments, "--data", data, env=release).stdout

    for site in sites:
        old("run", books.write_site(folder, site, CLOSING, corrected=False))
    _close_and_correct(old, folder, sites)
    for site in sites:
        old("run", books.write_site(folder, site, BEFORE))
    return books.as_exported(old, [])


def _close_and_correct(old, folder, sites):
    for site in sites:
        old("close", "2026-01", "--site", site, "--by", "accounts")
    if "north" in sites:
        span = "--from", "2026-01-26", "--to", "2026-01-29"
        old("recalc", books.write_site(folder, "north", CLOSING), *span, *SIGNED)


def _upgrade_run(checkout, folder, fresh):
    sites, data = (*STREAMED, *RUN), folder / "data"
    before = _run_by_old_release(_release(checkout), folder, data, sites)
    books.check_run_goes_on(before, folder, data, fresh, sites)
    books.check_alarm(before, ["--data", data], fresh)


ORDERS = ("run", "clean", "sink_first", "sink_behind", "workers_mixed", "workers_first")


def _release(checkout):
    return {"PYTHONPATH": str(checkout), "PYTHONSAFEPATH": "1", "PYTHONDONTWRITEBYTECODE": "1"}


def main():
    parser = argparse.ArgumentParser(prog="python -m drill.upgrade", description=__doc__)
    parser.add_argument("checkout", type=Path, help="the source of the old release")
    parser.add_argument("--order", action="append", choices=ORDERS, help="by default, each")
    parser.add_argument("--postgresql", action="store_true", help="in place of SQLite")
    parser.add_argument(
        "--keep", type=Path, metavar="ZIP", help="what the old release left in sink_behind"
    )
    options = parser.parse_args()
    folder = Path(tempfile.mkdtemp(prefix="welltally-upgrade-"))
    print(f"Logs are in {folder}; they are kept if the upgrade fails.", flush=True)
    fresh = books.run_afresh(folder / "fresh")
    with ExitStack() as stack:
        broker = stack.enter_context(Broker(folder / "kafka"))
        server = stack.enter_context(PostgresServer()) if options.postgresql else None
        for order in options.order or ORDERS:
            (folder / order).mkdir()
            if order == "run":
                _upgrade_run(options.checkout.resolve(), folder / order, fresh)
                print("run: the books are whole", flush=True)
                continue
            with closing(Deployment(broker, folder / order)) as deployment:
                database = server and new_database(server.url)
                upgrade = Upgrade(deployment, options.checkout.resolve(), database, options.keep)
                upgrade.begin()
                getattr(upgrade, order)()
                twice = upgrade.finish(fresh)
            print(f"{order}: the books are whole; {twice} allocations came from both", flush=True)
            assert not twice or order not in ("clean", "workers_first")
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
