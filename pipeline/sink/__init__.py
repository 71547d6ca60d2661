"""The sink: results to the ledger and InfluxDB, raw frames to the archive."""

from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

from connectors.archive import Archive
from connectors.influxdb import InfluxSink
from connectors.kafka.cluster import Cluster
from connectors.kafka.topics import Topics
from connectors.ledger import Ledger
from pipeline.service.life import Life, wait_for_topics
from pipeline.sink.archiver import Archiver
from pipeline.sink.intake import Intake
from pipeline.sink.results import Results

_FAREWELL_S = 20


def run_sink(
    data: Path,
    database: str | None,
    influx: InfluxSink | None,
    cluster: Cluster,
    topics: Topics,
    life: Life,
) -> None:
    """Archiving has a thread of its own, so that live values need not wait for its files."""
    with ExitStack() as stack:
        open_ledger = partial(life.persist, "ledger", partial(Ledger.open, data, database))
        ledgers = [stack.enter_context(open_ledger()) for _ in range(2)]
        archive = Archive(data)
        layouts = wait_for_topics(life, cluster, topics)

        def intake(ledger: Ledger, *names: str) -> Intake:
            wanted = {name: layouts[name] for name in names}
            return stack.enter_context(closing(Intake(cluster, topics, wanted, ledger, life)))

        archiver = Archiver(intake(ledgers[0], topics.frames), archive, life)
        outputs = intake(
            ledgers[1], topics.records, topics.events, topics.live, topics.dead_letters
        )
        results = Results(outputs, influx, archiver, life)
        archiving = life.beside(archiver.run)
        life.started()
        try:
            results.run()
        finally:
            life.stopping = True
            archiving.join(_FAREWELL_S)
            life.raise_failure()
