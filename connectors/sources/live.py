"""What every live source does: its thread, reconnection, health and frames."""

import logging
import threading
import time
from abc import abstractmethod
from pathlib import Path

from connectors.secrets import read_secret
from connectors.sources.base import Health, Position, Reading, Source
from connectors.sources.live_buffer import SampleBuffer
from metering.errors import InputError
from metering.frames import Frame
from metering.site.site_file import SourcePlan
from metering.site.sources.live import LiveSettings
from metering.times import SECOND, from_seconds

FIRST_RETRY_SECONDS = 0.5
LONGEST_RETRY_SECONDS = 15.0
_LONGEST_HEARTBEAT_SECONDS = 2.0
_LOG_INTERVAL = 5 * SECOND

_log = logging.getLogger(__name__)


class WallClock:
    def now(self) -> int:
        return time.time_ns() // 1000

    def sleep(self, seconds: float, stop: threading.Event) -> None:
        stop.wait(seconds)


class LiveSource(Source):
    """A subclass writes `_serve`, and holds `_lock` while it uses `_buffer`.

    The thread starts at the first `read`.
    """

    live = True

    def __init__(
        self, plan: SourcePlan, position: Position | None, clock: WallClock | None, lateness: float
    ) -> None:
        super().__init__(plan, position)
        assert isinstance(plan.settings, LiveSettings)
        self._frame_length = from_seconds(plan.settings.frame_length)
        self._timeout = plan.settings.timeout
        self._clock = clock or WallClock()
        tags = {
            tag: [version.settings for version in plan.site.tags[tag].versions]
            for tag in plan.addresses
        }
        self._buffer = SampleBuffer(tags, from_seconds(lateness), self._clock.now())
        self._heartbeat = min(_LONGEST_HEARTBEAT_SECONDS, self._buffer.shortest_hold / SECOND / 4)
        """Seconds between proofs that a silent link is alive."""
        self._lock = threading.RLock()
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._work, name=plan.name, daemon=True)
        self._link = Health(connected=False, detail="connecting")
        self._last_heard = self._buffer.sealed
        self._frame_number: int | None = None
        self._logged, self._logged_at = Health(connected=True), self._clock.now()

    @abstractmethod
    def _serve(self) -> None:
        """Connect, and gather samples until `_stop` is set. Raise when the link is lost."""

    def read(self) -> Reading | None:
        with self._lock:
            if self._frame_number is None:
                self._thread.start()
            now = self._clock.now()
            if now // self._frame_length == self._frame_number and not self._buffer.backlog:
                return None
            self._frame_number = now // self._frame_length
            samples, until = self._buffer.take(self._complete_before(now))
        if now - self._logged_at >= _LOG_INTERVAL:
            self._log_health(now)
        return Reading(Frame.from_samples(self.plan.site.id, self.plan.name, samples), until)

    def health(self) -> Health:
        with self._lock:
            if not (self._link.connected and self._buffer.problems):
                return self._link
            (tag, reason), *others = self._buffer.problems.items()
            more = f" (and {len(others)} more)" if others else ""
            return Health(connected=True, detail=f"{tag}: {reason}{more}")

    def problem(self, tag: str) -> str | None:
        """Why a tag has no value, if that is known."""
        with self._lock:
            return self._buffer.problems.get(tag)

    def summary(self) -> list[str]:
        with self._lock:
            notes = [f"{count:,} {note}" for note, count in self._buffer.notes.items()]
            lines = [f"{self._buffer.received:,} samples read", *notes]
        return [f"{self.plan.name}: {line}" for line in lines]

    def close(self) -> None:
        self._stop.set()
        if self._thread.is_alive():
            self._thread.join(self._timeout + 1)

    def _log_health(self, now: int) -> None:
        health = self.health()
        if health != self._logged:
            _log.warning("%s: %s", self.plan.name, health.detail or "reading again")
        self._logged, self._logged_at = health, now

    def _complete_before(self, now: int) -> int:
        """The present, unless a sample is on its way that will be stamped before it."""
        return now

    def _heard(self) -> int:
        """Note that the other end has just answered, and return the time."""
        with self._lock:
            if not self._link.connected:
                self._link = Health(connected=True)
            self._last_heard = self._clock.now()
            return self._last_heard

    def _work(self) -> None:
        delay = FIRST_RETRY_SECONDS
        while not self._stop.is_set():
            try:
                self._serve()
            except Exception as error:  # The libraries raise all sorts; none may end the source.
                reason = str(error) or type(error).__name__
                with self._lock:
                    if self._link.connected:
                        delay = FIRST_RETRY_SECONDS
                        self._buffer.notes["times the link was lost"] += 1
                    self._link = Health(connected=False, detail=reason)
                    self._buffer.end(self.plan.addresses, self._last_heard, reason)
                self._clock.sleep(delay, self._stop)
                delay = min(2 * delay, LONGEST_RETRY_SECONDS)


def secret(plan: SourcePlan, key: str) -> str | None:
    """The secret in the variable that the setting `key` names, if it names one."""
    if (variable := getattr(plan.settings, key)) is None:
        return None
    if (value := read_secret(variable)) is None:
        raise InputError(
            f"sources.{plan.name}.{key}: set the variable {variable}, "
            f"or {variable}_FILE to the path of a file that holds the secret"
        )
    return value


def named_file(plan: SourcePlan, key: str) -> Path:
    """The file that the setting `key` names."""
    path: Path = plan.folder / getattr(plan.settings, key)
    if not path.is_file():
        raise InputError(
            f"sources.{plan.name}.{key}: there is no file {path}; paths start at the site file"
        )
    return path
