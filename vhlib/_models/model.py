"""The Volterra–Heston model (see the chapter on Assumption 1.1).

The rest of vhlib sees the variance in the one form

    ν = start + K ∗ (κ (target - ν) dt + σ √ν dB).

Here (start, target) is (v0, θ) or, for a model built from its forward variance, (ξ₀, ξ₀).
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np

from vhlib._models import variance_curves
from vhlib._models.clock import Clock
from vhlib._models.kernels import Kernel, check_kernel
from vhlib._models.parameters import Parameter, checked, with_values
from vhlib._util import validation as check
from vhlib._util.arrays import EMPTY, Floats, Values
from vhlib._util.errors import warn
from vhlib._util.frozen import Frozen

_VARIANCE = Parameter(0.0, size=0.04)
_PROBES = np.geomspace(1e-6, 1.0, 25)  # shares of a horizon, at which two models are compared


class InadmissibleCurveWarning(UserWarning):
    """No nonnegative variance process has this forward variance curve."""


@dataclass(frozen=True, eq=False)
class VolterraHeston(Frozen):
    """dS/S = (r - q) dt + √ν dW, and ν = v0 + K ∗ (κ (θ - ν) dt + σ √ν dB), with d⟨W, B⟩ = ρ dt.

    Time is in years, and `v0` and `theta` are variances per year: 0.04 is a volatility of 20%.
    `sigma` is the paper's σ. Sources that follow El Euch and Rosenbaum write κν for it, so
    multiply their ν by κ. See the chapter on Assumption 1.1.

    In place of `v0` and `theta`, give the `curve` ξ₀(t) = E[ν_t], as a `VarianceCurve` or a
    function of time. That is also how to value a rough model in mid-life: its past then acts
    only through today's forward variance, and restarting it from v0 = ν_t would forget that
    past. A curve that no nonnegative variance can have raises an `InadmissibleCurveWarning`.
    A function need only hold as far as the contracts go.

    With a `clock` τ, the spot is S_t = F(t) M_τ(t), where F is the forward and M is this model
    without drift. All the other arguments are then in the model's time.
    """

    kernel: Kernel
    v0: Annotated[float | None, _VARIANCE] = None
    # These three are required, but come after the optional v0.
    kappa: Annotated[float, Parameter(0.0)] = None  # type: ignore[assignment]
    theta: Annotated[float | None, _VARIANCE] = None
    sigma: Annotated[float, Parameter(0.0, size=0.3)] = None  # type: ignore[assignment]
    rho: Annotated[float, Parameter(-1.0, 1.0)] = None  # type: ignore[assignment]
    curve: Callable[[Any], Any] | None = field(default=None, kw_only=True)
    clock: Clock | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        check_kernel(self.kernel)
        if self.clock is not None:
            check.instance("clock", self.clock, Clock)
        if self.curve is None:
            self._set(**checked(self, "kappa", "sigma", "rho", "v0", "theta"))
            variance_curves.warn_if_implausible("v0", self.v0)
            variance_curves.warn_if_implausible("theta", self.theta)
            return
        self._set(**checked(self, "kappa", "sigma", "rho"))
        if self.v0 is not None or self.theta is not None:
            raise ValueError(f"give curve or else v0 and theta, got {self.v0=} and {self.theta=}")
        variance_curves.require_callable(self.curve)
        if variance_curves.holds_for_ever(self.curve):
            _warn_if_inadmissible(self, check.MAX_YEARS)
        variance_curves.check_start(self.curve)

    def __repr__(self) -> str:
        given = ", ".join(f"{k}={v!r}" for k, v in vars(self).items() if v is not None)
        return f"{type(self).__name__}({given})"


def start_and_target(model: VolterraHeston, times: Floats) -> tuple[Floats, Floats]:
    """The two functions of this module's equation, at the model's `times`."""
    if model.curve is None:
        zeros: Values = np.zeros(times.shape)
        return zeros + model.v0, zeros + model.theta
    variances = variance_curves.values(model.curve, times)
    return variances, variances


def curve_knots(model: VolterraHeston, horizon: float) -> Floats:
    """Times in (0, horizon) between which start and target are as smooth as polynomials."""
    return EMPTY if model.curve is None else variance_curves.knots(model.curve, horizon)


def with_more_volatility(model: VolterraHeston, shift: float) -> VolterraHeston:
    """The model with √v0, or the whole of √ξ₀, higher by `shift`: the move that vega measures."""
    if model.v0 is not None:
        return with_values(model, v0=(model.v0**0.5 + shift) ** 2)
    return with_values(model, curve=lambda t: (np.sqrt(start_and_target(model, t)[0]) + shift) ** 2)


def judge_curve(model: VolterraHeston, horizon: float) -> None:
    """Judge, up to `horizon`, a curve that the constructor could not follow for ever."""
    if model.curve is not None and horizon > 0 and not variance_curves.holds_for_ever(model.curve):
        _warn_if_inadmissible(model, horizon)


def require_admissible(model: VolterraHeston, horizon: float) -> None:
    """Refuse a curve that would take the variance below 0 before `horizon`."""
    fault = _inadmissibility(model, horizon)
    if fault is not None:
        raise ValueError(fault)


def _warn_if_inadmissible(model: VolterraHeston, horizon: float) -> None:
    fault = _inadmissibility(model, horizon)
    if fault is not None:
        consequence = "Prices beyond that time belong to no model, and simulation refuses them"
        warn(f"{fault}. {consequence}", InadmissibleCurveWarning)


def _inadmissibility(model: VolterraHeston, horizon: float) -> str | None:
    # Without noise the variance is the curve itself, and any curve will do.
    if model.curve is None or model.sigma == 0:
        return None
    when = variance_curves.first_inadmissible(model.curve, model.kernel, model.kappa, horizon)
    if when is None:
        return None
    return (
        f"curve falls too fast at t = {when:.3g}: no nonnegative variance has it. For such a term "
        "structure, give a model with v0 and theta the clock matching_clock(model, curve, horizon)"
    )


def same_dynamics(model: VolterraHeston, other: VolterraHeston, horizon: float) -> bool:
    """Whether two models are one up to `horizon`. Two copies of a function never compare equal."""
    if model is other:
        return True
    times = horizon * _PROBES
    numbers = ("v0", "kappa", "theta", "sigma", "rho", "clock")
    if any(getattr(model, name) != getattr(other, name) for name in numbers):
        return False
    if model.kernel != other.kernel and not np.allclose(
        model.kernel.integral(times), other.kernel.integral(times), rtol=1e-12, atol=0
    ):
        return False
    if model.curve == other.curve:
        return True
    times = np.concatenate([times, curve_knots(model, horizon), curve_knots(other, horizon)])
    curve = start_and_target(model, times)[0]
    return np.allclose(curve, start_and_target(other, times)[0], rtol=1e-12, atol=0)
