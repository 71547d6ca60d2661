"""The correction that a calibration's as-found and as-left readings imply (API 20.1, 1.14)."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

from metering.site.model import Site
from metering.site.tags import Tag
from metering.site.timeline import Version
from metering.times import BEGINNING, MINUTE, iso
from processors.corrections.estimates import half_way

_TOLERANCE = 1e-3
"""Of the highest point, for an instrument without an `accuracy`."""

_Points = Sequence[tuple[float, float]]


def calibration_warnings(site: Site) -> Iterator[str]:
    for name, timeline in site.tags.items():
        last_test = BEGINNING
        for before, after in pairwise(timeline.versions):
            old, new = before.settings, after.settings
            if (new.as_found, new.as_left) != (old.as_found, old.as_left):
                place = f"tags.{name}, calibrated at {iso(after.start, site.header.timezone)},"
                yield from (f"{place} {text}" for text in _advice(site, before, after, last_test))
                last_test = after.start


def _advice(site: Site, before: Version[Tag], after: Version[Tag], last_test: int) -> Iterator[str]:
    tag = after.settings
    decided = "correction" in before.table or ("correction" in after.table and not tag.correction)
    if (error := _worst_error(tag, tag.as_found)) and not decided:
        since = "the time when the error began"
        if last_test > BEGINNING:
            middle = half_way(last_test, after.start)
            since = f"{iso(middle - middle % MINUTE, site.header.timezone)}, which is half-way "
            since += "from the calibration before,"
        yield (
            f"was found to read {error}. To correct the past, add a change at {since} with "
            f'`correction = {_as_toml(tag.as_found)}`, add `remove = ["correction"]` to the '
            "calibration, and run `welltally recalc`. To leave it, add `correction = []` there."
        )
    if tag.correction and tag.correction == before.settings.correction != tag.as_left:
        yield 'keeps the `correction` from before. Add `remove = ["correction"]` to it.'
    elif (error := _worst_error(tag, tag.as_left)) and "correction" not in after.table:
        yield (
            f"was left reading {error}. To correct it from then on, add "
            f"`correction = {_as_toml(tag.as_left)}` to that change; else `correction = []`."
        )


def _worst_error(tag: Tag, points: _Points) -> str | None:
    """In words, if any point is further off than the instrument may be."""

    def is_off(true: float, read: float) -> bool:
        if tag.accuracy is None:
            return abs(read - true) > _TOLERANCE * max(abs(each) for each, _ in points)
        right = tag.unit.to_si(true)
        return abs(tag.unit.to_si(read) - right) > tag.uncertainty(right)

    off = [(abs(read - true), true, read) for true, read in points if is_off(true, read)]
    if not off:
        return None
    _, true, read = max(off)
    words = f"{read:g} {tag.unit.text} for {true:g}"
    if tag.is_flow_signal and true > 0 and read > 0:
        error = (read / true) ** (0.5 if tag.is_differential else 1) - 1
        words += f", which is {100 * error:+.2f} % of the volume at that rate"
    return words


def _as_toml(points: _Points) -> str:
    return "[" + ", ".join(f"[{true:.10g}, {read:.10g}]" for true, read in points) + "]"
