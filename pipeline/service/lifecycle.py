"""A service's lifecycle: what is wrong with it now, and whether it has been told to stop."""

import logging
import signal
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress
from typing import TypeVar

from kafka.errors import KafkaError

from connectors.kafka.cluster import Cluster
from connectors.kafka.rights import Right
from connectors.kafka.topics import TopicLayout, Topics, ensure_topics
from metering.errors import InputError
from pipeline.service.progress import ProgressWatch

STUCK_AFTER_S = 300
_LONGEST_WAIT_S = 5

_log = logging.getLogger(__name__)
_Result = TypeVar("_Result")


class StoppedError(Exception):
    """The service was told to stop while it waited."""


class Lifecycle:
    """A service is ready while it has no problems and no stalls, and healthy while its loops beat.

    A known cause is told with `trouble`. Each loop also calls `progress.report`, which finds a
    stall whatever its cause.
    """

    def __init__(self) -> None:
        self.stopping = False
        self.signalled = False
        """It is stopping because it was told to."""
        self.problems: dict[str, str] = {"start": "starting"}
        self.progress = ProgressWatch()
        self.remarks: Callable[[], list[str]] = list
        """Lines for the health routes that do not make the service unready."""
        self.stuck = False
        """Set for a loop that beats elsewhere."""
        self.reload = False
        """Set by SIGHUP, and cleared by whoever reads the settings again."""
        self.kafka_rights: set[Right] = set()
        """Those that the service cannot work without."""
        self._beats: dict[int, float] = {}
        self._retrying: set[tuple[str, int]] = set()
        self._failure: BaseException | None = None

    def stop_on_signals(self) -> None:
        def stop(number: int, _: object) -> None:
            self.stopping = self.signalled = True
            signal.signal(number, signal.SIG_DFL)  # a second one ends the process at once

        signal.signal(signal.SIGTERM, stop)
        signal.signal(signal.SIGINT, stop)

    def reload_on_signal(self) -> None:
        signal.signal(signal.SIGHUP, lambda *_: setattr(self, "reload", True))

    def started(self) -> None:
        if self.problems.pop("start", None):
            _log.info("started")

    def beat(self) -> None:
        self._beats[threading.get_ident()] = time.monotonic()

    @property
    def healthy(self) -> bool:
        oldest = min(list(self._beats.values()), default=time.monotonic())
        return not self.stuck and time.monotonic() - oldest < STUCK_AFTER_S

    def obstacles(self) -> list[str]:
        """Why the service is not ready."""
        stalls = [f"{loop}: stalled: {one.words}" for loop, one in self.progress.stalls().items()]
        return [f"{part}: {text}" for part, text in self.problems.copy().items()] + stalls

    def trouble(self, part: str, problem: object) -> None:
        if part not in self.problems:
            _log.warning("%s: %s", part, problem, extra={"part": part})
        self.problems[part] = str(problem)

    def recovered(self, part: str) -> None:
        if self.problems.pop(part, None) is not None:
            _log.info("%s: working again", part, extra={"part": part})

    def sleep(self, seconds: float) -> None:
        """Raises StoppedError as soon as the service should stop."""
        until = time.monotonic() + seconds
        while not self.stopping:
            self.beat()
            if (left := until - time.monotonic()) <= 0:
                return
            time.sleep(min(left, 0.1))
        raise StoppedError

    def retry(self, part: str, action: Callable[[], _Result]) -> _Result:
        """Do it again while a server is away or a disk is full."""
        wait, own = 0.2, (part, threading.get_ident())
        try:
            while True:
                try:
                    result = action()
                    break
                except (OSError, KafkaError) as error:
                    self._retrying.add(own)
                    self.trouble(part, error)
                    self.sleep(wait)
                    wait = min(2 * wait, _LONGEST_WAIT_S)
        finally:
            self._retrying.discard(own)
        # This action may not have needed the server that another thread still waits for.
        if part in self.problems and all(other != part for other, _ in self._retrying.copy()):
            self.recovered(part)
        return result

    def start_thread(self, loop: Callable[[], None]) -> threading.Thread:
        """Run a loop in a thread. If it fails the service stops, and `raise_failure` says why."""

        def run() -> None:
            try:
                with suppress(StoppedError):
                    loop()
            except BaseException as error:
                self._failure = self._failure or error
                self.stopping = True
            self._beats.pop(threading.get_ident(), None)

        thread = threading.Thread(target=run, daemon=True)
        thread.start()
        return thread

    def raise_failure(self) -> None:
        if self._failure:
            raise self._failure


def wait_for_topics(
    lifecycle: Lifecycle, cluster: Cluster, topics: Topics, refusals_end_for_s: float = float("inf")
) -> dict[str, TopicLayout]:
    """Waits while Kafka is away. A refusal is raised, or after a while waited out as well."""
    began = time.monotonic()

    def set_up() -> dict[str, TopicLayout]:
        waited = time.monotonic() - began
        try:
            # A refusal shows only when patience ends, and a slow link needs much of it.
            with closing(cluster.admin(patience_s=min(3 + waited / 4, 20))) as admin:
                return ensure_topics(admin, topics, lifecycle.kafka_rights)
        except InputError as error:
            if waited > refusals_end_for_s:
                raise ConnectionError(error) from None
            raise

    return lifecycle.retry("kafka", set_up)
