"""Water vapour and ISO 6976 in the stream."""

import fluids
import pyaga8
import pytest

from metering.errors import InputError
from processors.advice import site_warnings
from processors.meters import redo
from processors.runs.plan import RunPlan
from tests.metered import GAS, ORIFICE, START, one_record, site_of
from tests.metering.standards.test_iso6976 import EXAMPLE_3

KPA, KELVIN = 350.0, 300.0
WATER = 3536.58941 / 350e3
"""Saturated, from the vapour pressure in IAPWS-IF97's table 35."""
DRY = {"methane": 0.75, "ethane": 0.12, "propane": 0.08, "carbon_dioxide": 0.05}
RICH = "composition = { C1 = 75, C2 = 12, C3 = 8, CO2 = 5 }"
TAGS = """[tags]
q = { unit = "m3/s" }
m = { unit = "kg/s" }
w = { unit = "mg/Sm3", accuracy = { of_reading = "10 %" } }"""
LINEAR = (
    ORIFICE[: ORIFICE.index("kind")] + 'kind = "linear-gas"\npressure = "p"\ntemperature = "t"\n'
)
METERS = {
    "orifice": f'{ORIFICE}standard = "iso5167"\nmeasured_at = "300 K"',
    "1985": f'{ORIFICE}standard = "aga3-1985"',
    "turbine": f'{LINEAR}rate = "q"\n{GAS}',
    "coriolis": f'{LINEAR}mass_rate = "m"\n{GAS}',
}


def site_with(meter, keys, gas=RICH, **header):
    return site_of(f"{METERS[meter].replace('[tags]', TAGS).replace(GAS, gas)}\n{keys}", **header)


def minute(site, **changes):
    values = {"dp": 10.0, "p": KPA, "t": KELVIN - 273.15, "q": 0.1, "m": 0.5, "w": 7699.0} | changes
    record = one_record(site, range(60), 60, "calc", **values)
    plan = RunPlan.from_document(site.run_document("gas", START))
    assert redo([(record, plan)])[0].totals == record.totals
    return record


def by_pyaga8(water, kpa, kelvin):
    """Density in kg/m3 and molar mass in kg/kmol, with the water as a component."""
    gas, equation = pyaga8.Composition(), pyaga8.Detail()
    for name, share in {**{n: x * (1 - water) for n, x in DRY.items()}, "water": water}.items():
        setattr(gas, name, share)
    equation.set_composition(gas)
    equation.pressure, equation.temperature = kpa, kelvin
    equation.calc_density()
    equation.calc_properties()
    return equation.d * equation.mm, equation.mm


@pytest.mark.parametrize("meter", ["orifice", "turbine", "coriolis"])
@pytest.mark.parametrize("water", ["saturated", f"{100 * WATER} mol%", "480.6 lb/MMscf", "w"])
def test_dry_gas_agrees_with_a_mole_balance_by_other_programs(meter, water):
    density, molar_mass = by_pyaga8(WATER, KPA, KELVIN)
    orifice = {"D": 0.1, "D2": 0.05, "P1": 350e3, "P2": 340e3, "mu": 1.0268e-5, "k": 1.3}
    wet_mass_rate = {
        "orifice": fluids.differential_pressure_meter_solver(**orifice, rho=density, taps="flange"),
        "turbine": 0.1 * density,
        "coriolis": 0.5,
    }[meter]
    base_density, dry_molar_mass = by_pyaga8(0.0, 101.325, 288.15)
    mass = 60 * wet_mass_rate / molar_mass * (1 - WATER) * dry_molar_mass
    record = minute(site_with(meter, f'water_vapour = "{water}"'))
    totals, plain = record.totals, minute(site_with(meter, "")).factors
    # The reference has the wet gas's own Z, which the records do not.
    assert totals["mass_kg"] == pytest.approx(mass, rel=100e-6)
    assert totals["gas_sm3"] == pytest.approx(mass / base_density, rel=100e-6)
    wet = totals["gas_sm3"] + totals["water_vapour_sm3"]
    assert totals["water_vapour_sm3"] / wet == pytest.approx(WATER, rel=2e-4)
    assert totals["energy_mj"] == totals["gas_sm3"] * plain["heating_value_j_sm3"] / 1e6
    assert not record.flags
    if water == "w":
        assert record.error_terms["gas_sm3"]["w"] == pytest.approx(-wet * WATER / 10, rel=0.3)


def test_the_factor_form_with_a_gravity_alone():
    gas = 'compressibility = "ideal"\nrelative_density = 0.8'
    wet, dry = (minute(site_with("1985", key, gas)) for key in ('water_vapour = "1 %"', ""))
    gravity = 0.99 * 0.8 + 0.01 * 18.0153 / 28.9625
    ratio = wet.totals["gas_sm3"] / dry.totals["gas_sm3"]
    assert ratio == pytest.approx(0.99 * (0.8 / gravity) ** 0.5, rel=2e-6)
    assert wet.totals["gas_sm3"] == wet.factors["imv"] * wet.totals["integral_value"]


