"""The Riccati–Volterra equation ψ₂ = K ∗ (μ₂ + R(ψ₁, ψ₂)) at many contour nodes at once.

Time u runs backwards from the horizon. An `Equation` describes the inputs, a solver is one
discretisation of it, and `converge` raises the level of the solver until two levels agree.
"""

import cmath
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple, cast

import numpy as np

from vhlib._base.arrays import EMPTY, Complexes, Floats, compiled
from vhlib._base.quadrature import gauss_legendre, lagrange
from vhlib._base.work import progress
from vhlib._engines import galerkin, heston, mesh
from vhlib._things.bernstein import shorten
from vhlib._things.model import VolterraHeston


class Level(NamedTuple):
    """One rung of refinement. Each rung refines everything, so two rungs expose every error."""

    stages: int
    corner: float  # how far ψ₂ may move, relative to its size, in the cell after a corner
    digits: float  # of the sum of exponentials
    cells: int  # at least


LEVELS = (
    Level(2, 3.0, 2.5, 1),
    Level(4, 1.5, 4.8, 1),
    Level(6, 0.7, 6.0, 2),
    Level(8, 5e-2, 7.5, 3),
    Level(10, 1e-3, 10.0, 8),
    Level(12, 1e-5, 12.5, 32),
    Level(12, 1e-6, 14.0, 128),
    Level(12, 1e-7, 15.0, 512),
)
# Nodes per compiled call: enough to vectorise, and few enough to stay in the cache.
_BLOCK = 128


@dataclass
class Equation:
    """ψ₁(u) = s · profile(u) + w, where the profile is a distribution function.

    Attributes:
        breaks: times from 0 to the horizon at which an input changes or the solution is read.
        jumps: the atoms of the profile, at every break but the last.
        corners: from 0 to 1, how abruptly ψ₁ changes at these breaks, relative to its size.
        ramp: the density of the profile.
        source: the density of μ₂.
        kicks: the atoms of μ₂, at every break but the last.
        pointwise: whether ψ₂ itself is wanted at the horizon, and not only integrals of it.
        lengths: of the intervals between breaks.
        profile: the part of the profile that its atoms make, on each interval.
        mixture: the kernel's weights and rates, good for the smallest cell that a mesh may have.
        closed_form: whether this is the classical equation, with piecewise constant inputs.
    """

    model: VolterraHeston
    breaks: Floats
    jumps: Complexes
    corners: Floats
    ramp: Callable[[Floats], Any] | None = None
    source: Callable[[Floats], Any] | None = None
    kicks: Complexes | None = None
    pointwise: bool = False

    def __post_init__(self) -> None:
        self.horizon: float = self.breaks.item(-1)
        self.lengths = self.breaks[1:] - self.breaks[:-1]
        self.profile = np.add.accumulate(self.jumps)
        shortest = (1e-14 if self.kicks is None else 1e-39) * self.horizon
        self.mixture = weights, rates = self.model.kernel.mixture(shortest, self.horizon)
        plain = not (self.ramp or self.source) and self.kicks is None and self.model.curve is None
        self.closed_form = plain and rates.size == 1 and (weights.item(), rates.item()) == (1, 0)

    def reach(self, size: float) -> float:
        """∫₀ʰ K for h = `size`, to within a third."""
        return mesh.reach(self.mixture, size)

    def solver(
        self, level: int, size: float, kernel: tuple[Floats, Floats] | None = None
    ) -> "Solver":
        """A discretisation for |ψ₁| up to `size`, on the given short `kernel` if there is one."""
        return (
            _ClosedForm(self) if self.closed_form else _Galerkin(self, LEVELS[level], size, kernel)
        )


class State(NamedTuple):
    """The solution at one time, with the contour nodes on the last axis.

    Attributes:
        factors: η_k = exp(-x_k ·) ∗ (μ₂ + R), so that ψ₂ = Σ w_k η_k (Proposition 4.3).
        integrals: φ = ∫ (κθ ψ₂ + v0 (μ₂ + R)), and its derivative in √v0 or in √ξ₀.
    """

    factors: Complexes
    integrals: Complexes


class Solver(ABC):
    """One discretisation of an `Equation`, with the kernel as Σ weights · exp(-rates t)."""

    weights: Floats
    rates: Floats
    steps: int

    def start(self, nodes: int) -> State:
        """The state at u = 0."""
        return State(np.zeros((self.rates.size, nodes), complex), np.zeros((2, nodes), complex))

    @abstractmethod
    def advance(
        self, state: State, s: Complexes, w: Complexes, first: int = 0, last: int | None = None
    ) -> State:
        """From `state` at break number `first` to the state at break `last`, or at the horizon."""

    def psi2(self, state: State) -> Complexes:
        """ψ₂ in this state."""
        return np.asarray(self.weights @ state.factors)


def _coefficients(model: VolterraHeston) -> tuple[float, float, float]:
    return model.kappa, model.sigma, model.rho


class _ClosedForm(Solver):
    def __init__(self, equation: Equation) -> None:
        self.weights, self.rates = equation.mixture
        self.steps = equation.lengths.size
        self._equation = equation

    def advance(
        self, state: State, s: Complexes, w: Complexes, first: int = 0, last: int | None = None
    ) -> State:
        model, part = self._equation.model, slice(first, last)
        v0, theta = cast(float, model.v0), cast(float, model.theta)
        factors, integrals = state.factors.copy(), state.integrals.copy()
        steps = self._equation.lengths[part], self._equation.profile[part]
        heston.march(*steps, s, w, (*_coefficients(model), v0, theta), factors[0], integrals)
        return State(factors, integrals)


