"""The lognormal law that takes the poles out of a call's integral (see "How vhlib works").

The poles at z = 1 and z = 0 are close to the line, and would need many nodes. So we subtract the
transform of a lognormal law that has the same values there, and add Black's formula back.
"""

import cmath
import math

import numpy as np

from vhlib._pricing.quantities import ROUNDING
from vhlib._util.arrays import Complexes, Floats
from vhlib._util.compilation import compiled
from vhlib._util.intrinsics import zeros

_NOISE = 0.1  # of the tolerance: time values below it may be rounded to 0
_INTEGRAL_SHARE = 0.98 * (1 - _NOISE)  # of the tolerance; what is left is for rounding


@compiled
def scaled(centre: float, strikes: Floats, tol: float) -> tuple[Floats, float, float]:
    """Each log(C / D), the largest √(C D), and the integral's share of an undiscounted `tol`."""
    shifts = zeros(strikes.size, np.float64)
    highest = 1e-300
    for k in range(strikes.size):
        shifts[k] = math.log(centre) - math.log(max(strikes[k], 1e-300))
        highest = max(highest, strikes[k])
    largest_scale = math.sqrt(centre) * math.sqrt(highest)
    return shifts, largest_scale, _INTEGRAL_SHARE * tol / largest_scale


@compiled
def nodes_and_poles(y: Floats, weights: Floats, pole_weight: float) -> tuple[Complexes, Floats]:
    """The nodes ½ + iy and their weights under the density; then z = 1 and 0, if wanted."""
    size = y.size + 2 * (pole_weight > 0)
    z = zeros(size, np.complex128)
    importance = zeros(size, np.float64)
    for p in range(y.shape[0]):
        for i in range(y.shape[1]):
            n = p * y.shape[1] + i
            z[n] = complex(0.5, y[p, i])
            importance[n] = weights[p, i] / (y[p, i] ** 2 + 0.25)
    if pole_weight > 0:
        z[-2] = 1.0
        importance[-2] = pole_weight
    return z, importance


@compiled
def less_lognormal(
    y: Floats, rows: Complexes, at_poles: Complexes, deviation: float
) -> tuple[Complexes, Floats]:
    """(a leg's rows - the lognormal's) / (z (z - 1)), and the slope of its phase on each panel.

    The lognormal's multiplier is the line through the leg's own at z = 1 and z = 0.
    """
    panels, order = y.shape
    quantities = len(rows) - 1
    values = zeros((1, quantities, panels, order), np.complex128)
    frequencies = zeros((1, panels), np.float64)
    for p in range(panels):
        for i in range(order):
            z = complex(0.5, y[p, i])
            product = -(y[p, i] ** 2 + 0.25)  # z (z - 1)
            lognormal = cmath.exp(z * at_poles[-1, 0].real + deviation * deviation * product / 2)
            for r in range(quantities):
                at_one = at_poles[r, 0].real / at_poles[0, 0].real
                control = lognormal * (z * at_one + (1 - z) * at_poles[r, 1].real)
                values[0, r, p, i] = (rows[r, p * order + i] - control) * (1 / product)
        rise = rows[-1, (p + 1) * order - 1].imag - rows[-1, p * order].imag
        frequencies[0, p] = rise / (y[p, -1] - y[p, 0])
    return values, frequencies


@compiled
def plus_lognormal(
    sign: int,
    strikes: Floats,
    law: tuple[float, float, float],
    at_poles: Complexes,
    moves: Floats,
    integrals: Floats,
    sizes: tuple[float, float, float],
) -> tuple[Floats, Floats]:
    """Add Black's formula back. The option out of the money comes first, as it does not cancel."""
    centre, deviation, discount = law
    error, pole_error, tol = sizes
    forward = centre * at_poles[0, 0].real
    values = zeros(integrals.shape, np.float64)
    errors = zeros(strikes.size, np.float64)
    for k in range(strikes.size):
        strike = strikes[k]
        side = -1 if forward > strike else 1
        scale = math.sqrt(centre * max(strike, 0.0))
        d1 = np.inf
        if strike > 0:
            d1 = math.log(forward / strike) / max(deviation, 1e-200) + deviation / 2
        n1 = math.erfc(-side * d1 / math.sqrt(2)) / 2
        n2 = math.erfc(-side * (d1 - deviation) / math.sqrt(2)) / 2
        errors[k] = max(scale * error + ROUNDING * (forward + abs(strike)), pole_error)
        for r in range(moves.size):
            on_average = centre * at_poles[r, 0].real
            on_strike = strike * at_poles[r, 1].real
            value = side * (on_average * n1 - on_strike * n2) + scale * integrals[r, k]
            # A time value below its error is noise, and could make prices rise with the strike.
            if r == 0 and value <= min(errors[k], _NOISE * tol):
                errors[k] += max(value, 0.0)
                value = 0.0
            elif r == 0 and value > min(forward, strike):
                value = min(forward, strike)
            parity = (side != sign) * sign * (on_average - on_strike)
            values[r, k] = discount * (value + parity) / moves[r]
        errors[k] *= discount
    return values, errors
