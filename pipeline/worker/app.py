"""The Faust app. It has no web server, and ends on any error that it did not expect."""

import asyncio
import logging
import os
import secrets
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from typing import Any, NoReturn

import faust

from connectors.kafka.cluster import MAX_REQUEST_BYTES, Cluster
from connectors.kafka.follower import version_read_by
from connectors.kafka.log import LogReader, Outgoing, Received
from connectors.kafka.topics import TopicLayout, Topics
from metering.errors import InputError
from metering.message_base import NEWEST_VERSION
from pipeline.service.lifecycle import Lifecycle, StoppedError, wait_for_topics
from pipeline.worker.authorization import once_authorized
from pipeline.worker.delivery import METERING, Delivery, Fetch
from pipeline.worker.fetching import FetchTransport
from pipeline.worker.watchdog import Membership, Watchdog

_FETCH_MESSAGES = 2000
_BATCH_FETCHES = 8
_BATCH_S = 0.1
_TICK_S = 0.2
_SURVEY_S = 3
_FAREWELL_S = 10
_NEVER_S = 2_000_000_000

_log = logging.getLogger(__name__)


def run_worker(
    cluster: Cluster, topics: Topics, lifecycle: Lifecycle, checkpoint_s: float, session_s: float
) -> NoReturn:
    """Ends the process: Faust's threads would keep a failed worker alive, with its partitions."""
    layouts = wait_for_topics(lifecycle, cluster, topics)
    _wait_for_sink(cluster, topics, lifecycle)
    reader = lifecycle.retry("kafka", lambda: LogReader(cluster, topics.worker_group))
    # Not `asyncio.run`: it would wait for Faust's tasks, which wait for Kafka.
    loop = asyncio.new_event_loop()
    asyncio.set_event_loop(loop)
    try:
        app = _faust_app(cluster, topics, session_s)
        membership = Membership(cluster, topics.worker_group, app.conf.broker_client_id)
        worker = _Worker(app, topics, layouts, reader, lifecycle)
        loop.run_until_complete(worker.run(checkpoint_s, Watchdog(lifecycle, membership)))
        lifecycle.raise_failure()
    except InputError as error:
        _log.error("%s", error)
        os._exit(2)
    except BaseException:
        _log.exception("ending; the next worker goes on from the last checkpoint")
        os._exit(1)
    os._exit(0)


def _wait_for_sink(cluster: Cluster, topics: Topics, lifecycle: Lifecycle) -> None:
    """An older sink would set our days and entries aside, and the books would go on without."""
    ask = partial(version_read_by, cluster, topics.sink_group, topics.events)
    while (lifecycle.retry("kafka", ask) or NEWEST_VERSION) < NEWEST_VERSION:
        lifecycle.trouble("sink", "it is of an older release; upgrade it, and this worker goes on")
        lifecycle.sleep(1)
    lifecycle.recovered("sink")


class _App(faust.App):
    def _create_directories(self) -> None:
        """They are for tables, which we do not use, and the working folder may be read-only."""

    def _new_transport(self) -> Any:
        return FetchTransport(self.conf.broker_consumer, self)


def _faust_app(cluster: Cluster, topics: Topics, session_s: float) -> Any:
    credentials: Any = cluster.tls
    if login := cluster.login:
        credentials = faust.SASLCredentials(
            username=login.user,
            password=login.password,
            mechanism=login.mechanism,
            ssl_context=cluster.tls,
        )
    app = _App(
        topics.worker_group,
        broker=[f"kafka://{server}" for server in cluster.servers],
        broker_credentials=credentials,
        broker_client_id=f"welltally-{secrets.token_hex(4)}",
        broker_session_timeout=session_s,
        broker_heartbeat_interval=min(session_s / 4, 1.0),
        broker_request_timeout=max(session_s, 90),
        broker_commit_interval=1.0,
        broker_max_poll_records=_FETCH_MESSAGES,
        consumer_auto_offset_reset="earliest",
        consumer_metadata_max_age_ms=20_000,  # a lagging broker may have told of no partitions
        key_serializer="raw",
        value_serializer="raw",
        producer_compression_type=cluster.compression,
        producer_max_batch_size=cluster.batch_bytes,
        producer_max_request_size=MAX_REQUEST_BYTES,
        stream_buffer_maxsize=_BATCH_FETCHES,
        stream_recovery_delay=0,
        stream_wait_empty=False,  # we save and acknowledge when partitions are revoked
        table_standby_replicas=0,  # with standbys, Faust can leave a new worker without partitions
        topic_allow_declare=False,
        topic_disable_leader=True,
        web_enabled=False,
    )
    # Faust does not poll for a worker without partitions, which would then leave its group for
    # good. The watchdog looks after a worker that is stuck. Set here, no variable overrides it.
    app.conf.broker_max_poll_interval = _NEVER_S
    return app


