"""The keys that give a gas analysis, for runs and wells alike."""

import math
from collections.abc import Iterable, Mapping
from typing import Annotated

from pydantic import PlainValidator, ValidationInfo

from metering.errors import InputError
from metering.site.fields import Input, of, to_input
from metering.standards.analysis import NAMES, PLUS_FRACTIONS, USUAL_SPLITS, Splits, short_name

FULL_ANALYSIS = (0.95, 1.05)
"""An analysis whose sum lies here is normalised; any other has lost a component."""
SOUND_ANALYSIS = (0.97 - 1e-9, 1.03 + 1e-9)
"""The sums that 43 CFR 3175.118(b) accepts."""
ANALYSER_NOISE = 5e-4
"""The mole fraction by which a sound analyser may read below zero."""
SPLIT = (
    'Mole percent within a plus fraction: `{ "C7+" = { C7 = 70, C8 = 30 } }`. '
    "C6+ is 60, 30 and 10 % of C6, C7 and C8 unless it is given."
)
_ROUNDED_SPLIT = 2e-3


def component_key(component: str) -> str:
    """A component's name among a record's averages."""
    return f"x_{component.replace('+', '_plus')}"


def short_names(names: Iterable[str]) -> dict[str, str]:
    """Each name as it was written, under its short name."""
    found: dict[str, str] = {}
    for name in names:
        # No guess at the nearest name: that to "butane" could be either.
        if (short := short_name(name)) is None:
            raise InputError(f"unknown key {name[:40]!r}; use a name such as methane, or {NAMES}")
        if found.setdefault(short, name) is not name:
            raise InputError(f"{found[short]!r} and {name!r} are both {short}; keep one")
    return found


def check_plus_fraction(composition: Mapping[str, Input], splits: Splits) -> None:
    """It needs a split, and nothing may be counted both in it and beside it."""
    present = [name for name, share in composition.items() if share]
    for plus in (name for name in present if name in PLUS_FRACTIONS):
        held = PLUS_FRACTIONS[plus]
        if twice := [name for name in present if name != plus and name.rstrip("+") in held]:
            raise InputError(f"{plus} already holds {twice[0]}; give only one of them")
        if plus not in splits:
            example = f"{held[0]} = 70, {held[1]} = 30" if held[1:] else f"{held[0]} = 100"
            raise InputError(
                f"say what {plus} is made of, as the laboratory or the contract has it: "
                f'split."{plus}" = {{ {example} }}'
            )


def _composition(table: object, info: ValidationInfo) -> dict[str, Input]:
    if not isinstance(table, dict):
        raise InputError("should be mole percent by component, such as { C1 = 95.0, N2 = 5.0 }")
    shares = {}
    for component, name in short_names(table).items():
        try:
            value = table[name]
            plain = isinstance(value, int | float) and not isinstance(value, bool)
            shares[component] = to_input(f"{value} %" if plain else value, of("fraction"), info)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    if any(isinstance(share, float) and share < 0 for share in shares.values()):
        raise InputError("a mole percent cannot be negative")
    return shares


def _splits(table: object, info: ValidationInfo) -> Splits:
    if not isinstance(table, dict) or any(short_name(n) not in PLUS_FRACTIONS for n in table):
        raise InputError('name the plus fraction first: { "C6+" = { C6 = 47, C7 = 36, C8 = 17 } }')
    splits = dict(USUAL_SPLITS)
    for plus, name in short_names(table).items():
        given, held = _composition(table[name], info), PLUS_FRACTIONS[plus]
        parts = {part: x for part, x in given.items() if part in held and isinstance(x, float)}
        if parts != given:
            raise InputError(f"{plus} takes a fixed mole percent of any of {', '.join(held)}")
        if abs((whole := math.fsum(parts.values())) - 1) > _ROUNDED_SPLIT:
            raise InputError(f"the parts of {plus} add up to {100 * whole:.4g}, not to 100")
        splits[plus] = {part: share / whole for part, share in parts.items()}
    return splits


CompositionInput = Annotated[dict[str, Input], PlainValidator(_composition)]
SplitInput = Annotated[Splits | None, PlainValidator(_splits)]
