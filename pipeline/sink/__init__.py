"""The sink: results to the ledger, raw frames to the archive, and the ledger to its views."""

from collections.abc import Collection
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from connectors.archive import Archive
from connectors.influxdb import InfluxSink
from connectors.kafka.cluster import Cluster
from connectors.kafka.log import LogReader
from connectors.kafka.topics import Topics
from connectors.ledger import Ledger
from metering.times import SECOND
from pipeline.service.lifecycle import Lifecycle, wait_for_topics
from pipeline.sink.archiver import Archiver
from pipeline.sink.frames import FramesIntake
from pipeline.sink.intake import Intake
from pipeline.sink.results import Results
from pipeline.sink.service_alarms import RESULTS, ServiceAlarms
from pipeline.sink.standby import turn_to_write
from pipeline.sink.views import InfluxLoops, RecordsLoop
from pipeline.sink.workers_backlog import WorkersBacklog

if TYPE_CHECKING:
    from pipeline.notifier.notifier import Setup

_SHUTDOWN_WAIT_S = 20
_VIEW_SHUTDOWN_WAIT_S = 2
"""What a view has not had by then, it gets after the next start."""


def run_sink(
    data: Path,
    database: str | None,
    influx: InfluxSink | None,
    cluster: Cluster,
    topics: Topics,
    lifecycle: Lifecycle,
    notifying: "Setup | None" = None,
) -> None:
    """Each loop has a thread and a connection to the ledger, so that none waits for another."""
    archive = Archive(data)
    find_topics = partial(wait_for_topics, lifecycle, cluster, topics)
    with (
        turn_to_write(data, database, topics.prefix, lifecycle, find_topics) as open_ledger,
        ExitStack() as stack,
    ):

        def ledger() -> Ledger:
            return stack.enter_context(open_ledger())

        def intake(*names: str, view: str = "", followed: Collection[str] = ()) -> Intake:
            wanted = {name: layouts[name] for name in names}
            opened = Intake(
                cluster, topics, wanted, ledger(), lifecycle, view=view, followed=followed
            )
            return stack.enter_context(closing(opened))

        views = [RecordsLoop(ledger(), cluster, topics.records, lifecycle).run]
        alarms = ServiceAlarms(ledger(), lifecycle)
        if notifying:
            from pipeline.sink.ledger_watch import LedgerWatch
            from pipeline.sink.notifying import NotifyLoop

            # It starts before Kafka is waited for, since alarms may be waiting to be sent.
            telling = lifecycle.start_thread(NotifyLoop(ledger(), notifying, lifecycle).run)
            stack.callback(telling.join, _VIEW_SHUTDOWN_WAIT_S)
            stack.callback(setattr, lifecycle, "stopping", True)
            repeat_s = notifying.timing.repeat / SECOND
            watch = LedgerWatch(notifying.receivers, repeat_s, alarms.untold_stall)
            lifecycle.start_thread(partial(watch.run, lifecycle))
        lifecycle.progress.report(RESULTS)  # so that a start which never ends is a stall too
        stack.callback(lifecycle.start_thread(alarms.run).join, _VIEW_SHUTDOWN_WAIT_S)
        stack.callback(setattr, lifecycle, "stopping", True)
        layouts = find_topics()
        shown = None
        if influx:
            live = intake(topics.live, view=influx.name)
            live.save()  # before the results loop moves on
            shown = InfluxLoops(live, ledger(), influx, lifecycle)
            views += [shown.write_live, shown.follow_ledger]
        frames = FramesIntake(cluster, topics, layouts[topics.frames], ledger(), archive, lifecycle)
        archiver = Archiver(stack.enter_context(closing(frames)), archive, lifecycle)
        stored = topics.records, topics.events, topics.live, topics.dead_letters
        outputs = intake(*stored, followed=[topics.live] if influx else [])
        results = Results(outputs, shown.view if shown else None, archiver, lifecycle)
        reader = lifecycle.retry("kafka", partial(LogReader, cluster, topics.worker_group))
        backlog = WorkersBacklog(reader, topics, layouts[topics.frames].partitions)
        alarms.workers_backlog, results.on_stored = backlog, backlog.observe
        alarms.dead_letters = lambda: results.alarming_dead_letters
        results.service_alarms = alarms.active
        archiving, following = (
            lifecycle.start_thread(archiver.run),
            [lifecycle.start_thread(loop) for loop in views],
        )
        lifecycle.started()
        try:
            results.run()
        finally:
            lifecycle.stopping = True
            archiving.join(_SHUTDOWN_WAIT_S)
            for thread in following:
                thread.join(_VIEW_SHUTDOWN_WAIT_S)
            lifecycle.raise_failure()
