"""AGA 8, NX-19 and the Standing-Katz fits. "NIST" is the tables of github.com/usnistgov/AGA8."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from metering.errors import InputError
from metering.standards import aga8, aga8_gross, nx19, standing_katz
from metering.standards.limits import OutOfRangeError
from tests.metering.standards.gas_figures import GULF_COAST, PSI, fahrenheit

both = pytest.mark.parametrize("method", [aga8.detail, aga8.gerg2008])
GRAVITY = {
    "relative_density": 0.581202,
    "co2": 0.005956,
    "reference_pressure": 101325.0,
    "reference_temperature": 273.15,
}
HEAT = {"heating_value": 40.7259e6, "combustion_temperature": 288.15}


def test_detail_and_gerg_match_nist():
    state = aga8.detail(GULF_COAST, 101325.0, 273.15)
    assert (state.z, state.speed_of_sound) == pytest.approx((0.997412, 419.588), rel=2e-6)
    assert aga8.gerg2008(GULF_COAST, 12e6, 293.15).z == pytest.approx(0.802475, rel=2e-6)


def test_gross_matches_nist():
    found = (
        aga8_gross.state(aga8_gross.from_composition(GULF_COAST), 6e6, 333.15, flags={}).z,
        aga8_gross.state(aga8_gross.method_1(**GRAVITY, **HEAT), 12e6, 333.15, flags={}).z,
        aga8_gross.state(aga8_gross.method_2(**GRAVITY, n2=0.002595), 12e6, 313.15, flags={}).z,
    )
    assert found == pytest.approx((0.932603, 0.888023, 0.851659), rel=2e-6)


def test_gross_density_is_close_to_detail():
    gross = aga8_gross.state(aga8_gross.method_2(**GRAVITY, n2=0.002595), 5e6, 290.0)
    assert gross.density == pytest.approx(aga8.detail(GULF_COAST, 5e6, 290.0).density, rel=5e-4)


def in_a_new_thread(method, *arguments):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(method, *arguments).result()


@both
def test_a_result_does_not_depend_on_earlier_calls(method):
    nearly = GULF_COAST | {"C2": GULF_COAST["C2"] + 5e-8}
    calls = [
        (GULF_COAST, 6e6, 300.0),
        (GULF_COAST, 6e6, 300.0 + 5e-8),
        (nearly, 6e6, 300.0),
        ({"C1": 0.5, "H2S": 0.5}, 1e6, 300.0),
        ({"N2": 1.0}, 6e6, 300.0),
        (GULF_COAST, 6e6, 300.0),
    ]
    assert [method(*call) for call in calls] == [in_a_new_thread(method, *call) for call in calls]


@both
def test_threads_do_not_disturb_each_other(method):
    pressure = np.linspace(1e5, 1e7, 3000)

    def z(ethane):
        return method({"C1": 1 - ethane, "C2": ethane}, pressure, 300.0).z.tolist()

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(z, [0, 0.1, 0.2, 0.3])) == [z(x) for x in (0, 0.1, 0.2, 0.3)]


@both
def test_arrays_broadcast(method):
    assert method(GULF_COAST, np.full((3, 1), 1e6), np.array([280.0, 300.0])).z.shape == (3, 2)
    assert method(GULF_COAST, np.array([]), 300.0).z.shape == (0,)


def test_an_analysis_is_normalised():
    assert aga8.detail({"C1": 0.995}, 6e6, 300.0) == aga8.detail({"C1": 1.0}, 6e6, 300.0)


@pytest.mark.parametrize(
    ("gas", "message"),
    [
        ({"C1": 90, "C2": 10}, "sum to 100"),
        ({}, "sum to 0"),
        ({"methane": 1.0}, "'methane'"),
        ({"C1": 1.1, "C2": -0.1}, "C2"),
        ({"C1": float("nan")}, "C1"),
    ],
)
def test_a_bad_analysis_is_refused(gas, message):
    with pytest.raises(InputError, match=message):
        aga8.detail(gas, 6e6, 300.0, flags={})


def test_detail_range():
    rich = {"C1": 0.85, "C3": 0.15}
    with pytest.raises(OutOfRangeError, match="12 % C3"):
        aga8.detail(rich, 1e6, 300.0)
    flags = {}
    aga8.detail(rich, np.array([1e6, 3e8]), np.array([700.0, 400.0]), flags)
    assert {name: mask.tolist() for name, mask in flags.items()} == {
        "composition_range": True,
        "pressure_range": [False, True],
        "temperature_range": [True, False],
    }


def test_no_gas_state_is_refused_and_leaves_no_trace():
    before = aga8.detail(GULF_COAST, 6e6, 300.0)
    with pytest.raises(OutOfRangeError, match="no gas state"):
        aga8.detail(GULF_COAST, 6e6, 20.0, flags={})
    assert aga8.detail(GULF_COAST, 6e6, 300.0) == before


def test_gross_range():
    flags = {}
    sour = aga8_gross.from_composition({"C1": 0.99, "H2S": 0.01}, flags)
    aga8_gross.state(sour, 9e6, 270.0, flags)
    assert set(flags) == {"composition_range", "pressure_range", "temperature_range"}
    with pytest.raises(OutOfRangeError, match="relative density"):
        aga8_gross.method_2(**GRAVITY | {"relative_density": 0.9}, n2=0.1)


def test_gross_1_flags_a_little_negative_nitrogen_and_refuses_more():
    flags = {}
    mixture = aga8_gross.method_1(**GRAVITY, **HEAT | {"heating_value": 41e6}, flags=flags)
    assert -0.01 < mixture.n2 < 0
    assert flags == {"composition_range": True}
    with pytest.raises(OutOfRangeError, match="no gas that fits"):
        aga8_gross.method_1(**GRAVITY, **HEAT | {"heating_value": 45e6}, flags={})


@pytest.mark.parametrize(
    ("psig", "degf", "fpv"),
    [
        (500, 60, 1.041325),
        (1700, -25, 1.351094),
        (3000, -25, 1.2211),
        (3000, 60, 1.134059),
        (3500, 140, 1.057141),
        (4000, 220, 1.011596),
    ],
)
def test_nx19_regions(psig, degf, fpv):
    """The same equations, coded separately: no published value was to be had for these."""
    found = nx19.supercompressibility(
        pressure=(psig + 14.7) * PSI, temperature=fahrenheit(degf), relative_density=0.6
    )
    assert found == pytest.approx(fpv, rel=2e-5)


@pytest.mark.parametrize(
    ("psig", "degf", "gravity", "fpv"), [(460, 141, 0.689, 1.0296), (450, 120, 0.665, 1.0306)]
)
def test_nx19_gives_the_deviation_factors_of_api_20_1(psig, degf, gravity, fpv):
    """Published: API MPMS 20.1 (1993), appendix J. It names no method, and no CO2 or N2."""
    found = nx19.supercompressibility(
        pressure=(psig + 14.7) * PSI, temperature=fahrenheit(degf), relative_density=gravity
    )
    assert found == pytest.approx(fpv, abs=5e-5)


def test_nx19_is_close_to_detail():
    pressure = np.linspace(1e5, 7e6, 30)
    fpv = nx19.supercompressibility(
        pressure=pressure, temperature=300.0, relative_density=0.581078, co2=0.005956, n2=0.002595
    )
    base = aga8.detail(GULF_COAST, 14.73 * PSI, fahrenheit(60)).z
    assert fpv == pytest.approx(
        np.sqrt(base / aga8.detail(GULF_COAST, pressure, 300.0).z), rel=0.0015
    )


def nx19_at(pi, tau):
    """At a gravity of 0.6 the adjustments are 156.47/156.468 and 1."""
    psia = (1000 * pi - 14.7) * 156.468 / 156.47 + 14.7
    return nx19.supercompressibility(
        pressure=psia * PSI, temperature=fahrenheit(500 * tau - 460), relative_density=0.6
    )


@pytest.mark.parametrize("pi", [1.3, 2.0])
def test_nx19_is_continuous_in_pressure(pi):
    tau = np.linspace(0.841, 1.399, 60)
    assert nx19_at(pi - 1e-9, tau) == pytest.approx(nx19_at(pi + 1e-9, tau), rel=1e-6)


@pytest.mark.parametrize("tau", [0.88, 1.09, 1.32])
def test_nx19_is_continuous_in_temperature(tau):
    pi = np.linspace(0.1, 5, 60)
    assert nx19_at(pi, tau - 1e-10) == pytest.approx(nx19_at(pi, tau + 1e-10), rel=1e-6)


@pytest.mark.parametrize(
    ("change", "flag"),
    [
        ({"relative_density": 0.8}, "relative_density_range"),
        ({"n2": 0.16}, "composition_range"),
        ({"pressure": 36e6}, "pressure_range"),
        ({"temperature": 400.0}, "temperature_range"),
    ],
)
def test_nx19_range(change, flag):
    point = {"pressure": 5e6, "temperature": 300.0, "relative_density": 0.7} | change
    with pytest.raises(OutOfRangeError, match="NX-19"):
        nx19.supercompressibility(**point)
    flags = {}
    assert nx19.supercompressibility(**point, flags=flags) > 1
    assert flags == {flag: True}


@pytest.mark.parametrize(
    ("equation", "pr", "tr", "z"),
    [
        (standing_katz.dak, 1.5, 1.05, 0.2837318),
        (standing_katz.dak, 6.5, 1.7, 0.9409634),
        (standing_katz.dpr, 2.5, 1.4, 0.7275722),
        (standing_katz.dpr, 6.5, 1.8, 0.967285),
    ],
)
def test_chart_fits(equation, pr, tr, z):
    """An independent program: the R package zFactor."""
    assert equation(reduced_pressure=pr, reduced_temperature=tr) == pytest.approx(z, rel=2e-6)


@pytest.mark.parametrize(("equation", "least"), [(standing_katz.dpr, 1.05), (standing_katz.dak, 1)])
def test_chart_fits_are_solved_over_their_whole_range(equation, least):
    pr = np.geomspace(0.01, 30, 600)
    z = equation(reduced_pressure=pr, reduced_temperature=np.geomspace(least, 3, 80)[:, None])
    assert (np.diff(pr / z) > 0).all()  # Density rises with pressure, so no stray root was taken.
    assert z[:, 0] == pytest.approx(1, abs=0.005)
    with pytest.raises(OutOfRangeError, match="reduced temperature"):
        equation(reduced_pressure=1.0, reduced_temperature=least - 0.01)


def test_pseudo_criticals():
    """Sutton: pyResToolbox 3.8.9. Sour: by hand, with Standing's and Wichert-Aziz's terms."""
    sweet = standing_katz.pseudo_criticals(relative_density=0.7, correlation="sutton")
    assert (sweet.pressure / PSI, sweet.temperature * 1.8) == pytest.approx((663.336, 377.59))
    sour = standing_katz.pseudo_criticals(relative_density=0.7, co2=0.05, h2s=0.1)
    rankine, psia = 168 + 325 * 0.7 - 12.5 * 0.49, 677 + 15 * 0.7 - 37.5 * 0.49
    epsilon = 120 * (0.15**0.9 - 0.15**1.6) + 15 * (0.1**0.5 - 0.1**4)
    psia *= (rankine - epsilon) / (rankine + 0.1 * 0.9 * epsilon)
    assert sour == pytest.approx((psia * PSI, (rankine - epsilon) / 1.8, epsilon / 1.8))