@pytest.mark.parametrize(("water", "degc"), [("12000 ppmv", 26.85), ("saturated", 75.0)])
def test_more_water_than_is_credible_is_flagged(water, degc):
    record = minute(site_with("turbine", f'water_vapour = "{water}"'), t=degc)
    assert record.flags == ("water_vapour_range",)


@pytest.mark.parametrize(("reading", "flags"), [(-5.0, ()), (-4000.0, ("water_vapour_range",))])
def test_a_moisture_analyser_far_below_zero_is_flagged(reading, flags):
    record = minute(site_with("turbine", 'water_vapour = "w"'), w=reading)
    assert (record.totals["water_vapour_sm3"], record.flags) == (0, flags)


@pytest.mark.parametrize(("reading", "flags"), [(-0.01, ()), (-1.5, ("composition_sum",))])
def test_a_live_component_far_below_zero_is_flagged(reading, flags):
    text = METERS["turbine"].replace("[tags]", f'{TAGS}\nc6 = {{ unit = "mol%" }}')
    site = site_of(text.replace(GAS, 'composition = { C1 = 90, C2 = 8.8, "C6+" = "c6" }'))
    assert one_record(site, range(60), 60, "calc", p=KPA, t=20.0, q=0.1, c6=reading).flags == flags


@pytest.mark.parametrize("keys", ["", 'heating_standard = "gpa2172"'])
def test_advice_at_a_base_of_zero_degrees(keys):
    warnings = site_warnings(site_with("turbine", keys, base_temperature="0 degC"))
    assert any("heating_standard" in line for line in warnings) == (not keys)


def test_iso_6976_changes_the_energy_and_not_the_volume():
    """Published: example 3 of its annex D, at 25 and 0 degC."""
    gas = f"composition = {{ {', '.join(f'{n} = {100 * x}' for n, x in EXAMPLE_3.items())} }}"
    keys = 'heating_standard = "iso6976"\ncombustion_temperature = "25 degC"'
    iso, gpa = (minute(site_with("turbine", k, gas, base_temperature="0 degC")) for k in (keys, ""))
    assert iso.totals["gas_sm3"] == gpa.totals["gas_sm3"]
    assert iso.totals["energy_mj"] / iso.totals["gas_sm3"] == pytest.approx(41.89360, abs=5e-6)
    names = ("net_heating_value_j_sm3", "wobbe_index_j_sm3", "net_wobbe_index_j_sm3")
    printed = (37.85228e6, 53.02930e6, 47.91376e6)
    assert [iso.factors[name] for name in names] == pytest.approx(printed, abs=5)
    assert iso.factors["iso6976_density_kg_m3"] == pytest.approx(0.80701, abs=5e-6)


SATURATED = 'water_vapour = "saturated"\n'
ISO = 'heating_standard = "iso6976"\n'
WET_GAS = 'wet_gas = { meter_factor = 1.0, gas_fraction = 0.9, condensate_yield = "0 m3/Sm3" }'


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (f"{SATURATED}composition = {{ C1 = 99, water = 1 }}", "a second time"),
        (f'{SATURATED}{RICH}\nheating_basis = "saturated"', "both take water out"),
        (f"{SATURATED}{RICH}\n{WET_GAS}", "take water out twice"),
        (f"water_vapour = 0.05\n{RICH}", "is no water content"),
        (f'water_vapour = "112 mg/m3"\n{RICH}', "mg/Sm3"),
        (f'water_vapour = "Saturated"\n{RICH}', 'write "saturated"'),
        (f'saturation = "bukacek"\n{RICH}', "takes nothing out"),
        (f"{ISO}{RICH}", "go together"),
        (f'combustion_temperature = "25 degC"\n{RICH}', "go together"),
        (f'{ISO}combustion_temperature = "10 degC"\n{RICH}', "`combustion_temperature`: .* not 10"),
        (f'{ISO}combustion_temperature = "0 degC"\nheating_value = "1 MJ/Sm3"\n{RICH}', "without"),
    ],
)
def test_keys_that_contradict_each_other_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        site_with("turbine", keys, "")


def test_a_mass_meter_needs_a_pressure_to_know_saturation():
    with pytest.raises(InputError, match="`pressure` is missing"):
        site_of(f'{TAGS}\n[runs.gas]\nkind = "linear-gas"\nmass_rate = "m"\n{RICH}\n{SATURATED}')


@pytest.mark.parametrize("keys", ["", SATURATED, 'water_vapour = "none"'])
def test_advice_at_low_pressure(keys):
    text = ORIFICE.replace('"p"', '"50 psia"').replace('"t"', '"80 degF"')
    warnings = [line for line in site_warnings(site_of(text + keys)) if "water_vapour" in line]
    assert ["1 % of a saturated gas" in line for line in warnings] == ([] if keys else [True])
