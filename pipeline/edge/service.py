"""Keeps the running sites in step with their files, and tells health how each one is."""

import logging
import resource
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from connectors.kafka.cluster import Cluster
from connectors.kafka.topics import Topics
from connectors.site_watch import SiteWatch
from metering.errors import InputError
from metering.site.sources.external import ExternalSettings
from metering.site.sources.live import LiveSettings
from pipeline.edge.left_spools import left_spools
from pipeline.edge.sender import SpoolSender
from pipeline.edge.site import EdgeSite, spool_path
from pipeline.edge.stalls import SendingWatch
from pipeline.service.lifecycle import Lifecycle, StoppedError

_TICK_S = 0.1
_LOOK_EVERY_S = 0.5
_SEEK_SPOOLS_EVERY_S = 60
_CLOSING_S = 10
_FAREWELL_S = 5
_MOST_OPEN_FILES = 65536

_log = logging.getLogger(__name__)


def run_edge(
    paths: Sequence[Path],
    data: Path,
    limit: float,
    cluster: Cluster,
    topics: Topics,
    lifecycle: Lifecycle,
    database: str | None = None,
) -> None:
    """Returns when the sources have ended and Kafka has everything, or when told to stop."""
    _allow_more_open_files()
    sender = SpoolSender(cluster, topics, lifecycle)
    edge = Edge(paths, data, topics.prefix, limit, sender, lifecycle, database)
    for handler in logging.getLogger().handlers:
        handler.addFilter(edge.name_the_site)
    sending = lifecycle.start_thread(sender.run)
    try:
        with suppress(StoppedError):
            while edge.step():
                lifecycle.sleep(_TICK_S)
            sender.acceptance.conclude()
    finally:
        lifecycle.stopping = True
        edge.stop()
        sender.closing = True
        sending.join(_FAREWELL_S)
        waiting = edge.close()
    lifecycle.raise_failure()
    _log.info("stopped with %d messages in the spool", waiting)


