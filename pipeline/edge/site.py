"""One site in an edge: a thread that moves what its sources give into its spool."""

import hashlib
import logging
import re
import secrets
import threading
import time
import zlib
from contextlib import closing, suppress
from functools import partial
from pathlib import Path

from connectors.kafka.sizes import check_settings_fit
from connectors.site_watch import SHRUNK_AFTER_S, goes_on_despite
from connectors.sources.base import Position
from connectors.sources.clock import edge_clock
from connectors.sources.collector import Collected, Collector
from connectors.spool import Spool
from metering.errors import InputError
from metering.frames import NO_PROMISE
from metering.messages import Pause, Settings
from metering.site.site_file import SiteFile
from metering.site.sources.live import LiveSettings
from metering.times import SECOND, from_seconds
from metering.wire import encode
from pipeline.edge.sender import Outbox, SpoolSender
from pipeline.moving.folder import HANDOVER, SiteFolder
from pipeline.service import metrics
from pipeline.service.lifecycle import Lifecycle, StoppedError

_SHORTEST_IDLE_S, _LONGEST_IDLE_S = 0.02, 0.2
_LONGEST_LIVE_IDLE_S = 1.0
_FIRST_RETRY_S, _LONGEST_RETRY_S = 2.0, 60.0
_PHASES = (0.05, 0.8)
"""When, as a share of a frame's length, a site reads its sources. By then the replies to a poll at
the frame's start are in. Sites are spread out, since threads that wake together waste time."""
_TRIAL_S = 60
"""If a source fails this soon after a change of the file, the file before it is used again."""
_REFUSED_AFTER_S = SHRUNK_AFTER_S
"""A bad file may only be half written. After this long, the records say that it is not in force."""
_LONGEST_REASON = 1000
_FILE, _STOPPED, _LIMIT = "site file", "stopped", "spool limit"

_log = logging.getLogger(__name__)


def spool_path(data: Path, prefix: str, site: str) -> Path:
    digest = hashlib.sha256(f"{prefix}/{site}".encode()).hexdigest()[:12]
    return data / "spool" / f"{re.sub(r'[^A-Za-z0-9-]', '_', site)[:40]}-{digest}.sqlite"


