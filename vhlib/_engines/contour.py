"""Integrals along a vertical line: (1/π) Re ∫₀^∞ g(y) exp(i y k) dy, for many shifts k at once.

The half-line is cut into panels. On each, g is a Legendre series times a plane wave, and every
term is integrated against exp(i y k) exactly (Filon's idea). So the nodes follow the smoothness
of g alone, however far the strike is. Panels are split until their series have converged, and
new ones are added until the measured tail is small: there is no fixed cut-off.
"""

import cmath
import math
from collections.abc import Callable
from itertools import count
from typing import NamedTuple

import numpy as np

from vhlib._base.arrays import Complexes, Floats, Values, compiled
from vhlib._base.quadrature import gauss_legendre, to_legendre

ORDER = 16
# The left ends and the widths of the first panels, in reciprocal standard deviations.
_FIRST_PANELS = np.array([[0.0, 1.5, 4.5, 11.0], [1.5, 3.0, 6.5, 19.0]])
_FEW_PANELS = np.array([[0.0, 2.5, 8.0], [2.5, 5.5, 16.0]])
_MOST_PANELS = 1000
_MOST_ROUNDS = 40
_FARTHEST = 1e15


class Samples(NamedTuple):
    """An integrand at the nodes of some panels.

    Attributes:
        values: g, shaped (rows, panels, ORDER).
        frequencies: on each panel, the slope of the phase of g.
        error: how much the error of these values may add to the integral of a row.
    """

    values: Complexes
    frequencies: Floats
    error: float


class Integral(NamedTuple):
    """Values shaped (rows, shifts), the largest error, and the number of nodes sampled."""

    values: Floats
    error: float
    nodes: int


def slopes(phase: Floats, y: Floats) -> Floats:
    """The mean slope of a continuous `phase` on each panel."""
    return np.asarray((phase[:, -1] - phase[:, 0]) / (y[:, -1] - y[:, 0]))


