"""Venturi, cone and wedge meters, against the fluids library as an independent program."""

import math

import fluids
import numpy as np
import pytest

from metering.standards.iso5167_bodies import BODIES, Curve, flow
from metering.standards.limits import OutOfRangeError

# The name in fluids, and `bore` over `pipe` from the least beta to the greatest.
IN_FLUIDS = {
    "venturi-as-cast": ("as cast convergent venturi tube", 0.3, 0.75),
    "venturi-machined": ("machined convergent venturi tube", 0.4, 0.75),
    "venturi-rough-welded": ("rough welded convergent venturi tube", 0.4, 0.7),
    "cone": ("cone meter", math.sqrt(1 - 0.45**2), math.sqrt(1 - 0.75**2)),
    "wedge": ("wedge meter", 0.2, 0.6),
}
CURVE = Curve((1e4, 1e5, 1e6, 1e7), (0.70, 0.79, 0.81, 0.805))
GAS = {"pressure": 1e6, "density": 8.0, "viscosity": 1.1e-5, "isentropic_exponent": 1.3}


def grid(body, count=40):
    random = np.random.default_rng(5167)
    pipe, pressure = random.uniform(*BODIES[body].pipes, count), 10 ** random.uniform(5, 7, count)
    return {
        "pipe": pipe,
        "bore": pipe * random.uniform(*sorted(IN_FLUIDS[body][1:]), count),
        "pressure": pressure,
        "differential": pressure * 10 ** random.uniform(-5, math.log10(0.25), count),
        "density": pressure * random.uniform(6e-6, 12e-6, count),
        "viscosity": random.uniform(1e-5, 2e-5, count),
        "isentropic_exponent": random.uniform(1.1, 1.7, count),
    }


def by_fluids(body, case, coefficient=None):
    return fluids.differential_pressure_meter_solver(
        D=case["pipe"],
        D2=case["bore"],
        P1=case["pressure"],
        P2=case["pressure"] - case["differential"],
        rho=case["density"],
        mu=case["viscosity"],
        k=case["isentropic_exponent"],
        meter_type=IN_FLUIDS[body][0],
        C_specified=coefficient,
    )


@pytest.mark.parametrize("given", [None, 0.9, CURVE], ids=["standard", "number", "curve"])
@pytest.mark.parametrize("body", BODIES)
def test_a_seeded_grid_agrees_with_fluids_within_10_ppm(body, given):
    cases = grid(body)
    rates = flow(body, **cases, discharge_coefficient=given, flags={}).mass_rate
    for at, rate in enumerate(rates):
        case = {name: float(values[at]) for name, values in cases.items()}
        # fluids has no curves, so it gets the coefficient at our rate's Reynolds number.
        reynolds = 4 * rate / (math.pi * case["viscosity"] * case["pipe"])
        coefficient = float(np.interp(reynolds, *CURVE)) if given is CURVE else given
        assert rate == pytest.approx(by_fluids(body, case, coefficient), rel=10e-6)
        assert rate == flow(body, **case, discharge_coefficient=given, flags={}).mass_rate


@pytest.mark.parametrize("body", BODIES)
def test_no_differential_is_no_flow_and_kappa_may_be_one(body):
    size = {"pipe": 0.2, "bore": 0.2 * sum(IN_FLUIDS[body][1:]) / 2}
    assert flow(body, **size, **GAS, differential=0.0, discharge_coefficient=CURVE).mass_rate == 0
    at_one, near_one = (
        flow(body, **size, **GAS | {"isentropic_exponent": k}, differential=1e5, flags={}).mass_rate
        for k in (1.0, 1 + 1e-9)
    )
    assert at_one == pytest.approx(near_one, rel=1e-9)


@pytest.mark.parametrize(
    ("body", "bore", "pipe", "differential", "given", "raised"),
    [
        ("venturi-machined", 0.05, 0.1, 5e3, None, ""),
        ("venturi-machined", 0.035, 0.1, 2e4, None, "beta_range"),
        ("venturi-machined", 0.15, 0.3, 5e2, None, "pipe_range"),
        ("venturi-machined", 0.1, 0.2, 2e4, None, "reynolds_range"),
        ("venturi-machined", 0.1, 0.2, 2e4, 0.99, ""),
        ("venturi-machined", 0.05, 0.1, 20.0, 0.99, "reynolds_range"),
        ("cone", 0.05, 0.1, 2e4, None, "beta_range"),
        ("cone", 0.05, 0.1, 2e4, CURVE, ""),
        ("cone", 0.25, 0.5, 1e5, CURVE, "reynolds_range"),
        ("cone", 0.08, 0.1, 2.6e5, None, "pressure_ratio_range"),
        ("wedge", 0.02, 0.1, 2e4, None, ""),
        ("wedge", 0.06, 0.1, 2e4, None, ""),
        ("wedge", 0.061, 0.1, 2e4, None, "beta_range"),
    ],
)
def test_ranges(body, bore, pipe, differential, given, raised):
    case = GAS | {"bore": bore, "pipe": pipe, "differential": differential}
    flow(body, **case, discharge_coefficient=given, flags=(flags := {}))
    assert " ".join(flags) == raised
    if raised:
        with pytest.raises(OutOfRangeError):
            flow(body, **case, discharge_coefficient=given)
