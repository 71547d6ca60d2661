"""A correction in words and figures, before it is written."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from connectors.exports.selection import month_name
from metering.allocation_messages import Allocation
from metering.allocation_results import in_units
from metering.calendar import Calendar
from metering.quantities import QUANTITIES, UnitSystem, column
from metering.times import iso
from pipeline.accounts.correction import Correction
from processors.books.changes import Journal

_FIGURES = ("before", "after", "difference", "")
_SHOWN = ("corrected", "sales", "fuel", "flare", "transferred", "closing")
_MOST_ROWS = 60


def preview(correction: Correction, journal: Journal, units: UnitSystem) -> Iterator[str]:
    yield from correction.notes
    yield from _record_changes(correction, units) if correction.after else ["No record changes."]
    yield from allocation_changes(journal, correction.calendar, units)


def allocation_changes(journal: Journal, calendar: Calendar, units: UnitSystem) -> Iterator[str]:
    """The largest changes to each source's and owner's month; and where they are booked."""
    sides: dict[tuple[str, ...], list[float]] = defaultdict(lambda: [0.0, 0.0])
    months: dict[tuple[str, str, str, int], list[Allocation | None]] = {}
    for old, new in journal.months:
        if isinstance(new, Allocation) and (old is None or isinstance(old, Allocation)):
            months.setdefault((new.site, new.system, new.product, new.start), [old, new])[1] = new
    for pair in months.values():
        for side, result in ((n, in_units(one, units)) for n, one in enumerate(pair) if one):
            heading = result.system, month_name(result.start, calendar)
            for line in result.lines:
                for owner, share in {"": line, **line.owners}.items():
                    for figure in _SHOWN:
                        name = f"{result.product} {figure}, {result.unit}"
                        sides[*heading, line.source, owner, name][side] = getattr(share, figure)
    changed = [key for key, (old, new) in sides.items() if old != new]
    if changed:
        largest = set(
            sorted(changed, key=lambda key: -abs(sides[key][1] - sides[key][0]))[:_MOST_ROWS]
        )
        rows = [
            (*key, *_figures(*sides[key]))
            for key in sorted(changed, key=lambda k: k[:4])
            if key in largest
        ]
        yield "The allocation changes:"
        yield from aligned([("system", "month", "source", "owner", "figure", *_FIGURES), *rows], 5)
        if len(changed) > len(rows):
            yield f"And {len(changed) - len(rows):,} smaller changes."
    for site, start in sorted({(new.site, new.start) for _, new in journal.months}):
        if (closings := journal.closings(site)).holding(site, start):
            booked = month_name(closings.open_from(site) or start, calendar)
            yield f"{month_name(start, calendar)} is closed; its difference is booked in {booked}."


def aligned(rows: Sequence[Sequence[str]], text_columns: int) -> Iterator[str]:
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    for row in rows:
        yield "  ".join(
            cell.ljust(width) if place < text_columns else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()


def _figures(old: float, new: float) -> tuple[str, ...]:
    share = f"{100 * (new / old - 1):+.3f} %" if old else ""
    return f"{old:,.3f}", f"{new:,.3f}", f"{new - old:+,.3f}", share


def _record_changes(correction: Correction, units: UnitSystem) -> Iterator[str]:
    calendar, after = correction.calendar, correction.after
    start, end = min(record.start for record in after), max(record.end for record in after)
    yield (
        f"{len(after):,} calc records change, from {iso(start, calendar.zone)} to "
        f"{iso(end, calendar.zone)}. Their sums:"
    )
    sums: dict[tuple[str, int], tuple[Counter[str], Counter[str]]] = defaultdict(
        lambda: (Counter(), Counter())
    )
    for side, records in enumerate((correction.before, after)):
        for record in records:
            month = calendar.span("month", record.start)[0]
            sums[record.run, month][side].update(record.totals | {"missing_s": record.missing_s})
    rows: list[tuple[str, ...]] = [("run", "month", "figure", *_FIGURES)]
    for (run, month), sides in sorted(sums.items()):
        for key in (*QUANTITIES, "missing_s"):
            shown = column(key, units)
            old, new = (shown.show(side[key]) for side in sides)
            if old or new:
                rows.append((run, month_name(month, calendar), shown.name, *_figures(old, new)))
    yield from aligned(rows, 3)
