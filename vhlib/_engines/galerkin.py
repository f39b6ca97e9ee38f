"""The compiled solver of ψ₂ = K ∗ F, F = R(ψ₁, ψ₂), for K a sum of exponentials.

On each cell F is a polynomial, known by its values at the Gauss nodes (the stages), and ψ₂ is
replaced by the L² projection of K ∗ F. That is a discontinuous Galerkin method. Its error in an
integral of the solution is the square of the local error, which is what tames the corner that
ψ₂ has after each fixing. The past enters through the factors η_k = exp(-x_k ·) ∗ F, so the cost
is linear in the cells.

Complex numbers are stored as a real and an imaginary plane, with the contour nodes last, so that
every inner loop vectorises.
"""

import math
from functools import cache

import numpy as np

from vhlib._base.arrays import Complexes, Floats, compiled
from vhlib._base.quadrature import gauss_legendre, lagrange, to_legendre

_NEWTON_STEPS = 12
_SLOTS = 32
# Where ∂R/∂ψ₂ · ∫₀ʰ K reaches 1, the two roots of a stage meet and a real solution turns complex.
_EXPLODING = 0.7


@cache
def tables(stages: int) -> tuple[Floats, Floats, Floats]:
    """Gauss weights, and Legendre coefficients of the stages' ℓ_i(t) and ∫ ℓ_i(t) ℓ_j(t - r) dt."""
    nodes, weights = gauss_legendre(stages)
    lags = gauss_legendre(2 * stages)[0][:, None]
    later = lags + (1 - lags) * nodes
    values = np.einsum(
        "rq,rqi,rqj->ijr",
        (1 - lags) * weights,
        lagrange(stages, later),
        lagrange(stages, later - lags),
    )
    return weights, to_legendre(stages), values @ to_legendre(2 * stages)


@compiled
def _exponential_moments(decay: float, moments: Floats) -> None:
    """∫₀¹ exp(-decay t) P_n(2t - 1) dt, by the recurrence of the Bessel functions i_n."""
    size, x = moments.size, decay / 2
    moments[0] = -math.expm1(-decay) / decay if decay > 0 else 1.0
    if 4 * x > size * size:  # upwards is stable only for a large argument
        moments[1] = (moments[0] - (1 + math.exp(-decay)) / 2) / x
        for n in range(1, size - 1):
            moments[n + 1] = moments[n - 1] + (2 * n + 1) / x * moments[n]
        return
    ratio = 0.0
    for n in range(size + 6 + int(5 * math.sqrt(x)), 0, -1):
        ratio = -x / (2 * n + 1 - x * ratio)
        if n < size:
            moments[n] = ratio
    for n in range(1, size):
        moments[n] *= moments[n - 1]


@compiled
def _cell_weights(
    size: float,
    weights: Floats,
    rates: Floats,
    table: tuple[Floats, Floats, Floats],
    local: Floats,
    read: Floats,
    write: Floats,
) -> None:
    """On one cell, ψ₂ = read · η + local · F; afterwards η = write · (F, η)."""
    gauss, basis, overlaps = table
    stages = gauss.size
    moments, kernel_moments = np.empty(2 * stages), np.zeros(2 * stages)
    for k in range(rates.size):
        _exponential_moments(rates[k] * size, moments)
        for n in range(2 * stages):
            kernel_moments[n] += weights[k] * moments[n]
        for i in range(stages):
            overlap = 0.0
            for n in range(stages):
                overlap += basis[i, n] * moments[n]
            read[i, k] = weights[k] * overlap / gauss[i]
            write[k, stages - 1 - i] = size * overlap  # the nodes are symmetric
        write[k, stages] = math.exp(-rates[k] * size)
    for i in range(stages):
        for j in range(stages):
            overlap = 0.0
            for n in range(2 * stages):
                overlap += overlaps[i, j, n] * kernel_moments[n]
            local[i, j] = size * overlap / gauss[i]


