"""What a gas run leaves to a standard's or a customary figure, where that moves money."""

from collections.abc import Iterator

from metering.site.differential_runs import BodyRun, VenturiRun
from metering.site.gas_runs import GasRun
from metering.standards.iso5167_bodies import BODIES, Curve, check_size
from metering.standards.limits import OutOfRangeError
from processors.runs.plan import RunPlan

_ICE_POINT = 273.15


def heating_standard(plan: RunPlan) -> Iterator[str]:
    """A base of 0 degC is rarely in a contract that names GPA 2172."""
    run = plan.run
    if not isinstance(run, GasRun) or "heating_standard" in run.model_fields_set:
        return
    is_computed = run.has_analysis and run.heating_value is None
    if is_computed and abs(plan.header.base_temperature - _ICE_POINT) < 0.01:
        yield (
            f"runs.{plan.name}.heating_standard is not set, so the gas burns at 60 degF, as in GPA "
            '2172. ISO 6976 at 25 degC gives about 0.1 % less energy. Set "iso6976" or "gpa2172".'
        )


def uncalibrated(plan: RunPlan) -> Iterator[str]:
    run, place = plan.run, f"runs.{plan.name}"
    if not isinstance(run, BodyRun):
        return
    if isinstance(run.discharge_coefficient, Curve) and "viscosity" not in run.model_fields_set:
        coefficients = run.discharge_coefficient.coefficients
        yield (
            f"{place}.viscosity is not set, so the curve is read for a gas of 0.0103 cP. "
            f"It spans {100 * (max(coefficients) / min(coefficients) - 1):.2g} % of the volume. "
            "Set the viscosity at flowing conditions."
        )
    if run.discharge_coefficient is not None:
        return
    body = BODIES[run.body]
    beta = body.beta(run.bore, run.pipe)
    try:
        check_size(run.body, beta, run.pipe)
    except OutOfRangeError as error:
        yield (
            f"{place}.discharge_coefficient is not set, and every record will be flagged: {error}. "
            f"This meter has beta {beta:.3f} and a pipe of {run.pipe:.4g} m."
        )
    if not isinstance(run, VenturiRun):
        yield (
            f"{place}.discharge_coefficient is not set. That of a real {run.kind} can be 4 % from "
            f"the standard's {body.coefficient(beta):.3f}. Set it from the meter's calibration."
        )
    elif "convergent" not in run.model_fields_set:
        yield (
            f"{place}.convergent is not set, so the tube is taken to be machined. For a cast or a "
            "welded one, the volume is about 1 % too high."
        )
