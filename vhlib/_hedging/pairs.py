"""Rules for the product of two contour integrals (see "The exact minimal error").

Each integral is a midpoint rule on Re z = ½, with the nodes y = ±(n + ½) step, and its pole at
z = 1. Their product is a sum over pairs of nodes. Pairs that are conjugates are counted once, and
their real part twice.
"""

from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from vhlib._numerics.jacobi import gauss_rule
from vhlib._numerics.quadrature import composite
from vhlib._util.arrays import Complexes, Floats, Integers

_BLOCK_GROWTH = 3
_AN_INTEGRAL = 500  # a sum of so many smooth terms is one
LINE_FACTOR = 4  # one integral alone needs this many times the nodes that y₁ + y₂ ranges over


class Pairs(NamedTuple):
    """Re Σ multiples · f(z₁[first]) · g(z₂[second]). The last of each list of nodes is the pole."""

    z1: Complexes
    z2: Complexes
    first: Integers
    second: Integers
    multiples: Floats


def thinned(step: float, sums: int, farthest: int, order: int) -> Pairs:
    """For the square of one integral, with y₁ + y₂ up to `sums` steps and |y| up to `farthest`.

    For a fixed y₁ + y₂ the terms do not oscillate, so a few Gauss points stand for many. Swapping
    y₁ and y₂ changes nothing, so only y₂ <= y₁ is kept.
    """
    negative, negative_counts = _smooth_sum(farthest, order)
    seconds = []
    totals = []
    multiples = []
    for total in range(sums + 1):
        between, counts = _smooth_sum(total // 2 - 1, order) if total > 1 else np.empty((2, 0))
        middle = [total / 2] if total % 2 else []
        seconds.append(np.concatenate([-negative - 0.5, between + 0.5, middle]))
        totals.append(np.full(seconds[-1].size, total))
        swapped = np.concatenate([2 * negative_counts, 2 * counts, np.ones(len(middle))])
        multiples.append(swapped * (2 if total else 1))
    y2 = np.concatenate(seconds)
    y1 = np.concatenate(totals) - y2
    line = np.arange(LINE_FACTOR * sums) + 0.5
    y, index = np.unique(np.concatenate([y1, y2, line]).round(9), return_inverse=True)
    first, second, on_line = np.split(index, [y1.size, 2 * y1.size])
    pole = y.size
    z = np.append(0.5 + 1j * step * y, 1.0)
    return Pairs(
        z,
        z,
        np.concatenate([first, on_line, [pole]]),
        np.concatenate([second, np.full(line.size + 1, pole)]),
        np.concatenate([*multiples, np.full(line.size, 4.0), [1.0]]),
    )


def in_ellipse(
    steps: tuple[float, float], counts: tuple[int, int], correlation: float, stretch: int
) -> Pairs:
    """For two integrals that each die out after so many nodes, whose laws have this `correlation`.

    With x the node's number over its count, a term is about as large as exp(-x₁² - x₂² - 2 c x₁ x₂)
    is, so only the pairs inside that ellipse count. It is cut off at |x| = `stretch`. The nodes do
    not depend on the correlation.
    """
    positive = np.arange(stretch * counts[0]) + 0.5
    both = np.arange(-stretch * counts[1], stretch * counts[1]) + 0.5
    x1 = np.append(positive, 0.0)[:, None] / counts[0]
    x2 = np.append(both, 0.0) / counts[1]
    first, second = np.nonzero(x1 * x1 + x2 * x2 + 2 * correlation * x1 * x2 <= 1)
    z1 = np.append(0.5 + 1j * steps[0] * positive, 1.0)
    z2 = np.append(0.5 + 1j * steps[1] * both, 1.0)
    return Pairs(z1, z2, first, second, np.where(first < positive.size, 2.0, 1.0))


def _smooth_sum(last: int, order: int) -> tuple[Floats, Floats]:
    """Points and weights for a sum over 0, ..., last of terms that get smoother as they go."""
    edges = [0, 2 * order]
    while edges[-1] <= last:
        edges.append(edges[-1] * _BLOCK_GROWTH)
    rules = [
        _block_rule(start, min(stop, last + 1), order if start else stop)
        for start, stop in pairwise(edges)
        if start <= last
    ]
    points, weights = zip(*rules, strict=True)
    return np.concatenate(points), np.concatenate(weights)


@cache
def _block_rule(first: int, stop: int, order: int) -> tuple[Floats, Floats]:
    if stop - first > _AN_INTEGRAL:
        points, weights = composite(np.array([first - 0.5, stop - 0.5]), order)
        return points[0], weights[0]
    return gauss_rule(np.arange(first, stop, dtype=float), np.ones(stop - first), order)
