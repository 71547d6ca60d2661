"""A row's quantities as the figures of its entry, in standard m3, MJ and hours."""

from collections.abc import Mapping

from connectors.entries.sheets import Amount
from metering.allocation_messages import MAX_AMOUNT, Entry
from metering.errors import InputError, about
from metering.site.model import Site
from metering.site.systems import former_names
from metering.times import DAY, HOUR, SECOND
from metering.units import require_dimension

_VOLUME = ("standard volume", "volume")
_RATE = ("standard rate", "volume rate")
_DIMENSIONS = {"level": ("length",), "temperature": ("temperature",), "energy": ("energy",)}
_FLUIDS = ("oil", "gas", "water")
_BESIDE_A_RUNS_VOLUME = {"gas": {"energy"}, "oil": {"water"}, "water": set()}
_HOUR_S = HOUR / SECOND
_ROUNDING = 1e-9


def figures_of(quantities: Mapping[str, Amount], entry: Entry, site: Site) -> dict[str, float]:
    """`entry` is complete but for its figures."""
    if not quantities:
        return {}
    base = site.header.base_pressure, site.header.base_temperature
    quantities = {
        name: amount._replace(unit=amount.unit.at_base(*base)) if amount.unit else amount
        for name, amount in quantities.items()
    }
    if entry.kind == "hours":
        with about("hours"):
            figures = {"hours": _hours(quantities["hours"], entry, site)}
    elif entry.kind == "test":
        figures = {name: _si(name, rate, _RATE) * DAY / SECOND for name, rate in quantities.items()}
    else:
        figures = {
            name: _si(name, amount, _DIMENSIONS.get(name, _VOLUME))
            for name, amount in quantities.items()
        }
    if "energy" in figures:
        figures["energy"] /= 1e6
    if entry.kind == "stock":
        with about("level"):
            figures = _stock(figures, entry, site)
    elif entry.kind == "volume":
        by_fluid = _of_run if entry.subject in site.runs else _of_well
        figures = by_fluid(figures, entry.subject, site)
    elif "energy" in figures:
        if (product := site.allocations[entry.subject].first.product) != "gas":
            raise InputError(
                f"{entry.subject!r} allocates {product}, not gas; remove energy", field="energy"
            )
        if "volume" not in figures:
            raise InputError(
                f"a {entry.kind} entry needs its volume beside the energy", field="volume"
            )
    for name, amount in figures.items():
        if not 0 <= amount <= MAX_AMOUNT:
            raise InputError(
                f"{name} must be from 0 to {MAX_AMOUNT:g}; correct it",
                field=name if name in quantities else "volume",
            )
    return {name: round(amount, 9) for name, amount in figures.items()}


def _si(name: str, amount: Amount, dimensions: tuple[str, ...]) -> float:
    if amount.unit is None:
        raise InputError(
            f"{name} has no unit; put it in the cell, or in the heading in ( )", field=name
        )
    try:
        require_dimension(amount.unit, *dimensions)
    except InputError as error:
        raise InputError(f"{name}: {error}", field=name) from None
    return amount.unit.to_si(amount.value)


def level_of(quantities: Mapping[str, Amount]) -> tuple[float, float | None] | None:
    si = {n: _si(n, one, _DIMENSIONS[n]) for n, one in quantities.items() if n in _DIMENSIONS}
    return (si["level"], si.get("temperature")) if "level" in si else None


def hours_per_day(amount: Amount) -> float | None:
    """None for hours that are given as a total."""
    unit = amount.unit
    is_daily = unit and unit.dimension == "fraction" and "/" in unit.text
    return round(24 * unit.to_si(amount.value), 9) if unit and is_daily else None


def _hours(amount: Amount, entry: Entry, site: Site) -> float:
    end = entry.until or site.header.calendar.span("day", entry.time)[1]
    whole, days = (end - entry.time) / HOUR, round((end - entry.time) / DAY)
    value, unit = amount.value, amount.unit
    if (per_day := hours_per_day(amount)) is not None:
        if per_day > 24 + _ROUNDING:
            raise InputError("hours per day are at most 24; correct it")
        total = whole if per_day > 24 - _ROUNDING else per_day * days
    else:
        total = _si("hours", amount, ("time",)) / _HOUR_S if unit else value
        in_hours = unit is None or unit.scale == _HOUR_S
        if days > 1 and amount.bare and in_hours and 0 < value <= 24:
            raise InputError(
                f"{value:g} hours for {days} days can be read in two ways; "
                f'write "{value:g} h/d" for each day, or "{value:g} h" for the total'
            )
    # People write 24 for a whole day, also when the clocks make it shorter.
    if total > max(whole, 24 * days) + _ROUNDING:
        raise InputError(
            f"those {days} contract days have {whole:g} hours; correct it"
            if days > 1
            else f"that contract day has {whole:g} hours; for several days, add `through`"
        )
    return min(total, whole)


def _stock(figures: dict[str, float], entry: Entry, site: Site) -> dict[str, float]:
    if "level" in figures and "volume" not in figures:
        tank, base = site.tanks[entry.subject].at(entry.time), site.header.base_temperature
        return {"volume": tank.net_volume(figures["level"], figures.get("temperature"), base)}
    if figures.keys() - {"volume"}:
        raise InputError(
            "give either the net `volume`, or `level` with its `temperature`",
            field="level" if "level" in figures else "temperature",
        )
    return figures


def _of_run(figures: dict[str, float], run: str, site: Site) -> dict[str, float]:
    product = site.runs[run].first.main_product()
    if "volume" not in figures:
        raise InputError(f"{run!r} is a run; give its {product} in `volume`", field="volume")
    if stray := figures.keys() - {"volume"} - _BESIDE_A_RUNS_VOLUME[product]:
        raise InputError(
            f"{run!r} measures {product}, given in `volume`; remove {min(stray)}", field=min(stray)
        )
    return {product if name == "volume" else name: amount for name, amount in figures.items()}


def _of_well(figures: dict[str, float], well: str, site: Site) -> dict[str, float]:
    if "volume" in figures:
        product, *others = _products(well, site)
        if others:
            raise InputError(
                f"{well!r} is a source of {' and '.join([product, *others])}; "
                f"say which it is, by using `{product}` or `{others[0]}` in place of `volume`",
                field="volume",
            )
        if product in figures:
            raise InputError(
                f"`volume` and `{product}` both give its {product}; keep one", field="volume"
            )
        figures = {product if name == "volume" else name: value for name, value in figures.items()}
    if "energy" in figures and "gas" not in figures:
        raise InputError(
            "energy goes with a volume of gas; add `gas`, or remove energy", field="energy"
        )
    return figures


def _products(well: str, site: Site) -> list[str]:
    former = former_names(site)
    names = {now := former.get(well, well)} | {old for old in former if former[old] == now}
    found = {
        version.settings.product
        for system in site.allocations.values()
        for version in system.versions
        if not names.isdisjoint(version.settings.sources)
    }
    return [fluid for fluid in _FLUIDS if fluid in found]
