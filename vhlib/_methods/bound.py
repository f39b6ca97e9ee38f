"""A lower bound for an arithmetic option, from the transform alone.

The option pays (±X)⁺, with X = known + ∫ S dg - D and D the strike or S_T. For any event E,
E[X⁺] >= E[X · 1_E]. We take E = {Λ > threshold}, with Λ = a ∫ log(S / F) dg - b log(S_T / F),
which is close to {X > 0} and has a transform. Each E[S_t · 1_E] is then a Gil-Pelaez integral of
that transform with one more atom, at t. The idea is Curran's, and Rogers and Shi's.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import ndtr

from vhlib._base.arrays import Complexes, Floats, Integers, compiled
from vhlib._engines import contour
from vhlib._engines.averaging import deviation, nearest
from vhlib._engines.riccati import Solver, State, converge
from vhlib._methods.contract import Contract, Valuation
from vhlib._methods.geometric import ROUNDING, greek_moves
from vhlib._things.model import VolterraHeston

# The transform is solved for the fixings at these places in a group, and interpolated between.
_CHEBYSHEV = (1 - np.cos(np.linspace(0, np.pi, 9))) / 2


@dataclass(frozen=True)
class Event:
    """{a ∫ log(S / F) dg - b log(S_T / F) > thresholds}, one for each strike."""

    a: float
    b: float
    thresholds: Floats

    @classmethod
    def of(cls, contract: Contract) -> "Event":
        """{X > 0} with the geometric mean of the fixings ahead in place of their arithmetic one."""
        mass, known = contract.averaging.mass, contract.known
        live = mass * math.exp(contract.averaging.log_forward(contract.market) / mass)
        if not contract.final_ahead:
            return cls(1 / mass, 0.0, np.log(np.maximum((contract.strikes - known) / live, 1e-300)))
        if known + live > live / 2:  # linearise log(known + live) - log S_T
            return cls(live / (known + live) / mass, 1.0, np.log(contract.strikes / (known + live)))
        share = contract.final / (contract.final - known)  # or log(live) - log(S_T - known)
        return cls(1 / mass, share, np.log((contract.strikes - known) / live))


def _interpolation(times: Floats, amounts: Floats, groups: int) -> tuple[Integers, Floats]:
    """Picked fixings, and two rules for Σ amounts · f(times) from them: the second is cruder."""
    picks, rules = [], []
    for first, stop in pairwise(times.size * n // groups for n in range(groups + 1)):
        group, shares = times[first:stop], amounts[first:stop]
        if group.size <= _CHEBYSHEV.size + 1:
            picks.append(np.arange(first, stop))
            rules.append(np.array([shares, shares]))
            continue
        wanted = group[0] + (group[-1] - group[0]) * _CHEBYSHEV
        chosen = np.array(sorted(set(nearest(group, wanted).tolist())))
        picks.append(first + chosen)
        rules.append(_lagrange_rules(group, shares, group[chosen]))
    return np.concatenate(picks), np.concatenate(rules, axis=1)


@compiled
def _lagrange_rules(times: Floats, amounts: Floats, nodes: Floats) -> Floats:
    """Σ amounts · ℓ_j(times) for each node's polynomial; and again without every fourth node."""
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


def lower_bound(
    contract: Contract, model: VolterraHeston, event: Event, tol: float, greeks: bool = False
) -> Valuation:
    """E[X · 1_E] for a call, or E[-X · 1_(not E)] for a put, with the event fixed in the Greeks."""
    averaging, market = contract.averaging, contract.market
    times, weights = averaging.quadrature(market._knots(), 3, cells=128)
    amounts = weights * (market.spot * np.exp(market._carry(times)))
    groups = 1
    while True:
        picks, rules = _interpolation(times, amounts, groups)
        result, gap = _invert(contract, model, event, times[picks], rules, 0.6 * tol, greeks)
        if gap.max() <= 0.4 * tol or groups >= 64 or not result.errors.max() <= 0.6 * tol:
            result.errors += gap
            return result
        groups = min(3 * groups, times.size)


