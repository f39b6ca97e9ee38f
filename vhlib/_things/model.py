"""The Volterra–Heston model."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular, toeplitz

from vhlib._base import validation as check
from vhlib._base.arrays import EMPTY, Floats, Values
from vhlib._base.quadrature import composite, resolve
from vhlib._things.curves import VarianceCurve
from vhlib._things.kernels import Kernel


class InadmissibleCurveWarning(UserWarning):
    """No nonnegative variance process has this forward variance curve."""


@dataclass(frozen=True, eq=False)
class VolterraHeston(check.Thing):
    """dS/S = (r - q) dt + √ν dW, and ν = v0 + K ∗ (κ (θ - ν) dt + σ √ν dB), with d⟨W, B⟩ = ρ dt.

    Time is in years, and `v0` and `theta` are variances per year: 0.04 is a volatility of 20%.
    `sigma` is the paper's σ. Sources that follow El Euch and Rosenbaum write κν for it, so
    multiply their ν by κ. See the chapter on Assumption 1.1.

    In place of `v0` and `theta`, give the `curve` ξ₀(t) = E[ν_t], as a `VarianceCurve` or a
    function of time. That is also how to value a rough model in mid-life: its past then acts
    only through today's forward variance, and restarting it from v0 = ν_t would forget that
    past. A curve that no nonnegative variance can have raises an `InadmissibleCurveWarning`.
    """

    kernel: Kernel
    v0: float | None = None
    kappa: float = None  # type: ignore[assignment]  # required, but after the optional v0
    theta: float | None = None
    sigma: float = None  # type: ignore[assignment]
    rho: float = None  # type: ignore[assignment]
    curve: Callable[[Any], Any] | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        check.instance("kernel", self.kernel, Kernel)
        self._set(
            kappa=check.number("kappa", self.kappa, 0.0),
            sigma=check.number("sigma", self.sigma, 0.0),
            rho=check.number("rho", self.rho, -1.0, 1.0),
        )
        if self.curve is None:
            self._set(
                v0=check.number("v0", self.v0, 0.0), theta=check.number("theta", self.theta, 0.0)
            )
            return
        if self.v0 is not None or self.theta is not None:
            raise ValueError(f"give curve or else v0 and theta, got {self.v0=} and {self.theta=}")
        if not callable(self.curve):
            raise TypeError(f"curve must be a VarianceCurve or a function, got {self.curve!r}")
        when = self._first_inadmissible(check.MAX_YEARS)
        if when is not None:
            warnings.warn(
                f"curve falls too fast at t = {when:.3g}: no nonnegative variance has it, so "
                "prices beyond that time belong to no model, and simulation refuses them",
                InadmissibleCurveWarning,
                stacklevel=3,
            )

    def __repr__(self) -> str:
        given = ", ".join(f"{k}={v!r}" for k, v in vars(self).items() if v is not None)
        return f"{type(self).__name__}({given})"

    def _with(self, **changes: object) -> "VolterraHeston":
        """A neighbouring model, without a second look at the curve."""
        neighbour = object.__new__(type(self))
        neighbour._set(**{**vars(self), **changes})
        return neighbour

    def _shifted(self, shift: float) -> "VolterraHeston":
        """The model with √v0, or the whole of √ξ₀, higher by `shift`."""
        if self.v0 is not None:
            return self._with(v0=(self.v0**0.5 + shift) ** 2)
        return self._with(curve=lambda t: (np.sqrt(self._start_and_target(t)[0]) + shift) ** 2)

    def _start_and_target(self, times: Floats) -> tuple[Floats, Floats]:
        """The functions in ν = start + K ∗ (κ (target - ν) dt + ...): v0 and θ, or ξ₀ twice."""
        if self.curve is None:
            zeros: Values = np.zeros(times.shape)
            return zeros + self.v0, zeros + self.theta
        variances = check.array("curve", check.sample("curve", self.curve, times), 0.0)
        return variances, variances

    def _knots(self, horizon: float) -> Floats:
        """Times in (0, horizon) between which the curve is as smooth as a polynomial."""
        if self.curve is None:
            return EMPTY
        if isinstance(self.curve, VarianceCurve):
            return self.curve.times[(self.curve.times > 0) & (self.curve.times < horizon)]
        edges = np.linspace(0.0, horizon, 33)
        return resolve("curve", lambda t: self._start_and_target(t)[0], edges)[1:-1]

    def _first_inadmissible(self, horizon: float) -> float | None:
        """The first time before `horizon` at which L ∗ (ξ₀ + κ K ∗ ξ₀) falls, if there is one.

        Its increments are the inflow of variance, found here by deconvolution on ever coarser
        grids. Without noise the variance is the curve itself, and any curve will do.
        """
        if self.curve is None or self.sigma == 0:
            return None
        for span in (0.01, 0.1, 1.0, 10.0, check.MAX_YEARS):
            edges = np.linspace(0.0, span, 501)
            nodes, weights = composite(edges, 4)
            variance = (self._start_and_target(nodes)[0] * weights).sum(axis=1)
            memory = toeplitz(np.diff(self.kernel.integral(edges)))
            # Reversion acts between two midpoints, over which the deconvolution differences.
            reversion = self.kappa * np.maximum(variance, np.append(0.0, variance[:-1]))
            inflow = solve_triangular(memory, variance, lower=True) + reversion
            falling = edges[:-1][inflow < -1e-9 * np.abs(inflow).max()]
            if falling.size:
                return float(falling[0]) if falling[0] < horizon else None
        return None
