"""Which changes of an allocation a preview leaves out, because they are only rounding."""

from collections.abc import Iterable

_ROUNDING = 0.015
"""Rounding moves a share by a step or two of 0.001 Sm3, and two steps are 0.013 bbl."""


def rounding_limit(differences: Iterable[float]) -> float:
    """Differences up to this size are left out. A correction that is itself so small still shows.

    >>> rounding_limit([-28.0, 0.001]), rounding_limit([0.01, 0.001])
    (0.015, 0.0001)
    """
    return min(_ROUNDING, max(map(abs, differences), default=0) / 100)
