"""The delivery rule: apply; send outputs and wait; write state and wait; only then acknowledge.

Faust is trusted to share out partitions and to deliver fast, but not to deliver each message once:
offsets that come again are skipped, and any that are left out are read from the log directly.
"""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from typing import TypeAlias, TypeVar

from connectors.kafka.log import LogReader, Outgoing, Received
from connectors.kafka.topics import Layout, Topics
from pipeline.service import metrics
from pipeline.service.life import Life, StoppedError
from pipeline.worker.changelog import Restored, restore
from pipeline.worker.partition import Partition

MAX_UNSAVED_BYTES = 16 * 2**20
"""Of input in one partition. It is held in memory until it is acknowledged."""
_QUIET_S = 1.5
_CATCH_UP_MESSAGES = 2000

Place: TypeAlias = tuple[str, int]
Send: TypeAlias = Callable[[list[Outgoing], int | None], Awaitable[None]]
"""Sends in order, to the given partition or by key, and returns once Kafka has confirmed."""
_Result = TypeVar("_Result")


@dataclass
class _Owned:
    partition: Partition
    acknowledgements: list[Callable[[], object]] = field(default_factory=list)
    unsaved_bytes: int = 0
    saved_at: float = field(default_factory=time.monotonic)
    end: int = 0
    """Of the log, at the last survey."""


class Delivery:
    def __init__(
        self,
        topics: Topics,
        layout: Layout,
        reader: LogReader,
        send: Send,
        life: Life,
    ) -> None:
        self._topics, self._layout, self._life = topics, layout, life
        self._reader, self._send = reader, send
        self._reading = ThreadPoolExecutor(1)
        self._lock = asyncio.Lock()
        self._closed = False
        self._assigned: set[Place] = set()
        self._owned: dict[Place, _Owned] = {}
        self._heard_at = time.monotonic()

    @property
    def _quiet(self) -> bool:
        return time.monotonic() - self._heard_at > _QUIET_S

    async def assign(self, places: Iterable[Place], *, unbroken: bool) -> None:
        """`unbroken` says that no other worker can have had our partitions meanwhile."""
        async with self._turn():
            self._assigned = set(places)
            kept = self._assigned if unbroken else set()
            self._owned = {place: owned for place, owned in self._owned.items() if place in kept}

    async def handle(self, batch: Iterable[tuple[Received, Callable[[], object]]]) -> None:
        """Each message comes with the call that acknowledges it."""
        async with self._turn():
            outgoing: list[Outgoing] = []
            for received, acknowledge in batch:
                place = received.topic, received.partition
                if place not in self._assigned:
                    continue
                owned = self._owned.get(place) or await self._take_over(place)
                while received.offset > owned.partition.next_offset:
                    await self._send(outgoing, None)
                    outgoing = []
                    await self._catch_up(owned.partition, received.offset)
                outgoing += owned.partition.apply(received)
                owned.acknowledgements.append(acknowledge)
                owned.unsaved_bytes += len(received.value or b"")
            await self._send(outgoing, None)
            for owned in self._owned.values():
                if owned.unsaved_bytes > MAX_UNSAVED_BYTES:
                    await self._save(owned)
            self._heard_at = time.monotonic()

    async def checkpoint(self, older_than_s: float) -> None:
        """Save partitions that have waited that long, or all in a lull; batches pass between."""
        for place in list(self._owned):
            async with self._turn():
                owned = self._owned.get(place)
                if owned and (self._quiet or time.monotonic() - owned.saved_at >= older_than_s):
                    await self._save(owned)

    async def survey(self) -> None:
        """Measure the lag, and in a lull fetch what has lain unread since the last survey."""
        places = set(self._assigned)
        spans = await self._ask(lambda: self._reader.spans(places)) if places else {}
        lag = 0
        for place, span in spans.items():
            async with self._turn():
                if place in self._assigned:
                    owned = self._owned.get(place) or await self._take_over(place)
                    if self._quiet and owned.partition.next_offset < owned.end:
                        await self._catch_up(owned.partition, owned.end)
                    owned.end = span.stop
                    lag += max(span.stop - owned.partition.next_offset, 0)
        metrics.LAG.labels(self._topics.frames).set(lag)

    async def close(self) -> None:
        async with self._turn():
            for owned in self._owned.values():
                await self._save(owned)
            self._assigned, self._owned = set(), {}

    @asynccontextmanager
    async def _turn(self) -> AsyncIterator[None]:
        """After a failure the engines may be ahead of what was sent, and must never be saved."""
        async with self._lock:
            if self._closed:
                raise StoppedError
            try:
                yield
            except BaseException:
                self._closed = True
                raise

    async def _take_over(self, place: Place) -> _Owned:
        number, changelog, reader = place[1], self._topics.worker_state, self._reader

        def read() -> tuple[Restored, range, int]:
            # The offset is read first: the state that a worker wrote before it is then there.
            committed = reader.committed(*place)
            stored = reader.read(changelog, number, reader.span(changelog, number))
            return restore(stored), reader.span(*place), committed

        restored, available, committed = await self._ask(read)
        partition = Partition(number, self._topics, self._layout, restored)
        await self._send(partition.take_over(available, committed), None)
        self._owned[place] = _Owned(partition)
        return self._owned[place]

    async def _catch_up(self, partition: Partition, stop: int) -> None:
        place = self._topics.frames, partition.number

        def read() -> tuple[range, list[Received]]:
            first = max(partition.next_offset, self._reader.span(*place).start)
            offsets = range(first, max(first, min(stop, first + _CATCH_UP_MESSAGES)))
            messages, rest = _up_to(MAX_UNSAVED_BYTES, self._reader.read(*place, offsets))
            return range(first, offsets.stop if rest is None else rest), messages

        offsets, messages = await self._ask(read)
        outgoing = (
            partition.skip_lost(offsets.start) if offsets.start > partition.next_offset else []
        )
        for received in messages:
            outgoing += partition.apply(received)
        partition.next_offset = offsets.stop  # a transaction's markers take offsets too
        await self._send(outgoing, None)

    async def _save(self, owned: _Owned) -> None:
        if owned.partition.unsaved:
            for entries in owned.partition.checkpoint():
                await self._send(entries, owned.partition.number)
        for acknowledge in owned.acknowledgements:
            acknowledge()
        metrics.MESSAGES.labels(self._topics.frames).inc(len(owned.acknowledgements))
        owned.acknowledgements, owned.unsaved_bytes = [], 0
        owned.saved_at = time.monotonic()

    async def _ask(self, question: Callable[[], _Result]) -> _Result:
        while True:
            try:
                answer = await asyncio.wrap_future(self._reading.submit(question))
            except ConnectionError as error:
                self._life.trouble("kafka", error)
                await asyncio.sleep(1)
            else:
                self._life.recovered("kafka")
                return answer


def _up_to(size: int, messages: Iterator[Received]) -> tuple[list[Received], int | None]:
    """The first messages, and the offset of the next if there are more."""
    taken: list[Received] = []
    for received in messages:
        if size < 0:
            return taken, received.offset
        size -= len(received.value or b"")
        taken.append(received)
    return taken, None
