"""A run's day record as amounts of each product."""

from collections.abc import Collection, Iterable, Mapping
from math import nan

from metering.allocation_messages import Measured, Standing, SystemDay
from metering.messages import Record
from metering.site.gas_runs import GasRun, component_key
from metering.site.runs import Run
from metering.times import SECOND

COMPONENT_PREFIX = "gas-"
_TOTALS = {"oil": "oil_sm3", "water": "water_sm3", "gas": "gas_sm3", "energy": "energy_mj"}


def runs_of(system: SystemDay) -> tuple[str, ...]:
    """Every member that may be a run."""
    return (*system.sources, *system.sales, *system.fuel, *system.flare, *system.lift.values())


def component_shares(analysis: Mapping[str, float]) -> dict[str, float]:
    whole = sum(part for part in analysis.values() if part > 0)
    return {COMPONENT_PREFIX + name: part / whole for name, part in analysis.items() if part > 0}


def add_components(volumes: dict[str, float], calc: Record, run: Run) -> None:
    """Add a calc record's gas by component. A fixed analysis is only in the run's settings."""
    if not (isinstance(run, GasRun) and run.has_analysis and calc.totals.get("gas_sm3")):
        return
    analysis = {
        name: share if isinstance(share, float) else calc.averages.get(component_key(name), nan)
        for name, share in run.composition.items()
    }
    if (whole := sum(analysis.values())) > 0:
        for name, share in analysis.items():
            volumes[name] = volumes.get(name, 0.0) + calc.totals["gas_sm3"] * share / whole


def by_component(systems: Iterable[SystemDay]) -> bool:
    return any("component" in system.by for system in systems)


def measured(
    day: Record, systems: Collection[SystemDay], components: Mapping[str, float]
) -> Measured:
    """What these systems need of a day. Gas without an analysis is taken to be like the rest."""
    wanted = {name for system in systems for name in (system.product, *system.by)}
    amounts = {
        name: day.totals[total]
        for name, total in _TOTALS.items()
        if name in wanted and total in day.totals
    }
    if by_component(systems):
        gas = amounts.get("gas", 0.0)
        amounts |= {name: gas * share for name, share in component_shares(components).items()}
    return Measured(amounts, _standing(day))


def _standing(record: Record) -> Standing:
    if record.quality in ("good", "substituted", "estimated"):
        return "good" if record.quality == "good" else "estimated"
    reached = min(record.as_of or record.end, record.end)
    began_late = record.covered_s < (reached - record.start) / SECOND - 1e-3
    if record.quality != "partial" or record.missing_s or began_late:
        return "missing"
    return "estimated" if record.estimated_s or record.substituted_s else "good"


def amount_of(amounts: Mapping[str, float], product: str) -> float | None:
    """None if it is not known. No gas holds no energy, and an analysis lists all that there is."""
    if product in amounts:
        return amounts[product]
    if product.startswith(COMPONENT_PREFIX) and any(
        n.startswith(COMPONENT_PREFIX) for n in amounts
    ):
        return 0.0
    return 0.0 if amounts.get("gas") == 0 and product not in ("oil", "water") else None
