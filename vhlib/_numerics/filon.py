"""Integrals along a vertical line: I(k) = (1/π) Re ∫₀^∞ g(y) exp(i y k) dy, for many shifts k.

This is the contour integral of Theorem 3.2, with k the log-moneyness (see "How vhlib works").
The half-line is cut into panels, on each of which `waves` expands g in a series and integrates it
exactly, which is Filon's idea. Panels are split until their series have converged, and added until
the measured tail is small: there is no fixed cut-off.

Several integrands may share the panels, such as the expiries of a surface. Each has rows, such as
a price and its Greeks, that share its frequencies ω and its shifts.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from vhlib._numerics.quadrature import gauss_legendre
from vhlib._numerics.refinement import Attempt, refine
from vhlib._numerics.waves import ORDER, expand, series_matrix, sum_panels
from vhlib._util.arrays import Complexes, Floats, Integers

# The edges of the first panels, in reciprocal standard deviations, and the error that they reach
# for a law that is not far from normal, relative to the integral's scale.
_FIRST_EDGES = {3e-6: (0, 3, 13), 1e-7: (0, 2.2, 7.5, 23), 0: (0, 1.5, 4.5, 11, 30)}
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


def first_panels(widest: float, narrowest: float | None = None, rtol: float = 0.0) -> Panels:
    """Panels for the transforms of laws with these standard deviations. Guesses will do."""
    further = 0 if narrowest is None else round(math.log(widest / narrowest, _GROWTH))
    left, width, y, weights = unit_panels(rtol, further)
    return Panels(left / widest, width / widest, y / widest, weights / widest)


def unit_panels(rtol: float, further: int = 0) -> Panels:
    """The first panels for a standard deviation of 1, and so many `further` ones."""
    for reached in _FIRST_EDGES:
        if rtol >= reached:
            break
    return _between(_FIRST_EDGES[reached], further)


@cache
def _between(first: tuple[float, ...], further: int) -> Panels:
    edges = np.append(first, first[-1] * _GROWTH ** np.arange(1, further + 1))
    return _panels(edges[:-1], np.diff(edges))


def _panels(left: Floats, width: Floats) -> Panels:
    nodes, weights = gauss_legendre(ORDER)
    return Panels(
        left, width, left[:, None] + np.outer(width, nodes), np.outer(width / np.pi, weights)
    )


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
    values = sum_panels(whole.left, whole.width, whole.frequencies, whole.series, shifts, owners)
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
        frequencies, series, errors, beyond = expand(
            panels.y,
            panels.width,
            samples.values,
            samples.unchecked,
            samples.frequencies,
            shifts,
            owners,
            series_matrix(),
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
