"""One partition of the frames topic: its engines, and how far they have got. No I/O."""

import secrets
from collections.abc import Iterable

import msgspec
import zstandard

from connectors.kafka.log import Outgoing, Received, read_sequence
from connectors.kafka.topics import Layout, Topics, partition_of
from metering.errors import InputError
from metering.messages import Live, Output, Record, Trend
from metering.wire import encode
from pipeline.service import reports
from pipeline.service.admission import read_input, refuse_far_future
from pipeline.worker.changelog import Manifest, Restored, State, changelog_key
from processors.engine import SiteEngine

_SENDERS_KEPT = 32


class Partition:
    def __init__(self, number: int, topics: Topics, layout: Layout, restored: Restored) -> None:
        self.number = number
        self._topics, self._layout = topics, layout
        self._owner = secrets.token_hex(4).encode()
        self._manifest, self._states, self._old_keys = (
            restored.manifest,
            restored.states,
            restored.keys,
        )
        self._engines: dict[bytes, SiteEngine] = {}
        self._changed: set[bytes] = set()
        self.next_offset = self._saved_offset = self._manifest.offset + 1 if self._manifest else 0

    @property
    def unsaved(self) -> bool:
        return bool(self._changed) or self.next_offset != self._saved_offset

    def take_over(self, available: range, committed: int) -> list[Outgoing]:
        """Decide where to go on from, given the input that Kafka still has. Returns reports."""
        manifest = self._manifest
        if manifest is None:
            return self._without_manifest(available, committed)
        made_for = Layout(manifest.topic_id, manifest.partitions)
        if made_for != self._layout or self.next_offset > available.stop:
            raise InputError(
                f"topic {self._topics.frames} was made anew, cut short or given more partitions, "
                "so the workers' state does not fit it; see 'Starting afresh' in docs/operation.md"
            )
        rebuilt, lost = [], []
        for key, (site, first, last) in manifest.states.items():
            state = self._states.get(key)
            if state and state.offset >= last:
                continue
            needed = state.offset + 1 if state else first
            if needed >= available.start:
                self.next_offset = min(self.next_offset, needed)
                rebuilt += [] if state else [site]
            else:
                # Part of the input would give records that look whole and are not.
                self._states[key] = State(site=site, first=0, offset=manifest.offset)
                self._changed.add(key)
                lost.append(site)
        return (self._state_rebuilt(rebuilt) if rebuilt else []) + (
            self._state_lost(lost) if lost else []
        )

    def skip_lost(self, first_available: int) -> list[Outgoing]:
        detail = (
            f"messages {self.next_offset} to {first_available - 1} left Kafka before a worker "
            "read them, so their time is missing; if the archive has them, run `welltally recalc`"
        )
        self.next_offset = first_available
        return self._report("input_lost", detail, (state.site for state in self._states.values()))

    def apply(self, received: Received) -> list[Outgoing]:
        """What to send for the partition's next message. A repeat gives nothing."""
        if received.offset < self.next_offset:
            return []
        self.next_offset = received.offset + 1
        key = received.key or b""
        state = self._states.get(key)
        sequence = read_sequence(received.headers)
        if state and received.offset <= state.offset:
            return []
        if state and sequence and sequence[1] <= state.senders.get(sequence[0], -1):
            return []
        engine = self._engines.get(key) or self._load(state)
        try:
            message = read_input(received)
            if state is None:
                self._check_home(key)
            refuse_far_future(message, received, engine.cursor)
            outputs = list(engine.apply(message))
        except InputError as reason:
            if state:
                self._engines[key] = engine
            return [reports.dead_letter(self._topics, received, reason)]
        except Exception as error:
            error.add_note(f"at offset {received.offset} of {received.topic}/{self.number}")
            raise
        if state is None:
            state = self._states[key] = State(site=message.site, first=received.offset, offset=0)
        self._engines[key] = engine
        self._changed.add(key)
        state.offset, state.snapshot = received.offset, b""
        if sequence:
            state.senders.pop(sequence[0], None)
            state.senders[sequence[0]] = sequence[1]
            if len(state.senders) > _SENDERS_KEPT:
                del state.senders[next(iter(state.senders))]
        return self._addressed(outputs)

    def checkpoint(self) -> tuple[list[Outgoing], list[Outgoing]]:
        """The changed states; and what to write once Kafka has confirmed those."""
        topic = self._topics.worker_state

        def entry(key: bytes | None, value: State | Manifest) -> Outgoing:
            return Outgoing(topic, changelog_key(self._owner, key), msgspec.msgpack.encode(value))

        states = []
        for key in self._changed:
            engine = self._engines.get(key)
            snapshot = zstandard.compress(engine.snapshot(), 1) if engine else b""
            states.append(entry(key, msgspec.structs.replace(self._states[key], snapshot=snapshot)))
        manifest = Manifest(
            topic_id=self._layout.id,
            partitions=self._layout.partitions,
            offset=self.next_offset - 1,
            states={key: (one.site, one.first, one.offset) for key, one in self._states.items()},
        )
        closing = []
        # While it is catching up, the manifest that it found still lists what must be rebuilt.
        if not self._manifest or manifest.offset >= self._manifest.offset:
            closing.append(entry(None, manifest))
            closing += [Outgoing(topic, old, None) for old in self._old_keys.pop(None, [])]
        for key in self._changed:
            closing += [Outgoing(topic, old, None) for old in self._old_keys.pop(key, [])]
        self._changed.clear()
        self._saved_offset = self.next_offset
        return states, closing

    def _load(self, state: State | None) -> SiteEngine:
        stored = state and state.snapshot
        return SiteEngine(zstandard.decompress(stored) if stored else None)

    def _check_home(self, key: bytes) -> None:
        if (home := partition_of(key, self._layout.partitions)) != self.number:
            raise InputError(
                f"its key belongs in partition {home}; have the producer partition by murmur2"
            )

    def _addressed(self, outputs: Iterable[Output]) -> list[Outgoing]:
        return [
            Outgoing(self._topic_of(output), output.site.encode(), encode(output))
            for output in outputs
        ]

    def _topic_of(self, output: Output) -> str:
        if isinstance(output, Live | Trend):
            return self._topics.live
        return self._topics.records if isinstance(output, Record) else self._topics.events

    def _without_manifest(self, available: range, committed: int) -> list[Outgoing]:
        if not committed:
            return []
        if available.start == 0:
            return self._state_rebuilt([])
        self.next_offset = min(committed, available.stop)
        return self._state_lost([])

    def _state_rebuilt(self, sites: list[str]) -> list[Outgoing]:
        detail = "state was missing from the changelog, and is rebuilt exactly from the input"
        return self._report("state_rebuilt", detail, sites)

    def _state_lost(self, sites: list[str]) -> list[Outgoing]:
        detail = (
            "state is missing from the changelog, and the input to rebuild it has left Kafka; "
            "restart the site's edge, then run `welltally recalc` over the open month"
        )
        return self._report("state_lost", detail, sites)

    def _report(self, kind: str, detail: str, sites: Iterable[str]) -> list[Outgoing]:
        return self._addressed(reports.loss(kind, self._topics.frames, self.number, detail, sites))
