"""The delivery rule: apply; send outputs and wait; write state and wait; only then acknowledge.

Faust is trusted to share out partitions and to deliver fast, but not to deliver each message once:
offsets that come again are skipped, and any that are left out are read from the log directly.
"""

import asyncio
import time
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple, TypeAlias, TypeVar

from connectors.kafka.log import LogReader, Outgoing, Received
from connectors.kafka.topics import TopicLayout, Topics
from pipeline.service import metrics
from pipeline.service.lifecycle import Lifecycle, StoppedError
from pipeline.worker.backlog import weight
from pipeline.worker.changelog import Restored, restore
from pipeline.worker.partition import READ_AGAIN, Partition

METERING = "metering"
MAX_UNSAVED_BYTES = 16 * 2**20
"""Of input in one partition. It is held in memory until the state that has applied it is saved."""
_QUIET_S = 1.5
_IDLE_S = 20
"""A partition without work is saved after this long. Or the sink would take it for stalled."""
_READ_BYTES = 8 * 2**20
_ROUND_S = 0.05
"""The sites that have work share this much time. Then new messages are let in."""
_ROUND_PER_WAIT, _LONGEST_ROUND_S = 3, 0.5
"""Each round ends with a wait for Kafka. With a slow cluster, short rounds would be all waiting."""
_OVERRUN_S = 0.2
"""A round in which all sites end their minute takes seconds. The first must not wait for it."""
_FLOOD_BYTES = 2**20
_GIVE_WAY_S = 0.15
"""While batches are this large, live messages may lie behind them, so reading comes first."""
_SLOW_S = 10
_RENEW_DEAD_LETTERS_S = 3600
"""The dead letter of a stopped site must not expire."""

Place: TypeAlias = tuple[str, int]
Send: TypeAlias = Callable[[list[Outgoing], int | None], Awaitable[None]]
"""Sends in order, to the given partition or by key, and returns once Kafka has confirmed."""
_Result = TypeVar("_Result")


class Fetch(NamedTuple):
    """Messages that follow each other in one partition, and the call that acknowledges them."""

    messages: list[Received]
    acknowledge: Callable[[], object]


@dataclass
class _Owned:
    partition: Partition
    saved_at: float
    acknowledgements: deque[tuple[range, Callable[[], object]]] = field(default_factory=deque)
    worked_at: float = float("-inf")
    dead_letters_at: float = float("-inf")
    end: int = 0
    read_to: int = 0
    """The end of the log, and of what was read, at the last survey."""


