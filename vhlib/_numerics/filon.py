"""Integrals along a vertical line: I(k) = (1/π) Re ∫₀^∞ g(y) exp(i y k) dy, for many shifts k.

This is the contour integral of Theorem 3.2, with k the log-moneyness (see "How vhlib works").
The half-line is cut into panels. On a panel with middle m and half-width r,

    g(m + r t) = exp(i ω r t) Σ cₙ Pₙ(t),    ∫₋₁¹ Pₙ(t) exp(i x t) dt = 2 iⁿ jₙ(x),

where ω is the mean slope of the phase of g, Pₙ is Legendre's polynomial and jₙ the spherical
Bessel function. So each term is integrated against the wave exactly, which is Filon's idea, and
the nodes follow the smoothness of g alone, however far the strike is. Panels are split until
their series have converged, and added until the measured tail is small: there is no fixed cut-off.

Several integrands may share the panels, such as the expiries of a surface. Each has rows, such as
a price and its Greeks, that share its frequencies ω and its shifts.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from vhlib._numerics.quadrature import gauss_legendre, to_legendre
from vhlib._numerics.refinement import Attempt, refine
from vhlib._util.arrays import Complexes, Floats, Integers
from vhlib._util.compilation import compiled, inner, zeros
from vhlib._util.lanes import WIDTH, blank, gather, scatter

ORDER = 16  # nodes on a panel, and terms of its series
_POWERS_OF_I = np.resize([1, 1j, -1, -1j], ORDER)
# The edges of the first panels, in reciprocal standard deviations. A normal law needs no more.
_EDGES = np.array([0.0, 1.5, 4.5, 11.0, 30.0])
_LOOSE_EDGES = np.array([0.0, 2.5, 8.0, 24.0])
_GROWTH = 2.5  # from edge to edge, between the scales of a wide law and a narrow one
_EXTENSION = np.array([1.0, 2.0, 4.0])  # the left ends and widths of new panels, over the old end
_MOST_PANELS = 1000
_MOST_ROUNDS = 40
_FARTHEST = 1e15
FIRST_SHARE = 0.565  # of the tolerance, which the first samples may spend; later ones get less
_STEP = 2.0**-9  # in y, to measure a frequency: a strike is within exp(±700), so no turn is missed


class Panels(NamedTuple):
    """Intervals of y, with nodes `y` and `weights` for (1/π) ∫ dy, shaped (panels, ORDER)."""

    left: Floats
    width: Floats
    y: Floats
    weights: Floats


class Samples(NamedTuple):
    """The integrands at the nodes of some panels.

    Attributes:
        values: g, shaped (integrands, rows, panels, ORDER).
        frequencies: ω, shaped (integrands, panels).
        error: how much the error of these values may add to the integral of a row.
        steps: the time steps that it took to find them.
        unchecked: the number of last rows that only ride along, and ask for no panel of their own.
    """

    values: Complexes
    frequencies: Floats
    error: float
    steps: int
    unchecked: int = 0


class Integral(NamedTuple):
    """The values I, shaped (rows, shifts), their largest error, and the work done."""

    values: Floats
    error: float
    nodes: int
    steps: int


class _Expansion(NamedTuple):
    """Each panel's place, frequencies, series iⁿ cₙ and error. The panels are on the first axis."""

    left: Floats
    width: Floats
    frequencies: Floats
    series: Complexes
    errors: Floats


Sampler = Callable[[Panels, float], Samples]


def first_panels(widest: float, narrowest: float | None = None, loose: bool = False) -> Panels:
    """Panels for the transforms of laws with these standard deviations. Guesses will do."""
    further = 0 if narrowest is None else round(math.log(widest / narrowest, _GROWTH))
    left, width, y, weights = _unit_panels(loose, further)
    return Panels(left / widest, width / widest, y / widest, weights / widest)


@cache
def _unit_panels(loose: bool, further: int) -> Panels:
    edges = _LOOSE_EDGES if loose else _EDGES
    edges = np.append(edges, edges[-1] * _GROWTH ** np.arange(1, further + 1))
    return _panels(edges[:-1], np.diff(edges))


def _panels(left: Floats, width: Floats) -> Panels:
    nodes, weights = gauss_legendre(ORDER)
    return Panels(left, width, left[:, None] + np.outer(width, nodes), np.outer(width / np.pi, weights))


