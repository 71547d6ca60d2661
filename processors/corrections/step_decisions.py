"""Accepting or rejecting the doubtful steps of a run's counter."""

from metering.calendar import Calendar
from metering.documents import suggest
from metering.errors import InputError
from metering.messages import RunSettings
from metering.times import HOUR
from processors.books.store import Store
from processors.corrections.estimates import is_estimate
from processors.corrections.pending import PendingCorrection, refuse_sum
from processors.corrections.revisions import Author
from processors.corrections.steps import STEP_FLAGS, decided, step_in
from processors.runs.plan import RunPlan


def decide_steps(
    store: Store,
    site: str,
    calendar: Calendar,
    run: str,
    span: tuple[int, int],
    author: Author,
    *,
    accept: bool,
) -> PendingCorrection:
    refuse_sum(store, site, run)
    versions = store.latest(RunSettings, site=site)
    if run not in (runs := {version.run for version in versions}):
        raise InputError(f"RUN: the ledger has no run {run!r}; {suggest(run, sorted(runs))}")
    plans = {v.id: RunPlan.from_document(v.document) for v in versions if v.run == run}
    correction = PendingCorrection(
        "step_accepted" if accept else "step_rejected", site, calendar, *span, author
    )
    for record in store.records("calc", site, run, span[0] - HOUR, span[1]):
        if record.end <= span[0] or is_estimate(record) or set(STEP_FLAGS).isdisjoint(record.flags):
            continue
        plan = plans[record.settings[0]]
        if record.as_of is not None:
            raise InputError(
                "a step in that range is still provisional; decide it once its period has ended"
            )
        if not any(step_in(record, plan)):
            raise InputError(
                "that step was stored without its size; run `welltally recalc` on the range first"
            )
        correction.change(record, decided(record, plan, accept=accept))
        correction.method = f"to {'book' if accept else 'leave out'} a counter's step"
    if not correction.method:
        raise InputError(
            f"{run} has no doubtful step in that range; `welltally export exceptions` lists them"
        )
    return correction
