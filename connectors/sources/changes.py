"""Whether a source that is running can go on under a changed site file."""

from metering.site.site_file import SourcePlan
from metering.site.sources.live import LiveSettings


def can_go_on(old: SourcePlan, new: SourcePlan) -> bool:
    return _what_it_knows(old) == _what_it_knows(new)


def _what_it_knows(plan: SourcePlan) -> tuple[object, ...]:
    site, own = plan.site, (plan.settings, plan.addresses, plan.folder)
    if not isinstance(plan.settings, LiveSettings):
        # It goes on from its position, so opening it anew costs nothing.
        return *own, site.header.timezone, [site.document["tags"][tag] for tag in plan.addresses]
    # It gives raw values, so a new range or calibration is no reason to drop its link.
    holding_and_counting = {
        name: {
            (tag.stale_after, tag.counts, tag.rollover, tag.max_rate, tag.unit.text)
            for tag in (version.settings for version in site.tags[name].versions)
        }
        for name in plan.addresses
    }
    runs = [version.settings for run in site.runs.values() for version in run.versions]
    words = {tag for run in runs if len(run.counter_words()) > 1 for tag in run.counter_words()}
    return *own, holding_and_counting, words & plan.addresses.keys()
