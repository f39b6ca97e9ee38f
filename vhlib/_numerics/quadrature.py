"""Gauss rules, on an interval and on cells that resolve a function.

A rule of order n has n points, and is exact for polynomials of degree below 2n.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, legendre

from vhlib._util.arrays import Floats
from vhlib._util.errors import AccuracyError

_MOST_CELLS = 50_000
_RESOLVED = 1e-13  # of the whole integral: what the last terms of a cell's series may hold
_NARROWEST = 1e-14  # of a cell's position: halving it again would only split rounding


@cache
def gauss_legendre(order: int) -> tuple[Floats, Floats]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


@cache
def to_legendre(order: int) -> Floats:
    """The matrix from values at the Gauss nodes to Legendre coefficients: `values @ matrix`."""
    nodes, weights = gauss_legendre(order)
    norms = 2 * np.arange(order) + 1
    return np.asarray(legendre.legvander(2 * nodes - 1, order - 1) * weights[:, None] * norms)


def lagrange(order: int, points: Floats) -> Floats:
    """The Lagrange polynomials of the Gauss nodes at `points` in [0, 1], on a new last axis."""
    return np.asarray(legendre.legvander(2 * points - 1, order - 1) @ to_legendre(order).T)


def composite(edges: Floats, order: int) -> tuple[Floats, Floats]:
    """Gauss nodes and weights on each cell between `edges`, shaped (cells, order)."""
    nodes, weights = gauss_legendre(order)
    widths = np.diff(edges)[:, None]
    return edges[:-1, None] + widths * nodes, widths * weights


def resolve(name: str, function: Callable[[Floats], Any], edges: Floats) -> Floats:
    """Bisect cells until `function` is a polynomial on each, to 1e-13 of its integral."""
    # The probes reach almost to the ends, so that no jump hides between a probe and an edge.
    probes = chebyshev.chebpts2(13) * (1 - 1e-13)
    to_last_terms = np.linalg.inv(chebyshev.chebvander(probes, 12))[-2:].T
    found = [edges]
    left = edges[:-1]
    right = edges[1:]
    total = 0.0
    while left.size:
        middle = (left + right) / 2
        width = right - left
        values = function(middle[:, None] + width[:, None] / 2 * probes)
        total = max(total, float(np.abs(values[:, 1:-1]).mean(axis=1) @ width))
        split = np.abs(values @ to_last_terms).sum(axis=1) * width > _RESOLVED * total
        split &= width > _NARROWEST * np.maximum(np.abs(middle), 1e-16)
        found.append(middle[split])
        left = np.concatenate([left[split], middle[split]])
        right = np.concatenate([middle[split], right[split]])
        if left.size > _MOST_CELLS:
            raise AccuracyError(f"{name} is too irregular to integrate on {_MOST_CELLS:,} cells")
    return np.unique(np.concatenate(found))