class EdgeSite(threading.Thread):
    """Only its own thread touches its collector. It has its own lifecycle, so that its problems
    and its end are not the edge's."""

    def __init__(
        self,
        site: str,
        spool: Path,
        limit: float,
        sender: SpoolSender,
        others: int,
        database: str | None = None,
    ) -> None:
        super().__init__(name=site, daemon=True)
        self.lifecycle = Lifecycle()
        self.lifecycle.problems.clear()
        self.outbox: Outbox | None = None
        self.wanted: SiteFile | None = None
        """None once its file is gone. The spool is still emptied."""
        self.file_problem: str | None = None
        """Why a newer version than `wanted` cannot be read."""
        self._refused_since: float | None = None
        self.failure: Exception | None = None
        self.opened = False
        """Its sources have been opened, or that has been tried."""
        self._spool_path, self._limit, self._sender = spool, limit, sender
        self._folder, self._database = SiteFolder(spool.parents[1], site), database
        self._wishes = self._wishes_seen = self._wishes_met = 0
        self._phase = _PHASES[0]
        if others:
            self._phase += zlib.crc32(site.encode()) / 2**32 * (_PHASES[1] - _PHASES[0])
        self._has_sent = False
        self._wake = threading.Event()
        self._collector: Collector | None = None

    @property
    def resting(self) -> bool:
        """Its sources have ended or failed, or its file is gone."""
        return self._wishes_met == self._wishes

    @property
    def waiting(self) -> int:
        return self.outbox.spool.depth if self.outbox else 0

    def want(self, site_file: SiteFile | None) -> None:
        self.wanted = site_file
        self._wishes += 1
        self._wake.set()

    def stop(self) -> None:
        self.lifecycle.stopping = True
        self._wake.set()

    def problems(self) -> dict[str, str]:
        sending = self.outbox.problems.copy() if self.outbox else {}
        return self.lifecycle.problems.copy() | {
            part: str(error) for part, error in sending.items()
        }

    def lost_links(self) -> list[str]:
        sources = self._collector.sources.copy() if self._collector else {}
        # A source with a lasting fault is listed with that.
        others = (name for name, one in sources.items() if not any(f.lasts for f in one.faults()))
        states = {name: sources[name].health() for name in others}
        return [f"{name}: {state.detail}" for name, state in states.items() if not state.connected]

    def close(self) -> None:
        """After the thread has ended."""
        if self.outbox:
            del self._sender.outboxes[self.name]
            for gauge in (metrics.SPOOL_MESSAGES, metrics.SPOOL_BYTES, metrics.SPOOL_LIMIT):
                gauge.remove(self.name)
            with suppress(OSError, InputError):
                self.outbox.spool.close()

    def run(self) -> None:
        retry = _FIRST_RETRY_S
        with suppress(StoppedError):
            while True:
                self.lifecycle.sleep(0)
                self._wishes_seen, began = self._wishes, time.monotonic()
                self._run_once(self.wanted)
                self.opened, self._wishes_met = True, self._wishes_seen
                retry = _FIRST_RETRY_S if time.monotonic() - began > _LONGEST_RETRY_S else retry
                self._rest(retry if self.failure else float("inf"))
                retry = min(2 * retry, _LONGEST_RETRY_S)

    def _run_once(self, site_file: SiteFile | None) -> None:
        try:
            self.lifecycle.recovered(_FILE)
            if site_file:
                spool = self._spool()
                with self._folder.for_edge():
                    self._collect(site_file, spool, self._positions(spool))
            self._working()
        except StoppedError:
            raise
        except Exception as error:  # Whatever it is, the other sites go on.
            if not isinstance(error, InputError | OSError) and not self.failure:
                _log.exception("unexpected error")
            self.failure = error
            self.lifecycle.trouble(_STOPPED, str(error) or repr(error))

    def _working(self) -> None:
        self.failure = None
        self.lifecycle.recovered(_STOPPED)

    def _rest(self, seconds: float) -> None:
        until = time.monotonic() + seconds
        while self._wishes == self._wishes_seen and (left := until - time.monotonic()) > 0:
            self._wait(min(left, _LONGEST_RETRY_S))

    def _wait(self, seconds: float) -> None:
        if not self.lifecycle.stopping and self._wake.wait(seconds):
            self._wake.clear()
        self.lifecycle.sleep(0)

    def _spool(self) -> Spool:
        if self.outbox is None:
            spool = Spool(self._spool_path)
            metrics.SPOOL_MESSAGES.labels(self.name).set_function(lambda: spool.depth)
            metrics.SPOOL_BYTES.labels(self.name).set_function(lambda: spool.size)
            metrics.SPOOL_LIMIT.labels(self.name).set(self._limit)
            self.outbox = self._sender.outboxes[self.name] = Outbox(self.name, spool)
        return self.outbox.spool

    def _positions(self, spool: Spool) -> dict[str, Position]:
        """Where the sources go on: from the spool, or from `run` if that had the site last."""
        self._folder.note_spool(self._spool_path)
        if self._folder.was_run:
            from pipeline.moving.to_edge import take_for_edge  # the ledger is slow to load

            take_for_edge(self._folder, self._database, spool)
        positions = spool.positions()
        positions.pop(HANDOVER, None)
        return positions

    def _collect(self, site_file: SiteFile, spool: Spool, positions: dict[str, Position]) -> None:
        self._check_size(site_file)
        with closing(Collector(site_file, positions)) as collector:
            try:
                self._collector, self.opened = collector, True
                with suppress(StoppedError):
                    self._follow(collector, spool)
                if any(source.live for source in collector.sources.values()):
                    self._store(collector.poll(last=True), spool)
                self._hand_over(collector, spool)
            finally:
                self._collector = None
                self._show_links(collector, [])
            for line in collector.summary():
                _log.info("%s", line)
        self.lifecycle.recovered(_LIMIT)

    def _follow(self, collector: Collector, spool: Spool) -> None:
        self._show_links(collector, list(collector.sources))
        if external := collector.site_file.external:
            tags = ", ".join(tag for plan in external.values() for tag in plan.addresses)
            _log.warning("no source here reads %s; your own producer must send them", tags[:500])
        earlier, trial_ends, idle = collector.site_file, 0.0, _SHORTEST_IDLE_S
        while not collector.finished:
            if self._wishes != self._wishes_seen and (collector.can_change or not self.wanted):
                self._wishes_seen = self._wishes
                if (wanted := self.wanted) is None:
                    return
                earlier, trial_ends = collector.site_file, time.monotonic() + _TRIAL_S
                self._change(collector, wanted)
            collector.tell_refusal(self._refusal())
            if spool.size >= self._limit:
                self.lifecycle.trouble(
                    _LIMIT, "reached; nothing is collected until Kafka takes some"
                )
                self._wait(_LONGEST_IDLE_S)
                continue
            if spool.size < self._limit / 2:
                self.lifecycle.recovered(_LIMIT)
            try:
                batch = collector.poll()
            except InputError as error:
                if time.monotonic() > trial_ends:
                    raise
                trial_ends = 0.0
                self._change(collector, earlier, because=error)
                continue
            self._store(batch, spool)
            idle = _SHORTEST_IDLE_S if batch else min(2 * idle, _LONGEST_IDLE_S)
            self._wait(0 if batch else _until_next_frame(collector.site_file, self._phase) or idle)

    def _refusal(self) -> str:
        if not (reason := self.file_problem or self.lifecycle.problems.get(_FILE)):
            self._refused_since = None
            return ""
        self._refused_since = self._refused_since or time.monotonic()
        has_lasted = time.monotonic() - self._refused_since >= _REFUSED_AFTER_S
        return reason.encode(errors="replace").decode()[:_LONGEST_REASON] if has_lasted else ""

    def _change(
        self, collector: Collector, site_file: SiteFile, because: Exception | None = None
    ) -> None:
        self._show_links(collector, [])
        try:
            self._check_size(site_file)
            opened = collector.change(site_file)
            _log.info("site file taken; sources opened anew: %s", ", ".join(opened) or "none")
        except (InputError, OSError) as error:
            because = because or error
        self._show_links(collector, list(collector.sources))
        if because:
            self.lifecycle.trouble(_FILE, goes_on_despite(str(because)))
        else:
            self.lifecycle.recovered(_FILE)

    def _check_size(self, site_file: SiteFile) -> None:
        """In the spool, settings that Kafka refuses would hold up all that follows."""
        settings = Settings(site=self.name, document=site_file.site.document)
        check_settings_fit(settings, self._sender.max_message_bytes)

    def _hand_over(self, collector: Collector, spool: Spool) -> None:
        """As with `run`, what is open shows in the ledger. A producer may go on without us."""
        if self._has_sent and not collector.site_file.external:
            until = NO_PROMISE if collector.finished else collector.clock
            pause = Pause(site=self.name, until=until, handover=secrets.token_hex(8))
            self._store(Collected([pause], {HANDOVER: {"id": pause.handover}}), spool)
        self._has_sent = False

    def _store(self, batch: Collected | None, spool: Spool) -> None:
        if batch:
            # The state that the workers handed over last no longer fits the positions.
            positions = batch.positions if self._has_sent else {HANDOVER: {}} | batch.positions
            payloads = [encode(message) for message in batch.messages]
            self.lifecycle.retry("spool", partial(spool.append, payloads, positions))
            self._has_sent = True
            self._working()

    def _show_links(self, collector: Collector, names: list[str]) -> None:
        for name, source in collector.sources.items():
            up = metrics.SOURCE_UP.labels(self.name, name)
            if name in names:
                up.set_function(partial(lambda one: one.health().connected, source))
            else:
                metrics.SOURCE_UP.remove(self.name, name)


def _until_next_frame(site_file: SiteFile, phase: float) -> float | None:
    """Live sources have nothing to tell between frames, and asking them costs CPU time."""
    now, waits = edge_clock().now(), [_LONGEST_LIVE_IDLE_S]
    for plan in site_file.sources.values():
        if not isinstance(plan.settings, LiveSettings):
            return None
        length = from_seconds(plan.settings.frame_length)
        waits.append((length - (now - phase * length) % length) / SECOND)
    return min(waits)
