"""An outcome in words and figures, for a terminal."""

from collections.abc import Iterator, Sequence

from pipeline.accounts.outcome import FigureDifference, Outcome
from processors.corrections.rounding import rounding_limit

_FIGURES = ("before", "after", "difference", "")
_MOST_ROWS = 60


def preview(outcome: Outcome) -> Iterator[str]:
    yield from outcome.notes
    if outcome.extent:
        yield f"{outcome.extent} Their sums:"
        rows = [(one.subject, one.month, one.figure, *_figures(one)) for one in outcome.records]
        yield from aligned([("run", "month", "figure", *_FIGURES), *rows], 3)
    else:
        yield "No record changes."
    yield from allocation_changes(outcome)


def allocation_changes(outcome: Outcome) -> Iterator[str]:
    """The largest changes, and where they are booked."""
    if changed := outcome.allocation:
        by_size = sorted(changed, key=lambda one: -abs(one.difference))
        least = rounding_limit(one.difference for one in changed)
        largest = {one for one in by_size[:_MOST_ROWS] if abs(one.difference) > least}
        rows = [
            (one.subject, one.month, one.source, one.owner, one.figure, *_figures(one))
            for one in changed
            if one in largest
        ]
        yield "The allocation changes:"
        yield from aligned([("system", "month", "source", "owner", "figure", *_FIGURES), *rows], 5)
        if rest := by_size[len(rows) :]:
            count = "1 smaller change" if len(rest) == 1 else f"{len(rest):,} smaller changes"
            yield f"And {count}, of {abs(rest[0].difference):,.3f} or less."
    yield from outcome.adjustments


def aligned(rows: Sequence[Sequence[str]], text_columns: int) -> Iterator[str]:
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    for row in rows:
        yield "  ".join(
            cell.ljust(width) if place < text_columns else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()


def _figures(one: FigureDifference) -> tuple[str, ...]:
    share = f"{100 * (one.after / one.before - 1):+.3f} %" if one.before else ""
    return f"{one.before:,.3f}", f"{one.after:,.3f}", f"{one.difference:+,.3f}", share
