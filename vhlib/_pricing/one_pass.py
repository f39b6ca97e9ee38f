"""The first round of a geometric price, from the contract to the value in one compiled call.

Under Heston's closed form or at a loose tolerance, the first panels and the first levels often
suffice. They then take less time than Python would spend between them. So they are tried here in
one pass, with the same steps and the same error as in `geometric`, which refines if this fails.
"""

import math

import numpy as np

from vhlib._instruments.contract import Contract
from vhlib._models.kernels import mixture_of
from vhlib._models.model import VolterraHeston
from vhlib._numerics.exponentials import Mixture
from vhlib._numerics.filon import FIRST_SHARE, unit_panels
from vhlib._numerics.waves import expand, series_matrix, sum_panels
from vhlib._pricing.lognormal import less_lognormal, nodes_and_poles, plus_lognormal, scaled
from vhlib._pricing.quantities import Valuation
from vhlib._riccati.equation import SHORTEST_CELL, coefficients, is_classical, typical_variance
from vhlib._riccati.first_levels import Ladder, exponents, first_levels
from vhlib._riccati.marks import TIME_ROUNDING, marks_of_average, merge
from vhlib._util.arrays import Complexes, Floats, Values
from vhlib._util.compilation import compiled
from vhlib._util.intrinsics import zeros

_TIGHTEST = 1e-7  # of the centre: a smaller tolerance mostly needs a further level


def value(contract: Contract, model: VolterraHeston, centre: float, tol: float) -> Valuation | None:
    """The value of a call or a put within an undiscounted `tol`, or None if it needs more."""
    horizon = contract.horizon
    if model.v0 is None or model.theta is None or contract.averaging.is_continuous or not horizon:
        return None
    mixture = mixture_of(model.kernel, SHORTEST_CELL * horizon, horizon)
    exact = is_classical(mixture) or None  # the code for a None is never compiled
    if not exact and tol < _TIGHTEST * centre:
        return None
    panels = unit_panels(tol / centre)
    is_within, values, errors, forward, steps = _value(
        marks_of_average(contract.averaging, horizon)[:],
        mixture,
        coefficients(model),
        (model.v0, model.theta),
        (horizon, float(contract.final_ahead), centre, contract.discount, tol),
        contract.sign,
        contract.strikes,
        None if exact else first_levels(),
        exact,
        panels[:],
        series_matrix(),
    )
    if not is_within:
        return None
    return Valuation({"value": values}, errors, forward, "transform", panels.y.size, steps)


@compiled
def _value(
    marked: tuple[Values, ...],
    mixture: Mixture,
    of_riccati: tuple[float, float, float],
    variances: tuple[float, float],
    terms: tuple[float, float, float, float, float],
    sign: int,
    strikes: Floats,
    ladder: Ladder | None,
    exact: bool | None,
    panels: tuple[Floats, ...],
    to_series: Complexes,
) -> tuple[bool, Floats, Floats, float, int]:
    """Whether the error is within `tol`; the values, their errors, the forward and the cells."""
    horizon, floats, centre, discount, tol = terms
    v0, theta = variances
    kappa = of_riccati[0]

    # The equation.
    breaks, lengths, profile, _, _, corners, _ = merge(marked, horizon, TIME_ROUNDING)
    loads = zeros((1, 2), np.float64)
    loads[0, 0] = v0
    loads[0, 1] = kappa * theta
    squares = 0.0
    for j in range(lengths.size):
        squares += lengths[j] * (profile[j].real - floats) ** 2
    deviation = math.sqrt(squares * typical_variance(mixture, horizon, v0, kappa, theta))

    # The transform on the first panels.
    shifts, largest_scale, allowed = scaled(centre, strikes, tol)
    left, width, y, weights = panels
    left = left / deviation
    width = width / deviation
    y = y / deviation
    z, importance = nodes_and_poles(y, weights / deviation, centre / largest_scale)
    intervals = breaks, lengths, profile, corners
    budget = FIRST_SHARE * allowed
    rows, solver_error, steps = exponents(
        intervals, mixture, of_riccati, loads, ladder, exact, floats, z, importance, budget
    )
    at_poles = rows[:, -2:].copy()

    # The integral, and Black's formula.
    smooth, slopes = less_lognormal(y, rows, at_poles, deviation)
    owners = zeros(shifts.size, np.intp)
    frequencies, series, by_panel, tail = expand(
        y, width, smooth, 0, slopes, shifts, owners, to_series
    )
    error = solver_error + float(by_panel.sum()) + tail
    values, errors = plus_lognormal(
        sign,
        strikes,
        (centre, deviation, discount),
        at_poles,
        np.ones(1),
        sum_panels(left, width, frequencies, series, shifts, owners),
        (error, solver_error * largest_scale, tol),
    )
    return error <= allowed, values[0], errors, centre * at_poles[0, 0].real, steps
