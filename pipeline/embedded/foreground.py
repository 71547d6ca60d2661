"""Running a site from the terminal: one process a site, a clean stop, and a summary."""

import logging
import signal
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from connectors.archive import Archive
from connectors.ledger import Ledger
from metering.errors import InputError
from metering.messages import Message
from metering.quantities import QUANTITIES
from metering.site.model import Site
from metering.site.site_file import SiteFile
from pipeline.embedded.new_analyses import NewAnalyses
from pipeline.embedded.nothing_new import last_run_checkpoint
from pipeline.embedded.runner import EmbeddedRunner
from pipeline.embedded.shared_files import note_files, shared_file_warnings
from pipeline.moving.folder import SiteFolder
from pipeline.moving.to_run import take_for_run
from processors.advice import site_warnings
from processors.books.paperwork import check_site
from processors.runs.rollup import add_up

if TYPE_CHECKING:
    from connectors.influxdb import InfluxSink
    from pipeline.notifier.notifier import Setup

_log = logging.getLogger(__name__)
_UNMEASURED = ("missing", "substituted", "estimated")
_UNFINISHED = "Stopped before the end, so these totals are not complete. Run it again to continue."
_LOST_LEDGER = (
    "%s was metered in %s before, but the ledger lacks it. Its books start again without any "
    "earlier corrections, booked entries and closed months. If the ledger was lost or replaced, "
    "restore a backup; if it is elsewhere, check --database"
)


class _NothingToSave(BaseException):
    """Files are read in full before their first sample is metered, which may take minutes."""


class ViewBehindError(ConnectionError):
    """The run is stored, and InfluxDB lacks some of it."""

    def __init__(self, message: str, summary: list[str]) -> None:
        super().__init__(message)
        self.summary = summary


def open_influx(
    url: str | None, bucket: str, org: str, data: Path | None = None
) -> "InfluxSink | None":
    if url is None:
        return None
    from connectors.influxdb import REJECTS_FILE, InfluxSink

    return InfluxSink(url, bucket, org, rejects=data and data / REJECTS_FILE)


def run_site(
    site_file: SiteFile,
    data: Path,
    database: str | None,
    influx: "InfluxSink | None",
    watcher: Callable[[Message], None] | None = None,
    notifying: "Setup | None" = None,
    *,
    take_over: bool = False,
    analyses: NewAnalyses | None = None,
    stop: Callable[[], bool] | None = None,
) -> list[str]:
    """Run until the sources end or a signal comes; return the lines that sum it up.

    Only the main thread gets signals, so any other gives `stop`.
    """
    logging.basicConfig(format="%(levelname)s: %(message)s")
    if not site_file.sources and not site_file.entries:
        raise InputError("the site has no [sources]; add one, as `welltally init` shows")
    if site_file.external:
        raise InputError(
            f"`run` does not read Kafka, so it cannot meter the tags of the external source "
            f"{', '.join(site_file.external)}. Use `welltally edge`, `worker` and `sink`; or give "
            "the tags a source that `run` can read, as `welltally init` shows"
        )
    with ExitStack() as stack:
        ledger = stack.enter_context(Ledger.open(data, database))
        with (folder := SiteFolder(data, site_file.site.id)).for_run():
            check_site(ledger, site_file.site)
            take_for_run(ledger, folder, by_force=take_over)
            if watcher is None:  # a watcher has the screen to itself
                _warn_once(site_file.site, data, ledger)
                for warning in shared_file_warnings(site_file, ledger):
                    _log.warning("%s", warning)
            view = thread = None
            if influx:
                from pipeline.views.influx import InfluxView

                view = InfluxView(stack.enter_context(Ledger.open(data, database)), influx)
            runner = EmbeddedRunner(site_file, data, ledger, view, watcher)
            if view:
                from pipeline.embedded.view_thread import ViewThread

                thread = ViewThread(view)
            telling = None
            if notifying:
                from pipeline.embedded.notifier_thread import NotifierThread

                own = stack.enter_context(Ledger.open(data, database))
                telling = NotifierThread(own, notifying, site_file.site.id)
            try:
                request = nullcontext(stop) if stop else _stop_request(runner)
                with suppress(_NothingToSave), request as stopping:
                    runner.run(stopping, analyses)
                note_files(site_file, ledger)
            finally:
                told = telling.finish() if telling else []
                failure = thread.finish() if thread else None
            is_plain = not (database or view or watcher or telling or runner.notices)
            with ledger.transaction(write=is_plain):
                totals = list(_totals(site_file.site, ledger))
                if is_plain and runner.collector.finished:
                    ledger.write([], last_run_checkpoint(site_file, data, runner.positions, totals))
        summary = [*runner.collector.summary(), *runner.notices, *totals, *told]
        if not (runner.live or runner.collector.finished):
            summary.append(_UNFINISHED)
    if failure:
        _tell_of(failure, summary, live=runner.live)
    return summary


