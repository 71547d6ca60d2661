"""Telling InfluxDB and the records topic of what was posted to the ledger."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Self

from metering import wire
from metering.allocation_messages import Allocation
from metering.errors import InputError
from metering.messages import Message, Record

if TYPE_CHECKING:
    from connectors.influxdb import InfluxSink
    from connectors.kafka.cluster import Cluster
    from connectors.kafka.log import Outgoing


class Publisher:
    """Entering it checks that Kafka has the topic, before anything is written to the ledger."""

    def __init__(self, influx: "InfluxSink | None", cluster: "Cluster | None", prefix: str) -> None:
        self._influx, self._cluster, self._prefix = influx, cluster, prefix

    def __enter__(self) -> Self:
        if self._cluster:
            admin = self._cluster.admin()
            try:
                if self._topic() not in admin.list_topics():
                    raise InputError(f"Kafka has no topic {self._topic()}; check --prefix")
            finally:
                admin.close()
        return self

    def __exit__(self, *_: object) -> None:
        if self._influx:
            self._influx.close()

    def send(self, messages: Sequence[Message]) -> None:
        try:
            if self._influx:
                self._influx.write(messages)
            if self._cluster:
                from connectors.kafka.log import send

                send(self._cluster, for_records_topic(self._topic(), messages))
        except ConnectionError as error:
            raise ConnectionError(
                f"{error}. The ledger has the figures; `welltally recalc --yes` over the same "
                "range sends them again"
            ) from None

    def _topic(self) -> str:
        from connectors.kafka.topics import Topics

        return Topics(self._prefix).records


def news(received: Sequence[Message], stored: Sequence[Message]) -> list[Message]:
    """What storing a batch added to it. A sink reads its own news back, and finds none in them."""
    same = set(map(id, received))
    added = [message for message in stored if id(message) not in same]
    known = set(map(wire.encode, received)) if added else set()
    return [message for message in added if wire.encode(message) not in known]


def for_records_topic(topic: str, messages: Iterable[Message]) -> "list[Outgoing]":
    from connectors.kafka.log import Outgoing

    return [
        Outgoing(topic, message.site.encode(), wire.encode(message))
        for message in messages
        if isinstance(message, Record | Allocation)
    ]
