"""Paths in fixed blocks, each with its own random stream, so that threads cannot change them."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from vhlib._base import validation as check
from vhlib._base.arrays import Floats, Integers
from vhlib._base.work import in_threads
from vhlib._engines.averaging import Averaging, nearest
from vhlib._engines.schemes import SCHEMES, Block, Scheme
from vhlib._things.market import Market
from vhlib._things.model import VolterraHeston
from vhlib._things.monitoring import SAME_TIME

BLOCK = 4096
MAX_STEPS = 10_000_000
_TRAIL = 128  # steps whose spots are held at once
_Result = TypeVar("_Result")


class Snapshot(NamedTuple):
    """Some paths at one time, on the last axis.

    Attributes:
        log_return: log(S / F), a martingale's logarithm.
        log_sum: ∫ log S dg over the fixings after today and up to now.
        plain_sum: likewise ∫ S dg, if it was asked for.
    """

    log_return: Floats
    variance: Floats
    factors: Floats
    log_sum: Floats
    plain_sum: Floats


def with_times(grid: Floats, times: Floats) -> Floats:
    """The grid, and those of `times` that are not on it."""
    times = np.unique(times)
    return np.sort(
        np.append(grid, times[np.abs(grid[nearest(grid, times)] - times) > SAME_TIME / 2])
    )


def default_steps(horizon: float) -> int:
    """1,000 for each five years. The rough base price is then low by 0.04%."""
    return 1000 * max(math.ceil(horizon / 5), 1)


def scheme_for(
    model: VolterraHeston, horizon: float, times: Floats, steps: int | None, name: str
) -> Scheme:
    """The named scheme on equal steps up to `horizon`, split where one of `times` falls inside."""
    check.choice("scheme", name, SCHEMES)
    steps = default_steps(horizon) if steps is None else check.count("steps", steps, 1, MAX_STEPS)
    require_admissible(model, horizon)
    grid = with_times(np.unique(np.linspace(0.0, horizon, steps + 1)), times)
    return SCHEMES[name](model, grid, (horizon or 1.0) / steps)


def require_admissible(model: VolterraHeston, horizon: float) -> None:
    """Refuse a curve that would take the variance below 0."""
    when = model._first_inadmissible(horizon)
    if when is not None:
        raise ValueError(f"curve falls too fast at t = {when:.3g}: no nonnegative variance has it")


def new_block(scheme: Scheme, size: int, seed: int, *stream: int) -> Block:
    """Paths at time 0. Blocks with different `stream`s are independent."""
    bits = np.random.SFC64(np.random.SeedSequence(seed, spawn_key=stream))
    return Block(
        np.random.Generator(bits), np.zeros((scheme.rates.size, size)), np.zeros((3, size))
    )


def over_blocks(
    label: str,
    task: Callable[[Block, slice], _Result],
    scheme: Scheme,
    n_paths: int,
    seed: int,
    *stream: int,
) -> Iterator[_Result]:
    """`task(block, its place among the paths)` for each block, in order."""

    def run(index: int) -> _Result:
        place = slice(index * BLOCK, min((index + 1) * BLOCK, n_paths))
        return task(new_block(scheme, place.stop - place.start, seed, *stream, index), place)

    return in_threads(label, run, math.ceil(n_paths / BLOCK))


@dataclass(frozen=True)
class Tally:
    """How the spots on a grid add up to an average: step i weighs its two ends."""

    opening: Floats
    closing: Floats
    log_forwards: Floats
    arithmetic: bool

    @classmethod
    def of(cls, averaging: Averaging, market: Market, grid: Floats, arithmetic: bool) -> "Tally":
        """A fixing inside a step is shared between its ends, as in linear interpolation."""
        times, weights = averaging.quadrature(grid, 1)
        inside = times <= grid[-1] + SAME_TIME / 2
        times, weights, steps = times[inside], weights[inside], grid.size - 1
        step = grid[1:-1].searchsorted(times - SAME_TIME / 2)
        ends = grid[step + 1]
        early = np.maximum(ends - times - SAME_TIME / 2, 0) / (ends - grid[step])
        opening = np.bincount(step, weights * early, steps).astype(float)
        closing = np.bincount(step, weights * (1 - early), steps).astype(float)
        return cls(opening, closing, np.log(market.spot) + market._carry(grid), arithmetic)

    def weights(self, first: int, last: int) -> Floats:
        """What the steps between two grid points give to each point from `first` to `last`."""
        weights = np.zeros(last - first + 1)
        weights[:-1] = self.opening[first:last]
        weights[1:] += self.closing[first:last]
        return weights

    def add(self, sums: Floats, first: int, log_returns: Floats) -> None:
        """Add to (log_sum, plain_sum) the steps between the rows of `log_returns`."""
        weights = self.weights(first, first + len(log_returns) - 1)
        used = np.flatnonzero(weights)
        if used.size:
            logs = log_returns[used] + self.log_forwards[first + used, None]
            # einsum, unlike BLAS, adds in one order whatever the number of threads.
            sums[0] += np.einsum("t,tn->n", weights[used], logs)
            if self.arithmetic:
                sums[1] += np.einsum("t,tn->n", weights[used], np.exp(logs, out=logs))


def walk(
    scheme: Scheme, block: Block, stops: Integers, tally: Tally | None = None
) -> Iterator[Snapshot]:
    """Advance the block, pausing at the grid points `stops`. The factors are a live view."""
    size, now = block.totals.shape[1], 0
    sums, trail = np.zeros((2, size)), np.empty((min(_TRAIL, scheme.sizes.size) + 1, size))
    for stop in stops.tolist():
        while now < stop:
            rows = trail[: min(stop - now, _TRAIL) + 1]
            rows[0] = block.totals[0]
            scheme.advance(block, now, rows[1:].reshape(-1, 1, size))
            if tally is not None:
                tally.add(sums, now, rows)
            now += len(rows) - 1
        log_sum, plain_sum = sums.copy()
        variance = scheme.variance(block, now)
        yield Snapshot(block.totals[0].copy(), variance, block.factors, log_sum, plain_sum)