class Edge:
    """Given one site file, it ends when that site cannot run. Given more, it goes on without it."""

    def __init__(
        self,
        paths: Sequence[Path],
        data: Path,
        prefix: str,
        limit: float,
        sender: SpoolSender,
        lifecycle: Lifecycle,
        database: str | None = None,
    ) -> None:
        self._data, self._prefix, self._limit = data, prefix, limit
        self._sender, self._lifecycle, self._database = sender, lifecycle, database
        self._watch = SiteWatch(paths)
        self._sending = SendingWatch(lifecycle)
        self._alone = self._watch.one_file
        self._sites: dict[str, EdgeSite] = {}
        self._shown: set[str] = set()
        self._left_spools: dict[str, str] = {}
        self._next_look = self._next_seek = 0.0
        if self._alone:
            # Such edges may share a folder, so another's spool does not make this one unready.
            for path, text in left_spools(data, prefix, self._watch.sites).items():
                _log.warning("%s: %s", path, text)
        else:
            lifecycle.remarks = self._lost_links

    def step(self) -> bool:
        """Whether there is anything left to do."""
        if told := self._lifecycle.reload:
            self._lifecycle.reload = False
        if told or time.monotonic() >= self._next_look:
            self._next_look = time.monotonic() + _LOOK_EVERY_S
            self._watch.look(time.monotonic(), at_once=told)
            known = len(self._sites)
            self._follow_files(retry=told)
            due = told or len(self._sites) != known or time.monotonic() >= self._next_seek
            if due and not self._alone:
                self._next_seek = time.monotonic() + _SEEK_SPOOLS_EVERY_S
                self._left_spools = left_spools(self._data, self._prefix, self._sites)
            self._show_problems()
        self._sending.look(self._sender.outboxes.copy().values())
        sites = list(self._sites.values())
        if self._alone:
            self._raise_failure_of(sites)
        if "start" in self._lifecycle.problems and all(site.opened for site in sites):
            self._show_problems()
            self._lifecycle.started()
        if any(site.waiting or not site.resting or _may_yet_work(site) for site in sites):
            return True
        if self._watch.unsettled or not any(site.wanted and not site.failure for site in sites):
            return True
        self._raise_failure_of(sites)
        if not self._alone and self._watch.problems:
            raise InputError("\n".join(self._watch.problems.values()))
        return False

    def stop(self) -> None:
        for site in self._sites.values():
            site.stop()
        deadline = time.monotonic() + _CLOSING_S
        for site in self._sites.values():
            site.join(max(deadline - time.monotonic(), 0))

    def close(self) -> int:
        """Gives the number of messages that stay in the spools."""
        waiting = sum(site.waiting for site in self._sites.values())
        for site in self._sites.values():
            if not site.is_alive():
                site.close()
        return waiting

    def name_the_site(self, record: logging.LogRecord) -> bool:
        """A filter for logs: sources of different sites may have the same name."""
        if isinstance(site := threading.current_thread(), EdgeSite):
            record.site = site.name
            if not self._alone and not record.getMessage().startswith(f"{site.name}: "):
                record.msg, record.args = f"{site.name}: {record.getMessage()}", None
        return True

    def _follow_files(self, *, retry: bool) -> None:
        files = self._watch.sites
        for name, site_file in files.items():
            if (site := self._sites.get(name)) is None:
                spool = spool_path(self._data, self._prefix, name)
                site = EdgeSite(
                    name, spool, self._limit, self._sender, len(files) - 1, self._database
                )
                self._sites[name] = site
                site.want(site_file)
                site.start()
            elif site.wanted is not site_file or (retry and site.lifecycle.problems):
                site.want(site_file)
            site.file_problem = self._watch.problem_of(name)
        for name in self._sites.keys() - files.keys():
            if (site := self._sites[name]).wanted:
                _log.info("%s: its file is gone, so the site ends", name)
                site.want(None)
            elif site.resting and not site.waiting:
                site.stop()
                site.join()
                self._sites.pop(name).close()

    def _show_problems(self) -> None:
        problems = {
            str(path): " ".join(text.removeprefix(f"{path}: ").split())
            for path, text in self._watch.problems.items()
        } | self._left_spools
        for part, text in problems.items():
            if self._lifecycle.problems.get(part) != text:
                _log.warning("%s: %s", part, text)
        for name, site in self._sites.items():
            found = site.problems()
            if not site.lifecycle.healthy:
                found["stuck"] = "nothing has been collected for five minutes"
            for part, text in found.items():
                shown = part if self._alone else f"{name}: {part}"
                if part not in site.lifecycle.problems and shown not in self._shown:
                    _log.warning("%s: %s", shown, text)  # The site logs its own.
                problems[shown] = " ".join(text.split())
        # A restart would cost every site its samples, so it is asked for only when all are stuck.
        self._lifecycle.stuck = {site.lifecycle.healthy for site in self._sites.values()} == {False}
        for part in self._shown - problems.keys():
            self._lifecycle.problems.pop(part, None)
        self._lifecycle.problems.update(problems)
        self._shown = set(problems)

    def _lost_links(self) -> list[str]:
        sites = self._sites.copy().items()
        return [f"{name}/{line}" for name, site in sites for line in site.lost_links()]

    def _raise_failure_of(self, sites: Sequence[EdgeSite]) -> None:
        for site in sites:
            sending = site.outbox.problems.copy().values() if site.outbox else ()
            for error in [site.failure, *(e for e in sending if isinstance(e, InputError))]:
                if error:
                    raise error


def _may_yet_work(site: EdgeSite) -> bool:
    """A live site that has failed is tried again for as long as the edge runs."""
    plans = site.wanted.sources.values() if site.failure and site.wanted else ()
    return any(isinstance(plan.settings, LiveSettings | ExternalSettings) for plan in plans)


def _allow_more_open_files() -> None:
    """A site keeps five open, and many systems begin with a limit of 1,024."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    most = _MOST_OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, _MOST_OPEN_FILES)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, most), hard))
