"""AGA Report No. 7, which No. 9 also uses: a linear meter's actual volume to base conditions."""

from typing import NamedTuple

from metering.standards.gas_checks import positive
from metering.standards.gas_constants import PSI, RANKINE
from metering.standards.limits import Floats

_PRESSURE = 14.73 * PSI
_TEMPERATURE = 520 * RANKINE


class Multipliers(NamedTuple):
    """The base multiplier value, and the three ratios whose product it is."""

    bmv: Floats
    pressure: Floats
    temperature: Floats
    compressibility: Floats


class Factors1985(NamedTuple):
    """The base multiplier value, and the five factors whose product it is."""

    bmv: Floats
    fpm: Floats
    fpb: Floats
    ftm: Floats
    ftb: Floats
    s: Floats


def multipliers(
    *,
    pressure: Floats,
    temperature: Floats,
    z: Floats,
    base_pressure: Floats,
    base_temperature: Floats,
    base_z: Floats,
) -> Multipliers:
    """Pf/Pb x Tb/Tf x Zb/Zf (1996, equations 16 to 19), from Pa absolute and K, all above zero.

    >>> round(multipliers(pressure=5e6, temperature=300.0, z=0.9, base_pressure=1e5,
    ...                   base_temperature=288.0, base_z=0.999).bmv, 6)
    53.28
    """
    positive(pressure=pressure, temperature=temperature, z=z)
    positive(base_pressure=base_pressure, base_temperature=base_temperature, base_z=base_z)
    ratios = pressure / base_pressure, base_temperature / temperature, base_z / z
    return Multipliers(ratios[0] * ratios[1] * ratios[2], *ratios)


def factors_1985(
    *,
    pressure: Floats,
    temperature: Floats,
    supercompressibility: Floats,
    base_pressure: Floats,
    base_temperature: Floats,
) -> Factors1985:
    """The same multiplier by way of 14.73 psia and 520 degR (1985, equations 16 to 21).

    Pressures are Pa absolute and temperatures K; `supercompressibility` is Fpv, sqrt(Zb/Zf).

    >>> round(factors_1985(pressure=5e6, temperature=300.0, supercompressibility=1.05,
    ...                    base_pressure=1e5, base_temperature=288.0).bmv, 6)
    52.92
    """
    positive(pressure=pressure, temperature=temperature, supercompressibility=supercompressibility)
    positive(base_pressure=base_pressure, base_temperature=base_temperature)
    fpm, fpb = pressure / _PRESSURE, _PRESSURE / base_pressure
    ftm, ftb = _TEMPERATURE / temperature, base_temperature / _TEMPERATURE
    s = supercompressibility * supercompressibility
    return Factors1985(fpm * fpb * ftm * ftb * s, fpm, fpb, ftm, ftb, s)
