"""Solving to a tolerance: each level of the solver is compared with the one before it.

The whole change between the two counts as the error of the finer one, whose true error is
mostly a tenth of that or less (see "How vhlib works").
Nodes that are good enough drop out, so a hard node does not make all the others dear.
"""

import cmath
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from vhlib._numerics.exponentials import Mixture
from vhlib._numerics.refinement import Attempt, refine
from vhlib._riccati.equation import Equation
from vhlib._riccati.solvers import LEVELS, Solver, discretise
from vhlib._util.arrays import Complexes, Floats, Integers, Values, largest
from vhlib._util.progress import Progress

LOOSE = 1e-6  # a budget above this share of the largest weight starts from the coarsest level

Nodes = Integers | slice


class Reading(NamedTuple):
    """What a caller takes from one solver at some nodes.

    Attributes:
        values: shaped (rows, nodes).
        importance: what a unit error of each checked value counts for.
        unchecked: the number of last rows that only ride along.
    """

    values: Complexes
    importance: Values = 1.0
    unchecked: int = 0


class Solution(NamedTuple):
    """The values of a `Reading` at every node, and the number of cells of the finest mesh."""

    values: Complexes
    steps: int


def solve_within(
    equation: Equation,
    read: Callable[[Solver, Nodes], Reading],
    sizes: Floats,
    budget: float,
    weights: Floats | None = None,
    kernel: Mixture | None = None,
) -> Attempt[Solution]:
    """Refine until the error is within `budget`, if that can be done; the caller looks at it.

    `sizes` bounds |ψ₁| at each node. With `weights`, the error is that of the worst row's weighted
    sum over the nodes. Without them, it is that of the worst single value.
    """
    if equation.is_exact:
        values = read(discretise(equation, 0, 0.0), slice(None)).values
        finite = cmath.isfinite(np.add.reduce(values, None))
        return Attempt(Solution(values, equation.lengths.size), 0.0 if finite else np.inf)
    with np.errstate(all="ignore"):
        return refine(_levels(equation, read, sizes, budget, weights, kernel), budget)


def _levels(
    equation: Equation,
    read: Callable[[Solver, Nodes], Reading],
    sizes: Floats,
    budget: float,
    weights: Floats | None,
    kernel: Mixture | None,
) -> Iterator[Attempt[Solution]]:
    loose = weights is not None and budget > LOOSE * max(largest(weights), 1.0)
    first = 0 if loose else 1
    active: Nodes = slice(None)
    size = largest(sizes)
    values, _, unchecked = read(discretise(equation, first, size, kernel), active)
    checked = len(values) - unchecked
    changes = np.empty((checked, sizes.size))
    with Progress("Riccati equation") as progress:
        for level in range(first + 1, len(LEVELS)):
            solver = discretise(equation, level, size, kernel)
            better, importance, _ = read(solver, active)
            changes[:, active] = np.abs(better[:checked] - values[:checked, active]) * importance
            values[:, active] = better
            error = largest(changes if weights is None else changes.dot(weights))
            yield Attempt(Solution(values, solver.steps), np.inf if math.isnan(error) else error)

            shares = changes if weights is None else changes * weights * (2 * sizes.size)
            active = np.flatnonzero(~(shares.max(axis=0) <= budget))
            size = largest(sizes[active])
            progress.tick()
