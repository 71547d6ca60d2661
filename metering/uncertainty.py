"""Combining the error terms of a quantity."""

import math
from collections.abc import Mapping
from typing import TypeAlias

ErrorTerms: TypeAlias = dict[str, dict[str, float]]
METER = "meter"
UNMEASURED = "substituted or estimated"
"""The contributor that stands for the time in which no instrument vouches for the flow."""


def with_unmeasured(
    terms: ErrorTerms, totals: Mapping[str, float], flow_time_s: float, unmeasured_s: float
) -> ErrorTerms:
    """The terms, with all that flows at the mean rate in the unmeasured time as one more.

    >>> with_unmeasured({"gas_sm3": {"meter": 1.0}}, {"gas_sm3": 200.0}, 60.0, 15.0)
    {'gas_sm3': {'meter': 1.0, 'substituted or estimated': 50.0}}
    """
    if not (terms and unmeasured_s and flow_time_s):
        return terms
    share = unmeasured_s / flow_time_s
    return {name: own | {UNMEASURED: totals.get(name, 0.0) * share} for name, own in terms.items()}


def of_instruments(terms: ErrorTerms) -> ErrorTerms:
    """The way back from `with_unmeasured`."""
    return {
        name: {contributor: x for contributor, x in own.items() if contributor != UNMEASURED}
        for name, own in terms.items()
    }


def combined(terms: Mapping[str, float]) -> tuple[float, str]:
    """The 95 % uncertainty of independent contributors, and the largest of them.

    >>> combined({"differential": 3.0, "meter": -4.0})
    (5.0, 'meter')
    """
    return math.hypot(*terms.values()), max(terms, key=lambda name: abs(terms[name]))
