"""The Black volatilities of the quotes that share a line (see "How vhlib works").

With a forward of 1, the option at k = log K that is out of the money is worth

    Black(k, s) + (1/π) Re ∫₀^∞ (H(z) - exp(s² z (z - 1) / 2)) exp((1 - z) k) / (z (z - 1)) dy,

on any line z = ℓ + iy where H(z) = E[S^z] is finite, and for any deviation s. We take the s at
which the two transforms agree at z = ℓ, and divide the integrand by its bound exp(L). So nothing
underflows or cancels, however small the price. One march serves all the expiries.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vhlib._calibration.lines import Line, March
from vhlib._models.model import start_and_target
from vhlib._numerics import filon
from vhlib._numerics.black import deviation_at, log_price, log_vega
from vhlib._numerics.elementary import exp
from vhlib._numerics.refinement import Attempt, refine
from vhlib._pricing.quantities import ROUNDING
from vhlib._riccati.accuracy import Nodes, Reading, solve_within
from vhlib._riccati.solvers import LEVELS, Solver, discretise
from vhlib._util.arrays import Complexes, Floats, Integers, largest
from vhlib._util.compilation import compiled
from vhlib._util.intrinsics import zeros
from vhlib._util.lanes import WIDTH, gather, scatter


class Deviations(NamedTuple):
    """Black's σ √T for some quotes, its errors, and its slopes shaped (slopes, quotes).

    `log_vegas` is the logarithm of the price's slope in the deviation, for a forward of 1.
    """

    values: Floats
    errors: Floats
    slopes: Floats
    log_vegas: Floats


class Slopes(NamedTuple):
    """The slopes of φ that are wanted beside the volatilities, by a solver of this `level`.

    A fit needs few of their digits, so they are solved once and not refined. The slope "horizon"
    is that in the logarithm of the expiry.
    """

    names: tuple[str, ...] = ()
    level: int = 0


class OnLine:
    """The integrals of a `line`'s quotes, each with an `allowed` error relative to exp(L).

    `owners` says which expiry of the `march` each quote has. There is one integrand for each of
    those in use, and it is scaled so that all have the same tolerance.
    """

    def __init__(
        self,
        march: March,
        line: Line,
        owners: Integers,
        log_strikes: Floats,
        allowed: Floats,
        slopes: Slopes,
    ) -> None:
        self._line = line
        self._log_strikes = log_strikes
        self._slopes = slopes
        model = march.equation.model
        used = np.bincount(owners).nonzero()[0]
        self._owners = used.searchsorted(owners)
        is_whole = used.size == march.expiries.size
        self._march = march if is_whole else March(model, march.expiries[used])
        self._of_slopes = March(model, self._march.expiries, slopes.names) if slopes.names else None
        self._phi = line.phi[used]
        self._variances = self._phi * (2 / (line.real_part * (line.real_part - 1)))
        strictest = np.full(used.size, np.inf)
        np.minimum.at(strictest, self._owners, np.fmax(allowed, ROUNDING))
        self._tol = float(strictest.min())
        self._scales = self._tol / strictest

    def deviations(self) -> Deviations:
        """Integrate, add Black's formula, and invert it."""
        control = np.sqrt(self._variances)
        panels = filon.first_panels(largest(control), control.min(), self._tol)
        integral = filon.integrate(
            self._sample, panels, -self._log_strikes, self._tol, owners=self._owners
        )
        found = _inverted(
            integral.values,
            integral.error,
            self._scales[self._owners],
            control[self._owners],
            self._log_strikes,
            self._line.log_bounds,
        )
        return Deviations(*found)

    def _sample(self, panels: filon.Panels, budget: float) -> filon.Samples:
        z = self._line.real_part + 1j * panels.y.ravel()

        def read(solver: Solver, nodes: Nodes) -> Reading:
            phi = self._march.at_expiries(solver, z[nodes]).integrals
            return Reading(_transforms(phi.copy(), self._phi, self._scales), unchecked=len(phi))

        weights = panels.weights.ravel() / np.abs(z * (z - 1))
        (rows, steps), error = solve_within(self._march.equation, read, np.abs(z), budget, weights)
        slopes = np.empty((self._phi.size, 0, z.size), complex)
        if self._of_slopes is not None:
            slopes = refine(self._slope_attempts(self._of_slopes, z), 0.0).result
        values = _integrands(z, rows, slopes, self._variances, self._phi, self._scales)
        phases = rows[self._phi.size :].imag.reshape(-1, *panels.y.shape)
        return filon.Samples(
            values.reshape(len(values), -1, *panels.y.shape),
            filon.mean_slopes(phases, panels.y),
            error,
            steps,
            unchecked=len(self._slopes.names),
        )

    def _slope_attempts(self, march: March, z: Complexes) -> Iterator[Attempt[Complexes]]:
        """The slopes, shaped (expiries, slopes, nodes). A finer level is tried if one fails."""
        equation = march.equation
        model = equation.model
        names = self._slopes.names
        for level in range(self._slopes.level, len(LEVELS)):
            solver = discretise(equation, level, largest(np.abs(z)))
            state = march.at_expiries(solver, z)
            slopes = state.integrals.take([equation.integrals.index(name) for name in names], 1)
            if "horizon" in names:  # it gains the integrand of φ at the end
                psi2 = solver.psi2(state)
                kappa, tilt, square = equation.coefficients
                tilted = tilt * z - kappa + square * psi2
                start, target = start_and_target(model, np.zeros(1))
                at_end = start * (z * (z - 1) / 2 + tilted * psi2) + kappa * target * psi2
                row = names.index("horizon")
                slopes[:, row] = march.expiries[:, None] * (slopes[:, row] + at_end)
            yield Attempt(slopes, 0.0 if np.isfinite(slopes.sum()) else np.inf)


