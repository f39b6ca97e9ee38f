"""`calibrate`: least squares in Black volatility (see "Fitting a surface").

The search runs with loosely priced volatilities, from the user's start or from one that is read off
the quotes, whichever fits better. If it ends at a bound, the other is tried too. A clock is then
fitted from two starts: that optimum, and the clock that matches the variances at the money. The
last steps are priced tightly, since a pricer's own error can flatter a fit.
"""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy  # which loads a part only when it is used

from vhlib._calibration.objective import Evaluation, Objective, Precision, Targets, fitting_range
from vhlib._calibration.quotes import Quotes, counted
from vhlib._calibration.report import Calibration, at_bounds, report
from vhlib._models.clock import Clock, model_time
from vhlib._models.coordinates import coordinates, moved
from vhlib._models.market import ClockedMarket, Market
from vhlib._models.model import VolterraHeston, judge_curve
from vhlib._models.parameters import with_values
from vhlib._util import validation as check
from vhlib._util.arrays import Floats
from vhlib._util.errors import AccuracyError, warn
from vhlib._util.progress import Progress

EXPONENT_NAMES = ("alpha", "hurst")
_SLOWEST_START = 0.1  # of a clock, where the variance at the money does not grow
_FARTHEST_MONEY = 1.5  # in log(K / F): with no strike nearer, the strikes are in other units


class _Stage(NamedTuple):
    """How well a stage prices, the relative gain that ends it, and its first step."""

    precision: Precision
    least_gain: float
    first_step: float


_SEARCH = _Stage(Precision(3e-4, 0), 1e-3, 2.0)
_FINISH = _Stage(Precision(1e-6, 1), 1e-6, 1.0)
_MOST_STEPS = 400  # of a stage
_REMEMBERED = 4  # evaluations
_NO_STEP = 1e-8  # SciPy moves a start that is on a bound by less than this


class _Optimum(NamedTuple):
    objective: Objective
    x: Floats
    evaluation: Evaluation
    converged: bool


def calibrate(
    model: VolterraHeston,
    market: Market,
    quotes: Quotes,
    fixed: Iterable[str] = (),
    clock: bool = False,
) -> Calibration:
    """The model of this kind whose `smile` is nearest to the `quotes` (see "Fitting a surface").

    It minimises Σ weight · (model's volatility - quote)² over the declared parameters of `model`
    and of its kernel, but those named in `fixed` and the kernel's overall scale. Names are the
    constructors' keywords, and "alpha" and "hurst" both serve for a kernel's exponent. With
    `clock=True` it also fits a `Clock` with one speed for each expiry, and τ = t at the last. A
    model's own clock or curve is otherwise kept. Feller's condition is not imposed.

    >>> import vhlib as vh
    >>> market = vh.Market(100.0)
    >>> true = vh.VolterraHeston(vh.ConstantKernel(), 0.09, 2.0, 0.05, 0.6, -0.5)
    >>> expiries, strikes = [0.25, 1.0, 2.0] * 3, [80.0] * 3 + [100.0] * 3 + [120.0] * 3
    >>> quotes = vh.Quotes(expiries, strikes, vh.smile(true, market, expiries, strikes).value)
    >>> start = vh.VolterraHeston(vh.ConstantKernel(), 0.04, 1.0, 0.04, 0.3, -0.7)
    >>> round(vh.calibrate(start, market, quotes).model.kappa, 3)
    2.0
    """
    check.instance("model", model, VolterraHeston)
    check.instance("quotes", quotes, Quotes)
    check.instance("clock", clock, bool, np.bool_)
    labels = _free_labels(model, fixed)
    targets = _targets(quotes, market)
    _require_enough(targets, len(labels), clock, len(quotes.skipped))
    judge_curve(model, model_time(model.clock, targets.expiries.max()))

    with Progress("calibration") as progress:
        best = _search(targets, model, labels, progress)
        if clock:
            best = _search_with_clock(targets, best.evaluation.model, model, labels, progress)
        objective = Objective(targets, best.evaluation.model, labels, clock, _FINISH.precision)
        best = _descend(objective, _FINISH, progress)
    if best.evaluation.cost == np.inf:
        raise AccuracyError(
            "the quotes cannot be priced from this start, nor from one that they suggest: "
            "check that the strikes are in the spot's units, and the values that are fixed"
        )
    if not best.converged:
        warn("the fit was still improving when it stopped: start it again from there", UserWarning)
    return report(quotes, objective, best.x, best.evaluation)


def _free_labels(model: VolterraHeston, fixed: Iterable[str]) -> list[str]:
    known = coordinates(model).values()
    names = {coordinate.name for coordinate in known}
    held = {fixed} if isinstance(fixed, str) else set(fixed)
    for name in held - names:
        if name not in EXPONENT_NAMES or not names.intersection(EXPONENT_NAMES):
            listed = ", ".join(dict.fromkeys(coordinate.name for coordinate in known))
            raise ValueError(f"fixed names {name!r}, and this model's parameters are {listed}")
        held = held.union(EXPONENT_NAMES)
    scale = next((each for each in known if each.bounds.is_scale and each.value), None)
    return [each.label for each in known if each.name not in held and each is not scale]


def _targets(quotes: Quotes, market: Market) -> Targets:
    used = ~np.isnan(quotes.volatilities)
    expiries = quotes.expiries[used]
    log_strikes = np.log(quotes.strikes[used] / ClockedMarket(market, None).forward(expiries))
    if used.any() and np.abs(log_strikes).min() > _FARTHEST_MONEY:
        warn(f"no strike is near the forward: are they in the units of the spot, {market.spot:g}?")
    # Only the ratios of the weights matter, and the optimiser's tolerances expect about 1.
    weights = quotes.weights[used] / (quotes.weights[used].max(initial=0.0) or 1.0)
    return Targets(expiries, log_strikes, quotes.volatilities[used], weights)


