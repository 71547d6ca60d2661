"""Liquid runs in the stream. The appendices of API 20.1 are in the tests of `welltally run`."""

import numpy as np
import pytest

from tests.metered import one_record, site_of

OIL = 'oil_density = "30 API"\nwater_density = "999.012 kg/m3"\n'
# API 20.1, appendix D: 30 API oil and fresh water at 100 F.
CTL, WATER_CTL = 0.9821, 0.9939


def liquid(keys, period="1 min"):
    return site_of(
        f"""
        [tags]
        q = {{ unit = "m3/s" }}
        t = {{ unit = "degF" }}
        p = {{ unit = "psig" }}
        cut = {{ unit = "%" }}
        rho = {{ unit = "kg/m3" }}
        [runs.oil]
        kind = "liquid"
        rate = "q"
        temperature = "t"
        {keys}
        """,
        base_temperature="60 degF",
        calculation_period=period,
    )


def one_m3(keys, **values):
    return one_record(liquid(keys), [0], 1, q=1, **{"t": 100} | values)


@pytest.mark.parametrize("period", ["1 min", "1 h"])
def test_the_record_of_the_emerson_paper_is_weighted_by_gross_volume(period):
    site = liquid(
        OIL + 'water_cut = "cut"\npressure = "p"\nmeter_factor = 1.01\nshrinkage = 0.9', period
    )
    q, t, cut = (np.repeat(pair, 1800) for pair in ([0.001, 0.003], [60, 100], [10, 30]))
    hour = one_record(site, range(3600), 3600, q=q, t=t, cut=cut, p=t)
    assert hour.totals["indicated_m3"] == pytest.approx(7.2)
    assert hour.totals["gross_m3"] == pytest.approx(7.2 * 1.01)
    assert hour.totals["net_unshrunk_m3"] == pytest.approx(1.01 * (1.8 * 0.9 + 5.4 * 0.7))
    assert hour.averages["temperature_k"] == pytest.approx((90 + 459.67) / 1.8)
    assert hour.averages["pressure_pa"] == pytest.approx(90 * 6894.757 + 101_325)
    assert (hour.averages["water_cut"], hour.averages["shrinkage"]) == pytest.approx((0.25, 0.9))
    assert hour.factors["ctl"] == pytest.approx((1 + 3 * CTL) / 4, abs=5e-5)


@pytest.mark.parametrize(("holds_ctl", "ctl"), [("true", 1.0), ("false", CTL)])
@pytest.mark.parametrize(("psig", "factor"), [(300, 0.919), (100, 0.928), (900, 0.910)])
def test_a_shrinkage_table(holds_ctl, ctl, psig, factor):
    # Four cells of figure 4 in Emerson's paper on continuous liquid allocation.
    table = """shrinkage = { pressures = ["250 psig", "350 psig"], \
        temperatures = ["100 degF", "110 degF"], factors = [[0.928, 0.934], [0.910, 0.917]] }"""
    keys = f'{OIL}water_cut = 0\npressure = "p"\nshrinkage_includes_ctl = {holds_ctl}\n{table}'
    assert one_m3(keys, p=psig).totals["oil_sm3"] == pytest.approx(factor * ctl, abs=5e-5)


def test_pressure_counts_only_above_a_given_equilibrium():
    keys = OIL + 'water_cut = 0\npressure = "p"\n'
    assert one_m3(keys, p=600).factors["cpl"] == 1
    # API 11.1's Fp for 875.3 kg/m3 at 100 F, by hand, is 0.526e-5 per psi.
    pumped = one_m3(keys + 'equilibrium_pressure = "100 psig"', p=600)
    assert pumped.totals["oil_sm3"] == pytest.approx(CTL / (1 - 500 * 0.526e-5), abs=5e-5)


def test_a_pressure_that_is_only_recorded_is_not_needed():
    site = liquid(OIL + 'water_cut = 0\npressure = "p"')
    record = one_record(site, [0, 20, 40], 60, "calc", q=1, t=60, p=[np.nan, 10, 30])
    assert (record.quality, record.totals["oil_sm3"]) == ("good", pytest.approx(60))
    assert record.averages["pressure_pa"] == pytest.approx(20 * 6894.757 + 101_325)
    assert "pressure_pa" not in one_record(site, [0], 60, q=1, t=60, p=np.nan).averages


def test_the_cut_from_density():
    # Appendix F: 30 % water makes 899.67 kg/m3.
    record = one_m3(
        'oil_density = "30 API"\nwater_density = "999.2 kg/m3"\ndensity = "rho"', rho=899.67
    )
    assert record.factors["water_cut"] == pytest.approx(0.3, abs=2e-4)


def test_a_water_meter():
    totals = one_m3('product = "water"\nwater_density = "999.012 kg/m3"').totals
    assert totals["water_sm3"] == pytest.approx(WATER_CTL, abs=5e-5)
    assert "oil_sm3" not in totals


@pytest.mark.parametrize(
    "keys", ["combined_factor = 0.9", 'procedure = "A"\nshrinkage = 0.9\ntables = "1980"']
)
def test_the_well_test_form_and_procedure_a(keys):
    totals = one_m3(f'{OIL}water_cut = "2 %"\n{keys}').totals
    assert totals["oil_sm3"] == pytest.approx(0.9 * 0.98 * CTL, abs=5e-5)


def test_outside_a_range_the_record_is_flagged():
    keys = OIL + 'water_cut = "cut"'
    assert one_m3(keys, cut=0, t=40).flags == ()
    assert one_m3(keys, cut=5, t=40).flags == ("water_temperature_range",)
    wet = one_m3(keys, cut=100.4)
    assert (wet.flags, wet.totals["oil_sm3"]) == (("water_cut_range",), 0)


def test_api_gravity_is_at_60_f_whatever_the_base():
    site = site_of(f"""[runs.oil]
        kind = "liquid"
        rate = "1 m3/s"
        temperature = "t"
        water_cut = 0
        {OIL}
        [tags]
        t = {{ unit = "degC" }}""")
    # 875.30 kg/m3 at 60 F; over the 1 F down to 15 C it grows by 341.0957 / 875.30 squared.
    assert one_record(site, [0], 1, t=15).totals["mass_kg"] == pytest.approx(875.69, abs=0.01)
