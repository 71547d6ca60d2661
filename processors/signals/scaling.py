"""From a raw reading to a value in SI, or to the reason why it cannot be used."""

from collections.abc import Mapping
from enum import IntEnum

import numpy as np

from metering.frames import Quality
from metering.site.fields import PHYSICAL_FLOOR
from metering.site.tags import Tag
from metering.times import from_seconds
from processors.arrays import Codes, Floats

# NAMUR NE 43, as shares of the span: 3.8 to 20.5 mA is a measurement; 3.6 and 21 mA are faults.
_MEASURING = ((3.8 - 4) / 16, (20.5 - 4) / 16)
_FAULT = ((3.6 - 4) / 16, (21.0 - 4) / 16)
_ROUNDING = 1e-9


class Status(IntEnum):
    """Up to UNCERTAIN, a value is used."""

    GOOD = 0
    UNCERTAIN = 1
    BAD = 2
    OUT_OF_RANGE = 3
    FAULT = 4
    STALE = 5


class Scaling:
    """The settings of some tags as columns, to condition all their samples at once."""

    def __init__(self, tags: Mapping[str, Tag], atmosphere: float) -> None:
        self.tags = dict(tags)
        self.rows = {name: row for row, name in enumerate(tags)}
        self.dimensions = {name: _shown_as(tag) for name, tag in tags.items()}
        settings = list(tags.values())
        table = np.array([_raw_limits(tag, atmosphere) for tag in settings]).reshape(-1, 7)
        self._scale, self._offset, self._low, self._high, *self._fault, self._floor = (
            np.ascontiguousarray(column)[:, None] for column in table.T
        )
        self._in_api = [(row, tag.unit) for row, tag in enumerate(settings) if tag.unit.api_gravity]
        self._no_signal = [
            (row, tag.no_signal) for row, tag in enumerate(settings) if tag.no_signal
        ]
        self.stale_after = np.array([from_seconds(tag.stale_after) for tag in settings], np.int64)
        self.fallbacks = [
            (row, tag.fallback) for row, tag in enumerate(settings) if tag.fallback is not None
        ]

    def condition(self, raw: Floats, quality: Codes) -> tuple[Floats, Codes]:
        """Values in SI, NaN where unusable, and their Status. A row a tag, a column a sample."""
        with np.errstate(all="ignore"):
            values = raw * self._scale + self._offset
            for row, unit in self._in_api:
                values[row] = np.where(values[row] > -131.5, unit.to_si(values[row]), 0.0)
        usable = (raw >= self._low) & (raw <= self._high) & (values > self._floor)
        status = quality.copy()
        for row, markers in self._no_signal:
            status[row, np.isin(raw[row], markers)] = Quality.BAD
        if np.count_nonzero(status) or np.count_nonzero(usable) < usable.size:
            bad = status >= Quality.BAD
            status[~usable] = Status.OUT_OF_RANGE
            status[(raw <= self._fault[0]) | (raw >= self._fault[1])] = Status.FAULT
            status[bad | ~np.isfinite(raw)] = Status.BAD
            values[status > Status.UNCERTAIN] = np.nan
        return values, status


def _shown_as(tag: Tag) -> str:
    differential = tag.unit.dimension == "pressure" and tag.unit.reference is None
    return "differential" if differential else tag.unit.dimension


def _raw_limits(tag: Tag, atmosphere: float) -> tuple[float, ...]:
    """Scale and offset to SI; the usable and the fault limits of the raw value; the SI floor."""
    scale, offset = tag.unit.scale, tag.unit.si_offset(atmosphere)
    floor = 0.0 if tag.unit.reference else PHYSICAL_FLOOR.get(tag.unit.dimension, -np.inf)
    # No instrument reads 1e30; devices send such numbers for "unavailable".
    low, high = tag.range or (-1e30, 1e30)
    if tag.is_counter:
        low, high = max(low, 0.0), min(high, tag.rollover or high)
    if tag.signal is None:
        return scale, offset, low, high, -np.inf, np.inf, floor
    zero, full = tag.signal_range or (4.0, 20.0)
    span, slope = full - zero, (high - low) / (full - zero)
    return (
        scale * slope,
        offset + scale * (low - zero * slope),
        zero + span * (_MEASURING[0] - _ROUNDING),
        zero + span * (_MEASURING[1] + _ROUNDING),
        zero + span * (_FAULT[0] + _ROUNDING),
        zero + span * (_FAULT[1] - _ROUNDING),
        floor,
    )