def _warn_once(site: Site, data: Path, ledger: Ledger) -> None:
    """A run that is repeated every hour must not bury its summary. `check` shows them all."""
    name, warnings = f"warnings/{site.id}", site_warnings(site)
    with ledger.transaction(write=True):
        saved = ledger.checkpoint(name)
        shown = (saved or b"").decode().splitlines()
        # The checkpoint also marks the first run, which may be killed with only samples stored.
        if saved is None or warnings != shown:
            ledger.write([], {name: "\n".join(warnings).encode()})
    if saved is None and Archive(data).has_site(site.id) and site.id not in ledger.sites():
        _log.warning(_LOST_LEDGER, site.id, data)  # the new totals would look right
    for warning in warnings:
        if warning not in shown:
            _log.warning("%s", warning)


def _tell_of(failure: Exception, summary: list[str], *, live: bool) -> None:
    """For a live site, whose run ends only when it is stopped, an outage is no failure."""
    message = (
        f"{failure}. Everything is stored in the ledger and the archive. To fill InfluxDB, run "
        "`welltally rebuild` with the same --data and --influx options"
    )
    if isinstance(failure, InputError):
        raise InputError(message)
    if not isinstance(failure, OSError):
        raise failure
    if not live:
        raise ViewBehindError(message, summary)
    _log.warning("%s", message)


@contextmanager
def _stop_request(runner: EmbeddedRunner) -> Iterator[Callable[[], bool]]:
    received: list[int] = []

    def receive(number: int, _: object) -> None:
        received.append(number)
        if len(received) == 1 and not (runner.live or runner.has_begun):
            raise _NothingToSave

    previous = {
        number: signal.signal(number, receive) for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield lambda: bool(received)
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def _totals(site: Site, ledger: Ledger) -> Iterator[str]:
    for run in (*site.runs, *site.sums):
        totals: dict[str, float] = {}
        flags: set[str] = set()
        seconds: dict[str, float] = {}
        # A whole month stands for its days, so that a long history is quick to add up.
        months = ledger.records("month", site.id, run)
        records = [one for one in months if one.as_of is None and one.quality != "partial"]
        edges = [None, *(edge for one in records for edge in (one.start, one.end)), None]
        for start, end in zip(edges[::2], edges[1::2], strict=True):
            if start is None or start != end:
                records += ledger.records("day", site.id, run, start, end)
        for record in records:
            add_up(totals, record.totals)
            add_up(seconds, {name: getattr(record, f"{name}_s") for name in _UNMEASURED})
            flags.update(record.flags)
        parts = [f"{name} {totals[name]:,.1f}" for name in QUANTITIES if name in totals]
        parts += [f"{time:,.0f} s {name}" for name, time in seconds.items() if time]
        parts += [f"flags: {' '.join(sorted(flags))}"] if flags else []
        name = f"{run} (a sum of other runs)" if run in site.sums else run
        yield f"{name}: {', '.join(parts) or 'no samples yet'}"