def _require_enough(targets: Targets, parameters: int, clock: bool, skipped: int) -> None:
    counting = targets.weights > 0
    points = np.column_stack([targets.expiries, targets.log_strikes])
    distinct = len(np.unique(points[counting], axis=0))
    unknowns = parameters + (np.unique(targets.expiries).size - 1 if clock else 0)
    if distinct < max(unknowns, 1):
        left_out = f", with {counted(skipped, 'row')} left out" if skipped else ""
        raise ValueError(
            f"too few quotes: {distinct} distinct ones cannot determine "
            f"{counted(unknowns, 'parameter')}{left_out}. Give more, or name some in fixed"
        )


def _search(
    targets: Targets, model: VolterraHeston, labels: list[str], progress: Progress
) -> _Optimum:
    starts = [model, _suggested_start(targets, model, labels)]
    objectives = [Objective(targets, start, labels, False, _SEARCH.precision) for start in starts]
    first = [(objective, objective.at(np.zeros(len(labels)))) for objective in objectives]
    first.sort(key=lambda pair: pair[1].cost)
    optima = []
    for objective, evaluation in first:
        optima.append(_descend(objective, _SEARCH, progress, evaluation))
        if optima[-1].converged and not at_bounds(objective, optima[-1].x):
            break
    return min(optima, key=lambda optimum: optimum.evaluation.cost)


def _search_with_clock(
    targets: Targets,
    fitted: VolterraHeston,
    given: VolterraHeston,
    labels: list[str],
    progress: Progress,
) -> _Optimum:
    """Without a clock, a fit may have bent its parameters far to follow the term structure."""
    expiries = np.unique(targets.expiries)
    totals = np.array([_variance_at_the_money(targets, expiry) * expiry for expiry in expiries])
    lengths = np.diff(expiries, prepend=0.0)
    speeds = np.diff(totals, prepend=0.0) / lengths / (totals[-1] / expiries[-1])
    readings = (np.maximum(speeds, _SLOWEST_START) * lengths).cumsum()
    matched = with_values(given, clock=Clock(expiries, readings * expiries[-1] / readings[-1]))
    starts = [fitted, _suggested_start(targets, matched, labels)]
    objectives = [Objective(targets, start, labels, True, _SEARCH.precision) for start in starts]
    optima = [_descend(objective, _SEARCH, progress) for objective in objectives]
    return min(optima, key=lambda optimum: optimum.evaluation.cost)


def _variance_at_the_money(targets: Targets, expiry: float) -> float:
    """Per calendar year, from the quote of this expiry that is nearest to the forward."""
    nearest = np.where(targets.expiries == expiry, np.abs(targets.log_strikes), np.inf).argmin()
    return float(targets.volatilities[nearest] ** 2)


def _suggested_start(targets: Targets, model: VolterraHeston, labels: list[str]) -> VolterraHeston:
    """Variances at the money, and a reversion and a noise that tell over a middling expiry."""
    dates = model_time(model.clock, targets.expiries)
    variances = targets.volatilities**2 * targets.expiries / dates

    def at_the_money(expiry: float) -> float:
        return float(
            _variance_at_the_money(targets, expiry) * expiry / model_time(model.clock, expiry)
        )

    middling = float(np.sqrt(dates.min() * dates.max()))
    mass = model.kernel.integral(middling)
    moneyness = targets.log_strikes / np.sqrt(variances * dates)
    skew = (moneyness - moneyness.mean()) @ targets.volatilities
    suggested = {
        "v0": at_the_money(targets.expiries.min()),
        "theta": at_the_money(targets.expiries.max()),
        "kappa": 1 / mass,
        "sigma": 1.5 * np.sqrt(np.median(variances) * middling) / mass,
        "rho": 0.4 * np.sign(skew),
    }
    values = {}
    for label, coordinate in coordinates(model).items():
        low, high = fitting_range(coordinate.bounds)
        if label in labels:
            margin = min(high - low, coordinate.bounds.size) / 5
            inside = np.clip(coordinate.value, low + margin, high - margin)
            values[coordinate] = float(suggested.get(label, inside))
    return moved(model, values)


def _descend(
    objective: Objective, stage: _Stage, progress: Progress, first: Evaluation | None = None
) -> _Optimum:
    """From the objective's start, where it may have been evaluated already."""
    low, high = objective.limits
    start = np.zeros(low.size)
    first = first or objective.at(start)
    if first.cost == np.inf or not low.size:
        return _Optimum(objective, start, first, first.cost < np.inf)

    # SciPy asks for the residuals and then for the Jacobian, and one solve gives both.
    @lru_cache(maxsize=_REMEMBERED)
    def evaluation(*y: float) -> Evaluation:
        progress.tick()
        x = np.array(y) - shift
        return first if np.abs(x).max() < _NO_STEP else objective.at(x)

    # SciPy measures its first step, and the step that ends the search, by the length of the point.
    shift = np.full(low.size, stage.first_step / np.sqrt(low.size))
    result = scipy.optimize.least_squares(
        lambda y: evaluation(*y).weighted,
        start + shift,
        lambda y: evaluation(*y).jacobian,
        bounds=(low + shift, high + shift),
        ftol=stage.least_gain,
        xtol=stage.precision.tol,
        gtol=1e-15,
        max_nfev=_MOST_STEPS,
    )
    return _Optimum(objective, result.x - shift, evaluation(*result.x), result.status > 0)
