"""The paper's own equations: for any two measures (Theorem 2.1), and in factors (Proposition 4.3).

These run in the model's time, and so they refuse a model with a clock.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vhlib._instruments.averaging import Averaging
from vhlib._instruments.monitoring import Monitoring
from vhlib._models.kernels import ConstantKernel, ExponentialKernel, mixture_of
from vhlib._models.measures import Measure
from vhlib._models.model import VolterraHeston, judge_curve, start_and_target
from vhlib._numerics.grids import nearest
from vhlib._numerics.quadrature import composite, resolve
from vhlib._numerics.refinement import require
from vhlib._riccati.accuracy import Nodes, Reading, solve_within
from vhlib._riccati.equation import Equation, build_equation
from vhlib._riccati.marks import marks
from vhlib._riccati.solvers import Solver
from vhlib._riccati.tables import Tables
from vhlib._util import validation as check
from vhlib._util.arrays import Complexes, Floats
from vhlib._util.errors import AccuracyError
from vhlib._util.frozen import Result

# Shares of an interval: small cells before each reading, where the kernel's peak weighs most.
_APPROACH = np.array([1 / 2, 1 / 8, 1 / 64])
DENSITY_POINTS = 12  # on a cell where `resolve` has found a density to be a polynomial


@dataclass(frozen=True, eq=False, repr=False)
class RiccatiSolution(Result):
    """The solution of the Riccati–Volterra equation.

    Attributes:
        times: the times u at which it was read.
        psi1: μ₁([0, u]).
        psi2: ψ₂(u).
        phi: v0 μ₂([0, u]) + ∫₀ᵘ (κθ ψ₂ + v0 R). For a model built from a curve, ξ₀(T - ·)
            stands for both v0 and θ under the integrals, with T the last of the times.
        error: the largest error of ψ₂ and φ, relative where a value exceeds 1.
    """

    times: Floats
    psi1: Complexes
    psi2: Complexes
    phi: Complexes
    error: float


@dataclass(frozen=True, eq=False, repr=False)
class FactorSolution(Result):
    """The factor system of Proposition 4.3, at calendar times t, that is, at u = T - t.

    Attributes:
        times: the times t.
        phi: φ(T - t), shaped (len(times), nodes).
        eta: ηᵢ(T - t), shaped (len(times), nodes, factors).
        psi2: Σ wᵢ ηᵢ.
        error: the largest relative error of φ and ψ₂.
    """

    times: Floats
    phi: Complexes
    eta: Complexes
    psi2: Complexes
    error: float


def solve_riccati(
    model: VolterraHeston,
    times: ArrayLike,
    mu1: Measure | None = None,
    mu2: Measure | None = None,
    tol: float = 1e-8,
) -> RiccatiSolution:
    """Solve ψ₁(u) = μ₁([0, u]) and ψ₂ = K ∗ μ₂ + K ∗ R(ψ₁, ψ₂) at `times` (Theorem 2.1).

    Here R(p, q) = (p² - p)/2 + (ρσp - κ) q + σ²q²/2, and a measure left out is 0. `tol` is
    absolute, and relative where a value exceeds 1. Under a singular kernel ψ₂ is infinite at an
    atom of μ₂. Measures outside the theorem's admissible set are accepted, and if the solution
    then explodes before the last time, the call raises `AccuracyError`.

    >>> import vhlib as vh
    >>> model = vh.VolterraHeston(vh.ConstantKernel(), 0.04, 0.0, 0.04, 0.0, 0.0)
    >>> vh.solve_riccati(model, [1.0, 2.0], vh.Measure([0.0], [0.5])).psi2.real  # -u/8
    array([-0.125, -0.25 ])
    """
    _require_no_clock(model)
    times = check.vector("times", times, 0.0, check.MAX_YEARS)
    tol = check.number("tol", tol, 0.0, above=True)
    mu1, mu2 = (Measure() if mu is None else mu for mu in (mu1, mu2))
    check.instance("mu1", mu1, Measure)
    check.instance("mu2", mu2, Measure)
    judge_curve(model, times.max())
    return trajectory(model, times, mu1, mu2, tol)


def trajectory(
    model: VolterraHeston, times: Floats, mu1: Measure, mu2: Measure, tol: float
) -> RiccatiSolution:
    """`solve_riccati`, for arguments that are known to be valid."""
    equation, psi1, size = _equation_of_measures(model, mu1, mu2, times)
    kicks = equation.kicks
    reads = nearest(equation.breaks, times)
    stops = np.unique(np.concatenate([reads, np.flatnonzero(kicks), [0]]))
    starts = start_and_target(model, equation.horizon - equation.breaks)[0]
    s = np.ones(1, complex)

    def read(solver: Solver, _: Nodes) -> Reading:
        state = solver.start(1)
        values = np.zeros((2, stops.size), complex)
        for n, stop in enumerate(stops):
            if n:
                state = solver.advance(state, s, 0 * s, stops[n - 1], stop)
            state.integrals[0] += kicks[stop] * starts[stop]
            values[:, n] = solver.psi2(state)[0], state.phi[0]
            state.factors[:] += kicks[stop]
        column = values.reshape(-1, 1)
        return Reading(column, 1 / np.fmax(np.abs(column), 1.0))

    solution, error = solve_within(equation, read, np.array([size]), tol, np.ones(1))
    require_solution(error, tol)
    psi2, phi = solution.values.reshape(2, -1)[:, stops.searchsorted(reads)]
    # The interval [0, u] of the equation is closed, so an atom of μ₂ counts at its own time.
    hits = kicks[reads]
    for part, mass in ((psi2.real, hits.real), (psi2.imag, hits.imag)):
        if mass.any():
            part[mass != 0] += model.kernel(0.0) * mass[mass != 0]
    return RiccatiSolution(times, psi1[reads], psi2, phi, error)


def factor_system(
    monitoring: Monitoring,
    model: VolterraHeston,
    times: ArrayLike,
    s: ArrayLike,
    w: ArrayLike = 0.0,
    tol: float = 1e-9,
) -> FactorSolution:
    """Solve ηᵢ' = -xᵢ ηᵢ + R and φ' = κθ ψ₂ + v0 R, with ψ₂ = Σ wᵢ ηᵢ (Proposition 4.3).

    The kernel must be an `ExponentialKernel` or constant, T is the last fixing, and `s` and `w`
    broadcast to a list of nodes. Without rates, the transform at each of the `times` t is then
    log H_t(s, w) = s log G_t + (w + s g((t, T])) log S_t + φ + Σ wᵢ ηᵢ Yᵢ.
    """
    check.instance("monitoring", monitoring, Monitoring)
    _require_no_clock(model)
    check.instance("the model's kernel", model.kernel, ExponentialKernel, ConstantKernel)
    horizon = check.number("the last fixing", monitoring.end, 0.0, above=True)
    times = check.vector("times", check.increasing_times("times", times), 0.0, horizon)
    tol = check.number("tol", tol, 0.0, above=True)
    s, w = np.broadcast_arrays(check.complexes("s", s), check.complexes("w", w))
    judge_curve(model, horizon)
    weights, rates = mixture_of(model.kernel, horizon, horizon)
    live = times[times < horizon]
    table = np.zeros((times.size, 1 + rates.size, s.size), complex)
    error = 0.0
    if live.size and s.size:
        averaging = Averaging.ahead_of(monitoring, None)
        tables = Tables(model, averaging, horizon, (weights, rates), live)
        solved, error = tables.solve(s.flatten(), w.flatten(), tol)
        table[: live.size] = solved[:, 0]
    require_solution(error, tol)
    loads = table[:, 1:].transpose(0, 2, 1)
    eta = np.asarray(loads / weights, complex)
    return FactorSolution(times, table[:, 0], eta, loads.sum(axis=2), error)


def require_solution(error: float, tol: float) -> None:
    """As `require`, for exponents that the user chose: no finite error is then an explosion."""
    if not np.isfinite(error):
        raise AccuracyError("the Riccati solution explodes: a moment may be infinite")
    require(error, tol)


def density_of(name: str, measure: Measure) -> Callable[[Floats], Any] | None:
    """The measure's density, checked wherever it is evaluated."""
    return None if measure.density is None else partial(check.sample, name, measure.density)


