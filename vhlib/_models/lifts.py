"""Lifts: a kernel as a short sum of exponentials with positive weights (Assumption 4.2).

For given rates xᵢ, the weights wᵢ >= 0 minimise ∫ (K - Σ wᵢ exp(-xᵢ t))² dt over (0, horizon).
The rates are the best of many geometric ladders. These lifts are for study: a solver shortens its
kernel by itself.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy  # which loads a part only when it is used

from vhlib._models.kernels import (
    BernsteinKernel,
    ExponentialKernel,
    Kernel,
    check_kernel,
    mixture_of,
)
from vhlib._numerics.jacobi import gauss_rule
from vhlib._numerics.quadrature import composite
from vhlib._numerics.refinement import Attempt, refine, require
from vhlib._util import validation as check
from vhlib._util.arrays import Floats

_MOST_FACTORS = 96
_MOST_MIDPOINTS = 4096
_DEPTH = 82.0  # times down to horizon · exp(-82) are integrated, and below that a power law stands


@dataclass(frozen=True)
class Lift:
    """A sum of exponentials Kⁿ, and how far it is from the kernel K on (0, horizon).

    Attributes:
        kernel: Kⁿ.
        l1_error: ‖Kⁿ - K‖₁ / ‖K‖₁, which the error of a price follows.
        l2_error: ‖Kⁿ - K‖₂ / ‖K‖₂, which the error of a path follows.
    """

    kernel: ExponentialKernel
    l1_error: float
    l2_error: float

    def __repr__(self) -> str:
        errors = f"relative errors {self.l1_error:.2e} in L¹ and {self.l2_error:.2e} in L²"
        return f"<Lift: {self.kernel.rates.size} factors, {errors}>"


class _Target:
    """The kernel on a quadrature of (0, horizon) that is even in log t."""

    def __init__(self, kernel: Kernel, horizon: float, width: float) -> None:
        edges = np.linspace(-_DEPTH, 0.0, round(_DEPTH / width) + 1)
        logs, widths = (part.ravel() for part in composite(edges, 6))
        self.times = horizon * np.exp(logs)
        self.weights = widths * self.times
        self.values = kernel(self.times)
        first = horizon * math.exp(-_DEPTH)
        at_first, later = kernel([first, first * math.e])
        self.unreached = first * at_first**2 / (1 + 2 * math.log(later / at_first))
        self.square = self.weights @ self.values**2 + self.unreached

    def measure(self, lifted: ExponentialKernel) -> Lift:
        gap = np.abs(lifted(self.times) - self.values)
        l2_error = math.sqrt((self.weights @ gap**2 + self.unreached) / self.square)
        return Lift(lifted, float(self.weights @ gap / (self.weights @ self.values)), l2_error)

    def fit(self, rates: Floats) -> tuple[float, Floats]:
        """The L² distance, and the nonnegative weights that minimise it at these rates."""
        root = np.sqrt(self.weights)
        columns = np.exp(-np.outer(self.times, rates)) * root[:, None]
        norms = np.linalg.norm(columns, axis=0)
        try:
            weights, distance = scipy.optimize.nnls(
                columns / norms, self.values * root, maxiter=100 * rates.size
            )
        except RuntimeError:  # rates too close to tell apart are no candidate
            return math.inf, rates
        return distance, weights / norms


def _least_squares(
    kernel: Kernel, horizon: float, target: _Target, factors: int
) -> ExponentialKernel:
    """The best of many geometric ladders of rates, and of the Gauss nodes."""
    weights, rates = mixture_of(kernel, 1e-12 * horizon, horizon)
    if rates.size <= factors:
        return ExponentialKernel(weights, rates)
    shifted = rates * horizon + 3
    nodes, _ = gauss_rule(np.log(shifted), weights / shifted, factors)
    candidates = [np.maximum(np.exp(np.minimum(nodes, _DEPTH - 6)) - 3, 0.0) / horizon]
    spans = {min(step * (factors - 1), _DEPTH - 6) for step in np.arange(0.4, 3.5, 0.1)}
    for slowest in (0.06, 0.12, 0.25, 0.5, 1.0):
        ladders = (slowest * np.exp(np.linspace(0, span, factors)) for span in sorted(spans))
        candidates += [rates.min() + ladder / horizon for ladder in ladders]
    (_, weights), rates = min(((target.fit(x), x) for x in candidates), key=lambda pair: pair[0][0])
    return ExponentialKernel(weights[weights > 0], rates[weights > 0])


def _midpoint(kernel: Kernel, factors: int) -> ExponentialKernel:
    if not isinstance(kernel, BernsteinKernel) or math.isinf(kernel.support[1]):
        raise ValueError(
            f"method='midpoint' needs a BernsteinKernel of bounded support, got {kernel}"
        )
    rates, widths = (
        part.ravel() for part in composite(np.linspace(*kernel.support, factors + 1), 1)
    )
    return ExponentialKernel(widths * check.sample("density", kernel.density, rates), rates)


def lift(
    kernel: Kernel,
    factors: int | None = None,
    tol: float | None = None,
    horizon: float = 1.0,
    method: str = "least squares",
) -> Lift:
    """Kⁿ(t) = Σ wᵢ exp(-xᵢ t) with wᵢ > 0, close to `kernel` on (0, horizon) (Assumption 4.2).

    Give the most `factors` that it may have, or else a relative L² error `tol` for it to reach.
    The `method` "least squares" fits weights to the best of many ladders of rates, with up to 96
    factors. "midpoint" is the paper's rule for a `BernsteinKernel` of bounded support.

    >>> import vhlib as vh
    >>> vh.lift(vh.FractionalKernel(0.6), factors=32).l2_error < 0.01
    True
    """
    check_kernel(kernel)
    check.choice("method", method, ("least squares", "midpoint"))
    horizon = check.number("horizon", horizon, 0.0, check.MAX_YEARS, above=True)
    if (factors is None) == (tol is None):
        raise ValueError(f"give exactly one of factors and tol, got {factors=} and {tol=}")
    most = _MOST_MIDPOINTS if method == "midpoint" else _MOST_FACTORS
    # The gap changes sign often, so it is measured on a finer grid than it is fitted on.
    coarse = _Target(kernel, horizon, 1.0)
    fine = _Target(kernel, horizon, 0.125)

    @cache
    def having(n: int) -> Lift:
        midpoint = method == "midpoint"
        return fine.measure(
            _midpoint(kernel, n) if midpoint else _least_squares(kernel, horizon, coarse, n)
        )

    if tol is None:
        return having(check.count("factors", factors, 1, most))
    tol = check.number("tol", tol, 0.0, above=True)
    doublings = (min(2**power, most) for power in range(math.ceil(math.log2(most)) + 1))
    enough, error = refine((Attempt(n, having(n).l2_error) for n in doublings), tol)
    require(error, tol, f" with {most} factors")
    good = bisect_left(
        range(enough), True, enough // 2 + 1, key=lambda n: having(n).l2_error <= tol
    )
    return having(good)
