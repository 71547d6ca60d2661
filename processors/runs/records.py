"""From the sums of calculation periods to their records."""

from collections.abc import Collection, Sequence

from metering.doubts import AVERAGING, size_name, use_names
from metering.messages import Record
from metering.times import SECOND
from metering.uncertainty import with_unmeasured
from processors.meters import (
    Measurement,
    Metered,
    TransmitterUse,
    amount_name,
    measure,
    without_flow,
)
from processors.runs.doubts import averaging_error, doubts_in
from processors.runs.periods import PeriodSums
from processors.runs.rollup import quality_of
from processors.runs.sums import DOUBTS, PRODUCT_BASIS, SUMS, DoubtSum, Sum
from processors.runs.transmitters import marked

# As plain numbers, since a member of an enum takes five times as long to look up.
_FLOWING, _AMOUNT, _FLOW_WEIGHT, _BASIS = map(
    int, (Sum.FLOWING, Sum.AMOUNT, Sum.FLOW_WEIGHT, Sum.BASIS)
)


def calc_records(periods: Sequence[PeriodSums], choked: Collection[str]) -> list[Record]:
    """One record a period, all computed at once. The runs in `choked` show subcritical time."""
    inputs = [_metered(period) for period in periods]
    results = iter(measure([metered for metered in inputs if metered]))
    return [
        _record(period, metered, next(results) if metered else None, period.plan.name in choked)
        for period, metered in zip(periods, inputs, strict=True)
    ]


def weight_of(totals: dict[str, float], flow_weight: float) -> float:
    """A volume, where there is one, weighs the same after a change of K-factor; pulses do not."""
    return totals.get("gross_m3", totals.get("actual_m3", flow_weight))


def _metered(period: PeriodSums) -> Metered | None:
    """None for a period without flow."""
    plan, sums = period.plan, period.sums
    if not sums[_FLOWING]:
        return None
    uses = _uses(period) if plan.stacks else None
    return Metered(plan, sums[_AMOUNT], sums[_FLOWING] / SECOND, _means(period), uses)


def _uses(period: PeriodSums) -> dict[str, TransmitterUse]:
    marks = zip(period.plan.transmitters, marked(period.plan, period.sums), strict=False)
    return {tag: TransmitterUse(time / SECOND, amount) for tag, (time, amount) in marks}


def _means(period: PeriodSums) -> dict[str, float]:
    plan, sums = period.plan, period.sums
    if not (basis := sums[_BASIS]):
        return dict(plan.fixed)
    averages = {}
    for row, key in enumerate(plan.live):
        mean = sums[SUMS + row] / (sums[PRODUCT_BASIS] if row in plan.product_weighted else basis)
        averages[key] = mean * mean if row in plan.rooted else mean
    for row, key in enumerate(plan.noted, SUMS + len(plan.live)):
        if known := sums[row + len(plan.noted)] / basis:
            averages[key] = sums[row] / basis / known
    averages.update(plan.fixed)
    return averages


def _record(
    period: PeriodSums, metered: Metered | None, result: Measurement | None, choked: bool
) -> Record:
    plan, start, end, sums, detailed = period
    covered, flowing, missing, substituted, estimated, reverse, subcritical, ambiguous = sums[
        :_AMOUNT
    ]
    averages = (
        metered.averages if metered else _means(period) if sums[DoubtSum.LEFT_OUT_AMOUNT] else {}
    )
    if result is None:
        result = without_flow(plan) if missing < covered else Measurement({}, {})
    elif result.failure:
        missing, substituted, estimated = missing + flowing, 0.0, 0.0
    totals, flags = result.totals, result.flags
    if choked and totals:
        totals["subcritical_s"] = subcritical / SECOND
    if reverse or ambiguous or any(sums[-DOUBTS:]) or detailed or plan.stacks:
        found = dict(doubts_in(plan, sums, totals, averages))
        if detailed and (errors := averaging_error(totals, detailed)):
            found[AVERAGING] = errors
        flags += tuple(flag for flag in found if flag not in flags)
        totals |= {size_name(flag, name): x for flag in found for name, x in found[flag].items()}
    for tag, use in metered.uses.items() if metered and metered.uses else ():
        totals.update(zip(use_names(tag, amount_name(plan)), use, strict=True))
    covered_s, missing_s = covered / SECOND, missing / SECOND
    estimated_s, substituted_s = estimated / SECOND, substituted / SECOND
    return Record(
        site=plan.header.id,
        run=plan.name,
        period="calc",
        start=start,
        end=end,
        quality=quality_of(end - start, covered_s, missing_s, estimated_s, substituted_s),
        covered_s=covered_s,
        flow_time_s=flowing / SECOND,
        missing_s=missing_s,
        substituted_s=substituted_s,
        estimated_s=estimated_s,
        totals=totals,
        averages=averages,
        factors=result.factors,
        averaging=plan.run.averaging,
        weight=weight_of(totals, sums[_FLOW_WEIGHT]),
        error_terms=with_unmeasured(
            result.error_terms, totals, flowing / SECOND, estimated_s + substituted_s
        ),
        flags=flags,
        settings=(plan.id,),
    )