def _invert(
    contract: Contract,
    model: VolterraHeston,
    event: Event,
    times: Floats,
    rules: Floats,
    tol: float,
    greeks: bool,
) -> tuple[Valuation, Floats]:
    """The bound from atoms at `times`, and how far the cruder rule is from it."""
    mass = contract.averaging.mass
    constants = contract.known - contract.strikes * (not contract.final_ahead)
    if contract.final_ahead:
        times = np.append(times, contract.horizon)
        rules = np.hstack([rules, [[-contract.final]] * 2])
    equation = contract.averaging.equation(model, contract.horizon, times, pointwise=greeks)
    atoms = nearest(equation.breaks, contract.horizon - times[::-1]).tolist()
    spread = deviation(equation, event.a, -event.b)
    # One column for the constant term, and one for each atom, in the order of the solver's time.
    largest = max(float(np.abs(constants).max()), 1e-300)
    loads = np.zeros((3, 1 + times.size))
    loads[0, 0], loads[1, 1:], loads[2, 1:] = largest, rules[0, ::-1], (rules[0] - rules[1])[::-1]
    moves, steps = greek_moves(spread, greeks), 0

    def rows(solver: Solver, y: Floats) -> Complexes:
        has_atom = (np.arange(1 + times.size) > 0)[:, None]
        s, w = 1j * event.a * y + 0 * has_atom, has_atom - 1j * event.b * y
        state, now = solver.start(y.size), 0
        for n, atom in enumerate([*atoms, None], 1):
            state = solver.advance(state, s[:n].ravel(), w[:n].ravel(), now, atom)
            if atom is not None:  # up to its atom, a column is a copy of the first
                state, now = State(*(np.concatenate([x, x[:, : y.size]], 1) for x in state)), atom
        phi, vega = state.integrals.reshape(2, -1, y.size)
        terms = np.exp(phi)[None]
        if greeks:
            psi1 = s * mass + w
            hedge = psi1 + model.rho * model.sigma * solver.psi2(state).reshape(phi.shape)
            terms = terms * np.stack([psi1**0, psi1, psi1 * (psi1 - 1), vega, hedge])
        values = np.einsum("lc,gcn->lgn", loads, terms) * moves[:, None]
        return np.concatenate([values.reshape(-1, y.size), phi[:1]])

    # At y = 0 the transform is a forward, which moves with the spot and with nothing else.
    at_zero = np.outer(loads[:, 1:].sum(axis=1), moves * [1, 1, 0, 0, 1][: moves.size]).ravel()
    at_zero[0] = largest

    def sample(y: Floats, weights: Floats, budget: float) -> contour.Samples:
        nonlocal steps
        flat = y.ravel()

        def evaluate(solver: Solver, chosen: Any) -> Complexes:
            return rows(solver, flat[chosen])

        sizes, importance = flat * max(event.a * mass, event.b) + 1, weights.ravel() / flat
        values, error, steps = converge(equation, evaluate, sizes, importance, budget, unchecked=1)
        # A normal law with the same value at y = 0 takes out the pole.
        smooth = (values[:-1] - at_zero[:, None] * np.exp((spread * flat) ** 2 / -2)) / (1j * flat)
        slopes = contour.slopes(values[-1].imag.reshape(y.shape), y)
        return contour.Samples(smooth.reshape(-1, *y.shape), slopes, error)

    allowed = 0.49 * tol / contract.discount
    integral = contour.integrate(sample, spread, -event.thresholds, allowed, tol > 1e-7 * largest)
    # A put takes the complement of the event, and so the forward of X comes off.
    sign = contract.payoff._sign  # type: ignore[attr-defined]
    parts = integral.values + np.outer(at_zero, sign * ndtr(-sign * event.thresholds / spread))
    constant, main, gap = parts.reshape(3, moves.size, -1)
    values = contract.discount * (constant * (constants / largest) + main) / moves[:, None]
    error = integral.error * (1 + np.abs(constants) / largest) + 10 * ROUNDING * np.abs(loads).sum()
    errors, forward = contract.discount * error, contract.known + contract.live_forward
    result = Valuation(values, errors, forward, "lower bound", integral.nodes, steps)
    return result, contract.discount * np.abs(gap).max(axis=0)
