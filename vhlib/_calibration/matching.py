"""The clock that gives a model any forward variance (see "The market's clock").

Under a clock τ, the mean of the integrated variance up to t is Ξ(τ(t)), where Ξ(s) = ∫₀ˢ ξ₀ is the
model's own. So the clock that matches a curve is τ(t) = Ξ⁻¹(∫₀ᵗ curve).
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy  # which loads a part only when it is used

from vhlib._models import variance_curves
from vhlib._models.clock import Clock
from vhlib._models.model import VolterraHeston, curve_knots
from vhlib._numerics.quadrature import composite, gauss_legendre
from vhlib._numerics.refinement import Attempt, refine, require
from vhlib._riccati.transforms import mean_variance
from vhlib._util import validation as check
from vhlib._util.arrays import Floats

_RTOL = 1e-4
_PROBED_RTOL = _RTOL / 2  # the probes can miss the worst point of a piece
_PROBES = np.array([0.02, 0.25, 0.5, 0.75])  # shares of a piece
_SHORTEST = 1e-9  # of the horizon: from v0 = 0, no straight piece is right near t = 0
_MOST_ROUNDS = 60
_LONGEST = 10 * check.MAX_YEARS  # of the model's time
# A function is tabulated by polynomials with so many terms, on cells that double from this share.
_TERMS = 8
_FIRST_CELL = 2.0**-40


def matching_clock(model: VolterraHeston, curve: Callable[[Any], Any], horizon: float) -> Clock:
    """The clock on which `model` has the forward variance `curve` (see "The market's clock").

    `curve` is any positive function of calendar time, in variance per year, and a clock that the
    model has already is ignored. Up to `horizon`, in years, the integrated variance is right to a
    relative 1e-4. Unlike a model's own curve, a clock is always admissible.

    >>> import vhlib as vh
    >>> model = vh.VolterraHeston(vh.ConstantKernel(), 0.04, 1.0, 0.04, 0.3, -0.7)
    >>> clock = vh.matching_clock(model, lambda t: 0.09 if t < 0.5 else 0.01, horizon=1.0)
    >>> round(clock(1.0), 3)  # (0.045 + 0.005) / 0.04
    1.25
    """
    check.instance("model", model, VolterraHeston)
    variance_curves.require_callable(curve)
    horizon = check.number("horizon", horizon, 0.0, check.MAX_YEARS, above=True)
    knots = variance_curves.knots(curve, horizon)
    wanted = _antiderivative(partial(_positive, curve), knots, horizon)
    variance_curves.warn_if_implausible("curve", wanted(horizon) / horizon)
    own = _own_variance(model, float(wanted(horizon)), horizon)
    clock, error = refine(_clocks(own, wanted, horizon), _PROBED_RTOL)
    require(error, _PROBED_RTOL, " by a clock")
    return clock


def _positive(curve: Callable[[Any], Any], times: Floats) -> Floats:
    variances = variance_curves.values(curve, times)
    if not variances.all():
        raise ValueError(f"curve must be > 0, got 0 at t = {times[variances == 0].min():g}")
    return variances


def _antiderivative(
    function: Callable[[Floats], Floats], knots: Floats, end: float
) -> scipy.interpolate.PPoly:
    """∫₀ᵗ of a function that is smooth between the `knots`, but for a power of t at 0."""
    doubling = end * 2.0 ** np.arange(np.log2(_FIRST_CELL), 1)
    edges = np.unique(np.concatenate([[0.0], doubling, knots]))
    nodes = composite(edges, _TERMS)[0]
    values = function(nodes.ravel()).reshape(nodes.shape)
    on_unit_cell = np.linalg.solve(np.vander(gauss_legendre(_TERMS)[0]), values.T)
    powers = np.arange(_TERMS)[::-1, None]
    return scipy.interpolate.PPoly(on_unit_cell / np.diff(edges) ** powers, edges).antiderivative()


def _own_variance(model: VolterraHeston, total: float, end: float) -> scipy.interpolate.PPoly:
    """Ξ, at least as far as it takes to reach `total`."""
    while True:
        own = _antiderivative(partial(mean_variance, model), curve_knots(model, end), end)
        if own(end) >= total:
            return own
        if end >= _LONGEST:
            raise ValueError(
                f"curve needs a total variance of {total:.3g}, and the model has only "
                f"{own(end):.3g} in {end:g} years of its own time: raise its v0 or theta"
            )
        end = min(end * np.clip(1.1 * total / (own(end) + 1e-300), 1.5, 10), _LONGEST)


def _inverse(increasing: scipy.interpolate.PPoly, targets: Floats) -> Floats:
    """By bisection inside each cell, to rounding."""
    edges = increasing.x
    cells = increasing(edges).searchsorted(targets).clip(1, edges.size - 1)
    low = edges[cells - 1]
    high = edges[cells]
    for _ in range(60):
        middle = (low + high) / 2
        below = increasing(middle) < targets
        low = np.where(below, middle, low)
        high = np.where(below, high, middle)
    return np.asarray(high)


def _clocks(
    own: scipy.interpolate.PPoly, wanted: scipy.interpolate.PPoly, horizon: float
) -> Iterator[Attempt[Clock]]:
    """Each halves the pieces on which the last was too far out, also against the curve's cells."""
    edges = np.array([0.0, horizon])
    for _ in range(_MOST_ROUNDS):
        clock = Clock(edges[1:], _inverse(own, wanted(edges[1:])))
        lengths = np.diff(edges)
        probes = np.append(edges[:-1, None] + lengths[:, None] * _PROBES, wanted.x[1:])
        probes = probes[probes > _SHORTEST * horizon]
        errors = np.abs(own(clock(probes)) / wanted(probes) - 1)
        yield Attempt(clock, float(errors.max()))
        pieces = np.unique(edges.searchsorted(probes[errors > _PROBED_RTOL]) - 1)
        edges = np.sort(np.append(edges, edges[pieces] + lengths[pieces] / 2))
