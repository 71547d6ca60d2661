"""AGA Report No. 3 (API MPMS 14.3), 1992 and 2012: the flange-tapped orifice meter."""

import numpy as np

from metering.errors import InputError
from metering.standards import orifice
from metering.standards.gas_checks import positive
from metering.standards.gas_constants import INCH
from metering.standards.limits import Flags, Floats, require
from metering.standards.orifice import OrificeFlow

_MOST_PRESSURE_RATIO = {1992: 0.20, 2012: 0.25}
# The narrowest nominal 2 in pipe, schedule 160, is 1.687 in; leave room for a cold tube.
_LEAST_PIPE = 1.68 * INCH
_TRANSITION_REYNOLDS = 3502.2


def flow(
    *,
    bore: Floats,
    pipe: Floats,
    differential: Floats,
    pressure: Floats,
    density: Floats,
    viscosity: Floats,
    isentropic_exponent: Floats | None,
    edition: int = 2012,
    flags: Flags | None = None,
) -> OrificeFlow:
    """Mass rate by Part 1, equation 1-1, with the coefficient of 1.7.2, solved as in Part 4.

    `bore` and `pipe` (m) are at flowing temperature. `pressure` (Pa absolute) and `density`
    (kg/m3) are upstream: for a downstream static tap, add the `differential` (Pa) first.
    `viscosity` is in Pa.s. A liquid's `isentropic_exponent` is None. The editions differ only
    in the expansion factor.

    Range: beta 0.10 to 0.75, bore above 0.45 in, nominal pipe 2 in and up, Re 4000 and up (or no
    flow), and for a gas a differential of at most 0.20 (1992) or 0.25 (2012) of the pressure.

    >>> water = flow(bore=0.03695748, pipe=0.04930537, differential=27415.9, pressure=101325.0,
    ...              density=941.75, viscosity=0.2825e-3, isentropic_exponent=None, edition=1992)
    >>> print(f"{water.mass_rate * 3600:.0f} kg/h, Cd {water.discharge_coefficient:.5f}")
    20465 kg/h, Cd 0.61006
    """
    if edition not in _MOST_PRESSURE_RATIO:
        raise InputError(f"AGA 3 edition must be 1992 or 2012, not {edition!r}")
    beta = orifice.diameter_ratio(bore, pipe)
    ratio = orifice.pressure_ratio(differential, pressure)
    require(
        orifice.beta_within(beta, 0.1, 0.75), "beta_range", "AGA 3 needs beta 0.10 to 0.75", flags
    )
    require(bore > 0.45 * INCH, "bore_range", "AGA 3 needs a bore above 0.45 in (11.43 mm)", flags)
    require(pipe >= _LEAST_PIPE, "pipe_range", "AGA 3 needs a nominal pipe of 2 in or more", flags)
    expansion: Floats = 1.0
    if isentropic_exponent is not None:
        positive(isentropic_exponent=isentropic_exponent)
        most = _MOST_PRESSURE_RATIO[edition]
        message = f"AGA 3 ({edition}) needs a differential of at most {most} of the pressure"
        require(ratio <= most, "pressure_ratio_range", message, flags)
        expansion = _expansion_factor(beta, ratio, isentropic_exponent, edition)
    result = orifice.solve_flow(
        _discharge(beta, pipe),
        beta=beta,
        pipe=pipe,
        differential=differential,
        density=density,
        viscosity=viscosity,
        expansion_factor=expansion,
    )
    turbulent = (result.reynolds >= 4000) | (differential == 0)
    require(turbulent, "reynolds_range", "AGA 3 needs a Reynolds number of 4000 or more", flags)
    return result


def buckingham_coefficient(beta: Floats) -> Floats:
    """The slope of the flange-tap expansion factor, in the 1985 and 1992 editions alike.

    >>> round(buckingham_coefficient(0.5), 6)
    0.431875
    """
    beta2 = beta * beta
    return 0.41 + 0.35 * beta2 * beta2


def _expansion_factor(beta: Floats, ratio: Floats, exponent: Floats, edition: int) -> Floats:
    if edition == 1992:
        return 1 - buckingham_coefficient(beta) * ratio / exponent
    beta4 = np.power(beta, 4)
    slope: Floats = 0.3625 + (0.1027 + 1.1320 * beta4) * beta4
    return 1 - slope * orifice.isentropic_drop(ratio, exponent)


def _discharge(beta: Floats, pipe: Floats) -> orifice.Discharge:
    """The Reader-Harris/Gallagher equation, with its terms gathered by power of x = 1e6/Re."""
    beta2 = beta * beta
    beta4 = beta2 * beta2
    tap = INCH / pipe
    dam = 2 * tap / (1 - beta)
    upstream = 0.0433 + 0.0712 * np.exp(-8.5 * tap) - 0.1145 * np.exp(-6.0 * tap)
    upstream = upstream * beta4 / (1 - beta4)
    downstream = -0.0116 * (dam - 0.52 * np.power(dam, 1.3)) * np.power(beta, 1.1)
    small_pipe = 0.003 * (1 - beta) * np.maximum(2.8 - pipe / INCH, 0)
    corner = 0.5961 + 0.0291 * beta2 - 0.2290 * beta4 * beta4
    at_infinity = corner + small_pipe + upstream + downstream
    a = np.power(0.019 * beta, 0.8)  # The standard's A, without its x**0.8.
    of_throat = 0.000511 * np.power(beta, 0.7)
    of_taps = -(0.23 * upstream + 0.14 * downstream) * a
    of_c, of_ac = 0.0210 * beta4, 0.0049 * a * beta4

    def at(x: Floats) -> tuple[Floats, Floats]:
        c = np.power(x, 0.35)
        throat, c_slope = of_throat * c * c, 0.35 * c
        laminar = x > 1e6 / _TRANSITION_REYNOLDS
        if np.count_nonzero(laminar):
            fall = 6500 / np.maximum(x, 1)
            c, c_slope = np.where(laminar, 30 - fall, c), np.where(laminar, fall, c_slope)
        x08 = np.power(x, 0.8)
        with_a = (of_taps + of_ac * c) * x08
        slope = 0.7 * throat + 0.8 * with_a + (of_c + of_ac * x08) * c_slope
        return at_infinity + throat + with_a + of_c * c, slope

    return at
