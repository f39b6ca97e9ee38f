"""What a model asks of its forward variance curve ξ₀ (see the chapter on Lemma A.3).

With L the resolvent of the first kind, the variance is fed at the rate d(L ∗ ξ₀) + κ ξ₀ dt. The
curve is *admissible* if that inflow is never negative. Otherwise ν would have to go below 0.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular, toeplitz

from vhlib._models.curves import VarianceCurve
from vhlib._models.kernels import Kernel
from vhlib._numerics.quadrature import composite, resolve
from vhlib._util import validation as check
from vhlib._util.arrays import Floats, Values
from vhlib._util.errors import warn

Curve = Callable[[Any], Any]

_PLAUSIBLE_VARIANCE = 10.0  # a volatility of 316%
# The inflow is found on these spans of years in turn, each cut into so many cells.
_SPANS = (0.01, 0.1, 1.0, 10.0, check.MAX_YEARS)
_CELLS = 500
_POINTS = 4  # in a cell
_ROUNDING = 1e-9  # of the largest inflow


def require_callable(curve: object) -> None:
    """Refuse what is no curve."""
    if not callable(curve):
        raise TypeError(f"curve must be a VarianceCurve or a function, got {curve!r}")


def values(curve: Curve, times: Floats, name: str = "curve") -> Floats:
    """ξ₀ at `times`, or an error that names the first time at which it is no variance."""
    variances = check.array(name, check.sample(name, curve, times))
    if variances.min(initial=0.0) < 0:
        first = np.where(variances < 0, times, np.inf).argmin()
        raise ValueError(
            f"{name} must be >= 0, got {variances.flat[first]:g} at t = {times.flat[first]:g}"
        )
    return variances


def warn_if_implausible(name: str, variance: Values) -> None:
    """A variance so large is a volatility in percent."""
    if variance > _PLAUSIBLE_VARIANCE:
        warn(
            f"{name} is a variance, and {variance:g} is a volatility of {variance**0.5:.0%}: "
            f"for a volatility of {variance:g}%, give {(variance / 100) ** 2:g}"
        )


def check_start(curve: Curve) -> None:
    """Every contract uses the curve's first moments, so those are judged at once."""
    early = curve.variances if isinstance(curve, VarianceCurve) else values(curve, np.full(1, 1e-6))
    warn_if_implausible("curve", early.max())


def knots(curve: Curve, horizon: float, name: str = "curve") -> Floats:
    """Times in (0, horizon) between which the curve is as smooth as a polynomial."""
    if type(curve) is VarianceCurve:  # a subclass may interpolate in its own way
        return curve.times[(curve.times > 0) & (curve.times < horizon)]
    edges = np.linspace(0.0, horizon, 33)
    return resolve(name, lambda t: values(curve, t, name), edges)[1:-1]


def holds_for_ever(curve: Curve) -> bool:
    """Whether the curve is a variance for a century. An interpolant often stops with its data."""
    if type(curve) is VarianceCurve:
        return True
    try:
        for span in _SPANS:
            values(curve, composite(np.linspace(0.0, span, _CELLS + 1), _POINTS)[0])
    except (ValueError, ArithmeticError, LookupError):
        return False
    return True


def first_inadmissible(curve: Curve, kernel: Kernel, kappa: float, horizon: float) -> float | None:
    """The first time before `horizon` at which the inflow is negative, if there is one."""
    last = min(horizon, check.MAX_YEARS)
    for span in (*(span for span in _SPANS if span < last), last) if last > 0 else ():
        edges = np.linspace(0.0, span, _CELLS + 1)
        nodes, weights = composite(edges, _POINTS)
        variance = (values(curve, nodes) * weights).sum(axis=1)
        memory = toeplitz(np.diff(kernel.integral(edges)))
        # Reversion acts between two midpoints, over which the deconvolution differences.
        reversion = kappa * np.maximum(variance, np.append(0.0, variance[:-1]))
        inflow = solve_triangular(memory, variance, lower=True) + reversion
        falling = edges[:-1][inflow < -_ROUNDING * np.abs(inflow).max()]
        if falling.size:
            return float(falling[0])
    return None
