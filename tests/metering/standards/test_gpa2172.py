import pytest

from metering.standards import aga8, gpa2172
from metering.standards.components import COMPONENTS, MOLAR_MASS
from metering.standards.limits import OutOfRangeError
from tests.metering.standards.gas_figures import BTU_PER_CUBIC_FOOT, GULF_COAST, PSI, fahrenheit

BASE = {"base_pressure": 14.73 * PSI, "base_temperature": fahrenheit(60)}


def test_gulf_coast_gas():
    """Published: the AGA 8 figures for this gas, in NIST's tables."""
    gas = gpa2172.properties(GULF_COAST, **BASE)
    assert gas.heating_value / BTU_PER_CUBIC_FOOT == pytest.approx(1036.05, rel=1e-4)
    assert gas.relative_density == pytest.approx(0.581078, rel=1e-4)


def test_gulf_coast_gas_at_a_base_of_0_degc():
    """Published: NIST's tables, which burn it at 15 degC."""
    gas = gpa2172.properties(GULF_COAST, base_pressure=101325.0, base_temperature=273.15)
    assert gas.heating_value == pytest.approx(40.7259e6, rel=1e-4)
    assert gas.relative_density == pytest.approx(0.581202, rel=1e-4)


@pytest.mark.parametrize("temperature", [273.15, 288.15, 293.15])
def test_energy_by_mass_is_energy_by_volume(temperature):
    gas = gpa2172.properties(GULF_COAST, base_pressure=101325.0, base_temperature=temperature)
    density = aga8.detail(GULF_COAST, 101325.0, temperature).density
    assert gas.mass_heating_value * density == pytest.approx(gas.heating_value, rel=1e-4)


def test_saturated_gas():
    """Water's 0.25640 psia at 60 degF is GPA 2172's; 1705.7 Pa at 15 degC is the steam tables'."""
    dry = gpa2172.properties(GULF_COAST, **BASE)
    wet = gpa2172.properties(GULF_COAST, **BASE, saturated=True)
    assert wet.water_fraction == pytest.approx(0.25640 / 14.73, rel=1e-4)
    assert wet.ideal_heating_value / dry.ideal_heating_value == pytest.approx(0.982593, abs=2e-6)
    metric = gpa2172.properties(
        GULF_COAST, base_pressure=1e5, base_temperature=288.15, saturated=True
    )
    assert metric.water_fraction == pytest.approx(0.017057, rel=1e-4)


def test_water_in_the_analysis_is_not_counted_twice():
    damp = gpa2172.properties({"C1": 0.99, "H2O": 0.01}, **BASE, saturated=True)
    assert damp == pytest.approx(gpa2172.properties({"C1": 1.0}, **BASE, saturated=True))


def test_liquid_content():
    """By hand, from GPA 2145's 36.39 ft3/gal, with Z = 1 - 14.73 x 0.01391^2 = 0.99715."""
    gas = {"C1": 0.9, "C3": 0.1}
    expected = 1000 * 0.1 / 36.39 * (14.73 / 14.696) / 0.99715 * gpa2172.GPM
    assert gpa2172.liquid_contents(gas, **BASE) == pytest.approx({"C3": expected}, rel=1e-4)
    assert gpa2172.properties(gas, **BASE).liquid_content == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("name", COMPONENTS)
def test_each_molar_mass_agrees_with_pyaga8(name):
    theirs = aga8.gerg2008({name: 1.0}, 100.0, 500.0).molar_mass
    assert MOLAR_MASS[name] == pytest.approx(theirs, rel=2e-5)


def test_line_conditions_are_no_base():
    with pytest.raises(OutOfRangeError, match="base of 90 to 110 kPa"):
        gpa2172.properties(GULF_COAST, base_pressure=5e5, base_temperature=288.15)
