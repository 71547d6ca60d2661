"""Published: API MPMS 20.1 (1993), appendices J and K, to their printed digits."""

import math

import numpy as np
import pytest

from metering.standards import wet_gas
from metering.standards.limits import OutOfRangeError
from tests.metering.standards import gas_figures as u

TEST = {
    "duration": 17.5 * u.HOUR,
    "gas_rate": 965 * u.MCF / u.DAY,
    "condensate_volume": 229.3 * u.GALLON,
    "water_volume": 3 * u.GALLON,
    "shrinkage": 0.898,
    "condensate_ctl": 1.0017,
}
RATES = {
    "gas_rate": 965 * u.MCF / u.DAY,
    "condensate_rate": 315 * u.GALLON / u.DAY,
    "vapour_equivalent": 18.57 * u.CUBIC_FOOT / u.GALLON,
    "wet_meter_rate": 975 * u.MCF / u.DAY,
}


def test_yields():
    test = wet_gas.separator_test_yields(**TEST)
    assert round(test.separator_condensate_rate * u.DAY / u.GALLON, 1) == 315.0
    assert round(test.stock_tank_yield * 1e3 * u.MCF / u.BARREL, 2) == 6.98
    assert round(test.water_rate * u.DAY / u.GALLON, 1) == 4.1


def test_recombination():
    stream = wet_gas.recombine(
        **RATES,
        gas_composition={"C1": 0.8737, "rest": 0.1240, "C7+": 0.0023},
        liquid_composition={"C1": 0.1194, "rest": 0.2434, "C7+": 0.6372},
    )
    assert (round(stream.gas_fraction, 4), round(stream.meter_factor, 4)) == (0.9940, 0.9957)
    assert [round(stream.composition[name], 4) for name in ("C1", "C7+")] == [0.8692, 0.0061]


def test_splitting_the_tests_own_reading_gives_back_the_test():
    test, stream = wet_gas.separator_test_yields(**TEST), wet_gas.recombine(**RATES)
    day = wet_gas.split(
        np.array([0, 975 * u.MCF]),
        meter_factor=stream.meter_factor,
        gas_fraction=stream.gas_fraction,
        condensate_yield=test.stock_tank_yield,
        water_yield=test.water_yield,
    )
    assert day.gas / u.MCF == pytest.approx([0, 965])
    assert day.condensate / u.GALLON == pytest.approx([0, 282.9], abs=0.05)
    assert day.water / u.GALLON == pytest.approx([0, 4.1], abs=0.05)


def test_a_dry_well():
    test = wet_gas.separator_test_yields(**TEST | {"condensate_volume": 0.0})
    assert (test.stock_tank_yield, test.gas_oil_ratio) == (0, math.inf)


def test_percent_for_a_fraction_is_refused():
    with pytest.raises(OutOfRangeError, match="shrinkage"):
        wet_gas.separator_test_yields(**TEST | {"shrinkage": 89.8})
    with pytest.raises(OutOfRangeError, match="gas_composition sums to 100"):
        wet_gas.recombine(**RATES, gas_composition={"C1": 100}, liquid_composition={"C6": 1})
    with pytest.raises(OutOfRangeError, match="gas_fraction"):
        wet_gas.split(1.0, meter_factor=1, gas_fraction=99.4, condensate_yield=0, water_yield=0)
