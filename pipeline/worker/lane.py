"""One site in a worker: its engine, and the messages that wait for it. No I/O.

Work is done in small steps, so that sites can take turns even within one long message.
"""

import logging
import time
from collections.abc import Generator, Iterable, Iterator
from contextlib import suppress
from itertools import chain

from msgspec.structs import replace

from connectors.kafka.dead_letters import Answer, set_aside
from connectors.kafka.log import Outgoing, Received
from metering.errors import InputError
from metering.frames import Frame
from metering.messages import Output, Settings
from metering.times import MINUTE
from metering.versions import NewerFormatError
from pipeline.service import metrics, reports
from pipeline.service.admission import read_input, refuse_far_future
from pipeline.service.isolation import TRIES
from pipeline.worker.backlog import Backlog
from pipeline.worker.changelog import State, Stop
from pipeline.worker.context import PartitionContext
from pipeline.worker.outputs import addressed
from pipeline.worker.recovery import (
    RecoverableEngine,
    UnreadableStateError,
    explained,
)

STEPS_IN_A_TURN = 400
_WINDOW_BYTES, _WINDOW_TIME = 256 * 2**10, 15 * MINUTE
"""Of a site's waiting frames, this much is metered as one window."""
_FULL_WINDOWS = 128
"""If more sites have work, their windows shrink, so that a round's time and memory do not grow."""

_log = logging.getLogger(__name__)


