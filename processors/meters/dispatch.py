"""Sending each period to its meter, in batches of one method."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

from metering.doubts import use_names
from metering.errors import InputError
from metering.messages import Record
from processors.meters import differential, linear, linear_gas, liquid, reported
from processors.meters.batch import Measurement, Metered, PeriodBatch, TransmitterUse
from processors.meters.error_terms import with_error_terms
from processors.runs.plan import RunPlan


class Meter(NamedTuple):
    compute: Callable[[PeriodBatch[Any]], list[Measurement]]
    method: Callable[[Any], Hashable]
    """The choices among a run's settings; runs that agree on them share a batch."""
    total_names: Callable[[Any], list[str]]
    amount_name: Callable[[Any], str]
    """The total that holds the integrated signal."""


_DIFFERENTIAL = Meter(
    differential.compute, differential.method, differential.total_names, differential.amount_name
)
METERS = {
    **dict.fromkeys(("orifice", "venturi", "cone", "wedge"), _DIFFERENTIAL),
    "linear-gas": Meter(
        linear_gas.compute, linear_gas.method, linear_gas.total_names, linear.amount_name
    ),
    "liquid": Meter(liquid.compute, liquid.method, liquid.total_names, linear.amount_name),
    "reported": Meter(
        reported.compute, reported.method, reported.total_names, reported.amount_name
    ),
}


def measure(periods: Sequence[Metered]) -> list[Measurement]:
    """The quantities of periods with flow. One that has no solution spoils no other."""
    return with_error_terms(periods, compute)


def without_flow(plan: RunPlan) -> Measurement:
    return Measurement(dict.fromkeys(METERS[plan.run.kind].total_names(plan.run), 0.0), {})


def amount_name(plan: RunPlan) -> str:
    """The total of a record that holds `Metered.amount`."""
    return METERS[plan.run.kind].amount_name(plan.run)


def redo(records: Sequence[tuple[Record, RunPlan]]) -> list[Measurement]:
    """Compute calc records again from their own amounts and averages.

    The totals leave out `subcritical_s` and the sizes of doubts, which come from the samples.
    """
    flowed = [
        Metered(
            plan,
            record.totals.get(amount_name(plan), 0.0),
            record.flow_time_s,
            record.averages,
            _uses(record, plan),
        )
        for record, plan in records
        if record.flow_time_s
    ]
    results = iter(measure(flowed))
    return [
        next(results)
        if record.flow_time_s
        else without_flow(plan)
        if record.missing_s < record.covered_s
        else Measurement({}, {})
        for record, plan in records
    ]


def _uses(record: Record, plan: RunPlan) -> dict[str, TransmitterUse]:
    return {
        tag: TransmitterUse(
            *(record.totals.get(name, 0.0) for name in use_names(tag, amount_name(plan)))
        )
        for tag in plan.transmitters
    }


def compute(periods: Sequence[Metered]) -> list[Measurement]:
    """The same as `measure`, without the error terms."""
    batches: dict[Hashable, list[int]] = {}
    for index, period in enumerate(periods):
        # A period that lacks averages fails, so it gets a batch of its own kind.
        batches.setdefault((_method(period.plan), *period.averages), []).append(index)
    results: dict[int, Measurement] = {}
    for indices in batches.values():
        results.update(zip(indices, _compute_batch([periods[i] for i in indices]), strict=True))
    return [results[index] for index in range(len(periods))]


def _method(plan: RunPlan) -> str:
    method: str | None = plan.cache.get("method")
    if method is None:
        base = plan.header.base_pressure, plan.header.base_temperature
        choices = METERS[plan.run.kind].method(plan.run)
        inputs = sorted([*plan.live, *plan.fixed])
        method = repr((plan.run.kind, choices, inputs, base, plan.header.atmospheric_pressure))
        plan.cache["method"] = method
    return method


def _compute_batch(periods: list[Metered]) -> list[Measurement]:
    first = periods[0]
    if absent := [key for key in first.plan.live if key not in first.averages]:
        reason = f"no reading of {first.plan.live[absent[0]]} has come yet"
        return [_failed(period, "no_conditions", reason) for period in periods]
    try:
        return METERS[first.plan.run.kind].compute(PeriodBatch(periods))
    except InputError as error:
        if len(periods) == 1:
            return [_failed(first, "no_solution", str(error))]
    half = len(periods) // 2
    return _compute_batch(periods[:half]) + _compute_batch(periods[half:])


def _failed(period: Metered, flag: str, reason: str) -> Measurement:
    return Measurement({amount_name(period.plan): period.amount}, {}, (flag,), failure=reason)
