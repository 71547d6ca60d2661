"""The example's month against one worked out row by row with fluids, pyaga8 and plain arithmetic.

`worked_out` uses none of welltally. The figures of the site file are typed here again.
"""

import csv
import math
import zipfile
from collections import defaultdict
from pathlib import Path

import fluids
import numpy as np
import pyaga8
from pytest import approx  # noqa: PT013

from tests.formats.books import command, table

EXAMPLE = Path(__file__).parents[2] / "examples/gas-station"


def test_the_month(tmp_path):
    command("run", EXAMPLE / "site.toml", "--data", tmp_path)
    rows = table(command, "records", "--data", tmp_path, "--period", "month", "--to", "2026-03-01")
    month = {row["run"]: row for row in rows}
    booked = {run: [float(row["gas_sm3"]), float(row["energy_mj"])] for run, row in month.items()}
    assert booked == {run: approx(both, rel=50e-6) for run, both in worked_out().items()}
    assert {run: (row["quality"], row["flags"]) for run, row in month.items()} == {
        run: ("good", "" if "storage" in run or run == "fuel" else "backup_in_use") for run in month
    }
    command("audit", "inlet", "2026-02", "--data", tmp_path, "--output", tmp_path / "audit.zip")
    with zipfile.ZipFile(tmp_path / "audit.zip") as package:
        settings = csv.DictReader(package.read("parts-settings.csv").decode().splitlines())
    hexane = {(row["run"], row["value"]) for row in settings if row["key"].endswith("C6+.C6")}
    assert hexane == {("north", "60"), ("south", "47")}


def with_hexanes_plus(percent, split, **others):
    parts = zip(("hexane", "heptane", "octane"), split, strict=True)
    return others | {name: percent * share for name, share in parts}


NORTH = [
    with_hexanes_plus(
        plus, (0.6, 0.3, 0.1), methane=c1, ethane=c2, propane=c3, n_butane=c4, nitrogen=n2
    )
    | {"carbon_dioxide": 1.0}
    for c1, c2, c3, c4, plus, n2 in ((86.3, 6.5, 2.9, 1.2, 0.9, 1.2), (85.4, 7, 3.1, 1.3, 1.1, 1.1))
]
SOUTH = with_hexanes_plus(0.5, (0.47, 0.36, 0.17), methane=90, ethane=5, propane=2, nitrogen=2.5)
DRY = {"methane": 89, "ethane": 6, "propane": 2.5, "nitrogen": 1.8, "carbon_dioxide": 0.7}
VISCOSITY, EXPONENT = 0.010268e-3, 1.3
CARBON_STEEL, STAINLESS = 11.16e-6, 16.65e-6
"""Per kelvin: AGA 3's 6.20e-6 and 9.25e-6 per degF."""
GPA_2145 = {
    "methane": (1010.0, 0.0116),
    "ethane": (1769.7, 0.0238),
    "propane": (2516.1, 0.0347),
    "n_butane": (3262.3, 0.0470),
    "hexane": (4755.9, 0.0776),
    "heptane": (5502.6, 0.0951),
    "octane": (6249.0, 0.1128),
    "nitrogen": (0.0, 0.00442),
    "carbon_dioxide": (0.0, 0.0195),
}
"""Gross Btu per ideal ft3 at 60 degF and 14.696 psia, and the summation factor."""


def moles_and_molar_mass(analysis, pascal, kelvin):
    """In kmol/m3 and kg/kmol, by AGA 8 Detail."""
    gas, detail = pyaga8.Composition(), pyaga8.Detail()
    for name, percent in analysis.items():
        setattr(gas, name, percent / sum(analysis.values()))
    detail.set_composition(gas)
    detail.pressure, detail.temperature = pascal / 1000, kelvin
    detail.calc_density()
    detail.calc_properties()
    return detail.d, detail.mm


def heating_value(analysis):
    """In MJ/Sm3: GPA 2172 at 60 degF, carried to 15 degC by the gas's density."""
    heat, summation = np.average([GPA_2145[n] for n in analysis], 0, [*analysis.values()])
    at_60 = heat / (1 - 14.696 * summation**2) * 1055.05585e-6 / 0.3048**3
    cold, warm = (moles_and_molar_mass(analysis, 101_325, k)[0] for k in (288.15, 519.67 / 1.8))
    return at_60 * cold / warm


