"""Combining the error terms of a quantity."""

import math
from collections.abc import Mapping


def combined(terms: Mapping[str, float]) -> tuple[float, str]:
    """The 95 % uncertainty of independent contributors, and the largest of them.

    >>> combined({"differential": 3.0, "meter": -4.0})
    (5.0, 'meter')
    """
    return math.hypot(*terms.values()), max(terms, key=lambda name: abs(terms[name]))
