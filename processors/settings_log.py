"""The audit trail of settings: what may replace what, and the messages that say it did."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from metering.errors import InputError
from metering.messages import Event, RunSettings
from metering.site.header import FIXED_FOR_LIFE
from metering.site.model import Site, fingerprint, parse_site
from metering.times import iso
from processors.runs.plan import RunPlan
from processors.setting_changes import EDITED, edits


def judge(document: Mapping[str, Any], key: str, binding: Site | None) -> Site:
    """The site, or an InputError. Workers and ledger both judge here.

    `binding` is what the site's figures were made under, if it has any.
    """
    site = parse_site(document)
    if site.id != key:
        raise InputError(f"the settings of site {site.id!r} were sent for another site")
    if binding:
        check_fixed(binding, site)
        check_kinds(site, binding.runs, binding.sums)
    return site


def check_kinds(site: Site, metered: Iterable[str], sums: Iterable[str]) -> None:
    """Against the names that the site's runs have had."""
    if changed := (site.sums.keys() & metered) | (site.runs.keys() & sums):
        raise InputError(
            f"runs.{min(changed)}: a run cannot change between a meter and a sum; use a new name"
        )


def replacement_events(old: Site | None, new: Site, cursor: int | None) -> list[Event]:
    if old is None or cursor is None:
        return []
    detail = f"site file {fingerprint(new.document)} replaces {fingerprint(old.document)}"
    loaded = Event(site=new.id, time=cursor, kind="settings_loaded", subject=new.id, detail=detail)
    return [loaded, *edits(old, new, cursor), *_backdated(old, new, cursor)]


def check_fixed(old: Site, new: Site) -> None:
    """For a site that has figures already."""
    for name in FIXED_FOR_LIFE:
        if str(getattr(old.header, name)) != str(getattr(new.header, name)):
            was = old.document["site"].get(name, "its default")
            raise InputError(
                f"site.{name}: cannot change once {new.id!r} has records; set it back to {was}, "
                "or give the site a new id"
            )


def _backdated(old: Site, new: Site, cursor: int) -> Iterator[Event]:
    for run in (run for run in new.runs if run in old.runs):
        for time in sorted(
            time for time in {*old.change_times, *new.change_times} if time < cursor
        ):
            dated = _dated_version(new, run, time)
            if not dated and _dated_version(old, run, time):
                dated = "", "a dated change was withdrawn"
            if dated and old.run_document(run, time) != new.run_document(run, time):
                yield Event(
                    site=new.id,
                    time=cursor,
                    kind="recalc_needed",
                    subject=run,
                    detail=f"the settings from {iso(time, new.header.timezone)} have changed, but "
                    f"periods up to {iso(cursor, new.header.timezone)} had closed; "
                    "`welltally recalc` corrects them",
                    by=dated[0],
                    span=(time, cursor),
                )
                break


def _dated_version(site: Site, run: str, time: int) -> tuple[str, str] | None:
    """Who changed the run or one of its tags at exactly `time`, and why."""
    timelines = [site.runs[run], *(site.tags[tag] for tag in site.tags_of(run, time))]
    versions = (timeline.version_at(time) for timeline in timelines)
    return next(((found.by, found.reason) for found in versions if found.start == time), None)


def announce(site: Site, plan: RunPlan, time: int, *, replaces: bool) -> RunSettings:
    undated = "", EDITED if replaces else "first settings"
    by, reason = _dated_version(site, plan.name, time) or undated
    return RunSettings(
        site=site.id,
        run=plan.name,
        id=plan.id,
        start=time,
        document=plan.document,
        by=by,
        reason=reason,
    )
