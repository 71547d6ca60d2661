"""The lines of an allocation: making them, checking them, and showing them in field units."""

from collections.abc import Iterable, Iterator, Mapping
from typing import TypeAlias

from msgspec.structs import replace

from metering.allocation_messages import DECIMALS, UNALLOCATED, Allocation, Line, Share
from metering.quantities import UnitSystem, column
from metering.standards.allocation import allocate, apportion

FIGURES = Share.__struct_fields__
DISPOSALS = ("sales", "fuel", "flare")
Counts: TypeAlias = dict[str, int]
"""The figures of a Share, in thousandths."""

_SCALE: int = 10**DECIMALS
FIELD_UNITS = {
    "oil": ("oil_sm3", "bbl"),
    "water": ("water_sm3", "bbl"),
    "gas": ("gas_sm3", "Mcf"),
    "energy": ("energy_mj", "MMBtu"),
}


def thousandths(amount: float) -> int:
    return round(amount * _SCALE)


def counts_of(share: Share) -> Counts:
    return {figure: thousandths(getattr(share, figure)) for figure in FIGURES}


def share_of(counts: Counts) -> Share:
    return Share(**{figure: counts[figure] / _SCALE for figure in FIGURES})


def line_of(source: str, counts: Counts, nested: bool, owners: Mapping[str, Counts]) -> Line:
    return Line(
        source=source,
        nested=nested,
        owners={owner: share_of(part) for owner, part in owners.items()},
        **{figure: counts[figure] / _SCALE for figure in FIGURES},
    )


def summed(parts: Iterable[Counts]) -> Counts:
    listed = list(parts)
    return {figure: sum(part[figure] for part in listed) for figure in FIGURES}


def claims(theoretical: Mapping[str, int]) -> dict[str, int]:
    """The weights of the sources in production: what none can claim is unallocated."""
    weights = {source: max(amount, 0) for source, amount in theoretical.items()}
    return weights | {UNALLOCATED: int(not any(weights.values()))}


def share_among_sources(
    theoretical: Mapping[str, int],
    lift: Mapping[str, int],
    opening: Mapping[str, int],
    totals: Counts,
) -> dict[str, Counts]:
    """Each source's figures, from the system's disposals and closing stock in `totals`."""
    sources = [*sorted({*theoretical, *opening} - {UNALLOCATED}), UNALLOCATED]
    given = {
        figure: {source: amounts.get(source, 0) for source in sources}
        for figure, amounts in (("theoretical", theoretical), ("lift", lift), ("opening", opening))
    }
    found = _shared(claims(given["theoretical"]), given, totals)
    return {
        source: counts
        for source, counts in found.items()
        if source in theoretical or any(counts.values())
    }


def share_among_owners(counts: Counts, interests: Mapping[str, float]) -> dict[str, Counts]:
    if not interests:
        return {}
    given = {
        name: apportion(counts[name], interests) for name in ("theoretical", "lift", "opening")
    }
    return _shared(interests, given, counts)


def _shared(
    weights: Mapping[str, float], given: dict[str, dict[str, int]], totals: Counts
) -> dict[str, Counts]:
    shares = allocate(
        theoretical=weights,
        opening=given["opening"],
        disposals={name: totals[name] for name in DISPOSALS},
        closing=totals["closing"],
    )
    columns = given | shares.disposals | {"corrected": shares.corrected, "closing": shares.closing}
    return {name: {figure: columns[figure][name] for figure in FIGURES} for name in weights}


def emptied(allocation: Allocation, as_of: int | None) -> Allocation:
    """What takes the place of a result that no longer arises."""
    return replace(
        allocation,
        total=share_of(summed([])),
        lines=(),
        balance_factor=None,
        missing=(),
        estimated=(),
        as_of=as_of,
    )


def faults(allocation: Allocation) -> Iterator[str]:
    """Redo a result from its own theoretical production, stock and totals; say what differs."""
    lines = {line.source: counts_of(line) for line in allocation.lines}
    total = counts_of(allocation.total)
    if summed(lines.values()) != total:
        yield "its lines do not add up to its total"
    if any(min(line["opening"], line["closing"]) < 0 for line in (total, *lines.values())):
        yield "a stock is negative"
        return
    theoretical, lift, opening = (
        {source: line[figure] for source, line in lines.items()}
        for figure in ("theoretical", "lift", "opening")
    )
    redone = share_among_sources(theoretical, lift, opening, total)
    for line in allocation.lines:
        if redone[line.source] != lines[line.source]:
            yield f"the share of {line.source} does not follow from its inputs"
        if line.owners and summed(map(counts_of, line.owners.values())) != lines[line.source]:
            yield f"the owners of {line.source} do not add up to it"


def in_units(allocation: Allocation, units: UnitSystem) -> Allocation:
    """The result for showing, rounded so that its lines and owners still add up exactly."""
    if units == "metric":
        return allocation
    quantity, unit = FIELD_UNITS[allocation.product.partition("-")[0]]
    scale = column(quantity, units).scale
    total = _balanced({name: round(n / scale) for name, n in counts_of(allocation.total).items()})
    shown = _converted({line.source: line for line in allocation.lines}, total, scale)
    lines = tuple(
        line_of(
            line.source,
            shown[line.source],
            line.nested,
            _converted(line.owners, shown[line.source], scale),
        )
        for line in allocation.lines
    )
    return replace(allocation, unit=unit, total=share_of(total), lines=lines)


def _converted(parts: Mapping[str, Share], total: Counts, scale: float) -> dict[str, Counts]:
    """Round each part, then spread what the sum is off by over the parts, by their size."""
    if not parts:
        return {}
    found: dict[str, Counts] = {name: {} for name in parts}
    for figure in set(FIGURES) - {"corrected"}:
        exact = {name: thousandths(getattr(part, figure)) / scale for name, part in parts.items()}
        sizes = {name: abs(amount) for name, amount in exact.items()}
        rounded = {name: round(amount) for name, amount in exact.items()}
        for name, extra in apportion(total[figure] - sum(rounded.values()), sizes).items():
            found[name][figure] = rounded[name] + extra
    return {name: _balanced(counts) for name, counts in found.items()}


def _balanced(counts: Counts) -> Counts:
    gone = sum(counts[name] for name in DISPOSALS)
    return counts | {"corrected": gone + counts["closing"] - counts["opening"]}
