"""A lower bound for an arithmetic option, from the transform alone (see "A sharper control").

The option pays (±X)⁺, with X = known + ∫ S dg - D and D the strike or S_T. For any event E,
E[X⁺] >= E[X · 1_E]. We take E = {Λ > threshold}, with Λ = a ∫ log(S / F) dg - b log(S_T / F),
which is close to {X > 0} and has a transform. By Gil-Pelaez's formula,

    E[S_t · 1_E] = F(t) (½ + (1/π) Re ∫₀^∞ E[(S_t / F(t)) exp(iy (Λ - threshold))] / (iy) dy),

and that expectation is the transform of Λ with one more atom, at t. The idea is Curran's, and
Rogers and Shi's.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import ndtr

from vhlib._instruments.contract import Contract
from vhlib._models.clock import calendar_time
from vhlib._models.model import VolterraHeston
from vhlib._numerics import filon
from vhlib._numerics.grids import nearest
from vhlib._numerics.refinement import Attempt, refine
from vhlib._pricing.quantities import ROUNDING, Durations, Power, Valuation, Wanted
from vhlib._riccati.accuracy import Nodes, Reading, solve_within
from vhlib._riccati.equation import equation_of_average
from vhlib._riccati.solvers import Solver, State
from vhlib._util.arrays import Complexes, Floats, Integers
from vhlib._util.compilation import compiled

# The transform is solved for the fixings at these places in a group, and interpolated between.
_CHEBYSHEV = (1 - np.cos(np.linspace(0, np.pi, 9))) / 2
_MOST_GROUPS = 64
_INTERPOLATION_SHARE = 0.4  # of the tolerance
_CONTINUOUS_RULE = (3, 128)  # Gauss points and cells that stand for a continuous average


@dataclass(frozen=True)
class Event:
    """{a ∫ log(S / F) dg - b log(S_T / F) > thresholds}, one for each strike."""

    a: float
    b: float
    thresholds: Floats

    @classmethod
    def of(cls, contract: Contract) -> "Event":
        """{X > 0} with the geometric mean of the fixings ahead in place of their arithmetic one."""
        mass = contract.averaging.mass
        known = contract.known
        live = mass * math.exp(contract.averaging.log_forward(contract.market) / mass)
        if not contract.final_ahead:
            return cls(1 / mass, 0.0, np.log(np.maximum((contract.strikes - known) / live, 1e-300)))
        if known + live > live / 2:  # linearise log(known + live) - log S_T
            return cls(live / (known + live) / mass, 1.0, np.log(contract.strikes / (known + live)))
        share = contract.final / (contract.final - known)  # or log(live) - log(S_T - known)
        return cls(1 / mass, share, np.log((contract.strikes - known) / live))


def value(
    contract: Contract, model: VolterraHeston, event: Event, tol: float, wanted: Wanted
) -> Valuation:
    """E[X · 1_E] for a call, or E[-X · 1_(not E)] for a put. In a derivative, E moves as G does."""
    attempts = _with_more_atoms(contract, model, event, (1 - _INTERPOLATION_SHARE) * tol, wanted)
    return refine(attempts, _INTERPOLATION_SHARE * tol).result


def _with_more_atoms(
    contract: Contract, model: VolterraHeston, event: Event, tol: float, wanted: Wanted
) -> Iterator[Attempt[Valuation]]:
    """Bounds whose integrals are within `tol`, each with the error of interpolating in time."""
    times, weights = contract.averaging.quadrature(contract.market.knots(), *_CONTINUOUS_RULE)
    amounts = weights * contract.market.forward(times)
    groups = 1
    while True:
        picks, rules = _interpolation(times, amounts, groups)
        result, gaps = _Inversion(contract, model, event, times[picks], rules, wanted).value(tol)
        integrals_failed = not result.errors.max() <= tol
        result.errors += gaps
        yield Attempt(result, gaps.max())
        if groups >= _MOST_GROUPS or integrals_failed:
            return
        groups = min(3 * groups, times.size)


def _interpolation(times: Floats, amounts: Floats, groups: int) -> tuple[Integers, Floats]:
    """Picked fixings, and two rules for Σ amounts · f(times) from them: the second is cruder."""
    picks = []
    rules = []
    for first, stop in pairwise(times.size * n // groups for n in range(groups + 1)):
        group = times[first:stop]
        shares = amounts[first:stop]
        if group.size <= _CHEBYSHEV.size + 1:
            picks.append(np.arange(first, stop))
            rules.append(np.array([shares, shares]))
            continue
        places = group[0] + (group[-1] - group[0]) * _CHEBYSHEV
        chosen = np.array(sorted(set(nearest(group, places).tolist())))
        picks.append(first + chosen)
        rules.append(_lagrange_rules(group, shares, group[chosen]))
    return np.concatenate(picks), np.concatenate(rules, axis=1)


@compiled
def _lagrange_rules(times: Floats, amounts: Floats, nodes: Floats) -> Floats:
    """Σ amounts · ℓⱼ(times) for each node's polynomial; and again without every fourth node."""
    rules = np.zeros((2, nodes.size))
    for crude in range(2):
        used = [j for j in range(nodes.size) if not crude or j % 4 != 2]
        for j in used:
            for i in range(times.size):
                term = amounts[i]
                for m in used:
                    term *= 1.0 if m == j else (times[i] - nodes[m]) / (nodes[j] - nodes[m])
                rules[crude, j] += term
    return rules


