"""Storing the workers' outputs. They know nothing of corrections, so the books catch up here."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from typing import TypeVar

from connectors.ledger import Ledger
from connectors.ledger.entries import Key, key_of
from connectors.ledger.ledger import newest
from metering.allocation_messages import Allocation, Entered, SiteDay
from metering.calendar import Period
from metering.ledger_messages import SETTLED_BY_CLOSING
from metering.messages import Event, Message, Output, Record, RunSettings
from pipeline.accounts.posting import PARTS, Posting, allocation_sites
from processors.allocation.entry_book import bears_from
from processors.corrections.revisions import Author, difference, revision_of, under_settings
from processors.runs.plan import RunPlan
from processors.runs.rollup import LEVELS

_Message = TypeVar("_Message", bound=Message)
_LATER_SAMPLES = Author("welltally", "samples that came after the month was closed")
_LATER_INPUTS = Author("welltally", "its inputs changed")


def store(
    ledger: Ledger, messages: Iterable[_Message], checkpoints: Mapping[str, bytes] = {}
) -> list[_Message | Output]:
    """Write one batch, all or nothing, and give what a view should show in its place.

    An hour, day or month with a corrected part gets a revision that is the sum of its parts.
    Where the allocation stage's inputs have been corrected, the ledger allocates in its place.
    """
    batch = list(messages)
    with ledger.transaction(write=True):
        posting = Posting(ledger)
        records = [message for message in batch if isinstance(message, Record)]
        settled = _settled_by_closing(ledger, posting, records)
        kept: list[_Message | Output] = [
            message
            for message in batch
            if not isinstance(message, Allocation)
            and not (settled and isinstance(message, Record) and key_of(message)[0] in settled)
        ]
        overtaken = _overtaken(ledger, records)
        ledger.write(kept, checkpoints)
        kept += _carry_corrections_over(ledger, posting, overtaken)
        if settled:
            changed = _changed_since_closing(_Plans(ledger), records, settled)
            posting.revise(list(changed), _LATER_SAMPLES)
        for period in LEVELS:
            posting.sum_again(period, _with_corrected_parts(ledger, period, records))
        kept += _allocate(ledger, posting, [*batch, *posting.posted])
    return kept + posting.posted


class _Plans:
    def __init__(self, ledger: Ledger) -> None:
        self._documents = {version.id: version.document for version in ledger.latest(RunSettings)}
        self._plan = cache(lambda name: RunPlan.from_document(self._documents[name]))

    def redone(self, record: Record, like: Record) -> Record | None:
        """The calc record under the other one's settings, if its averages are enough for that."""
        if record.settings == like.settings:
            return record
        names = (*record.settings, *like.settings)
        known = self._documents.keys() >= set(names)
        return under_settings(record, *map(self._plan, names)) if known else None


def _settled_by_closing(
    ledger: Ledger, posting: Posting, records: Sequence[Record]
) -> dict[Key, Record]:
    """The latest revisions of those originals that `close` has already made final."""
    late: dict[tuple[str, Period], list[int]] = defaultdict(list)
    for record in records:
        if not record.revision and posting.closed.holding(record.site, record.start):
            late[record.site, record.period].append(record.start)
    settled = {}
    for (site, period), starts in late.items():
        for entry in ledger.history(
            Record, site=site, period=period, start=min(starts), end=max(starts) + 1
        ):
            key, _ = key_of(entry.message)
            if key in settled or entry.message.reason == SETTLED_BY_CLOSING:
                settled[key] = entry.message
    return settled


def _changed_since_closing(
    plans: _Plans, records: Sequence[Record], settled: dict[Key, Record]
) -> Iterator[Record]:
    """Later samples count, but under the settings that the period was closed with."""
    for sent in records:
        old = settled.get(key_of(sent)[0])
        if old and not old.revision and sent.period == "calc" and sent.as_of is None:
            new = plans.redone(sent, like=old)
            if new and difference(old, new):
                yield revision_of(old, new, _LATER_SAMPLES)


