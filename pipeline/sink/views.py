"""The sink's loops that feed InfluxDB and the records topic, each with a ledger of its own."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

from connectors.influxdb import InfluxSink
from connectors.kafka.cluster import Cluster
from connectors.ledger import Ledger
from metering.errors import InputError
from metering.messages import Live, Message, Trend
from metering.wire import decode_output
from pipeline.service.isolation import failing
from pipeline.service.lifecycle import Lifecycle
from pipeline.sink.intake import IDLE_REST_S, Intake
from pipeline.sink.read_ahead import ReadAhead
from pipeline.sink.service_alarms import INFLUXDB
from pipeline.views import records_topic
from pipeline.views.following import LedgerFollower
from pipeline.views.influx import InfluxView

_REST_S = 0.5
_QUIET_S, _SAVE_EVERY_S = 1.5, 15
"""Saving waits for the ledger, which is busiest when most live values come. So a lull is best."""


class InfluxLoops:
    """Live values have a loop to themselves, so that they never wait behind a minute's records.

    `live` reads that topic for this loop alone, so Kafka keeps what InfluxDB has not had.
    """

    def __init__(
        self, live: Intake, ledger: Ledger, influx: InfluxSink, lifecycle: Lifecycle
    ) -> None:
        self._live, self._lifecycle = live, lifecycle
        attempt = partial(_retry, lifecycle, INFLUXDB)
        self.view = lifecycle.retry("ledger", partial(InfluxView, ledger, influx, attempt))

    def write_live(self) -> None:
        heard, saved, unsent = 0.0, 0.0, ReadAhead()
        while not self._lifecycle.stopping:
            passing, batch = [], unsent.next_batch(self._live)
            for received in batch:
                with suppress(InputError):  # the results loop makes the dead letter
                    passing.append(decode_output(received.value or b""))
            shown = [one for one in passing if isinstance(one, Live | Trend)]
            self.view.write_live([])
            list(failing(shown, self.view.write_live))  # only for screens, so the log is enough
            now = time.monotonic()
            heard = now if batch else heard
            if (now - heard > _QUIET_S or now - saved > _SAVE_EVERY_S) and self._live.unsaved:
                self._live.save()
                saved = time.monotonic()
            elif not batch:
                time.sleep(IDLE_REST_S)

    def follow_ledger(self) -> None:
        while True:
            self._lifecycle.progress.report(INFLUXDB)  # first, or a first step could stall unseen
            more = self._lifecycle.retry("ledger (view)", self.view.follow_ledger)
            self._lifecycle.sleep(0 if more else _REST_S)


class RecordsLoop:
    def __init__(self, ledger: Ledger, cluster: Cluster, topic: str, lifecycle: Lifecycle) -> None:
        def send(messages: Sequence[Message]) -> None:
            publish = partial(records_topic.publish, ledger, cluster, topic, messages)
            _retry(lifecycle, "kafka (records)", publish)

        view = records_topic.view_name(topic)
        follow = partial(LedgerFollower, ledger, view, send, revisions_only=True)
        self._follower, self._lifecycle = lifecycle.retry("ledger", follow), lifecycle

    def run(self) -> None:
        while True:
            self._lifecycle.progress.report("records topic")
            more = self._lifecycle.retry("ledger (records)", self._follower.step)
            self._lifecycle.sleep(0 if more else _REST_S)


def _retry(lifecycle: Lifecycle, part: str, request: Callable[[], None]) -> None:
    """A refusal, as of a token that has expired, is waited out too: the ledger must go on."""

    def attempt() -> None:
        try:
            request()
        except InputError as refusal:
            raise ConnectionError(refusal) from None

    lifecycle.retry(part, attempt)
