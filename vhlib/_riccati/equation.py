"""The Riccati–Volterra equation of Theorem 2.1, and how it is set up.

Time u runs backwards from the horizon T. For many contour nodes (s, w) at once,

    ψ₁(u) = s · profile(u) + w,
    ψ₂ = K ∗ (μ₂ + R(ψ₁, ψ₂)),    R(p, q) = (p² - p)/2 + (ρσp - κ) q + σ²q²/2,
    φ = ∫ start(T - u) (μ₂ + R) + κ target(T - u) ψ₂,

and the transform is exp(φ). For an average, profile(u) = g([T - u, T]) (Corollary 2.5).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from vhlib._instruments.averaging import Averaging
from vhlib._instruments.contract import Contract
from vhlib._models.kernels import mixture_of
from vhlib._models.model import VolterraHeston, curve_knots, start_and_target
from vhlib._numerics.exponentials import Mixture
from vhlib._numerics.grids import nearest
from vhlib._riccati.marks import TIME_ROUNDING, Marks, marks, marks_of_average, merge
from vhlib._riccati.mesh import kernel_mass
from vhlib._util.arrays import EMPTY, Complexes, Floats, Values
from vhlib._util.compilation import compiled

# Slopes of φ that need no more than ψ₂: in √v0 or √ξ₀, in v0, in θ, and in T under the integral.
# Any other slope is named by the label of a coordinate, and needs the tangent of ψ₂.
DIRECT_SLOPES = ("vega", "v0", "theta", "horizon")
# Shares of the horizon: the shortest cell that a mesh may have, without and with atoms in μ₂.
SHORTEST_CELL = 1e-14
_SHORTEST_AFTER_KICK = 1e-39
APPROACH = 1 / 8  # of an interval: a short cell before ψ₂ is read, where the kernel peaks
_TIME_STEP = 1e-6  # in years, for the slope of a curve


@dataclass
class Equation:
    """The inputs on each interval between `breaks`, which run from 0 to the horizon.

    Attributes:
        lengths: of the intervals.
        profile: the part of the profile that its atoms make, on each interval.
        jumps: as in `Marks`, at each break; likewise `kicks` and `corners`.
        has_kicks: whether μ₂ has an atom before the horizon.
        ramp: the density of the profile.
        source: the density of μ₂.
        pointwise: whether ψ₂ itself is wanted at the horizon, and not only integrals of it.
        slopes: the names of the derivatives of φ that are wanted.
        mixture: the kernel's weights and rates, good down to cells as `shortest`.
        tangents: those of the `slopes` that are not direct, with the kernel's last.
        integrals: the names of all that a solver integrates: φ, the direct slopes, the tangents.
        coefficients: those of R.
        varies: whether some input changes within an interval.
        closed_form: whether this is the classical equation, with piecewise constant inputs.
        is_exact: whether that closed form gives all that is wanted, with nothing to refine.
    """

    model: VolterraHeston
    breaks: Floats
    lengths: Floats
    profile: Complexes
    jumps: Complexes
    kicks: Complexes
    corners: Floats
    has_kicks: bool
    ramp: Callable[[Floats], Any] | None
    source: Callable[[Floats], Any] | None
    pointwise: bool
    slopes: tuple[str, ...]

    def __post_init__(self) -> None:
        self.horizon: float = self.breaks.item(-1)
        self.shortest = self.horizon * (_SHORTEST_AFTER_KICK if self.has_kicks else SHORTEST_CELL)
        self.mixture = mixture_of(self.model.kernel, self.shortest, self.horizon)
        direct = [name for name in self.slopes if name in DIRECT_SLOPES]
        self.tangents = [name for name in self.slopes if name not in DIRECT_SLOPES]
        self.tangents.sort(key=lambda name: name.startswith("kernel."))
        self.integrals = ["phi", *direct, *self.tangents]
        model = self.model
        self.coefficients = coefficients(model)
        self.varies = any(each is not None for each in (self.ramp, self.source, model.curve))
        moves_kernel = bool(self.tangents) and self.tangents[-1].startswith("kernel.")
        obstacle = self.varies or self.has_kicks or moves_kernel
        self.closed_form = is_classical(self.mixture) and not obstacle
        self.is_exact = self.closed_form and not self.tangents

    def loads(self) -> Floats:
        """The weights of F and of ψ₂ in each integral, shaped (integrals, 2), without a curve."""
        model = self.model
        return np.array([_integrand(name, model, model.v0, model.theta) for name in self.integrals])

    def loads_at(self, times: Floats) -> Floats:
        """The same for any model, at these `times` u, on two new last axes."""
        model = self.model
        dates = np.abs(self.horizon - times)
        start, target = start_and_target(model, dates)
        loads = np.empty((*times.shape, len(self.integrals), 2))
        for row, name in enumerate(self.integrals):
            loads[..., row, 0], loads[..., row, 1] = _integrand(name, model, start, target)
            if name == "horizon":
                slope = (start_and_target(model, dates + _TIME_STEP)[0] - start) / _TIME_STEP
                loads[..., row, :] = slope[..., None] * [1, model.kappa]
        return loads

    def break_at(self, dates: Values) -> Values:
        """The number of the break that stands for each of the `dates` t = T - u."""
        return nearest(self.breaks, self.horizon - dates)

    def kernel_mass(self, length: float) -> float:
        """∫₀ʰ K for h = `length`, to within a third."""
        return kernel_mass(self.mixture, length)

    def deviation(self, s: float, w: float) -> float:
        """A cheap guess at the deviation of s log G + w log S_T. It is 0 only if that is."""
        model = self.model
        exposure = s * self.profile.real + w
        if self.ramp is None:
            squares = exposure * exposure
        else:
            rise = s * self.ramp(self.breaks[:-1] + self.lengths / 2) * self.lengths
            squares = (exposure + rise.cumsum() - rise / 2) ** 2 + rise**2 / 12
        if model.v0 is None or model.theta is None:
            middles = self.horizon - self.breaks[1:] + self.lengths / 2
            return math.sqrt(self.lengths.dot(squares * start_and_target(model, middles)[0]))
        variance = typical_variance(self.mixture, self.horizon, model.v0, model.kappa, model.theta)
        return math.sqrt(self.lengths.dot(squares) * variance)


def coefficients(model: VolterraHeston) -> tuple[float, float, float]:
    """Those of R: κ, ρσ and σ²/2."""
    return model.kappa, model.rho * model.sigma, model.sigma * model.sigma / 2


def is_classical(kernel: Mixture) -> bool:
    """Whether K = 1."""
    weights, rates = kernel
    return bool(rates.size == 1 and weights.item() == 1 and rates.item() == 0)


@compiled
def typical_variance(
    kernel: Mixture, horizon: float, v0: float, kappa: float, theta: float
) -> float:
    """About the mean of ν up to the horizon."""
    pull = kappa * kernel_mass(kernel, horizon / 3)
    return (v0 + theta * pull) / (1 + pull)


def _integrand(name: str, model: VolterraHeston, start: Values, target: Values) -> Values:
    """The weights of F and of ψ₂ in the integral of this name, less what a tangent adds to it."""
    match name:
        case "phi":
            return start, model.kappa * target
        case "vega":  # a shift of a curve moves the target too
            slope = 2 * start**0.5
            return slope, 0.0 if model.curve is None else model.kappa * slope
        case "v0":
            return 1.0, 0.0
        case "theta":
            return 0.0, model.kappa
        case "kappa":
            return 0.0, target
    return 0.0, 0.0


def build_equation(
    model: VolterraHeston,
    horizon: float,
    groups: list[Marks],
    *,
    ramp: Callable[[Floats], Any] | None = None,
    source: Callable[[Floats], Any] | None = None,
    pointwise: bool = False,
    slopes: tuple[str, ...] = (),
    resolution: float = TIME_ROUNDING,
) -> Equation:
    """The equation with a break at each of these marks, and at each knot of the model's curve.

    A lone group must be in order. Marks beyond the horizon are left out, and marks that are within
    `resolution` × horizon of each other are one.
    """
    if model.curve is not None:
        groups = [*groups, marks(horizon - curve_knots(model, horizon))]
    together = groups[0]
    if len(groups) > 1:
        columns = [np.concatenate(column) for column in zip(*groups, strict=True)]
        order = columns[0].argsort()
        together = Marks(*(column[order] for column in columns))
    merged = merge(together[:], horizon, resolution)
    return Equation(model, *merged, ramp, source, pointwise, slopes)


def equation_of_average(
    averaging: Averaging,
    model: VolterraHeston,
    horizon: float,
    stops: Floats = EMPTY,
    *,
    corner: float = 0.0,
    pointwise: bool = False,
    slopes: tuple[str, ...] = (),
) -> Equation:
    """The equation of Corollary 2.5, with the profile g([T - u, T]).

    It has breaks at the dates `stops` too, where the caller may make a `corner` of its own.
    """
    groups = [marks_of_average(averaging, horizon)]
    if stops.size:
        groups.append(marks(horizon - stops, corners=corner))
    ramp = (lambda u: averaging.density(horizon - u)) if averaging.is_continuous else None
    return build_equation(model, horizon, groups, ramp=ramp, pointwise=pointwise, slopes=slopes)


def is_certain(contract: Contract, model: VolterraHeston) -> bool:
    """Whether nothing is left to chance: no time, or no variance in it."""
    if contract.horizon == 0:
        return True
    return equation_of_average(contract.averaging, model, contract.horizon).deviation(1, 1) == 0
