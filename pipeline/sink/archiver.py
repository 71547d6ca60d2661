"""Raw frames to the archive."""

import logging
import time
from collections import deque
from collections.abc import Sequence
from functools import partial

from connectors.archive import Archive
from connectors.kafka.dead_letters import read_answer
from connectors.kafka.log import Received, read_sequence, send
from metering.errors import InputError
from metering.frames import Frame
from metering.messages import Input, Pause
from metering.site.model import Site, parse_site
from pipeline.service import reports
from pipeline.service.admission import reach, read_input, refuse_far_future
from pipeline.service.isolation import failing
from pipeline.service.lifecycle import Lifecycle
from pipeline.sink.frames import FramesIntake
from pipeline.sink.intake import IDLE_REST_S
from processors.recalculation.conflicts import Conflicts

_QUIET_S = 1.5
_FLUSH_EVERY_S, _FLUSH_AT_S = 60, 20
"""At this second of each minute: at its end, the records of all sites need the processor."""
_REST = 5
"""A flush writes a file for each site. The pause after it is at least this many times as long."""

_log = logging.getLogger(__name__)


class Archiver:
    def __init__(self, intake: FramesIntake, archive: Archive, lifecycle: Lifecycle) -> None:
        self._intake, self._archive, self._lifecycle = intake, archive, lifecycle
        progress = intake.progress[intake.topics.frames]
        self._ahead = progress.ahead
        self._conflicts = Conflicts(archive, progress.arrivals, self._site)
        self._seen: deque[Input] = deque()
        self._newest_frames: dict[str, Frame] = {}

    def seen(self) -> list[Input]:
        """For another thread: what has come since it last asked, with one frame of each site."""
        messages = [self._seen.popleft() for _ in range(len(self._seen))]
        return messages + [self._newest_frames.pop(site) for site in list(self._newest_frames)]

    def run(self) -> None:
        heard = rested = time.monotonic()
        flushed_minute = _minute()
        while not self._lifecycle.stopping:
            batch = self._intake.poll()
            if batch:
                self._check_turn()
            for received in batch:
                self._take_or_set_aside(received)
            now = time.monotonic()
            heard = now if batch else heard
            due = now - heard > _QUIET_S or _minute() != flushed_minute
            if (self._conflicts.due or (due and now > rested)) and self._intake.unsaved:
                self._flush()
                flushed, flushed_minute = time.monotonic(), _minute()
                rested = flushed + min(_REST * (flushed - now), _FLUSH_EVERY_S)
            elif not batch:
                time.sleep(IDLE_REST_S)
        if self._intake.unsaved:
            self._flush()

    def _take_or_set_aside(self, received: Received) -> None:
        for _, reason in failing([received], self._take_alone):
            dead_letter = reports.dead_letter(
                self._intake.topics, received, reason, not_stored=True
            )
            self._lifecycle.retry("kafka", partial(send, self._intake.cluster, [dead_letter]))

    def _take_alone(self, messages: Sequence[Received]) -> None:
        """With none, it fails if the fault lies elsewhere."""
        if messages:
            self._take(*messages)
        else:
            self._check_turn()
            self._lifecycle.retry("archive", self._archive.flush)

    def _take(self, received: Received) -> None:
        if read_answer(received):
            return
        try:
            message = read_input(received)
            refuse_far_future(message, received, self._ahead.get(message.site))
        except InputError as reason:
            # A worker makes the dead letter.
            place = {"partition": received.partition, "offset": received.offset}
            _log.warning("not archived: %.500s", reason, extra=place)
            return
        if (reached := reach(message)) > max(received.sent, self._ahead.get(message.site, 0)):
            self._ahead[message.site] = reached
        clocks = self._intake.archived.reached
        clocks[message.site] = max(reached, clocks.get(message.site, reached))
        if isinstance(message, Frame):
            sequence = read_sequence(received.headers)
            notice = partial(self._conflicts.notice, message, received.sent, sequence)
            self._lifecycle.retry("archive", notice)
            # Adding may flush, and fail; adding again is harmless, since a sample counts once.
            self._lifecycle.retry("archive", lambda: self._archive.add(message))
            if len(message.times):
                self._newest_frames[message.site] = message
            return
        if isinstance(message, Pause):
            self._seen.append(message)

    def _site(self, name: str) -> Site | None:
        documents = self._lifecycle.retry("ledger", self._intake.ledger.sites)
        return parse_site(documents[name]) if name in documents else None

    def _check_turn(self) -> None:
        """A sink that wakes must not write beside the one that has taken over."""

        def begin() -> None:
            with self._intake.ledger.transaction():
                return

        self._lifecycle.retry("ledger", begin)

    def _flush(self) -> None:
        self._check_turn()
        self._lifecycle.retry("archive", self._archive.flush)
        conflicts = self._lifecycle.retry("archive", self._conflicts.compare)
        for event in conflicts:
            _log.warning("%s, %s: %s", event.site, event.subject, event.detail)
        self._intake.save_offsets()
        self._intake.save(conflicts)


def _minute() -> float:
    return (time.time() - _FLUSH_AT_S) // _FLUSH_EVERY_S
