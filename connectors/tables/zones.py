"""From wall-clock times to UTC, through the hours that the clocks skip and repeat."""

import re
from collections.abc import Callable
from datetime import UTC, datetime, timezone, tzinfo
from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

from metering.errors import InputError
from metering.times import DAY, HOUR, MINUTE, SECOND, from_datetime, to_datetime

_STEP = 15 * MINUTE  # clocks change only at multiples of this
_HOURS_AHEAD = {
    "z": 0, "utc": 0, "gmt": 0, "ut": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1,
    "mesz": 2, "eet": 2, "eest": 3, "msk": 3, "wat": 1, "sast": 2, "eat": 3, "pkt": 5, "wib": 7,
    "sgt": 8, "myt": 8, "hkt": 8, "awst": 8, "jst": 9, "kst": 9, "acst": 9.5, "acdt": 10.5,
    "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13, "ndt": -2.5, "nst": -3.5, "brt": -3, "art": -3,
    "adt": -3, "edt": -4, "est": -5, "cdt": -5, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8,
    "akdt": -8, "akst": -9, "hst": -10, "wita": 8, "ict": 7, "azt": 4, "trt": 3, "cot": -5,
}  # fmt: skip
# Each of these stands for several zones. The hours hold beside that other name, or in that region.
_AMBIGUOUS = {
    "cst": (-6, "cdt", ("America/", "US/", "Canada/")),
    "ast": (-4, "adt", ("America/", "Canada/")),
    "bst": (1, "gmt", ("Europe/",)),
    "ist": (5.5, "", ()),
    "gst": (4, "", ("Asia/",)),
}
_NO_ZONE = ("", "h", "hr", "hrs", "hours", "uhr", "lt", "local")
_OFFSET = re.compile(r"(?:utc|gmt)? ?([-+])(\d\d?):?(\d\d)?")


def is_zone(text: str) -> bool:
    text = text.strip().lower()
    return text in _HOURS_AHEAD or text in _AMBIGUOUS or bool(_OFFSET.fullmatch(text))


def stated_offset(text: str) -> int | None:
    """Of an offset, or of an abbreviation that has only one meaning; in lower case."""
    if found := _OFFSET.fullmatch(text):
        return int(found[1] + "1") * (int(found[2]) * HOUR + int(found[3] or 0) * MINUTE)
    return round(_HOURS_AHEAD[text] * HOUR) if text in _HOURS_AHEAD else None


@cache
def abbreviations(zone: tzinfo) -> dict[str, int]:
    """The zone's own names for its winter and summer time, with their offsets."""
    seasons = (datetime(2026, month, 15, tzinfo=zone) for month in (1, 7))
    return {
        str(day.tzname()).lower(): round(offset.total_seconds()) * SECOND
        for day in seasons
        if (offset := day.utcoffset()) is not None
    }


class ZoneNames:
    """What follows a file's times, such as CDT or +01:00. `zone` is that of its other times."""

    def __init__(self, zone: tzinfo = UTC, setting: str = "") -> None:
        self._zone, self._setting = zone, setting
        self._seen: set[str] = set()
        self.unknown: set[str] = set()

    def offsets(self, names: list[str], place: Callable[[int], str]) -> list[int | None]:
        """None for a wall-clock time, and for a name that is now among the `unknown`."""
        self._seen |= set(names) - {""}
        return [self._offset(name, lambda: place(at)) for at, name in enumerate(names)]  # noqa: B023

    def _offset(self, name: str, place: Callable[[], str]) -> int | None:
        if name in _NO_ZONE:
            return None
        if (offset := abbreviations(self._zone).get(name, stated_offset(name))) is not None:
            return offset
        if name not in _AMBIGUOUS:
            self.unknown.add(name)
            return None
        if self._setting and self._zone is not UTC and isinstance(self._zone, timezone):
            return next(iter(abbreviations(self._zone).values()))
        hours, partner, regions = _AMBIGUOUS[name]
        if partner in self._seen or str(self._zone).startswith(regions):
            return round(hours * HOUR)
        offset_text = f"{int(hours):+03}:{round(hours % 1 * 60):02}"
        advice = (
            f'set {self._setting} = "{offset_text}"' if self._setting else f"write {offset_text}"
        )
        raise InputError(
            f"{place()}: {name.upper()} stands for several zones; {advice}, or the offset it means"
        )


def offsets(local: NDArray[np.int64], zone: tzinfo) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """What to subtract to get UTC, before and after a change of the clocks.

    The two are equal but in a repeated hour (the first is larger) or a skipped one (smaller).
    """
    steps = local // _STEP
    starts = np.flatnonzero(np.diff(steps, prepend=steps[:1] - 1))
    different, which = np.unique(steps[starts], return_inverse=True)
    table = np.array([_offsets_at(int(step) * _STEP, zone) for step in different], np.int64)
    lengths = np.diff(starts, append=len(local))
    before, after = table.reshape(-1, 2)[which].T
    return before.repeat(lengths), after.repeat(lengths)


@lru_cache(maxsize=256)  # tags with a time each cover the same hours
def _offsets_at(local: int, zone: tzinfo) -> list[int]:
    wall = to_datetime(local)
    return [local - from_datetime(wall.replace(tzinfo=zone, fold=fold)) for fold in (0, 1)]


def second_pass(
    local: NDArray[np.int64], rows_before: bool, rows_after: bool, newest_first: bool
) -> tuple[NDArray[np.bool_], bool] | None:
    """Which rows of one repeated hour, in the file's order, came after the clocks went back.

    Also says whether that is certain; None if the order is a muddle. The file may have rows
    before that hour, and after it.
    """
    rising = local[::-1] if newest_first else local
    steps = np.diff(rising)
    turns = np.flatnonzero(steps < 0) if len(local) > 2 else np.flatnonzero(steps <= 0)
    if len(turns) > 1 or (not len(turns) and np.count_nonzero(steps == 0) > len(local) // 4):
        return None
    if len(turns):
        second, certain = np.arange(len(local)) > turns[0], True
    else:
        second = np.full(len(local), rows_after and not rows_before)
        certain = rows_before != rows_after
    return second[::-1] if newest_first else second, certain


def by_night(local: NDArray[np.int64]) -> NDArray[np.int64]:
    """A number that is the same for the times of one change of the clocks."""
    return (local + DAY // 2) // DAY
