"""Checking records: each against its own inputs, and each sum against its parts."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import TypeAlias

from metering.calendar import Calendar
from metering.messages import Record
from processors.corrections.revisions import difference, figure_difference
from processors.meters import redo
from processors.runs.plan import RunPlan
from processors.runs.rollup import roll_up

Fault: TypeAlias = tuple[Record, str]


def calculation_faults(records: Sequence[Record], plans: Mapping[str, RunPlan]) -> Iterator[Fault]:
    """Redo calc records from their amounts, averages and settings."""
    known = []
    for record in records:
        if len(record.settings) == 1 and record.settings[0] in plans:
            known.append((record, plans[record.settings[0]]))
        else:
            yield record, "its settings are not in the ledger"
    for (record, _), redone in zip(known, redo(known), strict=True):
        totals = {key: total for key, total in record.totals.items() if key != "subcritical_s"}
        if found := (
            figure_difference("totals", totals, redone.totals)
            or figure_difference("factors", record.factors, redone.factors)
            or figure_difference("error_terms", record.error_terms, redone.error_terms)
        ):
            yield record, f"{found} from its inputs"


def sum_faults(
    sums: Sequence[Record], parts: Sequence[Record], calendar: Calendar
) -> Iterator[Fault]:
    """Both are one run's, in order of time; `parts` are of the next shorter period."""
    for earlier, later in pairwise(parts):
        if later.start < earlier.end:
            yield later, "it overlaps the one before"
    if not sums:
        return
    rolled = {record.start: record for record in roll_up(parts, sums[0].period, calendar)}
    for record in sums:
        if record.start not in rolled:
            yield record, "its parts are not in the ledger"
        elif found := difference(record, rolled[record.start]):
            yield record, f"{found} from its parts"