def integrate(
    sample: Sampler,
    panels: Panels,
    shifts: Floats,
    tol: float,
    first: Samples | None = None,
    owners: Integers | None = None,
) -> Integral:
    """Integrate each row of g to `tol`, if that can be done; the caller looks at the error.

    `sample(panels, budget)` evaluates g, and spends at most `budget` of the error. The caller may
    have the `first` samples already. With several integrands, `owners` says whose each shift is.
    """
    if owners is None:
        owners = np.zeros(shifts.size, np.intp)
    if first is None:
        first = sample(panels, FIRST_SHARE * tol)
    attempts = _expansions(sample, panels, first, shifts, owners, tol)
    (whole, nodes, steps), error = refine(attempts, tol)
    values = _sum_panels(whole.left, whole.width, whole.frequencies, whole.series, shifts, owners)
    return Integral(values, error, nodes, steps)


def _expansions(
    sample: Sampler, panels: Panels, samples: Samples, shifts: Floats, owners: Integers, tol: float
) -> Iterator[Attempt[tuple[_Expansion, int, int]]]:
    """Ever better expansions of g, each with the nodes and steps that it has taken so far."""
    kept = None
    nodes = steps = 0
    spent = end = tail = 0.0
    for _ in range(_MOST_ROUNDS):
        nodes += panels.y.size
        steps = max(steps, samples.steps)
        spent += samples.error
        frequencies, series, errors, beyond = _expand(
            panels.y,
            panels.width,
            samples.values,
            samples.unchecked,
            samples.frequencies,
            shifts,
            owners,
            _to_series(),
        )
        right = panels.left.item(-1) + panels.width.item(-1)
        if right > end * (1 + 1e-9):
            end = right
            tail = beyond
        whole = _Expansion(panels.left, panels.width, frequencies, series, errors)
        if kept is not None:
            whole = _Expansion._make(map(np.concatenate, zip(kept, whole, strict=True)))
        yield Attempt((whole, nodes, steps), spent + tail + sum(whole.errors.tolist()))

        # If the samples alone have spent the tolerance, still come as close as they allow.
        goal = tol if spent < tol else 2 * spent
        room = (goal - spent) / 2
        split = whole.errors > room / whole.left.size
        extend = tail > room / 2 and end < _FARTHEST
        if whole.left.size > _MOST_PANELS or not (extend or split.any()):
            return
        kept = [array[~split] for array in whole]
        panels = _new_panels(whole.left[split], whole.width[split], end if extend else None)
        samples = sample(panels, 0.3 * max(0.7 * goal - spent, 0.0) + 0.005 * goal)


def _new_panels(left: Floats, width: Floats, end: float | None) -> Panels:
    """The two parts of each of these panels, and further ones beyond `end` if it is given."""
    # A singularity near the real axis calls for a short first panel.
    near = width * np.where(left == 0, 0.3, 0.5)
    further = _EXTENSION[:0] if end is None else end * _EXTENSION
    lefts = np.concatenate([left, left + near, further])
    widths = np.concatenate([near, width - near, further])
    return _panels(lefts, widths)


def mean_slopes(phase: Floats, y: Floats) -> Floats:
    """The mean slope of a continuous `phase` on each panel, whose nodes are on the last axis."""
    return np.asarray((phase[..., -1] - phase[..., 0]) / (y[..., -1] - y[..., 0]))