def _require_no_clock(model: VolterraHeston) -> None:
    check.instance("model", model, VolterraHeston)
    if model.clock is not None:
        raise ValueError(
            "model has a clock, and this equation knows only the model's own time: "
            "pass dataclasses.replace(model, clock=None), and the times model.clock(t)"
        )


def _equation_of_measures(
    model: VolterraHeston, mu1: Measure, mu2: Measure, times: Floats
) -> tuple[Equation, Complexes, float]:
    """The equation, ψ₁ at its breaks, and the size of ψ₁ that its meshes must serve."""
    horizon = max(float(times.max()), 1e-200)
    ramp = density_of("mu1.density", mu1)
    source = density_of("mu2.density", mu2)
    given = np.unique(np.concatenate([[0, horizon], times, mu1.times, mu2.times]).clip(0, horizon))
    approaches = given[1:, None] - np.diff(given)[:, None] * _APPROACH
    smooth = [resolve("a density", f, given) for f in (ramp, source) if f is not None]
    groups = [
        marks(mu1.times, jumps=mu1.masses),
        marks(mu2.times, kicks=mu2.masses),
        marks(np.concatenate([times, approaches.ravel(), *smooth])),
    ]
    # The user's times are exact, however small, so only rounding merges two of them.
    equation = build_equation(model, horizon, groups, ramp=ramp, source=source, resolution=0.0)

    nodes, weights = composite(equation.breaks, DENSITY_POINTS)
    psi1 = equation.jumps.cumsum()
    if ramp is not None:
        psi1[1:] += (ramp(nodes) * weights).sum(axis=1).cumsum()
    size = np.abs(psi1).max() + (np.abs(source(nodes)).max() ** 0.5 if source else 0.0)
    # A corner is relative to that size, which only now is known.
    corners = np.abs(equation.jumps) / (size or 1.0) + (equation.kicks != 0)
    equation.corners[1:] = np.minimum(corners[1:], 1.0)
    return equation, psi1, size
