import numpy as np
import pytest

from metering.standards import api11_1, api11_1_1980
from metering.standards.api11_1 import BASE_15C, BASE_20C, BASE_60F
from metering.standards.limits import OutOfRangeError
from tests.metering.standards.liquid_units import PSI, celsius, fahrenheit, from_api


# Published: API MPMS 11.1 (2004), 11.1.6.1 examples 1, 4 and 6; 11.1.7.1 examples 1 and 2.
@pytest.mark.parametrize(
    ("commodity", "density", "base", "temperature", "pressure", "ctl", "cpl"),
    [
        ("crude", from_api(17.785), BASE_60F, fahrenheit(-27.7), 0, 1.033011591958, 1),
        (
            "products",
            0.7943 * 999.016,
            BASE_60F,
            fahrenheit(85),
            247.3 * PSI,
            0.986832406683,
            1.001646525013,
        ),
        (
            "products",
            657.3,
            BASE_60F,
            fahrenheit(27.3),
            1234.5 * PSI,
            1.026475833518,
            1.012417396817,
        ),
        ("crude", 772.3, BASE_15C, celsius(-32.8), 24.6e5, 1.048420095319, 1.001652488031),
        ("crude", 772.3, BASE_20C, celsius(-32.8), 24.65e5, 1.053312668251, 1.001635234957),
    ],
)
def test_base_to_line(commodity, density, base, temperature, pressure, ctl, cpl):
    found = api11_1.correction(
        base_density=density,
        base_temperature=base,
        temperature=temperature,
        gauge_pressure=pressure,
        commodity=commodity,
    )
    assert (found.ctl, found.cpl) == pytest.approx((ctl, cpl), rel=1e-8)


# Published: 11.1.6.2 examples 1, 5, 7 and 8.
@pytest.mark.parametrize(
    ("commodity", "observed", "degf", "psig", "expected"),
    [
        ("crude", 823.7, 80.3, -5, 832.048516184234),
        ("products", 803.141, 25.3, 267, 787.507922593917),
        ("special", 853.7, 84.5, 573, 863.403098613648),
        ("lube", from_api(23.6), 78.7, 128, 917.442430351448),
    ],
)
def test_observed_to_base(commodity, observed, degf, psig, expected):
    found = api11_1.observed_to_base(
        observed_density=observed,
        base_temperature=BASE_60F,
        temperature=fahrenheit(degf),
        gauge_pressure=psig * PSI,
        commodity=commodity,
        expansion_coefficient=1.8 * 0.00057634 if commodity == "special" else None,
    )
    assert found.base_density == pytest.approx(expected, rel=1e-8)


def test_cpl_uses_only_the_pressure_above_equilibrium():
    def cpl(pressure, equilibrium):
        return api11_1.correction(
            base_density=850.0,
            base_temperature=BASE_15C,
            temperature=310.0,
            gauge_pressure=pressure,
            equilibrium_gauge_pressure=equilibrium,
        ).cpl

    assert cpl(30e5, 20e5) == cpl(10e5, 0.0) == cpl(10e5, -0.5e5) > 1
    assert cpl(10e5, 20e5) == 1


