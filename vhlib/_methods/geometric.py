"""Prices (Theorem 3.2) and hedges (Theorem 4.1) of geometric Asian options.

A Greek of H(s, w) = E[G^s S_T^w] is H times a multiplier, so the price and all the Greeks are
rows of one contour integral. A *leg* is one of the theorem's two integrals: along (z, 0) for a
fixed strike, or along (z, 1 - z) for a floating one.
"""

import cmath
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from vhlib._base import validation as check
from vhlib._base.arrays import Complexes, Floats, compiled
from vhlib._engines import contour
from vhlib._engines.averaging import deviation
from vhlib._engines.riccati import Solver, converge
from vhlib._methods.contract import Contract, Valuation
from vhlib._things.model import VolterraHeston
from vhlib._things.payoffs import FloatingStrike, MellinPayoff, Vanilla

ROUNDING = 2e-15  # relative to the largest number in a sum
_NOISE = 0.1  # of the tolerance: time values below it may be rounded to 0


def greek_moves(spot_deviation: float, greeks: bool) -> Floats:
    """The small move by which each row is multiplied, to put its error in price units."""
    # Near expiry 1% is no small move, and gamma would be asked for more digits than it has.
    move = min(0.01, spot_deviation) or 0.01
    return np.array([1.0, move, move**2, 0.01, move] if greeks else [1.0])


class _Leg:
    """E[G^z S_T^(1-z)] if `floating`, or else E[G^z], with the carry taken out.

    Each row is scaled to price units: a Greek is multiplied by a small move of its variable.
    """

    def __init__(self, contract: Contract, model: VolterraHeston, floating: bool, greeks: bool):
        averaging = contract.averaging
        self.model, self.greeks, self.steps = model, greeks, 0
        self.mass, self.floats = averaging.mass, float(floating and contract.final_ahead)
        self.log_centre = contract.known + averaging.log_forward(contract.market)
        horizon = contract.horizon if self.floats else averaging.last
        self.equation = averaging.equation(model, horizon, pointwise=greeks) if horizon else None
        self.deviation = deviation(self.equation, 1, -self.floats) if self.equation else 0.0
        self.moves = greek_moves(self.deviation / max(self.mass, self.floats, 1e-300), greeks)

    def _rows(self, z: Complexes, integrals: Complexes, psi2: Callable[[], Complexes]) -> Complexes:
        """The price's row, those of the Greeks, and last the exponent φ."""
        rows = np.empty((self.moves.size + 1, z.size), complex)
        rows[-1] = phi = integrals[0]
        np.exp(phi, out=rows[0])
        if self.greeks:
            psi1 = z * self.mass + (1 - z) * self.floats
            rows[1], rows[2], rows[3] = psi1, psi1 * (psi1 - 1), integrals[1]
            rows[4] = psi1 + self.model.rho * self.model.sigma * psi2()
            rows[1:-1] *= rows[0] * self.moves[1:, None]
        return rows

    def solve(self, z: Complexes, weights: Floats, budget: float) -> tuple[Complexes, float]:
        """The rows at `z`, and their error when summed with `weights`."""
        if self.equation is None:
            return self._rows(z, np.zeros((2, z.size), complex), lambda: 0 * z), 0.0

        def evaluate(solver: Solver, chosen: Any) -> Complexes:
            s = z[chosen]
            w = 1 - s if self.floats else np.zeros(s.size, complex)
            state = solver.advance(solver.start(s.size), s, w)
            return self._rows(s, state.integrals, partial(solver.psi2, state))

        sizes = np.abs(z) * max(self.mass, self.floats)
        rows, error, steps = converge(self.equation, evaluate, sizes, weights, budget, unchecked=1)
        self.steps = max(self.steps, steps)
        return rows, error


def value(contract: Contract, model: VolterraHeston, tol: float, greeks: bool = False) -> Valuation:
    """The price, and the Greeks if asked, of a geometric contract."""
    if isinstance(contract.payoff, Vanilla):
        return _vanilla(contract, model, tol, greeks)
    return _mellin(contract, contract.payoff.mellin(), model, tol, greeks)


