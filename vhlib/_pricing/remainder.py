"""Samples of the remainder X⁺ - X · 1_E that a lower bound leaves (see "A sharper control").

The remainder is a small part of the price, so its derivatives need few digits. Each is a
difference between bumped copies of it, on common random numbers.

Where many paths are needed, a pilot run first finds a `Tuning` that makes each path count for more.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vhlib._instruments.contract import Contract
from vhlib._models.clock import calendar_time
from vhlib._models.coordinates import coordinates, moved, step_inwards
from vhlib._models.model import VolterraHeston, with_more_volatility
from vhlib._models.parameters import with_values
from vhlib._numerics.moments import Moments
from vhlib._numerics.ridge import least_squares
from vhlib._pricing.bound import Event
from vhlib._pricing.quantities import Durations, Wanted
from vhlib._pricing.smoothing import Draws, Samples
from vhlib._riccati.equation import equation_of_average
from vhlib._simulation.accrual import GridAverage
from vhlib._simulation.schemes import VarianceAlone, random_stream
from vhlib._simulation.walk import REMAINDER, SPOT_NOISE, Simulated
from vhlib._util.arrays import Floats, Values
from vhlib._util.threads import in_threads

BUMP = 0.1  # of a parameter's magnitude, of the variance, and of a deviation of the spot
FIRST_PATHS = 256
_BLOCK_MOVES = 2**15  # paths times dates in the largest block: its arrays stay in the cache
_MOST_PATHS = 1024  # in a block
_PILOT = 2**32  # the first number of a pilot's block, which no other block reaches
_PILOT_PATHS = 4096
_PILOT_DRAWS = 16
_LARGEST_NOISE_RATIO = 100.0
# What one more draw of the spot costs, in steps of the variance: for each date, and beside that.
_DRAW_COST = 0.7
_DRAW_OVERHEAD = 4.0


class _Dynamics(NamedTuple):
    """A way to draw paths: a scheme, and a kick to the factors that it starts from."""

    scheme: VarianceAlone
    kick: float = 0.0


class _Scenario(NamedTuple):
    """One copy of the remainder: whose paths, and how far the log forwards and Λ have moved."""

    dynamics: int = 0
    growth: Values = 0.0
    shift: float = 0.0


class Tuning(NamedTuple):
    """An event, and what else a pilot run has learnt. None of it changes the mean.

    Attributes:
        coefficients: of the control variates, shaped (strikes, controls).
        noise_ratio: a sample's variance from the spot's own noise, over what else is left of it.
    """

    event: Event
    coefficients: Floats | None = None
    noise_ratio: float = 0.0


def _grid(contract: Contract, steps: int) -> Floats:
    """About `steps` steps, through all the fixings or else through an even share of them."""
    averaging = contract.averaging
    dates = averaging.dates
    if averaging.is_continuous:
        dates = np.linspace(dates[0], dates[1], steps + 1)
    elif dates.size > steps + 1:
        shares = averaging.weights.cumsum() / averaging.mass
        dates = dates[shares.searchsorted(np.arange(steps) / steps)]
    anchors = np.array(sorted({0.0, *dates.tolist(), averaging.last, contract.horizon}))
    counts = np.ceil((anchors[1:] - anchors[:-1]) * (steps / contract.horizon) - 1e-9)
    positions = np.zeros(anchors.size)
    positions[1:] = np.maximum(counts, 1.0).cumsum()
    return np.asarray(np.interp(np.arange(positions[-1] + 1), positions, anchors))


class Remainder:
    """The remainder and its derivatives, on a grid of about `steps` steps.

    Fixings that fall between the steps are interpolated, and that is part of the step bias.

    Attributes:
        found: the statistics of the samples, shaped (strikes, quantities).
        largest: those of each block's guess at the largest sample, for each strike.
        moves: the factor that puts each quantity in price units.
        cost: the path-steps that one sample takes.
    """

    def __init__(
        self,
        contract: Contract,
        model: VolterraHeston,
        tuning: Tuning,
        steps: int,
        seed: int,
        wanted: Wanted,
    ) -> None:
        self.contract = contract
        self.tuning = tuning
        self.event = event = tuning.event
        self.steps = steps
        self.found = Moments()
        self.largest = Moments()
        self._seed = seed
        self._blocks = 0

        self._grid = _grid(contract, steps)
        self.steps_taken = self._grid.size - 1
        average = GridAverage(contract, self._grid, plain=True)
        weights = average.weights(0, self.steps_taken)
        is_read = weights > 0
        is_read[0] = is_read[-1] = True
        self._read = is_read.nonzero()[0]
        self._full_size = min(max(_BLOCK_MOVES // self._read.size, 64), _MOST_PATHS)
        weights = weights[self._read]
        # X = constant + Σ amounts · S / F, and Λ = Σ exposures · (the moves of log(S / F)).
        self._amounts = weights * np.exp(average.log_forwards[self._read])
        # Interpolation must not move the mean.
        self._amounts *= contract.live_forward / self._amounts.sum()
        self._amounts[-1] -= contract.final * contract.final_ahead
        self._exposures = event.a * weights[:0:-1].cumsum()[::-1] - event.b
        self._constants = contract.constants
        # Where the strike is already beaten, the event is certain and nothing remains.
        self._open = (self._constants < 0) | contract.final_ahead

        # The best number of draws is √(the ratio of the variances × that of the costs).
        draw_cost = _DRAW_COST * weights.size + _DRAW_OVERHEAD
        self._draws = round(math.sqrt(tuning.noise_ratio * self.steps_taken / draw_cost)) or 1
        self._dynamics = [_Dynamics(self._scheme(model))]
        self._scenarios = [_Scenario()]
        self._differences = np.ones((1, 1))
        self.moves = np.ones(1)
        if not wanted.only_value:
            self._plan_bumps(model, wanted)
        steps_drawn = self.steps_taken * len(self._dynamics)
        self.cost = steps_drawn + (self._draws - 1) * draw_cost * len(self._scenarios)

    def _scheme(self, model: VolterraHeston) -> VarianceAlone:
        return VarianceAlone(model, self._grid, self.contract.horizon / self.steps)

    def _plan_bumps(self, model: VolterraHeston, wanted: Wanted) -> None:
        """Add the scenarios, and find the weights by which each quantity combines them."""
        contract = self.contract
        event = self.event
        equation = equation_of_average(contract.averaging, model, contract.horizon)
        deviation = equation.deviation(event.a, -event.b)
        total_variance = equation.deviation(0, 1) ** 2
        h = 2 * BUMP * deviation
        self.moves = wanted.moves(deviation)

        def on_forwards(growth: Values, shift: float) -> int:
            self._scenarios.append(_Scenario(0, growth, shift))
            return len(self._scenarios) - 1

        def on_paths(dynamics: _Dynamics, step: float) -> dict[int, float]:
            self._dynamics.append(dynamics)
            self._scenarios.append(_Scenario(len(self._dynamics) - 1))
            return {len(self._scenarios) - 1: 1 / step, 0: -1 / step}

        stencils: dict[str, dict[int, float]] = {"value": {0: 1.0}}
        if "delta" in wanted.names:
            shift = (event.a * contract.averaging.mass - event.b) * h
            up = on_forwards(h, shift)
            down = on_forwards(-h, -shift)
            stencils["delta"] = {up: 0.5 / h, down: -0.5 / h}
            stencils["gamma"] = {up: 1 / h**2 - 0.5 / h, down: 1 / h**2 + 0.5 / h, 0: -2 / h**2}
            step = BUMP * math.sqrt(total_variance / contract.horizon) / 2
            livelier = self._scheme(with_more_volatility(model, step))
            stencils["vega"] = on_paths(_Dynamics(livelier), step)
            kick = BUMP * total_variance / equation.kernel_mass(contract.horizon)
            exposure = on_paths(self._dynamics[0]._replace(kick=kick), kick)
            leverage = {n: model.rho * model.sigma * x for n, x in exposure.items()}
            stencils["hedge_ratio"] = stencils["delta"] | leverage
        if "rate" in wanted.names:
            durations = Durations.of(contract)
            dates = calendar_time(contract.market.clock, self._grid[self._read])
            step = h / dates[-1]
            shift = (event.a * durations.average - event.b * durations.expiry) * step
            up = on_forwards(step * dates, shift)
            down = on_forwards(-step * dates, -shift)
            stencils["rate"] = {up: 0.5 / step, down: -0.5 / step, 0: -durations.payment}
        for label, coordinate in coordinates(model).items():
            if label in wanted.names:
                step = step_inwards(coordinate, BUMP * coordinate.magnitude)
                bumped = moved(model, {coordinate: coordinate.value + step})
                stencils[label] = on_paths(_Dynamics(self._scheme(bumped)), step)
        scenarios = range(len(self._scenarios))
        self._differences = np.array(
            [[stencils[name].get(n, 0.0) for n in scenarios] for name in wanted.names]
        )

    def _size(self, block: int) -> int:
        """Blocks start small, for a loose tolerance, and grow, to spare Python."""
        return int(min(FIRST_PATHS * 2 ** min(block // 2, 8), self._full_size))

    def _moves(self, dynamics: _Dynamics, size: int, number: int) -> Floats:
        """Those of the scheme's three totals, between the dates that X reads."""
        stream = REMAINDER, self.steps
        paths = Simulated(dynamics.scheme, size, self._seed, stream, kick=dynamics.kick)
        totals = paths.totals(number, self._read)
        return totals[1:] - totals[:-1]

    def _normals(self, draws: int, size: int, number: int) -> Floats:
        """For the spot's own noise on each move."""
        rng = random_stream(self._seed, SPOT_NOISE, self.steps, number)
        return rng.standard_normal((draws, self._exposures.size, size))

    @cached_property
    def _mean_variances(self) -> Floats:
        """E[U] on each move. The scheme is linear in the mean, so a path without noise has it."""
        calm = self._scheme(with_values(self._dynamics[0].scheme.model, sigma=0.0))
        return self._moves(_Dynamics(calm), 1, 0)[:, 1]

    def _controls(self, moves: Floats) -> Floats:
        """Sums with a mean of 0: in the variance of Λ, in that about Λ, and in Λ's own mean."""
        exposures = self._exposures
        ahead = exposures + self.event.b
        weights = np.array([exposures * exposures, ahead * (ahead[0] - ahead)])
        in_variance = np.einsum("ct,tn->cn", weights, moves[:, 1] - self._mean_variances)
        return np.vstack([in_variance, np.einsum("t,tn->n", exposures, moves[:, 2])])

    def _samples(self, draws: Draws, strike: int, scenario: _Scenario) -> Samples:
        amounts = self._amounts * np.exp(scenario.growth)
        threshold = self.event.thresholds[strike] - scenario.shift
        return Samples.of(draws, self._exposures, self._constants[strike], amounts, threshold)

    def _block(self, number: int) -> tuple[Moments, Moments]:
        size = self._size(number)
        drawn = [self._moves(dynamics, size, number) for dynamics in self._dynamics]
        normals = self._normals(self._draws, size, number)
        draws = [
            Draws.of(moves, self._exposures, dynamics.scheme.model.rho, normals)
            for dynamics, moves in zip(self._dynamics, drawn, strict=True)
        ]
        coefficients = self.tuning.coefficients
        controls = None if coefficients is None else self._controls(drawn[0])
        found = []
        largest = np.zeros((self._open.size, 1))
        for strike, is_open in enumerate(self._open.tolist()):
            copies = np.zeros((len(self._scenarios), size))
            for n, scenario in enumerate(self._scenarios if is_open else ()):
                samples = self._samples(draws[scenario.dynamics], strike, scenario)
                copies[n] = samples.remainder
                if n == 0:
                    largest[strike] = samples.largest(draws[0])
            quantities = np.einsum("qs,sn->qn", self._differences, copies)
            if coefficients is not None and controls is not None:
                quantities[0] -= np.einsum("c,cn->n", coefficients[strike], controls)
            found.append(Moments.of(quantities))
        return Moments.stack(found), Moments.of(largest)

    def pilot(self) -> Tuning:
        """A better tuning, from paths of its own.

        The geometric mean is below the arithmetic one, so the first event misses on one side only.
        Each threshold is moved to where X changes sign, and then it misses by less.
        """
        dynamics = self._dynamics[0]
        size = max(min(_PILOT_PATHS, 2 * _BLOCK_MOVES // self._amounts.size), FIRST_PATHS)
        moves = self._moves(dynamics, size, _PILOT)
        normals = self._normals(_PILOT_DRAWS, size, _PILOT)
        many = Draws.of(moves, self._exposures, dynamics.scheme.model.rho, normals)
        one = many._replace(own=many.own[:1])
        controls = self._controls(moves)
        controls -= controls.mean(axis=1, keepdims=True)

        thresholds = self.event.thresholds.copy()
        coefficients = np.zeros((thresholds.size, len(controls)))
        from_noise = from_path = 0.0
        for strike in self._open.nonzero()[0].tolist():
            first = self._samples(one, strike, _Scenario())
            shift = first.root[first.near_threshold()].clip(-1, 1).mean()
            thresholds[strike] += shift
            single, averaged = (
                self._samples(draws, strike, _Scenario(shift=-shift)).remainder
                for draws in (one, many)
            )
            coefficients[strike] = least_squares(controls, averaged - averaged.mean(), 0.0)
            noise = np.var(single - averaged) / (1 - 1 / _PILOT_DRAWS)
            left = np.var(averaged - np.einsum("c,cn->n", coefficients[strike], controls))
            from_noise = max(from_noise, noise)
            from_path = max(from_path, left - noise / _PILOT_DRAWS, noise / _LARGEST_NOISE_RATIO)
        event = replace(self.event, thresholds=thresholds)
        return Tuning(event, coefficients, float(from_noise / (from_path + 1e-300)))

    def extend(self, paths: int) -> None:
        """Add whole blocks, until there are at least this many samples."""
        first = self._blocks
        size = self.found.size
        while size < paths:
            size += self._size(self._blocks)
            self._blocks += 1
        blocks = in_threads("remainder", lambda n: self._block(first + n), self._blocks - first)
        for found, largest in blocks:
            self.found += found
            self.largest += largest