@pytest.mark.parametrize("commodity", ["crude", "products", "lube"])
@pytest.mark.parametrize("base", [BASE_60F, BASE_15C, BASE_20C])
def test_round_trip_and_each_element_is_independent_of_its_neighbours(commodity, base):
    random = np.random.default_rng(1)
    density = random.uniform(805 if commodity == "lube" else 620, 1150, 60)
    temperature, pressure = random.uniform(225, 420, 60), random.uniform(0, 100e5, 60)

    def there_and_back(pick):
        line = {
            "temperature": pick(temperature),
            "gauge_pressure": pick(pressure),
            "base_temperature": base,
            "commodity": commodity,
        }
        there = api11_1.correction(base_density=pick(density), **line)
        return there + api11_1.observed_to_base(observed_density=there.line_density, **line)

    together = np.array(there_and_back(lambda values: values))
    back = api11_1.Correction(*together[len(together) // 2 :])
    assert back.base_density == pytest.approx(density, abs=1e-5)
    for index in range(60):
        alone = there_and_back(lambda values, index=index: float(values[index]))
        assert list(alone) == together[:, index].tolist()


@pytest.mark.parametrize(
    ("key", "good", "bad", "flag"),
    [
        ("temperature", fahrenheit(302), fahrenheit(302.05), "oil_temperature_range"),
        ("temperature", fahrenheit(-58), fahrenheit(-58.05), "oil_temperature_range"),
        ("gauge_pressure", 1500 * 6894.757293, 1501 * PSI, "oil_pressure_range"),
        ("base_density", 612.0, 600.0, "oil_density_range"),
    ],
)
def test_out_of_range_is_refused_or_flagged(key, good, bad, flag):
    given = {"base_density": 850.0, "base_temperature": BASE_15C, "temperature": 300.0}
    given[key] = np.array([good, bad])
    with pytest.raises(OutOfRangeError, match="covers"):
        api11_1.correction(**given)
    flags = {}
    assert np.isfinite(api11_1.correction(**given, flags=flags).ctpl).all()
    assert {name: mask.tolist() for name, mask in flags.items()} == {flag: [False, True]}


@pytest.mark.parametrize("base", [BASE_60F, BASE_15C])
@pytest.mark.parametrize(
    "bad",
    [
        {"temperature": np.nan},
        {"gauge_pressure": np.nan},
        {"gauge_pressure": 1e12},
        {"base_density": 0.85},
        {"base_density": -1.0},
        {"base_temperature": 273.15},
        {"commodity": "special"},
    ],
)
def test_no_solution_raises_even_with_flags(base, bad):
    given = {"base_density": 850.0, "base_temperature": base, "temperature": 300.0}
    with pytest.raises(OutOfRangeError):
        api11_1.correction(**given | bad, flags={})


def test_a_density_between_two_product_groups_is_flagged():
    line = {"base_temperature": BASE_60F, "temperature": 400.0, "commodity": "products"}
    flags = {}
    for boundary in (770.3520, 787.5195, 838.3127):
        sides = api11_1.correction(base_density=np.array([boundary - 1e-9, boundary]), **line)
        found = api11_1.observed_to_base(
            observed_density=sides.line_density.mean(), **line, flags=flags
        )
        assert found.base_density == pytest.approx(boundary, abs=0.01)
    assert list(flags) == ["product_group_boundary"]


def test_hydrometer_referred_to_60f():
    # By hand: 1 - 0.00001278 * 40 - 0.0000000062 * 1600.
    found = api11_1.hydrometer_correction(
        temperature=fahrenheit(100), reference_temperature=BASE_60F
    )
    assert found == pytest.approx(0.99947888, abs=1e-12)


# Published: 6A and 54A as quoted in API MPMS 20.1 appendices B and C;
# 54B from Measurement Canada's volume correction tables (2016), quoted at second hand.
@pytest.mark.parametrize(
    ("table", "density", "temperature", "printed"),
    [
        (api11_1_1980.table_6a, from_api(23.53), fahrenheit(100), 0.9835),
        (api11_1_1980.table_6a, from_api(23.53), fahrenheit(68), 0.9967),
        (api11_1_1980.table_54a, 911.9, celsius(20), 0.9963),
        (api11_1_1980.table_54b, 800.0, celsius(-20), 1.0322),
        (api11_1_1980.table_54b, 710.0, celsius(25), 0.9869),
    ],
)
def test_1980_tables(table, density, temperature, printed):
    assert round(table(base_density=density, temperature=temperature), 4) == printed
    with pytest.raises(OutOfRangeError, match="covers"):
        table(base_density=1100.0, temperature=temperature)


def test_table_54b_has_the_constants_of_the_2004_edition_in_every_product_group():
    # They are the same per degree, so the same density and rise differ by the IPTS-68 shift alone.
    density = np.array([700.0, 780.0, 810.0, 900.0])
    newer = api11_1.correction(
        base_density=density,
        base_temperature=BASE_60F,
        temperature=BASE_60F + 35,
        commodity="products",
    )
    older = api11_1_1980.table_54b(base_density=density, temperature=BASE_15C + 35)
    assert older == pytest.approx(newer.ctl, abs=2e-5)
