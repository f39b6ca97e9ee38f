"""H = exp(φ) for compiled callers: the closed form, or the first levels of Galerkin's method.

This is `solve_within` for the plainest equation, with fixings and constant v0 and θ. It stops after
a few levels, and drops no node on the way.
"""

import cmath
import math
from functools import cache

import numpy as np

from vhlib._numerics.exponentials import Mixture, shorten
from vhlib._riccati.accuracy import LOOSE
from vhlib._riccati.cell_weights import StageTables, stage_tables
from vhlib._riccati.galerkin import march as galerkin_march
from vhlib._riccati.heston import march as heston_march
from vhlib._riccati.mesh import graded
from vhlib._riccati.solvers import LEVELS
from vhlib._util.arrays import Complexes, Floats
from vhlib._util.compilation import compiled
from vhlib._util.intrinsics import zeros

_LEVELS = 3

# An equation's breaks, lengths, profile and corners.
Intervals = tuple[Floats, Floats, Complexes, Floats]
# For each level: its corner, digits, cells and growth, Newton's residual, and its tables.
Ladder = tuple[tuple[float, float, int, float, float, StageTables], ...]


@cache
def first_levels() -> Ladder:
    """What `exponents` needs to know of them."""
    return tuple(
        (each.corner, each.digits, each.cells, each.growth, each.settled, stage_tables(each.stages))
        for each in LEVELS[:_LEVELS]
    )


@compiled
def exponents(
    intervals: Intervals,
    mixture: Mixture,
    coefficients: tuple[float, float, float],
    loads: Floats,
    ladder: Ladder | None,
    exact: bool | None,
    floats: float,
    z: Complexes,
    weights: Floats,
    budget: float,
) -> tuple[Complexes, float, int]:
    """Rows of H and φ at s = z and w = floats · (1 - z); the error of Σ weights · H; the cells.

    Give a `ladder`, or else `exact` for the closed form. Code for a None is never compiled.
    """
    breaks, lengths, profile, corners = intervals
    ends = zeros(2, np.intp)
    ends[1] = lengths.size
    rows = zeros((2, z.size), np.complex128)
    error = 0.0
    steps = lengths.size
    if exact is not None:
        start = _start(z, floats, 1)
        nowhere = zeros((0, 3), np.float64)
        state = heston_march(lengths, profile, ends, coefficients, loads, nowhere, 0.0, start)
        error = 0 * _replace(rows, state[0, -1], weights)  # NaN if some node has failed
    if ladder is not None:
        size = 0.0
        for node in z:
            size = max(size, abs(node) * max(profile[-1].real, floats))
        stiffness = coefficients[0] + math.sqrt(2 * coefficients[2]) * size
        inputs = profile, zeros((1, 1, 2), np.complex128), loads.reshape(1, 1, 1, 2)
        first = 0 if budget > LOOSE else 1
        for level in range(first, len(ladder)):
            corner, digits, least, growth, settled, tables = ladder[level]
            cells, starts, smallest = graded(
                breaks, corners, corners[:0], mixture, stiffness, corner, least, growth, False
            )
            short, rates = shorten(mixture, smallest, breaks[-1], digits)
            kernel = short.reshape(1, rates.size), rates
            start = _start(z, floats, rates.size)
            state = galerkin_march(
                (cells, starts), inputs, ends, kernel, coefficients, tables, settled, None, start
            )
            error = _replace(rows, state[0, -1], weights)
            steps = cells.size
            if level > first and error <= budget:
                break
    return rows, error, steps


@compiled
def _start(z: Complexes, floats: float, terms: int) -> Complexes:
    """The rows s and w, then the factors and φ at u = 0."""
    start = zeros((3 + terms, z.size), np.complex128)
    for n in range(z.size):
        start[0, n] = z[n]
        start[1, n] = floats * (1 - z[n])
    return start


@compiled
def _replace(rows: Complexes, phi: Complexes, weights: Floats) -> float:
    """Put H and φ in the rows, and return the weighted sum of the changes of H."""
    change = 0.0
    for n in range(phi.size):
        transform = cmath.exp(phi[n])
        change += weights[n] * abs(transform - rows[0, n])
        rows[0, n] = transform
        rows[1, n] = phi[n]
    return change
