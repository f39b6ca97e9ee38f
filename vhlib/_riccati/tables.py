"""The transform at later dates, as an affine function of the factors (Proposition 4.3).

    log H_t(s, w) = s log G_t + (w + s g((t, T])) log S_t + φ(T - t) + Σ wₖ ηₖ(T - t) Yₖ.

A table holds φ and the wₖ ηₖ at each date. The best hedge on a trading grid also needs
E_t[H · R], where R is the gross return of S / F up to the following date. That is the same
transform with one more atom in ψ₁ (see "On a trading grid").
"""

import numpy as np

from vhlib._instruments.averaging import Averaging
from vhlib._models.model import VolterraHeston
from vhlib._numerics.exponentials import Mixture
from vhlib._numerics.refinement import Attempt
from vhlib._riccati.accuracy import Nodes, Reading, solve_within
from vhlib._riccati.equation import APPROACH, Equation, equation_of_average
from vhlib._riccati.solvers import Solver, State, discretise
from vhlib._util.arrays import EMPTY, Complexes, Floats

# Tables must serve paths with far less variance than the average one, whose transforms live on
# far up the contour: accurately down to this share of it, and at all down to the second.
_CALM = 1 / 30
_CALMEST = 1 / 2000
_DEAD = -25.0  # a transform below the exponential of this is negligible
_MOMENT_LEVEL = 3  # real moments near 1 are smooth, and this level has them to nine digits


def has_died_out(phi: Complexes) -> bool:
    """Whether H is negligible even on the calmest paths."""
    return bool((phi.real * _CALMEST <= _DEAD).all())


class Tables:
    """The exponents at some `dates` before `horizon`, for a simulation that carries `kernel`.

    A table is shaped (dates, sets, 1 + factors, nodes). The first set is that of H_t. With the
    `following` dates, none beyond the horizon, there is a second, for E_t[H · R].
    """

    def __init__(
        self,
        model: VolterraHeston,
        averaging: Averaging,
        horizon: float,
        kernel: Mixture,
        dates: Floats,
        following: Floats | None = None,
    ) -> None:
        self.mass = averaging.mass
        self.kernel = kernel
        self.sets = 1 if following is None else 2
        stops = dates if following is None else np.append(dates, following)
        self.equation = _read_at(averaging, model, horizon, dates, stops)
        self._reads = self.equation.break_at(dates)
        self._atoms = None if following is None else self.equation.break_at(following)

    def on(self, solver: Solver, s: Complexes, w: Complexes, prune: bool = False) -> Complexes:
        """The table on one mesh. With `prune`, it stops once even a calm path's H has died out."""
        table = np.zeros((self._reads.size, self.sets, 1 + solver.rates.size, s.size), complex)
        table[:, :, 0] = _DEAD / _CALMEST
        state = solver.start(s.size)
        now = 0
        for date in np.argsort(self._reads):
            read = self._reads[date]
            if self._atoms is not None:
                state = solver.advance(state, s, w, now, self._atoms[date])
                now = self._atoms[date]
                table[date, 1] = _exponents(solver, solver.advance(state, s, w + 1, now, read))
            state = solver.advance(state, s, w, now, read)
            now = read
            table[date, 0] = _exponents(solver, state)
            if prune and has_died_out(state.phi):
                break
        return table

    def solve(
        self, s: Complexes, w: Complexes, tol: float, prune: bool = False
    ) -> Attempt[Complexes]:
        """The table, refined until φ and ψ₂ settle to `tol` where they matter."""
        sizes = np.abs(s) * self.mass + np.abs(w)
        checked = 2 * self._reads.size * self.sets

        def read(solver: Solver, nodes: Nodes) -> Reading:
            table = self.on(solver, s[nodes], w[nodes], prune)
            phi = table[:, :, 0]
            psi2 = table[:, :, 1:].sum(axis=2)
            alive = np.exp(np.fmin(phi.real, 0.0) * _CALM) if prune else 1.0
            typical_psi2 = sizes[nodes] / (self.equation.model.sigma + 0.01) + np.abs(psi2)
            importance = alive / np.fmax(np.stack([np.abs(phi), typical_psi2]), 1.0)
            rows = [part.reshape(-1, phi.shape[-1]) for part in (phi, psi2, table)]
            return Reading(np.concatenate(rows), importance.reshape(checked, -1), len(rows[-1]))

        solution, error = solve_within(self.equation, read, sizes, tol, kernel=self.kernel)
        table = solution.values[checked:].reshape(self._reads.size, self.sets, -1, s.size)
        return Attempt(table, error)


def return_variances(
    model: VolterraHeston, kernel: Mixture, dates: Floats, following: Floats
) -> Floats:
    """The exponents of E_t[R²] from each date to the following one, shaped (dates, 1 + factors)."""
    nothing = Averaging(EMPTY, EMPTY)
    equation = _read_at(nothing, model, following[-1], dates, np.append(dates, following), 1.0)
    solver = discretise(equation, _MOMENT_LEVEL, 2.0, kernel)
    s = np.zeros(1, complex)
    spans = zip(equation.break_at(following), equation.break_at(dates), strict=True)
    states = (solver.advance(None, s, s + 2, *span) for span in spans)
    return np.array([_exponents(solver, state)[:, 0].real for state in states])


def has_second_moment(model: VolterraHeston, expiry: float) -> bool:
    """Whether E[S²] is finite at `expiry`: whether the Riccati solution for ψ₁ = 2 gets there."""
    equation = equation_of_average(Averaging.at(expiry), model, expiry)
    s = np.full(1, 2 + 0j)

    def read(solver: Solver, _: Nodes) -> Reading:
        return Reading(solver.solve(s, 0 * s).integrals)

    # Any finite answer on two meshes will do. An explosion gives NaN on all of them.
    return solve_within(equation, read, s.real, 1e100, np.ones(1)).error < np.inf


def _read_at(
    averaging: Averaging,
    model: VolterraHeston,
    horizon: float,
    dates: Floats,
    stops: Floats,
    corner: float = 0.0,
) -> Equation:
    """The equation with breaks at the `stops`, whose ψ₂ is accurate at the `dates` among them."""
    equation = equation_of_average(averaging, model, horizon, stops)
    if equation.closed_form:
        return equation
    marks = np.unique(np.concatenate([stops, averaging.dates, [horizon]]))
    approach = dates + (marks[marks.searchsorted(dates, side="right")] - dates) * APPROACH
    return equation_of_average(averaging, model, horizon, np.append(stops, approach), corner=corner)


def _exponents(solver: Solver, state: State) -> Complexes:
    return np.concatenate([state.integrals[:1], solver.weights[:, None] * state.factors])
