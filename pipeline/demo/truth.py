"""The true volumes of a simulated site: every ten seconds computed in full from faultless signals.

It shares the meters' equations with the engine, so it checks all that lies around them: noise,
outages, counters, averaging and periods.
"""

from typing import cast

import numpy as np

from connectors.sources.simulator import true_values
from metering.site.site_file import SourcePlan
from metering.site.sources.simulator import SimulatorSettings, Waveform
from metering.times import from_seconds
from processors.meters import measure, steady
from processors.runs.plan import RunPlan
from processors.runs.rollup import add_up

_STEP_S = 10.0


def true_totals(source: SourcePlan, run: str) -> dict[str, float]:
    site, settings = source.site, cast(SimulatorSettings, source.settings)
    seconds = np.arange(_STEP_S / 2, settings.duration or 0.0, _STEP_S)
    times = (settings.start or 0) + seconds * from_seconds(1)
    versions = np.searchsorted(site.runs[run].starts, times, side="right") - 1
    totals: dict[str, float] = {}
    for version in np.unique(versions):
        plan = RunPlan(site, run, int(times[versions == version][0]))
        plan.rated_tags = {}
        columns = [
            tag.unit.to_si(
                true_values(cast(Waveform, source.addresses[name]), seconds[versions == version]),
                site.header.atmospheric_pressure,
            ).tolist()
            for name, tag in plan.tags.items()
        ]
        steps = [
            steady(plan, dict(zip(plan.tags, values, strict=True)), _STEP_S)
            for values in zip(*columns, strict=True)
        ]
        for result in measure([step for step in steps if step.amount]):
            add_up(totals, result.totals)
    return totals
