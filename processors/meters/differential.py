"""Orifice, venturi, cone and wedge runs: the integral value times the IMV (API 21.1)."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import TypeAlias

import numpy as np

from metering.site.differential_runs import BodyRun, DifferentialRun, OrificeRun
from metering.standards import aga3, aga3_1985, aga7, iso5167, iso5167_bodies
from metering.standards.orifice import OrificeFlow, diameter_at
from processors.arrays import Floats
from processors.meters import gas
from processors.meters.batch import Figures, Measurement, PeriodBatch

_Run: TypeAlias = OrificeRun | BodyRun


def method(run: _Run) -> Hashable:
    own = (run.body, run.discharge_coefficient) if isinstance(run, BodyRun) else run.taps
    return run.standard, own, run.static_tap, gas.method(run)


def amount_name(run: DifferentialRun) -> str:
    return "integral_value"


def total_names(run: DifferentialRun) -> list[str]:
    return [*gas.total_names(run), amount_name(run)]


def compute(batch: PeriodBatch[_Run]) -> list[Measurement]:
    differential, pressure = batch.average("differential_pa"), batch.average("pressure_pa")
    equation = _by_factors if batch.run.standard == "aga3-1985" else _by_mass
    rate, flowing, factors = equation(batch, differential, pressure, batch.average("temperature_k"))
    imv = rate * flowing.dry_share / np.sqrt(differential * pressure)
    totals = gas.quantities(batch, flowing, imv * batch.amount) | {"integral_value": batch.amount}
    return batch.measurements(totals, {"imv": imv} | factors | flowing.factors)


def _by_mass(
    batch: PeriodBatch[_Run], differential: Floats, pressure: Floats, temperature: Floats
) -> tuple[Floats, gas.FlowingGas, Figures]:
    run, header = batch.run, batch.header
    upstream = pressure + differential if run.static_tap == "downstream" else pressure
    flowing = gas.flowing_gas(batch, (upstream, temperature))
    compression = aga7.multipliers(
        pressure=upstream,
        temperature=temperature,
        z=flowing.z,
        base_pressure=header.base_pressure,
        base_temperature=header.base_temperature,
        base_z=flowing.base_z,
    )
    density = flowing.base_density * compression.bmv
    measured_at = batch.setting("measured_at")
    bore, pipe = (
        diameter_at(batch.setting(size), batch.setting(material), temperature, measured_at)
        for size, material in (("bore", "plate_material"), ("pipe", "pipe_material"))
    )
    flow = _mass_equation(run)(
        bore=bore,
        pipe=pipe,
        differential=differential,
        pressure=upstream,
        density=density,
        viscosity=batch.setting("viscosity"),
        isentropic_exponent=batch.setting("isentropic_exponent"),
        flags=batch.flags,
    )
    factors: Figures = flow._asdict()
    calibration = batch.setting("calibration_factor")
    rate = factors.pop("mass_rate") * calibration / flowing.base_density
    factors |= {
        "bore_m": bore,
        "pipe_m": pipe,
        "flowing_density_kg_m3": density,
        "calibration_factor": calibration,
    }
    return rate, flowing, factors


def _mass_equation(run: _Run) -> Callable[..., OrificeFlow]:
    if isinstance(run, BodyRun):
        return partial(
            iso5167_bodies.flow, run.body, discharge_coefficient=run.discharge_coefficient
        )
    if run.standard == "iso5167":
        return partial(iso5167.flow, taps=run.taps)
    return partial(aga3.flow, edition=int(run.standard.removeprefix("aga3-")))


def _by_factors(
    batch: PeriodBatch[_Run], differential: Floats, pressure: Floats, temperature: Floats
) -> tuple[Floats, gas.FlowingGas, Figures]:
    assert isinstance(batch.run, OrificeRun)
    flowing = gas.flowing_gas(batch, (pressure, temperature))
    flow = aga3_1985.flow(
        bore=batch.setting("bore"),
        pipe=batch.setting("pipe"),
        differential=differential,
        pressure=pressure,
        temperature=temperature,
        relative_density=flowing.relative_density,
        supercompressibility=flowing.supercompressibility,
        base_pressure=batch.header.base_pressure,
        base_temperature=batch.header.base_temperature,
        taps=batch.run.taps,
        static_tap=batch.run.static_tap,
        isentropic_exponent=batch.setting("isentropic_exponent"),
        plate_expansion=batch.setting("plate_material"),
        reference_temperature=batch.setting("measured_at"),
        calibration=batch.setting("calibration_factor"),
        flags=batch.flags,
    )
    factors: Figures = flow._asdict()
    factors["expansion_factor"] = factors.pop("y")
    factors["calibration_factor"] = factors.pop("calibration")
    return np.asarray(factors.pop("base_rate")), flowing, factors
