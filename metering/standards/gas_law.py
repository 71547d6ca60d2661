"""The gas law, P M = Z rho R T, as AGA 3 Part 3 and AGA 8 use it."""

from metering.standards.gas_checks import positive
from metering.standards.gas_constants import AIR_MOLAR_MASS, GAS_CONSTANT
from metering.standards.limits import Floats


def density(
    *, pressure: Floats, temperature: Floats, molar_mass: Floats, z: Floats = 1.0
) -> Floats:
    """Density in kg/m3, from Pa absolute, K and kg/mol. The default `z` is an ideal gas.

    >>> round(density(pressure=101325.0, temperature=273.15, molar_mass=0.0289625), 4)
    1.2922
    """
    positive(pressure=pressure, temperature=temperature, molar_mass=molar_mass, z=z)
    return pressure * molar_mass / (z * GAS_CONSTANT * temperature)


def air_z(*, pressure: Floats, temperature: Floats) -> Floats:
    """Z of air near base conditions (Pa absolute, K), by AGA 8's second virial coefficient.

    >>> round(air_z(pressure=101325.0, temperature=288.15), 5)
    0.99958
    """
    positive(pressure=pressure, temperature=temperature)
    virial = 1e-3 * (-0.12527 + (5.91e-4 - 6.62e-7 * temperature) * temperature)
    return 1 + virial * pressure / (GAS_CONSTANT * temperature)


def molar_mass(
    *, relative_density: Floats, z: Floats, pressure: Floats, temperature: Floats
) -> Floats:
    """Molar mass in kg/mol, from a real relative density and Z at base conditions (Pa, K).

    >>> round(molar_mass(relative_density=0.6, z=0.9978, pressure=101325.0, temperature=288.15), 5)
    0.01735
    """
    positive(relative_density=relative_density, z=z)
    return AIR_MOLAR_MASS * relative_density * z / air_z(pressure=pressure, temperature=temperature)
