"""The Gram matrix of the residuals of some calls and puts, from the transform alone.

Each claim's residual is σ √(1 - ρ²) ∫ Q √ν dW^I (Theorem 4.1), so the matrix is

    (1 - ρ²) σ² ∫ E[ν_t Qᵢ Qⱼ] dt.

Q_t is a sum over contour nodes of ψ₂(z) H_t(z), so the product is a sum over pairs of nodes. And
E[ν_t H_t(z₁) H_t(z₂)] is affine again: restart the Riccati equation at t from the factors
η(z₁) + η(z₂), with the sum of the two ψ₁, and differentiate in an atom of μ₂ placed there (see
"The exact minimal error").
"""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement

import numpy as np

from vhlib._hedging import pairs
from vhlib._hedging.families import Family, by_schedule
from vhlib._instruments.contract import Contract
from vhlib._models.kernels import mixture_of
from vhlib._models.model import VolterraHeston, start_and_target
from vhlib._numerics.exponentials import Mixture, shorten
from vhlib._numerics.grids import with_times
from vhlib._numerics.quadrature import composite
from vhlib._riccati.equation import SHORTEST_CELL, build_equation, equation_of_average, is_certain
from vhlib._riccati.marks import marks, marks_of_average
from vhlib._riccati.solvers import Solver, State, discretise
from vhlib._util.arrays import Complexes, Floats
from vhlib._util.threads import in_threads

SAMPLED_RTOL = 5e-2  # what paths reach in reasonable time
# At each level, the rules leave out about exp(-depth).
_DEPTHS = (7.5, 8.75, 10.25, 13.5, 17.0)
_PROXY_LEVEL = 2  # the proxy needs no pairs, so a finer level than is usual costs little
_RULES = 4  # in time, for the pairs, along the line and of the solver
_MOST_WORK = 4e8  # pairs × dates × cells for each claim, a closed-form cell counting as one
_GALERKIN_COST = 10
_MOST_ENTRIES = 2e7  # of a table
_MOST_BREAKS = 32  # of the rule in time, among very many fixings
_FLOOR = 1e-12  # of the spot squared: a millionth of the spot is no error
_ATOM = 1e-2  # of μ₂, in reciprocal variances: a central difference is then good to 1e-5
_NEGLIGIBLE = 9.0  # a pair is dropped this far, in logarithm, below what the rule leaves out


def has_no_residual(contract: Contract, model: VolterraHeston) -> bool:
    """Whether the market is complete, or the claim has nothing left to chance."""
    return model.sigma == 0 or abs(model.rho) == 1 or is_certain(contract, model)


def relative_error(error: float, size: float, contract: Contract) -> float:
    """The `error` of a mean square over its `size`, once a negligible floor is taken off."""
    excess = error - _FLOOR * contract.market.spot**2
    return 0.0 if excess <= 0 else excess / (size + 1e-300)


def grams(contracts: Sequence[Contract], model: VolterraHeston) -> Iterator["Gram"]:
    """Ever finer levels, for as long as they are affordable; none if a payoff is not vanilla."""
    for contract in contracts:
        equation = equation_of_average(contract.averaging, model, contract.horizon)
        certain = equation.deviation(1, -contract.final_ahead) == 0
        if not contract.sign or contract.strikes[0] <= 0 or certain:
            return
    for level in range(len(_DEPTHS)):
        with np.errstate(all="ignore"):
            gram = Gram(contracts, model, level)
        if not gram.is_affordable():
            return
        yield gram


def frozen_proxy(contract: Contract, model: VolterraHeston) -> float:
    """The paper's proxy for the minimal error, with ν_t and H_t held at today's values."""
    with np.errstate(all="ignore"):
        return Gram([contract], model, _PROXY_LEVEL).frozen()


class Gram:
    """The matrix up to the expiry of the first contract, with every control set by one `level`."""

    def __init__(self, contracts: Sequence[Contract], model: VolterraHeston, level: int) -> None:
        self._model = model
        self._size = len(contracts)
        self._groups = by_schedule(contracts)
        longest = max(contract.horizon for contract in contracts)
        shortest = 1e-4 * min(contract.horizon for contract in contracts) / 4**level
        fine = mixture_of(model.kernel, SHORTEST_CELL * longest, longest)
        kernel = shorten(fine, shortest, longest, 3.5 + level / 2)
        depth = _DEPTHS[level]
        self._left_out = _RULES * math.exp(-depth)
        families = [
            Family([contracts[n] for n in group], model, kernel, depth) for group in self._groups
        ]
        end = contracts[0].expiry
        self._blocks = {
            (i, j): _Block(families[i], families[j], end, kernel, level, depth)
            for i, j in combinations_with_replacement(range(len(families)), 2)
        }

    def error_between(self, value: float, previous: float) -> float:
        """Of a `value` from this level. Under a rough kernel, a level may only halve the error.

        The rules err with different signs, so two levels can agree by chance. The error is never
        taken to be below what this level's rules are built to leave out.
        """
        return max(2 * abs(value - previous), self._left_out * abs(value))

    def is_affordable(self) -> bool:
        """Whether the sums take seconds and not minutes, and their tables fit in memory."""
        work, entries = zip(*(block.cost() for block in self._blocks.values()), strict=True)
        return sum(work) < _MOST_WORK * min(self._size, 4) and max(entries) < _MOST_ENTRIES

    def matrix(self) -> Floats:
        """In today's money squared."""
        matrix = np.empty((self._size, self._size))
        for (i, j), block in self._blocks.items():
            entries = block.integral()
            matrix[np.ix_(self._groups[j], self._groups[i])] = entries.T
            matrix[np.ix_(self._groups[i], self._groups[j])] = entries
        return (1 - self._model.rho**2) * self._model.sigma**2 * (matrix + matrix.T) / 2

    def frozen(self) -> float:
        """The first entry, with ν_t and H_t held at today's values."""
        return (1 - self._model.rho**2) * self._model.sigma**2 * self._blocks[0, 0].frozen()


