"""A site's settings between two dated changes."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Mapping

import numpy as np

from metering.site.model import Site
from metering.site.sums import SumsAt
from metering.site.tags import Tag
from metering.times import BEGINNING, MINUTE, from_seconds
from processors.arrays import Times
from processors.runs.combining import terms_of
from processors.runs.integration import group_held_runs
from processors.runs.plan import RunPlan
from processors.signals.scaling import Scaling
from processors.signals.stacks import stacks_in

_ANALYSIS = (
    *("x_", "relative_density", "heating_value", "water_vapour"),
    *("oil_density", "water_density", "shrinkage", "water_cut", "sample_"),
)


class Epoch:
    def __init__(self, site: Site, time: int) -> None:
        self.site = site
        versions = [each.settings for timeline in site.runs.values() for each in timeline.versions]
        hold_ends = {run.hold_until for run in versions if run.hold_until}
        changes = [BEGINNING, *sorted({*site.change_times, *hold_ends}), -BEGINNING]
        index = bisect_right(changes, time)
        self.start, self.end = changes[index - 1], changes[index]
        tags = {name: timeline.at(time) for name, timeline in site.tags.items()}
        self.plans = {name: RunPlan(site, name, time) for name in site.runs}
        plans = self.plans.values()
        held = [plan for plan in plans if time < (plan.run.hold_until or BEGINNING)]
        self.in_maintenance = {tag for plan in held for tag in plan.tags}
        counters = {tag for plan in plans for tag in plan.counter_words}
        self.scaling = Scaling(
            tags,
            site.header.atmospheric_pressure,
            held=self.in_maintenance - counters,
            occasional=_occasional(tags, plans) - counters,
            two_way={tag for plan in plans if plan.sign < 0 for tag in plan.signal_tags},
        )
        self.stacks = stacks_in(self.scaling, site.header.atmospheric_pressure)
        self.inputs = {tag for plan in plans for tag in plan.run.tag_names()}
        """The tags that runs name."""
        self.held_runs = group_held_runs(self.plans.values(), self.scaling.rows)
        sums = SumsAt(site.sums, time)
        self.sums = {name: terms_of(name, sums, self.plans) for name in site.sums}
        self.chokes = {name: timeline.at(time) for name, timeline in site.chokes.items()}
        periods = [run.calculation_period or site.header.calculation_period for run in versions]
        self.slice = math.gcd(MINUTE, *map(from_seconds, periods))
        """The length of a slice: a minute, or less where a calculation period needs it."""

    def floor(self, time: int) -> int:
        """The start of the slice that holds `time`."""
        return time - time % self.slice

    def marks(self, start: int, end: int) -> Times:
        """The edges of the slices from `start` to `end`."""
        marks = np.arange(self.floor(start), end + self.slice, self.slice)
        marks[0], marks[-1] = start, end
        return marks


def _occasional(tags: Mapping[str, Tag], plans: Iterable[RunPlan]) -> set[str]:
    """The tags of an analysis, and those that hold for longer than others of their source."""
    shortest: dict[str | None, float] = {}
    for tag in tags.values():
        shortest[tag.source] = min(tag.stale_after, shortest.get(tag.source, math.inf))
    slow = {
        name
        for name, tag in tags.items()
        if tag.stale_after > shortest[tag.source] and not (tag.is_flow_signal or tag.is_counter)
    }
    analyses = (
        transmitter
        for plan in plans
        for key, tag in plan.live.items()
        if key.startswith(_ANALYSIS)
        for transmitter in plan.stacks.get(tag, [tag])
    )
    return slow.union(analyses)
