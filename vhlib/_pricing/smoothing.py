"""One path's remainder X⁺ - X · 1_E, averaged over the spot's own noise.

The remainder is nonzero only on the few paths where the event E = {Λ > threshold} and the exercise
disagree. Given the path of the variance, Λ is normal, and along each path X is nearly linear in Λ.
So the remainder of that tangent is averaged over Λ in closed form, and only what the tangent
misses is sampled. Every path then counts, and the mean is the same (see "A sharper control").

The rest of the spot's noise still makes most of the variance. It is far cheaper to draw than the
path of the variance, so it may be drawn many times on each.
"""

import math
from typing import NamedTuple

import numpy as np

from vhlib._util.arrays import Floats, Integers
from vhlib._util.compilation import compiled, inlined, inner

_FARTHEST_ROOT = 10.0  # in Λ: a tangent that crosses 0 further away is of no use
_NEAR = 16  # one path in so many counts as near the threshold, and at least so many do
_LARGEST_EXPONENT = 50.0


class Draws(NamedTuple):
    """Moves of log(S / F) between the dates that X reads, with the paths on the last axis.

    Attributes:
        shared: the part that the path of the variance fixes, ρ M - U/2: (moves, paths).
        own: the spot's own noise: (draws, moves, paths).
        loads: how far log S moves by each date, when that noise moves Λ by 1: (moves, paths).
        deviation: that of Λ, given the path of the variance.
    """

    shared: Floats
    own: Floats
    loads: Floats
    deviation: Floats

    @classmethod
    def of(cls, moves: Floats, exposures: Floats, rho: float, normals: Floats) -> "Draws":
        """From the `moves` of a scheme's three totals, which lack the spot's own noise.

        Λ = Σ exposures · Δ log(S / F), and the `normals` are shaped as `own` is.
        """
        shared = moves[:, 0].copy()
        variances = moves[:, 1]
        own = normals * np.sqrt((1 - rho * rho) * np.maximum(variances, 0.0))
        # einsum, unlike BLAS, adds in one order whatever the number of threads.
        variance = np.einsum("t,tn->n", exposures * exposures, variances) + 1e-200
        loads = (exposures[:, None] * variances).cumsum(axis=0) / variance
        return cls(shared, own, loads, np.sqrt((1 - rho * rho) * variance) + 1e-100)


class Samples(NamedTuple):
    """For each path, the `remainder` averaged over the draws. The rest are of the last draw.

    X is `x` at Λ - threshold = `side`, and its tangent at the threshold crosses 0 at `root`.
    """

    remainder: Floats
    x: Floats
    side: Floats
    root: Floats

    @classmethod
    def of(
        cls, draws: Draws, exposures: Floats, constant: float, amounts: Floats, threshold: float
    ) -> "Samples":
        """For X = constant + Σ amounts · S / F, over today and the end of each move."""
        return cls(*_smoothed(*draws, exposures, constant + amounts[0], amounts[1:], threshold))

    def near_threshold(self) -> Integers:
        """The paths that are closest to it."""
        count = max(self.side.size // _NEAR, _NEAR)
        return np.abs(self.side).argpartition(count)[:count]

    def largest(self, draws: Draws) -> float:
        """About what a path adds if it is centred on the threshold, from the nearest ones."""
        near = self.near_threshold()
        x = self.x[near] - self.x[near].mean()
        side = self.side[near] - self.side[near].mean()
        slope = x.dot(side) / (side.dot(side) + 1e-300)
        miss = 2 * math.sqrt(np.square(x - slope * side).mean())
        width = abs(slope) * draws.deviation[near].mean()  # of X, over which the miss is spread
        return float(miss * miss / (miss + width + 1e-300))


@compiled
def _smoothed(
    shared: Floats,
    own: Floats,
    loads: Floats,
    deviation: Floats,
    exposures: Floats,
    constant: float,
    amounts: Floats,
    threshold: float,
) -> Floats:
    draws, moves, paths = own.shape
    found = np.zeros((4, paths))
    remainder = found[0]
    x = found[1]
    side = found[2]
    root = found[3]
    centre = np.full(paths, -threshold)  # the mean of `side`, given the path of the variance
    logs = np.empty(paths)
    at_threshold = np.empty(paths)
    slope = np.empty(paths)
    for t in range(moves):
        for n in range(paths):
            centre[n] += exposures[t] * shared[t, n]
    at_zeros = np.empty((2, paths))  # `_normal` for a root of 0, which no draw changes
    for n in range(paths):
        at_zeros[0, n], at_zeros[1, n] = _normal(centre[n] / deviation[n])
    for draw in range(draws):
        for n in range(paths):
            side[n] = centre[n]
            logs[n] = slope[n] = 0.0
            x[n] = at_threshold[n] = constant
        for t in range(moves):
            for n in range(paths):
                side[n] += exposures[t] * own[draw, t, n]
        for t in range(moves):
            amount = amounts[t]
            for n in range(paths):
                logs[n] += shared[t, n] + own[draw, t, n]
            for n in range(paths):
                x[n] += amount * _exp(logs[n])
            for n in range(paths):
                moved = amount * _exp(logs[n] - loads[t, n] * side[n])
                at_threshold[n] += moved
                slope[n] += moved * loads[t, n]
        for n in range(paths):
            remainder[n] += (max(x[n], 0.0) - x[n] * (side[n] > 0)) / draws
            root[n] = -at_threshold[n] / slope[n]
            # Any line keeps the mean, so one that is of no use can be left out.
            if slope[n] > 0 and abs(root[n]) < _FARTHEST_ROOT:
                at_zero = at_zeros[0, n], at_zeros[1, n]
                gain = _line_correction(side[n], centre[n], deviation[n], root[n], at_zero)
                remainder[n] += slope[n] * gain / draws
            else:
                root[n] = 0.0
    return found


@inner
def _line_correction(
    side: float, centre: float, deviation: float, root: float, at_zero: tuple[float, float]
) -> float:
    """The mean of the remainder of the line side - root, less its value on this draw."""
    density, tail = _normal((centre - root) / deviation)
    mean = (centre - root) * (at_zero[1] - tail) + deviation * (density - at_zero[0])
    return mean - (max(side - root, 0.0) - (side - root) * (side > 0))


@inner
def _normal(d: float) -> tuple[float, float]:
    """Φ′(d) and Φ(-d)."""
    return math.exp(d * d / -2) / math.sqrt(2 * math.pi), math.erfc(d / math.sqrt(2)) / 2


@inlined
def _exp(x: float) -> float:
    """exp(x), to 1e-12 for |x| < 10, by a polynomial that vectorises where libm does not."""
    x = x if x > -_LARGEST_EXPONENT else -_LARGEST_EXPONENT
    x = (x if x < _LARGEST_EXPONENT else _LARGEST_EXPONENT) * (1 / 128)
    tail = 1 / 120 + x * (1 / 720 + x * (1 / 5040 + x * (1 / 40320)))
    value = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * tail))))
    for _ in range(7):  # a 128th of the exponent, squared seven times
        value *= value
    return value
