"""Which hours a choke can judge its run by, and what may have moved the ratio in them."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import msgspec
import numpy as np

from metering.messages import Record
from metering.site.model import Site
from metering.site.watch import Choke
from metering.standards.standing_katz import z_factor
from metering.times import HOUR, MINUTE, SECOND
from processors.alarms.choke_baseline import ChokeTest
from processors.alarms.choke_corrections import DENSITY, LIQUID, SteadyHour
from processors.runs.chokes import pressure_ratio
from processors.signals.window import Window

_LEAST_FLOW_S = 3540.0
_LEAST_CRITICAL = 57 * MINUTE
_MOST_SWING = 0.05
"""The upstream pressure's standard deviation within a steady hour, over its mean."""
_GAS_EXPONENT = 0.546
"""Gilbert (1954): upstream pressure goes as liquid rate times gas-liquid ratio to this power."""
_WET_UP_TO = 1000.0
"""In Sm3 of gas per Sm3 of liquid, where the two weigh about the same. Drier gas feels less."""
_USUAL_GRAVITY, _USUAL_TEMPERATURE_K = 0.65, 320.0
_SUMS = 6


class Conditions(NamedTuple):
    """An hour's means at the choke. The pressure is None unless it was steady and critical."""

    pressure: float | None
    temperature: float | None
    size: float | None


class OpenHour(msgspec.Struct):
    """The parts of an hour that have come. A counter's record can come long after the hour."""

    conditions: Conditions | None = None
    records: dict[str, Record] = {}


class ChokeState(msgspec.Struct):
    compared: str
    """The settings under which the test began."""
    sums: list[float] = msgspec.field(default_factory=lambda: [0.0] * _SUMS)
    """Of `slice_sums`, so far in this hour."""
    open_hours: dict[int, OpenHour] = {}
    told: int | None = None
    """When the choke's last dated change was."""
    size: float | None = None
    effects: dict[str, float] = {}
    """The last that were known."""
    unnamed: list[str] = []
    """The checks in alarm for which the choke has not yet named a meter."""
    test: ChokeTest = msgspec.field(default_factory=ChokeTest)


def slice_sums(choke: Choke, product: str, window: Window) -> list[list[float]]:
    """For each slice, the times and integrals that `conditions_of` takes."""
    pressure = window.measured(choke.upstream)
    temperature, size = (
        window.measured(math.nan if source is None else source)
        for source in (choke.temperature, choke.size)
    )
    critical = pressure_ratio(choke, window) <= choke.critical_ratio
    if choke.temperature is not None and product == "gas":
        critical &= ~np.isnan(temperature)
    sized = ~np.isnan(size)
    rows = [np.where(critical, x, 0.0) for x in (1.0, pressure, pressure * pressure, temperature)]
    rows += [sized, np.where(sized, size, 0.0)]
    table = np.nan_to_num(np.array(rows)) * window.lengths
    sums: list[list[float]] = np.add.reduceat(table, window.slices, axis=1).T.tolist()
    return sums


def conditions_of(sums: list[float]) -> Conditions:
    critical, pressure, square, temperature, sized, size = sums
    mean_size = size / sized if sized else None
    if critical < _LEAST_CRITICAL or pressure <= 0:
        return Conditions(None, None, mean_size)
    mean = pressure / critical
    steady = square / critical - mean * mean <= (_MOST_SWING * mean) ** 2
    return Conditions(mean if steady else None, temperature / critical or None, mean_size)


def stood_still(hour: Record) -> bool:
    """Whether a run was shut in for some of an hour. Missing time says nothing."""
    return hour.covered_s - hour.missing_s - hour.flow_time_s > HOUR / SECOND - _LEAST_FLOW_S


def steady_rate(hour: Record, product: str) -> float | None:
    """In Sm3/s, if the run measured a flow all hour."""
    volume = hour.totals.get(f"{product}_sm3", 0.0)
    steady = hour.quality == "good" and hour.flow_time_s >= _LEAST_FLOW_S and volume > 0
    return volume / hour.flow_time_s if steady else None


def other_phase(site: Site, choke: Choke) -> str | None:
    """The run that meters the rest of the same stream: the named one, or the only one possible."""
    if choke.other_phase or len(site.chokes) > 1:
        return choke.other_phase
    checks = [(each.last.run, each.last.against) for each in site.checks.values()]
    its_own = {choke.flowing, *(run for pair in checks if choke.flowing in pair for run in pair)}
    products = {name: run.last.main_product() for name, run in site.runs.items()}
    others = [name for name, product in products.items() if product != "water"]
    others = [name for name in others if name not in its_own]
    return (
        others[0] if len(others) == 1 and products[others[0]] != products[choke.flowing] else None
    )


def steady_hour(
    hour: Record,
    product: str,
    conditions: Conditions,
    other: Record | None,
    check_meters: Mapping[str, Record],
) -> SteadyHour | None:
    """None unless the flow was steady and critical all hour."""
    rate, (pressure, temperature, size) = steady_rate(hour, product), conditions
    if rate is None or pressure is None:
        return None
    scale = math.sqrt(temperature) / pressure if temperature and product == "gas" else 1 / pressure
    wetness = 1.0
    if product == "gas":
        effects = _of_gas(hour, pressure, temperature)
        liquid = _liquid(other) if other and other.quality == "good" else 0.0
        if liquid > 0:
            effects[LIQUID] = -(1 - _GAS_EXPONENT) / _GAS_EXPONENT * math.log(liquid / pressure)
        wetness = min(_WET_UP_TO * liquid / hour.totals["gas_sm3"], 1.0)
    else:
        effects = {"water": math.log(hour.totals["oil_sm3"] / _liquid(hour))}
        gas = other.totals.get("gas_sm3", 0.0) if other and other.quality == "good" else 0.0
        if gas > 0:
            # In the gas rate, and not the gas-oil ratio, which a faulty oil meter would move too.
            effects["gas"] = -_GAS_EXPONENT / (1 - _GAS_EXPONENT) * math.log(gas / pressure)
    if size and size > 0:
        effects["size"] = 2 * math.log(size)  # a trim that is too small to count as a change
    checked = {run: steady_rate(record, product) for run, record in check_meters.items()}
    ratios = {run: math.log(found * scale) for run, found in checked.items() if found}
    logs = math.log(rate * scale), math.log(pressure)
    return SteadyHour(hour.start, *logs, rate, effects, ratios, wetness)


def _liquid(hour: Record) -> float:
    return hour.totals.get("oil_sm3", 0.0) + max(hour.totals.get("water_sm3", 0.0), 0.0)


def _of_gas(hour: Record, pressure: float, at_the_choke: float | None) -> dict[str, float]:
    """A gas's standard rate through a critical choke goes as p / sqrt(density x T x Z)."""
    figures = hour.averages | hour.factors
    at_the_meter = None if at_the_choke else figures.get("temperature_k")
    # Only the slope of Z over pressure matters here, so a gas that the chart covers is near enough.
    z = z_factor(
        pressure=min(pressure, 1e8),
        temperature=min(max(at_the_choke or at_the_meter or _USUAL_TEMPERATURE_K, 280.0), 500.0),
        relative_density=min(max(figures.get("relative_density", _USUAL_GRAVITY), 0.55), 0.8),
    )
    roots = {"z": float(z), "temperature": at_the_meter}
    roots[DENSITY] = figures.get("base_density_kg_m3")
    return {name: -math.log(value) / 2 for name, value in roots.items() if value and value > 0}