class _Inversion:
    """Gil-Pelaez's integrals for the terms of X: its constant, and then an atom at each time.

    The terms are summed under the integral into three *parts*: the constant, at the size of the
    largest strike's; the spots, by the finer rule; and the finer rule less the cruder one.
    """

    def __init__(
        self,
        contract: Contract,
        model: VolterraHeston,
        event: Event,
        times: Floats,
        rules: Floats,
        wanted: Wanted,
    ) -> None:
        self._contract = contract
        self._event = event
        self._wanted = wanted
        if contract.final_ahead:
            times = np.append(times, contract.horizon)
            rules = np.hstack([rules, np.full((2, 1), -contract.final)])
        # The solver runs backwards, and so meets the last time first.
        times = times[::-1]
        fine, crude = rules[:, ::-1]
        self._equation = equation_of_average(
            contract.averaging,
            model,
            contract.horizon,
            times,
            pointwise=wanted.pointwise,
            slopes=wanted.slopes,
        )
        self._atoms = self._equation.break_at(times).tolist()
        self._deviation = self._equation.deviation(event.a, -event.b)
        self._moves = wanted.moves(self._deviation)
        self._durations = Durations.of(contract) if "rate" in wanted.names else Durations()

        # Each of these has one entry for each term.
        self._has_atom = np.arange(1 + times.size) > 0
        self._atom_dates = np.append(0.0, calendar_time(contract.market.clock, times))
        self._largest = max(float(np.abs(contract.constants).max()), 1e-300)
        self._loads = np.zeros((3, 1 + times.size))
        self._loads[0, 0] = self._largest
        self._loads[1, 1:] = fine
        self._loads[2, 1:] = fine - crude

        # At y = 0 each term is a forward.
        forwards = Power(self._has_atom, self._atom_dates - self._durations.payment)
        self._at_zero = (self._loads @ wanted.multipliers(forwards).T * self._moves).ravel()

    def value(self, tol: float) -> tuple[Valuation, Floats]:
        """The bound, and for each strike how far the cruder rule is from it."""
        contract = self._contract
        thresholds = self._event.thresholds
        allowed = 0.49 * tol / contract.discount  # for each of the first two parts
        panels = filon.first_panels(self._deviation, rtol=allowed / self._largest)
        integral = filon.integrate(self._sample, panels, -thresholds, allowed)
        # A put takes the complement of the event, and so the forward of X comes off.
        normal = contract.sign * ndtr(-contract.sign * thresholds / self._deviation)
        parts = integral.values + np.outer(self._at_zero, normal)
        constant, spots, gaps = parts.reshape(3, self._moves.size, -1)

        shares = contract.constants / self._largest
        values = contract.discount * (constant * shares + spots) / self._moves[:, None]
        errors = integral.error * (1 + np.abs(shares)) + 10 * ROUNDING * np.abs(self._loads).sum()
        result = Valuation(
            self._wanted.by_name(values),
            contract.discount * errors,
            contract.known + contract.live_forward,
            "lower bound",
            integral.nodes,
            integral.steps,
        )
        return result, contract.discount * np.abs(gaps).max(axis=0)

    def _sample(self, panels: filon.Panels, budget: float) -> filon.Samples:
        y = panels.y.ravel()

        def read(solver: Solver, nodes: Nodes) -> Reading:
            return Reading(self._rows(solver, y[nodes]), unchecked=1)

        sizes = y * max(self._event.a * self._contract.averaging.mass, self._event.b) + 1
        weights = panels.weights.ravel() / y
        (rows, steps), error = solve_within(self._equation, read, sizes, budget, weights)
        # A normal law with the same value at y = 0 takes out the pole.
        normal = self._at_zero[:, None] * np.exp((self._deviation * y) ** 2 / -2)
        smooth = ((rows[:-1] - normal) / (1j * y)).reshape(1, -1, *panels.y.shape)
        frequencies = filon.mean_slopes(rows[-1].imag.reshape(panels.y.shape), panels.y)
        return filon.Samples(smooth, frequencies[None], error, steps)

    def _rows(self, solver: Solver, y: Floats) -> Complexes:
        """A row for each part and quantity, and then the φ of the constant term."""
        terms = self._has_atom.size
        s = np.tile(1j * self._event.a * y, terms).astype(complex)
        on_final = np.tile(-1j * self._event.b * y, terms)
        w = on_final + self._has_atom.repeat(y.size)

        # Up to its atom a term is the same as the constant one, so it joins the march only there.
        state = solver.start(y.size)
        now = 0
        for atom in self._atoms:
            joined = state.factors.shape[1]
            state = solver.advance(state, s[:joined], w[:joined], now, atom)
            state = State(*(np.concatenate([rows, rows[:, : y.size]], axis=1) for rows in state))
            now = atom
        state = solver.advance(state, s, w, now)

        transforms = np.exp(state.phi)[None]
        if not self._wanted.only_value:
            psi1 = s * self._contract.averaging.mass + w
            duration = self._durations.of_power(s, on_final) + self._atom_dates.repeat(y.size)
            power = self._wanted.power(solver, state, psi1, duration)
            transforms = transforms * self._wanted.multipliers(power)
        by_term = transforms.reshape(-1, terms, y.size)
        parts = np.einsum("pt,qtn->pqn", self._loads, by_term) * self._moves[:, None]
        return np.concatenate([parts.reshape(-1, y.size), state.integrals[:1, : y.size]])
