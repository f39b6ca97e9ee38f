"""What a sum of exponentials K = Σ wₖ exp(-xₖ t) does on one cell of the Galerkin method.

On the cell, F is a polynomial, known by its values at the Gauss nodes (the stages). The past
enters through the factors ηₖ = exp(-xₖ ·) ∗ F at the cell's start. Then

    ψ₂ at the stages = read · η + local · F     (the L² projection of K ∗ F),
    η at the cell's end = decay · η + write · F.

Every entry is an integral of an exponential against a polynomial, and is exact.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from vhlib._numerics.quadrature import gauss_legendre, lagrange, to_legendre
from vhlib._util.arrays import Floats
from vhlib._util.compilation import ceiling, inlined, inner
from vhlib._util.intrinsics import zeros

StageTables = tuple[Floats, Floats, Floats]

_SLOTS = 32  # most meshes repeat a few sizes, so the weights of so many are kept
_SAME_SIZE = 1e-11


class CellWeights(NamedTuple):
    """The weights of some sizes of cell, for some kernels that share their rates.

    Attributes:
        sizes: (slots,), with 0 for a slot that is free.
        local: (slots, kernels, stages, stages).
        read: (slots, kernels, stages, terms).
        write: (slots, terms, stages).
        decay: (slots, terms).
        moments: room for the Legendre moments of each kernel, and then of one term.
    """

    sizes: Floats
    local: Floats
    read: Floats
    write: Floats
    decay: Floats
    moments: Floats


@cache
def stage_tables(stages: int) -> StageTables:
    """Gauss weights, and Legendre coefficients of the stages' ℓᵢ(t) and ∫ ℓᵢ(t) ℓⱼ(t - r) dt."""
    nodes, weights = gauss_legendre(stages)
    lags = gauss_legendre(2 * stages)[0][:, None]
    later = lags + (1 - lags) * nodes
    overlaps = np.einsum(
        "rq,rqi,rqj->ijr",
        (1 - lags) * weights,
        lagrange(stages, later),
        lagrange(stages, later - lags),
    )
    return weights, to_legendre(stages), overlaps @ to_legendre(2 * stages)


@inlined
def empty_weights(weights: Floats, stages: int, cells: int) -> CellWeights:
    """Room for the kernels with these `weights`, shaped (kernels, terms), on so many `cells`."""
    slots = min(cells, _SLOTS)
    kernels, terms = weights.shape
    return CellWeights(
        zeros(slots, np.float64),
        zeros((slots, kernels, stages, stages), np.float64),
        zeros((slots, kernels, stages, terms), np.float64),
        zeros((slots, terms, stages), np.float64),
        zeros((slots, terms), np.float64),
        zeros((kernels + 1, 2 * stages), np.float64),
    )


@inner
def slot_for(
    size: float, cell: int, known: CellWeights, weights: Floats, rates: Floats, tables: StageTables
) -> int:
    """Where `known` holds the weights for this `size`, which are worked out if need be."""
    slot = cell % known.sizes.size
    for n in range(known.sizes.size):
        if abs(known.sizes[n] - size) <= _SAME_SIZE * size:
            return n
        if known.sizes[n] == 0:
            slot = n
            break
    known.sizes[slot] = size

    gauss, basis, overlaps = tables
    stages = gauss.size
    moments = known.moments[-1]
    kernel_moments = known.moments
    for m in range(len(weights)):
        for n in range(2 * stages):
            kernel_moments[m, n] = 0.0
    for k in range(rates.size):
        _exponential_moments(rates[k] * size, moments)
        known.decay[slot, k] = math.exp(-rates[k] * size)
        for i in range(stages):
            overlap = 0.0
            for n in range(stages):
                overlap += basis[i, n] * moments[n]
            known.write[slot, k, stages - 1 - i] = size * overlap  # the nodes are symmetric
            for m in range(len(weights)):
                known.read[slot, m, i, k] = weights[m, k] * overlap / gauss[i]
        for m in range(len(weights)):
            for n in range(2 * stages):
                kernel_moments[m, n] += weights[m, k] * moments[n]
    for m in range(len(weights)):
        for i in range(stages):
            for j in range(stages):
                overlap = 0.0
                for n in range(2 * stages):
                    overlap += overlaps[i, j, n] * kernel_moments[m, n]
                known.local[slot, m, i, j] = size * overlap / gauss[i]
    return slot


@inner
def _exponential_moments(decay: float, moments: Floats) -> None:
    """∫₀¹ exp(-decay t) Pₙ(2t - 1) dt, by the recurrence of the Bessel functions iₙ."""
    size = moments.size
    x = decay / 2
    moments[0] = -math.expm1(-decay) / decay if decay != 0 else 1.0
    if 4 * x > size * size:  # upwards is stable only for a large argument
        moments[1] = (moments[0] - (1 + math.exp(-decay)) / 2) / x
        for n in range(1, size - 1):
            moments[n + 1] = moments[n - 1] + (2 * n + 1) / x * moments[n]
        return
    lead = ceiling(5 * math.sqrt(x), 3 * size)
    # Downwards, any start soon gives a multiple of iₙ / xⁿ.
    now = 1.0
    after = 0.0
    for n in range(size + 6 + lead, 0, -1):
        if n < size:
            moments[n] = now
        now, after = (2 * n + 1) * now + x * x * after, now
    scale = moments[0] / now
    for n in range(1, size):
        scale *= -x
        moments[n] *= scale
