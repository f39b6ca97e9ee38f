"""The transform along one line of Theorem 3.2.

A *leg* is one of that theorem's two integrals: H(z, 0) for a fixed strike, or H(z, 1 - z) for a
floating one. With the carry taken out, H is exp(φ), and a leg gives it times each multiplier.
"""

import numpy as np

from vhlib._instruments.contract import Contract
from vhlib._models.model import VolterraHeston
from vhlib._numerics.refinement import Attempt
from vhlib._pricing.quantities import Durations, Power, Wanted
from vhlib._riccati.accuracy import Nodes, Reading, Solution, solve_within
from vhlib._riccati.equation import equation_of_average
from vhlib._riccati.solvers import Solver
from vhlib._util.arrays import Complexes, Floats


class Leg:
    """E[G^z S_T^(1-z)] if `floating`, or else E[G^z], each over its value on the forwards.

    Attributes:
        deviation: a guess at the standard deviation of log G, or of log(G / S_T).
        moves: the factor that puts each quantity in price units.
    """

    def __init__(
        self, contract: Contract, model: VolterraHeston, floating: bool, wanted: Wanted
    ) -> None:
        self._wanted = wanted
        self._mass = contract.averaging.mass
        self._floats = float(floating and contract.final_ahead)
        self._durations = Durations.of(contract) if "rate" in wanted.names else Durations()
        self._equation = None
        self.deviation = 0.0
        horizon = contract.horizon if self._floats else contract.averaging.last
        if horizon:
            self._equation = equation_of_average(
                contract.averaging, model, horizon, pointwise=wanted.pointwise, slopes=wanted.slopes
            )
            self.deviation = self._equation.deviation(1, -self._floats)
        self._exposure = max(self._mass, self._floats)
        self.moves = wanted.moves(self.deviation / max(self._exposure, 1e-300))

    def solve(self, z: Complexes, weights: Floats, budget: float) -> Attempt[Solution]:
        """A row for each quantity in price units, and then φ. The error is of a weighted sum."""
        if self._equation is None:  # everything is fixed, and φ = 0
            power = Power(0 * z, self._durations.of_power(z, 0.0))
            rows = self._wanted.multipliers(power) * self.moves[:, None]
            return Attempt(Solution(np.vstack([rows, 0 * z]), 0), 0.0)

        def read(solver: Solver, nodes: Nodes) -> Reading:
            return Reading(self._rows(solver, z[nodes]), unchecked=1)

        sizes = np.abs(z) * self._exposure
        return solve_within(self._equation, read, sizes, budget, weights)

    def _rows(self, solver: Solver, s: Complexes) -> Complexes:
        w = 1 - s if self._floats else np.zeros(s.size, complex)
        state = solver.solve(s, w)
        rows = np.empty((self.moves.size + 1, s.size), complex)
        rows[-1] = state.phi
        np.exp(rows[-1], out=rows[0])
        if not self._wanted.only_value:
            duration = self._durations.of_power(s, w)
            power = self._wanted.power(solver, state, s * self._mass + w, duration)
            rows[:-1] = rows[0] * self._wanted.multipliers(power) * self.moves[:, None]
        return rows