class Lane:
    def __init__(self, key: bytes, context: PartitionContext, saved: State | None = None) -> None:
        self.key, self._context = key, context
        self.backlog = Backlog()
        self.steps = 0
        self._job: Iterator[Outgoing | None] | None = None
        self._job_offset = 0
        self._answered: Received | None = None
        self._snapshot_is_due = False
        self._singly_until = -1
        """The last offset of frames that failed together."""
        self.start_from(saved)
        self._unwritten = False

    @property
    def saved(self) -> State | None:
        return self._engine.saved

    @property
    def site(self) -> str | None:
        """None until a message under its key was taken."""
        return self._engine.state.site if self._engine.state else None

    @property
    def stop(self) -> Stop | None:
        return self.saved.stop if self.saved else None

    @property
    def has_work(self) -> bool:
        return self._job is not None or bool(self.backlog.messages)

    @property
    def next_offset(self) -> int | None:
        """Of its first message that is not dealt with. The one in hand may have turned it back."""
        first = self.backlog.first
        if self._job is None:
            return first
        return self._job_offset if first is None else min(first, self._job_offset)

    @property
    def unsaved_from(self) -> int | None:
        """A stopped site holds nothing back: the manifest says where it goes on."""
        if self._engine.applied:
            return self._engine.applied[0].offset
        return None if self.stop else self.next_offset

    @property
    def unsaved(self) -> bool:
        return self._unwritten or bool(self._engine.applied)

    @property
    def unsaved_bytes(self) -> int:
        return self._engine.applied_bytes

    def work(self, until: float, last: float = float("inf"), sites: int = 1) -> list[Outgoing]:
        """One turn among `sites`: at least a step, and no message after offset `last`."""
        outgoing: list[Outgoing] = []
        for _ in range(STEPS_IN_A_TURN):
            if self._job is None:
                if not self.backlog.messages or self.backlog.messages[0].offset > last:
                    break
                received = self.backlog.take()
                self._job = self._deal_with(received, last, min(_FULL_WINDOWS / sites, 1.0))
                self._job_offset = received.offset
            self.steps += 1
            try:
                if message := next(self._job):
                    outgoing.append(message)
            except StopIteration:
                self._job = None
                if self._snapshot_is_due:
                    outgoing += self.take_snapshot()
            if time.monotonic() > until:
                break
        return outgoing

    def take_snapshot(self) -> list[Outgoing]:
        """Bring `saved` up to date; in the middle of a message, as soon as that is done."""
        self._snapshot_is_due = self._job is not None
        if self._snapshot_is_due:
            return []
        try:
            self._snapshot()
        except Exception as error:
            return self._halt(self._engine.applied[-1], explained(error, "saving the state"))
        return []

    def state_to_write(self) -> State | None:
        unwritten, self._unwritten = self._unwritten, False
        return self.saved if unwritten else None

    def start_from(self, saved: State | None) -> None:
        place = f"{self._context.topics.worker_state}, site {self.key.decode(errors='replace')}"
        self._unwritten, self._engine = True, RecoverableEngine(saved, place)
        self.unsaved_settings = False
        """An edge learns from the next commit that they were taken, and may be waiting to end."""

    def answer(self, answer: Answer, received: Received) -> list[Outgoing]:
        """Somebody has replayed or discarded the dead letter that stops the site."""
        saved, stop = self.saved, self.stop
        if not saved or not stop or stop.dead_letter != answer.dead_letter:
            return []
        outgoing = [self.dead_letter()._replace(value=None, headers=())]
        self._answered, saved = received, replace(saved, stop=None)
        if answer.discard and stop.unreadable:
            saved = State(site=saved.site, first=0, offset=saved.offset)
            outgoing += self._context.report("state_lost", [saved.site])
        elif answer.discard:
            saved.discarded = stop.offset
        self.start_from(saved)
        self.backlog.leave_in_log(range(stop.goes_on_at, received.offset))
        _log.info("site %s goes on", saved.site)
        return outgoing

    def dead_letter(self) -> Outgoing:
        """Of a stopped site. The message itself stays in the frames topic."""
        assert self.stop
        stop, context = self.stop, self._context
        place = Received(
            context.topics.frames, context.partition, stop.dead_letter, self.key, b"", (), stop.sent
        )
        return reports.stopping_dead_letter(context.topics, place, stop.reason)

    def _snapshot(self) -> None:
        if self._engine.snapshot():
            self._unwritten, self.unsaved_settings = True, False

    def _deal_with(
        self, received: Received, last: float, share: float
    ) -> Iterator[Outgoing | None]:
        """Nothing is given out before the whole message has passed."""
        state = self._engine.state
        if state and state.has_applied(received):
            return
        if state and self._engine.is_discarded(received):
            yield from self._leave_out(state, received)
            return
        if state and self.backlog.messages and received.offset > self._singly_until:
            outgoing = yield from self._apply_backlog(state.copy(), received, last, share)
            if outgoing is not None:
                yield from outgoing
                return
        reason = f"{TRIES} workers in a row died or hung while they worked on it"
        for _ in range(0 if self._context.trials.is_fatal(self.key, received.offset) else TRIES):
            try:
                outgoing = yield from self._apply(received)
            except NewerFormatError:
                raise  # it ends the worker: a newer one may be running beside it
            except UnreadableStateError as error:
                yield from self._do_without_state(received, str(error))
                return
            except Exception as error:
                self._engine.throw_away()
                reason = explained(error, f"offset {received.offset}")
            else:
                yield from outgoing
                return
        with suppress(Exception):  # then the site stops at its last snapshot
            yield from self._engine.get()
            self._snapshot()
        yield from self._halt(received, reason)

    def _leave_out(self, state: State, received: Received) -> Iterator[Outgoing | None]:
        """Settings that are left out count as refused, since they bear on all later records."""
        site_time, outgoing = None, list[Outgoing]()
        try:
            site_time = (yield from self._engine.get()).cursor
            if isinstance(read_input(received), Settings):
                outgoing = yield from self._apply(received)
        except Exception:  # it fails even so; the event still tells of it
            self._engine.throw_away()
        state.note_applied(received)
        event = reports.discarded(received, state.site, site_time)
        yield from outgoing + addressed(self._context.topics, event)

    def _apply(self, received: Received) -> Generator[None, None, list[Outgoing]]:
        engine, state = (yield from self._engine.get()), self._engine.state
        try:
            message = read_input(received)
            if state is None:
                self._context.check_home(self.key)
            refuse_far_future(message, received, engine.cursor)
            outputs, refusal = self._engine.outputs(engine, message, received)
        except InputError as reason:
            return [reports.dead_letter(self._context.topics, received, reason)]
        outgoing = yield from self._addressed(outputs)
        state = state or State(site=message.site, first=received.offset, offset=0)
        if isinstance(message, Settings):
            outgoing += self._dead_letters_of_settings(state, received, refusal)
            self.unsaved_settings = True
        state.note_applied(received)
        self._engine.commit(state, [received])
        return outgoing

    def _apply_backlog(
        self, state: State, first: Received, last: float, share: float
    ) -> Generator[None, None, list[Outgoing] | None]:
        """Apply `first` with the frames that wait behind it, or else none: then it returns None."""
        try:
            engine = yield from self._engine.get()
            behind = self.backlog.head(STEPS_IN_A_TURN - 1, share * _WINDOW_BYTES, last)
            frames = self._plain_frames(chain([first], behind), state, engine.cursor, share)
            if not frames:
                return None
            outgoing = yield from self._addressed(engine.apply_backlog(frames))
        except Exception as error:  # one at a time, it will show which message is at fault
            _log.warning("frames from offset %d failed together: %r", first.offset, error)
            self._engine.throw_away()
            self._singly_until = state.offset
            return None
        self._engine.commit(state, [first, *(self.backlog.take() for _ in frames[1:])])
        return outgoing

    def _plain_frames(
        self, messages: Iterable[Received], state: State, site_time: int | None, share: float
    ) -> list[Frame]:
        """Up to the window's end, or a message that is not a good frame. `state` notes them.

        A refusal in a backlog costs the engine, so only frames near the site's time are taken.
        """
        if site_time is None:
            return []
        frames: list[Frame] = []
        until = site_time + share * _WINDOW_TIME
        for received in messages:
            is_suspect = self._context.trials.is_fatal(self.key, received.offset)
            if is_suspect or state.has_applied(received) or state.discarded == received.offset:
                break
            try:
                message = read_input(received)
                refuse_far_future(message, received, site_time)
            except InputError:
                break
            if not isinstance(message, Frame) or message.reach > until:
                break
            state.note_applied(received)
            frames.append(message)
        return frames

    def _addressed(self, outputs: Iterable[Output]) -> Generator[None, None, list[Outgoing]]:
        outgoing = []
        for output in outputs:
            outgoing += addressed(self._context.topics, output)
            yield
        return outgoing

    def _dead_letters_of_settings(
        self, state: State, received: Received, refusal: InputError | None
    ) -> list[Outgoing]:
        """Later settings remove the dead letter of earlier ones: a replay would undo them."""
        topics, earlier = self._context.topics, state.refused_settings
        state.refused_settings = received.offset if refusal else None
        dead_letters = [reports.dead_letter(topics, received, refusal)] if refusal else []
        if earlier is not None:
            outdated = set_aside(topics, received._replace(offset=earlier), "")
            dead_letters.append(outdated._replace(value=None, headers=()))
        return dead_letters

    def _do_without_state(self, received: Received, reason: str) -> list[Outgoing]:
        assert self.saved
        site, first = self.saved.site, self.saved.first
        if first < self._context.oldest:
            return self._halt(received, reason, unreadable=True)
        self.start_from(State(site=site, first=first, offset=first - 1))
        self.backlog.leave_in_log(range(first, received.offset + 1))
        return self._context.report("state_rebuilt", [site])

    def _halt(self, received: Received, reason: str, *, unreadable: bool = False) -> list[Outgoing]:
        start, dead_letter = (self._engine.applied or [received])[0].offset, received
        if self._answered and self._answered.offset > received.offset:
            dead_letter = self._answered
        site = self.key.decode(errors="replace")
        saved = self.saved or State(site=site, first=start, offset=start - 1)
        stop = Stop(
            offset=received.offset,
            goes_on_at=start,
            dead_letter=dead_letter.offset,
            sent=dead_letter.sent,
            reason=reason[:1000],
            unreadable=unreadable,
        )
        self.start_from(replace(saved, stop=stop))
        self.backlog = Backlog()
        metrics.DEAD_LETTERS.labels(received.topic).inc()
        return [self.dead_letter()]
