"""Published: ISO 6976:2016, annex D, as copied in github.com/ErikvanderWerff/iso6976-py_2016."""

import pytest

from metering.standards import gpa2172, iso6976
from metering.standards.components import COMPONENTS
from metering.standards.limits import OutOfRangeError
from tests.metering.standards.gas_figures import celsius, fahrenheit

EXAMPLE_1 = {"C1": 0.933212, "C2": 0.025656, "C3": 0.015368, "N2": 0.010350, "CO2": 0.015414}
EXAMPLE_2 = {"C1": 0.931819, "C2": 0.025618, "N2": 0.010335, "CO2": 0.015391, "H2O": 0.016837}
EXAMPLE_3 = {"C1": 0.922393, "C2": 0.025358, "C3": 0.015190, "nC4": 0.000523, "iC4": 0.001512}
EXAMPLE_3 |= {"nC5": 0.002846, "iC5": 0.002832, "neoC5": 0.001015, "C6": 0.002865}
EXAMPLE_3 |= {"N2": 0.010230, "CO2": 0.015236}


def at(gas, combustion, metering, **more):
    return iso6976.properties(
        gas, combustion_temperature=combustion, metering_temperature=metering, **more
    )


@pytest.mark.parametrize(
    ("gas", "temperature", "molar_mass", "z", "gross"),
    [
        (EXAMPLE_1, celsius(15), 17.388430, 0.99776224, 38.410611),
        (EXAMPLE_2, fahrenheit(60), 16.989170, 0.9975690, 36.874304),
    ],
    ids=["D.2", "D.3"],
)
def test_examples_1_and_2(gas, temperature, molar_mass, z, gross):
    found = at(gas, temperature, temperature)
    assert found.molar_mass * 1e3 == pytest.approx(molar_mass, abs=5e-7)
    assert found.z == pytest.approx(z, abs=1e-7)
    assert found.gross_calorific_value / 1e6 == pytest.approx(gross, abs=1e-6)


@pytest.mark.parametrize(
    ("combustion", "metering", "printed"),
    [
        (15, 15, (39.73351, 35.86811, 50.30318, 45.40954, 0.76462, 0.62391)),
        (25, 0, (41.89360, 37.85228, 53.02930, 47.91376, 0.80701, 0.62411)),
    ],
    ids=["D.4.3", "D.4.4"],
)
def test_example_3_to_its_printed_digits(combustion, metering, printed):
    found = at(EXAMPLE_3, celsius(combustion), celsius(metering))
    figures = (*(value / 1e6 for value in found[:4]), found.density, found.relative_density)
    assert figures == pytest.approx(printed, abs=5e-6)


@pytest.mark.parametrize("name", [name for name in COMPONENTS if name != "H2O"])
def test_each_component_agrees_with_gpa_2145(name):
    """Another standard's table, so a slip in either shows."""
    gas, sixty = {"C1": 0.98} | {name: 1.0 if name == "C1" else 0.02}, fahrenheit(60)
    theirs = gpa2172.properties(gas, base_pressure=101325.0, base_temperature=sixty)
    ours = at(gas, sixty, sixty)
    assert ours.gross_calorific_value == pytest.approx(theirs.heating_value, rel=1e-4)
    assert ours.molar_mass == pytest.approx(theirs.molar_mass, rel=5e-6)


def test_range():
    with pytest.raises(OutOfRangeError, match=r"tables for 0, 15, 15\.55, 20 degC, not 25"):
        at(EXAMPLE_1, celsius(25), celsius(25))
    at({"C8": 1.0}, celsius(0), celsius(0), metering_pressure=80e3, flags=(flags := {}))
    assert set(flags) == {"base_range", "composition_range"}
