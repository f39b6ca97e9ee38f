"""Which line each strike of a surface is priced on (see "How vhlib works").

With a forward of 1 and k = log K, the integrand of a European price on Re z = ℓ is at most

    exp(L),    L = φ(ℓ) + (1 - ℓ) k.

The price is about as large as exp(L) at the ℓ that minimises L, the saddle point. On any other
line it is the small difference of large terms. So a far wing needs a line near its own saddle, and
short of the explosion of the moment E[S^ℓ]. Strikes share lines as far as they can afford to.
"""

import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from vhlib._models.model import VolterraHeston
from vhlib._numerics.grids import nearest
from vhlib._riccati.equation import APPROACH, build_equation
from vhlib._riccati.marks import marks
from vhlib._riccati.solvers import Solver, State, discretise
from vhlib._util.arrays import Floats, Integers, Values, largest
from vhlib._util.compilation import compiled
from vhlib._util.intrinsics import zeros

_AFFORDABLE = 6.0  # how far L may be above its least: e⁶ costs under three digits
_FARTHEST = 1e7  # of |ℓ - ½|
_TODAY = np.zeros(1)


class Survey(NamedTuple):
    """How closely the lines are searched: so many to an octave of ℓ, by a solver of this level.

    A normal law has its saddle at k / variance. A thin wing has it further out, so the search goes
    `beyond` times as far.
    """

    per_octave: int
    level: int
    beyond: float


SURVEYS = (Survey(2, 1, 4), Survey(2, 2, 100), Survey(8, 4, 2000), Survey(64, 6, 1e5))


class Line(NamedTuple):
    """A line, φ(ℓ) at each expiry, the numbers of its quotes, and their L and least L."""

    real_part: float
    phi: Floats
    quotes: Integers
    log_bounds: Floats
    least_log_bounds: Floats


class March:
    """The equation with ψ₁ = s for ever, read at each of the increasing `expiries`.

    ψ₂ does not depend on the expiry. Without a curve, φ does only through where it is read.
    """

    def __init__(
        self, model: VolterraHeston, expiries: Floats, slopes: tuple[str, ...] = ()
    ) -> None:
        self.expiries = expiries
        start = marks(np.concatenate([_TODAY, expiries]))
        start.jumps[0] = 1.0
        groups = [start]
        if "horizon" in slopes:  # that needs ψ₂ itself
            groups.append(marks(expiries - np.diff(start.times) * APPROACH))
        self.equation = build_equation(model, expiries.item(-1), groups, slopes=slopes)
        self._breaks = nearest(self.equation.breaks, expiries)

    def at_expiries(self, solver: Solver, z: Values) -> State:
        """The states of a `solver` of this equation."""
        return solver.trace(z, 0.0, self._breaks)


def choose(
    march: March, variance: float, owners: Integers, log_strikes: Floats, survey: Survey
) -> Iterator[Line]:
    """A few lines that serve all these quotes, whose expiries have the numbers `owners`.

    `variance` is a guess at that of log S at the last expiry.
    """
    variances = march.expiries * (variance / march.equation.horizon)
    farthest = 2 + survey.beyond * largest(np.abs(log_strikes) / variances[owners])
    farthest = min(_FARTHEST, farthest)
    lines = _candidates(math.ceil((math.log2(farthest) + 1) * survey.per_octave), survey.per_octave)
    solver = discretise(march.equation, survey.level, farthest)
    phi = march.at_expiries(solver, lines).phi.real.copy()
    _keep_the_safe(phi, variances)
    chosen, log_bounds, least = _share(lines, phi, owners, log_strikes)
    for n in dict.fromkeys(chosen.tolist()):
        quotes = (chosen == n).nonzero()[0]
        yield Line(lines.item(n), phi[:, n], quotes, log_bounds[quotes], least[quotes])


@cache
def _candidates(count: int, per_octave: int) -> Floats:
    """½, and then so many pairs of lines, ever further from it on either side."""
    offsets = 2 ** (np.arange(count) / per_octave - 0.5)
    return np.append(0.5, 0.5 + np.outer(offsets, [1, -1]))


@compiled
def _keep_the_safe(phi: Floats, variances: Floats) -> None:
    """Make φ infinite where it is unsafe. It is shaped (expiries, lines)."""
    expiries, lines = phi.shape
    for j in range(expiries):
        # On the middle line φ only sets a scale, so a guess serves if the solver has none.
        if not phi[j, 0] < 0:
            phi[j, 0] = -variances[j] / 8
        # Any other is safe if the moments are finite and positive up to the next one out.
        for side in (1, 2):
            safe = phi[j, side] > 0
            for n in range(side, lines, 2):
                safe = safe and n + 2 < lines and 0 < phi[j, n + 2] < np.inf
                phi[j, n] = phi[j, n] if safe else np.inf


@compiled
def _share(
    lines: Floats, phi: Floats, owners: Integers, log_strikes: Floats
) -> tuple[Integers, Floats, Floats]:
    """For each quote: the number of its line, its L there, and its least L on any line."""
    on_each = zeros((owners.size, lines.size), np.float64)
    least = np.full(owners.size, np.inf)
    for k in range(owners.size):
        for n in range(lines.size):
            on_each[k, n] = phi[owners[k], n] + (1 - lines[n]) * log_strikes[k]
            least[k] = min(least[k], on_each[k, n])
    chosen = np.full(owners.size, -1)
    log_bounds = np.full(owners.size, np.nan)
    # The middle line comes first, as its transform is the smoothest. Then the one that serves most.
    best = 0
    for _ in range(lines.size):
        served = zeros(lines.size, np.intp)
        for k in range(owners.size):
            if chosen[k] >= 0:
                continue
            log_bounds[k] = on_each[k, best]
            if not log_bounds[k] > least[k] + _AFFORDABLE:
                chosen[k] = best
                continue
            for n in range(lines.size):
                served[n] += on_each[k, n] <= least[k] + _AFFORDABLE
        best = int(served.argmax())
        if not served[best]:
            break
    return chosen, log_bounds, least
