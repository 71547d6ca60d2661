"""The weight that conserves a quantity when a run's inputs are averaged.

Densities and cuts mix by volume, and a gas's properties by standard volume. So a mass meter's
inputs are weighted by its mass over the density of each moment.
"""

import numpy as np

from metering.site.gas_runs import LinearGasRun, component_key
from metering.site.liquid_runs import LiquidRun
from metering.standards import api11_1, api20_1
from metering.standards.components import MOLAR_MASS
from metering.standards.gas_constants import AIR_MOLAR_MASS
from processors.arrays import Floats
from processors.runs.plan import RunPlan

# Weights stay near the mass itself, which is what a period begun with format 1 holds.
_USUAL_DENSITY, _USUAL_GRAVITY = 900.0, 0.65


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


def _line_density(plan: RunPlan, run: LiquidRun, live: dict[str, Floats], count: int) -> Floats:
    if "line_density_kg_m3" in live:
        return live["line_density_kg_m3"]
    if run.density is not None or run.product == "water" or "water_cut" not in live:
        return np.full(count, _USUAL_DENSITY)

    def within(key: str, low: float, high: float) -> Floats:
        """Kept inside the standards' ranges, so that no reading can make them refuse."""
        values = live[key] if key in live else np.full(count, plan.fixed[key])
        return np.clip(values, low, high)

    base = api11_1.standard_base(plan.header.base_temperature)
    temperature = within("temperature_k", 230.0, 420.0)
    oil, water = within("oil_density_kg_m3", 620, 1160), within("water_density_kg_m3", 900, 1300)
    oil_ctl = api11_1.correction(
        base_density=oil, base_temperature=base, temperature=temperature, flags={}
    ).ctl
    water_ctl = api20_1.water_ctl(
        base_density=water, base_temperature=base, temperature=temperature, flags={}
    )
    cut = within("water_cut", 0.0, 1.0)
    return cut * water * water_ctl + (1 - cut) * oil * oil_ctl


def _gravity(run: LinearGasRun, live: dict[str, Floats], count: int) -> Floats:
    if "relative_density" in live:
        return live["relative_density"]
    mass = np.zeros(count)
    if run.relative_density is None and any(key.startswith("x_") for key in live):
        for name, share in run.composition.items():
            mass += MOLAR_MASS[name] * (
                live[component_key(name)] if isinstance(share, str) else share
            )
        return mass / AIR_MOLAR_MASS
    return mass + _USUAL_GRAVITY
