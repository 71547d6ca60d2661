"""Learning whether the workers took a site's settings.

Refused settings turn up among the dead letters. A worker confirms its letters before it commits,
so settings that are committed and have no letter were taken.
"""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from kafka.errors import KafkaError

from connectors.kafka.cluster import Cluster
from connectors.kafka.dead_letters import read_dead_letter
from connectors.kafka.log import LogReader
from connectors.kafka.topics import Topics
from metering.errors import InputError
from pipeline.service.lifecycle import Lifecycle

_PART = "site file refused"
_SETTINGS = b'{"type":"settings"'
_LOOK_EVERY_S, _SLOW_LOOK_S = 0.5, 3
_REST_S = 30
_PATIENCE_S, _PATIENCE_WITHOUT_WORKERS_S = 45, 10
"""Of an edge that ends. A worker may have a backlog, or may just be starting."""

_log = logging.getLogger(__name__)


class RefusalError(Exception):
    """Not an InputError, which would end an edge that must go on collecting."""


@dataclass
class _Sent:
    payload: bytes
    confirmation: Any
    problems: dict[str, Exception]
    """The site's, which the log and the health routes show."""
    since: float
    is_judged: bool = False


class SettingsAcceptance:
    def __init__(self, cluster: Cluster, topics: Topics, lifecycle: Lifecycle) -> None:
        self._cluster, self._topics, self._lifecycle = cluster, topics, lifecycle
        self._sent: dict[str, _Sent] = {}
        self._reader: LogReader | None = None
        self._next_dead_letter: int | None = None
        self._is_failing = self._has_warned = False

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Around all sending."""
        self._attempt(self._skip_dead_letters)
        looking = self._lifecycle.start_thread(self._run)
        yield
        looking.join(_LOOK_EVERY_S)

    def note(
        self, site: str, payload: bytes, confirmation: Any, problems: dict[str, Exception]
    ) -> None:
        """Each message, as it is sent."""
        if payload.startswith(_SETTINGS):
            self._sent[site] = _Sent(payload, confirmation, problems, time.monotonic())
            problems.pop(_PART, None)

    def conclude(self) -> None:
        """For an edge that has sent everything. Raises InputError if a site file was refused."""
        began = ask_at = time.monotonic()
        patience, self._is_failing = 0.0, False  # Kafka may be back since the last look
        while self._waiting() and not self._is_failing:
            if time.monotonic() >= ask_at:
                patience, ask_at = self._patience_s(), time.monotonic() + _SLOW_LOOK_S
            if time.monotonic() - began >= patience:
                break
            self._lifecycle.sleep(0.1)
        if waiting := self._waiting():
            _log.warning(
                "no worker has judged the site file of %s yet; if one refuses it, that is an alarm",
                ", ".join(sorted(waiting)),
            )
        if refusals := [
            f"the site file of {site} is refused: {sent.problems[_PART]}"
            for site, sent in self._sent.items()
            if _PART in sent.problems
        ]:
            raise InputError("\n".join(refusals))

    def _waiting(self) -> dict[str, _Sent]:
        return {site: sent for site, sent in self._sent.copy().items() if not sent.is_judged}

    def _run(self) -> None:
        looked = time.monotonic()
        try:
            while True:
                self._lifecycle.sleep(_LOOK_EVERY_S)
                now, waiting = time.monotonic(), self._waiting()
                is_fresh = any(now - sent.since < _PATIENCE_S for sent in waiting.values())
                pause = (
                    _REST_S if self._is_failing or not waiting else 0 if is_fresh else _SLOW_LOOK_S
                )
                if now - looked >= pause:
                    self._attempt(self._look if waiting else self._skip_dead_letters)
                    looked = time.monotonic()
        finally:
            if self._reader:
                self._reader.close()

    def _attempt(self, step: Callable[[LogReader], None]) -> None:
        """Whatever is wrong here, the samples must still be sent."""
        try:
            self._reader = self._reader or LogReader(self._cluster, self._topics.worker_group)
            step(self._reader)
        except (ConnectionError, InputError, KafkaError) as error:
            if not self._has_warned and "kafka" not in self._lifecycle.problems:
                self._has_warned = True
                _log.warning(
                    "cannot learn whether the workers accept a site file; if this lasts, let this "
                    "user read the topic %s and describe the group %s (%s)",
                    *(self._topics.dead_letters, self._topics.worker_group, error),
                )
            self._is_failing = True
        else:
            self._is_failing = False

    def _skip_dead_letters(self, reader: LogReader) -> None:
        end = reader.span(self._topics.dead_letters, 0).stop
        if not self._waiting():
            self._next_dead_letter = end

    def _look(self, reader: LogReader) -> None:
        waiting, topic = self._waiting(), self._topics.dead_letters
        places = {
            site: sent.confirmation.value
            for site, sent in waiting.items()
            if sent.confirmation.succeeded()
        }
        partitions = {place.partition for place in places.values()}
        committed = {one: reader.committed(self._topics.frames, one) for one in partitions}
        span = reader.span(topic, 0)
        for message in reader.read(
            topic, 0, range(max(self._next_dead_letter or 0, span.start), span.stop)
        ):
            dead_letter = read_dead_letter(message)
            sent = self._sent.get(dead_letter.site) if dead_letter else None
            if dead_letter and sent and message.value and sent.payload.startswith(message.value):
                sent.problems[_PART] = RefusalError(
                    f"{dead_letter.reason}. The samples are sent, and metered with the old "
                    "settings. Correct the file; then `welltally export exceptions` gives the "
                    "`recalc` to run"
                )
                sent.is_judged = True
        self._next_dead_letter = span.stop
        for site, place in places.items():
            waiting[site].is_judged |= committed[place.partition] > place.offset

    def _patience_s(self) -> float:
        group = self._topics.worker_group
        with (
            suppress(ConnectionError, InputError, KafkaError),
            closing(self._cluster.admin(patience_s=5)) as admin,
        ):
            found = admin.describe_groups([group])[group]
            if found["members"]:
                return _PATIENCE_S
            if found["group_state"] == "Empty":  # otherwise, no worker has ever run
                return _PATIENCE_WITHOUT_WORKERS_S
        return 0
