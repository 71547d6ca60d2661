"""A site's settings between two dated changes."""

import math
from bisect import bisect_right

import numpy as np

from metering.site.model import Site
from metering.times import BEGINNING, MINUTE, from_seconds
from processors.arrays import Times
from processors.runs.integration import group_held_runs
from processors.runs.plan import RunPlan
from processors.signals.scaling import Scaling


class Epoch:
    def __init__(self, site: Site, time: int) -> None:
        self.site = site
        changes = [BEGINNING, *site.change_times, -BEGINNING]
        index = bisect_right(changes, time)
        self.start, self.end = changes[index - 1], changes[index]
        tags = {name: timeline.at(time) for name, timeline in site.tags.items()}
        self.scaling = Scaling(tags, site.header.atmospheric_pressure)
        self.plans = {name: RunPlan(site, name, time) for name in site.runs}
        self.held_runs = group_held_runs(self.plans.values(), self.scaling.rows)
        self.chokes = {name: timeline.at(time) for name, timeline in site.chokes.items()}
        periods = [
            version.settings.calculation_period or site.header.calculation_period
            for timeline in site.runs.values()
            for version in timeline.versions
        ]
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
