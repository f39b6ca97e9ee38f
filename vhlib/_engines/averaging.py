"""The part of a monitoring measure that lies ahead, and the Riccati equation that it drives."""

import math
from dataclasses import dataclass

import numpy as np

from vhlib._base.arrays import EMPTY, Complexes, Floats, Values, compiled
from vhlib._base.quadrature import composite
from vhlib._engines.riccati import Equation
from vhlib._things.market import Market
from vhlib._things.model import VolterraHeston
from vhlib._things.monitoring import SAME_TIME, Monitoring


@dataclass
class Averaging:
    """g on (0, ∞): atoms with these `weights` at `times`, and a `density` on (start, end).

    `mass` is g((0, ∞)), and `last` is the end of the support, or 0 if nothing is left.
    """

    times: Floats
    weights: Floats
    start: float = 0.0
    end: float = 0.0
    density: float = 0.0

    def __post_init__(self) -> None:
        self.mass = math.fsum(self.weights.tolist()) + self.density * (self.end - self.start)
        self.last: float = self.times.item(-1) if self.times.size else self.end

    @classmethod
    def ahead_of(cls, monitoring: Monitoring) -> "Averaging":
        """Everything after today."""
        if monitoring.window is None:
            live = monitoring.times * monitoring.weights > 0
            return cls(monitoring.times[live], monitoring.weights[live])
        start, end = monitoring.window
        if end <= 0:
            return cls(EMPTY, EMPTY)
        return cls(EMPTY, EMPTY, max(start, 0.0), end, 1 / (end - start))

    @property
    def dates(self) -> Floats:
        """The times at which the measure has an atom or an edge."""
        return np.array([self.start, self.end]) if self.density else self.times

    def after(self, t: Values) -> Values:
        """g((t, ∞))."""
        tails = np.append(self.weights[::-1].cumsum()[::-1], 0.0)
        window = self.end - np.minimum(np.maximum(t, self.start), self.end)
        return tails[np.searchsorted(self.times, t + SAME_TIME / 2)] + self.density * window

    def quadrature(self, knots: Floats, order: int, cells: float = 1) -> tuple[Floats, Floats]:
        """Times and weights for ∫ f dg, where f is smooth between the `knots`.

        A density takes `order` points on each of at least so many `cells`.
        """
        if not self.density:
            return self.times, self.weights
        even = np.linspace(self.start, self.end, math.ceil(cells) + 1)
        edges = np.unique(np.append(even, np.clip(knots, self.start, self.end)))
        times, weights = composite(edges, order)
        return times.ravel(), weights.ravel() * self.density

    def log_forward(self, market: Market) -> float:
        """∫ log F(t) g(dt): the carry is all that rates and dividends do to the transform."""
        times, weights = self.quadrature(market._knots(), 1)
        return self.mass * math.log(market.spot) + float(weights.dot(market._carry(times)))

    def log_forward_after(self, market: Market, dates: Floats) -> Floats:
        """∫ log F dg over (t, ∞), for each of the `dates` t."""
        times, weights = self.quadrature(np.append(market._knots(), dates), 1)
        logs = (np.log(market.spot) + market._carry(times)) * weights
        return Averaging(times, logs).after(dates)  # type: ignore[no-any-return]

    def equation(
        self,
        model: VolterraHeston,
        horizon: float,
        stops: Floats = EMPTY,
        pointwise: bool = False,
        corner: float = 0.0,
    ) -> Equation:
        """The equation of Corollary 2.5, with the profile g([T - u, T]).

        It has breaks at the times `stops` too, where the caller may make a `corner` of its own.
        """
        dates = self.dates
        if stops.size or model.curve is not None:
            others = np.unique(np.append(stops, model._knots(horizon)))
            ends = np.concatenate([[0.0], dates, [horizon]])
            apart = np.abs(others - ends[nearest(ends, others)]) > 1e-14 * horizon
            dates = np.sort(np.append(dates, others[apart & (others < horizon)]))
        breaks, jumps, corners = _backwards(dates, self.times, self.weights, self.mass, horizon)
        ramp = None
        if self.density:
            first, last = horizon - self.end, horizon - self.start
            corners[(breaks[:-1] == first) | (breaks[:-1] == last)] = 0.3

            def ramp(u: Floats) -> Floats:
                return np.where((u > first) & (u < last), self.density, 0.0)

        if corner:
            corners[nearest(breaks[:-1], horizon - stops)] = corner
        corners[0] = 1.0
        return Equation(model, breaks, jumps, corners, ramp, pointwise=pointwise)


@compiled
def _backwards(
    dates: Floats, times: Floats, weights: Floats, mass: float, horizon: float
) -> tuple[Floats, Complexes, Floats]:
    """The `dates` as breaks in the time left, with the atom at each and its share of the mass."""
    breaks, corners = np.zeros(dates.size + 2), np.zeros(dates.size + 1)
    jumps, count = np.zeros(dates.size + 1, np.complex128), 0
    atom = times.size - 1
    for date in dates[::-1]:
        if 0 < date < horizon:
            count += 1
            breaks[count] = horizon - date
        if atom >= 0 and times[atom] == date:
            jumps[count], corners[count] = weights[atom], weights[atom] / mass
            atom -= 1
    breaks[count + 1] = horizon
    return breaks[: count + 2], jumps[: count + 1], corners[: count + 1]


def nearest(grid: Floats, points: Values) -> Values:
    """The index in an increasing `grid` that is closest to each point."""
    return np.searchsorted((grid[1:] + grid[:-1]) / 2, points)


def deviation(equation: Equation, s: float, w: float) -> float:
    """A cheap guess at the standard deviation of s log G + w log S_T. It is 0 only if that is."""
    model, lengths, horizon = equation.model, equation.lengths, equation.horizon
    exposure = s * equation.profile.real + w
    if equation.ramp is None:
        squares = exposure * exposure
    else:
        rise = s * equation.ramp(equation.breaks[:-1] + lengths / 2) * lengths
        squares = (exposure + rise.cumsum() - rise / 2) ** 2 + rise**2 / 12
    if model.v0 is None or model.theta is None:
        variances = model._start_and_target(horizon - equation.breaks[1:] + lengths / 2)[0]
        return math.sqrt(lengths.dot(squares * variances))
    pull = model.kappa * equation.reach(horizon / 3)
    return math.sqrt(lengths.dot(squares) * (model.v0 + model.theta * pull) / (1 + pull))
