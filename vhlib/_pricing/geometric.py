"""Geometric calls and puts, with a fixed or a floating strike (Example 3.1 and Theorem 3.2).

The payoff is a linear part less min(G, D), where D is the strike or S_T. On z = ½ + iy,

    -E[min(G, D)] = √(C D) (1/π) Re ∫₀^∞ H(z) exp(i y log(C / D)) / (z (z - 1)) dy,

where C is G on the path that follows the forwards, and H is a `Leg`. The poles at z = 1 and z = 0
are close to the line, and would need many nodes. So we subtract a lognormal law that has the same
values there, which removes them, and add Black's formula back (see "How vhlib works").
"""

import cmath
import math

import numpy as np

from vhlib._instruments.contract import Contract
from vhlib._models.model import VolterraHeston
from vhlib._numerics import filon
from vhlib._pricing import mellin
from vhlib._pricing.legs import Leg
from vhlib._pricing.quantities import ROUNDING, Valuation, Wanted
from vhlib._util.arrays import Complexes, Floats
from vhlib._util.compilation import compiled, zeros

_NOISE = 0.1  # of the tolerance: time values below it may be rounded to 0
_INTEGRAL_SHARE = 0.98 * (1 - _NOISE)  # of the tolerance; what is left is for rounding
_NO_PANELS = np.empty((0, filon.ORDER))


def value(contract: Contract, model: VolterraHeston, tol: float, wanted: Wanted) -> Valuation:
    """The `wanted` quantities of any geometric contract."""
    if not contract.sign:
        return mellin.value(contract, model, tol, wanted)
    leg = Leg(contract, model, not contract.has_fixed_strike, wanted)
    log_centre = contract.log_centre
    centre = math.exp(log_centre)
    shifts = log_centre - np.log(np.maximum(contract.strikes, 1e-300))
    largest_scale = math.exp(log_centre - min(shifts.tolist()) / 2)  # of √(C D)
    allowed = _INTEGRAL_SHARE * tol / contract.discount / largest_scale

    # The poles are solved with the first panels, which spares a call of the solver.
    random = leg.deviation > 0  # or else G / D is certain, though G may not be
    panels = filon.first_panels(leg.deviation) if random else None
    y, weights = (panels.y, panels.weights) if panels else (_NO_PANELS, _NO_PANELS)
    z, importance = _nodes(y, weights, centre / largest_scale)
    (rows, steps), error = leg.solve(z, importance, filon.FIRST_SHARE * allowed)
    at_poles = rows[:, -2:].copy()

    def sample(panels: filon.Panels, budget: float) -> filon.Samples:
        (rows, steps), error = leg.solve(*_nodes(panels.y, panels.weights, 0.0), budget)
        return filon.Samples(
            *_less_lognormal(panels.y, rows, at_poles, leg.deviation), error, steps
        )

    if panels:
        first = filon.Samples(*_less_lognormal(y, rows, at_poles, leg.deviation), error, steps)
        integral = filon.integrate(sample, panels, shifts, allowed, first)
    else:
        integral = filon.Integral(np.zeros((leg.moves.size, shifts.size)), 0.0, 0, steps)
    values, errors = _plus_lognormal(
        contract.sign,
        contract.strikes,
        (centre, leg.deviation, contract.discount),
        at_poles,
        leg.moves,
        integral.values,
        (integral.error, error * largest_scale, _NOISE * tol / contract.discount),
    )
    forward = centre * at_poles.item(0).real
    method = "transform" if random else "exact"
    return Valuation(
        wanted.by_name(values), errors, forward, method, integral.nodes, integral.steps
    )


@compiled
def _nodes(y: Floats, weights: Floats, pole_weight: float) -> tuple[Complexes, Floats]:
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
def _less_lognormal(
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
def _plus_lognormal(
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
    error, pole_error, noise = sizes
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
            if r == 0 and value <= min(errors[k], noise):
                errors[k] += max(value, 0.0)
                value = 0.0
            elif r == 0 and value > min(forward, strike):
                value = min(forward, strike)
            parity = (side != sign) * sign * (on_average - on_strike)
            values[r, k] = discount * (value + parity) / moves[r]
        errors[k] *= discount
    return values, errors
