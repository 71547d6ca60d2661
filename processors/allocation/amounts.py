"""A run's day record as amounts of each product."""

from collections.abc import Collection, Iterable, Mapping

from metering.allocation_messages import Measured, Standing, SystemDay
from metering.messages import Record
from metering.site.gas_runs import DILUENTS, component_key
from metering.standards.components import COMPONENTS
from metering.times import SECOND

COMPONENT_PREFIX = "gas-"
_TOTALS = {"oil": "oil_sm3", "water": "water_sm3", "gas": "gas_sm3", "energy": "energy_mj"}


def runs_of(system: SystemDay) -> tuple[str, ...]:
    """Every member that may be a run."""
    return (*system.sources, *system.sales, *system.fuel, *system.flare, *system.lift.values())


def component_shares(analysis: Mapping[str, float]) -> dict[str, float]:
    whole = sum(analysis.values())
    return {COMPONENT_PREFIX + name: part / whole for name, part in analysis.items() if part > 0}


def measured(record: Record, systems: Iterable[SystemDay]) -> Measured:
    """What these systems need of a record."""
    wanted = {name for system in systems for name in (system.product, *system.by)}
    amounts = {
        name: record.totals[total] for name, total in _TOTALS.items() if total in record.totals
    }
    analysis = {
        name: record.averages[component_key(name)]
        for name in COMPONENTS
        if component_key(name) in record.averages
    }
    amounts = {name: amount for name, amount in amounts.items() if name in wanted}
    if "component" in wanted and _is_whole(analysis):
        gas = amounts.get("gas", 0.0)
        amounts |= {name: gas * share for name, share in component_shares(analysis).items()}
    return Measured(amounts, _standing(record))


def _is_whole(components: Collection[str]) -> bool:
    return any(name not in DILUENTS for name in components)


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
