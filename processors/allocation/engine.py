"""The allocation stage: a deterministic step, with one state for each top system.

The state is the inputs of the months that can still change. A result is a function of those
alone, and so is its revision, which counts the batches of entries that reached their own site
after the period had closed there. That is why the order of the sites does not matter.
"""

import hashlib
from collections.abc import Callable, Iterable, Iterator, Mapping

import msgspec
import zstandard
from msgspec.structs import replace

from metering.allocation_messages import Allocation, AllocationInput, Entered, Entry, SiteDay
from metering.errors import InputError
from metering.messages import Alarm, Event, Output, Record
from metering.site.allocations import split_reference
from processors.allocation.amounts import COMPONENT_PREFIX, by_component, measured
from processors.allocation.balance_days import BalanceDays
from processors.allocation.entry_book import GAUGING_WINDOW, EntryBook, bears_from
from processors.allocation.periods import Carry, Days, Progress, allocate_month

STATE_VERSION = 1
MONTHS_OPEN_TO_ENTRIES = 2
"""Besides the current one."""
_OLD_TESTS_KEPT = 3
"""So that a well still has a test when its last one is rejected."""


class _Sent(msgspec.Struct, array_like=True):
    digest: bytes
    revision: int
    settled: bool


class _Month(msgspec.Struct):
    days: Days = {}
    closing: Carry | None = None
    sent: dict[str, _Sent] = {}
    """By period and start."""
    events: list[Event] = []


class _Batch(msgspec.Struct):
    entered: Entered
    bears_from: int

    def revises(self, start: int, end: int) -> bool:
        return self.entered.horizon <= start and self.bears_from < end <= self.entered.received


class _Versioned(msgspec.Struct):
    version: int = STATE_VERSION


class _State(_Versioned):
    months: dict[str, _Month] = {}
    """By contract month, as 2026-03."""
    opening: Carry = msgspec.field(default_factory=Carry)
    """Of the first month that is kept."""
    forgotten: str = ""
    stale: list[str] = []
    progress: Progress = msgspec.field(default_factory=Progress)
    sequences: dict[str, int] = {}
    batches: list[_Batch] = []
    balance: BalanceDays = msgspec.field(default_factory=BalanceDays)


def route(output: Output) -> list[tuple[str, AllocationInput]]:
    """The keys of the stage that an output of the metering engine goes to."""
    return [(output.key, output)] if isinstance(output, SiteDay | Entered) else []


