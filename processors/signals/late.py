"""Samples that came after their periods had closed.

The first ones of a source are told at once. Those that follow are added up, and told when they have
stopped coming, or once a day: so a source that is always late does not fill the ledger.
"""

from collections.abc import Iterator

import msgspec

from metering.frames import Frame
from metering.messages import Event
from metering.site.model import Site
from metering.times import DAY, HOUR, MINUTE, iso

_OVER_AFTER = 5 * MINUTE
_MOST_SOURCES = 100


class Lateness(msgspec.Struct):
    """Of one source. `since` and `heard` are the cursor when it was last told, and late."""

    since: int
    heard: int
    samples: int = 0
    span: tuple[int, int] = (0, 0)
    """Of the samples that have not been told."""


def note_late(site: Site, known: dict[str, Lateness], late: Frame, cursor: int) -> Iterator[Event]:
    count, span = late.sample_count, (int(late.times[0]), int(late.times[-1]) + 1)
    if not count:
        return
    if late.by or (so_far := known.get(late.source)) is None:
        if not late.by and len(known) < _MOST_SOURCES:
            known[late.source] = Lateness(cursor, cursor)
        yield _event(site, late.source, count, span, late.by)
        return
    if so_far.samples and span[0] - HOUR <= so_far.span[1] and so_far.span[0] <= span[1] + HOUR:
        span = min(span[0], so_far.span[0]), max(span[1], so_far.span[1])
        count += so_far.samples
    elif so_far.samples:  # of another time, which must not be recalculated along with this
        yield _event(site, late.source, so_far.samples, so_far.span)
    so_far.heard, so_far.samples, so_far.span = cursor, count, span


def tell_late(site: Site, known: dict[str, Lateness], cursor: int | None) -> Iterator[Event]:
    """What is due when the engine has come to `cursor`; with None, all."""
    for source, so_far in list(known.items()):
        is_over = cursor is None or cursor - so_far.heard >= _OVER_AFTER
        if is_over:
            del known[source]
        elif cursor and cursor - so_far.since >= DAY:
            known[source] = Lateness(cursor, so_far.heard)
        else:
            continue
        if so_far.samples:
            yield _event(site, source, so_far.samples, so_far.span)


def _event(site: Site, source: str, count: int, span: tuple[int, int], by: str = "") -> Event:
    first, last = (iso(time, site.header.timezone) for time in (span[0], span[1] - 1))
    return Event(
        site=site.id,
        time=span[0],
        kind="late_samples",
        subject=source,
        detail=f"{count} samples from {first} to {last} came after their "
        "periods had closed; unless they are repeats, `welltally recalc` brings them in",
        by=by,
        span=span,
    )
