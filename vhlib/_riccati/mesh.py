"""Time meshes for the Riccati–Volterra equation: small cells after each corner of ψ₂.

In a cell of size h, ψ₂ feeds back on itself by about stiffness · ∫₀ʰ K, where the stiffness is
κ + σ |ψ₁|. After a jump of ψ₁ it starts like ∫₀ᵘ K, which no polynomial follows. So the cell after
a corner is so small that its feedback is within a limit. From there cells grow geometrically, also
across a break: a short interval does not hide the corner before it (see "How vhlib works").

A peaked kernel adds a danger. Its fast terms settle within a thin layer after each corner. If that
layer is deep inside a cell, two levels miss it alike, and agree though both are wrong. So the first
cell is also short enough to begin to resolve it.
"""

import math

import numpy as np

from vhlib._numerics.exponentials import Mixture
from vhlib._util.arrays import Floats, Integers
from vhlib._util.compilation import compiled, inner
from vhlib._util.intrinsics import zeros

_RATIO = 4.0  # the cell after a corner is the horizon over a power of this, its depth
# The greatest depth, without and with atoms in μ₂.
_DEPTH = 24
_DEPTH_AFTER_KICK = 64
_MOST_GROWING = 1000  # cells in one interval: enough for the greatest depth at any level
_LEAST_FEEDBACK = 1e-3  # over the whole horizon, so that even a linear equation gets some grading

# What hides below a resolution must fall so much when that is refined once, or two levels may agree
# by missing it. Under a power kernel it falls fourfold or more.
_STEADY_FALL = 2.2
_NEGLIGIBLE_LAYER = 1e-14  # its relative effect on φ


@compiled
def kernel_mass(kernel: Mixture, size: float) -> float:
    """∫₀ʰ K for h = `size`, to within a third."""
    weights, rates = kernel
    total = 0.0
    for k in range(rates.size):
        total += weights[k] / (rates[k] + 1 / size)
    return total


@compiled
def graded(
    breaks: Floats,
    corners: Floats,
    kicks: Floats,
    kernel: Mixture,
    stiffness: float,
    limit: float,
    least: int,
    growth: float,
    pointwise: bool,
) -> tuple[Floats, Integers, float]:
    """At least `least` cells: their sizes, the first cell of each interval, and the least size.

    `kicks` holds σ times the atoms of μ₂, or nothing if there are none. A cell is at most `growth`
    times the one before. If ψ₂ is wanted `pointwise`, the cells shrink again towards the horizon,
    where the kernel's peak weighs most.
    """
    horizon = breaks[-1]
    intervals = breaks.size - 1
    deepest = (_DEPTH_AFTER_KICK if kicks.size else _DEPTH) - 1
    sizes = zeros(deepest + 1, np.float64)
    masses = zeros(deepest + 1, np.float64)
    for depth in range(deepest + 1):
        sizes[depth] = sizes[depth - 1] / _RATIO if depth else horizon
    masses[0] = kernel_mass(kernel, horizon)
    stiffness += _LEAST_FEEDBACK / masses[0]
    layer = _thinnest_layer(kernel, sizes, stiffness)

    # Each interval has some equal pieces, of which the first is cut into growing cells.
    pieces = zeros(intervals, np.intp)
    growing = zeros(intervals, np.intp)
    starts = zeros(intervals + 1, np.intp)
    allowed = np.inf
    for j in range(intervals):
        # The error of a corner is about (jump · feedback)² h, and the jumps share the budget.
        depth = 0
        strength = stiffness * math.sqrt(corners[j])
        # After an atom of μ₂, ψ₂ starts like K, and R squares it.
        kick = kicks[j] if kicks.size else 0.0
        while depth < deepest:
            mass = masses[depth]
            if not (strength * mass > limit or kick * mass * mass > limit * limit * sizes[depth]):
                break
            depth += 1
            strength /= math.sqrt(2)
            if masses[depth] == 0:  # most depths are never reached
                masses[depth] = kernel_mass(kernel, sizes[depth])
        allowed = min(allowed, sizes[depth], layer if corners[j] > 0 else np.inf)
        length = breaks[j + 1] - breaks[j]
        pieces[j] = 1
        while pieces[j] < least and pieces[j] < least * length / horizon - 1e-9:
            pieces[j] += 1
        growing[j] = _cells_to_fill(length / pieces[j], allowed, growth)
        starts[j + 1] = starts[j] + growing[j] + pieces[j] - 1
        allowed += (growth - 1) * length

    cells = zeros(starts[-1] + deepest + 1, np.float64)
    for j in range(intervals):
        piece = (breaks[j + 1] - breaks[j]) / pieces[j]
        size = piece * (growth - 1) / (growth ** float(growing[j]) - 1)
        for n in range(starts[j + 1] - starts[j]):
            cells[starts[j] + n] = size if n < growing[j] else piece
            size *= growth
    for cuts in range(deepest + 1 if pointwise else 0):
        last = cells[starts[-1] - 1]
        if cuts and (last < sizes[-1] or stiffness * kernel_mass(kernel, last) <= math.sqrt(limit)):
            break
        cells[starts[-1] - 1] = last - last / _RATIO
        cells[starts[-1]] = last / _RATIO
        starts[-1] += 1
    smallest = horizon
    for c in range(starts[-1]):
        smallest = min(smallest, cells[c])
    return cells[: starts[-1]], starts, smallest


@inner
def _thinnest_layer(kernel: Mixture, sizes: Floats, stiffness: float) -> float:
    """The longest cell from which all finer ones converge steadily.

    After a unit jump, the term w exp(-x t) settles by w / x within the time 1 / x. So the part of
    ψ₂ that is faster than a resolution δ has a norm of about Σ w x^(-3/2) over the rates x > 1 / δ.
    """
    weights, rates = kernel
    layer = np.inf
    coarser = 0.0
    for depth in range(sizes.size):
        hidden = 0.0
        for k in range(rates.size):
            u = rates[k] * sizes[depth]
            hidden += weights[k] * u * math.sqrt(u) / (1 + u * u * u)  # the cut-off is smooth
        hidden *= sizes[depth] * math.sqrt(sizes[depth])
        if not (stiffness * hidden) ** 2 > _NEGLIGIBLE_LAYER * sizes[0]:
            break
        if depth and hidden * _STEADY_FALL > coarser:
            layer = 2 * sizes[depth]
        coarser = hidden
    return layer


@inner
def _cells_to_fill(length: float, first: float, growth: float) -> int:
    """How many cells, growing from `first`, fill `length`."""
    count = 1
    filled = first
    while count < _MOST_GROWING and filled < length * (1 - 1e-9):
        count += 1
        filled = first + growth * filled
    return count
