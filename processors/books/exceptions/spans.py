"""Joining days with one cause into one exception, and words that several causes use."""

import shlex
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from metering.calendar import Calendar
from metering.times import SECOND, iso, unit_for
from processors.allocation.facts import Span


class DoubtSpan(NamedTuple):
    start: int
    end: int
    amount: float = 0.0


def joined(days: Iterable[DoubtSpan]) -> Iterator[DoubtSpan]:
    """Those that touch or overlap become one, and their amounts add up."""
    run: DoubtSpan | None = None
    for day in sorted(days):
        if run and day.start <= run.end:
            run = DoubtSpan(run.start, max(run.end, day.end), run.amount + day.amount)
        else:
            yield from [run] if run else []
            run = day
    yield from [run] if run else []


def listed_span(lifetime: Span | None, month: Span, span: Span) -> Span | None:
    """The part in this month. What lies before or after the site's data is listed at that edge."""
    first, last = lifetime or (0, 0)
    start = min(max(span[0], first), last - 1)
    end = max(min(span[1], last), start + 1)
    start, end = max(start, month[0]), min(end, month[1])
    return (start, end) if start < end else None


def duration(seconds: float) -> str:
    unit, name = unit_for(seconds * SECOND)
    return f"{seconds / (unit // SECOND):.3g} {name}"


def when(time: int, calendar: Calendar) -> str:
    """As the commands take it: a contract date, where that is enough."""
    if calendar.span("day", time)[0] == time:
        return calendar.contract_date(time).isoformat()
    return iso(time, calendar.zone)


def command(*words: str) -> str:
    """Names are quoted for a shell. The user fills in what stands in capitals."""
    return shlex.join(["welltally", *words])


def time_range(start: int, end: int, calendar: Calendar) -> list[str]:
    return ["--from", when(start, calendar), "--to", when(end, calendar)]


def dates(start: int, end: int, calendar: Calendar) -> list[str]:
    """For `book`, which takes whole contract days."""
    first, last = (calendar.contract_date(time).isoformat() for time in (start, end - 1))
    return ["--at", first, "--through", last]