class _Block:
    """∫ E[ν Qᵢ Qⱼ] dt for each member of one family against each of another, or of itself."""

    def __init__(
        self, first: Family, second: Family, end: float, kernel: Mixture, level: int, depth: float
    ) -> None:
        self._families = first, second
        self._model = first.equation.model
        self._kernel = kernel
        self._level = level
        self._depth = depth
        self._size = max(first.size, second.size)
        self._is_square = first is second and first.members == 1
        self._stretch = 3 + 2 * level
        dates = np.union1d(first.averaging.dates, second.averaging.dates)
        self._end = min(first.horizon, second.horizon, end)
        self._times, self._weights = _time_rule(dates[dates <= self._end], self._end, 2 + level)
        self._table_level = 1 + (level > 0)

    def cost(self) -> tuple[float, float]:
        """The work, and the entries of the largest array."""
        first, second = self._families
        terms = self._kernel[0].size + 1
        if self._is_square:
            count = first.count * (25 + 20 * self._level)
            entries = count * self._times.size * terms
        else:
            count = 3 * first.count * second.count  # in an ellipse of middling length
            entries = count * self._stretch**2 * max(terms / 4, 1)
        cells = max(discretise(f.equation, 1, f.size, self._kernel).steps for f in (first, second))
        work = count * self._times.size * cells
        return work * (1 if first.equation.closed_form else _GALERKIN_COST), entries

    def integral(self) -> Floats:
        """Shaped (members of the first family, members of the second)."""
        first, second = self._families
        nodes = self._pairs(0.0)
        with np.errstate(all="ignore"):
            left = self._exponents(first, nodes.z1)
            right = left if self._is_square else self._exponents(second, nodes.z2)
        masses = first.masses(nodes.z1), second.masses(nodes.z2)

        def at_time(n: int) -> Floats:
            rule = nodes if self._is_square else self._pairs(self._times[n])
            with np.errstate(all="ignore"):
                return self._expectation(self._times[n], rule, (left[n + 1], right[n + 1]), masses)

        values = list(in_threads("residuals", at_time, self._times.size))
        return np.asarray(np.einsum("t,tij->ij", self._weights, values))

    def frozen(self) -> float:
        """ν₀ ∫ 𝓜[H₀(·) ψ₂(T - t)]² dt for the first member."""
        family = self._families[0]
        y = family.step * (np.arange(pairs.LINE_FACTOR * family.count) + 0.5)
        z = np.append(0.5 + 1j * y, 1.0)
        with_conjugates = np.append(np.full(y.size, 2.0), 1.0)
        with np.errstate(all="ignore"):
            exponents = self._exponents(family, z)
        today = with_conjugates * family.masses(z)[0] * np.exp(exponents[0, 0])
        exposures = (exponents[1:, 1:].sum(axis=1) @ today).real
        variance = start_and_target(self._model, np.zeros(1))[0].item()
        return float(variance * (self._weights @ exposures**2))

    def _exponents(self, family: Family, z: Complexes) -> Complexes:
        """Today, and then at each time of the rule."""
        size = pairs.LINE_FACTOR * family.size
        return family.exponents(z, np.append(0.0, self._times), self._table_level, size)

    def _pairs(self, time: float) -> pairs.Pairs:
        first, second = self._families
        if self._is_square:
            farthest = first.count * 30 * 3**self._level
            return pairs.thinned(first.step, first.count, farthest, 3 + self._level)
        # H_t has averaged over what comes after t, so only the returns before t are shared.
        edges = np.concatenate([[0, time, first.horizon, second.horizon], *self._dates()])
        dates, lengths = (part.ravel() for part in composite(np.unique(edges), 2))
        one = first.exposure(dates)
        other = second.exposure(dates)
        shared = lengths @ (one * other * (dates < time))
        correlation = float(shared) / math.sqrt((lengths @ one**2) * (lengths @ other**2))
        steps = first.step, second.step
        return pairs.in_ellipse(steps, (first.count, second.count), correlation, self._stretch)

    def _dates(self) -> list[Floats]:
        return [family.averaging.dates for family in self._families]

    def _expectation(
        self,
        time: float,
        rule: pairs.Pairs,
        exponents: tuple[Complexes, Complexes],
        masses: tuple[Complexes, Complexes],
    ) -> Floats:
        """E[ν Qᵢ Qⱼ] at one time."""
        # Q is the sum of these terms, each times exp(Σ wₖ ηₖ Yₖ) and a power of the average so far.
        left, right = (
            mass * table[1:].sum(axis=0) * np.exp(table[0])
            for mass, table in zip(masses, exponents, strict=True)
        )
        sizes = np.abs(left).max(axis=0)[rule.first] * np.abs(right).max(axis=0)[rule.second]
        sizes *= rule.multiples
        used = ~(sizes < math.exp(-self._depth - _NEGLIGIBLE) * sizes.max())
        first = rule.first[used]
        second = rule.second[used]
        loads = exponents[0][1:, first] + exponents[1][1:, second]
        moments = self._moments(time, rule.z1[first], rule.z2[second], loads) * rule.multiples[used]
        return np.asarray(np.einsum("ip,jp->ij", left[:, first] * moments, right[:, second]).real)

    def _moments(self, time: float, z1: Complexes, z2: Complexes, loads: Complexes) -> Complexes:
        """E[ν_t exp(loads · Y_t) (the two powers of what is known at t)], for each pair."""
        model = self._model
        family = self._families[0]
        # ψ₂ restarts far from where ψ₁ would hold it, which makes a strong corner.
        psi2 = np.abs(loads.sum(axis=0)).max(initial=0)
        corner = 1 + np.nan_to_num(model.sigma * psi2 / (self._size / 2)) ** 2
        solver = self._restarted_solver(time, corner)

        variance = start_and_target(model, np.array([time]))[0].item()
        typical = max(variance, family.deviation**2 / family.horizon)
        atom = _ATOM / (typical + model.sigma**2 * solver.equation.kernel_mass(family.horizon))
        factors = loads / self._kernel[0][:, None]
        start = solver.start(2 * z1.size)._replace(
            factors=np.hstack([factors + atom, factors - atom])
        )
        end = self._to_today(solver, start, time, np.tile(z1, 2), np.tile(z2, 2))
        up, down = end.phi.reshape(2, -1)
        return np.asarray(np.exp((up + down) / 2) * (variance + (up - down) / (2 * atom)))

    def _restarted_solver(self, time: float, corner: float) -> Solver:
        first, second = self._families
        if first is second:
            stop = np.array([time])
            equation = equation_of_average(
                first.averaging, self._model, first.horizon, stop, corner=corner
            )
        else:
            # Two schedules have no one profile. Here it is u itself or 0, and `_to_today` makes
            # any ψ₁ of that on each interval.
            groups = [marks(np.zeros(1), corners=corner)]
            for family in self._families:
                own = marks_of_average(family.averaging, time)
                earlier = own.times > 0
                groups.append(marks(own.times[earlier], corners=own.corners[earlier]))
            continuous = first.averaging.is_continuous or second.averaging.is_continuous
            equation = build_equation(
                self._model, time, groups, ramp=np.ones_like if continuous else None
            )
        return discretise(equation, 1 + self._level // 2, self._size / 2, self._kernel)

    def _to_today(
        self, solver: Solver, state: State, time: float, z1: Complexes, z2: Complexes
    ) -> State:
        first, second = self._families
        equation = solver.equation
        if first is second:
            s = z1 + z2
            return solver.advance(state, s, (2 - s) * first.floats, equation.break_at(time))
        middles = equation.breaks[:-1] + equation.lengths / 2
        dates = time - middles
        exposures = first.exposure(dates), second.exposure(dates)
        densities = first.averaging.density(dates), second.averaging.density(dates)
        for n, u in enumerate(middles):
            psi1 = z1 * exposures[0][n] + z2 * exposures[1][n] + first.floats + second.floats
            slope = z1 * densities[0][n] + z2 * densities[1][n]
            state = solver.advance(state, slope, psi1 - slope * u, n, n + 1)
        return state


def _time_rule(dates: Floats, end: float, order: int) -> tuple[Floats, Floats]:
    """Gauss nodes between the fixings, or between some of very many, and finer at both ends."""
    dates = dates[:: -math.ceil(dates.size / _MOST_BREAKS) or 1]
    towards_end = 1 - 4.0 ** -np.arange(2, order + 1)
    from_start = 4.0 ** -np.arange(2, order + 2)  # where E[ν] moves like t^α
    edges = end * np.unique(np.concatenate([np.linspace(0, 1, 5), towards_end, from_start]))
    times, weights = composite(with_times(edges, dates), order)
    return times.ravel(), weights.ravel()
