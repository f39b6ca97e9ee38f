"""The solver of ψ₂ = K ∗ F, F = μ₂ + R(ψ₁, ψ₂), for K a sum of exponentials.

On each cell F is a polynomial, and ψ₂ is replaced by the L² projection of K ∗ F. That is a
discontinuous Galerkin method (see "How vhlib works"). Its error in an integral of the solution is
the square of the local error: of order 2 · stages where ψ₂ is smooth, and small even at the corner
that ψ₂ has after each fixing. The past enters through the factors ηₖ = exp(-xₖ ·) ∗ F of
Proposition 4.3, so the cost is linear in the cells.
"""

import numpy as np

from vhlib._numerics.elementary import dot
from vhlib._numerics.exponentials import Mixture
from vhlib._riccati.cell_weights import CellWeights, StageTables, empty_weights, slot_for
from vhlib._riccati.newton import Stages, solve_cell
from vhlib._riccati.tangents import Directions, advance_tangents
from vhlib._util.arrays import Complexes, Floats, Integers
from vhlib._util.compilation import compiled, inner
from vhlib._util.intrinsics import zeros
from vhlib._util.lanes import WIDTH, Lanes, blank, gather, scatter

INPUT_ROWS = 2  # s and w


@compiled
def march(
    mesh: tuple[Floats, Integers],
    inputs: tuple[Complexes, Complexes, Floats],
    marks: Integers,
    kernel: Mixture,
    model: tuple[float, float, float],
    tables: StageTables,
    settled: float,
    tangents: Directions | None,
    start: Complexes,
) -> Complexes:
    """From `start` at break number marks[0], the state at each further mark.

    Args:
        mesh: the cells' sizes, and the first cell of each interval.
        inputs: the part of the profile that its atoms make, on each interval. The rest of it and
            the density of μ₂, shaped (cells, stages, 2). The weights of F and of ψ₂ in each
            integral, shaped (cells, stages, integrals, 2). One cell or stage may stand for all.
        marks: numbers of breaks, in order.
        kernel: its weights, shaped (1, terms), and its rates.
        model: κ, ρσ and σ²/2.
        tables: from `stage_tables`.
        settled: the relative residual at which Newton's method stops.
        tangents: their directions, if any. Without them their code is never compiled.
        start: shaped (rows, nodes). The rows are s and w, and then the state: the factors, the
            integrals, and whatever the tangents carry.
    """
    sizes, starts = mesh
    profile, densities, loads = inputs
    weights, rates = kernel
    gauss = tables[0]
    stages = gauss.size
    height, nodes = start.shape
    integrals = loads.shape[2]
    known = empty_weights(weights, stages, sizes.size)
    if tangents is not None:
        directions, change_weights, change_rates = tangents
        changes = empty_weights(change_weights, stages, sizes.size)
    room = blank((8 + stages, stages))
    cell = Stages(room[0], room[1], room[2], room[3], room[4], room[5], room[6], room[7], room[8:])
    given = zeros((2, stages), np.complex128)  # the profile and the density of μ₂
    shares = zeros((2, integrals, stages), np.float64)  # the loads, times the Gauss weights

    groups = blank(((nodes + WIDTH - 1) // WIDTH, height))
    for g in range(len(groups)):
        for r in range(height):
            groups[g, r] = gather(start[r], g * WIDTH)
    found = zeros((marks.size - 1, height - INPUT_ROWS, nodes), np.complex128)
    for mark in range(marks.size - 1):
        for j in range(marks[mark], marks[mark + 1]):
            for c in range(starts[j], starts[j + 1]):
                for i in range(stages):
                    at = densities[c % len(densities), i % densities.shape[1]]
                    given[0, i] = profile[j] + at[0]
                    given[1, i] = at[1]
                    load = loads[c % len(loads), i % loads.shape[1]]
                    for m in range(integrals):
                        for n in range(2):
                            shares[n, m, i] = load[m, n] * sizes[c] * gauss[i]
                slot = slot_for(sizes[c], c, known, weights, rates, tables)
                if tangents is not None:
                    place = slot_for(sizes[c], c, changes, change_weights, change_rates, tables)
                for g in range(len(groups)):
                    rows = groups[g]
                    _advance(rows, cell, known, slot, given, shares, model, settled)
                    if tangents is not None:
                        own = rows[INPUT_ROWS + rates.size + integrals - len(directions) :]
                        advance_tangents(
                            own, cell, known, slot, changes, place, directions, model[2], shares
                        )
        for g in range(len(groups)):
            for r in range(height - INPUT_ROWS):
                scatter(found[mark, r], g * WIDTH, groups[g, INPUT_ROWS + r])
    return found


@inner
def _advance(
    rows: Lanes,
    cell: Stages,
    known: CellWeights,
    slot: int,
    given: Complexes,
    shares: Floats,
    model: tuple[float, float, float],
    settled: float,
) -> None:
    """Carry the factors and the integrals of a few nodes over one cell."""
    kappa, tilt, square = model
    terms = known.decay.shape[1]
    factors = rows[INPUT_ROWS:]
    for i in range(cell.psi1.size):
        p = rows[0] * given[0, i] + rows[1]
        cell.psi1[i] = p
        cell.past[i] = dot(known.read[slot, 0, i], factors)
        cell.free[i] = p * (p - 1) * 0.5 + given[1, i]
        cell.linear[i] = tilt * p - kappa
    solve_cell(cell, known.local[slot, 0], square, settled)
    for k in range(terms):
        factors[k] = known.decay[slot, k] * factors[k] + dot(known.write[slot, k], cell.value)
    for m in range(shares.shape[1]):
        factors[terms + m] += dot(shares[0, m], cell.value) + dot(shares[1, m], cell.psi2)
