"""Discretisations of an `Equation`: the closed form where there is one, and Galerkin's otherwise.

Both carry the solution as a `State`, from break to break.
"""

from abc import ABC, abstractmethod
from functools import cache
from typing import NamedTuple

import numpy as np

from vhlib._numerics.exponentials import Mixture, shorten
from vhlib._numerics.quadrature import gauss_legendre, lagrange
from vhlib._riccati import galerkin, heston, mesh, tangents
from vhlib._riccati.cell_weights import stage_tables
from vhlib._riccati.equation import Equation
from vhlib._util.arrays import EMPTY, Complexes, Floats, Integers, Values


class Level(NamedTuple):
    """One degree of refinement. Each refines everything, so two levels expose every error.

    The kernel gains two digits a level. With fewer, two levels too often agree by chance.
    """

    stages: int
    corner: float  # how far ψ₂ may move, relative to its size, in the cell after a corner
    digits: float  # of the sum of exponentials
    cells: int  # at least
    growth: float = 4.0  # from cell to cell; a slower one follows a solution that runs away

    @property
    def settled(self) -> float:
        """The residual at which Newton's method stops, so that it adds nothing to the error."""
        return max(10.0 ** -(self.digits + _NEWTON_DIGITS), 1e-15)


LEVELS = (
    Level(2, 3.0, 2.8, 2),
    Level(4, 1.5, 4.8, 3),
    Level(6, 0.7, 6.8, 4),
    Level(8, 5e-2, 8.8, 6),
    Level(10, 1e-3, 10.8, 12),
    Level(12, 1e-5, 12.8, 32, 2.0),
    Level(12, 1e-6, 14.0, 128, 1.5),
    Level(12, 1e-7, 15.0, 512, 1.25),
)
_NEWTON_DIGITS = 2.5  # beyond the kernel's
# At the first levels, a tangent of the closed form is a difference with these steps. Rounding would
# spoil a shorter one, so Galerkin's method takes over.
_DIFFERENCE_STEPS = (3e-6, -3e-7, 3e-8)
_NO_DIRECTIONS = np.empty((0, 3))
_NO_DENSITIES = np.zeros((1, 1, 2), complex)


class State(NamedTuple):
    """The solution at one time, or at several on a first axis. The nodes are on the last axis.

    Attributes:
        factors: ηₖ = exp(-xₖ ·) ∗ (μ₂ + R), so that ψ₂ = Σ wₖ ηₖ (Proposition 4.3).
        integrals: those that the equation names, of which φ is the first.
        memory: the factors of the tangents.
    """

    factors: Complexes
    integrals: Complexes
    memory: Complexes

    @property
    def phi(self) -> Complexes:
        """The exponent φ."""
        return self.integrals[..., 0, :]


class Solver(ABC):
    """One discretisation of an `Equation`, with the kernel as Σ weights · exp(-rates t)."""

    equation: Equation
    weights: Floats
    rates: Floats
    steps: int
    _memory_rows = 0

    def start(self, nodes: int) -> State:
        """The state at u = 0."""
        return self._split(np.zeros((self._height(), nodes), complex))

    def solve(self, s: Complexes, w: Complexes) -> State:
        """The state at the horizon."""
        return self.advance(None, s, w)

    def advance(
        self,
        state: State | None,
        s: Complexes,
        w: Complexes,
        first: int = 0,
        last: int | None = None,
    ) -> State:
        """From `state`, or from 0, at break number `first` to break `last`, or to the horizon."""
        breaks = np.array([first, self.equation.lengths.size if last is None else last])
        return self._split(self._march(self._rows(state, s, w), breaks)[0])

    def trace(self, s: Complexes, w: Values, breaks: Integers) -> State:
        """The states at these `breaks`, which must be in order."""
        return self._split(self._march(self._rows(None, s, w), np.concatenate([[0], breaks])))

    def psi2(self, state: State) -> Complexes:
        """ψ₂ in this state."""
        return np.asarray(self.weights @ state.factors)

    def slopes(self, state: State) -> dict[str, Complexes]:
        """The derivatives of φ, by name."""
        names = enumerate(self.equation.integrals[1:], 1)
        return {name: state.integrals[..., row, :] for row, name in names}

    def _height(self) -> int:
        return self.rates.size + len(self.equation.integrals) + self._memory_rows

    def _rows(self, state: State | None, s: Complexes, w: Values) -> Complexes:
        """What compiled code starts from: s, w, and then the rows of the state."""
        if state is not None:
            return np.concatenate([s[None], w[None], *state])
        rows = np.zeros((galerkin.INPUT_ROWS + self._height(), s.size), complex)
        rows[0] = s
        rows[1] = w
        return rows

    def _split(self, rows: Complexes) -> State:
        first = self.rates.size
        end = first + len(self.equation.integrals)
        return State(rows[..., :first, :], rows[..., first:end, :], rows[..., end:, :])

    @abstractmethod
    def _march(self, start: Complexes, breaks: Integers) -> Complexes:
        """The rows of the state at each of the `breaks` but the first, which has `start`."""