@compiled
def integral_weights(
    cells: Floats, gauss: Floats, start: Floats, target: Floats, kappa: float, has_curve: bool
) -> Floats:
    """The `loads` of `march`: φ = ∫ (start · F + κ target · ψ₂), and its derivative in √start."""
    loads = np.empty((cells.size, 2, 2, gauss.size))
    for c in range(cells.size):
        for i in range(gauss.size):
            dt, slope = cells[c] * gauss[i], 2 * math.sqrt(start[c, i])
            loads[c, 0, 0, i], loads[c, 1, 0, i] = dt * start[c, i], dt * kappa * target[c, i]
            # A shift of a curve moves the target too.
            loads[c, 0, 1, i], loads[c, 1, 1, i] = dt * slope, dt * kappa * slope * has_curve
    return loads


@compiled
def _first_guess(
    local: Floats, past: Floats, free: Floats, linear: Floats, square: float, psi: Floats
) -> None:
    """Solve each stage as if F were constant on the cell: a quadratic, of which the stable root."""
    for i in range(local.shape[0]):
        reach = 0.0
        for j in range(local.shape[0]):
            reach += local[i, j]
        for n in range(psi.shape[2]):
            cr, ci = past[0, i, n] + reach * free[0, i, n], past[1, i, n] + reach * free[1, i, n]
            br, bi = 1 - reach * linear[0, i, n], -reach * linear[1, i, n]
            dr = br * br - bi * bi - 4 * reach * square * cr
            di = 2 * br * bi - 4 * reach * square * ci
            large = math.sqrt((math.sqrt(dr * dr + di * di) + abs(dr)) / 2)
            small = di / (2 * large + 1e-300)
            br += large if dr >= 0 else abs(small)
            bi += small if dr >= 0 else math.copysign(large, di)
            scale = 2 / (br * br + bi * bi)
            psi[0, i, n] = (cr * br + ci * bi) * scale
            psi[1, i, n] = (ci * br - cr * bi) * scale


@compiled
def _accumulate(matrix: Floats, source: Floats, target: Floats) -> None:
    """target += matrix @ source. At these sizes, four rows at a time is faster than BLAS."""
    terms = source.shape[0]
    for i in range(target.shape[0]):
        for k in range(0, terms - 3, 4):
            a, b, c, d = matrix[i, k], matrix[i, k + 1], matrix[i, k + 2], matrix[i, k + 3]
            for n in range(target.shape[1]):
                first = a * source[k, n] + b * source[k + 1, n]
                target[i, n] += first + c * source[k + 2, n] + d * source[k + 3, n]
        for k in range(terms - terms % 4, terms - 1, 2):
            a, b = matrix[i, k], matrix[i, k + 1]
            for n in range(target.shape[1]):
                target[i, n] += a * source[k, n] + b * source[k + 1, n]
        if terms % 2:
            a = matrix[i, terms - 1]
            for n in range(target.shape[1]):
                target[i, n] += a * source[terms - 1, n]


@compiled
def _solve(system: Floats, upper: Floats, pivot: Floats) -> None:
    """Gaussian elimination on the columns [matrix | right side]; `upper` ends in the solution.

    It needs no pivoting, as the kernel is positive definite and R is dissipative. No loop reads
    one row of an array while it writes another, or the compiler would not dare to vectorise it.
    """
    stages, nodes = system.shape[2], system.shape[3]
    for p in range(stages):
        for n in range(nodes):
            ar, ai = system[0, p, p, n], system[1, p, p, n]
            scale = 1 / (ar * ar + ai * ai)
            pivot[0, n], pivot[1, n] = ar * scale, -ai * scale
        for j in range(p + 1, stages + 1):
            for n in range(nodes):
                ar, ai, ur, ui = pivot[0, n], pivot[1, n], system[0, j, p, n], system[1, j, p, n]
                upper[0, j, p, n], upper[1, j, p, n] = ar * ur - ai * ui, ar * ui + ai * ur
            for i in range(p + 1, stages):
                for n in range(nodes):
                    lr, li = system[0, p, i, n], system[1, p, i, n]
                    ur, ui = upper[0, j, p, n], upper[1, j, p, n]
                    system[0, j, i, n] -= lr * ur - li * ui
                    system[1, j, i, n] -= lr * ui + li * ur
    for p in range(stages - 1, 0, -1):
        for i in range(p):
            for n in range(nodes):
                lr, li = upper[0, p, i, n], upper[1, p, i, n]
                ur, ui = upper[0, stages, p, n], upper[1, stages, p, n]
                upper[0, stages, i, n] -= lr * ur - li * ui
                upper[1, stages, i, n] -= lr * ui + li * ur


