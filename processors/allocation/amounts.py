"""A run's day record as amounts of each product."""

from collections.abc import Mapping
from math import nan

from metering.allocation_messages import Measured, Standing
from metering.ledger_messages import TYPED
from metering.messages import Record
from metering.site.composition import component_key
from metering.site.gas_runs import GasRun
from metering.site.runs import Run
from metering.times import SECOND

COMPONENT_PREFIX = "gas-"
TOTALS = {"oil": "oil_sm3", "water": "water_sm3", "gas": "gas_sm3", "energy": "energy_mj"}


def quantity_of(product: str) -> str:
    """The total of a record that a product is measured in."""
    return TOTALS[product.partition("-")[0]]


def component_shares(analysis: Mapping[str, float]) -> dict[str, float]:
    whole = sum(part for part in analysis.values() if part > 0)
    return {COMPONENT_PREFIX + name: part / whole for name, part in analysis.items() if part > 0}


def analysis_of(record: Record, run: Run) -> dict[str, float]:
    """Mole fractions; none without a full analysis. A fixed one is only in the run's settings."""
    if not (isinstance(run, GasRun) and run.has_analysis):
        return {}
    analysis = {
        name: share if isinstance(share, float) else record.averages.get(component_key(name), nan)
        for name, share in run.composition.items()
    }
    analysis = run.components(analysis)
    whole = sum(analysis.values())
    return {name: share / whole for name, share in analysis.items()} if whole > 0 else {}


def measured(day: Record, analysis: Mapping[str, float], ended: int | None = None) -> Measured:
    """Gas without an analysis is taken to be like the rest."""
    amounts = {name: day.totals[total] for name, total in TOTALS.items() if total in day.totals}
    gas = amounts.get("gas", 0.0)
    amounts |= {name: gas * share for name, share in component_shares(analysis).items()}
    return Measured(amounts, _standing(day, day.as_of or ended))


def _standing(record: Record, until: int | None) -> Standing:
    if record.quality == "good" or TYPED in record.flags:
        return "good"
    if record.quality in ("substituted", "estimated"):
        return "estimated"
    reached = min(until or record.end, record.end)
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