def discretise(
    equation: Equation, level: int, size: float, kernel: Mixture | None = None
) -> Solver:
    """A solver for |ψ₁| up to `size`, on the given short `kernel` if there is one."""
    if equation.is_exact:
        return _ClosedForm(equation, 0.0)
    if equation.closed_form and level < len(_DIFFERENCE_STEPS):
        return _ClosedForm(equation, _DIFFERENCE_STEPS[level])
    return _Galerkin(equation, LEVELS[level], size, kernel)


class _ClosedForm(Solver):
    def __init__(self, equation: Equation, step: float) -> None:
        self.equation = equation
        self.weights, self.rates = equation.mixture
        self.steps = equation.lengths.size
        self._step = step
        self._directions = _NO_DIRECTIONS
        if equation.tangents:
            self._directions = tangents.of_coefficients(equation)
            self._memory_rows = len(equation.tangents)

    def _march(self, start: Complexes, breaks: Integers) -> Complexes:
        equation = self.equation
        return heston.march(
            equation.lengths,
            equation.profile,
            breaks,
            equation.coefficients,
            equation.loads(),
            self._directions,
            self._step,
            start,
        )


@cache
def _partial_integrals(stages: int) -> Floats:
    """The matrix from a function's values at the stages to its integrals up to each stage."""
    nodes, weights = gauss_legendre(stages)
    return np.asarray((weights @ lagrange(stages, np.outer(nodes, nodes))).T * nodes)


class _Galerkin(Solver):
    def __init__(
        self, equation: Equation, level: Level, size: float, kernel: Mixture | None
    ) -> None:
        self.equation = equation
        self._level = level
        model = equation.model
        cells, starts, smallest = mesh.graded(
            equation.breaks,
            equation.corners,
            np.abs(model.sigma * equation.kicks) if equation.has_kicks else EMPTY,
            equation.mixture,
            model.kappa + model.sigma * float(size),
            level.corner,
            level.cells,
            level.growth,
            equation.pointwise,
        )
        self.steps = cells.size
        self._mesh = cells, starts
        self._inputs = equation.profile, *_at_stages(equation, cells, level.stages)
        short = kernel or shorten(equation.mixture, smallest, equation.horizon, level.digits)
        self.weights, self.rates = short
        self._directions = None
        if equation.tangents:
            self._directions = tangents.directions(equation, smallest, level.digits)
            self._memory_rows = len(equation.tangents) * self.rates.size + self._directions[2].size

    def _march(self, start: Complexes, breaks: Integers) -> Complexes:
        return galerkin.march(
            self._mesh,
            self._inputs,
            breaks,
            (self.weights[None], self.rates),
            self.equation.coefficients,
            stage_tables(self._level.stages),
            self._level.settled,
            self._directions,
            start,
        )


def _at_stages(equation: Equation, cells: Floats, stages: int) -> tuple[Complexes, Floats]:
    """The inputs that may change within an interval, in the shapes that `galerkin.march` takes."""
    if not equation.varies:
        return _NO_DENSITIES, equation.loads()[None, None]
    nodes, weights = gauss_legendre(stages)
    times = cells.cumsum()[:, None] - cells[:, None] * (1 - nodes)
    densities = np.zeros((*times.shape, 2), complex)
    if equation.ramp is not None:
        rise = equation.ramp(times) * cells[:, None]
        gains = (rise @ weights)[:, None]
        densities[..., 0] = gains.cumsum(axis=0) - gains + rise @ _partial_integrals(stages)
    if equation.source is not None:
        densities[..., 1] = equation.source(times)
    return densities, equation.loads_at(times)