def own_frequencies(density: Callable[[Complexes], Complexes], z: Complexes) -> Floats:
    """The slope of the phase of a payoff's density, such as K^(-iy), on each panel."""
    middle = z[:, ORDER // 2]
    return np.asarray(np.angle(density(middle + 1j * _STEP) * density(middle).conj()) / _STEP)


def wave_weights(x: Floats) -> Complexes:
    """Weights at the nodes t of [0, 1] for ∫ g(t) exp(i x (2t - 1)) dt, a row for each x."""
    moments = _POWERS_OF_I * _bessel_table(x)
    return np.asarray(np.einsum("pn,in->pi", moments, to_legendre(ORDER)))


@compiled
def _bessel_table(x: Floats) -> Floats:
    table = zeros((x.size, ORDER), np.float64)
    for n in range(x.size):
        _spherical_bessel(x[n], table[n])
    return table


@cache
def _to_series() -> Complexes:
    """From values at the nodes to iⁿ cₙ, which is what the wave's moments multiply."""
    return np.ascontiguousarray(to_legendre(ORDER) * _POWERS_OF_I)


@compiled
def _expand(
    y: Floats,
    width: Floats,
    values: Complexes,
    unchecked: int,
    frequencies: Floats,
    shifts: Floats,
    owners: Integers,
    to_series: Complexes,
) -> tuple[Floats, Complexes, Floats, float]:
    """By panel: the frequencies, the series, and the error of ending it. Then the tail's bound."""
    integrands, rows, panels, _ = values.shape
    by_panel = zeros((panels, integrands), np.float64)
    series = zeros((panels, integrands, rows, ORDER), np.complex128)
    errors = zeros(panels, np.float64)
    fastest = zeros((panels, integrands), np.float64)
    unwind = zeros(ORDER, np.complex128)
    matrix = blank((ORDER // WIDTH, ORDER))
    for part in range(len(matrix)):
        for i in range(ORDER):
            matrix[part, i] = gather(to_series[i], part * WIDTH)
    tail = 0.0
    for p in range(panels):
        for k in range(shifts.size):
            j = owners[k]
            fastest[p, j] = max(fastest[p, j], abs(shifts[k] + frequencies[j, p]))
        for j in range(integrands):
            by_panel[p, j] = frequencies[j, p]
            for i in range(ORDER // 2):  # the nodes are symmetric about the middle
                angle = frequencies[j, p] * (y[p, -1 - i] - y[p, i]) / 2
                unwind[i] = complex(math.cos(angle), math.sin(angle))
                unwind[-1 - i] = unwind[i].conjugate()
            for r in range(rows):
                for part in range(len(matrix)):
                    terms = 0.0
                    for i in range(ORDER):
                        terms += values[j, r, p, i] * unwind[i] * matrix[part, i]
                    scatter(series[p, j, r], part * WIDTH, terms)
            for r in range(rows - unchecked):
                error = _truncation(series[p, j, r], fastest[p, j] * width[p] / 2) * width[p] / np.pi
                if not error <= errors[p]:
                    errors[p] += error  # unlike max, this keeps a NaN
                if p == panels - 1:
                    tail = max(tail, _tail(y[p], values[j, r, p]))
    return by_panel, series, errors, tail


@inner
def _truncation(series: Complexes, radians: float) -> float:
    """The error of ending the series, against a wave of so many radians a half-panel."""
    last = abs(series[-1]) + abs(series[-2])
    earlier = abs(series[-5]) + abs(series[-6])
    decay = min(last / (earlier + 1e-300), 1.0)
    # Against a slow wave the rule is Gauss's, and is exact for many more terms. Allow them half
    # of the decay that was seen, and a gain of at most 20.
    gain = max(decay ** (max(12 - radians, 0.0) / 8), 1 / 20)
    return float(last * gain)


@inner
def _tail(y: Floats, values: Complexes) -> float:
    """(1/π) ∫ |g| beyond this panel, where g falls like y^(-power), and ever faster further out."""
    early = late = 1e-300
    for i in range(4):
        early = max(early, abs(values[4 + i]))
        late = max(late, abs(values[-1 - i]))
    power = math.log(early / late) / math.log(y[-4] / y[4])
    return float(late * y[-1] / np.pi / min(max(power - 1, 1e-3), 1.0 + power / 4))


@compiled
def _sum_panels(
    left: Floats,
    width: Floats,
    frequencies: Floats,
    series: Complexes,
    shifts: Floats,
    owners: Integers,
) -> Floats:
    panels, _, rows, _ = series.shape
    result = zeros((rows, shifts.size), np.float64)
    bessel = zeros(ORDER, np.float64)
    for p in range(panels):
        for k in range(shifts.size):
            j = owners[k]
            _spherical_bessel((shifts[k] + frequencies[p, j]) * width[p] / 2, bessel)
            angle = shifts[k] * (left[p] + width[p] / 2)
            cos = math.cos(angle) * width[p] / np.pi
            sin = math.sin(angle) * width[p] / np.pi
            for r in range(rows):
                re = im = 0.0
                for n in range(ORDER):
                    term = series[p, j, r, n]
                    re += term.real * bessel[n]
                    im += term.imag * bessel[n]
                result[r, k] += cos * re - sin * im
    return result


@inner
def _spherical_bessel(x: float, values: Floats) -> None:
    """jₙ(x), by the recurrence jₙ₋₁ + jₙ₊₁ = (2n + 1) jₙ / x in the direction that is stable."""
    first = math.sin(x) / x if x != 0 else 1.0
    second = first - math.cos(x)  # x j₁
    if not abs(x) < ORDER:
        inverse = 1 / x
        now = first
        after = second * inverse
        for n in range(ORDER):
            values[n] = now
            now, after = after, (2 * n + 3) * inverse * after - now
        return
    # Downwards, any start soon gives a multiple of jₙ / xⁿ. j₀ and j₁ never vanish together.
    lead = 4  # counted, and not rounded from x
    while lead < 4 + abs(x):
        lead += 1
    now = 1.0
    after = 0.0
    for n in range(ORDER + lead, 0, -1):
        if n < ORDER:
            values[n] = now
        now, after = (2 * n + 1) * now - x * x * after, now
    values[0] = now
    scale = (first * now + second * after) / (now * now + (x * after) ** 2)
    for n in range(ORDER):
        values[n] *= scale
        scale *= x
