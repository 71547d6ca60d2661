"""A sum's figures from its parts'. The books, live rates and `calc` all use these rules."""

from collections.abc import Iterable, Mapping

from metering import doubts
from metering.definitions import SumTerms
from metering.ledger_messages import TYPED
from metering.messages import OF_PARTS, Record
from metering.quantities import QUANTITIES
from metering.site.sums import SumsAt
from metering.uncertainty import METER, UNMEASURED, ErrorTerms
from processors.meters import without_flow
from processors.runs.plan import RunPlan
from processors.runs.rollup import quality_of

_ROUNDING = 1e-9
_ESTIMATE, _WITHOUT = "estimate_", "estimate_without_"


def terms_of(name: str, sums: SumsAt, plans: Mapping[str, RunPlan]) -> SumTerms:
    """`plans` are those of the same time as `sums`."""
    parts = sums.parts(name)
    own = [plans[part] for part in parts]
    measured = [without_flow(plan).totals for plan in own]
    subtracted = {part: plans[part].run for part, sign in parts.items() if sign < 0}
    reversed_runs = {plan.run.reverse_of for plan in own}
    return SumTerms(
        parts=parts,
        product=own[0].product,
        quantities=tuple(key for key in QUANTITIES if all(key in each for each in measured)),
        rated=any(map(is_rated, own)),
        net=bool(subtracted)
        and all(
            (run.reverse_of in parts or part in reversed_runs) for part, run in subtracted.items()
        ),
    )


def is_rated(plan: RunPlan) -> bool:
    return bool(plan.rated_tags) or plan.run.meter_uncertainty is not None


def combined_totals(terms: SumTerms, parts: Mapping[str, Mapping[str, float]]) -> dict[str, float]:
    """A total has what is known of its parts. A difference has no figure without all of them."""
    totals = {}
    for key in terms.quantities:
        known = [sign * parts[run][key] for run, sign in terms.parts.items() if key in parts[run]]
        if len(known) == len(terms.parts) or (known and not terms.subtracts):
            whole = sum(known)
            totals[key] = whole if abs(whole) > _ROUNDING * max(map(abs, known)) else 0.0
    return totals


def combined_errors(
    terms: SumTerms, parts: Mapping[str, ErrorTerms], quantities: Iterable[str]
) -> ErrorTerms:
    """An instrument that several parts share errs the same way in each. Their meters do not."""
    errors: ErrorTerms = {}
    for key in quantities:
        for run, sign in terms.parts.items():
            for contributor, error in parts[run].get(key, {}).items():
                name = (
                    f"{run}: {contributor}" if contributor in (METER, UNMEASURED) else contributor
                )
                own = errors.setdefault(key, {})
                own[name] = own.get(name, 0.0) + sign * error
    return errors


def combined_hour(name: str, terms: SumTerms, hours: Mapping[str, Record]) -> Record:
    """The sum's calc record, from those of its parts that have a record of the hour."""
    parts = [hours[run] for run in terms.parts if run in hours]
    first, covered_s = parts[0], max(part.covered_s for part in parts)
    lacking = {
        run: round(covered_s - hours[run].covered_s, 6) if run in hours else covered_s
        for run in terms.parts
    }
    missing_s = max(
        round(seconds + (hours[run].missing_s if run in hours else 0.0), 6)
        for run, seconds in lacking.items()
    )
    estimated_s = max(part.estimated_s for part in parts)
    substituted_s = max(part.substituted_s for part in parts)
    totals = combined_totals(terms, {r: hours[r].totals if r in hours else {} for r in terms.parts})
    errors = {run: _errors(hours[run]) if run in hours else {} for run in terms.parts}
    error_terms = combined_errors(terms, errors, totals) if terms.rated else {}
    flags = {flag for part in parts for flag in _passed_on(part)}
    if longest := max(lacking.values()):
        flags.add(doubts.PART_WITHOUT_RECORDS)
        totals[doubts.size_name(doubts.PART_WITHOUT_RECORDS, doubts.SECONDS)] = longest
    for part in (part for part in parts if part.totals.get(terms.product)):
        flags |= {doubts.part_without(key) for key in terms.quantities if key not in part.totals}
    # Mass and energy follow the volumes, so the first quantity below zero gives the size.
    below_zero = next((key for key in terms.quantities if totals.get(key, 0.0) < 0), None)
    if below_zero and terms.subtracts and not terms.net:
        flags.add(doubts.NEGATIVE_DIFFERENCE)
        totals[doubts.size_name(doubts.NEGATIVE_DIFFERENCE, below_zero)] = -totals[below_zero]
    length = first.end - first.start
    return Record(
        site=first.site,
        run=name,
        period="calc",
        start=first.start,
        end=first.end,
        quality=quality_of(length, covered_s, missing_s, estimated_s, substituted_s),
        covered_s=covered_s,
        flow_time_s=max(part.flow_time_s for part in parts),
        missing_s=missing_s,
        substituted_s=substituted_s,
        estimated_s=estimated_s,
        totals=totals,
        averages={},
        factors={},
        averaging=OF_PARTS,
        weight=0.0,
        error_terms=error_terms,
        flags=tuple(sorted(flags)),
        settings=(terms.id,),
    )


def _errors(hour: Record) -> ErrorTerms:
    """An hour that was typed or estimated throughout has no terms of its own."""
    unmeasured_s = hour.estimated_s + hour.substituted_s
    if hour.error_terms or not (unmeasured_s and hour.flow_time_s):
        return hour.error_terms
    share = min(unmeasured_s / hour.flow_time_s, 1.0)
    return {key: {UNMEASURED: total * share} for key, total in hour.totals.items()}


def _passed_on(part: Record) -> Iterable[str]:
    """The books treat typed and estimated records in their own way, and a sum is neither."""
    for flag in part.flags:
        if flag.startswith(_WITHOUT):
            yield doubts.part_without(flag.removeprefix(_WITHOUT))
        elif flag != TYPED and not flag.startswith(_ESTIMATE):
            yield flag
