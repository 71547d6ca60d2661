"""ISO 6976:2016: calorific values, density, relative density and Wobbe indices of a real gas."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from metering.standards.analysis import NEOPENTANE, without_neopentane
from metering.standards.components import Composition, normalised
from metering.standards.gas_checks import positive
from metering.standards.gas_constants import ATMOSPHERE
from metering.standards.limits import Flags, OutOfRangeError, require

COMBUSTION_TEMPERATURES = (0.0, 15.0, 15.55, 20.0, 25.0)
METERING_TEMPERATURES = (0.0, 15.0, 15.55, 20.0)
"""In degC. The standard writes 15.55 for 60 degF."""

_NONE = (0.0,) * 5
# Table 1: molar mass in kg/kmol, and hydrogen atoms. Table 2: the summation factor at each
# metering temperature. Table 3: the gross calorific value in kJ/mol at each combustion temperature.
_TABLE_1 = {
    "C1": (16.04246, 4), "C2": (30.06904, 6), "C3": (44.09562, 8),
    "iC4": (58.12220, 10), "nC4": (58.12220, 10),
    "iC5": (72.14878, 12), "nC5": (72.14878, 12), "neoC5": (72.14878, 12),
    "C6": (86.17536, 14), "C7": (100.20194, 16), "C8": (114.22852, 18),
    "C9": (128.25510, 20), "C10": (142.28168, 22),
    "N2": (28.0134, 0), "CO2": (44.0095, 0), "H2S": (34.08088, 2), "H2O": (18.01528, 2),
    "He": (4.002602, 0), "H2": (2.01588, 2), "O2": (31.9988, 0), "CO": (28.0101, 0),
    "Ar": (39.948, 0),
}  # fmt: skip
_TABLE_2 = {
    "C1": (0.04886, 0.04452, 0.04437, 0.04317),
    "C2": (0.0997, 0.0919, 0.0916, 0.0895),
    "C3": (0.1465, 0.1344, 0.1340, 0.1308),
    "iC4": (0.1885, 0.1722, 0.1717, 0.1673),
    "nC4": (0.2022, 0.1840, 0.1834, 0.1785),
    "iC5": (0.2458, 0.2251, 0.2244, 0.2189),
    "nC5": (0.2586, 0.2361, 0.2354, 0.2295),
    "neoC5": (0.2245, 0.2040, 0.2033, 0.1979),
    "C6": (0.3319, 0.3001, 0.2990, 0.2907),
    "C7": (0.4076, 0.3668, 0.3654, 0.3547),
    "C8": (0.4845, 0.4346, 0.4329, 0.4198),
    "C9": (0.5617, 0.5030, 0.5010, 0.4856),
    "C10": (0.6713, 0.5991, 0.5967, 0.5778),
    "N2": (0.0214, 0.0170, 0.0169, 0.0156),
    "CO2": (0.0821, 0.0752, 0.0749, 0.0730),
    "H2S": (0.1006, 0.0923, 0.0920, 0.0898),
    "H2O": (0.3093, 0.2562, 0.2546, 0.2419),
    "He": (-0.01, -0.01, -0.01, -0.01),
    "H2": (-0.01, -0.01, -0.01, -0.01),
    "O2": (0.0311, 0.0276, 0.0275, 0.0265),
    "CO": (0.0258, 0.0217, 0.0215, 0.0203),
    "Ar": (0.0307, 0.0273, 0.0272, 0.0262),
}
_TABLE_3 = {
    "C1": (892.92, 891.51, 891.46, 891.05, 890.58),
    "C2": (1564.35, 1562.14, 1562.06, 1561.42, 1560.69),
    "C3": (2224.03, 2221.10, 2220.99, 2220.13, 2219.17),
    "iC4": (2874.21, 2870.58, 2870.45, 2869.39, 2868.20),
    "nC4": (2883.35, 2879.76, 2879.63, 2878.58, 2877.40),
    "iC5": (3536.01, 3531.68, 3531.52, 3530.25, 3528.83),
    "nC5": (3542.91, 3538.60, 3538.45, 3537.19, 3535.77),
    "neoC5": (3521.75, 3517.44, 3517.28, 3516.02, 3514.61),
    "C6": (4203.24, 4198.24, 4198.06, 4196.60, 4194.95),
    "C7": (4862.88, 4857.18, 4856.98, 4855.31, 4853.43),
    "C8": (5522.41, 5516.01, 5515.78, 5513.90, 5511.80),
    "C9": (6182.92, 6175.82, 6175.56, 6173.48, 6171.15),
    "C10": (6842.69, 6834.90, 6834.62, 6832.33, 6829.77),
    "H2S": (562.93, 562.38, 562.36, 562.19, 562.01),
    "H2O": (45.064, 44.431, 44.408, 44.222, 44.013),
    "H2": (286.64, 286.15, 286.13, 285.99, 285.83),
    "CO": (282.80, 282.91, 282.91, 282.95, 282.98),
}
# Annex A.
_GAS_CONSTANT = 8.3144621
_AIR_MOLAR_MASS = 28.96546
_AIR_Z = (0.999419, 0.999595, 0.999601, 0.999645)
_VAPORISATION = _TABLE_3["H2O"]


class Properties(NamedTuple):
    """Of the real gas, at the metering conditions. Calorific values and Wobbe indices in J/m3."""

    gross_calorific_value: float
    net_calorific_value: float
    gross_wobbe_index: float
    net_wobbe_index: float
    density: float
    """kg/m3."""
    relative_density: float
    molar_mass: float
    """kg/mol."""
    z: float


def properties(
    composition: Composition,
    *,
    combustion_temperature: float,
    metering_temperature: float,
    metering_pressure: float = ATMOSPHERE,
    flags: Flags | None = None,
) -> Properties:
    """With p0 = 101.325 kPa, sums over the components j, and bj their hydrogen atoms::

        Z = 1 - p2/p0 (sum xj sj(t2))^2             V = Z R T2 / p2
        (Hc)G = sum xj (Hc)Gj(t1)                   (Hc)N = (Hc)G - sum xj bj/2 L(t1)
        Hv = Hc / V        D = M / V        G = M/Mair Zair/Z        W = Hv / sqrt(G)

    composition: xj, mole fractions of `COMPONENTS` and of "neoC5" [-]
    combustion_temperature: t1 [K]; 0, 15, 20 or 25 degC, or 60 degF
    metering_temperature: T2 [K]; 0, 15 or 20 degC, or 60 degF
    metering_pressure: p2, absolute [Pa]

    Water in the gas adds its heat of condensation, L, to the gross value.
    Range: 90 to 110 kPa, and Z above 0.9.

    >>> gas = properties({"C1": 1.0}, combustion_temperature=298.15, metering_temperature=273.15)
    >>> print(f"{gas.gross_calorific_value / 1e6:.2f} MJ/m3, {gas.density:.4f} kg/m3")
    39.83 MJ/m3, 0.7174 kg/m3
    """
    t1 = column_of(combustion_temperature, COMBUSTION_TEMPERATURES)
    t2 = column_of(metering_temperature, METERING_TEMPERATURES)
    positive(metering_pressure=metering_pressure)
    message = "ISO 6976 needs a metering pressure of 90 to 110 kPa"
    require(90e3 <= metering_pressure <= 110e3, "base_range", message, flags)
    x, atmospheres = _fractions(composition), metering_pressure / ATMOSPHERE

    z = 1 - atmospheres * math.fsum(x[j] * _TABLE_2[j][t2] for j in x) ** 2
    positive(z=z)
    require(z > 0.9, "composition_range", "ISO 6976 needs a compression factor above 0.9", flags)
    volume = z * _GAS_CONSTANT * metering_temperature / metering_pressure
    gross = 1e3 * math.fsum(x[j] * _TABLE_3.get(j, _NONE)[t1] for j in x)
    net = gross - 1e3 * math.fsum(x[j] * _TABLE_1[j][1] / 2 for j in x) * _VAPORISATION[t1]
    molar_mass = math.fsum(x[j] * _TABLE_1[j][0] for j in x)
    air_z = 1 - atmospheres * (1 - _AIR_Z[t2])
    relative_density = molar_mass / _AIR_MOLAR_MASS * air_z / z
    return Properties(
        gross_calorific_value=gross / volume,
        net_calorific_value=net / volume,
        gross_wobbe_index=gross / volume / math.sqrt(relative_density),
        net_wobbe_index=net / volume / math.sqrt(relative_density),
        density=molar_mass / 1e3 / volume,
        relative_density=relative_density,
        molar_mass=molar_mass / 1e3,
        z=z,
    )


def column_of(temperature: float, tabulated: Sequence[float]) -> int:
    """Where a temperature [K] is among a table's [degC]. The standard has no others.

    >>> column_of(288.7056, METERING_TEMPERATURES)
    2
    """
    for column, celsius in enumerate(tabulated):
        if abs(temperature - 273.15 - celsius) < 0.0101:
            return column
    choices = ", ".join(f"{celsius:g}" for celsius in tabulated)
    raise OutOfRangeError(f"ISO 6976 has tables for {choices} degC, not {temperature - 273.15:.4g}")


def _fractions(composition: Composition) -> dict[str, float]:
    fractions = normalised(without_neopentane(composition))
    if neopentane := composition.get(NEOPENTANE):
        positive(neopentane=neopentane)
        fractions[NEOPENTANE] = neopentane / math.fsum(composition.values())
        fractions["iC5"] -= fractions[NEOPENTANE]
    return fractions
