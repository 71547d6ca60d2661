"""How much each instrument's error moves a period's quantities.

The sensitivities come from computing the period again with one tag nudged, so they hold for
every method, Z and discharge coefficient included.
"""

import math
from collections.abc import Callable, Iterator, Sequence

from metering.quantities import QUANTITIES
from processors.meters.batch import Measurement, Metered

_NUDGE = 1e-3
"""The share of its uncertainty by which a tag is moved: small enough to be linear."""


def with_error_terms(
    periods: Sequence[Metered], compute: Callable[[Sequence[Metered]], list[Measurement]]
) -> list[Measurement]:
    nudged = [
        (index, tag, variant)
        for index, period in enumerate(periods)
        if period.plan.rated_tags
        for tag, variant in _variants(period)
    ]
    results = compute([*periods, *(variant for _, _, variant in nudged)])
    for (index, tag, _), moved in zip(nudged, results[len(periods) :], strict=True):
        result = results[index]
        for name in QUANTITIES:
            if name in result.totals and name in moved.totals:
                effect = (moved.totals[name] - result.totals[name]) / _NUDGE
                result.error_terms.setdefault(name, {})[tag] = effect
    for period, result in zip(periods, results, strict=False):
        if (share := period.plan.run.meter_uncertainty) is not None:
            for name in QUANTITIES:
                if name in result.totals:
                    result.error_terms.setdefault(name, {})["meter"] = result.totals[name] * share
    return results[: len(periods)]


def _variants(period: Metered) -> Iterator[tuple[str, Metered]]:
    plan = period.plan
    if any(key not in period.averages for key in plan.live):
        return
    atmosphere = plan.header.atmospheric_pressure
    for name, tag in plan.rated_tags.items():
        amount, averages = period.amount, dict(period.averages)
        for key in (key for key, source in plan.live.items() if source == name):
            averages[key] += _NUDGE * tag.uncertainty(averages[key], atmosphere)
            if plan.is_orifice and key in ("differential_pa", "pressure_pa"):
                amount *= math.sqrt(averages[key] / period.averages[key])
        if name == plan.signal and not plan.is_orifice:
            rate = amount / period.flow_time_s
            amount += _NUDGE * tag.uncertainty(rate, atmosphere) * period.flow_time_s
        yield name, period._replace(amount=amount, averages=averages)