class Delivery:
    def __init__(
        self,
        topics: Topics,
        layout: TopicLayout,
        reader: LogReader,
        send: Send,
        lifecycle: Lifecycle,
    ) -> None:
        self._topics, self._layout, self._lifecycle = topics, layout, lifecycle
        self._reader, self._transmit = reader, send
        self._reading = ThreadPoolExecutor(1)
        self._lock = asyncio.Lock()
        self._work_waits = asyncio.Event()
        self._closed = False
        self._assigned: set[Place] = set()
        self._owned: dict[Place, _Owned] = {}
        self._stopped_sites: set[str] = set()
        self._heard_at = time.monotonic()
        self._flooded_at = float("-inf")
        self._confirmed_in_s = 0.0

    @property
    def _quiet(self) -> bool:
        return time.monotonic() - self._heard_at > _QUIET_S

    async def assign(self, places: Iterable[Place], *, unbroken: bool) -> None:
        """`unbroken` says that no other worker can have had our partitions meanwhile."""
        async with self._turn():
            self._assigned = set(places)
            kept = self._assigned if unbroken else set()
            self._owned = {place: owned for place, owned in self._owned.items() if place in kept}

    async def handle(self, fetches: Iterable[Fetch]) -> None:
        """Take messages in. `work` applies them."""
        async with self._turn():
            size = 0
            for messages, acknowledge in fetches:
                place = messages[0].topic, messages[0].partition
                if place not in self._assigned:
                    continue
                owned = self._owned.get(place) or await self._take_over(place)
                for consecutive in _unbroken(messages):
                    while consecutive[0].offset > owned.partition.next_offset:
                        await self._catch_up(owned.partition, consecutive[0].offset)
                    await self._send(owned.partition.accept(consecutive))
                offsets = range(messages[0].offset, messages[-1].offset + 1)
                owned.acknowledgements.append((offsets, acknowledge))
                size += sum(map(weight, messages))
            self._heard_at = time.monotonic()
            if size > _FLOOD_BYTES:
                self._flooded_at = self._heard_at
            self._work_waits.set()

    async def keep_working(self) -> None:
        while True:
            await self._work_waits.wait()
            self._work_waits.clear()
            while await self.work():
                is_flooded = time.monotonic() - self._flooded_at < 2 * _GIVE_WAY_S
                await asyncio.sleep(_GIVE_WAY_S if is_flooded else 0)

    async def work(self) -> bool:
        """One round: a turn for each site that has work. Whether there was any."""
        async with self._turn():
            busy = sum(owned.partition.busy_sites for owned in self._owned.values())
            if not busy:
                return False
            outgoing: list[Outgoing] = []
            round_s = min(max(_ROUND_S, _ROUND_PER_WAIT * self._confirmed_in_s), _LONGEST_ROUND_S)
            send_at = time.monotonic() + round_s + _OVERRUN_S
            for owned in [one for one in self._owned.values() if one.partition.busy_sites]:
                for note in owned.partition.take_turns(round_s, busy, outgoing):
                    await self._send([note], owned.partition.number)
                owned.worked_at = time.monotonic()
                if owned.worked_at > send_at:
                    await self._send(outgoing)
                    outgoing, send_at = [], time.monotonic() + round_s + _OVERRUN_S
            await self._send(outgoing)
            for owned in self._owned.values():
                if owned.partition.unsaved_bytes > MAX_UNSAVED_BYTES:
                    await self._save(owned)
            return True

    async def read_again(self) -> bool:
        """Fetch backlog that was left in the log, while the work goes on. Whether there was any."""
        wanted = {place: owned.partition.wanted_again() for place, owned in self._owned.items()}
        for place in filter(wanted.get, wanted):
            oldest, offsets, messages = await self._read(place, wanted[place])
            async with self._turn():
                if owned := self._owned.get(place):
                    await self._send(owned.partition.refill(offsets, messages, oldest))
                    self._work_waits.set()
        return any(wanted.values())

    async def checkpoint(self, older_than_s: float) -> None:
        """Save partitions that have waited that long, or have no work; batches pass between."""
        for place in list(self._owned):
            async with self._turn():
                if (owned := self._owned.get(place)) and self._is_due(owned, older_than_s):
                    await self._save(owned)

    async def survey(self) -> None:
        """Report lag and progress, and fetch what has lain unread since last time."""
        places = set(self._assigned)
        spans = await self._ask(lambda: self._reader.spans(places)) if places else {}
        lag, marks = 0, {}
        for place, span in spans.items():
            async with self._turn():
                if place in self._assigned:
                    owned = self._owned.get(place) or await self._take_over(place)
                    partition = owned.partition
                    is_passed_over = self._quiet or partition.next_offset == owned.read_to
                    if is_passed_over and partition.next_offset < owned.end:
                        await self._catch_up(partition, owned.end)
                    await self._renew_dead_letters(owned)
                    owned.end, owned.read_to = span.stop, partition.next_offset
                    partition.note_oldest(span.start)
                    if waiting := max(span.stop - partition.next_offset, 0) + partition.waiting:
                        lag, marks[f"{place[0]}/{place[1]}"] = lag + waiting, partition.mark
        metrics.LAG.labels(self._topics.frames).set(lag)
        self._lifecycle.progress.report(METERING, marks)
        self._show_stopped_sites()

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
        await self._send(partition.take_over(available, committed))
        self._lifecycle.progress.report(METERING)
        self._owned[place] = _Owned(partition, time.monotonic())
        return self._owned[place]

    async def _catch_up(self, partition: Partition, stop: int) -> None:
        place = self._topics.frames, partition.number
        _, offsets, messages = await self._read(place, range(partition.next_offset, stop))
        if offsets.start > partition.next_offset:
            await self._send(partition.skip_lost(offsets.start))
        await self._send(partition.accept(messages))
        partition.next_offset = offsets.stop  # a transaction's markers take offsets too
        self._work_waits.set()

    async def _read(self, place: Place, wanted: range) -> tuple[int, range, list[Received]]:
        """The log's oldest offset; the first of the wanted offsets that it has; their messages."""

        def read() -> tuple[int, range, list[Received]]:
            oldest = self._reader.span(*place).start
            first = max(wanted.start, oldest)
            offsets = range(first, max(first, min(wanted.stop, first + READ_AGAIN)))
            messages, rest = _up_to(_READ_BYTES, self._reader.read(*place, offsets))
            return oldest, range(first, offsets.stop if rest is None else rest), messages

        return await self._ask(read)

    def _is_due(self, owned: _Owned, older_than_s: float) -> bool:
        if owned.partition.unsaved_settings:
            return True
        now = time.monotonic()
        idle_s, unsaved_s = now - owned.worked_at, now - owned.saved_at
        is_lull = self._quiet and idle_s > _QUIET_S
        return is_lull or unsaved_s >= older_than_s or min(idle_s, unsaved_s) >= _IDLE_S

    async def _save(self, owned: _Owned) -> None:
        partition, waiting = owned.partition, owned.acknowledgements
        if partition.unsaved:
            await self._send(partition.take_snapshots())
            for entries in partition.checkpoint():
                await self._send(entries, partition.number)
        while waiting and waiting[0][0].stop <= partition.saved_offset:
            offsets, acknowledge = waiting.popleft()
            acknowledge()
            metrics.MESSAGES.labels(self._topics.frames).inc(len(offsets))
        owned.saved_at = time.monotonic()

    async def _renew_dead_letters(self, owned: _Owned) -> None:
        """Not before the log is read, since it may hold the answer to one."""
        is_due = time.monotonic() - owned.dead_letters_at > _RENEW_DEAD_LETTERS_S
        if is_due and owned.partition.next_offset >= owned.end > 0:
            await self._send(owned.partition.stopping_dead_letters())
            owned.dead_letters_at = time.monotonic()

    def _show_stopped_sites(self) -> None:
        stops = {
            f"site {site}": stop
            for owned in self._owned.values()
            for site, stop in owned.partition.stops().items()
        }
        for part in self._stopped_sites - stops.keys():
            self._lifecycle.recovered(part)
        for part, stop in stops.items():
            self._lifecycle.trouble(
                part, f"stopped; see `welltally dead-letters list`: {stop.reason}"
            )
        self._stopped_sites = set(stops)

    async def _send(self, messages: list[Outgoing], partition: int | None = None) -> None:
        if not messages:
            return
        words = f"Kafka does not confirm what is sent to {messages[0].topic}"
        slow = asyncio.get_running_loop().call_later(
            _SLOW_S, self._lifecycle.trouble, "sending", words
        )
        began = time.monotonic()
        try:
            await self._transmit(messages, partition)
        finally:
            slow.cancel()
        self._confirmed_in_s = time.monotonic() - began
        self._lifecycle.recovered("sending")

    async def _ask(self, question: Callable[[], _Result]) -> _Result:
        while True:
            try:
                answer = await asyncio.wrap_future(self._reading.submit(question))
            except ConnectionError as error:
                self._lifecycle.trouble("kafka", error)
                await asyncio.sleep(1)
            else:
                self._lifecycle.recovered("kafka")
                return answer


def _up_to(size: int, messages: Iterator[Received]) -> tuple[list[Received], int | None]:
    """The first messages, and the offset of the next if there are more."""
    taken: list[Received] = []
    for received in messages:
        if size < 0:
            return taken, received.offset
        size -= weight(received)
        taken.append(received)
    return taken, None


def _unbroken(messages: list[Received]) -> list[list[Received]]:
    """Cut where offsets are left out."""
    if messages[-1].offset - messages[0].offset == len(messages) - 1:
        return [messages]
    groups = groupby(enumerate(messages), lambda pair: pair[1].offset - pair[0])
    return [[received for _, received in consecutive] for _, consecutive in groups]
