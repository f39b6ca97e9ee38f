"""The remainder X⁺ - X · 1_E that a lower bound leaves to simulation.

It is nonzero only on the few paths where the event E = {Λ > threshold} and the exercise disagree.
Given the path of the variance, Λ is normal, and along each path X is nearly linear in Λ. So the
remainder of that straight line is averaged over Λ in closed form, and only what the line misses
is sampled. Every path then counts, and the mean is the same (see "A sharper control variate").
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from vhlib._base.arrays import Floats, Integers
from vhlib._base.work import in_threads
from vhlib._engines import simulation
from vhlib._engines.averaging import deviation
from vhlib._engines.estimates import Running
from vhlib._engines.schemes import Implicit
from vhlib._methods.bound import Event
from vhlib._methods.contract import Contract
from vhlib._things.model import VolterraHeston

BUMP = 0.1  # of the variance, and of a standard deviation of the spot
FIRST_PATHS = 256
_BLOCK_STEPS = 2**16  # path-steps in the largest block: its arrays stay in the cache


class _Paths(NamedTuple):
    """Paths, on the last axis. Their *noise* is what the spot does not share with the variance.

    Attributes:
        spots: S / F at the dates that X reads.
        loads: how far their logarithms move when the noise moves Λ by 1.
        guess: Λ.
        noise: the part of Λ that the noise makes.
        spread: the standard deviation of that part, given the path of the variance.
    """

    spots: Floats
    loads: Floats
    guess: Floats
    noise: Floats
    spread: Floats


class _Line(NamedTuple):
    """On each path, X is `x` at Λ - threshold = `side`, and about slope · (side - root) near 0."""

    x: Floats
    side: Floats
    slope: Floats
    root: Floats


def _grid(contract: Contract, steps: int) -> Floats:
    """About `steps` steps, through all the fixings or else through an even share of them."""
    averaging, horizon = contract.averaging, contract.horizon
    dates = averaging.times
    if averaging.density:
        dates = np.linspace(averaging.start, averaging.end, steps + 1)
    elif dates.size > steps + 1:
        shares = averaging.weights.cumsum() / averaging.mass
        dates = dates[shares.searchsorted(np.arange(steps) / steps)]
    anchors = np.array(sorted({0.0, *dates.tolist(), averaging.last, horizon}))
    marks = np.zeros(anchors.size)
    counts = np.ceil((anchors[1:] - anchors[:-1]) * (steps / horizon) - 1e-9)
    marks[1:] = np.maximum(counts, 1.0).cumsum()
    return np.asarray(np.interp(np.arange(marks[-1] + 1), marks, anchors))


def _smoothed(line: _Line, paths: _Paths) -> Floats:
    """The remainder, less that of the line, plus the mean of the latter over the noise in Λ."""
    x, side, slope, root = line
    centre, spread = side - paths.noise, paths.spread
    d0, d1 = centre / spread, (centre - root) / spread
    density = (np.exp(d1 * d1 / -2) - np.exp(d0 * d0 / -2)) / math.sqrt(2 * math.pi)
    mean = (centre - root) * (ndtr(d1) - ndtr(d0)) + spread * density
    inside, straight = side > 0, side - root
    sampled = np.maximum(straight, 0.0) - straight * inside
    return np.asarray(np.maximum(x, 0.0) - x * inside + slope * (mean - sampled))


def _nearest(line: _Line) -> Integers:
    """The sixteenth of the paths that are closest to the threshold, and at least 16."""
    count = max(line.side.size // 16, 16)
    return np.abs(line.side).argpartition(count)[:count]


def _largest_sample(line: _Line, paths: _Paths) -> float:
    """About what a path adds if it is centred on the threshold, from the nearest ones."""
    near = _nearest(line)
    x, side = line.x[near], line.side[near]
    x, side = x - x.mean(), side - side.mean()
    slope = x.dot(side) / (side.dot(side) + 1e-300)
    miss = 2 * math.sqrt(np.square(x - slope * side).mean())
    width = abs(slope) * paths.spread[near].mean()  # of X, over which the miss is spread
    return float(miss * miss / (miss + width + 1e-300))


class Remainder:
    """Samples of the remainder on a grid of about `steps` steps, and of its Greeks by bumping.

    Fixings that fall between the steps are interpolated, and that is part of the step bias.

    Attributes:
        found: the statistics of the samples, shaped (strikes, rows of a `Valuation`).
        largest: those of each block's guess at the largest sample, for each strike.
        cost: the path-steps that one sample takes.
        spread: with `greeks`, a guess at the standard deviation of Λ.
    """

    def __init__(
        self,
        contract: Contract,
        model: VolterraHeston,
        event: Event,
        steps: int,
        seed: int,
        greeks: bool,
    ) -> None:
        self.contract, self.event, self.seed, self.steps = contract, event, seed, steps
        averaging, horizon, grid = contract.averaging, contract.horizon, _grid(contract, steps)
        self.scheme = Implicit(model, grid, horizon / steps)
        tally = simulation.Tally.of(averaging, contract.market, grid, arithmetic=True)
        weights = tally.weights(0, grid.size - 1)
        self._read = weights > 0
        self._read[0] = self._read[-1] = True
        weights = weights[self._read]
        # X = constant + Σ amounts · S / F, and Λ = Σ exposures · (the moves of log(S / F)).
        self._amounts = amounts = weights * np.exp(tally.log_forwards[self._read])
        amounts *= contract.live_forward / amounts.sum()  # or interpolation would move the mean
        amounts[-1] -= contract.final * contract.final_ahead
        self._constants = contract.known - contract.strikes * (not contract.final_ahead)
        self._exposures = event.a * weights[:0:-1].cumsum()[::-1] - event.b
        # Where the strike is already beaten, the event is certain and nothing remains.
        self._open = (self._constants < 0) | contract.final_ahead
        self.found, self.largest, self._blocks = Running(), Running(), 0
        self._full_size = max(_BLOCK_STEPS // steps, 64)
        self.greeks, self.cost = greeks, (grid.size - 1) * (3 if greeks else 1)
        if greeks:
            equation = averaging.equation(model, horizon)
            self.spread = deviation(equation, event.a, -event.b)
            variance = deviation(equation, 0, 1) ** 2 / horizon
            self._volatility_bump = BUMP * math.sqrt(variance) / 2
            self._bumped = Implicit(model._shifted(self._volatility_bump), grid, horizon / steps)
            self._kick = BUMP * variance * horizon / equation.reach(horizon)

    def _size(self, block: int) -> int:
        """Blocks start small, for a loose tolerance, and grow, to spare Python."""
        return min(FIRST_PATHS * 2 ** min(block // 2, 8), self._full_size)

    def _simulate(self, scheme: Implicit, size: int, *stream: int, kick: float = 0.0) -> _Paths:
        block = simulation.new_block(scheme, size, self.seed, 3, self.steps, *stream)
        block.factors += kick
        trail, rho = np.zeros((scheme.grid.size, 3, size)), scheme.model.rho
        scheme.advance(block, 0, trail[1:])
        totals, exposures = trail[self._read], self._exposures
        moves = totals[1:] - totals[:-1]
        # einsum, unlike BLAS, adds in one order whatever the number of threads.
        guess, drift, on_variance = np.einsum("t,tkn->kn", exposures, moves)
        variance = np.einsum("t,tn->n", exposures * exposures, moves[:, 1]) + 1e-200
        loads = np.zeros((len(totals), size))
        loads[1:] = (exposures[:, None] * moves[:, 1]).cumsum(axis=0) / variance
        noise, spread = guess - rho * on_variance + drift / 2, np.sqrt((1 - rho * rho) * variance)
        return _Paths(np.exp(totals[:, 0]), loads, guess, noise, spread + 1e-100)

    def _line(self, paths: _Paths, strike: int, move: float = 0.0) -> _Line:
        """X and its tangent at the threshold, if the spot were exp(move) times as large."""
        event, constant = self.event, self._constants[strike]
        amounts = self._amounts * math.exp(move)
        shift = (event.a * self.contract.averaging.mass - event.b) * move
        side = paths.guess + (shift - event.thresholds[strike])
        x = constant + np.einsum("t,tn->n", amounts, paths.spots)
        with np.errstate(all="ignore"):
            moved = np.exp(paths.loads * -side) * paths.spots
            slope = np.einsum("t,tn,tn->n", amounts, paths.loads, moved)
            root = (constant + np.einsum("t,tn->n", amounts, moved)) / -slope
        # Any line keeps the mean, so one that is of no use can be left out.
        useful = (slope > 0) & (slope < np.inf) & (np.abs(root) < 10)
        return _Line(x, side, np.where(useful, slope, 0.0), np.where(useful, root, 0.0))

    def _block(self, index: int) -> tuple[Running, Running]:
        size, model = self._size(index), self.scheme.model
        paths = self._simulate(self.scheme, size, index)
        if self.greeks:
            h = 2 * BUMP * self.spread
            livelier = self._simulate(self._bumped, size, index)
            kicked = self._simulate(self.scheme, size, index, kick=self._kick)
            bumps = (paths, h), (paths, -h), (livelier, 0.0), (kicked, 0.0)
        found, largest = [], np.zeros((self._open.size, 1))
        for k, is_open in enumerate(self._open.tolist()):
            rows = np.zeros((5 if self.greeks else 1, size))
            if is_open:
                line = self._line(paths, k)
                rows[0], largest[k] = _smoothed(line, paths), _largest_sample(line, paths)
            if is_open and self.greeks:
                up, down, on_volatility, on_variance = (
                    _smoothed(self._line(other, k, move), other) - rows[0] for other, move in bumps
                )
                rows[1] = delta = (up - down) / (2 * h)
                rows[2], rows[3] = (up + down) / h**2 - delta, on_volatility / self._volatility_bump
                rows[4] = delta + model.rho * model.sigma * on_variance / self._kick
            found.append(Running.of(rows))
        return Running.stack(found), Running.of(largest)

    def better_event(self) -> Event:
        """The event with each threshold moved to where X changes sign, on separate pilot paths.

        The geometric mean is below the arithmetic one, so the first guess misses on one side
        only. Centred, it misses by less.
        """
        pilot = self._simulate(self.scheme, self._full_size, 0, 1)
        thresholds = self.event.thresholds.copy()
        for k in self._open.nonzero()[0].tolist():
            line = self._line(pilot, k)
            thresholds[k] += line.root[_nearest(line)].clip(-1, 1).mean()
        return replace(self.event, thresholds=thresholds)

    def extend(self, paths: int) -> None:
        """Add whole blocks, until there are at least this many samples."""
        first, size = self._blocks, self.found.size
        while size < paths:
            size, self._blocks = size + self._size(self._blocks), self._blocks + 1
        blocks = in_threads("remainder", lambda n: self._block(first + n), self._blocks - first)
        for found, largest in blocks:
            self.found.add(found)
            self.largest.add(largest)
