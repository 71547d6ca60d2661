"""The weight that conserves a quantity when a run's inputs are averaged.

Densities and cuts mix by volume, and a gas's properties by standard volume. So a mass meter's
inputs are weighted by its mass over the density of each moment. What describes only the oil is
weighted by the oil.
"""

from functools import partial

import numpy as np

from metering.site.composition import component_key
from metering.site.gas_runs import LinearGasRun
from metering.site.liquid_runs import LiquidRun
from metering.standards import api11_1, api20_1
from metering.standards.components import MOLAR_MASS, mole_average
from metering.standards.gas_constants import AIR_MOLAR_MASS
from processors.arrays import Floats, Indices
from processors.runs.plan import RunPlan
from processors.runs.sums import PRODUCT_BASIS, SUMS, rooted

# Weights stay near the mass itself, which is what a period begun with format 1 holds.
_USUAL_DENSITY, _USUAL_GRAVITY = 900.0, 0.65
_USUAL_PRESSURE, _USUAL_TEMPERATURE = 2e6, 300.0
_TRACE = 1e-6
"""Plain water weighs as if it held this much oil, so that it has averages too."""


def conserving_weight(plan: RunPlan, amount: Floats, inputs: Floats) -> Floats:
    """`inputs` has a row for each live input. They must be numbers wherever there is an amount."""
    run, weight = plan.run, np.abs(amount)
    if not isinstance(run, LiquidRun | LinearGasRun) or not run.by_mass:
        return weight
    live = dict(zip(plan.live, inputs, strict=False))
    if isinstance(run, LiquidRun):
        heaviness = _line_density(plan, run, live, len(weight)) / _USUAL_DENSITY
    else:
        heaviness = _gravity(run, live, len(weight)) / _USUAL_GRAVITY
    return weight / np.where(heaviness > 0, heaviness, 1.0)


def weigh_by_product(
    plan: RunPlan, sums: Floats, basis: Floats, inputs: Floats, starts: Indices
) -> None:
    """Put the integrals of one run's `product_weighted` inputs into the `sums` of its slices."""
    live, rows = dict(zip(plan.live, inputs, strict=False)), plan.product_weighted
    weight = basis * _product_share(plan, live, len(basis))
    sums[PRODUCT_BASIS] = np.add.reduceat(weight, starts)
    sums[np.add(rows, SUMS)] = np.add.reduceat(rooted(plan, inputs)[rows] * weight, starts, axis=1)


def _product_share(plan: RunPlan, live: dict[str, Floats], count: int) -> Floats:
    """In proportion to the oil, or the standard volume without Z, in a unit of the run's weight."""
    if not isinstance(plan.run, LiquidRun):
        pressure = _within(plan, live, count, "pressure_pa", 1.0, np.inf) / _USUAL_PRESSURE
        warmth = _within(plan, live, count, "temperature_k", 1.0, np.inf) / _USUAL_TEMPERATURE
        return np.sqrt(pressure / warmth) if plan.is_differential else pressure / warmth
    if "water_cut" in live:
        return np.clip(1 - live["water_cut"], _TRACE, 1.0)
    oil, water = _phase_densities(plan, live, count)
    share = (water - live["line_density_kg_m3"]) / np.where(water == oil, 1.0, water - oil)
    return np.clip(share, _TRACE, 1.0)


def _line_density(plan: RunPlan, run: LiquidRun, live: dict[str, Floats], count: int) -> Floats:
    if "line_density_kg_m3" in live:
        return live["line_density_kg_m3"]
    if run.density is not None or run.product == "water" or "water_cut" not in live:
        return np.full(count, _USUAL_DENSITY)
    oil, water = _phase_densities(plan, live, count)
    cut = np.clip(live["water_cut"], 0.0, 1.0)
    return cut * water + (1 - cut) * oil


def _within(
    plan: RunPlan, live: dict[str, Floats], count: int, key: str, low: float, high: float
) -> Floats:
    values = live[key] if key in live else np.full(count, plan.fixed[key])
    return np.clip(values, low, high)


def _phase_densities(plan: RunPlan, live: dict[str, Floats], count: int) -> tuple[Floats, Floats]:
    """Of the oil and the water at the meter."""
    # Kept inside the standards' ranges, so that no reading can make them refuse.
    within = partial(_within, plan, live, count)
    base = api11_1.standard_base(plan.header.base_temperature)
    temperature = within("temperature_k", 230.0, 420.0)
    oil, water = within("oil_density_kg_m3", 620, 1160), within("water_density_kg_m3", 900, 1300)
    oil_ctl = api11_1.correction(
        base_density=oil, base_temperature=base, temperature=temperature, flags={}
    ).ctl
    water_ctl = api20_1.water_ctl(
        base_density=water, base_temperature=base, temperature=temperature, flags={}
    )
    return oil * oil_ctl, water * water_ctl


def _gravity(run: LinearGasRun, live: dict[str, Floats], count: int) -> Floats:
    if "relative_density" in live:
        return live["relative_density"]
    mass = np.zeros(count)
    if run.relative_density is None and any(key.startswith("x_") for key in live):
        for name, share in run.composition.items():
            if share:
                molar_mass = mole_average(MOLAR_MASS, run.components({name: 1.0}))
                mass += molar_mass * (
                    live[component_key(name)] if isinstance(share, str) else share
                )
        return mass / AIR_MOLAR_MASS
    return mass + _USUAL_GRAVITY
