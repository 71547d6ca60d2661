"""What provings and waterdraws share: rounding, repeatability and the verdict on a rule."""

from collections.abc import Sequence
from decimal import ROUND_HALF_UP, Decimal
from typing import NamedTuple

from metering.standards.limits import require


class Rule(NamedTuple):
    """One acceptance rule and how a calibration fared, in words fit for its report."""

    name: str
    clause: str
    found: str
    limit: str
    passed: bool


def exact(value: float) -> Decimal:
    """A float of any unit as a decimal of 12 digits, which sheds the noise of a unit conversion.

    >>> exact(0.1 + 0.2)
    Decimal('0.3')
    """
    return Decimal(f"{value:.12g}")


def round_half_up(value: Decimal, step: str) -> Decimal:
    """Round in one step to a multiple of `step`, ties away from zero (API MPMS 12.2.4, 7.1).

    >>> round_half_up(Decimal("21.325"), "0.05")
    Decimal('21.35')
    """
    size = Decimal(step)
    steps = (value / size).to_integral_value(ROUND_HALF_UP)
    return Decimal(f"{int(steps) * size:f}")


def round_significant(value: Decimal, digits: int) -> Decimal:
    """Round to a number of significant digits, ties away from zero (API MPMS 12.2.4, table 8).

    >>> round_significant(Decimal("90.347399"), 6)
    Decimal('90.3474')
    """
    return round_half_up(value, f"1e{value.adjusted() - digits + 1}")


def spread(values: Sequence[Decimal]) -> Decimal:
    """Repeatability, in percent: the range over the lowest value (API MPMS 12.2.4, 9.4).

    The values share any unit and are above zero.

    >>> spread([Decimal(1000), Decimal(1002), Decimal(1001)])
    Decimal('0.200')
    """
    require(len(values) > 0 and min(values) > 0, "", "every result must be above zero", None)
    return deviation(max(values), min(values))


def deviation(value: Decimal, reference: Decimal) -> Decimal:
    """How far `value` lies from `reference`, which is above zero, in percent.

    >>> deviation(Decimal(98), Decimal(100))
    Decimal('-2.00')
    """
    require(reference > 0, "", "the reference value must be above zero", None)
    return (value - reference) / reference * 100


def at_most(name: str, clause: str, percent: Decimal, limit: str) -> Rule:
    """Judge the size of an unrounded percentage against a limit.

    >>> at_most("repeatability", "9.1 a", Decimal("0.02004"), "0.020")[2:]
    ('0.02004 %', 'at most 0.020 %', False)
    """
    found = _shown(percent, limit)
    return Rule(name, clause, found, f"at most {limit} %", abs(percent) <= Decimal(limit))


def at_least(name: str, clause: str, percent: Decimal, limit: str) -> Rule:
    """Judge an unrounded percentage against a lower limit.

    >>> at_least("flow rate change", "9.1 b", Decimal(25), "25").passed
    True
    """
    found = _shown(percent, limit)
    return Rule(name, clause, found, f"at least {limit} %", percent >= Decimal(limit))


def enough(name: str, clause: str, count: int, needed: int) -> Rule:
    """Judge a count of runs.

    >>> enough("consecutive runs", "9.1", 2, 3).passed
    False
    """
    return Rule(name, clause, str(count), f"at least {needed}", count >= needed)


def _shown(percent: Decimal, limit: str) -> str:
    """Three decimals, or as many more as tell a near miss from the limit."""
    for places in range(3, 12):
        shown = round_half_up(percent, f"1e-{places}")
        if shown == percent or abs(shown) != Decimal(limit):
            break
    return f"{shown:f} %"