class _Worker:
    def __init__(
        self,
        app: Any,
        topics: Topics,
        layouts: dict[str, TopicLayout],
        reader: LogReader,
        lifecycle: Lifecycle,
    ) -> None:
        self._app, self._lifecycle = app, lifecycle
        self._delivery = Delivery(topics, layouts[topics.frames], reader, self._send, lifecycle)
        self._generation = 0
        self._tasks: list[asyncio.Task[None]] = []
        self._failure: BaseException | None = None
        app.agent(app.topic(topics.frames, allow_empty=True), name="metering")(self._consume)
        app.on_partitions_revoked.connect(self._on_revoked)
        app.on_partitions_assigned.connect(self._on_assigned)

    async def run(self, checkpoint_s: float, watchdog: Watchdog) -> None:
        delivery = self._delivery
        self._lifecycle.progress.report(METERING)
        self._lifecycle.start_thread(watchdog.run)
        jobs = (
            self._app.start(),
            delivery.keep_working(),
            _every(_BATCH_S, delivery.read_again),
            _every(_TICK_S, lambda: delivery.checkpoint(checkpoint_s)),
            _every(_SURVEY_S, delivery.survey),
        )
        self._tasks = [asyncio.create_task(self._guarded(job)) for job in jobs]
        while not self._lifecycle.stopping:
            if failure := self._failure or self._app.crash_reason:
                raise failure
            self._lifecycle.beat()
            watchdog.feed()
            await asyncio.sleep(_TICK_S)
        try:
            await asyncio.wait_for(self._stop(), _FAREWELL_S)
        except TimeoutError:
            _log.warning("Kafka does not answer; the next worker redoes what was not saved")

    async def _stop(self) -> None:
        await self._delivery.close()
        await self._app.stop()

    async def _guarded(self, job: Awaitable[object]) -> None:
        """Faust would restart a failed agent and go on without the messages that it had."""
        try:
            with suppress(StoppedError):
                await job
        except Exception as error:
            self._failure = self._failure or error

    async def _consume(self, stream: Any) -> None:
        async for events in stream.noack_take(_BATCH_FETCHES, within=_BATCH_S):
            await self._guarded(self._delivery.handle(map(_fetch_of, events)))

    async def _on_revoked(self, *_: object, **__: object) -> None:
        await self._guarded(self._delivery.checkpoint(older_than_s=0))
        await self._app.consumer.commit()

    async def _on_assigned(self, _: object, assigned: set[tuple[str, int]], **__: object) -> None:
        if self._lifecycle.stopping:
            return
        before, self._generation = self._generation, self._app.consumer_generation_id
        unbroken = self._generation == before + 1
        await self._guarded(self._delivery.assign(assigned, unbroken=unbroken))
        _log.info("has %d partitions", len(assigned), extra={"partitions": sorted(assigned)})
        self._lifecycle.started()

    async def _send(self, messages: list[Outgoing], partition: int | None) -> None:
        # After a refusal all are sent again; repeats do no harm.
        await once_authorized(partial(self._app.producer.send_all, messages, partition))


def _fetch_of(event: Any) -> Fetch:
    """The event is kept until it is acknowledged, which may be long, so it is emptied."""
    messages = list(map(Received.of, event.value))
    event.value.clear()
    return Fetch(messages, event.ack)


async def _every(seconds: float, job: Callable[[], Awaitable[object]]) -> None:
    while True:
        await asyncio.sleep(seconds)
        await job()
