"""The least-squares problem of a fit: its variables, its residuals and their Jacobian.

A parameter that is bounded on both sides is its own variable. Any other has asinh(p / c), which is
like log p for a large p, and so straightens the valley where κ and σ grow together, and is like p
near 0, so that the bound can be reached. A clock has the logarithms of its speeds, relative to the
last. They are scaled so that τ = t at the last expiry, since the scale of τ trades off against the
parameters. Every variable is measured from the start.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vhlib._calibration import lines
from vhlib._calibration.on_line import Slopes
from vhlib._calibration.surface import deviations
from vhlib._models.clock import Clock, model_time
from vhlib._models.coordinates import Coordinate, coordinates, moved
from vhlib._models.model import VolterraHeston
from vhlib._models.parameters import Parameter, with_values
from vhlib._util.arrays import Booleans, Floats

_KNEE = 0.05  # c, in typical sizes of the parameter
_LARGEST = 1e4  # typical sizes: a fit that runs further has found a limit, and stops at this bound
_INSIDE = 1e-3  # typical sizes, by which a fit keeps clear of a bound that is excluded
_AT_BOUND = 1e-3  # typical sizes, within which a fit has ended at a bound
_LOG_SPEED = 9.0  # at most, either way
_SURVEYS = lines.SURVEYS[:3]  # the finest takes too long for a trial point
_SLACK = 10  # tolerances, as an estimate of the error errs high by about so much
_USABLE = 100  # tolerances: with a larger error in any quote, a point is too hard to use


class Targets(NamedTuple):
    """The quotes that are fitted. `log_strikes` is log(K / F), and expiries are calendar years."""

    expiries: Floats
    log_strikes: Floats
    volatilities: Floats
    weights: Floats


class Precision(NamedTuple):
    """The tolerance of the volatilities, and the level of the solver that gives their slopes."""

    tol: float
    slope_level: int


class Evaluation(NamedTuple):
    """At one point: the model, its volatilities less the quotes, and their weighted Jacobian."""

    model: VolterraHeston
    residuals: Floats
    weighted: Floats
    jacobian: Floats

    @property
    def cost(self) -> float:
        """The weighted sum of squares, which is infinite at a point that was too hard."""
        total = float(self.weighted @ self.weighted)
        return total if np.isfinite(total) else np.inf


def fitting_range(bounds: Parameter) -> tuple[float, float]:
    """The closed and finite interval within which a parameter is fitted."""
    low = max(bounds.low + _INSIDE * bounds.size * bounds.open_low, -_LARGEST * bounds.size)
    high = min(bounds.high - _INSIDE * bounds.size * bounds.open_high, _LARGEST * bounds.size)
    return low, high


@dataclass
class Objective:
    """The fit of the coordinates `labels`, and perhaps of a clock, from the model `start`."""

    targets: Targets
    start: VolterraHeston
    labels: list[str]
    fits_clock: bool
    precision: Precision

    def __post_init__(self) -> None:
        known = coordinates(self.start)
        self.free: list[Coordinate] = [known[label] for label in self.labels]
        self._is_linear = np.array(
            [np.isfinite(c.bounds.high - c.bounds.low) for c in self.free], bool
        )
        self._sizes = np.array([c.bounds.size for c in self.free])
        self._ranges = np.array([fitting_range(c.bounds) for c in self.free]).reshape(-1, 2).T
        values = np.clip([c.value for c in self.free], *self._ranges)
        origin = self._variables(values)
        limits = self._variables(self._ranges)

        self.expiries, self._owners = np.unique(self.targets.expiries, return_inverse=True)
        self._lengths = np.diff(self.expiries, prepend=0.0)
        if self.fits_clock:
            readings = model_time(self.start.clock, self.expiries)
            speeds = np.diff(readings, prepend=0.0) / self._lengths
            log_speeds = np.log(speeds[:-1] / speeds[-1]).clip(-_LOG_SPEED, _LOG_SPEED)
            origin = np.append(origin, log_speeds)
            limits = np.hstack(
                [limits, np.outer([-_LOG_SPEED, _LOG_SPEED], np.ones(log_speeds.size))]
            )
        self._origin = origin
        self.limits = limits - origin

    def _variables(self, values: Floats) -> Floats:
        in_sizes: Floats = values / self._sizes
        return np.where(self._is_linear, in_sizes, np.arcsinh(in_sizes / _KNEE))

    def values(self, x: Floats) -> tuple[Floats, Floats]:
        """The free coordinates at the point `x`, and their slopes in their variables."""
        variables = (self._origin + x)[: len(self.free)]
        values = self._sizes * np.where(self._is_linear, variables, _KNEE * np.sinh(variables))
        slopes = self._sizes * np.where(self._is_linear, 1.0, _KNEE * np.cosh(variables))
        return values.clip(*self._ranges), slopes

    def is_at_a_bound(self, x: Floats) -> Booleans:
        """For each variable. The optimiser stays inside, and creeps up to a bound ever slower."""
        margins = np.full(x.size, _AT_BOUND)
        margins[: len(self.free)] /= np.where(self._is_linear, 1.0, _KNEE)
        return np.asarray(np.abs(self.limits - x).min(axis=0) < margins)

    def speeds(self, x: Floats) -> tuple[Floats, Floats]:
        """The clock's speed up to each expiry, and its slopes, shaped (expiries, variables)."""
        speeds = np.exp(np.append((self._origin + x)[len(self.free) :], 0.0))
        speeds *= self.expiries[-1] / (speeds @ self._lengths)
        shares = speeds * self._lengths / self.expiries[-1]
        return speeds, (speeds[:, None] * (np.eye(speeds.size) - shares))[:, :-1]

    def at(self, x: Floats) -> Evaluation:
        """The residuals are NaN if the point is too hard, which makes the optimiser step back."""
        targets = self.targets
        values, value_slopes = self.values(x)
        model = moved(self.start, dict(zip(self.free, values.tolist(), strict=True)))
        names = list(self.labels)
        if self.fits_clock:
            speeds, speed_slopes = self.speeds(x)
            readings = (speeds * self._lengths).cumsum()
            model = with_values(model, clock=Clock(self.expiries, readings))
            names.append("horizon")

        roots = np.sqrt(targets.expiries)
        dates = model_time(model.clock, self.expiries)
        tolerances = self.precision.tol * roots
        slopes = Slopes(tuple(names), self.precision.slope_level)
        found = deviations(
            model, dates, self._owners, targets.log_strikes, tolerances, slopes, _SURVEYS, _SLACK
        )
        usable = found.errors <= _USABLE * tolerances
        residuals = np.where(usable, found.values / roots - targets.volatilities, np.nan)

        jacobian = found.slopes[: values.size].T * value_slopes
        if self.fits_clock:
            reading_slopes = (self._lengths[:, None] * speed_slopes).cumsum(axis=0)
            log_reading_slopes = reading_slopes / readings[:, None]
            jacobian = np.hstack(
                [jacobian, found.slopes[-1, :, None] * log_reading_slopes[self._owners]]
            )
        factors = np.sqrt(targets.weights)
        return Evaluation(
            model, residuals, factors * residuals, jacobian * (factors / roots)[:, None]
        )
