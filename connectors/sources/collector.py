"""Merging a site's sources into one stream, and keeping the site's clock.

The clock is the time up to which every source has given its samples. History is merged in order of
time, so that no file runs ahead of another. A live source's samples are passed on at once, and
one that stalls is waited for only so long.
"""

import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace

from connectors.sources.base import Position, Reading, Source
from connectors.sources.clock import edge_clock
from connectors.sources.registry import open_source
from metering.frames import NO_PROMISE, Frame
from metering.messages import Input, Pause, Settings
from metering.site.site_file import SiteFile
from metering.times import BEGINNING, HOUR, MINUTE, from_seconds, iso

FUTURE_TOLERANCE = 5 * MINUTE
"""How far a live source's clock may be ahead of this machine's."""
_NEXT_FILE_WITHIN = 6 * HOUR
_CELLS_PER_FRAME = 60_000
_ENTRIES = "[entries]"
"""Their name among the positions."""

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Batch:
    messages: list[Input]
    positions: dict[str, Position]
    """Of all sources. Store them in one step with the messages."""


@dataclass
class _Feed:
    source: Source
    advanced_at: int
    """By the wall clock."""
    until: int | None = BEGINNING
    """None for a source that promises nothing, such as a memory gauge."""
    reading: Reading | None = None
    """What has been read and not yet passed on in full."""
    from_the_future: int = 0

    @property
    def follows(self) -> bool:
        return self.source.follows

    @property
    def done(self) -> bool:
        return self.source.finished and self.reading is None

    @property
    def in_order(self) -> bool:
        return not self.source.live and not self.follows and self.until is not None


class Collector:
    def __init__(
        self,
        site_file: SiteFile,
        positions: Mapping[str, Position],
        now: Callable[[], int] | None = None,
    ) -> None:
        self._site, self._now = site_file.site, now or edge_clock().now
        self._positions = dict(positions)
        self._started = self.finished = False
        self.clock = NO_PROMISE
        self._entries = None
        if site_file.entries:
            from connectors.entries.feed import EntryFeed  # its sheet readers are slow to load

            self._entries = EntryFeed(site_file, positions.get(_ENTRIES))
        self.sources: dict[str, Source] = {}
        with ExitStack() as opened:
            for name, plan in site_file.sources.items():
                self.sources[name] = open_source(plan, positions.get(name))
                opened.callback(self.sources[name].close)
            self._opened = opened.pop_all()
        self._feeds = {name: _Feed(source, self._now()) for name, source in self.sources.items()}

    def poll(self) -> Batch | None:
        """What there is to pass on. Never waits."""
        if self.finished:
            return None
        now, feeds = self._now(), self._feeds.values()
        for feed in feeds:
            self._read(feed, now)
        messages: list[Input] = []
        if not self._started:
            self._started = True
            messages.append(Settings(site=self._site.id, document=self._site.document))
        before = dict(self._positions)
        if self._entries:
            messages += self._entries.poll()
            self._positions[_ENTRIES] = self._entries.position
        idle = not any(feed.reading for feed in feeds if feed.follows)
        messages += self._pass_on(self._horizon(now))
        if idle and all(feed.done or feed.follows for feed in feeds):
            self.finished = True
            ends = [feed.source.holds_until for feed in feeds if feed.source.holds_until]
            messages += [Pause(site=self._site.id, until=max(ends))] if ends else []
        if not messages and before == self._positions:
            return None
        return Batch(messages, dict(self._positions))

    def summary(self) -> list[str]:
        lines = [line for source in self.sources.values() for line in source.summary()]
        return lines + [
            f"{name}: {feed.from_the_future:,} samples set aside, for their time is in the future"
            for name, feed in self._feeds.items()
            if feed.from_the_future
        ]

    def close(self) -> None:
        self._opened.close()

    def _read(self, feed: _Feed, now: int) -> None:
        if feed.reading is not None or feed.source.finished:
            return
        if (reading := feed.source.read()) is None:
            return
        if feed.source.live and not reading.frame.backfill:
            reading = self._without_the_future(feed, reading, now)
        feed.reading = reading
        if reading.until is None:
            feed.until = None if feed.until == BEGINNING else feed.until
        elif feed.until is None or reading.until > feed.until:
            feed.until, feed.advanced_at = reading.until, now

    def _without_the_future(self, feed: _Feed, reading: Reading, now: int) -> Reading:
        frame, future = reading.frame.split(now + FUTURE_TOLERANCE)
        if len(future.times):
            if not feed.from_the_future:
                _log.warning(
                    "%s sends samples dated %s; they are set aside until its clock is corrected",
                    frame.source,
                    iso(int(future.times[0])),
                )
            feed.from_the_future += future.sample_count
        until = None if reading.until is None else min(reading.until, now)
        return replace(reading, frame=frame, until=until)

    def _horizon(self, now: int) -> int:
        """The time up to which the site can go: no further than one frame of any history."""
        waited_for, reached = [], [BEGINNING]
        for feed in self._feeds.values():
            if feed.until is None or feed.follows:
                continue
            reached.append(feed.until)
            patience = from_seconds(feed.source.plan.settings.wait_for)
            stalled = feed.source.live and now - feed.advanced_at > patience
            if not feed.source.finished and not stalled:
                waited_for.append(feed.until)
        horizon = min(waited_for, default=max(reached))
        for feed in self._feeds.values():
            if feed.in_order and feed.reading:
                frame = feed.reading.frame
                if len(frame.times) > _columns(frame):
                    horizon = min(horizon, int(frame.times[_columns(frame)]))
            elif feed.follows and feed.reading and len(feed.reading.frame.times):
                # More may be waiting behind these readings, and would come late.
                horizon = min(horizon, int(feed.reading.frame.times[-1]))
        return horizon

    def _clock_at(self, horizon: int) -> int:
        """A logger's files may end a little before another's; its next file must not be late."""
        if any(feed.source.live for feed in self._feeds.values()):
            return horizon
        ends = [horizon]
        for feed in self._feeds.values():
            if feed.done and feed.in_order and feed.source.holds_until:
                end = (
                    feed.until if feed.until and feed.until > BEGINNING else feed.source.holds_until
                )
                tags = (self._site.tags[tag].at(end) for tag in feed.source.plan.addresses)
                goes_stale = any(from_seconds(tag.stale_after) < _NEXT_FILE_WITHIN for tag in tags)
                if goes_stale and horizon - end <= _NEXT_FILE_WITHIN:
                    ends.append(end)
        return min(ends)

    def _pass_on(self, horizon: int) -> list[Input]:
        frames: list[Frame] = []
        for name, feed in self._feeds.items():
            if (reading := feed.reading) is None:
                continue
            frame, feed.reading = reading.frame, None
            if feed.in_order and reading.until is not None and reading.until > horizon:
                frame, rest = frame.split(horizon)
                feed.reading = replace(reading, frame=rest)
            elif reading.position is not None:
                self._positions[name] = reading.position
            frames += _within_the_size_limit(replace(frame, clock=self.clock))
        if (clock := self._clock_at(horizon)) > self.clock:
            self.clock = clock
            if not frames or frames[-1].backfill or frames[-1].by:
                frames.append(Frame.of(self._site.id, "clock", [], {}))
            frames[-1] = replace(frames[-1], clock=clock)
        return list(frames)


def _columns(frame: Frame) -> int:
    return max(_CELLS_PER_FRAME // (len(frame.tags) + 1), 1)


def _within_the_size_limit(frame: Frame) -> Iterator[Frame]:
    for first in range(0, len(frame.times), _columns(frame)):
        yield frame.part(first, first + _columns(frame))
