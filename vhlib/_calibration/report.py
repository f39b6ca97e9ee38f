"""What a fit has found, and what the quotes leave undetermined (see "Fitting a surface").

With J the Jacobian of the n weighted residuals in the p variables, the variables have the
covariance s² (JᵀJ)⁻¹, where s² is the sum of squares over n - p. That is exact for small,
independent errors in the quotes whose variances go as 1 / weight. A model's misfit is neither, and
then the standard errors are only a guide.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from vhlib._calibration.objective import Evaluation, Objective
from vhlib._calibration.quotes import Quotes, counted
from vhlib._models.clock import speed
from vhlib._models.coordinates import Coordinate, by_name, coordinates
from vhlib._models.model import VolterraHeston
from vhlib._util.arrays import Floats, Values
from vhlib._util.frozen import Result

_FLAT = 1e-6  # a singular value below this share of the largest is the Jacobian's own error
_INVOLVED = 1e-3  # a variable's part in such a flat direction, above which it is undetermined
_OTHER_NAME = {"alpha": "hurst", "hurst": "alpha"}


class ByName(dict[str, Values]):
    """Values by parameter. A kernel's exponent answers to both of its names."""

    def __missing__(self, name: str) -> Any:
        if _OTHER_NAME.get(name) not in self:
            raise KeyError(name)
        return self[_OTHER_NAME[name]]


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Result):
    """A fitted model, and how far to trust it. Volatilities are fractions: a point is 0.01.

    Attributes:
        model: with the fitted parameters, and the clock if one was fitted.
        residuals: the model's volatility less the quote, row by row; NaN where one was left out.
        rmse: their root mean square, without the weights.
        standard_errors: of each fitted parameter, by name; under "clock", of its speeds. They treat
            the residuals as independent noise, and are infinite where the quotes say nothing.
        at_bounds: the names of the parameters that ended at a bound.
        undetermined: the names of those that two standard errors would move by their own size,
            or by half of their range.
        skipped: the numbers of the rows that were left out.
    """

    model: VolterraHeston
    residuals: Floats
    rmse: float
    standard_errors: dict[str, Values]
    at_bounds: tuple[str, ...]
    undetermined: tuple[str, ...]
    skipped: tuple[int, ...]

    def __repr__(self) -> str:
        used = counted(self.residuals.size - len(self.skipped), "quote")
        skipped = f", with {counted(len(self.skipped), 'row')} left out" if self.skipped else ""
        rows = [("parameter", "value", "standard error", "")]
        for coordinate in coordinates(self.model).values():
            name = coordinate.name
            error = self.standard_errors.get(name)
            if error is not None and coordinate.entry is not None:
                error = error[coordinate.entry]
            label = coordinate.label.removeprefix("kernel.")
            rows.append((label, f"{coordinate.value:.4g}", _text(error), self._remark(name)))
        if self.model.clock is not None:
            speeds = speed(self.model.clock, np.append(0.0, self.model.clock.times))
            errors = self.standard_errors.get("clock")
            error = _text(None) if errors is None else f"up to {_text(errors.max())}"
            span = f"{speeds.min():.3g} to {speeds.max():.3g}"
            rows.append(("clock speeds", span, error, self._remark("clock")))
        widths = [max(len(row[column]) for row in rows) for column in range(3)]
        table = [
            f"  {name:<{widths[0]}}  {value:>{widths[1]}}  {error:>{widths[2]}}  {remark}".rstrip()
            for name, value, error, remark in rows
        ]
        heading = f"Calibration of {type(self.model.kernel).__name__} to {used}{skipped}"
        rmse = f"  root mean squared error: {100 * self.rmse:.3f} points of volatility"
        return "\n".join([heading, *table, rmse])

    def _remark(self, name: str) -> str:
        remarks = {"at a bound": self.at_bounds, "undetermined": self.undetermined}
        return ", ".join(remark for remark, names in remarks.items() if name in names)


def _text(standard_error: float | None) -> str:
    return f"{standard_error:#.2g}".rstrip(".") if standard_error else "fixed"


def at_bounds(objective: Objective, x: Floats) -> tuple[str, ...]:
    """The names of the variables that are at a bound, at the point `x`."""
    names = [coordinate.name for coordinate in objective.free]
    names += ["clock"] * (x.size - len(names))
    near = objective.is_at_a_bound(x)
    return tuple(dict.fromkeys(name for name, is_near in zip(names, near, strict=True) if is_near))


def report(quotes: Quotes, objective: Objective, x: Floats, found: Evaluation) -> Calibration:
    """The result of a fit that has ended at `x`."""
    free = len(objective.free)
    values, slopes = objective.values(x)
    errors = _standard_errors(objective, found, np.eye(free, x.size) * slopes[:, None])
    by_coordinate = dict(zip(objective.free, errors.tolist(), strict=True))
    undetermined = [
        coordinate.name
        for coordinate, value, error in zip(objective.free, values, errors, strict=True)
        if not 2 * error <= _span(coordinate, value)
    ]
    # An entry that holds the kernel's scale has no error, and keeps its place in its array.
    names = {coordinate.name for coordinate in objective.free}
    fitted = [each for each in coordinates(objective.start).values() if each.name in names]
    standard_errors = ByName(by_name({each: by_coordinate.get(each, 0.0) for each in fitted}))
    if objective.fits_clock:
        speeds, slopes = objective.speeds(x)
        gradients = np.hstack([np.zeros((speeds.size, free)), slopes])
        standard_errors["clock"] = _standard_errors(objective, found, gradients)
        if not (2 * standard_errors["clock"] <= speeds).all():
            undetermined.append("clock")

    residuals = np.full(quotes.volatilities.size, np.nan)
    residuals[~np.isnan(quotes.volatilities)] = found.residuals
    return Calibration(
        model=found.model,
        residuals=residuals,
        rmse=float(np.sqrt(np.mean(found.residuals**2))),
        standard_errors=standard_errors,
        at_bounds=at_bounds(objective, x),
        undetermined=tuple(dict.fromkeys(undetermined)),
        skipped=quotes.skipped,
    )


def _span(coordinate: Coordinate, value: float) -> float:
    """How far a parameter may be uncertain, and still be known at all."""
    bounds = coordinate.bounds
    if np.isfinite(bounds.high - bounds.low):
        return min((bounds.high - bounds.low) / 2, bounds.size)
    return max(abs(value), bounds.size / 10)


def _standard_errors(objective: Objective, found: Evaluation, gradients: Floats) -> Floats:
    """Of some functions of the variables, whose gradients are the rows of `gradients`."""
    if not gradients.size:
        return np.zeros(len(gradients))
    spare = np.count_nonzero(objective.targets.weights) - gradients.shape[1]
    if spare <= 0:
        return np.full(len(gradients), np.inf)
    # Quotes that fit perfectly are still known only as well as they are priced.
    noise = max(np.sqrt(found.cost / spare), objective.precision.tol)
    _, singular_values, directions = np.linalg.svd(found.jacobian, full_matrices=False)
    parts = gradients @ directions.T
    flat = singular_values <= _FLAT * singular_values[0]
    errors = noise * np.linalg.norm(parts[:, ~flat] / singular_values[~flat], axis=1)
    involved = np.linalg.norm(parts[:, flat], axis=1) > _INVOLVED * np.linalg.norm(parts, axis=1)
    return np.where(involved, np.inf, errors)
