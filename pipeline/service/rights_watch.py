"""A right in Kafka that is taken away makes the service unready, even before it is next used."""

from contextlib import closing, suppress

from kafka.errors import KafkaError

from connectors.kafka.cluster import Cluster
from connectors.kafka.rights import lacking, refusal
from metering.errors import InputError
from pipeline.service.lifecycle import Lifecycle

_EVERY_S = 10
_PART = "kafka rights"


def watch_rights(lifecycle: Lifecycle, cluster: Cluster) -> None:
    while True:
        lifecycle.sleep(_EVERY_S)
        # That Kafka is away is told by the loops that need it.
        with suppress(OSError, KafkaError, InputError), closing(cluster.admin()) as admin:
            while True:
                if missing := lacking(admin, lifecycle.kafka_rights):
                    lifecycle.trouble(_PART, refusal(missing))
                else:
                    lifecycle.recovered(_PART)
                lifecycle.sleep(_EVERY_S)
