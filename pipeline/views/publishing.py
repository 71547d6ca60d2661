"""Bringing the views up to date once, for a command that writes to the ledger."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING

from connectors.ledger import Ledger
from metering.errors import InputError
from pipeline.views.following import LedgerFollower

if TYPE_CHECKING:
    from connectors.influxdb import InfluxSink
    from connectors.kafka.cluster import Cluster


class Publisher:
    def __init__(self, followers: list[LedgerFollower]) -> None:
        self._followers = followers

    def catch_up(self) -> None:
        """Call it after the commit. A view that fails does not keep the other from its turn."""
        failures: list[ConnectionError | InputError] = []
        for follower in self._followers:
            try:
                follower.catch_up()
            except (ConnectionError, InputError) as error:
                failures.append(error)
        if failures:
            kind = InputError if isinstance(failures[0], InputError) else ConnectionError
            raise kind(
                f"{'; '.join(map(str, failures))}. The ledger has the figures; the same command "
                "with the same options sends what was missed"
            )


@contextmanager
def open_publisher(
    ledger: Ledger,
    influx: "InfluxSink | None",
    cluster: "Cluster | None",
    prefix: str,
    *,
    check: bool = True,
) -> Iterator[Publisher]:
    """Enter it before writing to the ledger. With `check`, Kafka must be there with the topic."""
    try:
        followers = [_for_kafka(ledger, cluster, prefix, check)] if cluster else []
        followers += [_for_influx(ledger, influx)] if influx else []
        yield Publisher(followers)
    finally:
        if influx:
            influx.close()


def _for_influx(ledger: Ledger, influx: "InfluxSink") -> LedgerFollower:
    from pipeline.views.alarm_states import AlarmStates

    states = AlarmStates(ledger, influx)
    return LedgerFollower(ledger, influx.name, lambda new: influx.write(states.with_restated(new)))


def _for_kafka(ledger: Ledger, cluster: "Cluster", prefix: str, check: bool) -> LedgerFollower:
    from connectors.kafka.rights import on_topics, require
    from connectors.kafka.topics import Topics
    from pipeline.views.records_topic import publish, view_name

    topic = Topics(prefix).records
    if check:
        require(cluster, on_topics("Write", topic))
    return LedgerFollower(
        ledger, view_name(topic), partial(publish, ledger, cluster, topic), revisions_only=True
    )
