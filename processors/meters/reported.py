"""Runs that total a rate which is already at base conditions."""

from collections.abc import Hashable

from metering.site.runs import ReportedRun
from processors.meters.batch import Figures, Measurement, PeriodBatch


def method(run: ReportedRun) -> Hashable:
    return run.product


def amount_name(run: ReportedRun) -> str:
    return f"{run.product}_sm3"


def total_names(run: ReportedRun) -> list[str]:
    return [amount_name(run), *([] if run.heating_value is None else ["energy_mj"])]


def compute(batch: PeriodBatch[ReportedRun]) -> list[Measurement]:
    totals: Figures = {amount_name(batch.run): batch.amount}
    if batch.has("heating_value_j_sm3"):
        totals["energy_mj"] = batch.amount * batch.average("heating_value_j_sm3") / 1e6
    return batch.measurements(totals, {})
