"""What goes wrong in the stream is told three ways: a message, a log line and a metric."""

import logging
from collections.abc import Iterable

from connectors.kafka.dead_letters import set_aside
from connectors.kafka.log import Outgoing, Received
from connectors.kafka.topics import Topics
from connectors.wall_clock import wall_clock
from metering.messages import Event
from pipeline.service import metrics

UNKNOWN_SITE = "(unknown)"

_log = logging.getLogger(__name__)


def loss(kind: str, topic: str, partition: int, detail: str, sites: Iterable[str]) -> list[Event]:
    """An event for each site that may have been hit."""
    subject, now = f"{topic}/{partition}", wall_clock()
    metrics.LOSSES.labels(kind).inc()
    _log.error("%s: %s", subject, detail, extra={"kind": kind})
    return [
        Event(site=site, time=now, kind=kind, subject=subject, detail=detail)
        for site in sorted(set(sites)) or [UNKNOWN_SITE]
    ]


def dead_letter(topics: Topics, message: Received, reason: Exception) -> Outgoing:
    metrics.DEAD_LETTERS.labels(message.topic).inc()
    place = {"topic": message.topic, "partition": message.partition, "offset": message.offset}
    _log.warning("dead letter: %.500s", reason, extra=place)
    return set_aside(topics, message, str(reason), getattr(reason, "site", None))
