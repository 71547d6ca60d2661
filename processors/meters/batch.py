"""What a meter takes and gives, and many periods of one method side by side as arrays."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import repeat
from operator import attrgetter
from typing import Generic, NamedTuple, TypeAlias, TypeVar, cast

import msgspec
import numpy as np

from metering.site.runs import Run
from metering.standards import limits
from processors.arrays import Floats
from processors.runs.plan import RunPlan

Figures: TypeAlias = dict[str, limits.Floats]
_Run = TypeVar("_Run", bound=Run, covariant=True)


class TransmitterUse(NamedTuple):
    """A stacked transmitter's part in a period."""

    flow_time_s: float
    amount: float


class Metered(NamedTuple):
    """One period of one run."""

    plan: RunPlan
    amount: float
    """The integral value, or the pulses, volume or mass that the meter indicated."""
    flow_time_s: float
    averages: dict[str, float]
    uses: dict[str, TransmitterUse] | None = None


def amount_a_second(plan: RunPlan, tags: Mapping[str, float]) -> float:
    """At these values of the run's tags; a counter's value is its pulses a second."""
    signal = plan.sign * tags[plan.signal] if isinstance(plan.signal, str) else plan.signal
    if plan.cutoff is not None and signal <= plan.cutoff:
        return 0.0
    if plan.is_differential:
        return math.sqrt(signal * (plan.fixed.get("pressure_pa") or tags[plan.live["pressure_pa"]]))
    return signal


def steady(plan: RunPlan, tags: Mapping[str, float], seconds: float) -> Metered:
    """A stretch of steady flow at these values of the run's tags."""
    averages = {key: tags[tag] for key, tag in plan.live.items()} | plan.fixed
    if plan.sign < 0 and plan.is_differential:
        averages["differential_pa"] *= -1
    return Metered(plan, amount_a_second(plan, tags) * seconds, seconds, averages)


class Measurement(msgspec.Struct):
    totals: dict[str, float]
    factors: dict[str, float]
    flags: tuple[str, ...] = ()
    error_terms: dict[str, dict[str, float]] = {}
    failure: str = ""
    """Why there are no quantities, if there are none."""


class PeriodBatch(Generic[_Run]):
    """Periods whose runs differ at most in their numbers, so `run` stands for all their choices."""

    def __init__(self, periods: Sequence[Metered]) -> None:
        self.periods = periods
        self.runs = cast(list[_Run], [period.plan.run for period in periods])
        self.run = self.runs[0]
        self.header = periods[0].plan.header
        self.amount = np.array([period.amount for period in periods])
        self.flags: limits.Flags = {}

    def has(self, key: str) -> bool:
        return key in self.periods[0].averages

    def average(self, key: str) -> Floats:
        return np.array([period.averages[key] for period in self.periods])

    def setting(self, name: str) -> Floats:
        return np.array(list(map(attrgetter(name), self.runs)))

    def measurements(self, totals: Figures, factors: Figures) -> list[Measurement]:
        count = len(self.periods)
        table = np.empty((len(totals) + len(factors), count))
        for row, figure in enumerate((*totals.values(), *factors.values())):
            table[row] = figure
        limits.require(np.isfinite(table), "", "a result is not a finite number", None)
        flags: list[tuple[str, ...]] = [()] * count
        for name, mask in sorted(self.flags.items()):
            for index in np.flatnonzero(np.broadcast_to(mask, count)).tolist():
                flags[index] += (name,)
        own_totals = _by_name(totals, table[: len(totals)])
        return list(map(Measurement, own_totals, _by_name(factors, table[len(totals) :]), flags))


def _by_name(names: Iterable[str], table: Floats) -> Iterator[dict[str, float]]:
    """Each column of a table that has a row per name."""
    return map(dict, map(zip, repeat(tuple(names)), table.T.tolist()))