@compiled
def _newton_step(
    local: Floats, stage: Floats, square: float, systems: Floats, pivot: Floats, unsettled: Floats
) -> None:
    """One step on ψ₂ = past + local · F(ψ₂). `unsettled` gets the relative residual left."""
    past, free = stage[0], stage[1]
    linear, psi = stage[2], stage[3]
    value, slope = stage[4], stage[5]
    system, upper = systems[0], systems[1]
    stages, nodes = psi.shape[1], psi.shape[2]
    size = stages * nodes
    # With all stages in one row: F = c + b q + square q² has the value f and the slope j.
    q = psi.reshape(2, size)
    b = linear.reshape(2, size)
    c = free.reshape(2, size)
    f = value.reshape(2, size)
    j = slope.reshape(2, size)
    for n in range(size):
        qr, qi = q[0, n], q[1, n]
        br, bi = b[0, n] + square * qr, b[1, n] + square * qi
        f[0, n], f[1, n] = c[0, n] + br * qr - bi * qi, c[1, n] + br * qi + bi * qr
        j[0, n], j[1, n] = br + square * qr, bi + square * qi
    for part in range(2):
        for i in range(stages):
            for n in range(nodes):
                system[part, stages, i, n] = past[part, i, n] - psi[part, i, n]
            for k in range(stages):
                weight, unit = local[i, k], 1.0 if i == k and part == 0 else 0.0
                for n in range(nodes):
                    system[part, k, i, n] = unit - weight * slope[part, k, n]
        _accumulate(local, value[part], system[part, stages])
    _solve(system, upper, pivot)
    dr, di = upper[0, stages].reshape(size), upper[1, stages].reshape(size)
    # F follows its tangent, so that ψ₂ = past + local · F holds exactly however stiff R is.
    for n in range(size):
        fr, fi = j[0, n] * dr[n] - j[1, n] * di[n], j[0, n] * di[n] + j[1, n] * dr[n]
        f[0, n], f[1, n] = f[0, n] + fr, f[1, n] + fi
    for n in range(size):
        q[0, n], q[1, n] = q[0, n] + dr[n], q[1, n] + di[n]
    for n in range(nodes):
        unsettled[n] = 0.0
    for i in range(stages):
        for n in range(nodes):
            step = upper[0, stages, i, n] ** 2 + upper[1, stages, i, n] ** 2
            terms = abs(free[0, i, n]) + abs(free[1, i, n]) + 1e-30
            terms += square * (psi[0, i, n] ** 2 + psi[1, i, n] ** 2)
            unsettled[n] += square * step / terms


@compiled
def _mark_failures(local: Floats, stage: Floats, unsettled: Floats, settled: float) -> None:
    """NaN where Newton's method has failed, or where the solution is about to explode."""
    past, free = stage[0], stage[1]
    linear, psi = stage[2], stage[3]
    value, slope = stage[4], stage[5]
    reach = 0.0
    for j in range(local.shape[0]):
        reach += local[-1, j]
    for i in range(local.shape[0]):
        for n in range(unsettled.size):
            # Past an explosion, a real equation is left with complex roots only.
            real = abs(free[1, i, n]) + abs(linear[1, i, n]) + abs(past[1, i, n]) == 0
            failed = (unsettled[n] > settled) | (slope[0, i, n] * reach > _EXPLODING)
            turned = real & (abs(psi[1, i, n]) > 1e-3 * (abs(psi[0, i, n]) + 1))
            unsettled[n] = np.inf if failed | turned else 0.0
    for n in range(unsettled.size):
        if unsettled[n] > 0:
            value[0, 0, n] = np.nan