def vapour_pressure(kelvin):
    """Wagner and Pruss (1993), in Pa."""
    factors = -7.85951783, 1.84408259, -11.7866497, 22.6807411, -15.9618719, 1.80122502
    terms = zip(factors, (1, 1.5, 3, 3.5, 4, 7.5), strict=True)
    return 22.064e6 * math.exp(
        647.096 / kelvin * sum(a * (1 - kelvin / 647.096) ** n for a, n in terms)
    )


def dry_rate(meter, pipe, bore, analysis, dp, upstream, kelvin, *, wet=False, curve=None):
    """In Sm3/s."""
    if dp <= 0:
        return 0.0
    moles, molar_mass = moles_and_molar_mass(analysis, upstream, kelvin)
    water = vapour_pressure(kelvin) / upstream if wet else 0.0
    molar_mass = (1 - water) * molar_mass + water * 18.0153
    pipe, bore = (
        size * (1 + steel * (kelvin - 293.15))
        for size, steel in ((pipe, CARBON_STEEL), (bore, STAINLESS))
    )
    coefficient = 1.0 if curve else None
    for _ in range(4 if curve else 1):
        mass = fluids.differential_pressure_meter_solver(
            D=pipe,
            D2=bore,
            P1=upstream,
            P2=upstream - dp,
            rho=moles * molar_mass,
            mu=VISCOSITY,
            k=EXPONENT,
            meter_type=meter,
            taps="flange",
            C_specified=coefficient,
        )
        coefficient = curve and float(np.interp(4 * mass / (math.pi * pipe * VISCOSITY), *curve))
    return mass / molar_mass * (1 - water) / moles_and_molar_mass(analysis, 101_325, 288.15)[0]


def worked_out():
    """Each run's Sm3 and MJ."""
    month, on_high_range = defaultdict(lambda: np.zeros(2)), False
    rows = csv.DictReader((EXAMPLE / "logger.csv").read_text().splitlines())
    for row in (row for row in rows if row["time"] < "2026-03"):
        low = float(row["north_dp"])
        on_high_range = low >= 45 or (on_high_range and low > 40)
        north, south, fuel, storage = (
            100 * float(row[name])
            for name in (
                "north_dp_high" if on_high_range else "north_dp",
                "south_dp",
                "fuel_dp",
                "storage_dp",
            )
        )
        inlet = (
            1e5 * (float(row["inlet_p"] or row["inlet_p_spare"]) + 1),
            float(row["inlet_t"]) + 273.15,
        )
        outlet, warm = 1e5 * (float(row["outlet_p"]) + 1), float(row["outlet_t"]) + 273.15
        analysis, curve = NORTH[row["time"] >= "2026-02-15"], ([2e5, 2e6], [0.986, 0.994])
        venturi = "machined convergent venturi tube", 0.15, 0.075, SOUTH
        wedge = "wedge meter", 0.1, 0.03, DRY
        rates = {
            "north": dry_rate("ISO 5167 orifice", 0.2, 0.12, analysis, north, *inlet, wet=True),
            "south": dry_rate(*venturi, south, *inlet, wet=True, curve=curve),
            "fuel": dry_rate("cone meter", 0.0525, 0.045, DRY, fuel, outlet, warm),
            "to-storage": dry_rate(*wedge, storage, outlet, warm),
            # In reverse, the pressure tap is downstream.
            "from-storage": dry_rate(*wedge, -storage, outlet - storage, warm),
        }
        for run, rate in rates.items():
            gas = {"north": analysis, "south": SOUTH}.get(run, DRY)
            month[run] += rate * 4 * 3600 * np.array([1, heating_value(gas)])
    month["inlet"] = month["north"] + month["south"]
    month["delivered"] = (
        month["inlet"] + month["from-storage"] - month["fuel"] - month["to-storage"]
    )
    return {run: both.tolist() for run, both in month.items()}