def _vanilla(contract: Contract, model: VolterraHeston, tol: float, greeks: bool) -> Valuation:
    """The payoff is a linear part less min(G, D), where D is the strike or S_T (Example 3.1).

    The density 1 / (z (z - 1)) has poles close to the contour. Subtracting a lognormal law with
    the same values at z = 0 and z = 1 removes them, and adds back Black's formula.
    """
    assert isinstance(contract.payoff, Vanilla)
    leg = _Leg(contract, model, isinstance(contract.payoff, FloatingStrike), greeks)
    strikes, spread = contract.strikes, leg.deviation
    shifts = leg.log_centre - np.log(np.maximum(strikes, 1e-300))
    centre = math.exp(leg.log_centre)
    largest = math.exp(leg.log_centre - min(shifts.tolist()) / 2)  # √(centre · strike)
    allowed = (1 - _NOISE) * 0.98 * tol / contract.discount / largest
    poles, pole_error = np.empty((0, 2), complex), 0.0

    def sample(y: Floats, weights: Floats, budget: float) -> contour.Samples:
        nonlocal poles, pole_error
        z, importance = _nodes(y, weights, 0.0 if poles.size else centre / largest)
        rows, error = leg.solve(z, importance, budget)
        if not poles.size:
            poles, pole_error = rows[:, -2:].copy(), error * largest
        return contour.Samples(*_less_lognormal(y, rows, poles, spread), error)

    if spread > 0:
        integral = contour.integrate(sample, spread, shifts, allowed)
    else:  # G / D is certain, though G may not be
        sample(np.empty((0, contour.ORDER)), np.empty((0, contour.ORDER)), allowed)
        integral = contour.Integral(np.zeros((leg.moves.size, strikes.size)), 0.0, 0)
    law, noise = (centre, spread, contract.discount), _NOISE * tol / contract.discount
    sign, sizes = contract.payoff._sign, (integral.error, pole_error, noise)
    values, errors = _plus_lognormal(sign, strikes, law, poles, leg.moves, integral.values, sizes)
    method = "transform" if spread > 0 else "exact"
    return Valuation(values, errors, centre * poles.item(0).real, method, integral.nodes, leg.steps)


@compiled
def _nodes(y: Floats, weights: Floats, pole_weight: float) -> tuple[Complexes, Floats]:
    """The nodes ½ + iy and their weights under the density; then z = 1 and 0, if wanted."""
    size = y.size + 2 * (pole_weight > 0)
    z, importance = np.zeros(size, np.complex128), np.zeros(size)
    for p in range(y.shape[0]):
        for i in range(y.shape[1]):
            n = p * y.shape[1] + i
            z[n], importance[n] = complex(0.5, y[p, i]), weights[p, i] / (y[p, i] ** 2 + 0.25)
    if pole_weight > 0:
        z[-2], importance[-2] = 1.0, pole_weight
    return z, importance


@compiled
def _less_lognormal(
    y: Floats, rows: Complexes, poles: Complexes, spread: float
) -> tuple[Complexes, Floats]:
    """(rows - the lognormal's rows) / (z (z - 1)), and the slope of its phase on each panel."""
    panels, order = y.shape
    values, slopes = np.empty((len(rows) - 1, panels, order), np.complex128), np.empty(panels)
    for p in range(panels):
        for i in range(order):
            z, product = complex(0.5, y[p, i]), -(y[p, i] ** 2 + 0.25)
            lognormal = cmath.exp(z * poles[-1, 0].real + spread * spread * product / 2)
            for r in range(len(values)):
                control = lognormal * (
                    z * (poles[r, 0].real / poles[0, 0].real) + (1 - z) * poles[r, 1].real
                )
                values[r, p, i] = (rows[r, p * order + i] - control) * (1 / product)
        rise = rows[-1, (p + 1) * order - 1].imag - rows[-1, p * order].imag
        slopes[p] = rise / (y[p, -1] - y[p, 0])
    return values, slopes