def own_frequencies(density: Callable[[Complexes], Complexes], z: Complexes) -> Floats:
    """The slope of the phase of a payoff's density, such as K^(-iy), on each panel."""
    middle, step = z[:, ORDER // 2], 2.0**-9  # a strike is within exp(±700), hence the step
    return np.asarray(np.angle(density(middle + 1j * step) * density(middle).conj()) / step)


def wave_weights(x: Floats) -> Complexes:
    """Weights at the nodes t of [0, 1] for ∫ g(t) exp(i x (2t - 1)) dt, a row for each x."""
    turns = np.where(x < 0, -1j, 1j)[:, None] ** np.arange(ORDER)
    return np.asarray(np.einsum("pn,in->pi", turns * _bessel_table(np.abs(x)), to_legendre(ORDER)))


@compiled
def _bessel_table(x: Floats) -> Floats:
    table = np.empty((x.size, ORDER))
    for n in range(x.size):
        _spherical_bessel(x[n], table[n])
    return table


def integrate(
    sample: Callable[[Floats, Floats, float], Samples],
    deviation: float,
    shifts: Floats,
    tol: float,
    rough: bool = False,
) -> Integral:
    """Integrate each row of g to `tol`, if that can be done; the caller looks at the error.

    `sample(y, weights, budget)` evaluates g at the nodes y, which have these quadrature weights,
    spending at most `budget` of the error. `deviation` is the standard deviation of the law
    whose transform is in g. A guess will do. If `tol` is `rough`, fewer panels start.
    """
    start = (_FEW_PANELS if rough else _FIRST_PANELS) / deviation
    left, width = start[0], start[1]
    kept: list[Values] = []
    sampled, spent, end = 0, 0.0, 0.0
    for rounds in count(1):
        y, weights = _nodes(left, width, *gauss_legendre(ORDER))
        budget = max(0.7 * tol - spent, 0.0) * (0.3 if kept else 0.8) + 0.005 * tol
        samples = sample(y, weights, budget)
        sampled, spent = sampled + y.size, spent + samples.error
        series, errors, beyond = _expand(y, width, *samples[:2], shifts, to_legendre(ORDER))
        right = left.item(-1) + width.item(-1)
        if right > end * (1 + 1e-9):
            end, tail = right, beyond
        panels: list[Values] = [left, width, samples.frequencies, series, errors]
        if kept:
            panels = [np.concatenate(pair) for pair in zip(kept, panels, strict=True)]
        left, width, frequencies, series, errors = panels
        total = spent + tail + sum(errors.tolist())
        if total <= tol or rounds == _MOST_ROUNDS or left.size > _MOST_PANELS:
            break
        room = (tol - spent) / 2
        split = errors > room / left.size
        extend = tail > room / 2 and end < _FARTHEST
        if not (room > 0 and (extend or split.any())):
            break
        kept = [array[~split] for array in panels]
        # A singularity near the real axis calls for a short first panel.
        first = width[split] * np.where(left[split] == 0, 0.3, 0.5)
        more = end * 2.0 ** np.arange(3 if extend else 0)
        left = np.concatenate([left[split], left[split] + first, more])
        width = np.concatenate([first, width[split] - first, more])
    return Integral(_filon(left, width, frequencies, series, shifts), total, sampled)


@compiled
def _nodes(left: Floats, width: Floats, nodes: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """A rule on [0, 1], carried to each panel, for (1/π) ∫ dy."""
    y, shares = np.empty((left.size, ORDER)), np.empty((left.size, ORDER))
    for p in range(left.size):
        for i in range(ORDER):
            y[p, i], shares[p, i] = left[p] + width[p] * nodes[i], width[p] * weights[i] / np.pi
    return y, shares


@compiled
def _expand(
    y: Floats,
    width: Floats,
    values: Complexes,
    frequencies: Floats,
    shifts: Floats,
    to_series: Floats,
) -> tuple[Complexes, Floats, float]:
    """Each panel's Legendre series, the error of ending it, and a bound on the integral beyond."""
    rows, panels, order = values.shape
    series = np.zeros((panels, rows, order), np.complex128)
    errors, tail = np.zeros(panels), 0.0
    for p in range(panels):
        middle, turns = (y[p, 0] + y[p, -1]) / 2, 0.0
        for shift in shifts:
            turns = max(turns, abs(shift + frequencies[p]) * width[p] / 2)
        for i in range(order):
            unwind = cmath.exp(-1j * frequencies[p] * (y[p, i] - middle))
            for r in range(rows):
                value = values[r, p, i] * unwind
                for n in range(order):
                    series[p, r, n] += value * to_series[i, n]
        for r in range(rows):
            last = abs(series[p, r, -1]) + abs(series[p, r, -2])
            decay = min(last / (abs(series[p, r, -5]) + abs(series[p, r, -6]) + 1e-300), 1.0)
            # Against a slow wave the rule is Gauss's, and is exact for many more terms. Allow
            # them half of the decay that was seen, and a gain of at most 30.
            error = last * max(decay ** (max(12 - turns, 0.0) / 8), 1 / 30) * width[p] / (2 * np.pi)
            errors[p] = errors[p] if error <= errors[p] else error + errors[p]
    for r in range(rows):
        # The envelope falls like y^(-power) on the last panel, and ever faster further out.
        early = late = 1e-300
        for i in range(4):
            early = max(early, abs(values[r, -1, 4 + i]))
            late = max(late, abs(values[r, -1, -1 - i]))
        power = math.log(early / late) / math.log(y[-1, -4] / y[-1, 4])
        tail = max(tail, late * y[-1, -1] / np.pi / min(max(power - 1, 1e-3), 1.0 + power / 4))
    return series, errors, tail


@compiled
def _filon(
    left: Floats, width: Floats, frequencies: Floats, series: Complexes, shifts: Floats
) -> Floats:
    """Sum the panels, by ∫ P_n(t) exp(i x t) dt = 2 iⁿ j_n(x) over [-1, 1]."""
    panels, rows, order = series.shape
    result, bessel = np.zeros((rows, shifts.size)), np.empty(order)
    for p in range(panels):
        for k in range(shifts.size):
            x = (shifts[k] + frequencies[p]) * width[p] / 2
            _spherical_bessel(abs(x), bessel)
            wave = cmath.exp(1j * shifts[k] * (left[p] + width[p] / 2)) * (width[p] / np.pi)
            turn = 1j if x >= 0 else -1j
            for r in range(rows):
                total = 0j
                for n in range(order - 1, -1, -1):
                    total = total * turn + series[p, r, n] * bessel[n]
                result[r, k] += (wave * total).real
    return result


@compiled
def _spherical_bessel(x: float, values: Floats) -> None:
    """j_n(x) for x >= 0: upwards while n <= x, and beyond that from ratios, which are stable."""
    size = values.size
    rising = int(min(x, size - 1))
    values[0] = math.sin(x) / x if x > 0 else 1.0
    if rising >= 1:
        inverse = 1 / x
        values[1] = (values[0] - math.cos(x)) * inverse
        for n in range(1, rising):
            values[n + 1] = (2 * n + 1) * inverse * values[n] - values[n - 1]
    if rising < size - 1:
        ratio = 0.0
        for n in range(size + 4 + int(x), rising, -1):
            ratio = x / (2 * n + 1 - x * ratio)
            if n < size:
                values[n] = ratio
        for n in range(rising + 1, size):
            values[n] *= values[n - 1]
