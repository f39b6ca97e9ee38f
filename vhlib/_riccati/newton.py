"""The equation on one cell, ψ₂ = past + local · F(ψ₂), solved by Newton's method.

At each stage, F = μ₂ + R(ψ₁, ψ₂) = free + linear ψ₂ + square ψ₂², with

    free = μ₂ + (ψ₁² - ψ₁)/2,    linear = ρσψ₁ - κ,    square = σ²/2.

Every complex number here is `Lanes`: one for each of a few nodes of the contour.
"""

from typing import NamedTuple

import numpy as np

from vhlib._numerics.elementary import dot, root
from vhlib._util.arrays import Floats
from vhlib._util.compilation import inner
from vhlib._util.lanes import Lanes, any_lane, in_every_lane, norm, where

_MOST_STEPS = 12
# Where ∂F/∂ψ₂ · ∫₀ʰ K reaches 1, the two roots of a stage meet and a real solution turns complex.
_EXPLODING = 0.7
_TURNED = 1e-3  # an imaginary part of this relative size is no rounding of a real solution


class Stages(NamedTuple):
    """One cell's unknowns at each stage. `value` is F, and `slope` is ∂F/∂ψ₂.

    `side` and `matrix` are room for a linear system.
    """

    psi1: Lanes
    past: Lanes
    free: Lanes
    linear: Lanes
    psi2: Lanes
    value: Lanes
    slope: Lanes
    side: Lanes
    matrix: Lanes


@inner
def solve_cell(cell: Stages, local: Floats, square: float, settled: float) -> None:
    """From `past`, `free` and `linear`, find ψ₂ and F to a relative residual of `settled`.

    F is NaN at a node where Newton's method fails, or where ψ₂ outgrows what the cell can follow.
    """
    _, past, free, linear, psi2, value, slope, side, matrix = cell
    stages = len(local)
    # First solve each stage as if F were constant. Of the two roots, this is the stable one.
    mass = 0.0
    for i in range(stages):
        mass = 0.0
        for j in range(stages):
            mass += local[i, j]
        b = 1 - mass * linear[i]
        c = past[i] + mass * free[i]
        divisor = b + root(b * b - 4 * mass * square * c)
        psi2[i] = where(norm(divisor) > 1e-300, 2 * c / divisor, 0.0)

    residual = in_every_lane(0.0)
    for _ in range(_MOST_STEPS):
        for i in range(stages):
            q = psi2[i]
            secant = linear[i] + square * q
            value[i] = free[i] + secant * q
            slope[i] = secant + square * q
        for i in range(stages):
            side[i] = past[i] - psi2[i] + dot(local[i], value)
        factorise(local, slope, matrix)
        substitute(matrix, side)
        residual = in_every_lane(0.0)
        for i in range(stages):
            step = side[i]
            q = psi2[i] + step
            psi2[i] = q
            # F follows its tangent, so that ψ₂ = past + local · F holds however stiff R is.
            value[i] += slope[i] * step
            # What is left of F is square · step², here relative to its largest terms.
            f = free[i]
            residual += square * norm(step) / (abs(f.real) + abs(f.imag) + square * norm(q) + 1e-30)
        if not any_lane(residual > settled):
            break

    failed = residual > settled
    for i in range(stages):
        q = psi2[i]
        # ψ₂ = 0 solves the equation of a martingale exactly, however unstable that is.
        exploding = (slope[i].real * mass > _EXPLODING) & ~(q.real == 0)
        # Past an explosion, a real equation is left with complex roots only.
        is_real = abs(free[i].imag) + abs(linear[i].imag) + abs(past[i].imag) == 0
        turned = is_real & (abs(q.imag) > _TURNED * (abs(q.real) + 1))
        failed = failed | exploding | turned
    value[0] = where(failed, np.nan, value[0])


@inner
def factorise(local: Floats, slope: Lanes, matrix: Lanes) -> None:
    """Put the LU factors of 1 - local · slope in `matrix`, with each pivot as its reciprocal.

    No pivoting is needed, as the kernel is positive definite and R is dissipative.
    """
    stages = len(local)
    for i in range(stages):
        for j in range(stages):
            matrix[i, j] = (1.0 if i == j else 0.0) - local[i, j] * slope[j]
    for p in range(stages):
        inverse = 1 / matrix[p, p]
        matrix[p, p] = inverse
        for i in range(p + 1, stages):
            multiple = matrix[i, p] * inverse
            matrix[i, p] = multiple
            for j in range(p + 1, stages):
                matrix[i, j] -= multiple * matrix[p, j]


@inner
def substitute(matrix: Lanes, side: Lanes) -> None:
    """Replace the right `side` by the solution, given the factors of the `matrix`."""
    stages = side.size
    for i in range(stages):
        x = side[i]
        for j in range(i):
            x -= matrix[i, j] * side[j]
        side[i] = x
    for i in range(stages - 1, -1, -1):
        x = side[i]
        for j in range(i + 1, stages):
            x -= matrix[i, j] * side[j]
        side[i] = x * matrix[i, i]
