"""How much each instrument's error moves a period's quantities.

The sensitivities come from computing the period again with one tag nudged, so they hold for
every method, Z and discharge coefficient included.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from metering.quantities import QUANTITIES
from metering.uncertainty import METER
from processors.meters.batch import Measurement, Metered
from processors.signals.stacks import in_use_at

_NUDGE = 1e-3
"""The share of its uncertainty by which a tag is moved: small enough to be linear."""


def with_error_terms(
    periods: Sequence[Metered], compute: Callable[[Sequence[Metered]], list[Measurement]]
) -> list[Measurement]:
    nudged = [
        (index, tag, weight, variant)
        for index, period in enumerate(periods)
        if period.plan.rated_tags
        for tag, weight, variant in _variants(period)
    ]
    results = compute([*periods, *(variant for *_, variant in nudged)])
    for (index, tag, weight, _), moved in zip(nudged, results[len(periods) :], strict=True):
        result = results[index]
        for name in QUANTITIES:
            if name in result.totals and name in moved.totals:
                effect = (moved.totals[name] - result.totals[name]) / _NUDGE
                result.error_terms.setdefault(name, {})[tag] = effect * weight
    for period, result in zip(periods, results, strict=False):
        if (share := period.plan.run.meter_uncertainty) is not None:
            for name in QUANTITIES:
                if name in result.totals:
                    result.error_terms.setdefault(name, {})[METER] = result.totals[name] * share
    return results[: len(periods)]


def _variants(period: Metered) -> Iterator[tuple[str, float, Metered]]:
    """Each instrument, the share of its effect that counts, and the period with it nudged."""
    plan = period.plan
    if any(key not in period.averages for key in plan.live):
        return
    atmosphere = plan.header.atmospheric_pressure
    for name, tag in plan.rated_tags.items():
        inputs = [head for head, own in plan.stacks.items() if name in own] or [name]
        weight = _weight(period, inputs[0], name) if inputs[0] in plan.stacks else 1.0
        if not weight:
            continue
        amount, averages = period.amount, dict(period.averages)
        for key in (key for key, source in plan.live.items() if source in inputs):
            averages[key] += _NUDGE * tag.uncertainty(averages[key], atmosphere)
            if plan.is_differential and key in ("differential_pa", "pressure_pa"):
                amount *= math.sqrt(averages[key] / period.averages[key])
        if plan.signal in inputs and not plan.is_differential:
            rate = amount / period.flow_time_s
            amount += _NUDGE * tag.uncertainty(rate, atmosphere) * period.flow_time_s
        if plan.signal in inputs:
            weight *= plan.sign  # a zero that adds to one direction takes from the other
        yield name, weight, period._replace(amount=amount, averages=averages)


def _weight(period: Metered, stacked: str, name: str) -> float:
    """A stacked transmitter errs only in what it measured, and at the level that it read."""
    plan, uses = period.plan, period.uses or {}
    atmosphere = plan.header.atmospheric_pressure
    keys = [key for key, source in plan.live.items() if source == stacked]
    rate = abs(period.amount) / period.flow_time_s
    mean = period.averages[keys[0]] if keys else rate
    whole = sum(uses[tag].amount for tag in plan.stacks[stacked] if tag in uses)
    if not whole:
        return float(name == in_use_at(stacked, mean, plan.tags, atmosphere))
    share = uses[name].amount / whole
    error = partial(plan.tags[name].uncertainty, atmosphere=atmosphere)
    if stacked != plan.signal or not (share and mean and error(mean)):
        return share
    own = abs(uses[name].amount) / uses[name].flow_time_s
    if plan.is_differential:
        own = own**2 / period.averages["pressure_pa"]
    return share * (error(own) / own) / (error(mean) / mean)
