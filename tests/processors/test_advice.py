"""Warnings about a site file. Sizes are worked out by hand."""

import pytest

from processors.advice import site_warnings
from tests.metered import ORIFICE, site_of

CUTOFF = 'low_flow_cutoff = "0.1 kPa"\n'
OIL = """
[tags]
n = { unit = "m3" }
[runs.oil]
kind = "liquid"
total = "n"
temperature = "15 degC"
pressure = "40 barg"
water_cut = 0
oil_density = "850 kg/m3"
"""


def test_no_cutoff():
    [warning] = site_warnings(site_of(ORIFICE))
    assert warning.startswith("runs.gas.low_flow_cutoff is not set")
    assert "Sm3 per day" in warning
    assert site_warnings(site_of(ORIFICE + 'low_flow_cutoff = "0 kPa"')) == []


def test_a_gauge_pressure_with_the_default_atmosphere():
    text = ORIFICE.replace('"kPa(a)"', '"barg", range = [0, 2]') + CUTOFF
    [warning] = site_warnings(site_of(text))
    # The root of 201.325 over 184.6.
    assert "site.atmospheric_pressure" in warning
    assert "4.4 % too high" in warning
    assert site_warnings(site_of(text, atmospheric_pressure="101.325 kPa")) == []


@pytest.mark.parametrize(("methane", "count"), [(86.5, 1), (87.5, 0), (93.5, 0), (94.5, 1)])
def test_a_typed_analysis_outside_97_to_103_percent(methane, count):
    warnings = site_warnings(site_of(ORIFICE.replace("90.5", str(methane)) + CUTOFF))
    assert [f"adds up to {methane + 9.5:g} %" in each for each in warnings] == [True] * count


def test_oil_under_pressure():
    [warning] = site_warnings(site_of(OIL))
    # Crude of 850 kg/m3 gives way by about 0.72e-6 per kPa.
    assert "runs.oil.equilibrium_pressure" in warning
    assert "0.29 % too low" in warning
    assert site_warnings(site_of(OIL + 'equilibrium_pressure = "0 barg"')) == []
    [warning] = site_warnings(site_of(OIL + 'equilibrium_pressure = "40 barg"'))
    assert "runs.oil.shrinkage" in warning


def test_a_rate_without_a_range():
    text = OIL.replace('"m3" }', '"m3/h" }').replace("total", "rate").replace("40 barg", "0 barg")
    [warning] = site_warnings(site_of(text + 'low_flow_cutoff = "1 m3/h"'))
    assert warning.startswith("tags.n.range is not set")


@pytest.mark.parametrize(("until", "count"), [("02T08:00", 1), ("02T10:00", 0), ("12T10:00", 1)])
def test_a_hold_with_a_doubtful_end(until, count):
    change = f'at = 2026-03-02T09:00:00, by = "a", reason = "b", hold_until = 2026-03-{until}:00'
    assert len(site_warnings(site_of(f"{ORIFICE}{CUTOFF}changes = [{{ {change} }}]"))) == count


def calibrated(*changes):
    listed = ", ".join(f'{{ by = "a", reason = "b", at = 2026-{change} }}' for change in changes)
    text = ORIFICE.replace('"kPa" }', f'"kPa", changes = [{listed}] }}') + CUTOFF
    return site_warnings(site_of(text))


def test_a_calibration_offers_the_correction_that_it_implies():
    first = "01-01, as_found = [[0, 0], [50, 50.01]]"
    second = "01-21, as_found = [[0, 0.2], [50, 51]], as_left = [[0, 0], [50, 50]]"
    [offer] = calibrated(first, second)
    assert "51 kPa for 50, which is +1.00 % of the volume" in offer
    assert "2026-01-11T00:00:00" in offer
    correction = "correction = [[0, 0.2], [50, 51]]"
    assert correction in offer
    [reminder] = calibrated(first, f"01-11, {correction}", second)
    assert "keeps the `correction` from before" in reminder
    assert calibrated(first, f"01-11, {correction}", second + ', remove = ["correction"]') == []
    assert calibrated(first + ", correction = []", second) == []
    assert calibrated(first, second + ", correction = []") == []
