"""Where the inputs of the Riccati equation change, and the intervals between those times.

Time u runs backwards from the horizon, as in `equation`.
"""

from typing import NamedTuple

import numpy as np

from vhlib._instruments.averaging import Averaging
from vhlib._util.arrays import Complexes, Floats, Values
from vhlib._util.compilation import compiled
from vhlib._util.intrinsics import zeros

TIME_ROUNDING = 1e-14  # of the horizon: what subtracting a date from it may leave
_WINDOW_CORNER = 0.3  # a density that starts or stops bends ψ₁, which is milder than a jump


class Marks(NamedTuple):
    """Times u at which an input changes or the solution is read.

    Attributes:
        jumps: the atoms of the profile.
        kicks: the atoms of μ₂.
        corners: how abruptly ψ₁ changes, relative to its size. A mesh is finer after a corner.
    """

    times: Floats
    jumps: Complexes
    kicks: Complexes
    corners: Floats


def marks(times: Floats, jumps: Values = 0, kicks: Values = 0, corners: Values = 0) -> Marks:
    """`Marks` with whatever is left out at 0."""
    size = times.size
    made = Marks(times, np.empty(size, complex), np.empty(size, complex), np.empty(size))
    made.jumps[:] = jumps
    made.kicks[:] = kicks
    made.corners[:] = corners
    return made


def marks_of_average(averaging: Averaging, horizon: float) -> Marks:
    """The fixings, or the changes of the density, in the time that is left to `horizon`."""
    if not averaging.is_continuous:
        weights = averaging.weights[::-1]
        times = horizon - averaging.times[::-1]
        no_kicks = np.zeros(times.size, complex)
        return Marks(times, weights.astype(complex), no_kicks, weights / averaging.mass)
    corners = np.append(averaging.shares / averaging.mass, 1.0)
    corners[0] = 1.0
    return marks(horizon - averaging.edges[::-1], corners=_WINDOW_CORNER * corners[::-1])


@compiled
def merge(
    marked: tuple[Values, ...], horizon: float, resolution: float
) -> tuple[Floats, Floats, Complexes, Complexes, Complexes, Floats, bool]:
    """`Marks` in order as distinct breaks: the fields of an `Equation`, up to `has_kicks`."""
    times, jumps, kicks, corners = marked
    breaks = zeros(times.size + 2, np.float64)
    strongest = zeros(times.size + 2, np.float64)
    atoms = zeros((2, times.size + 2), np.complex128)
    count = 0
    jump_at_horizon = kick_at_horizon = 0j
    has_kicks = False
    for n in range(times.size):
        if times[n] >= horizon * (1 - TIME_ROUNDING):
            if times[n] <= horizon * (1 + TIME_ROUNDING):
                jump_at_horizon += jumps[n]
                kick_at_horizon += kicks[n]
            continue
        if times[n] - breaks[count] > resolution * horizon + TIME_ROUNDING / 10 * times[n]:
            count += 1
            breaks[count] = times[n]
        atoms[0, count] += jumps[n]
        atoms[1, count] += kicks[n]
        strongest[count] = max(strongest[count], corners[n])
        has_kicks |= kicks[n] != 0
    strongest[0] = max(strongest[0], 1.0)  # everything starts at u = 0
    end = count + 2
    breaks[end - 1] = horizon
    atoms[0, end - 1] = jump_at_horizon
    atoms[1, end - 1] = kick_at_horizon
    lengths = zeros(end - 1, np.float64)
    profile = zeros(end - 1, np.complex128)
    so_far = 0j
    for j in range(end - 1):
        so_far += atoms[0, j]
        profile[j] = so_far
        lengths[j] = breaks[j + 1] - breaks[j]
    return (
        breaks[:end],
        lengths,
        profile,
        atoms[0, :end],
        atoms[1, :end],
        strongest[:end],
        has_kicks,
    )
