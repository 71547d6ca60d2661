"""Averages in unsteady flow. Expected values are worked out by hand, at base temperature."""

import numpy as np
import pytest

from metering.doubts import sizes_of
from tests.metered import GAS, frame_of, one_record, outputs_of, records_in, site_of

SECONDS = np.arange(61)
IS_WATER = SECONDS >= 30
DENSITY = np.where(IS_WATER, 1050.0, 800.0)


def coriolis(keys):
    return site_of(f"""
        [tags]
        m = {{ unit = "kg/s" }}
        n = {{ unit = "kg", counts = "running" }}
        rho = {{ unit = "kg/m3" }}
        cut = {{ unit = "%" }}
        [runs.oil]
        kind = "liquid"
        temperature = "15 degC"
        oil_density = "800 kg/m3"
        water_density = "1050 kg/m3"
        {keys}
    """)


def turbine(keys=""):
    return site_of(f"""
        [tags]
        q = {{ unit = "m3/s" }}
        p = {{ unit = "atm(a)" }}
        [runs.gas]
        kind = "linear-gas"
        rate = "q"
        pressure = "p"
        temperature = "15 degC"
        compressibility = "ideal"
        {GAS}
        {keys}
    """)


@pytest.mark.parametrize("signal", ['mass_rate = "m"', 'total = "n"'])
@pytest.mark.parametrize(
    "sensed", ['density = "rho"', 'water_cut = "cut"', 'density = "rho"\nwater_cut = "cut"']
)
def test_a_mass_meter_in_slugs_finds_all_its_oil(signal, sensed):
    mass = 0.01 * DENSITY
    columns = {"m": mass, "n": np.cumsum(mass) - mass, "rho": DENSITY, "cut": 100.0 * IS_WATER}
    site = coriolis(f"{signal}\n{sensed}")
    record = records_in(outputs_of(site, [frame_of(SECONDS, **columns)], 61), "calc")[0]
    assert (record.totals["oil_sm3"], record.totals["water_sm3"]) == pytest.approx((0.3, 0.3))
    assert (record.quality, record.flags) == ("good", ())


def test_a_slug_of_free_gas_is_flagged_although_the_mean_density_is_possible():
    density = np.where(SECONDS[:60] < 3, 300.0, 950.0)
    site = coriolis('mass_rate = "m"\ndensity = "rho"')
    assert "averaging" in one_record(site, SECONDS[:60], 60, m=0.01 * density, rho=density).flags


@pytest.mark.parametrize("pure", [800, 1050])
def test_noise_on_dry_oil_or_plain_water_is_not_flagged(pure):
    density = np.random.default_rng(pure).normal(pure, 0.5, 3600)
    site = coriolis('mass_rate = "m"\ndensity = "rho"')
    assert one_record(site, range(3600), 3600, m=10, rho=density).flags == ()


@pytest.mark.parametrize("period", ["1 min", "1 h"])
def test_the_named_technique_is_kept_and_its_error_is_given(period):
    # Half of the time 3 m3/s at 20 atm, and half 1 m3/s at 10: 35 Sm3/s, but 2 x 15 by time.
    high = np.arange(3600) // (30 if period == "1 min" else 1800) % 2
    columns = {"q": 1 + 2 * high, "p": 10 + 10 * high}
    keys = f'calculation_period = "{period}"\n'
    by_time = one_record(turbine(keys), range(3600), 3600, **columns)
    assert (by_time.totals["gas_sm3"], by_time.flags) == (pytest.approx(108_000), ("averaging",))
    assert sizes_of("averaging", by_time.totals)["gas_sm3"] == pytest.approx(18_000)
    keys += 'averaging = "flow-weighted-linear"'
    by_flow = one_record(turbine(keys), range(3600), 3600, **columns)
    assert (by_flow.totals["gas_sm3"], by_flow.flags) == (pytest.approx(126_000), ())


@pytest.mark.parametrize(("rise", "flags"), [(0.03, ()), (0.05, ("averaging",))])
def test_the_flag_comes_at_a_tenth_of_a_percent(rise, flags):
    # The error is rise / 40: 0.075 and 0.125 %.
    high = np.arange(60) % 2
    assert one_record(turbine(), range(60), 60, q=1 + 2 * high, p=10 + rise * high).flags == flags


def slugged(keys, **columns):
    """A minute of 0.01 m3/s."""
    site = site_of(f"""
        [tags]
        q = {{ unit = "m3/s" }}
        n = {{ unit = "m3" }}
        cut = {{ unit = "%" }}
        rho = {{ unit = "kg/m3" }}
        sf = {{ unit = "%" }}
        t = {{ unit = "degC" }}
        p = {{ unit = "atm(a)" }}
        hv = {{ unit = "MJ/Sm3" }}
        [runs.run]
        averaging = "flow-weighted-linear"
        {keys}
    """)
    frame = frame_of(SECONDS, q=0.01, n=0.01 * SECONDS, **columns)
    return records_in(outputs_of(site, [frame], 61), "calc")[0]


LIQUID = 'kind = "liquid"\noil_density = "800 kg/m3"\nwater_density = "1050 kg/m3"\n'


@pytest.mark.parametrize("signal", ['rate = "q"', 'total = "n"'])
@pytest.mark.parametrize("sensed", ['water_cut = "cut"', 'density = "rho"'])
def test_shrinkage_is_weighted_by_the_oil(signal, sensed):
    cut, shrinkage = np.where(IS_WATER, 90, 10), np.where(IS_WATER, 80, 90)
    keys = f'{LIQUID}{signal}\n{sensed}\ntemperature = "15 degC"\nshrinkage = "sf"'
    record = slugged(keys, cut=cut, rho=800 + 2.5 * cut, sf=shrinkage)
    assert record.totals["oil_sm3"] == pytest.approx(0.3 * 0.9 * 0.9 + 0.3 * 0.1 * 0.8)
    assert record.flags == ()


def test_plain_water_has_a_mean_shrinkage_too():
    keys = f'{LIQUID}rate = "q"\nwater_cut = "cut"\ntemperature = "15 degC"\nshrinkage = "sf"'
    record = slugged(keys, cut=100, sf=np.where(IS_WATER, 80, 90))
    assert record.averages["shrinkage"] == pytest.approx(0.85)


def test_hot_water_between_slugs_of_oil_is_flagged_with_the_oil_that_it_costs():
    keys = f'{LIQUID}rate = "q"\nwater_cut = "cut"\ntemperature = "t"'
    record = slugged(keys, cut=100.0 * IS_WATER, t=np.where(IS_WATER, 60, 15))
    lost = sizes_of("averaging", record.totals)["oil_sm3"]
    assert record.totals["oil_sm3"] + lost == pytest.approx(0.3)


@pytest.mark.parametrize("signal", ['rate = "q"', 'total = "n"'])
def test_heating_value_is_weighted_by_standard_volume(signal):
    keys = f"""kind = "linear-gas"
        {signal}
        pressure = "p"
        temperature = "15 degC"
        compressibility = "ideal"
        relative_density = 0.6
        heating_value = "hv" """
    record = slugged(keys, p=np.where(IS_WATER, 20, 10), hv=np.where(IS_WATER, 42, 36))
    assert (record.totals["energy_mj"], record.flags) == (pytest.approx(3 * 36 + 6 * 42), ())