@compiled
def _plus_lognormal(
    sign: int,
    strikes: Floats,
    law: tuple[float, float, float],
    poles: Complexes,
    moves: Floats,
    integrals: Floats,
    sizes: tuple[float, float, float],
) -> tuple[Floats, Floats]:
    """Add Black's formula back. The option out of the money comes first, as it does not cancel."""
    centre, spread, discount = law
    error, pole_error, noise = sizes
    forward = centre * poles[0, 0].real
    values, errors = np.empty(integrals.shape), np.empty(strikes.size)
    for k, strike in enumerate(strikes):
        side, scale = -1 if forward > strike else 1, math.sqrt(centre * max(strike, 0.0))
        d1 = math.log(forward / strike) / max(spread, 1e-200) + spread / 2 if strike > 0 else np.inf
        n1, n2 = math.erfc(-side * d1 / 2**0.5) / 2, math.erfc(-side * (d1 - spread) / 2**0.5) / 2
        errors[k] = max(scale * error + ROUNDING * (forward + abs(strike)), pole_error)
        for r in range(moves.size):
            on_average, on_strike = centre * poles[r, 0].real, strike * poles[r, 1].real
            value = side * (on_average * n1 - on_strike * n2) + scale * integrals[r, k]
            # A time value below its error is noise, and could make prices rise with the strike.
            if r == 0 and value <= min(errors[k], noise):
                errors[k], value = errors[k] + max(value, 0.0), 0.0
            elif r == 0 and value > min(forward, strike):
                value = min(forward, strike)
            values[r, k] = (
                discount * (value + (side != sign) * sign * (on_average - on_strike)) / moves[r]
            )
        errors[k] *= discount
    return values, errors


def _mellin(
    contract: Contract, payoff: MellinPayoff, model: VolterraHeston, tol: float, greeks: bool
) -> Valuation:
    """Theorem 3.2 as it is printed: the linear part, and one integral for each density."""
    allowed = tol / contract.discount / 4
    fixed, floating = (_Leg(contract, model, floats, greeks) for floats in (False, True))
    centre, shares = math.exp(fixed.log_centre), payoff.c * contract.final
    rows, error = fixed.solve(
        np.array([1 + 0j, 0j]), np.array([centre * max(abs(payoff.b), 1), 0]), allowed
    )
    forward, nodes = centre * rows[0, 0].real, 0
    values = (payoff.a * rows[:-1, 1] + payoff.b * centre * rows[:-1, 0]).real / fixed.moves
    values += shares * np.array([1, floating.floats, 0, 0, floating.floats])[: values.size]
    error += ROUNDING * (abs(payoff.a) + abs(payoff.b * forward) + abs(shares))
    for leg, zeta, level in ((fixed, payoff.zeta0, 1.0), (floating, payoff.zeta1, contract.final)):
        if zeta is not None:
            integral = _density_integral(leg, zeta, payoff.line, level, allowed)
            values += integral.values[:, 0] / leg.moves
            error, nodes = error + integral.error, nodes + integral.nodes
    discount, steps = contract.discount, max(fixed.steps, floating.steps)
    return Valuation(
        discount * values[:, None], np.array([discount * error]), forward, "transform", nodes, steps
    )


def _density_integral(
    leg: _Leg, zeta: Callable[[Any], Any], line: float, level: float, tol: float
) -> contour.Integral:
    """∫ E[G^z D^(1-z)] ζ(z) d Im z, where D has the forward `level`."""
    shift = leg.log_centre - math.log(level)
    scale = 2 * np.pi * level * math.exp(line * shift)
    at, magnitude = partial(check.sample, "zeta", zeta), 0.0

    def sample(y: Floats, weights: Floats, budget: float) -> contour.Samples:
        nonlocal magnitude
        z = line + 1j * y
        density = scale * at(z)
        rows, error = leg.solve(z.ravel(), (weights * np.abs(density)).ravel(), budget)
        values = rows[:-1].reshape(-1, *y.shape) * density
        magnitude += float((np.abs(values[0]) * weights).sum())
        frequencies = contour.slopes(rows[-1].imag.reshape(y.shape), y) + contour.own_frequencies(
            at, z
        )
        return contour.Samples(values, frequencies, error)

    # The poles of ζ, or its own decay, set a scale of about 1 whatever the variance is.
    integral = contour.integrate(sample, max(leg.deviation, 0.5), np.array([shift]), tol)
    return integral._replace(error=integral.error + 10 * ROUNDING * magnitude)
