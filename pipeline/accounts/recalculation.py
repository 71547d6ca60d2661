"""Which calc records a corrected site file, or late samples, would change."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from msgspec.structs import replace

from connectors.archive import Archive
from connectors.ledger import Ledger
from metering.documents import suggest
from metering.errors import InputError
from metering.ledger_messages import WITHDRAWN
from metering.messages import Record, RunSettings
from metering.site.model import Site, parse_site
from metering.times import DAY, HOUR, iso
from pipeline.accounts.correction import Correction
from pipeline.accounts.replay import replay
from processors.estimates import is_estimate
from processors.revisions import Author, common_span, withdrawn
from processors.settings_log import check_replacement

MOST_RECORDS = 1_000_000


class _Progress(NamedTuple):
    """How far a run has come."""

    final: int
    provisional: int


def recalculate(
    ledger: Ledger,
    archive: Archive,
    site: Site,
    runs: Sequence[str],
    span: tuple[int, int],
    author: Author,
    *,
    replace_estimates: bool = False,
) -> Correction:
    calendar = site.header.calendar
    correction = Correction("recalculated", site.id, calendar, *span, author)
    # Whole hours, since however the periods are cut, they have an edge there.
    start, end = calendar.floor(span[0], HOUR), calendar.floor(span[1] - 1, HOUR) + HOUR
    with ledger.transaction():
        _check_site(ledger, site, runs)
        progress = {run: found for run in site.runs if (found := _progress(ledger, site.id, run))}
        chosen = [run for run in runs or site.runs if run in progress]
        _check_size(ledger, site.id, chosen, start, end)
        stored = {
            run: ledger.latest(
                Record, site=site.id, subject=run, period="calc", start=start, end=end
            )
            for run in chosen
        }
    ends = {run: min(end, progress[run].provisional) for run in chosen}
    ends = {run: until for run, until in ends.items() if until > span[0]}
    reached = max((found.provisional for found in progress.values()), default=start)
    redone: dict[str, list[Record]] = defaultdict(list)
    versions: dict[str, RunSettings] = {}
    for output in replay(site, archive, start, ends, reached) if ends else ():
        if isinstance(output, RunSettings):
            versions[output.id] = output
        elif (
            isinstance(output, Record)
            and output.period == "calc"
            and start <= output.start < ends.get(output.run, start)
        ):
            redone[output.run].append(output)
    if not any(record.end > span[0] for run in ends for record in (*stored[run], *redone[run])):
        raise InputError("the ledger has no records from --from to --to; check the dates")
    for run in ends:
        _check_archived(archive, site, stored[run], redone[run])
        _compare(correction, stored[run], redone[run], progress[run].final, replace_estimates)
    reach = min((ends[run] for run in {record.run for record in correction.after}), default=end)
    if reach < span[1]:
        correction.notes.append(
            f"The records reach {iso(reach, calendar.zone)}. Later ones take the settings that "
            "`run` or `edge` has loaded; restart it with this site file."
        )
    correction.settings = _settings_used(correction, versions)
    return correction


def _check_site(ledger: Ledger, site: Site, runs: Sequence[str]) -> None:
    documents = ledger.sites()
    if site.id not in documents:
        raise InputError(f"the ledger has no site {site.id!r}; {suggest(site.id, documents)}")
    header = {"site": documents[site.id]["site"]}
    check_replacement(parse_site(header), site, site.id, cursor=0)
    for run in runs:
        if run not in site.runs:
            raise InputError(f"--run: the site file has no run {run!r}; {suggest(run, site.runs)}")


def _check_size(ledger: Ledger, site: str, runs: Sequence[str], start: int, end: int) -> None:
    count = sum(
        ledger.count(Record, site=site, subject=run, period="calc", start=start, end=end)
        for run in runs
    )
    if count > MOST_RECORDS:
        raise InputError(
            f"that is {count:,} calc records, and {MOST_RECORDS:,} is the most at one time; "
            "name a --run, or take the range in parts"
        )


def _progress(ledger: Ledger, site: str, run: str) -> _Progress | None:
    extent = ledger.extent(Record, site=site, subject=run, period="calc")
    last = ledger.records("calc", site, run, start=extent[1] - HOUR if extent else None)
    if not last:
        return None
    final = max((record.end for record in last if record.as_of is None), default=last[0].start)
    return _Progress(final, max(final, *(record.as_of or final for record in last)))


def _compare(
    correction: Correction,
    stored: Sequence[Record],
    redone: Sequence[Record],
    final_until: int,
    replace_estimates: bool,
) -> None:
    by_start = {record.start: record for record in stored}
    old = [record for record in stored if record.as_of is None and WITHDRAWN not in record.flags]
    new = [record for record in redone if record.end <= final_until]
    start, end = common_span(old, new, correction.start, correction.end)
    kept = (
        [] if replace_estimates else [r for r in old if is_estimate(r) and start <= r.start < end]
    )
    kept_ends = {record.start: record.end for record in kept}
    new_ends = {record.start: record.end for record in new}
    if not kept_ends.items() <= new_ends.items():
        raise InputError(
            f"the periods of {kept[0].run} would change where it was estimated; add "
            "--replace-estimates, then estimate again"
        )
    if kept:
        correction.notes.append(
            f"{len(kept)} estimated records of {kept[0].run} stay; --replace-estimates drops them."
        )
    for record in old:
        if start <= record.start < end and record.start not in new_ends:
            correction.change(record, withdrawn(record))
    for record in new:
        if start <= record.start < end and record.start not in kept_ends:
            correction.change(by_start.get(record.start), record)
    for record in redone[len(new) :]:
        held = by_start.get(record.start)
        in_range = record.end > correction.start and record.start < correction.end
        if held and in_range and (held.end, held.covered_s) == (record.end, record.covered_s):
            correction.change(held, record)


def _check_archived(
    archive: Archive, site: Site, stored: Sequence[Record], redone: Sequence[Record]
) -> None:
    """Lost samples must not turn measured records into missing ones."""
    gained: Counter[int] = Counter()
    for record in redone:
        gained.update({record.start // DAY: _measured_s(record)})
    for record in stored:
        if not is_estimate(record):
            gained.subtract({record.start // DAY: _measured_s(record)})
    for day in sorted(day * DAY for day, seconds in gained.items() if seconds < -1e-3):
        if next(archive.days(site.id, day, day + DAY), None) is None:
            raise InputError(
                f"the archive lacks the samples from {iso(day)} to {iso(day + DAY)}; give the "
                "--data folder that holds them, or leave that day out"
            )


def _measured_s(record: Record) -> float:
    return record.covered_s - record.missing_s - record.estimated_s - record.substituted_s


def _settings_used(correction: Correction, versions: dict[str, RunSettings]) -> list[RunSettings]:
    used: dict[str, RunSettings] = {}
    for record in sorted(correction.after, key=lambda record: record.start):
        if WITHDRAWN not in record.flags and (name := record.settings[0]) not in used:
            used[name] = replace(versions[name], start=record.start, **correction.author._asdict())
    return list(used.values())
