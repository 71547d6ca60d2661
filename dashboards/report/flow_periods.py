"""Dividing a well test into flow periods."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby, pairwise

from dashboards.report.facts import Facts, Well, end_of
from metering.messages import Record
from metering.site.timeline import Version
from metering.times import MINUTE

SHORTEST = 10 * MINUTE
"""Flow that stops or starts for less, as when a level valve cycles, makes no period of its own."""


@dataclass(frozen=True)
class FlowPeriod:
    start: int
    end: int
    flowing: bool
    reason: str

    def of(self, records: list[Record]) -> list[Record]:
        return [record for record in records if self.start <= record.start < self.end]


def flow_periods(facts: Facts) -> list[FlowPeriod]:
    """One begins where flow starts or stops, and at each dated change of the choke or the runs."""
    if not (well := facts.well):
        return []
    lead = facts.site.chokes[well.choke].last.flowing if well.choke else well.gas or well.oil
    states = dict(_flow_states(facts.records.get(lead or "", [])))
    reasons = _changes(facts, well)
    periods, flowing = [], next(iter(states.values()), True)
    for start, end in pairwise([*sorted({facts.start, *states, *reasons}), facts.end]):
        flowing = states.get(start, flowing)
        periods.append(FlowPeriod(start, end, flowing, "; ".join(reasons.get(start, ()))))
    return periods


def _flow_states(records: list[Record]) -> Iterator[tuple[int, bool]]:
    """Missing time says nothing about flow, so it leaves the state as it was."""
    known = [record for record in records if record.flow_time_s or not record.missing_s]
    state = None
    for flowing, group in groupby(known, key=lambda record: record.flow_time_s > 0):
        stretch = list(group)
        if flowing != state and end_of(stretch[-1]) - stretch[0].start >= SHORTEST:
            yield (records if state is None else stretch)[0].start, flowing
            state = flowing


def _changes(facts: Facts, well: Well) -> dict[int, dict[str, None]]:
    site = facts.site
    versions: list[Version[object]] = [*site.chokes[well.choke].versions] if well.choke else []
    versions += [version for run in well.runs.values() for version in site.runs[run].versions]
    reasons: dict[int, dict[str, None]] = {}
    for version in versions:
        if facts.start <= version.start < facts.end:
            reasons.setdefault(version.start, {})[version.reason] = None
    return reasons
