"""What gas and liquid meters with a linear signal share: K-factor and meter factor."""

from typing import NamedTuple

import numpy as np

from metering.site.runs import FactorCurve, LinearRun
from metering.standards import api20_1
from processors.arrays import Floats
from processors.meters.batch import Figures, PeriodBatch


class Indication(NamedTuple):
    indicated: Floats
    """In m3 at metering conditions, or in kg."""
    meter_factor: Floats
    totals: Figures
    factors: Figures


def amount_name(run: LinearRun) -> str:
    return "pulses" if run.pulses else "indicated_kg" if run.by_mass else "indicated_m3"


def total_names(run: LinearRun) -> list[str]:
    return [*(["pulses"] if run.pulses else []), "indicated_kg" if run.by_mass else "indicated_m3"]


def indication(batch: PeriodBatch[LinearRun]) -> Indication:
    unit = "kg" if batch.run.by_mass else "m3"
    indicated = batch.amount
    totals: Figures = {}
    factors: Figures = {}
    if batch.run.pulses:
        k_factor = np.array([run.k_factor.pulses_per_unit for run in batch.runs if run.k_factor])
        indicated = np.asarray(api20_1.indicated_volume(pulses=batch.amount, k_factor=k_factor))
        totals["pulses"], factors[f"k_factor_per_{unit}"] = batch.amount, k_factor
    totals[f"indicated_{unit}"] = indicated
    rates = (indicated / [period.flow_time_s for period in batch.periods]).tolist()
    meter_factor = np.array(
        [factor_at(run.meter_factor, rate) for run, rate in zip(batch.runs, rates, strict=True)]
    )
    return Indication(indicated, meter_factor, totals, factors | {"meter_factor": meter_factor})


def factor_at(factor: float | FactorCurve, rate: float) -> float:
    if isinstance(factor, FactorCurve):
        return float(np.interp(rate, factor.rates, factor.factors))
    return factor
