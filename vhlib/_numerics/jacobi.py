"""The Gauss rule of a discrete measure (Golub and Welsch, 1969).

Its points are the eigenvalues of the measure's Jacobi matrix, which the Lanczos process builds. Its
masses are the squares of the first entries of the eigenvectors. They are found here, and not by
SciPy's LAPACK, so that compiled code can shorten a kernel without a call back to Python.
"""

import math

import numpy as np

from vhlib._numerics.elementary import dot
from vhlib._util.arrays import Floats
from vhlib._util.compilation import compiled, inner

_EXHAUSTED = 1e-11  # a Lanczos vector this short is rounding
_ROUNDING = 1e-16
_MOST_SWEEPS = 60  # for each eigenvalue; two or three are usual


def gauss_rule(points: Floats, masses: Floats, order: int) -> tuple[Floats, Floats]:
    """At most `order` points and positive masses with the same first 2·order moments."""
    if points.size <= order:
        return points, masses
    rule = np.empty((3, order))
    count = fill_rule(points, masses, np.empty((order + 1, points.size)), rule)
    return rule[0, :count], rule[1, :count]


@compiled
def fill_rule(points: Floats, masses: Floats, basis: Floats, rule: Floats) -> int:
    """Put the points and masses in the first two rows of `rule`, and return their number.

    `rule` is shaped (3, order). `basis` is room for the Lanczos vectors: (order + 1, points).
    """
    total = 0.0
    for i in range(points.size):
        total += masses[i]
    if not total > 0:
        return 0
    for i in range(points.size):
        basis[0, i] = math.sqrt(masses[i] / total)
    count = _lanczos(points, basis, rule[0], rule[2])
    for n in range(count):
        rule[1, n] = 0.0 if n else 1.0
    _diagonalise(count, rule[0], rule[2], rule[1])
    for n in range(count):
        point = rule[0, n]
        mass = rule[1, n] * rule[1, n] * total
        place = n  # they are sorted as they come
        while place and rule[0, place - 1] > point:
            rule[0, place] = rule[0, place - 1]
            rule[1, place] = rule[1, place - 1]
            place -= 1
        rule[0, place] = point
        rule[1, place] = mass
    return count


@inner
def _lanczos(points: Floats, basis: Floats, diagonal: Floats, beside: Floats) -> int:
    """Fill in the Jacobi matrix, and return its size. The measure may have too few points."""
    for n in range(len(basis) - 1):
        new = basis[n + 1]
        for i in range(points.size):
            new[i] = points[i] * basis[n, i]
        diagonal[n] = 0.0
        # Against every earlier vector, and the last two twice, or rounding breeds false nodes.
        for turn in range(n + 3):
            m = abs(n - turn) if turn < 2 else turn - 2
            if m <= n:
                overlap = dot(new, basis[m])
                for i in range(points.size):
                    new[i] -= overlap * basis[m, i]
                diagonal[n] += overlap * (m == n)
        beside[n] = math.sqrt(dot(new, new))
        if beside[n] < _EXHAUSTED:
            return n + 1
        inverse = 1 / beside[n]
        for i in range(points.size):
            new[i] *= inverse
    return len(basis) - 1


@inner
def _diagonalise(size: int, diagonal: Floats, beside: Floats, first: Floats) -> None:
    """Rotate the matrix until it is diagonal, and the row `first` with it.

    This is the QR method with Wilkinson's shift. A first rotation makes an entry outside the three
    diagonals, the bulge, and the others chase it down and out.
    """
    for last in range(size - 1, 0, -1):
        for _ in range(_MOST_SWEEPS):
            top = last  # of the block that no negligible entry splits
            while top and abs(beside[top - 1]) > _ROUNDING * abs(diagonal[top]):
                top -= 1
            if top == last:
                break
            square = beside[last - 1] * beside[last - 1]
            gap = (diagonal[last - 1] - diagonal[last]) / 2
            reach = math.copysign(math.sqrt(gap * gap + square), gap)
            kept = diagonal[top] - diagonal[last] + square / (gap + reach)
            bulge = beside[top]
            for k in range(top, last):
                length = math.sqrt(kept * kept + bulge * bulge)
                cos = kept / length if length > 0 else 1.0
                sin = bulge / length if length > 0 else 0.0
                if k > top:
                    beside[k - 1] = length
                turn = sin * (diagonal[k + 1] - diagonal[k]) + 2 * cos * beside[k]
                diagonal[k] += sin * turn
                diagonal[k + 1] -= sin * turn
                kept = beside[k] = cos * turn - beside[k]
                bulge = sin * beside[k + 1]
                beside[k + 1] *= cos
                upper = first[k]
                first[k] = cos * upper + sin * first[k + 1]
                first[k + 1] = cos * first[k + 1] - sin * upper
