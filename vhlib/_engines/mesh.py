"""Time meshes for the Riccati–Volterra equation: small cells after each corner of ψ₂."""

import math

import numpy as np

from vhlib._base.arrays import Complexes, Floats, Integers, compiled

_GROWTH = 4.0
_RUNGS, _DEEP_RUNGS = 24, 64


@compiled
def reach(kernel: tuple[Floats, Floats], size: float) -> float:
    """∫₀ʰ K for h = `size`, to within a third."""
    weights, rates = kernel
    total = 0.0
    for k in range(rates.size):
        total += weights[k] / (rates[k] + 1 / size)
    return total


@compiled
def _count(length: float, first: float) -> int:
    """How many cells, growing fourfold from `first`, fill `length`."""
    return max(
        math.ceil(math.log(1 + (_GROWTH - 1) * length / first) / math.log(_GROWTH) - 1e-9), 1
    )


@compiled
def graded(
    breaks: Floats,
    corners: Floats,
    kicks: Floats,
    kernel: tuple[Floats, Floats],
    stiffness: float,
    limit: float,
    least: int,
    pointwise: bool,
) -> tuple[Floats, Integers]:
    """Cut the intervals into at least `least` cells; return their sizes and each one's first cell.

    In a cell of size h, ψ₂ feeds back on itself by about stiffness · ∫₀ʰ K. The cell after a
    corner is so small that the corner's error is within `limit`. From there cells grow at most
    fourfold, also across a break: a short interval does not hide the corner before it.
    `kicks` holds σ times the atoms of μ₂, or nothing if there are none.
    """
    horizon, intervals = breaks[-1], breaks.size - 1
    rungs = _DEEP_RUNGS if kicks.size else _RUNGS
    sizes, reaches = np.empty(rungs), np.empty(rungs)
    for r in range(rungs):
        sizes[r] = horizon / _GROWTH ** float(r)
        reaches[r] = reach(kernel, sizes[r])
    stiffness += 1e-3 / reaches[0]
    growing, even = np.empty(intervals, np.intp), np.empty(intervals, np.intp)
    starts, allowed = np.zeros(intervals + 1, np.intp), np.inf
    for j in range(intervals):
        # The error of a corner is about (jump · feedback)² h, and the jumps share the budget.
        r, strength = 0, stiffness * math.sqrt(corners[j])
        while r < rungs - 1 and strength * reaches[r] > limit:
            r, strength = r + 1, strength / math.sqrt(2)
        # After an atom of μ₂, ψ₂ starts like K, and R squares it.
        while kicks.size and r < rungs - 1 and kicks[j] * reaches[r] ** 2 / sizes[r] > limit**2:
            r += 1
        length, allowed = breaks[j + 1] - breaks[j], min(allowed, sizes[r])
        even[j] = max(math.ceil(least * length / horizon - 1e-9), 1)
        growing[j] = _count(length / even[j], allowed)
        starts[j + 1] = starts[j] + growing[j] + even[j] - 1
        allowed += (_GROWTH - 1) * length
    cells = np.empty(starts[-1] + rungs)
    for j in range(intervals):
        piece = (breaks[j + 1] - breaks[j]) / even[j]
        size = piece * (_GROWTH - 1) / (_GROWTH ** float(growing[j]) - 1)
        for n in range(starts[j + 1] - starts[j]):
            cells[starts[j] + n] = size if n < growing[j] else piece
            size *= _GROWTH
    # ψ₂(T) weighs the last moments by the kernel's peak, so the cells shrink again towards T.
    for turn in range(rungs if pointwise else 0):
        last = cells[starts[-1] - 1]
        if turn and (last < sizes[-1] or stiffness * reach(kernel, last) <= math.sqrt(limit)):
            break
        cells[starts[-1] - 1], cells[starts[-1]] = last - last / _GROWTH, last / _GROWTH
        starts[-1] += 1
    return cells[: starts[-1]], starts


@compiled
def at_stages(
    cells: Floats, starts: Integers, nodes: Floats, values: Complexes
) -> tuple[Floats, Complexes]:
    """The times of each cell's `nodes`, and there a function with one value on each interval."""
    times = np.empty((cells.size, nodes.size))
    spread, end = np.empty(times.shape, np.complex128), 0.0
    for j in range(values.size):
        for c in range(starts[j], starts[j + 1]):
            end += cells[c]
            for i in range(nodes.size):
                times[c, i], spread[c, i] = end - cells[c] * (1 - nodes[i]), values[j]
    return times, spread
