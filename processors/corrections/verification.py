"""Checking records: each against its own inputs, and each sum against its parts."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import TypeAlias

from msgspec.structs import replace

from metering.calendar import Calendar
from metering.messages import Record
from metering.uncertainty import of_instruments
from processors.corrections.revisions import (
    computed_totals,
    difference,
    error_terms_of,
    figure_difference,
)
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
        terms = error_terms_of(record, redone) if _states_unmeasured(record) else redone.error_terms
        if found := (
            figure_difference("totals", computed_totals(record), redone.totals)
            or figure_difference("factors", record.factors, redone.factors)
            or figure_difference("error_terms", record.error_terms, terms)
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
            continue
        redone = rolled[record.start]
        if not _states_unmeasured(record):
            redone = replace(redone, error_terms=of_instruments(redone.error_terms))
        if found := difference(record, redone):
            yield record, f"{found} from its parts"


def _states_unmeasured(record: Record) -> bool:
    """The first release left substituted and estimated time out of the uncertainty."""
    return record.error_terms != of_instruments(record.error_terms)
