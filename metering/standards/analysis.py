"""An analysis as a laboratory reports it, and the 21 components that the methods work with."""

import re
import unicodedata
from collections.abc import Mapping
from typing import TypeAlias

from metering.errors import InputError
from metering.standards.components import COMPONENTS, Composition

NEOPENTANE = "neoC5"
_HEAVY = ("C6", "C7", "C8", "C9", "C10")
PLUS_FRACTIONS: Mapping[str, tuple[str, ...]] = {
    f"{lightest}+": _HEAVY[at:] for at, lightest in enumerate(_HEAVY)
}
"""Each with the components that it holds."""
Splits: TypeAlias = Mapping[str, Composition]
"""For each plus fraction, the shares of its components, which sum to 1."""
USUAL_SPLITS: Splits = {"C6+": {"C6": 0.6, "C7": 0.3, "C8": 0.1}}

_OTHER_NAMES = {
    "C1": "methane CH4",
    "C2": "ethane C2H6",
    "C3": "propane C3H8",
    "iC4": "isobutane i-butane 2-methylpropane iso-C4 i-C4H10 iso-C4H10",
    "nC4": "n-butane normal-butane n-C4H10",
    "iC5": "isopentane i-pentane 2-methylbutane iso-C5 i-C5H12 iso-C5H12",
    "nC5": "n-pentane normal-pentane n-C5H12",
    NEOPENTANE: "neopentane 2,2-dimethylpropane neo-C5H12",
    "C6": "hexane hexanes n-hexane nC6 C6H14 n-C6H14",
    "C7": "heptane heptanes n-heptane nC7 C7H16 n-C7H16",
    "C8": "octane octanes n-octane nC8 C8H18 n-C8H18",
    "C9": "nonane nonanes n-nonane nC9 C9H20 n-C9H20",
    "C10": "decane decanes n-decane nC10 C10H22 n-C10H22",
    "N2": "nitrogen",
    "CO2": "carbon-dioxide",
    "H2S": "hydrogen-sulfide hydrogen-sulphide",
    "H2O": "water water-vapour water-vapor",
    "He": "helium",
    "H2": "hydrogen",
    "O2": "oxygen",
    "CO": "carbon-monoxide",
    "Ar": "argon",
}


def _letters(name: str) -> str:
    plain = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"plus$", "+", re.sub(r"[\s_,.\u2010-\u2015-]", "", plain))


_NAMED = {
    _letters(spelling): name
    for name, others in _OTHER_NAMES.items()
    for spelling in (name, *others.split())
}
_NAMED |= {f"{letters}+": f"{name}+" for letters, name in _NAMED.items() if name in _HEAVY}
NAMES = ", ".join((*COMPONENTS, NEOPENTANE, *PLUS_FRACTIONS))


def short_name(name: str) -> str | None:
    """That of a component or a plus fraction. "Butane" has none: it may be one isomer, or both.

    >>> [short_name(name) for name in ("Methane", "n-Butane", "Hexanes plus", "CO₂", "butane")]
    ['C1', 'nC4', 'C6+', 'CO2', None]
    """
    return _NAMED.get(_letters(name))


def split_up(reported: Composition, splits: Splits = USUAL_SPLITS) -> dict[str, float]:
    """The analysis with its plus fraction shared out, in the unit that it came in.

    >>> split_up({"C1": 99.0, "C6+": 1.0})
    {'C1': 99.0, 'C6': 0.6, 'C7': 0.3, 'C8': 0.1}
    """
    shares = {name: share for name, share in reported.items() if name not in PLUS_FRACTIONS}
    for plus in (name for name in PLUS_FRACTIONS if reported.get(name)):
        if plus not in splits:
            raise InputError(f"{plus} has no usual split; give one")
        for name, part in splits[plus].items():
            shares[name] = shares.get(name, 0.0) + part * reported[plus]
    return shares


def without_neopentane(shares: Composition) -> dict[str, float]:
    """AGA 8 has no neopentane, so it counts as isopentane, the isomer that is most like it.

    >>> without_neopentane({"C1": 99.0, "iC5": 0.75, "neoC5": 0.25})
    {'C1': 99.0, 'iC5': 1.0}
    """
    lumped = dict(shares)
    if NEOPENTANE in lumped:
        lumped["iC5"] = lumped.get("iC5", 0.0) + lumped.pop(NEOPENTANE)
    return lumped
