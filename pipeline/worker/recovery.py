"""A site's engine that can be thrown away after a failure, and brought back to where it was."""

import logging
from collections.abc import Generator, Iterable, Iterator

import zstandard

from connectors.kafka.log import Received
from metering.errors import InputError
from metering.messages import Input, Output, Settings
from metering.versions import NewerFormatError, refuse_newer
from pipeline.service.admission import read_input
from pipeline.worker.backlog import weight
from pipeline.worker.changelog import State
from processors.engine import SiteEngine
from processors.site_state import STATE_VERSION

_log = logging.getLogger(__name__)


class UnreadableStateError(Exception):
    pass


class RecoverableEngine:
    """`place` says where its state is stored, for the refusal of a newer format."""

    def __init__(self, saved: State | None, place: str) -> None:
        self._place = place
        self.saved = saved
        """As of the last snapshot."""
        self.state = saved and saved.copy()
        """As of the last message, but for the snapshot in it."""
        self.applied: list[Received] = []
        """Since `saved`. They bring a new engine to where one was before it failed."""
        self.applied_bytes = 0
        self._engine: SiteEngine | None = None

    def get(self) -> Generator[None, None, SiteEngine]:
        """It yields between the steps of a recovery."""
        if self._engine is None:
            engine = _opened(self.saved.snapshot if self.saved else b"", self._place)
            engine.short_steps = True
            for received in self.applied:
                for _ in self.outputs(engine, read_input(received), received)[0]:
                    yield
                yield
            self._engine = engine
        return self._engine

    def throw_away(self) -> None:
        self._engine = None

    def is_discarded(self, received: Received) -> bool:
        return self.state is not None and self.state.discarded == received.offset

    def outputs(
        self, engine: SiteEngine, message: Input, received: Received
    ) -> tuple[Iterator[Output], InputError | None]:
        """Refused settings change the state too, since the records are marked from then on."""
        try:
            if self.is_discarded(received):
                raise InputError("taking it failed every time, and it was discarded")
            return engine.apply(message), None
        except InputError as reason:
            if not isinstance(message, Settings):
                raise
            return engine.refuse(message, reason, received.sent), reason

    def commit(self, state: State, messages: Iterable[Received]) -> None:
        """These messages have passed, and `state` has noted them."""
        self.state = state
        for received in messages:
            self.applied.append(received)
            self.applied_bytes += weight(received)

    def snapshot(self) -> bool:
        """Bring `saved` up to date. Whether that changed it."""
        if not (self.state and self.applied):
            return False
        for _ in self.get():  # the last message may have failed, and cost the engine
            pass
        assert self._engine
        self.state.snapshot = zstandard.compress(self._engine.snapshot(), 1)
        self.saved, self.applied, self.applied_bytes = self.state.copy(), [], 0
        return True


def _opened(snapshot: bytes, place: str) -> SiteEngine:
    try:
        packed = snapshot and zstandard.decompress(snapshot)
        if packed:
            refuse_newer("the engine's state", place, packed[0], STATE_VERSION)
        return SiteEngine(packed or None)
    except NewerFormatError:
        raise
    except Exception as error:
        reason = explained(error, "reading the state")
        raise UnreadableStateError(f"the site's state cannot be read: {reason}") from None


def explained(error: Exception, place: str) -> str:
    _log.error("unexpected error at %s", place, exc_info=error)
    return f"{type(error).__name__}: {error}"
