"""AGA 3 (1992, 2012) and ISO 5167-2."""

import numpy as np
import pytest
from fluids.flow_meter import C_Reader_Harris_Gallagher, differential_pressure_meter_solver

from metering.errors import InputError
from metering.standards import aga3, iso5167, orifice
from metering.standards.limits import OutOfRangeError

GAS = {
    "bore": 0.05,
    "pipe": 0.1,
    "differential": 20e3,
    "pressure": 4e6,
    "density": 32.0,
    "viscosity": 1.1e-5,
    "isentropic_exponent": 1.3,
}
both = pytest.mark.parametrize("flow", [aga3.flow, iso5167.flow])


@pytest.mark.parametrize(
    ("bore", "pipe", "kpa", "dp", "density", "cp", "k", "cd", "y", "kg_h"),
    [
        (
            67.667,
            102.27,
            1378.95,
            13.9877,
            32.783,
            0.01352,
            1.3198,
            0.6054364,
            0.9963337,
            8306.9856,
        ),
        (4.961, 49.262, 1378.95, 0.5595, 32.783, 0.01352, 1.3198, 0.6029605, 0.9998739, 8.025642),
        (20.241, 202.729, 101.325, 0.5595, 932.26, 1865.0, None, 1.154086, 1.0, 1363.806),
    ],
)
def test_aga3_part_4(bore, pipe, kpa, dp, density, cp, k, cd, y, kg_h):
    """Published: AGA 3 Part 4 (1992), 4.3.4, cases 3, 4 and 6, from a public transcription."""
    result = aga3.flow(
        bore=orifice.diameter_at(bore / 1e3, orifice.EXPANSION["stainless"], 255.37, 293.15),
        pipe=orifice.diameter_at(pipe / 1e3, orifice.EXPANSION["carbon-steel"], 255.37, 293.15),
        differential=dp * 1e3,
        pressure=kpa * 1e3,
        density=density,
        viscosity=cp / 1e3,
        isentropic_exponent=k,
        edition=1992,
        flags={},
    )
    found = result.discharge_coefficient, result.expansion_factor, result.mass_rate * 3600
    assert found == pytest.approx((cd, y, kg_h), rel=1e-5)


def test_aga3_2012_is_the_default():
    """Another program: ABB's Flow-Xpert, at second hand. The 1992 factor misses by 140 ppm."""
    result = aga3.flow(
        bore=orifice.diameter_at(0.1800098, 1.66e-5, 328.15, 293.15),
        pipe=orifice.diameter_at(0.2999994, 1.12e-5, 328.15, 293.15),
        differential=10536.5,
        pressure=3447380.0,
        density=22.537978,
        viscosity=1.03e-5,
        isentropic_exponent=1.3,
    )
    assert result.mass_rate * 3600 == pytest.approx(40898.27, rel=5e-5)


@pytest.mark.parametrize(("taps", "theirs"), [("flange",) * 2, ("corner",) * 2, ("d-d/2", "D")])
@pytest.mark.parametrize("pipe", [0.0525, 0.1, 0.6])
@pytest.mark.parametrize("beta", [0.25, 0.5, 0.75])
@pytest.mark.parametrize("differential", [2e3, 800e3])
def test_iso5167_agrees_with_fluids(taps, theirs, pipe, beta, differential):
    """An independent program."""
    bore = beta * pipe
    ours = iso5167.flow(
        **GAS | {"bore": bore, "pipe": pipe, "differential": differential}, taps=taps
    )
    rate = differential_pressure_meter_solver(
        D=pipe, D2=bore, P1=4e6, P2=4e6 - differential, rho=32.0, mu=1.1e-5, k=1.3, taps=theirs
    )
    assert ours.mass_rate == pytest.approx(rate, rel=1e-8)
    coefficient = C_Reader_Harris_Gallagher(pipe, bore, 32.0, 1.1e-5, rate, theirs)
    assert ours.discharge_coefficient == pytest.approx(coefficient, rel=1e-8)
    assert ours.reynolds == pytest.approx(4 * rate / (np.pi * 1.1e-5 * pipe), rel=1e-8)