@compiled
def _transforms(phi: Complexes, on_line: Floats, scales: Floats) -> Complexes:
    """From φ shaped (expiries, 1, nodes): rows of scale · H(z) / H(ℓ), and then of φ."""
    expiries, _, nodes = phi.shape
    rows = zeros((2 * expiries, nodes), np.complex128)
    for j in range(expiries):
        for first in range(0, nodes, WIDTH):
            exponent = gather(phi[j, 0], first)
            scatter(rows[j], first, scales[j] * exp(exponent - on_line[j]))
            scatter(rows[expiries + j], first, exponent)
    return rows


@compiled
def _integrands(
    z: Complexes,
    transforms: Complexes,
    slopes: Complexes,
    variances: Floats,
    on_line: Floats,
    scales: Floats,
) -> Complexes:
    """That of the price, and then of each slope: shaped (expiries, 1 + slopes, nodes)."""
    expiries, count, nodes = slopes.shape
    values = zeros((expiries, 1 + count, nodes), np.complex128)
    for first in range(0, nodes, WIDTH):
        node = gather(z, first)
        product = node * (node - 1)
        for j in range(expiries):
            lognormal = scales[j] * exp(variances[j] / 2 * product - on_line[j]) / product
            term = gather(transforms[j], first) / product
            scatter(values[j, 0], first, term - lognormal)
            for r in range(count):
                scatter(values[j, 1 + r], first, term * gather(slopes[j, r], first))
    return values


@compiled
def _inverted(
    integrals: Floats,
    error: float,
    scales: Floats,
    control: Floats,
    log_strikes: Floats,
    log_bounds: Floats,
) -> tuple[Floats, Floats, Floats, Floats]:
    """The fields of `Deviations`, from each quote's scaled integrals and its `control` s."""
    values = np.full(scales.size, np.nan)
    errors = np.full(scales.size, np.inf)
    slopes = zeros((len(integrals) - 1, scales.size), np.float64)
    log_vegas = np.full(scales.size, np.nan)
    for k in range(scales.size):
        # Black's b is the price over √K, and all of this is in units of exp(L).
        distance = abs(log_strikes[k])
        log_unit = log_bounds[k] - log_strikes[k] / 2
        of_control = math.exp(log_price(distance, control[k]) - log_unit)
        rest = integrals[0, k] / scales[k]
        price = of_control + rest
        rounding = 4 * ROUNDING * (1 + abs(log_unit)) * (of_control + abs(rest))
        in_price = error / scales[k] + rounding
        values[k] = deviation_at(distance, math.log(price) + log_unit)
        of_vega = log_vega(distance, values[k])
        per_price = math.exp(log_unit - of_vega)
        # The error of the deviation is linear in that of the price only while that is small.
        if in_price < price / 2 and values[k] > 0:
            errors[k] = in_price * per_price / (1 - in_price / price)
        for r in range(len(slopes)):
            slopes[r, k] = integrals[1 + r, k] / scales[k] * per_price
        log_vegas[k] = of_vega + log_strikes[k] / 2
    return values, errors, slopes, log_vegas