class AllocationEngine:
    def __init__(self, state: bytes | None = None) -> None:
        self._state = _State() if state is None else _restored(state)

    def snapshot(self) -> bytes:
        return zstandard.compress(msgspec.msgpack.encode(self._state))

    def apply(self, message: AllocationInput) -> Iterator[Allocation | Event | Alarm]:
        """Take an input, and give the results that it changes. A repeat gives none."""
        state = self._state
        changed, urgent_to = set(state.months), None
        if isinstance(message, Entered):
            if not self._take_entries(message):
                return
        else:
            before, month = state.progress.closed.get(message.site, "")[:7], message.date[:7]
            same_sites = state.progress.awaits.get(message.site) == message.awaits
            if not self._take_day(message):
                return
            changed = {name for name in state.months if before <= name <= month or not same_sites}
            urgent_to = month if message.as_of is None else None
        state.stale = sorted({*state.stale, *changed})
        results = list(self._refresh(message.key, urgent_to))
        yield from results
        days = (month.days for month in state.months.values())
        yield from state.balance.advance(results, days, [b.entered for b in state.batches])
        self._forget()

    def _take_day(self, day: SiteDay) -> bool:
        state = self._state
        if day.date <= state.progress.closed.get(day.site, "") or day.date[:7] <= state.forgotten:
            return False
        sites = state.months.setdefault(day.date[:7], _Month()).days.setdefault(day.date, {})
        if day.as_of and day.site in sites and (sites[day.site].as_of or 0) > day.as_of:
            return False
        state.progress.note(day)
        sites[day.site] = day
        return True

    def _take_entries(self, entered: Entered) -> bool:
        state = self._state
        if entered.sequence <= state.sequences.get(entered.site, -1):
            return False
        state.sequences[entered.site] = entered.sequence
        known = EntryBook(batch.entered for batch in state.batches).latest
        new: list[Entry] = []
        replaced: list[Entry] = []
        for entry in entered.entries:
            if (old := known.get((entered.site, entry.identity))) != entry:
                known[entered.site, entry.identity] = entry
                new.append(entry)
                replaced += [old] if old else []
        if new:
            earliest = min(map(bears_from, new + replaced))
            state.batches.append(_Batch(replace(entered, entries=tuple(new)), earliest))
        return bool(new)

    def _refresh(self, key: str, urgent_to: str | None) -> Iterator[Allocation | Event]:
        """While a site catches up, the months ahead of it wait until its own month settles."""
        state, carry = self._state, self._state.opening
        names = sorted(state.months)
        for name, following in zip(names, [*names[1:], None], strict=False):
            month = state.months[name]
            if name in state.stale:
                if urgent_to is not None and name > urgent_to and not self._settled(urgent_to):
                    return
                before = month.closing
                yield from self._allocate(key, month, carry)
                state.stale.remove(name)
                if following and following not in state.stale and month.closing != before:
                    state.stale.append(following)
            carry = month.closing or carry

    def _settled(self, name: str) -> bool:
        closing = self._state.months[name].closing
        return closing is not None and closing.settled

    def _allocate(self, key: str, month: _Month, carry: Carry) -> Iterator[Allocation | Event]:
        state = self._state
        start = min(day.month[0] for sites in month.days.values() for day in sites.values())
        book = EntryBook(batch.entered for batch in state.batches if batch.entered.horizon <= start)
        result = allocate_month(key, month.days, book, carry, state.progress)
        month.closing = result.carry
        for results in filter(None, result.periods):
            first = results[0]
            revision = sum(batch.revises(first.start, first.end) for batch in state.batches)
            digest = hashlib.blake2b(msgspec.msgpack.encode(results), digest_size=12).digest()
            if sent := month.sent.get(f"{first.period} {first.start}"):
                if sent.digest == digest and sent.revision >= revision:
                    continue
                # Stock can carry a change past the days that the entry's own site had closed.
                revision = max(revision, sent.revision + sent.settled)
            month.sent[f"{first.period} {first.start}"] = _Sent(
                digest, revision, first.as_of is None
            )
            yield from (replace(allocation, revision=revision) for allocation in results)
        for event in result.events:
            if event not in month.events:
                month.events.append(event)
                yield event

    def _forget(self) -> None:
        state = self._state
        names = sorted(state.months)
        for name, later in zip(names, names[MONTHS_OPEN_TO_ENTRIES:], strict=False):
            days = state.months[later].days
            last = days[max(days)]
            host = last.get(split_reference(next(iter(last.values())).key)[0])
            if host is None or later in state.stale or not self._settled(later):
                continue
            for old in [old for old in state.months if old <= name]:
                month = state.months.pop(old)
                if old == name:
                    state.opening, state.forgotten = month.closing or state.opening, name
                    end = max(day.month[1] for by in month.days.values() for day in by.values())
                    self._forget_entries(end - GAUGING_WINDOW)

    def _forget_entries(self, before: int) -> None:
        state = self._state
        book = EntryBook(batch.entered for batch in state.batches)
        tests = {
            (site, test.identity)
            for site, kind, well in book.accepted
            if kind == "test"
            for test in book.between(site, "test", well, before)[-_OLD_TESTS_KEPT:]
        }
        for batch in state.batches:
            site = batch.entered.site
            batch.entered.entries = tuple(
                entry
                for entry in batch.entered.entries
                if book.latest[site, entry.identity].time >= before
                or (site, entry.identity) in tests
            )
        state.batches = [
            batch
            for batch in state.batches
            if batch.entered.entries or batch.entered.received > before
        ]


def _restored(snapshot: bytes) -> _State:
    packed = zstandard.decompress(snapshot)
    version = msgspec.msgpack.decode(packed, type=_Versioned).version
    if version > STATE_VERSION:
        raise InputError(f"the allocation state is of version {version}; upgrade welltally")
    return msgspec.msgpack.decode(packed, type=_State)


def reallocate(
    inputs: Iterable[AllocationInput],
    records: Iterable[Record] = (),
    components: Callable[[Record], Mapping[str, float]] = lambda _: {},
) -> Iterator[Allocation]:
    """Every day and month of one key again, in order of time and all as revision 0.

    `inputs` are all that were stored for the key, from its first day, since stock carries forward.
    Each day record in `records` takes the place of what the stage was told of that run and day.
    To allocate by component, `components` sums such a day's calc records with `add_components`;
    where it gives nothing, the day keeps its analysis. Entries count however late they came.
    """
    corrected = {(r.site, r.run, r.start): r for r in records if r.period == "day"}
    months: dict[str, Days] = {}
    listed, progress = list(inputs), Progress()
    batches = [message for message in listed if isinstance(message, Entered)]
    days = [message for message in listed if isinstance(message, SiteDay)]
    for day in sorted(days, key=lambda day: (day.start, day.as_of is None, day.as_of)):
        sites = months.setdefault(day.date[:7], {}).setdefault(day.date, {})
        sites[day.site] = _with_corrections(day, corrected, components)
        progress.note(day)
    book, carry = EntryBook(sorted(batches, key=lambda batch: batch.sequence)), Carry()
    for name in sorted(months):
        result = allocate_month(listed[0].key, months[name], book, carry, progress)
        carry = result.carry
        for results in result.periods:
            yield from results


def _with_corrections(
    day: SiteDay,
    records: Mapping[tuple[str, str, int], Record],
    components: Callable[[Record], Mapping[str, float]],
) -> SiteDay:
    systems, runs = day.systems.values(), dict(day.runs)
    for run, before in day.runs.items():
        if record := records.get((day.site, run, day.start)):
            analysis = (by_component(systems) and components(record)) or {
                name.removeprefix(COMPONENT_PREFIX): amount
                for name, amount in before.amounts.items()
                if name.startswith(COMPONENT_PREFIX)
            }
            runs[run] = measured(record, systems, analysis)
    return replace(day, runs=runs)
