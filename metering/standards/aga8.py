"""AGA Report No. 8 (2017): DETAIL (Part 1) and GERG-2008 (Part 2), through pyaga8.

DETAIL's speed of sound is that of AGA Report No. 10. Neither method looks for condensation.
"""

import math
import threading
from collections.abc import Sequence
from functools import lru_cache
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pyaga8

from metering.standards.components import COMPONENTS, Composition, excess, normalised
from metering.standards.gas_checks import positive
from metering.standards.limits import Flags, Floats, OutOfRangeError, require

_PYAGA8_NAMES = {
    "C1": "methane",
    "C2": "ethane",
    "C3": "propane",
    "iC4": "isobutane",
    "nC4": "n_butane",
    "iC5": "isopentane",
    "nC5": "n_pentane",
    "C6": "hexane",
    "C7": "heptane",
    "C8": "octane",
    "C9": "nonane",
    "C10": "decane",
    "N2": "nitrogen",
    "CO2": "carbon_dioxide",
    "H2S": "hydrogen_sulfide",
    "H2O": "water",
    "He": "helium",
    "H2": "hydrogen",
    "O2": "oxygen",
    "CO": "carbon_monoxide",
    "Ar": "argon",
}
_DETAIL_MOST = {
    ("C3",): 0.12,
    ("iC4", "nC4"): 0.06,
    ("iC5", "nC5"): 0.04,
    ("He",): 0.03,
    ("CO",): 0.03,
    ("Ar",): 0.01,
    ("O2",): 0.21,
}


class GasState(NamedTuple):
    """Density in kg/m3, molar mass in kg/mol, speed of sound in m/s."""

    z: Floats
    density: Floats
    molar_mass: Floats
    speed_of_sound: Floats
    isentropic_exponent: Floats


def detail(
    composition: Composition, pressure: Floats, temperature: Floats, flags: Flags | None = None
) -> GasState:
    """The state of a gas by DETAIL, whose equation for Z has 58 terms.

    composition: mole fractions of `COMPONENTS` [-]
    pressure: absolute [Pa]
    temperature: [K]

    Range (the 1992 edition's expanded one): -200 to 760 degF; up to 40,000 psig; at most 12 %
    propane, 6 % butanes, 4 % pentanes, 3 % each of He and CO, 1 % Ar and 21 % O2.

    >>> print(f"{detail({'C1': 0.9, 'C2': 0.1}, 6e6, 293.15).z:.2f}")
    0.87
    """
    gas = _prepared(tuple(composition.items()))
    state = _ENGINES.detail.state(gas, pressure, temperature)
    message = f"AGA 8 DETAIL takes at most {gas.beyond_detail}: use GERG-2008"
    require(not gas.beyond_detail, "composition_range", message, flags)
    _require_detail_range(pressure, temperature, flags)
    return state


def gerg2008(
    composition: Composition, pressure: Floats, temperature: Floats, flags: Flags | None = None
) -> GasState:
    """The state of a gas by GERG-2008, which is an equation for the Helmholtz energy.

    composition: mole fractions of `COMPONENTS` [-]
    pressure: absolute [Pa]
    temperature: [K]

    Range (the extended one): 60 to 700 K, up to 70 MPa, any composition.

    >>> print(f"{gerg2008({'C1': 0.9, 'C2': 0.1}, 6e6, 293.15).z:.2f}")
    0.87
    """
    state = _ENGINES.gerg.state(_prepared(tuple(composition.items())), pressure, temperature)
    _require_gerg_range(pressure, temperature, flags)
    return state


def detail_of_each(
    compositions: Sequence[Composition], pressure: Floats, temperature: Floats, flags: Flags
) -> GasState:
    """As `detail`, with a gas of its own for each element of the arrays."""
    gases = _each_prepared(compositions)
    state = _ENGINES.detail.states(gases, pressure, temperature)
    require(np.array([not gas.beyond_detail for gas in gases]), "composition_range", "", flags)
    _require_detail_range(pressure, temperature, flags)
    return state


def gerg2008_of_each(
    compositions: Sequence[Composition], pressure: Floats, temperature: Floats, flags: Flags
) -> GasState:
    """As `gerg2008`, with a gas of its own for each element of the arrays."""
    state = _ENGINES.gerg.states(_each_prepared(compositions), pressure, temperature)
    _require_gerg_range(pressure, temperature, flags)
    return state


