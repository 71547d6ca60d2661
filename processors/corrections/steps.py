"""A person's decision on a counter's doubtful step: it was flow, or it was not.

A decided record is computed from its amount and averages like any other, so it verifies, and it
keeps the step's size, so that the decision can be reversed or carried into a recalculation.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from metering import doubts
from metering.doubts import COUNTER_AMBIGUOUS, COUNTER_LEFT_OUT, STEP_ACCEPTED, STEP_REJECTED
from metering.messages import Record
from processors.corrections.revisions import computed_totals, error_terms_of
from processors.meters import Metered, amount_name, redo
from processors.runs.doubts import step_sizes
from processors.runs.plan import RunPlan
from processors.runs.records import weight_of
from processors.runs.rollup import quality_of

_BOOKED = (COUNTER_AMBIGUOUS, STEP_ACCEPTED)
STEP_FLAGS = (*_BOOKED, COUNTER_LEFT_OUT, STEP_REJECTED)


class Step(NamedTuple):
    """The part of one or more doubtful steps that lies in one calc record."""

    amount: float
    seconds: float

    def is_like(self, other: "Step") -> bool:
        """The same step, or another part of it."""
        rates = self.amount * other.seconds, other.amount * self.seconds
        return math.isclose(*rates, rel_tol=1e-6) if all(rates) else self == other


def step_in(record: Record, plan: RunPlan, flags: Sequence[str] = STEP_FLAGS) -> Step:
    sizes = [doubts.sizes_of(flag, record.totals) for flag in flags]
    figures = amount_name(plan), doubts.SECONDS
    return Step(*(sum(each.get(figure, 0.0) for each in sizes) for figure in figures))


def decided(record: Record, plan: RunPlan, *, accept: bool) -> Record:
    """The record with its step booked as estimated flow, or taken out as missing time."""
    step, booked, name = step_in(record, plan), step_in(record, plan, _BOOKED), amount_name(plan)
    rest = record.totals.get(name, 0.0) - booked.amount
    amount = (rest if rest > 1e-9 * booked.amount else 0.0) + step.amount * accept
    gained_s = step.seconds * accept - booked.seconds

    def within(seconds: float) -> float:
        return min(max(round(seconds, 6), 0.0), record.covered_s)

    missing_s, estimated_s = (
        within(record.missing_s - gained_s),
        within(record.estimated_s + gained_s),
    )
    changed = replace(
        record,
        quality=quality_of(
            record.end - record.start,
            record.covered_s,
            missing_s,
            estimated_s,
            record.substituted_s,
        ),
        flow_time_s=(within(record.flow_time_s + gained_s) or record.covered_s) if amount else 0.0,
        missing_s=missing_s,
        estimated_s=estimated_s,
        totals={key: x for key, x in record.totals.items() if doubts.is_use(key)} | {name: amount},
    )
    [result] = redo([(changed, plan)])
    flag = STEP_ACCEPTED if accept else STEP_REJECTED
    sizes = step_sizes(Metered(plan, step.amount, step.seconds, record.averages))
    replaced = {
        *computed_totals(record),
        *(doubts.size_name(f, x) for f in STEP_FLAGS for x in doubts.sizes_of(f, record.totals)),
    }
    kept = {key: total for key, total in record.totals.items() if key not in replaced}
    others = (f for f in record.flags if f in doubts.FROM_SAMPLES and f not in STEP_FLAGS)
    return replace(
        changed,
        totals=result.totals | kept | {doubts.size_name(flag, key): x for key, x in sizes.items()},
        factors=result.factors,
        weight=weight_of(result.totals, amount),
        error_terms=error_terms_of(changed, result),
        flags=(*result.flags, *others, flag),
    )


def with_decisions(
    redone: Sequence[Record], stored: Sequence[Record], plan_of: Callable[[Record], RunPlan]
) -> list[Record]:
    """One run's new calc records, with each step decided as before if it is still the same."""
    decisions = [r for r in stored if STEP_ACCEPTED in r.flags or STEP_REJECTED in r.flags]

    def carried(record: Record) -> Record:
        if COUNTER_AMBIGUOUS in record.flags or COUNTER_LEFT_OUT in record.flags:
            step = step_in(record, plan_of(record))
            for old in decisions:
                overlaps = old.start < record.end and record.start < old.end
                if overlaps and step.is_like(step_in(old, plan_of(old))):
                    return decided(record, plan_of(record), accept=STEP_ACCEPTED in old.flags)
        return record

    return [carried(record) for record in redone]
