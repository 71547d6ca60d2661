import numpy as np
import pytest

from metering.standards import api20_1, shrinkage
from metering.standards.api11_1 import BASE_15C, BASE_20C
from metering.standards.limits import OutOfRangeError
from tests.metering.standards.test_liquid_cases import appendix

FACTORS = {"meter_factor": 1.0005, "shrinkage_factor": 0.96}
FIELD = {"meter_temperature_f": 100, "water_density_60f_kg_m3": 999.2}
METRIC = {"meter_temperature_c": 37.78, "water_density_15c_kg_m3": 999.28}
ON_LINE = {"water_cut_meter_fraction": 0.3}

# Published: API MPMS 20.1 (1993), with each appendix's oil and water as it prints them.
APPENDICES = {
    "B": (
        FIELD
        | {
            "indicated_volume_bbl": 100,
            "oil_api_60f": 23.53,
            "sample_temperature_f": 68,
            "water_cut_sample_fraction": 0.3104,
        },
        66.12,
        29.83,
    ),
    "C": (
        METRIC
        | {
            "indicated_volume_m3": 15.9,
            "oil_density_15c_kg_m3": 911.9,
            "water_density_15c_kg_m3": 999.3,
            "sample_temperature_c": 20,
            "water_cut_sample_fraction": 0.3104,
        },
        10.51,
        4.74,
    ),
    "D": (
        FIELD
        | ON_LINE
        | {"indicated_volume_bbl": 100, "oil_api_60f": 30, "water_density_60f_kg_m3": 999.012},
        66.03,
        29.83,
    ),
    "E": (
        METRIC | ON_LINE | {"indicated_volume_m3": 15.9, "oil_density_15c_kg_m3": 875.36},
        10.49,
        4.74,
    ),
    "F": (FIELD | ON_LINE | {"mass_lbm": 1000, "oil_api_60f": 30}, 2.09, 0.95),
    "G": (METRIC | ON_LINE | {"mass_kg": 453.6, "oil_density_15c_kg_m3": 875.36}, 0.33, 0.15),
    "H": (
        FIELD
        | {
            "mass_lbm": 1000,
            "oil_api_60f": 23.53,
            "sample_temperature_f": 75,
            "water_cut_sample_fraction": 0.3112,
            "emulsion_density_meter_kg_m3": 912.93,
        },
        2.06,
        0.94,
    ),
    "I": (
        METRIC
        | {
            "mass_kg": 453.6,
            "oil_density_15c_kg_m3": 912.2,
            "sample_temperature_c": 23.89,
            "water_cut_sample_fraction": 0.3112,
            "emulsion_density_meter_kg_m3": 912.94,
        },
        0.33,
        0.15,
    ),
}


@pytest.mark.parametrize("letter", APPENDICES)
def test_appendices_to_their_printed_digits(letter):
    given, oil, water = APPENDICES[letter]
    found = appendix(FACTORS | given)
    unit = "bbl" if "oil_api_60f" in given else "m3"
    assert (round(found[f"oil_{unit}"], 2), round(found[f"water_{unit}"], 2)) == (oil, water)


def test_printed_intermediate_values():
    f, h = (appendix(FACTORS | APPENDICES[letter][0]) for letter in "FH")
    assert f["emulsion_density_meter_kg_m3"] == pytest.approx(899.67, abs=0.01)
    assert round(h["water_cut_meter_fraction"], 4) == 0.3012
    assert round(h["ctl_water_sample"], 4) == 0.9982


def test_every_volume_of_the_record():
    # By hand: 10 x 1.02 = 10.2; x 0.75 = 7.65; x 0.9 x 0.98 x 1.001; 2.55 x 0.99.
    found = api20_1.net_volumes(
        indicated_volume=10.0,
        water_cut=0.25,
        meter_factor=1.02,
        shrinkage=0.9,
        oil_ctl=0.98,
        water_ctl=0.99,
        oil_cpl=1.001,
    )
    assert found == pytest.approx((10, 10.2, 7.65, 6.7540473, 2.5245), rel=1e-12)


def test_water_has_one_line_density_whichever_metric_base_describes_it():
    def ctl(density, base, temperature):
        return api20_1.water_ctl(
            base_density=density, base_temperature=base, temperature=temperature
        )

    at_15c, hot = np.array([999.1, 1020.0, 1099.0]), np.array([[300.0], [400.0]])
    at_20c = at_15c * ctl(at_15c, BASE_15C, BASE_20C)
    assert at_20c * ctl(at_20c, BASE_20C, hot) == pytest.approx(
        at_15c * ctl(at_15c, BASE_15C, hot), rel=1e-8
    )


def test_cold_water_and_strong_brine_are_refused_or_flagged():
    given = {
        "base_density": np.array([1020.0, 1020.0, 1150.0]),
        "base_temperature": BASE_15C,
        "temperature": np.array([BASE_15C, 280.0, 300.0]),
    }
    with pytest.raises(OutOfRangeError, match="appendix A"):
        api20_1.water_ctl(**given)
    flags = {}
    assert api20_1.water_ctl(**given, flags=flags)[0] == 1
    assert flags["water_temperature_range"].tolist() == [False, True, False]
    assert flags["water_density_range"].tolist() == [False, False, True]


def test_a_cut_from_density_is_held_to_what_is_possible():
    given = {"line_density": np.array([790.0, 850.0, 1010.0]), "oil_line_density": 800.0}
    flags = {}
    cut = api20_1.cut_from_density(**given, water_line_density=1000.0, flags=flags)
    assert cut.tolist() == [0, 0.25, 1]
    assert flags["water_cut_range"].tolist() == [True, False, True]
    with pytest.raises(OutOfRangeError, match="different densities"):
        api20_1.cut_from_density(**given, water_line_density=800.0, flags={})


@pytest.mark.parametrize("key", ["indicated_volume", "water_cut", "shrinkage", "oil_ctl"])
def test_nan_never_becomes_a_volume(key):
    names = ["indicated_volume", "water_cut", "meter_factor", "shrinkage", "oil_ctl", "water_ctl"]
    with pytest.raises(OutOfRangeError, match=key):
        api20_1.net_volumes(**dict.fromkeys(names, 1.0) | {key: np.array([1.0, np.nan])}, flags={})


def test_shrinkage_table_interpolates_and_clamps_each_axis():
    # By hand: a node, two midpoints, a quarter along both axes, and three points outside.
    found = shrinkage.from_table(
        pressures=[1, 3, 7],
        temperatures=[10, 20],
        factors=[[0.96, 0.98], [0.92, 0.96], [0.8, 0.9]],
        pressure=np.array([3, 2, 5, 4, 0, 9, 9.0]),
        temperature=np.array([20, 10, 15, 12.5, 15, 5, 99]),
    )
    assert found == pytest.approx([0.96, 0.94, 0.895, 0.90375, 0.97, 0.8, 0.9], abs=1e-12)


def test_shrinkage_table_may_have_one_row_but_must_be_in_order():
    point = {"pressures": [1], "pressure": 5.0, "temperature": 15.0, "factors": [[0.9, 1.0]]}
    assert shrinkage.from_table(temperatures=[10, 20], **point) == pytest.approx(0.95)
    with pytest.raises(OutOfRangeError, match="must rise"):
        shrinkage.from_table(temperatures=[20, 10], **point)
    with pytest.raises(OutOfRangeError, match="one column"):
        shrinkage.from_table(temperatures=[10], **point)