@cache
def _partial_integrals(stages: int) -> Floats:
    """The matrix from a function's values at the stages to its integrals up to each stage."""
    nodes, weights = gauss_legendre(stages)
    return np.asarray((weights @ lagrange(stages, np.outer(nodes, nodes))).T * nodes)


class _Galerkin(Solver):
    def __init__(
        self, equation: Equation, level: Level, size: float, kernel: tuple[Floats, Floats] | None
    ) -> None:
        self._equation, self._level = equation, level
        model, kicks = equation.model, equation.kicks
        self._cells, self._starts = cells, starts = mesh.graded(
            equation.breaks,
            equation.corners,
            EMPTY if kicks is None else np.abs(model.sigma * kicks),
            equation.mixture,
            model.kappa + model.sigma * float(size),
            level.corner,
            level.cells,
            equation.pointwise,
        )
        self.steps = cells.size
        self.weights, self.rates = kernel or shorten(
            *equation.mixture, min(cells.tolist()), equation.horizon, level.digits
        )
        nodes, weights = gauss_legendre(level.stages)
        times, self._profile = mesh.at_stages(cells, starts, nodes, equation.profile)
        self._source = np.zeros(times.shape, complex)
        if equation.ramp is not None:
            rise = equation.ramp(times) * cells[:, None]
            gains = (rise @ weights)[:, None]
            self._profile += gains.cumsum(axis=0) - gains + rise @ _partial_integrals(level.stages)
        if equation.source is not None:
            self._source += equation.source(times)
        start, target = model._start_and_target(np.abs(equation.horizon - times))
        has_curve = model.curve is not None
        self._loads = galerkin.integral_weights(
            cells, weights, start, target, model.kappa, has_curve
        )

    def advance(
        self, state: State, s: Complexes, w: Complexes, first: int = 0, last: int | None = None
    ) -> State:
        part = slice(self._starts[first], self._starts[-1 if last is None else last])
        cells = self._cells[part], self._profile[part], self._source[part], self._loads[part]
        settled = max(10.0 ** -(self._level.digits + 2.5), 1e-15)
        kernel, model = (self.weights, self.rates), _coefficients(self._equation.model)
        values = np.concatenate([s[None], w[None], state.integrals, state.factors])
        for start in range(0, s.size, _BLOCK):
            planes = _to_planes(values, start)
            galerkin.march(
                cells, kernel, model, galerkin.tables(self._level.stages), settled, planes
            )
            _from_planes(planes, values, start)
        return State(values[4:], values[2:4])


@compiled
def _to_planes(values: Complexes, start: int) -> Floats:
    """A block of columns, padded to whole vectors, which cost less than a scalar tail."""
    nodes = min(values.shape[1] - start, _BLOCK)
    planes = np.empty((2, len(values), nodes + -nodes % 8))
    for r in range(len(values)):
        for n in range(planes.shape[2]):
            value = values[r, start + n] if n < nodes else 0j
            planes[0, r, n], planes[1, r, n] = value.real, value.imag
    return planes


@compiled
def _from_planes(planes: Floats, values: Complexes, start: int) -> None:
    for r in range(len(values)):
        for n in range(min(values.shape[1] - start, _BLOCK)):
            values[r, start + n] = complex(planes[0, r, n], planes[1, r, n])


def converge(
    equation: Equation,
    evaluate: Callable[[Solver, Any], Complexes],
    sizes: Floats,
    importance: Floats,
    budget: float,
    each: bool = False,
    kernel: tuple[Floats, Floats] | None = None,
    unchecked: int = 0,
) -> tuple[Complexes, float, int]:
    """Refine until, in each row, the nodes' errors weighted by `importance` sum to `budget`.

    `evaluate(solver, nodes)` returns rows of values at the chosen nodes, the last `unchecked` of
    which only ride along, and `sizes` bounds |ψ₁| at each node. Nodes that are good enough drop
    out. With `each`, every node has the whole budget. Returns the values, the largest error of a
    row, and the finest mesh's number of cells. The budget may be missed: the caller decides.
    """
    if equation.closed_form:
        values = evaluate(_ClosedForm(equation), slice(None))
        finite = cmath.isfinite(np.add.reduce(values, None))
        return values, 0.0 if finite else np.inf, equation.lengths.size
    share = budget if each else budget / (2 * sizes.size)
    loose = budget > 1e-7 * max(importance.max(), 1.0) and not each
    # With one interval, level 1 has so few cells that it is good to six digits only.
    level = 0 if loose else 2 if equation.lengths.size == 1 and not each else 1
    with np.errstate(all="ignore"), progress("Riccati equation") as tick:
        values = evaluate(equation.solver(level, sizes.max(), kernel), slice(None))
        checked = len(values) - unchecked
        errors, active = np.zeros((checked, sizes.size)), np.arange(sizes.size)
        for finer in range(level + 1, len(LEVELS)):
            solver = equation.solver(finer, sizes[active].max(), kernel)
            better = evaluate(solver, active)
            change = np.abs(better - values[:, active])[:checked]
            # Once four digits stand, each level divides the error by five or more, so what is
            # left is below a quarter of the change. Before that, the whole change counts.
            change[change < 1e-4 * np.abs(better[:checked])] /= 3
            change *= importance[..., active]
            values[:, active], errors[:, active] = better, np.where(change >= 0, change, np.inf)
            error = float(errors.max() if each else errors.sum(axis=1).max())
            if error <= budget:
                break
            active = np.flatnonzero(errors.max(axis=0) > share)
            tick()
    return values, error, solver.steps
