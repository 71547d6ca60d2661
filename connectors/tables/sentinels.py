"""Numbers that loggers write when they have no reading."""

import math

import numpy as np
from numpy.typing import NDArray

from metering.site.fields import PHYSICAL_FLOOR
from metering.site.tags import Tag

_NINES = [10**digits - last for digits in range(4, 10) for last in (1, 0.1, 0.01)]
_EITHER_SIGN = [*_NINES, 999.25, 32767, 32768, 1e30, 1e10, 1e20]
_NEGATIVE = [99, 99.9, 99.99, 999, 999.9, 999.99, 6999, 7999, 8888, 9998, 2**31, *_EITHER_SIGN]
_SENTINELS = np.array([*_EITHER_SIGN, 65535, 2**31 - 1, 2**32 - 1, *(-n for n in _NEGATIVE)])


class SentinelWatch:
    """Finds such numbers among a tag's values, where they would be taken for readings."""

    def __init__(self, tag: Tag, atmosphere: float, *, every: bool = False) -> None:
        """With `every`, also those that the engine refuses as impossible."""
        usable = [n for n in _SENTINELS.tolist() if every or _would_be_used(n, tag, atmosphere)]
        self._watched = np.array([n for n in usable if n not in tag.no_signal])
        self._lines: dict[float, int] = {}
        self._low, self._high = math.inf, -math.inf

    def add(self, values: NDArray[np.float64], lines: NDArray[np.int64]) -> None:
        if not len(self._watched) or not len(values):
            return
        low, high = np.fmin.reduce(values), np.fmax.reduce(values)
        near = _SENTINELS[(low <= _SENTINELS) & (high >= _SENTINELS)]
        if len(near) and (marked := np.isin(values, near)).any():
            for number in np.intersect1d(values[marked], self._watched).tolist():
                self._lines.setdefault(number, int(lines[(values == number).argmax()]))
            others = np.where(marked, np.nan, values)
            low, high = np.fmin.reduce(others), np.fmax.reduce(others)
        self._low, self._high = np.fmin(self._low, low), np.fmax(self._high, high)

    def found(self) -> dict[float, int]:
        """Each that is over twice as large as any other value of its sign, with its first line."""
        return {
            number: line
            for number, line in self._lines.items()
            if (self._low > number / 2 if number < 0 else self._high < number / 2)
        }


def _would_be_used(number: float, tag: Tag, atmosphere: float) -> bool:
    """With a range, the user has said which values are real."""
    if tag.range or tag.is_counter or (tag.unit.api_gravity and number <= -131.5):
        return False
    floor = 0.0 if tag.unit.reference else PHYSICAL_FLOOR.get(tag.unit.dimension, -math.inf)
    return tag.unit.to_si(number, atmosphere) > floor
