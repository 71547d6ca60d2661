import numpy as np
import pytest

from metering.standards import water_vapour
from metering.standards.limits import OutOfRangeError
from tests.metering.standards.gas_figures import PSI, fahrenheit


@pytest.mark.parametrize(("kelvin", "pascal"), [(300.0, 3536.58941), (500.0, 2.63889776e6)])
def test_vapour_pressure(kelvin, pascal):
    """Published: IAPWS-IF97, table 35. That is another equation for the same curve."""
    assert water_vapour.vapour_pressure(kelvin) == pytest.approx(pascal, rel=2e-4)


def test_bukacek():
    """Another program: pyResToolbox's manual, in barrels of 42 x 8.32 lb per MMscf.

    It has another equation for the vapour pressure.
    """
    found = water_vapour.saturated(
        pressure=1500 * PSI, temperature=fahrenheit(165), method="bukacek"
    )
    assert found * 47484 == pytest.approx(0.6474226409378979 * 42 * 8.32, rel=0.001)


def test_range():
    temperatures, flags = fahrenheit(np.array([59.0, 60.0])), {}
    water_vapour.saturated(pressure=1e6, temperature=temperatures, method="bukacek", flags=flags)
    assert flags["water_vapour_range"].tolist() == [True, False]
    with pytest.raises(OutOfRangeError, match="water boils"):
        water_vapour.saturated(pressure=1e5, temperature=380.0, flags={})
