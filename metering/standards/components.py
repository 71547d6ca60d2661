"""The 21 components of a gas analysis. C6 to C10 are the normal paraffins."""

import math
from collections.abc import Mapping
from typing import TypeAlias

from metering.errors import InputError

COMPONENTS = (
    *("C1", "C2", "C3", "iC4", "nC4", "iC5", "nC5", "C6", "C7", "C8", "C9", "C10"),
    *("N2", "CO2", "H2S", "H2O", "He", "H2", "O2", "CO", "Ar"),
)

Composition: TypeAlias = Mapping[str, float]
"""Mole fractions by component; one left out is zero."""


def normalised(composition: Composition) -> dict[str, float]:
    """The fractions above zero, scaled to sum to 1, in the order of `COMPONENTS`.

    A sum more than 0.01 from 1 is refused: that is a missing component or percent, not rounding.

    >>> normalised({"N2": 0.2505, "C1": 0.7515, "He": 0.0})["N2"]
    0.25
    """
    for name, fraction in composition.items():
        if name not in COMPONENTS:
            raise InputError(f"unknown gas component {name!r}: use {', '.join(COMPONENTS)}")
        if not 0 <= fraction < math.inf:
            raise InputError(f"the mole fraction of {name} must be 0 to 1, not {fraction}")
    total = math.fsum(composition.values())
    if round(abs(total - 1), 12) > 0.01:
        raise InputError(f"the mole fractions sum to {total:g}: they must sum to 1, within 0.01")
    return {name: composition[name] / total for name in COMPONENTS if composition.get(name)}
