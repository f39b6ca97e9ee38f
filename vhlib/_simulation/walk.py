"""The one way to walk along paths, whether they are being simulated or were stored.

Paths come in fixed blocks, each with its own random stream, so that threads cannot change them.
A task sees one block as a `Snapshot` at each of its dates, and returns what it makes of them.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from vhlib._instruments.contract import Contract
from vhlib._instruments.settlement import Accrual
from vhlib._numerics.exponentials import Mixture
from vhlib._numerics.grids import nearest
from vhlib._simulation.accrual import GridAverage
from vhlib._simulation.schemes import Block, Scheme, random_stream
from vhlib._util.arrays import Floats, Integers
from vhlib._util.threads import in_threads

_BLOCK = 4096  # paths
_TRAIL = 128  # steps whose spots are held at once
# The random streams of one seed. Paths of different streams are independent.
TEST, TRAINING, EXPOSURE, REMAINDER, SPOT_NOISE = range(5)

_Result = TypeVar("_Result")


class PathState(NamedTuple):
    """A block of paths at one time, with the paths on the last axis.

    Attributes:
        log_return: log(S / F), a martingale's logarithm.
        variance: ν⁺.
        integrated_variance: ∫ ν dt since today.
        variance_noise: ∫ √ν dW^ν since today.
        factors: the Y of Proposition 4.3. They are a view, which the next step overwrites.
    """

    log_return: Floats
    variance: Floats
    integrated_variance: Floats
    variance_noise: Floats
    factors: Floats


class Snapshot(NamedTuple):
    """The paths' state, and what each of some contracts has observed on them."""

    state: PathState
    accruals: list[Accrual]


class Cursor(ABC):
    """A position on a block of paths, which only moves forwards."""

    @abstractmethod
    def advance(self, first: int, last: int) -> Floats:
        """Move between two grid points, and return log(S / F) at each, both ends included."""

    @abstractmethod
    def state(self, index: int) -> PathState:
        """The state at the grid point that has been reached."""


class PathSource(ABC):
    """So many paths, on a `grid` of the model's times, whose factors are those of `kernel`."""

    grid: Floats
    kernel: Mixture
    size: int

    @abstractmethod
    def _cursor(self, number: int, place: slice) -> Cursor:
        """The start of this block, which has this `place` among the paths."""

    def map(
        self,
        label: str,
        task: Callable[[Iterator[Snapshot]], _Result],
        dates: Floats,
        contracts: Sequence[Contract] = (),
    ) -> Iterator[_Result]:
        """`task(snapshots at the dates)` for each block, in order."""
        return self._over_blocks(label, lambda walk, _: task(walk), dates, contracts, False)

    def tabulate(
        self,
        label: str,
        columns: Callable[[Iterator[Snapshot]], Iterable[Sequence[Floats]]],
        shape: tuple[int, int],
        dates: Floats,
        contracts: Sequence[Contract] = (),
        plain: bool = False,
    ) -> Floats:
        """An array shaped (rows, columns, paths), from a task that yields a column at a time.

        Each column goes straight to its place, so that a large table is never held twice. With
        `plain`, a geometric contract accrues its arithmetic average too.
        """
        table = np.empty((*shape, self.size))

        def fill(snapshots: Iterator[Snapshot], place: slice) -> None:
            for n, column in enumerate(columns(snapshots)):
                for row, values in enumerate(column):
                    table[row, n, place] = values

        for _ in self._over_blocks(label, fill, dates, contracts, plain):
            pass
        return table

    def _over_blocks(
        self,
        label: str,
        task: Callable[[Iterator[Snapshot], slice], _Result],
        dates: Floats,
        contracts: Sequence[Contract],
        plain: bool,
    ) -> Iterator[_Result]:
        stops = nearest(self.grid, dates)
        averages = [GridAverage(each, self.grid, plain or each.arithmetic) for each in contracts]

        def run(number: int) -> _Result:
            place = slice(number * _BLOCK, min((number + 1) * _BLOCK, self.size))
            cursor = self._cursor(number, place)
            return task(_walk(cursor, place.stop - place.start, stops, averages), place)

        return in_threads(label, run, math.ceil(self.size / _BLOCK))


def _stretches(first: int, last: int) -> Iterator[tuple[int, int]]:
    """The way between two grid points, in parts that a cursor can hold."""
    return ((start, min(start + _TRAIL, last)) for start in range(first, last, _TRAIL))


def _walk(
    cursor: Cursor, size: int, stops: Integers, averages: list[GridAverage]
) -> Iterator[Snapshot]:
    accruals = [Accrual(*np.zeros((3, size)))] * len(averages)
    now = 0
    for stop in stops.tolist():
        for first, last in _stretches(now, stop):
            log_returns = cursor.advance(first, last)
            accruals = [
                average.extended(accrual, first, log_returns)
                for average, accrual in zip(averages, accruals, strict=True)
            ]
        now = max(now, stop)
        yield Snapshot(cursor.state(now), accruals)


class Simulated(PathSource):
    """Paths that a `scheme` draws as they are walked, or builds from Brownian `increments`.

    Every factor starts from `kick`, as it would after an atom in what drives the variance.
    """

    def __init__(
        self,
        scheme: Scheme,
        size: int,
        seed: int,
        stream: tuple[int, ...] = (TEST,),
        increments: Floats | None = None,
        kick: float = 0.0,
    ) -> None:
        self.grid = scheme.grid
        self.kernel = scheme.weights, scheme.rates
        self.size = size
        self._scheme = scheme
        self._seed = (seed, *stream)
        self._increments = increments
        self._kick = kick

    def totals(self, number: int, stops: Integers) -> Floats:
        """Block `number`'s totals at these increasing grid points, shaped (stops, 3, paths).

        It is for a caller that draws blocks of this size until it has enough, and needs no more.
        """
        cursor = self._cursor(number, slice(0, self.size), 3)
        found = np.zeros((stops.size, 3, self.size))
        for first, last in _stretches(0, stops.item(-1)):
            inside = slice(*stops.searchsorted([first, last], "right"))
            found[inside] = cursor.trail(first, last)[stops[inside] - first]
        return found

    def _cursor(self, number: int, place: slice, kept: int = 1) -> "_LiveCursor":
        size = place.stop - place.start
        factors = np.full((self._scheme.rates.size, size), self._kick)
        block = Block(random_stream(*self._seed, number), factors, np.zeros((3, size)))
        if self._increments is not None:
            block.increments = self._increments[place].transpose(1, 2, 0)
        return _LiveCursor(self._scheme, block, kept)


class _LiveCursor(Cursor):
    def __init__(self, scheme: Scheme, block: Block, kept: int) -> None:
        self._scheme = scheme
        self._block = block
        self._trail = np.empty((min(_TRAIL, scheme.sizes.size) + 1, kept, block.totals.shape[1]))

    def trail(self, first: int, last: int) -> Floats:
        """As `advance`, for each of the totals that are kept: shaped (points, totals, paths)."""
        trail = self._trail[: last - first + 1]
        trail[0] = self._block.totals[: trail.shape[1]]
        self._scheme.advance(self._block, first, trail[1:])
        return trail

    def advance(self, first: int, last: int) -> Floats:
        return self.trail(first, last)[:, 0]

    def state(self, index: int) -> PathState:
        log_return, integrated_variance, variance_noise = self._block.totals.copy()
        variance = self._scheme.variance(self._block, index)
        factors = self._block.factors
        return PathState(log_return, variance, integrated_variance, variance_noise, factors)
