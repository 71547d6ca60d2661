"""Each kind of run on a process: its settings, what it senses, and the true quantities.

The truth is worked out for each second, apart from the engine. Gas densities are pyaga8's, and
orifice flow is that of fluids. Liquids are built up from their oil and water, with CTLs from
`metering.standards`, which other tests hold against published tables.
"""

from typing import NamedTuple

import fluids
import numpy as np
import pyaga8

from metering.standards import api11_1, api20_1

OIL, WATER = 840.0, 1040.0
SHRINKAGE = ([100.0, 2000.0, 9000.0], [1.0, 0.93, 0.8])
CURVE = ([0.0, 0.4, 1.0], [1.012, 1.0, 0.997])


class Meter(NamedTuple):
    run: dict
    tags: dict
    """Without the flow signal."""
    columns: dict
    truth: dict
    signal: np.ndarray
    """In `unit`: a differential, or an amount per second."""
    span: float
    unit: str


def _gas_densities(process, live):
    gas, equation, found = pyaga8.Composition(), pyaga8.Detail(), []
    gas.propane, gas.nitrogen = 0.02, 0.03
    for kpa, celsius, more in zip(process.kpa, process.celsius, process.richness, strict=True):
        if live or not found:
            gas.methane, gas.ethane = 0.9 - live * more / 100, 0.05 + live * more / 100
            equation.set_composition(gas)
        pair = []
        for equation.pressure, equation.temperature in ((kpa, celsius + 273.15), (101.325, 288.15)):
            equation.calc_density()
            equation.calc_properties()
            pair.append(equation.d * equation.mm)
        found.append(pair)
    return np.array(found).T


def _gas(process, rng):
    live = rng.random() < 0.3
    run = {"pressure": "p", "temperature": "t", "composition": {"C3": 2, "N2": 3}}
    run["composition"] |= {"C1": "c1", "C2": "c2"} if live else {"C1": 90, "C2": 5}
    tags = {"p": {"unit": "kPa(a)"}, "t": {"unit": "degC"}}
    columns = {"p": process.kpa, "t": process.celsius}
    if live:
        tags |= {"c1": {"unit": "mol%"}, "c2": {"unit": "mol%"}}
        columns |= {"c1": 90 - process.richness, "c2": 5 + process.richness}
    return run, tags, columns, *_gas_densities(process, live)


def orifice(process, rng):
    run, tags, columns, density, base_density = _gas(process, rng)
    run |= {"kind": "orifice", "standard": "iso5167", "static_tap": "upstream"}
    run |= {"pipe": "100 mm", "bore": "50 mm", "viscosity": "0.011 cP"}
    run |= {"pipe_material": "0 1/degC", "plate_material": "0 1/degC"}
    kpa = 60 * process.flow**2
    mass = [
        fluids.differential_pressure_meter_solver(
            D=0.1, D2=0.05, P1=1e3 * p, P2=1e3 * (p - dp), rho=rho, mu=1.1e-5, k=1.3, taps="flange"
        )
        if dp
        else 0.0
        for dp, p, rho in zip(kpa.tolist(), process.kpa.tolist(), density.tolist(), strict=True)
    ]
    truth = {"gas_sm3": mass / base_density, "mass_kg": np.array(mass)}
    return Meter(run, tags, columns, truth, kpa, 60.0, "kPa")


def turbine(process, rng):
    run, tags, columns, density, base_density = _gas(process, rng)
    indicated, factor = 0.2 * process.flow, 1.0
    if rng.random() < 0.3:
        factor = np.interp(process.flow, *CURVE)
        run["meter_factor"] = [[f"{0.2 * x} m3/s", f] for x, f in zip(*CURVE, strict=True)]
    mass = indicated * factor * density
    truth = {"gas_sm3": mass / base_density, "mass_kg": mass}
    if rng.random() < 0.3:
        heat = 38 + 0.3 * process.richness
        run["heating_value"], tags["hv"], columns["hv"] = "hv", {"unit": "MJ/Sm3"}, heat
        truth["energy_mj"] = truth["gas_sm3"] * heat
    return Meter(run | {"kind": "linear-gas"}, tags, columns, truth, indicated, 0.2, "m3")


def gas_coriolis(process, rng):
    run, tags, columns, _, base_density = _gas(process, rng)
    mass = 3 * process.flow
    truth = {"gas_sm3": mass / base_density, "mass_kg": mass}
    return Meter(run | {"kind": "linear-gas"}, tags, columns, truth, mass, 3.0, "kg")


def _liquid(process, rng, by_mass):
    at = {"base_temperature": 288.15, "temperature": process.celsius + 273.15}
    oil_ctl = api11_1.correction(base_density=OIL, **at).ctl
    water_ctl = api20_1.water_ctl(base_density=WATER, **at)
    volume = 0.02 * process.flow
    oil, water = volume * (1 - process.cut) * oil_ctl, volume * process.cut * water_ctl
    density = (1 - process.cut) * OIL * oil_ctl + process.cut * WATER * water_ctl
    run = {"kind": "liquid", "temperature": "t"}
    run |= {"oil_density": f"{OIL} kg/m3", "water_density": f"{WATER} kg/m3"}
    tags, columns = {"t": {"unit": "degC"}}, {"t": process.celsius}
    sensed = rng.choice(["cut", "density", "both"])
    if sensed != "density":
        run["water_cut"], tags["cut"], columns["cut"] = "cut", {"unit": "%"}, 100 * process.cut
    if sensed != "cut":
        run["density"], tags["rho"], columns["rho"] = "rho", {"unit": "kg/m3"}, density
    if rng.random() < 0.3:  # live oil, which shrinks more from a higher pressure
        run |= {"pressure": "p", "shrinkage_includes_ctl": False}
        run["shrinkage"] = {
            "pressures": [f"{kpa} kPa(a)" for kpa in SHRINKAGE[0]],
            "temperatures": ["40 degC"],
            "factors": [[factor] for factor in SHRINKAGE[1]],
        }
        tags["p"], columns["p"] = {"unit": "kPa(a)"}, process.kpa
        oil = oil * np.interp(process.kpa, *SHRINKAGE)
    elif rng.random() < 0.3:  # or its factor comes from a tag
        factor = 0.93 - process.richness / 100
        run["shrinkage"], tags["sf"], columns["sf"] = "sf", {"unit": "%"}, 100 * factor
        oil = oil * factor
    truth = {"oil_sm3": oil, "water_sm3": water, "mass_kg": volume * density}
    signal = (volume * density, 21.0, "kg") if by_mass else (volume, 0.02, "m3")
    return Meter(run, tags, columns, truth, *signal)


def liquid_turbine(process, rng):
    return _liquid(process, rng, by_mass=False)


def liquid_coriolis(process, rng):
    return _liquid(process, rng, by_mass=True)


def reported(process, rng):
    volume, heat = 5 * process.flow, 38 + 0.3 * process.richness
    run = {"kind": "reported", "product": "gas", "heating_value": "hv"}
    truth = {"gas_sm3": volume, "energy_mj": volume * heat}
    return Meter(run, {"hv": {"unit": "MJ/Sm3"}}, {"hv": heat}, truth, volume, 5.0, "Sm3")


METERS = (orifice, turbine, gas_coriolis, liquid_turbine, liquid_coriolis, reported)
