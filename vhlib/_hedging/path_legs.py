"""One of the two integrals of Theorem 4.4, at each trading date and on many paths.

A leg here is H_t(z, 1 - z) if it `floats`, and otherwise H_t(z, 0). Its methods return arrays
shaped (sets, 3, paths): for each set of a table, the leg times 1, ψ₁ and ψ₂.
"""

from dataclasses import dataclass

import numpy as np

from vhlib._hedging import midpoints
from vhlib._numerics import octaves, waves
from vhlib._numerics.quadrature import to_legendre
from vhlib._numerics.refinement import require
from vhlib._riccati.solvers import discretise
from vhlib._riccati.tables import Tables, has_died_out
from vhlib._util.arrays import Complexes, Floats

_GROUP = 4  # octaves that share a mesh
_ALLOWANCE = 10  # the errors are those of the worst node and the worst path, and so overstate
# Real z - ½ for Chernoff's bound, and a solver for them: a bound needs only a few digits.
_OFFSETS = np.outer([-0.5, 0.5], 2.0 ** np.arange(30)).ravel()
_BOUND_LEVEL = 2
_BOUND_SIZE = 1e3


def _kink(z: Complexes) -> Complexes:
    return np.asarray(1 / (2 * np.pi * z * (z - 1)))


# The density of a call or a put, per unit of its strike. It takes the fast route.
KINK = octaves.Density(_kink, 0.5)


@dataclass
class Poles:
    """A leg at z = 0 and z = 1. `remaining` is the weight of the fixings after each date."""

    tables: Tables
    floats: bool
    remaining: Floats
    tol: float

    def __post_init__(self) -> None:
        by_date = self.solve(np.array([0j, 1 + 0j]), prune=False).real
        self._exponents = np.ascontiguousarray(np.moveaxis(by_date, -1, 0))

    def solve(self, z: Complexes, prune: bool) -> Complexes:
        """The table at any nodes of this leg."""
        table, error = self.tables.solve(z, (1 - z) * self.floats, self.tol, prune)
        require(error, self.tol, " along paths", _ALLOWANCE)
        return table

    def at(self, z: int, date: int, log_size: Floats, factors: Floats, weights: Floats) -> Floats:
        """`weights` times the leg at z = 0 or 1, of which the part exp(log_size) is known."""
        table = self._exponents[z, date]
        psi1 = self.remaining[date] if z else self.floats
        multipliers = np.array([1.0, psi1, table[0, 1:].sum()])
        return midpoints.real_power(table, multipliers, log_size, factors, weights)


class Line:
    """A leg against a `density` along its line."""

    def __init__(self, poles: Poles, density: octaves.Density) -> None:
        self._poles = poles
        self._density = density
        groups: list[Complexes] = []
        for first in range(0, octaves.MOST_OCTAVES, _GROUP):
            y = octaves.octaves(first, first + _GROUP)[1]
            groups.append(poles.solve(density.line + 1j * y.ravel(), prune=True))
            if has_died_out(groups[-1][:, 0, 0, -1]):
                break
        values = np.concatenate(groups, axis=-1).reshape(*groups[0].shape[:3], -1, waves.ORDER)
        # (dates, octaves, sets, 1 + factors, terms of the series)
        self._series = np.einsum("dskpi,in->dpskn", values, to_legendre(waves.ORDER), order="C")
        self._moments = self._real_moments() if density is KINK else []

    def _real_moments(self) -> list[tuple[Floats, Floats]]:
        """For each date, the offsets whose moments are finite, and their exponents."""
        tables = self._poles.tables
        solver = discretise(tables.equation, _BOUND_LEVEL, _BOUND_SIZE, tables.kernel)
        z = (0.5 + _OFFSETS).astype(complex)
        moments = []
        for logs in tables.on(solver, z, (1 - z) * self._poles.floats)[:, 0].real:
            finite = np.isfinite(logs).all(axis=0)
            moments.append((_OFFSETS[finite], np.ascontiguousarray(logs[:, finite])))
        return moments

    def integral(self, date: int, moneyness: Floats, factors: Floats, unit: float) -> Floats:
        """∫ exp(z · moneyness) (the rest of H_t) ζ, where 1 is worth `unit` shares."""
        poles = self._poles
        slope = poles.remaining[date] - poles.floats  # ψ₁ = slope · z + floats
        scales = unit * np.array([1.0, abs(slope), poles.tables.equation.model.sigma])
        series = self._series[date]
        if self._moments:
            sums, lacking, rest = midpoints.integrate(
                series, self._moments[date], moneyness, factors, scales, poles.tol
            )
        else:
            sums = np.zeros((poles.tables.sets, 3, moneyness.size))
            rest = np.arange(moneyness.size)
        if rest.size:
            sums[:, :, rest], error = octaves.integrate(
                series, self._density, moneyness[rest], factors[:, rest], scales, poles.tol
            )
            require(error, poles.tol, " on one of the paths", _ALLOWANCE)
        sums[:, 1] = slope * sums[:, 1] + poles.floats * sums[:, 0]
        if self._moments:
            sums += poles.at(1, date, moneyness, factors, lacking[0])
            sums += poles.at(0, date, np.zeros(moneyness.size), factors, lacking[1])
        return sums
