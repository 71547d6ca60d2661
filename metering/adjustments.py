"""Prior-period adjustments: the difference between two revisions of a closed month."""

from collections.abc import Iterator

from msgspec.structs import replace

from metering.allocation_messages import UNALLOCATED, Allocation, Line, Share
from metering.allocation_results import FIGURES, MOVEMENTS
from metering.ledger_messages import Adjustment, Author
from metering.messages import Record
from metering.quantities import QUANTITIES


def adjustments(
    old: Record | Allocation | None, new: Record | Allocation, booked: int
) -> Iterator[Adjustment]:
    """What the revision of a closed month's record or allocation changes for accounting."""
    results = [result for result in (old, new) if isinstance(result, Allocation)]
    # Where there are owners, their parts add up. Format 1 left out the sources without any.
    owned = any(line.owners for result in results for line in result.lines)
    all_owned = owned and any(result.rules > 1 for result in results)
    before, after = _accounted(old, all_owned), _accounted(new, all_owned)
    changed = [source for source in before | after if before.get(source) != after.get(source)]
    if (
        isinstance(old, Allocation)
        and isinstance(new, Allocation)
        and old.unrounded != new.unrounded
    ):
        changed = changed or list(after)[:1]  # too small to show in m3, but it may in barrels
    for source in changed:
        yield Adjustment(
            site=new.site,
            of="record" if isinstance(new, Record) else "allocation",
            subject=new.run if isinstance(new, Record) else new.system,
            source=source[0],
            owner=source[1],
            product="" if isinstance(new, Record) else new.product,
            unit="" if isinstance(new, Record) else new.unit,
            start=new.start,
            end=new.end,
            booked=booked,
            revision=new.revision,
            before=before.get(source, {}),
            after=after.get(source, {}),
            by=new.by,
            reason=new.reason,
        )


def reversal_of(adjustment: Adjustment, booked: int, author: Author) -> Adjustment:
    return replace(
        adjustment,
        before=adjustment.after,
        after=adjustment.before,
        booked=booked,
        reversal=True,
        **author._asdict(),
    )


def _accounted(
    result: Record | Allocation | None, all_owned: bool
) -> dict[tuple[str, str], dict[str, float]]:
    """The figures that accounting takes, by source and owner."""
    if result is None:
        return {}
    if isinstance(result, Record):
        return {("", ""): {key: result.totals[key] for key in QUANTITIES if key in result.totals}}
    return {
        (line.source, owner): {
            figure: getattr(share, figure)
            for figure in FIGURES
            if figure not in MOVEMENTS or getattr(share, figure)
        }
        for line in result.lines
        for owner, share in _shares(line, all_owned).items()
    }


def _shares(line: Line, all_owned: bool) -> dict[str, Share]:
    unowned = {UNALLOCATED: line} if all_owned and not line.owners else {}
    return {"": line, **line.owners, **unowned}
