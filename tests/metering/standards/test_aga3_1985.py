"""The factor methods of 1985: AGA 3 and AGA 7."""

import math

import numpy as np
import pytest

from metering.errors import InputError
from metering.standards import aga3, aga3_1985, aga7, gas_law, standing_katz
from metering.standards.limits import OutOfRangeError
from tests.metering.standards import gas_figures as u

# Gundersen, Data Accuracy from Well Test Operations (2015), 7.2.1 and Attachment VI.
GAS = {"pressure": 221.1 * u.PSI, "temperature": u.celsius(29.7), "relative_density": 0.564}
WELL = GAS | {
    "bore": 4.5 * u.INCH,
    "pipe": 5.761 * u.INCH,
    "differential": 259.1 * u.INCH_OF_WATER,
    "base_pressure": 14.699 * u.PSI,
    "base_temperature": u.fahrenheit(59),
    "static_tap": "downstream",
    "supercompressibility": 1.014,
}
IN_RANGE = WELL | {"bore": 3 * u.INCH}


def test_the_thesis_gas_well():
    """Published: the service company's software. It takes Zb as 1; beta is past the limit."""
    flags = {}
    fpv = standing_katz.z_factor(**GAS) ** -0.5
    well = aga3_1985.flow(**WELL | {"supercompressibility": fpv}, flags=flags)
    assert well.base_rate * u.DAY == pytest.approx(1_105_735, rel=0.002)
    assert (round(well.fb), round(well.fr, 4), round(well.y, 4)) == (5136, 1.0003, 1.0037)
    assert flags == {"beta_range": True}
    with pytest.raises(OutOfRangeError, match=r"beta 0\.15 to 0\.7"):
        aga3_1985.flow(**WELL)


@pytest.mark.parametrize(
    ("taps", "pipe", "fb"),
    [("flange", 2.9, 204.04), ("flange", 3.068, 203.54), ("pipe", 3.068, 217.53)],
)
def test_basic_orifice_factor(taps, pipe, fb):
    """Flange: published, API MPMS 20.1 Appendix J. Pipe: the same equations, worked separately."""
    basic = aga3_1985.basic_orifice_factor(bore=u.INCH, pipe=pipe * u.INCH, taps=taps)
    assert basic.fb == pytest.approx(fb, rel=1e-4)


def test_pipe_tap_expansion_factor():
    """By hand: 0.333 + 1.145 (0.25 + 0.021875 + 0.00146484) = 0.645974, times 0.065/1.3."""
    y = aga3_1985.expansion_factor(beta=0.5, differential=6500.0, pressure=1e5, taps="pipe")
    assert y == pytest.approx(1 - 0.645974 * 0.05, abs=1e-7)


def test_the_factors_multiply_to_the_rate():
    result = aga3_1985.flow(**IN_RANGE, plate_expansion=16.65e-6, calibration=0.9987)
    assert result.fa == pytest.approx(1 + 0.0000333 * 9.7)  # GPSA's form, from 20 degC.
    assert result.calibration == 0.9987
    assert math.prod(result[2:]) == pytest.approx(result.base_rate * u.HOUR / u.CUBIC_FOOT)


@pytest.mark.parametrize("taps", ["flange", "pipe"])
def test_either_static_tap_gives_the_same_rate(taps):
    downstream = aga3_1985.flow(**IN_RANGE, taps=taps)
    moved = {"static_tap": "upstream", "pressure": WELL["pressure"] + WELL["differential"]}
    upstream = aga3_1985.flow(**IN_RANGE | moved, taps=taps)
    assert upstream.base_rate == pytest.approx(downstream.base_rate, rel=1e-5)


def test_1985_is_within_the_half_percent_that_separates_it_from_1992():
    old = aga3_1985.flow(**IN_RANGE | {"static_tap": "upstream", "supercompressibility": 1.0})
    mass = 0.564 * 0.0289625
    new = aga3.flow(
        **{key: IN_RANGE[key] for key in ("bore", "pipe", "differential", "pressure")},
        density=gas_law.density(pressure=GAS["pressure"], temperature=302.85, molar_mass=mass),
        viscosity=1.0268e-5,
        isentropic_exponent=1.3,
        edition=1992,
    )
    base = gas_law.density(pressure=WELL["base_pressure"], temperature=288.15, molar_mass=mass)
    assert old.base_rate == pytest.approx(new.mass_rate / base, rel=0.005)


@pytest.mark.parametrize("taps", ["flange", "pipe"])
def test_ke_is_continuous_where_its_terms_drop_out(taps):
    bore = np.linspace(0.1, 0.8, 70_001) * 0.0525
    ke = aga3_1985.basic_orifice_factor(bore=bore, pipe=0.0525, taps=taps, flags={}).ke
    assert np.abs(np.diff(ke, 2)).max() < 1e-8


def test_no_differential_is_no_flow():
    result = aga3_1985.flow(**IN_RANGE | {"differential": 0.0})
    assert (result.base_rate, result.fr, result.y) == (0, 1, 1)


@pytest.mark.parametrize("choice", [{"taps": "corner"}, {"static_tap": "both"}])
def test_unknown_taps_are_named(choice):
    with pytest.raises(InputError, match="must be"):
        aga3_1985.flow(**IN_RANGE | choice)


def test_both_forms_of_aga7():
    """By hand: 500/14.65 x 519.67/539.67 x 0.998/0.92 = 35.6512."""
    conditions = {
        "pressure": 500 * u.PSI,
        "temperature": u.fahrenheit(80),
        "base_pressure": 14.65 * u.PSI,
        "base_temperature": u.fahrenheit(60),
    }
    new = aga7.multipliers(**conditions, z=0.92, base_z=0.998)
    old = aga7.factors_1985(**conditions, supercompressibility=math.sqrt(0.998 / 0.92))
    assert new.bmv == pytest.approx(35.6512, abs=1e-4)
    assert old.bmv == pytest.approx(new.bmv, rel=1e-14)
    assert old[1:5] == pytest.approx((500 / 14.73, 14.73 / 14.65, 520 / 539.67, 519.67 / 520))
