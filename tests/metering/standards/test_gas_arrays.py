"""What the stream relies on in every gas method: independent elements, and never a NaN."""

from functools import partial

import numpy as np
import pytest

from metering.standards import aga3, aga3_1985, aga8, aga8_gross, iso5167, nx19, standing_katz
from metering.standards.limits import OutOfRangeError
from tests.metering.standards.gas_figures import GULF_COAST

LINE = {"pressure": (5e5, 1.2e7), "temperature": (265, 330)}
PLATE = {"bore": (0.01, 0.06), "pipe": (0.07, 0.3), "differential": (1e-6, 1e5)}
FLUID = {"density": (1, 900), "viscosity": (1e-5, 1), "isentropic_exponent": (1.1, 2)}
GRAVITY = {"relative_density": (0.62, 0.72)}
DILUENTS = {"n2": (1e-4, 0.03), "co2": (1e-4, 0.02)}
BASE = {"base_pressure": (1e5, 1.02e5), "base_temperature": (273, 294)}
REFERENCE = {"reference_pressure": 101325.0, "reference_temperature": 288.15}


def gross(method, *, pressure, temperature, flags, **gas):
    return aga8_gross.state(method(**gas, **REFERENCE, flags=flags), pressure, temperature, flags)


METHODS = {
    "aga3-1992": (partial(aga3.flow, edition=1992), PLATE | FLUID | {"pressure": (5e5, 1e7)}),
    "aga3-2012": (aga3.flow, PLATE | FLUID | {"pressure": (5e5, 1e7)}),
    "iso5167": (iso5167.flow, PLATE | FLUID | {"pressure": (5e5, 1e7)}),
    "aga3-1985": (aga3_1985.flow, PLATE | LINE | GRAVITY | BASE | {"supercompressibility": (1, 2)}),
    "detail": (partial(aga8.detail, GULF_COAST), LINE),
    "gerg2008": (partial(aga8.gerg2008, GULF_COAST), LINE),
    "gross-1": (
        partial(gross, aga8_gross.method_1, combustion_temperature=288.15),
        LINE | GRAVITY | {"heating_value": (36e6, 39e6), "co2": (1e-4, 0.02)},
    ),
    "gross-2": (partial(gross, aga8_gross.method_2), LINE | GRAVITY | DILUENTS),
    "nx19": (nx19.supercompressibility, LINE | GRAVITY | DILUENTS | {"pressure": (1e5, 3e7)}),
    "dpr": (standing_katz.z_factor, LINE | GRAVITY | {"co2": (1e-4, 0.1), "h2s": (1e-4, 0.1)}),
    "dak": (partial(standing_katz.z_factor, equation="dak"), LINE | GRAVITY),
}
each_method = pytest.mark.parametrize(("method", "ranges"), METHODS.values(), ids=METHODS)


def draw(ranges, count):
    random = np.random.default_rng(3)
    return {key: np.exp(random.uniform(*np.log(span), count)) for key, span in ranges.items()}


@each_method
def test_an_element_has_the_same_bits_alone_as_among_others(method, ranges):
    inputs = draw(ranges, 100)

    def table(result, size):
        fields = result if isinstance(result, tuple) else (result,)
        return np.array([np.broadcast_to(field, size) for field in fields]).T.tolist()

    for i, row in enumerate(table(method(**inputs, flags={}), 100)):
        assert table(method(**{k: v[i : i + 1] for k, v in inputs.items()}, flags={}), 1) == [row]
        assert table(method(**{k: float(v[i]) for k, v in inputs.items()}, flags={}), 1) == [row]


@each_method
@pytest.mark.parametrize("bad", [np.nan, np.inf, -1.0])
def test_a_non_physical_input_is_refused_even_with_flags(method, ranges, bad):
    for key in ranges:
        inputs = draw(ranges, 3)
        inputs[key][1] = bad
        with pytest.raises(OutOfRangeError, match=key):
            method(**inputs, flags={})


@each_method
@pytest.mark.filterwarnings("error")
def test_a_wrong_unit_gives_a_finite_number_or_a_refusal(method, ranges):
    for key in ranges:
        for scale in (1e-5, 1e-3, 0.1, 0.5, 1.8, 100, 1e3):
            inputs = draw(ranges, 2)
            inputs[key] *= scale
            try:
                result = method(**inputs, flags={})
            except OutOfRangeError:
                continue
            main = result[0] if isinstance(result, tuple) else result
            assert (np.isfinite(main) & (main > 0)).all(), (key, scale)