def _require_detail_range(pressure: Floats, temperature: Floats, flags: Flags | None) -> None:
    require(pressure <= 275.9e6, "pressure_range", "AGA 8 DETAIL reaches 40,000 psig", flags)
    within = (temperature >= 144.26) & (temperature <= 677.6)
    require(within, "temperature_range", "AGA 8 DETAIL needs -200 to 760 degF", flags)


def _require_gerg_range(pressure: Floats, temperature: Floats, flags: Flags | None) -> None:
    require(pressure <= 70e6, "pressure_range", "GERG-2008 reaches 70 MPa", flags)
    within = (temperature >= 60) & (temperature <= 700)
    require(within, "temperature_range", "GERG-2008 needs 60 to 700 K", flags)


class _Gas(NamedTuple):
    fractions: tuple[float, ...]
    native: Any
    beyond_detail: str


@lru_cache(maxsize=4096)
def _prepared(items: tuple[tuple[str, float], ...]) -> _Gas:
    fractions = normalised(dict(items))
    native = pyaga8.Composition()
    for name, fraction in fractions.items():
        setattr(native, _PYAGA8_NAMES[name], fraction)
    beyond = excess(fractions, _DETAIL_MOST)
    return _Gas(tuple(fractions.get(name, 0) for name in COMPONENTS), native, beyond)


def _each_prepared(compositions: Sequence[Composition]) -> list[_Gas]:
    """The periods of a run lie side by side, and as a rule they share one analysis."""
    gases: list[_Gas] = []
    for _, (first, *others) in groupby(compositions, id):
        gases += [_prepared(tuple(first.items()))] * (1 + len(others))
    return gases


class _Engine:
    """One reused pyaga8 object, made to give results that do not depend on its earlier calls.

    pyaga8 keeps its terms when the temperature or the fractions move by less than 1e-7. So the
    temperature is taken to 1e-6 K, and a new object serves a gas that close to the last.
    """

    def __init__(self, name: str, native_type: Any, *density_arguments: int) -> None:
        self._name = name
        self._native_type = native_type
        self._density_arguments = density_arguments
        self._native: Any = None
        self._gas: _Gas | None = None

    def state(self, gas: _Gas, pressure: Floats, temperature: Floats) -> GasState:
        if not isinstance(pressure, np.ndarray) and not isinstance(temperature, np.ndarray):
            return GasState(*self._point(gas, pressure, temperature))
        pressures, temperatures = np.broadcast_arrays(pressure, temperature)
        flat = self.states([gas] * pressures.size, pressures, temperatures)
        return GasState(*(np.reshape(figure, pressures.shape) for figure in flat))

    def states(self, gases: list[_Gas], pressure: Floats, temperature: Floats) -> GasState:
        pressures, temperatures = np.ravel(pressure).tolist(), np.ravel(temperature).tolist()
        rows = np.array(list(map(self._point, gases, pressures, temperatures)))
        return GasState(*rows.reshape(-1, len(GasState._fields)).T)

    def _load(self, gas: _Gas) -> None:
        if self._gas is None or 0 < math.dist(gas.fractions, self._gas.fractions) < 1e-6:
            self._native = self._native_type()
        self._native.set_composition(gas.native)
        self._gas = gas

    def _point(self, gas: _Gas, pressure: float, temperature: float) -> tuple[float, ...]:
        if not (0 < pressure < math.inf and 0 < temperature < math.inf):
            positive(pressure=pressure, temperature=temperature)
        if gas is not self._gas:
            self._load(gas)
        native = self._native
        native.pressure = pressure / 1e3
        native.temperature = (temperature * 1e6 + 0.5) // 1 / 1e6
        try:
            native.calc_density(*self._density_arguments)
        except (RuntimeError, ValueError) as error:
            raise self._no_solution(pressure, temperature) from error
        native.calc_properties()
        z, molar_mass, sound, exponent = native.z, native.mm, native.w, native.kappa
        if not (z > 0 and sound > 0 and exponent > 0):
            raise self._no_solution(pressure, temperature)
        return z, native.d * molar_mass, molar_mass / 1e3, sound, exponent

    def _no_solution(self, pressure: float, temperature: float) -> OutOfRangeError:
        self._gas = None  # Start afresh, whatever the failure left behind.
        return OutOfRangeError(
            f"{self._name} finds no gas state at {pressure:g} Pa and {temperature:g} K: "
            "check the units, and that the gas is not condensing"
        )


class _Engines(threading.local):
    def __init__(self) -> None:
        self.detail = _Engine("AGA 8 DETAIL", pyaga8.Detail)
        self.gerg = _Engine("GERG-2008", pyaga8.Gerg2008, 0)


_ENGINES = _Engines()