@compiled
def march(
    mesh: tuple[Floats, Complexes, Complexes, Floats],
    kernel: tuple[Floats, Floats],
    model: tuple[float, float, float],
    table: tuple[Floats, Floats, Floats],
    settled: float,
    planes: Floats,
) -> None:
    """Advance the solution over some cells, for ψ₁ = s · profile + w at every node.

    `mesh` holds the cells' sizes, the profile and the density of μ₂ at their stages, and
    `loads[cell, :, m, stage]`, the weights of F and of ψ₂ in the m-th integral. The rows of
    `planes` are s, w, two integrals and the factors. A node at which Newton's method fails, or at
    which the solution grows faster than the cell can follow, ends as NaN.
    """
    cells, profile, source, loads = mesh
    weights, rates = kernel
    kappa, sigma, rho = model
    square, stages, nodes = sigma * sigma / 2, table[0].size, planes.shape[2]
    stage = np.empty((6, 2, stages, nodes))
    past, free, linear, psi, value = stage[0], stage[1], stage[2], stage[3], stage[4]
    systems = np.empty((2, 2, stages + 1, stages, nodes))
    pivot, unsettled = np.empty((2, nodes)), np.empty(nodes)
    # Most meshes repeat a few sizes, so the weights are kept: one set for each power of two.
    known = np.zeros(_SLOTS)
    locals_ = np.empty((_SLOTS, stages, stages))
    reads = np.empty((_SLOTS, stages, rates.size))
    writes = np.empty((_SLOTS, rates.size, stages + 1))
    for c in range(cells.size):
        slot = int(math.log2(cells[c]) + 2048.3) % _SLOTS
        local, read, write = locals_[slot], reads[slot], writes[slot]
        if abs(known[slot] - cells[c]) > 1e-11 * cells[c]:
            known[slot] = cells[c]
            _cell_weights(cells[c], weights, rates, table, local, read, write)
        for part in range(2):
            past[part].fill(0.0)
            _accumulate(read, planes[part][4:], past[part])
        for i in range(stages):
            g, f = profile[c, i], source[c, i]
            for n in range(nodes):
                pr = planes[0, 0, n] * g.real - planes[1, 0, n] * g.imag + planes[0, 1, n]
                pi = planes[0, 0, n] * g.imag + planes[1, 0, n] * g.real + planes[1, 1, n]
                # R = free + linear ψ₂ + square ψ₂²
                free[0, i, n] = (pr * (pr - 1) - pi * pi) / 2 + f.real
                free[1, i, n] = pi * (pr - 0.5) + f.imag
                linear[0, i, n], linear[1, i, n] = rho * sigma * pr - kappa, rho * sigma * pi
        _first_guess(local, past, free, linear, square, psi)
        for _ in range(_NEWTON_STEPS):
            _newton_step(local, stage, square, systems, pivot, unsettled)
            pending = 0
            for n in range(nodes):
                pending += unsettled[n] > settled
            if pending == 0:
                break
        _mark_failures(local, stage, unsettled, settled)
        for part in range(2):
            for k in range(rates.size):
                decay = write[k, stages]
                for n in range(nodes):
                    planes[part, 4 + k, n] *= decay
            _accumulate(write, value[part], planes[part][4:])
            _accumulate(loads[c, 0], value[part], planes[part][2:4])
            _accumulate(loads[c, 1], psi[part], planes[part][2:4])