def _overtaken(ledger: Ledger, records: Sequence[Record]) -> list[tuple[Record, Record]]:
    """Calc records that the engine held while they were corrected, each with its correction."""
    sent = [record for record in records if record.period == "calc" and not record.by]
    corrected: dict[tuple[str, str], list[Record]] = defaultdict(list)
    for site in {record.site for record in sent}:
        for held in ledger.provisional(Record, site=site, period="calc"):
            if held.by:
                corrected[site, held.run].append(held)
    if not corrected:
        return []
    return [
        (record, held)
        for record in newest(sent)
        for held in corrected.get((record.site, record.run), ())
        if held.start <= record.start < min(held.end, held.as_of or held.end)
        and held.settings != record.settings
    ]


def _carry_corrections_over(
    ledger: Ledger, posting: Posting, overtaken: Sequence[tuple[Record, Record]]
) -> list[Event]:
    if not overtaken:
        return []
    plans = _Plans(ledger)
    revisions: dict[Author, list[Record]] = defaultdict(list)
    events = []
    for record, held in overtaken:
        if redone := plans.redone(record, like=held):
            author = Author(held.by, held.reason)
            revisions[author].append(revision_of(record, redone, author))
        else:
            detail = "this period was open when it was corrected; run `welltally recalc` again"
            events.append(
                Event(
                    site=record.site,
                    time=record.start,
                    kind="recalc_needed",
                    subject=record.run,
                    detail=detail,
                )
            )
    for author, records in revisions.items():
        posting.revise(records, author)
    ledger.write(events)
    return events


def _with_corrected_parts(
    ledger: Ledger, period: Period, records: Sequence[Record]
) -> list[Record]:
    originals = defaultdict(list)
    for record in records:
        if record.period == period and (not record.by or record.as_of):
            originals[record.site].append(record)
    found = []
    for site, sums in originals.items():
        start, end = min(record.start for record in sums), max(record.end for record in sums)
        corrected = _corrected(ledger, site, PARTS[period], start, end)
        found += [
            record
            for record in sums
            if any(record.start <= time < record.end for time in corrected.get(record.run, ()))
        ]
    return found


def _corrected(
    ledger: Ledger, site: str, period: Period, start: int | None = None, end: int | None = None
) -> dict[str, list[int]]:
    """For each run, the starts of its records that are not as the engine sent them."""
    starts = defaultdict(list)
    for key in ledger.revised(Record, site=site, period=period, start=start, end=end):
        starts[key.subject].append(key.start)
    for record in ledger.provisional(Record, site=site, period=period, start=start, end=end):
        if record.by:
            starts[record.run].append(record.start)
    return starts


def _allocate(ledger: Ledger, posting: Posting, batch: Sequence[Message]) -> list[Allocation]:
    keys = {m.key for m in batch if isinstance(m, SiteDay | Entered | Allocation)}
    day_sites = {m.site for m in batch if isinstance(m, Record) and m.period == "day"}
    if not keys and not day_sites:
        return []
    taken_over = [
        key
        for key, sites in sorted(allocation_sites(ledger).items())
        if (key in keys or sites & day_sites) and _is_corrected(ledger, posting, key, sites)
    ]
    sent = [message for message in batch if isinstance(message, Allocation)]
    shown = [result for result in sent if result.key not in taken_over]
    ledger.write(shown)
    for key in sorted(keys.difference(taken_over)):
        posting.empty_removed_systems(key)
    replaced = {key_of(result)[0] for result in sent}
    for key in taken_over:
        entries = [e for m in batch if isinstance(m, Entered) and m.key == key for e in m.entries]
        author = _LATER_INPUTS
        if entries:
            author = Author(entries[-1].by, entries[-1].note or f"{entries[-1].kind} entered")
        results = posting.allocate_again(key, author)
        posted = set(map(id, posting.posted))
        shown += [r for r in results if key_of(r)[0] in replaced and id(r) not in posted]
    return shown


def _is_corrected(ledger: Ledger, posting: Posting, key: str, sites: set[str]) -> bool:
    """Whether the ledger knows something that the stage does not, or no longer."""
    return any(
        posting.closed.open_from(site) is not None or _corrected(ledger, site, "day")
        for site in sites
    ) or any(
        bears_from(entry) < entered.horizon
        for entered in ledger.latest(Entered, subject=key)
        for entry in entered.entries
    )
