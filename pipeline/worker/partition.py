"""One partition of the frames topic: its sites, and how far they have got. No I/O.

Reading runs ahead of the work. Each site has a lane of its own and the lanes take turns, so a site
with a long backlog, or one that has stopped, holds no other up.
"""

import time
from collections import defaultdict
from collections.abc import Iterable, Iterator

import msgspec

from connectors.kafka.dead_letters import read_answer
from connectors.kafka.log import Outgoing, Received
from connectors.kafka.sizes import room_in
from connectors.kafka.topics import TopicLayout, Topics, partition_of
from metering.errors import InputError
from pipeline.worker.changelog import TRIALS_KEY, Manifest, Restored, State, Stop, Trial, Writer
from pipeline.worker.context import PartitionContext
from pipeline.worker.lane import STEPS_IN_A_TURN, Lane
from pipeline.worker.trials import Trials

MAX_WAITING_BYTES = 16 * 2**20
READ_AGAIN = 20_000
"""Offsets at a time, for the sites whose backlog was left in the log."""


class Partition:
    def __init__(
        self, number: int, topics: Topics, layout: TopicLayout, restored: Restored
    ) -> None:
        self.number = number
        self._topics, self._layout, self._manifest = topics, layout, restored.manifest
        self._writer = Writer(topics.worker_state, room_in(topics.max_message_bytes), restored.keys)
        self._trials = Trials(restored.trials)
        self._context = PartitionContext(topics, number, self._trials, self._check_home)
        self._lanes = {
            key: Lane(key, self._context, state) for key, state in restored.states.items()
        }
        self._inherited = self._reads = 0
        self.next_offset = self.saved_offset = self._manifest.offset + 1 if self._manifest else 0
        """The first offset that is not read yet; and the first that a checkpoint does not cover."""

    @property
    def unsaved(self) -> bool:
        return self._unsaved_from() != self.saved_offset or any(
            lane.unsaved for lane in self._lanes.values()
        )

    @property
    def unsaved_bytes(self) -> int:
        return sum(lane.unsaved_bytes for lane in self._lanes.values())

    @property
    def unsaved_settings(self) -> bool:
        return any(lane.unsaved_settings for lane in self._lanes.values())

    @property
    def busy_sites(self) -> int:
        return sum(lane.has_work for lane in self._lanes.values())

    @property
    def waiting(self) -> int:
        """At most this many messages were read and are not dealt with, stopped sites aside."""
        backlogs = [lane.backlog for lane in self._lanes.values()]
        in_log = max((len(one.in_log) for one in backlogs), default=0)
        return sum(len(one.messages) for one in backlogs) + in_log

    @property
    def mark(self) -> object:
        """It changes with any progress."""
        lanes = self._lanes.values()
        return self.next_offset, sum(lane.steps + lane.backlog.in_log.start for lane in lanes)

    def stops(self) -> dict[str, Stop]:
        states = (lane.saved for lane in self._lanes.values())
        return {state.site: state.stop for state in states if state and state.stop}

    def stopping_dead_letters(self) -> list[Outgoing]:
        return [lane.dead_letter() for lane in self._lanes.values() if lane.stop]

    def take_over(self, available: range, committed: int) -> list[Outgoing]:
        """Decide where to go on from, given the input that Kafka still has. Returns reports."""
        self._context.oldest, self._inherited = available.start, available.stop
        if self._manifest is None:
            return self._without_manifest(available, committed)
        told = self._check_states(self._manifest, available)
        for key, goes_on_at in self._manifest.stopped.items():
            if (lane := self._lanes[key]).saved and not lane.stop:
                start = max(goes_on_at, lane.saved.offset + 1)
                lane.backlog.leave_in_log(range(start, self.next_offset))
        return told

    def note_oldest(self, offset: int) -> None:
        self._context.oldest = offset

    def skip_lost(self, first_available: int) -> list[Outgoing]:
        lost, self.next_offset = range(self.next_offset, first_available), first_available
        return self._input_lost(lost, self._lanes.values())

    def accept(self, messages: Iterable[Received]) -> list[Outgoing]:
        """Put the partition's next messages in their lanes. Repeats are passed over."""
        room, outgoing = self._room(), []
        for received in messages:
            if received.offset < self.next_offset:
                continue
            self.next_offset, key = received.offset + 1, received.key or b""
            lane = self._lanes.get(key) or self._lanes.setdefault(key, Lane(key, self._context))
            if answer := read_answer(received):
                outgoing += lane.answer(answer, received)
            elif not lane.stop:
                room -= lane.backlog.offer(received, room)
        return outgoing

    def apply(self, received: Received) -> list[Outgoing]:
        """What to send for the partition's next message, with no turns taken."""
        outgoing, lane = self.accept([received]), self._lanes.get(received.key or b"")
        while lane and lane.has_work:
            outgoing += lane.work(until=float("inf"))
        return outgoing

    def take_turns(
        self, round_s: float, sites: int, outgoing: list[Outgoing]
    ) -> Iterator[Outgoing]:
        """Give each site that has work its share of a round, and add its outputs to `outgoing`.

        It yields notes for the changelog. Kafka must confirm each before the next is asked for.
        """
        inherited = []
        for lane in [lane for lane in self._lanes.values() if lane.has_work]:
            first = lane.next_offset or 0
            if first < self._inherited and not self._trials.is_fatal(lane.key, first):
                inherited.append(lane)
            else:
                outgoing += lane.work(time.monotonic() + round_s / sites, sites=sites)
        if inherited:
            yield from self._take_noted_turns(inherited, outgoing, round_s, sites)

    def _take_noted_turns(
        self, lanes: list[Lane], outgoing: list[Outgoing], seconds: float, sites: int
    ) -> Iterator[Outgoing]:
        """A note costs a wait for Kafka, so these turns are long, and a round has only a few."""
        until = time.monotonic() + seconds
        for lane in lanes:
            first, waiting = lane.next_offset or 0, lane.backlog.messages
            last = waiting[min(len(waiting), STEPS_IN_A_TURN) - 1].offset if waiting else first
            trial = self._trials.begin(lane.key, first, last)
            yield self._note({lane.key: trial})
            outgoing += lane.work(time.monotonic() + seconds, trial.last, sites)
            self._lanes[lane.key] = self._lanes.pop(lane.key)  # to the end of the queue
            if time.monotonic() > until:
                break
        yield self._note({})

    def wanted_again(self) -> range:
        """What to read from the log for `refill`. Lanes take turns, and neighbours share a read."""
        has_room = self._room() > MAX_WAITING_BYTES / 2
        backlogs = (lane.backlog for lane in self._lanes.values())
        left = [one.in_log for one in backlogs if one.in_log and (has_room or not one.messages)]
        if not left:
            return range(0)
        self._reads += 1
        chosen = left[self._reads % len(left)].start
        start = min(one.start for one in left if one.start > chosen - READ_AGAIN / 2)
        return range(start, min(start + READ_AGAIN, max(one.stop for one in left)))

    def refill(self, offsets: range, messages: Iterable[Received], oldest: int) -> list[Outgoing]:
        """`messages` are all that the log has at `offsets`. It has nothing before `oldest`."""
        by_key, outgoing = defaultdict(list), []
        for received in messages:
            if not read_answer(received):
                by_key[received.key or b""].append(received)
        behind = [lane for lane in self._lanes.values() if lane.backlog.in_log]
        share = self._room() // max(sum(one.backlog.in_log.start in offsets for one in behind), 1)
        for lane in behind:
            left = lane.backlog.in_log
            if left.start < oldest:
                outgoing += self._input_lost(range(left.start, min(oldest, left.stop)), [lane])
                lane.backlog.in_log = range(oldest, left.stop)
            lane.backlog.refill(offsets, by_key[lane.key], share)
        return outgoing

    def take_snapshots(self) -> list[Outgoing]:
        """Returns the dead letters of sites whose state cannot be saved."""
        return [
            dead_letter for lane in self._lanes.values() for dead_letter in lane.take_snapshot()
        ]

    def checkpoint(self) -> tuple[list[Outgoing], list[Outgoing]]:
        """The changed states; and what to write once Kafka has confirmed those."""
        self.take_snapshots()
        states: list[Outgoing] = []
        closing: list[Outgoing] = []
        for key, lane in list(self._lanes.items()):
            if state := lane.state_to_write():
                new, old = self._writer.write(key, state)
                states += new
                closing += old
                if state.stop and self._trials.suspects.pop(key, None):
                    closing.append(self._note({}))
            elif not lane.saved and lane.unsaved_from is None:
                del self._lanes[key]  # all that came under this key was refused
        self.saved_offset = self._unsaved_from()
        # While it is catching up, the manifest that it found still lists what must be rebuilt.
        if not self._manifest or self.saved_offset > self._manifest.offset:
            self._manifest = self._new_manifest(self.saved_offset - 1, self._lanes)
            new, old = self._writer.write(None, self._manifest)
            closing = new + old + closing
        if self._inherited and self.saved_offset >= self._inherited:
            self._inherited, self._trials.suspects = 0, {}
            closing.append(Outgoing(self._topics.worker_state, TRIALS_KEY, None))
        return states, closing

    def _unsaved_from(self) -> int:
        offsets = (lane.unsaved_from for lane in self._lanes.values())
        return min([self.next_offset, *(offset for offset in offsets if offset is not None)])

    def _room(self) -> int:
        return MAX_WAITING_BYTES - sum(lane.backlog.bytes for lane in self._lanes.values())

    def _new_manifest(self, offset: int, lanes: dict[bytes, Lane]) -> Manifest:
        states = {key: lane.saved for key, lane in lanes.items() if lane.saved}
        return Manifest(
            topic_id=self._layout.id,
            partitions=self._layout.partitions,
            offset=offset,
            states={key: (one.site, one.first, one.offset) for key, one in states.items()},
            stopped={key: one.stop.goes_on_at for key, one in states.items() if one.stop},
        )

    def _note(self, trial: dict[bytes, Trial]) -> Outgoing:
        note = self._new_manifest(-1, {})
        note.trials = self._trials.suspects | trial
        return Outgoing(self._topics.worker_state, TRIALS_KEY, msgspec.msgpack.encode(note))

    def _check_home(self, key: bytes) -> None:
        if (home := partition_of(key, self._layout.partitions)) != self.number:
            raise InputError(
                f"its key belongs in partition {home}; have the producer partition by murmur2"
            )

    def _check_states(self, manifest: Manifest, available: range) -> list[Outgoing]:
        made_for = TopicLayout(manifest.topic_id, manifest.partitions)
        furthest = max([manifest.offset, *(last for _, _, last in manifest.states.values())])
        if made_for != self._layout or furthest >= available.stop:
            raise InputError(
                f"topic {self._topics.frames} was made anew, cut short or given more partitions, "
                "so the workers' state does not fit it; see 'Starting afresh' in docs/operation.md"
            )
        hit = defaultdict(list)
        for key, (site, first, last) in manifest.states.items():
            lane = self._lanes.setdefault(key, Lane(key, self._context))
            if lane.saved and lane.saved.offset >= last:
                continue
            needed = lane.saved.offset + 1 if lane.saved else first
            if needed >= available.start:
                self.next_offset = min(self.next_offset, needed)
                if not lane.saved:
                    hit["state_rebuilt"].append(site)
            else:
                # Part of the input would give records that look whole and are not.
                lane.start_from(State(site=site, first=0, offset=max(manifest.offset, last)))
                hit["state_lost"].append(site)
        return [one for kind, sites in hit.items() for one in self._context.report(kind, sites)]

    def _without_manifest(self, available: range, committed: int) -> list[Outgoing]:
        if not committed:
            return []
        if available.start == 0:
            return self._context.report("state_rebuilt", [])
        self.next_offset = min(committed, available.stop)
        return self._context.report("state_lost", [])

    def _input_lost(self, offsets: range, lanes: Iterable[Lane]) -> list[Outgoing]:
        detail = (
            f"messages {offsets[0]} to {offsets[-1]} left Kafka before a worker "
            "read them, so their time is missing; if the archive has them, run `welltally recalc`"
        )
        return self._context.report("input_lost", [one.site for one in lanes if one.site], detail)
