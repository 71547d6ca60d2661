"""The doubts that a sum has of its own. Those of its parts are listed under the parts."""

from collections.abc import Iterator

from metering import doubts
from metering.ledger_messages import Doubt
from processors.books.exceptions.run_month import RunMonth
from processors.books.exceptions.stretches import Stretch, command, duration, joined, time_range

_LEAST_S = 60.0
"""Parts that begin together may have their first readings a moment apart."""


def of_a_sum(run: RunMonth) -> Iterator[Doubt]:
    yield from _negative(run)
    yield from _without_records(run)


def _flagged(run: RunMonth, flag: str, figure: str) -> Iterator[tuple[Stretch, tuple[int, int]]]:
    sizes = ((day, doubts.sizes_of(flag, day.totals).get(figure)) for day in run.days)
    for days in joined(Stretch(day.start, day.end, size) for day, size in sizes if size):
        yield days, run.narrowed(days, lambda hour: flag in hour.flags)


def _negative(run: RunMonth) -> Iterator[Doubt]:
    for days, span in _flagged(run, doubts.NEGATIVE_DIFFERENCE, run.quantity):
        detail = "in some hours more was subtracted than added, and the difference is booked below "
        detail += "zero; correct the part that is wrong, or accept it as the meters' error"
        remedy = command("estimate", "PART", *time_range(*span, run.calendar), "--error", "ERROR")
        yield run.doubt(doubts.NEGATIVE_DIFFERENCE, span, days.amount, detail, remedy)


def _without_records(run: RunMonth) -> Iterator[Doubt]:
    for days, span in _flagged(run, doubts.PART_WITHOUT_RECORDS, doubts.SECONDS):
        if days.amount >= _LEAST_S:
            detail = f"a part has no records for {duration(days.amount)}; if it was not yet in "
            detail += "service, add it to the sum in a dated change, or else type its volume"
            remedy = command("recalc", "SITE", "--run", run.run, *time_range(*span, run.calendar))
            yield run.doubt(doubts.PART_WITHOUT_RECORDS, span, None, detail, remedy)
