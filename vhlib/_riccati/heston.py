"""The Riccati equation of the constant kernel, in closed form between two fixings (Heston, 1993).

With F = R(ψ₁, ψ₂) and J = ∂R/∂ψ₂ at the start of an interval of length h, let

    d² = J² - 2σ²F,    E = (1 - exp(-d h)) / d,    x = -(J + d) E / 2.

Then ψ₂ gains F E / (1 + x), and its integral is ψ₂ h - gap · (h - E log(1 + x) / x), where the gap
is the distance of ψ₂ from the stable root of R. Nothing is divided by σ unless σ is large.

Every complex number here is `Lanes`: one for each of a few nodes of the contour.
"""

import math

import numpy as np

from vhlib._numerics.elementary import exp_remainders, log_remainder, root
from vhlib._util.arrays import Complexes, Floats, Integers
from vhlib._util.compilation import compiled, inner
from vhlib._util.intrinsics import zeros
from vhlib._util.lanes import (
    WIDTH,
    Lanes,
    any_lane,
    blank,
    gather,
    in_every_lane,
    norm,
    scatter,
    where,
)

_MOST_PARTS = 100_000  # of one interval; a solution leaves its unstable root within a few dozen


@compiled
def march(
    lengths: Floats,
    profile: Complexes,
    marks: Integers,
    model: tuple[float, float, float],
    loads: Floats,
    directions: Floats,
    step: float,
    start: Complexes,
) -> Complexes:
    """From `start` at break number marks[0], the state at each further mark.

    Args:
        lengths: of the intervals.
        profile: on each interval ψ₁ = s · profile + w.
        marks: numbers of breaks, in order.
        model: κ, ρσ and σ²/2.
        loads: the weights of F = ψ₂′ and of ψ₂ in each integral, shaped (integrals, 2).
        directions: the tangents' changes of the `model`, shaped (directions, 3).
        step: a tangent is a difference of the closed form, over so much of its direction.
        start: shaped (rows, nodes). The rows are s and w, and then the state: ψ₂, the integrals,
            of which the tangents' are the last, and each tangent's δψ₂.
    """
    kappa, tilt, square = model
    height, nodes = start.shape
    found = zeros((marks.size - 1, height - 2, nodes), np.complex128)
    rows = blank(height)
    memory = 3 + len(loads)
    tangents = memory - len(directions)
    for first in range(0, nodes, WIDTH):
        for r in range(height):
            rows[r] = gather(start[r], first)
        for mark in range(marks.size - 1):
            for j in range(marks[mark], marks[mark + 1]):
                p = rows[0] * profile[j] + rows[1]
                q = rows[2]
                gain, area = _interval(lengths[j], p, q, kappa, tilt, square)
                rows[2] += gain
                for m in range(len(loads)):
                    rows[3 + m] += loads[m, 0] * gain + loads[m, 1] * area
                for n in range(len(directions)):
                    moved_gain, moved_area = _interval(
                        lengths[j],
                        p,
                        q + step * rows[memory + n],
                        kappa + step * directions[n, 0],
                        tilt + step * directions[n, 1],
                        square + step * directions[n, 2],
                    )
                    in_gain = (moved_gain - gain) * (1 / step)
                    in_area = (moved_area - area) * (1 / step)
                    rows[memory + n] += in_gain
                    rows[tangents + n] += loads[0, 0] * in_gain + loads[0, 1] * in_area
            for r in range(height - 2):
                scatter(found[mark, r], first, rows[2 + r])
    return found


@inner
def _interval(
    length: float, p: Lanes, start: Lanes, kappa: float, tilt: float, square: float
) -> tuple[Lanes, Lanes]:
    """The gain of ψ₂ from `start`, and its integral. A real solution that explodes ends as NaN."""
    free = p * (p - 1) * 0.5
    linear = tilt * p - kappa
    d = root(linear * linear - 4 * square * free)
    is_real = (p.imag == 0) & (start.imag == 0)
    left = in_every_lane(length)
    gain = area = 0.0
    for _ in range(_MOST_PARTS):
        q = start + gain
        value = free + (linear + square * q) * q
        slope = linear + 2 * square * q
        moving = norm(value) > 0
        attracted = slope.real * d.real + slope.imag * d.imag < 0
        # Away from the stable root the logarithm could wind round 0: take short steps.
        h = left
        winding = moving & ~attracted & (norm(d) * left * left > 1)
        if any_lane(winding):
            h = where(winding, 1 / math.sqrt(norm(d)), left)
        left -= h

        first, second = exp_remainders(d * h)
        span = first * h  # E
        bend = second * (h * h)  # (h - E) / d
        plus = where(moving, slope + d, 0.0)
        x = -0.5 * plus * span
        gap = where(attracted, 2 * value, plus) / where(attracted, slope - d, 2 * square)
        lag = gap * (d * bend + span * x * log_remainder(x))
        area += q * h - where(norm(slope) + norm(d) < 1e-200, -1 * value * bend, lag)  # σ = κ = 0
        gain += value * span / (1 + x)
        exploded = is_real & (x.real <= -1)
        gain = where(exploded, np.nan, where(is_real, gain.real, gain))
        if not any_lane(left > 0):
            break
    return gain, where(left > 0, np.nan, area) + 0 * gain  # NaN with the gain, or if unfinished