@both
def test_no_differential_is_no_flow_and_no_flag(flow):
    result = flow(**GAS | {"differential": 0.0})
    assert result.mass_rate == 0
    assert 0.59 < result.discharge_coefficient < 0.61


@both
@pytest.mark.parametrize("bore", [0.005, 0.05, 0.09])
def test_rate_rises_steadily_from_stagnant_to_full_flow(flow, bore):
    differential = np.geomspace(1e-12, 1e5, 4000)
    rate = flow(**GAS | {"bore": bore, "differential": differential}, flags={}).mass_rate
    growth = rate[1:] / rate[:-1]
    assert growth.min() > 1
    assert growth.max() < 1.006


def test_aga3_is_continuous_where_the_slope_term_changes_form():
    viscosity = np.linspace(3.5e-3, 2.5e-2, 100_000)
    result = aga3.flow(**GAS | {"bore": 0.075, "viscosity": viscosity}, flags={})
    assert result.reynolds.min() < 3502.2 < result.reynolds.max()
    assert np.abs(np.diff(result.discharge_coefficient)).max() < 3e-6


@both
def test_continuous_where_the_small_pipe_term_begins(flow):
    pipe = 0.07112 + np.array([-1e-9, 1e-9])
    below, above = flow(**GAS | {"bore": 0.03, "pipe": pipe}).discharge_coefficient
    assert below == pytest.approx(above, abs=1e-8)


@both
@pytest.mark.parametrize(
    ("key", "value", "flag"),
    [
        ("bore", 0.08, "beta_range"),
        ("bore", 0.011, "bore_range"),
        ("differential", 1.1e6, "pressure_ratio_range"),
        ("viscosity", 0.01, "reynolds_range"),
    ],
)
def test_out_of_range_is_refused_or_flagged(flow, key, value, flag):
    with pytest.raises(OutOfRangeError, match="needs"):
        flow(**GAS | {key: value})
    flags = {}
    result = flow(**GAS | {key: np.array([GAS[key], value])}, flags=flags)
    assert {name: mask.tolist() for name, mask in flags.items()} == {flag: [False, True]}
    assert (result.mass_rate > 0).all()


@both
def test_a_small_pipe_is_flagged(flow):
    flags = {}
    flow(**GAS | {"bore": 0.015, "pipe": 0.03}, flags=flags)
    assert flags == {"pipe_range": True}


@both
def test_a_plate_cut_to_the_limit_stays_in_range_when_warm(flow):
    bore = orifice.diameter_at(0.075, orifice.EXPANSION["stainless"], 353.15, 293.15)
    pipe = orifice.diameter_at(0.1, orifice.EXPANSION["carbon-steel"], 353.15, 293.15)
    assert flow(**GAS | {"bore": bore, "pipe": pipe}).beta > 0.75


@pytest.mark.parametrize("taps", ["flange", "corner"])
def test_iso5167_needs_more_than_5000_at_a_large_beta(taps):
    flags = {}
    result = iso5167.flow(**GAS | {"bore": 0.075, "viscosity": 7e-3}, taps=taps, flags=flags)
    assert 5000 < result.reynolds < 9000
    assert flags == {"reynolds_range": True}


@both
@pytest.mark.parametrize(("key", "value"), [("bore", 0.1), ("differential", 4e6)])
def test_the_impossible_is_refused_even_with_flags(flow, key, value):
    with pytest.raises(OutOfRangeError, match=key):
        flow(**GAS | {key: value}, flags={})


def test_unknown_choices_are_named():
    with pytest.raises(InputError, match="1992 or 2012"):
        aga3.flow(**GAS, edition=1985)
    with pytest.raises(InputError, match="'pipe'"):
        iso5167.flow(**GAS, taps="pipe")
