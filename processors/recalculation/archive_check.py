"""Whether the archive still has the samples that the ledger's records were made from.

A silence is the time between two archived samples of a tag. It is a hole if the ledger measured
something in it that the archive cannot give again under the very same settings. The cause does not
matter. Only a hole so short that the last value holds across it leaves no such trace; for those,
the archive's own notes are asked. `held_values.py` looks for samples that only gave a held value.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from typing import NamedTuple

from metering.allocation_messages import SiteDay
from metering.errors import InputError
from metering.ledger_messages import WITHDRAWN, Recalculation, Where
from metering.messages import Record, RunSettings
from metering.site.model import Site
from metering.site.structure import runs_behind
from metering.times import BEGINNING, HOUR, SECOND, from_seconds, iso
from processors.allocation.facts import Span
from processors.books.paperwork import FOREVER
from processors.books.store import Store
from processors.corrections.estimates import is_estimate
from processors.corrections.revisions import newest_revisions
from processors.corrections.steps import STEP_FLAGS
from processors.recalculation.archive import SampleArchive
from processors.recalculation.held_values import (
    LONG_SILENCE,
    NOISE_S,
    known_s,
    lacking_values,
    measured_s,
)
from processors.recalculation.replay import metered_again
from processors.recalculation.silences import Silences, nearest_times, usual_step
from processors.runs.plan import RunPlan

_NOT_THIS_ARCHIVE = (
    "Give the --data folder that holds them, or copy its archive into this one; if a sink is still "
    "catching up, wait for it. Otherwise leave that time out"
)


class _Hole(NamedTuple):
    start: int
    end: int
    advice: str = _NOT_THIS_ARCHIVE


class _Suspect(NamedTuple):
    record: Record
    shown_s: Callable[[Record], float]
    tag: str
    silence: Span


def check_archived(
    store: Store,
    archive: SampleArchive,
    site: Site,
    spans: Mapping[str, Span],
    stored: Mapping[str, Sequence[Record]],
) -> None:
    """Refuse to work these runs out again if samples are lacking in their ranges.

    `stored` has each run's `metered_records`.
    """
    versions = {one.id: one.document for one in store.latest(RunSettings, site=site.id)}
    plan_of = cache(lambda name: RunPlan.from_document(versions[name]))
    by_settings: dict[str, list[Record]] = defaultdict(list)
    for record in (record for records in stored.values() for record in records):
        by_settings[record.settings[0]].append(record)
    if unknown := by_settings.keys() - versions.keys():
        raise InputError(
            f"the ledger lacks the settings of run {by_settings[min(unknown)][0].run}'s records, "
            "so they cannot be checked against the archive; see `welltally dead-letters list`"
        )
    holds: dict[str, int] = {}
    for plan in map(plan_of, by_settings):
        for tag in {*plan.needed_tags, *plan.transmitters}:
            holds[tag] = min(holds.get(tag, LONG_SILENCE), from_seconds(plan.tags[tag].stale_after))
    whole = min(span[0] for span in spans.values()), max(span[1] for span in spans.values())
    lead = max((_longest_hold(plan_of(name)) for name in by_settings), default=0)
    silences = Silences(archive, site.id, (whole[0] - lead, whole[1] + 2 * HOUR), holds)
    holes = [
        (hole, records[0].run)
        for name, records in by_settings.items()
        for hole in _unexplained(archive, silences, plan_of(name), records)
    ]
    holes += _noted_holes(archive, site.id, whole, stored)
    held = []
    for name, records in by_settings.items():
        own = spans[records[0].run]
        if within := [one for one in records if one.start < own[1] and own[0] < one.end]:
            for tag, span in lacking_values(store, archive, silences, plan_of(name), within):
                advice = f"They hold a value of {tag}, perhaps an earlier one. {_NOT_THIS_ARCHIVE}"
                held.append((_Hole(*span, advice), records[0].run))
    for hole, run in [*sorted(set(holes)), *sorted(held)]:
        touched = [r for r in stored[run] if r.start < hole.end and hole.start < r.end]
        if touched and touched[0].start < spans[run][1] and spans[run][0] < touched[-1].end:
            end = max(touched[-1].end, min(hole.end, _last_end(store, site.id, run)))
            raise _refusal(site, (touched[0].start, end), hole.advice)


def check_days(
    store: Store, archive: SampleArchive, site: Site, stored: Site, revised: Sequence[SiteDay]
) -> None:
    """Refuse revisions that lose a well's status or a tank's gauge for lack of samples.

    `stored` is the site as the ledger has it.
    """
    for new in revised:
        for old in store.latest(SiteDay, site=site.id, start=new.start, end=new.start + 1):
            span = old.start, min(old.as_of or old.end, old.end)
            for tag, needed in _lost_readings(stored, old, new, span):
                hold = from_seconds(stored.tags[tag].at(old.start).stale_after)
                silences = Silences(archive, site.id, span, {tag: hold})
                if any(silences.stale(tag, hold, moment) for moment in needed):
                    raise _refusal(site, (old.start, old.end), _NOT_THIS_ARCHIVE)


def check_resent_taken(
    store: Store, archive: SampleArchive, site: Site, runs: Sequence[str], span: Span
) -> None:
    """Refuse to go back to first values, in an archive that has missed a `recalc --resent`."""
    for entry in store.history(Recalculation, site=site.id, period="", end=span[1]):
        done = entry.message
        start, end = max(done.start, span[0]), min(done.end, span[1])
        if done.resent and start < end:
            both = (
                site.runs.keys()
                & (runs or site.runs)
                & {*runs_behind(site, done.runs or site.runs)}
            )
            tags = {tag for run in both for tag in site.tags_of(run, start)}
            for part in archive.resent(site.id, start, end, tags):
                if len(part.samples) and part.arrival < entry.written:
                    zone = site.header.timezone
                    raise InputError(
                        f"the values that came again from {iso(start, zone)} to {iso(end, zone)} "
                        "were taken in another archive, and this one still has the first values; "
                        "add --resent"
                    )


def metered_records(
    store: Store, site: str, run: str, span: Span, *, under_estimates: bool
) -> list[Record]:
    """The run's calc records that show samples, with an hour to each side.

    `under_estimates` gives those that an estimate has replaced too.
    """
    where = Where(site=site, subject=run, period="calc", start=span[0] - HOUR, end=span[1] + HOUR)
    history = store.history(Record, **where)
    found = [*store.provisional(Record, **where), *(entry.message for entry in history)]
    return [
        record
        for record in newest_revisions(r for r in found if not (under_estimates and is_estimate(r)))
        if known_s(record) > NOISE_S
        and not is_estimate(record)
        and {WITHDRAWN, *STEP_FLAGS}.isdisjoint(record.flags)
    ]


def _suspects(silences: Silences, plan: RunPlan, records: Sequence[Record]) -> Iterator[_Suspect]:
    """The records that show more time than one of their tags has values for."""
    for name in sorted({*plan.needed_tags, *plan.transmitters}):
        tag = plan.tags[name]
        hold = from_seconds(tag.stale_after)
        if not silences.stale(name, hold, (records[0].start, records[-1].end)):
            continue
        for record in records:
            stale = silences.stale(name, hold, (record.start, record.end))
            with_values_s = (record.end - record.start) / SECOND - sum(s for _, s in stale)
            for shown_s in (measured_s, known_s) if tag.fallback is None else (measured_s,):
                if stale and shown_s(record) > with_values_s + NOISE_S:
                    silence, _ = max(stale, key=lambda one: one[1])
                    yield _Suspect(record, shown_s, name, silence)
                    break


def _unexplained(
    archive: SampleArchive, silences: Silences, plan: RunPlan, records: Sequence[Record]
) -> Iterator[_Hole]:
    """The records are of one plan. A replay decides, since a run need not use each tag always."""
    suspects = sorted(_suspects(silences, plan, records), key=lambda one: one.record.start)
    redone = metered_again(archive, plan, [one.record for one in suspects], records)
    holes: dict[tuple[str, Span], _Hole] = {}
    for record, shown_s, name, silence in suspects:
        again, tag = redone(record), plan.tags[name]
        if shown_s(record) > (shown_s(again) if again else 0.0) + NOISE_S:
            if (name, silence) not in holes:
                stale_at = max(record.start, silence[0] + from_seconds(tag.stale_after))
                holes[name, silence] = _Hole(*silences.hole(name, silence, stale_at))
            hole = holes[name, silence]
            # Whether a counter's gap is bridged depends on its history, which late readings change.
            is_bridged = tag.is_counter and hole.end - record.end <= from_seconds(tag.max_gap)
            if shown_s is measured_s or not is_bridged or hole.start == BEGINNING:
                yield hole


def _noted_holes(
    archive: SampleArchive, site: str, span: Span, stored: Mapping[str, Sequence[Record]]
) -> Iterator[tuple[_Hole, str]]:
    notes = archive.offsets.all().values()
    if (reached := sink_reached(archive, site)) is not None:
        advice = "The sink has not archived them yet; wait for it, or end the range before them"
        for run, records in stored.items():
            measured = (r.start + from_seconds(r.covered_s) for r in records if measured_s(r))
            if max(measured, default=reached) > reached:
                yield _Hole(reached, FOREVER, advice), run
    for last in (at for one in notes for at in one.breaks.get(site, ()) if at < span[1]):
        before = nearest_times(archive, site, last + 1, None, backwards=True)
        after = nearest_times(archive, site, last + 1, None)
        step = max(usual_step(before), usual_step(after))
        if len(after) and after[0] - last > 1.5 * step:  # otherwise they were of other sites
            advice = (
                "They left Kafka before the sink read them; copy an archive that has them into "
                "this one, or leave that time out"
            )
            hole = _Hole(last + step, int(after[0]), advice)
            for run, records in stored.items():
                within = [r for r in records if r.start < hole.end and hole.start < r.end]
                # If the workers missed them too, the records say so, and nothing can be lost.
                if _measured_throughout(within, hole):
                    yield hole, run


def sink_reached(archive: SampleArchive, site: str) -> int | None:
    """The end of the time that a sink has archived. None if `run` fills the archive."""
    notes, newest = archive.offsets.all().values(), archive.newest(site)
    clocks = [one.reached[site] for one in notes if site in one.reached]
    # A retired site's records end just after its last sample.
    return max(*clocks, newest + 1) if clocks and max(clocks) >= newest else None


def _lost_readings(
    site: Site, old: SiteDay, new: SiteDay, span: Span
) -> Iterator[tuple[str, list[Span]]]:
    """Each tag that gives less than it did, with the times at which it is known to have read."""
    for name, was in old.wells.items():
        now = new.wells.get(name)
        tag = site.wells[name].at(old.start).on_stream if name in site.wells else None
        if tag and was.hours is not None and not was.hours_estimated and now != was:
            yield tag, [span]
    for name, stock in old.tanks.items():
        tag = site.tanks[name].at(old.start).level if name in site.tanks else None
        if tag and stock.first is not None and new.tanks.get(name) != stock:
            first, last = stock.first_at or span[0], stock.lapsed_at or span[1]
            unknown = stock.lapsed and not stock.lapsed_at
            yield tag, [(first, first + 1), *([] if unknown else [(last - 1, last)])]


def _longest_hold(plan: RunPlan) -> int:
    return max((from_seconds(tag.stale_after) for tag in plan.tags.values()), default=0)


def _last_end(store: Store, site: str, run: str) -> int:
    extent = store.extent(Record, site=site, subject=run, period="calc")
    last = store.records("calc", site, run, extent[1] if extent else None)
    return max((record.end for record in last), default=BEGINNING)


def _measured_throughout(records: Sequence[Record], hole: _Hole) -> bool:
    if not records or records[0].start > hole.start or records[-1].end < hole.end:
        return False
    length_s = (min(records[-1].as_of or FOREVER, records[-1].end) - records[0].start) / SECOND
    return sum(map(measured_s, records)) >= length_s - NOISE_S


def _refusal(site: Site, span: Span, advice: str) -> InputError:
    start, end = (iso(edge, site.header.timezone) for edge in span)
    return InputError(
        f"the archive lacks the samples from {start} to {end}, which the ledger's figures were "
        f"made from. {advice}"
    )
