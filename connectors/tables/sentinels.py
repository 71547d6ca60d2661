"""Numbers that loggers write when they have no reading."""

import math

import numpy as np
from numpy.typing import NDArray

from metering.site.fields import PHYSICAL_FLOOR
from metering.site.tags import Tag

_NINES = [10**digits - last for digits in range(4, 10) for last in (1, 0.1, 0.01, 0.001)]
_EITHER_SIGN = [*_NINES, 88888, 888888, 8888888, 999.25, 32767, 32768, 1e9, 1e10, 1e20]
_NEGATIVE = [99, 99.9, 99.99, 999, 999.9, 999.99, 6999, 7777, 7999, 8888, 9998, 77777, 1e6, 2**31]
_NEGATIVE += [327.67, 327.68, 3276.7, 3276.8, *_EITHER_SIGN]
_HUGE = 1e30
"""Each make of logger has its own mark near the largest 32-bit number, such as 9.9e37."""
_SENTINELS = np.array([*_EITHER_SIGN, 65535, 2**31 - 1, 2**32 - 1, *(-n for n in _NEGATIVE)])
_TELLING = _SENTINELS[_SENTINELS <= -999]
"""A real value is hardly ever just one of these, unless others are within `_CLOSE` of it."""
_CLOSE = 0.02


class SentinelWatch:
    """Finds such numbers among a tag's values, where they would be taken for readings."""

    def __init__(self, tag: Tag, atmosphere: float, *, every: bool = False) -> None:
        """With `every`, also those that the engine refuses as impossible."""
        self._tag, self._atmosphere, self._every = tag, atmosphere, every
        self._lines: dict[float, int] = {}
        self._low, self._high = math.inf, -math.inf
        self._among_others: set[float] = set()

    def add(self, values: NDArray[np.float64], lines: NDArray[np.int64]) -> None:
        if not len(values):
            return
        low, high = np.fmin.reduce(values), np.fmax.reduce(values)
        near = _SENTINELS[(low <= _SENTINELS) & (high >= _SENTINELS)]
        if max(-low, high) >= _HUGE:
            near = np.append(near, np.unique(values[abs(values) >= _HUGE])[:10])
        if len(near) and (marked := np.isin(values, near)).any():
            for number in filter(self._is_watched, np.unique(values[marked]).tolist()):
                self._lines.setdefault(number, int(lines[(values == number).argmax()]))
            values = np.where(marked, np.nan, values)
            low, high = np.fmin.reduce(values), np.fmax.reduce(values)
        for number in _TELLING[low <= _TELLING * (1 - _CLOSE)].tolist():
            if number not in self._among_others and (abs(values / number - 1) < _CLOSE).any():
                self._among_others.add(number)
        self._low, self._high = np.fmin(self._low, low), np.fmax(self._high, high)

    def found(self) -> dict[float, int]:
        """Each that is twice any other value of its sign, or telling, with its first line."""
        return {
            number: line
            for number, line in self._lines.items()
            if (self._low > number / 2 if number < 0 else self._high < number / 2)
            or (number in _TELLING and number not in self._among_others)
        }

    def _is_watched(self, number: float) -> bool:
        is_used = self._every or _would_be_used(number, self._tag, self._atmosphere)
        return is_used and number not in self._tag.no_signal


def written(number: float) -> str:
    """With every digit, so that it matches when it is listed in `no_signal`."""
    return repr(float(number)).removesuffix(".0")


def _would_be_used(number: float, tag: Tag, atmosphere: float) -> bool:
    """With a range, the user has said which values are real."""
    if tag.range or tag.is_counter or (tag.unit.api_gravity and number <= -131.5):
        return False
    floor = 0.0 if tag.unit.reference else PHYSICAL_FLOOR.get(tag.unit.dimension, -math.inf)
    return tag.unit.to_si(number, atmosphere) > floor
