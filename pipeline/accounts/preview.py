"""A correction in words and figures, before it is written."""

from collections import Counter, defaultdict
from collections.abc import Iterator

from connectors.exports.selection import month_name
from connectors.ledger import Ledger
from connectors.ledger.books import ClosedMonths
from metering.quantities import QUANTITIES, UnitSystem, column
from metering.times import iso
from pipeline.accounts.correction import Correction

_HEADING = ("run", "month", "figure", "before", "after", "difference", "")
_TEXT_COLUMNS = 3


def preview(correction: Correction, ledger: Ledger, units: UnitSystem) -> Iterator[str]:
    yield from correction.notes
    if not correction.after:
        yield "No record changes."
        return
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
    rows = [_HEADING]
    for (run, month), sides in sorted(sums.items()):
        for key in (*QUANTITIES, "missing_s"):
            shown = column(key, units)
            old, new = (shown.show(side[key]) for side in sides)
            if old or new:
                figures = (f"{old:,.3f}", f"{new:,.3f}", f"{new - old:+,.3f}")
                share = f"{100 * (new / old - 1):+.3f} %" if old else ""
                rows.append((run, month_name(month, calendar), shown.name, *figures, share))
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    for row in rows:
        yield "  ".join(
            cell.ljust(width) if place < _TEXT_COLUMNS else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
    closed = ClosedMonths(ledger)
    for month in sorted({month for _, month in sums}):
        if closed.holding(correction.site, month):
            booked = month_name(closed.open_from(correction.site) or month, calendar)
            yield f"{month_name(month, calendar)} is closed; its difference is booked in {booked}."
