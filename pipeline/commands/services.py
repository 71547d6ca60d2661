"""`edge`, `worker` and `sink`."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pipeline.commands.kafka_options import KafkaOptions, option
from pipeline.commands.notify_options import NotifyOptions
from pipeline.commands.option_groups import with_option_groups
from pipeline.commands.options import (
    DEFAULT_DATA,
    DatabaseOption,
    DataOption,
    InfluxBucketOption,
    InfluxOption,
    InfluxOrgOption,
)

if TYPE_CHECKING:
    from connectors.kafka.cluster import Cluster
    from connectors.kafka.topics import Topics
    from pipeline.service.lifecycle import Lifecycle


_SECTION = "Service options"


class LogFormat(StrEnum):
    AUTO = "auto"
    JSON = "json"
    TEXT = "text"


@dataclass(frozen=True)
class ServiceOptions:
    partitions: Annotated[
        int,
        option(
            "--partitions",
            "The partitions of each new topic. This limits the number of workers.",
            metavar="N",
            rich_help_panel=_SECTION,
            min=1,
        ),
    ] = 12
    replicas: Annotated[
        int | None,
        option(
            "--replicas",
            "The replicas of each new topic.",
            metavar="N",
            show_default="the cluster's setting",
            rich_help_panel=_SECTION,
            min=1,
        ),
    ] = None
    retention_days: Annotated[
        float | None,
        option(
            "--retention-days",
            "How long Kafka keeps messages. If you give it, existing topics are changed too.",
            metavar="N",
            show_default="14 for new topics",
            rich_help_panel=_SECTION,
            min=0.01,
            max=1e5,
        ),
    ] = None
    http: Annotated[
        str | None,
        option(
            "--http",
            "Serve /healthz, /readyz and /metrics. Without HOST, only this machine can connect.",
            rich_help_panel=_SECTION,
            metavar="[HOST:]PORT",
        ),
    ] = None
    log_format: Annotated[
        LogFormat,
        option(
            "--log-format",
            "The format of the log. auto is text on a terminal, and otherwise JSON.",
            rich_help_panel=_SECTION,
        ),
    ] = LogFormat.AUTO


@with_option_groups
def edge(
    sites: Annotated[
        list[Path], typer.Argument(metavar="SITE...", help="Site files, or folders of them.")
    ],
    connection: KafkaOptions,
    service: ServiceOptions,
    data: Annotated[
        Path, option("--data", "The folder for the spools.", metavar="DIR")
    ] = DEFAULT_DATA,
    spool_limit_mb: Annotated[
        float,
        option(
            "--spool-limit-mb",
            "Stop reading a site's sources while its spool holds this many megabytes.",
            metavar="N",
            min=0.001,
        ),
    ] = 2000,
    database: Annotated[
        str | None,
        option(
            "--database",
            "The PostgreSQL ledger of a `run`. Needed only at the first start, to "
            "continue that run's site.",
            metavar="URL",
        ),
    ] = None,
) -> None:
    """Read the sites' sources, and send the samples to Kafka.

    Samples wait in a spool on disk until Kafka has confirmed them.

    Examples:
        welltally edge sites/ --kafka kafka:9092 --data data
    """
    with _service("edge", connection, service) as (cluster, topics, lifecycle):
        from pipeline.edge import run_edge

        run_edge(sites, data, spool_limit_mb * 1e6, cluster, topics, lifecycle, database)


@with_option_groups
def worker(
    connection: KafkaOptions,
    service: ServiceOptions,
    checkpoint_seconds: Annotated[
        float,
        option(
            "--checkpoint-seconds",
            "The time between saves of the state. Results do not wait for a save.",
            metavar="N",
            min=0,
        ),
    ] = 20,
    session_seconds: Annotated[
        int,
        option(
            "--session-seconds",
            "Other workers take over when this one has been silent for so long.",
            metavar="N",
            min=2,
            max=1800,
        ),
    ] = 15,
) -> None:
    """Calculate records and alarms from the samples in Kafka.

    Several workers share the sites between them, up to one worker per partition.

    Examples:
        welltally worker --kafka kafka:9092
    """
    with _service("worker", connection, service) as (cluster, topics, lifecycle):
        from pipeline.worker.app import run_worker

        run_worker(cluster, topics, lifecycle, checkpoint_seconds, session_seconds)


@with_option_groups
def sink(
    connection: KafkaOptions,
    service: ServiceOptions,
    notifying: NotifyOptions,
    data: DataOption = DEFAULT_DATA,
    database: DatabaseOption = None,
    influx: InfluxOption = None,
    influx_bucket: InfluxBucketOption = "welltally",
    influx_org: InfluxOrgOption = "",
) -> None:
    """Write the ledger, the archive and InfluxDB from Kafka.

    It also allocates, and sends the alarm messages. One sink writes, and any others stand by.

    Examples:
        welltally sink --kafka kafka:9092 --data data --influx http://influxdb:8086
    """
    with (
        _service("sink", connection, service) as (cluster, topics, lifecycle),
        ExitStack() as stack,
    ):
        from connectors.influxdb import REJECTS_FILE, InfluxSink
        from pipeline.sink import run_sink

        view = None
        if influx:
            rejects = data / REJECTS_FILE
            view = stack.enter_context(
                InfluxSink(influx, influx_bucket, influx_org, rejects=rejects)
            )
        run_sink(data, database, view, cluster, topics, lifecycle, notifying.setup())


@contextmanager
def _service(
    name: str, connection: KafkaOptions, options: ServiceOptions
) -> Iterator[tuple["Cluster", "Topics", "Lifecycle"]]:
    from connectors.kafka import least_rights
    from connectors.kafka.topics import Topics
    from connectors.sources.clock import edge_clock
    from pipeline.service.endpoints import serve_endpoints
    from pipeline.service.lifecycle import Lifecycle, StoppedError
    from pipeline.service.logs import start_logging
    from pipeline.service.rights_watch import watch_rights

    edge_clock().expects_broker = True
    if name != "edge":
        # After each call to a database or socket, a thread waits this long for a busy one.
        sys.setswitchinterval(0.0005)
    lifecycle = Lifecycle()
    lifecycle.stop_on_signals()
    if name == "edge":
        lifecycle.reload_on_signal()
    on_terminal = options.log_format is LogFormat.AUTO and sys.stderr.isatty()
    start_logging(name, as_json=not (on_terminal or options.log_format is LogFormat.TEXT))
    cluster = connection.cluster()
    topics = Topics(
        connection.prefix,
        options.partitions,
        options.replicas,
        options.retention_days,
        cluster.max_message_bytes,
    )
    needs = {
        "edge": least_rights.of_edge,
        "worker": least_rights.of_worker,
        "sink": least_rights.of_sink,
    }
    lifecycle.kafka_rights = needs[name](topics)
    lifecycle.start_thread(lambda: watch_rights(lifecycle, cluster))
    if options.http:
        serve_endpoints(options.http, lifecycle)
    with suppress(StoppedError):
        yield cluster, topics, lifecycle
