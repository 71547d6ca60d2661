"""The edge: sources -> spool on disk -> Kafka. Collecting never waits for the link."""

import hashlib
import logging
import re
import time
from contextlib import closing, suppress
from functools import partial
from pathlib import Path

from kafka import KafkaProducer
from kafka.errors import KafkaError

from connectors.kafka.cluster import Cluster
from connectors.kafka.log import sequence_header
from connectors.kafka.topics import Topics
from connectors.sources.collector import Collector
from connectors.spool import Spool, Spooled
from metering.errors import InputError
from metering.site.site_file import SiteFile
from metering.wire import encode
from pipeline.service import metrics
from pipeline.service.life import Life, StoppedError, wait_for_topics

BYTES_IN_FLIGHT = 2 * 2**20
_IDLE_S = 0.02
_SLOW_S = 10
_FAREWELL_S = 5
_START_S = 60
"""A refusal this early is a mistake in the command. Later it must not end the collecting."""

_log = logging.getLogger(__name__)


def spool_path(data: Path, prefix: str, site: str) -> Path:
    digest = hashlib.sha256(f"{prefix}/{site}".encode()).hexdigest()[:12]
    return data / "spool" / f"{re.sub(r'[^A-Za-z0-9-]', '_', site)[:40]}-{digest}.sqlite"


def run_edge(
    site_file: SiteFile, data: Path, limit: float, cluster: Cluster, topics: Topics, life: Life
) -> None:
    """Returns when the sources have ended and Kafka has everything, or when told to stop."""
    site = site_file.site.id
    with closing(Spool(spool_path(data, topics.prefix, site))) as spool:
        metrics.SPOOL_MESSAGES.labels(site).set_function(lambda: spool.depth)
        metrics.SPOOL_BYTES.labels(site).set_function(lambda: spool.size)
        metrics.SPOOL_LIMIT.labels(site).set(limit)
        with closing(Collector(site_file, spool.positions())) as collector:
            for name, source in collector.sources.items():
                up = metrics.SOURCE_UP.labels(site, name)
                up.set_function(partial(lambda one: one.health().connected, source))
            sender = life.beside(_Sender(spool, site, cluster, topics, life).run)
            life.started()
            try:
                with suppress(StoppedError):
                    _collect(collector, spool, limit, life)
                    while spool.depth:
                        life.sleep(_IDLE_S)
            finally:
                life.stopping = True
                sender.join(_FAREWELL_S)
            life.raise_failure()
            for line in collector.summary():
                _log.info("%s", line)
        _log.info("stopped with %d messages in the spool", spool.depth)


def _collect(collector: Collector, spool: Spool, limit: float, life: Life) -> None:
    while True:
        if spool.size >= limit:
            life.trouble("spool limit", "reached; nothing is collected until Kafka takes some")
            life.sleep(_IDLE_S)
        elif batch := collector.poll():
            if spool.size < limit / 2:
                life.recovered("spool limit")
            payloads = [encode(message) for message in batch.messages]
            life.persist("spool", partial(spool.append, payloads, batch.positions))
            life.sleep(0)
        elif collector.finished:
            return
        else:
            life.sleep(_IDLE_S)


class _Sender:
    def __init__(
        self, spool: Spool, site: str, cluster: Cluster, topics: Topics, life: Life
    ) -> None:
        self._spool, self._key = spool, site.encode()
        self._cluster, self._topics, self._life = cluster, topics, life
        self._sent = metrics.MESSAGES.labels(topics.frames)

    def run(self) -> None:
        wait_for_topics(self._life, self._cluster, self._topics, _START_S)
        self._life.persist("kafka", self._send_all)

    def _send_all(self) -> None:
        try:
            producer = self._cluster.producer()
        except InputError as refusal:
            raise ConnectionError(refusal) from None
        try:
            while self._spool.depth or not self._life.stopping:
                if self._spool.depth:
                    messages = self._spool.oldest(BYTES_IN_FLIGHT)
                    self._send(producer, messages)
                    self._life.persist("emptying the spool", partial(self._spool.remove, messages))
                else:
                    time.sleep(_IDLE_S)
                self._life.beat()
        finally:
            with suppress(KafkaError):
                producer.close(timeout=0)

    def _send(self, producer: KafkaProducer, messages: list[Spooled]) -> None:
        futures = [
            producer.send(
                self._topics.frames, payload, self._key, [sequence_header(sender, number)]
            )
            for number, sender, payload in messages
        ]
        for future in futures:
            began = time.monotonic()
            while not future.is_done:
                with suppress(KafkaError):
                    future.get(timeout=1)
                self._life.beat()
                if time.monotonic() - began > _SLOW_S:
                    self._life.trouble("kafka", "no confirmation; messages wait in the spool")
            future.get()
        self._life.recovered("kafka")
        self._sent.inc(len(messages))
