"""Tag trends, made again from the raw archive."""

from collections.abc import Iterator

from connectors.archive import Archive
from connectors.ledger import Ledger
from metering.allocation_messages import Allocation
from metering.messages import Pause, Record, Settings, Trend
from metering.site.model import Site
from metering.times import DAY, MINUTE, from_seconds
from processors.alarms.choke_hours import other_phase
from processors.engine import SiteEngine


def metered_extent(ledger: Ledger, site: str) -> tuple[int, int] | None:
    """When a site's first and last calculation periods begin."""
    starts = [record.start for record in ledger.provisional(Record, site=site, period="calc")]
    starts += ledger.extent(Record, site=site, period="calc") or ()
    return (min(starts), max(starts)) if starts else None


def unmetered_span(ledger: Ledger, archive: Archive, site: str) -> tuple[int, int] | None:
    """The time that a site without runs has samples or allocations for."""
    times = [
        time
        for day in ledger.latest(Allocation, site=site, period="day")
        for time in (day.start, min(day.as_of or day.end, day.end))
    ]
    for backwards in (False, True):
        if samples := next(archive.days(site, backwards=backwards), None):
            times += [int(samples.time[0]) // MINUTE * MINUTE, int(samples.time[-1]) + 1]
    return (min(times), max(times)) if times else None


def replay_trends(archive: Archive, site: Site, start: int, end: int) -> Iterator[Trend]:
    """With the tags' present settings and dated changes. Some minutes may lie before `start`."""
    chokes = site.document.get("chokes", {})
    versions = [version.settings for choke in site.chokes.values() for version in choke.versions]
    runs = {choke.flowing for choke in versions}
    for choke in versions:
        if choke.other_phase or choke.drift_tolerance:
            runs.add(other_phase(site, choke) or choke.flowing)
    runs |= {forward for run in runs if (forward := site.runs[run].first.reverse_of)}
    document = {
        "site": site.document["site"],
        "tags": site.document.get("tags", {}),
        "runs": {name: site.document["runs"][name] for name in runs},
        "chokes": chokes,
    }
    engine = SiteEngine()
    list(engine.apply(Settings(site=site.id, document=document)))
    longest_hold = max((tag.last.stale_after for tag in site.tags.values()), default=0)
    until = None
    for frame in archive.frames(site.id, start - min(from_seconds(longest_hold), DAY), end):
        yield from (output for output in engine.apply(frame) if isinstance(output, Trend))
        if not frame.backfill:
            until = max(until or 0, int(frame.times[-1]) + 1)
    if until is not None:
        last = engine.apply(Pause(site=site.id, until=until))
        yield from (output for output in last if isinstance(output, Trend))
