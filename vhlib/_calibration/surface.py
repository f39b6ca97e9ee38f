"""The model's Black volatilities for a whole surface (see "How vhlib works").

The quotes are shared out among a few `lines`, and each line's are priced together. Those that miss
their tolerance are tried again, on lines from a closer survey.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from vhlib._calibration import lines
from vhlib._calibration.on_line import Deviations, OnLine, Slopes
from vhlib._models.clock import model_time
from vhlib._models.market import ClockedMarket, Market
from vhlib._models.model import VolterraHeston, judge_curve
from vhlib._numerics.refinement import Attempt, refine, require
from vhlib._util import validation as check
from vhlib._util.arrays import Floats, Integers, Values, largest, like
from vhlib._util.frozen import Result

# Black's vega is exp(the least L) / √(2π). A fat tail's is smaller, and seldom by more than this.
_FAT_TAIL = 5.0
_SHARE = 0.5  # of the tolerance, once the vega is known


@dataclass(frozen=True, eq=False, repr=False)
class Smile(Result):
    """Black volatilities per √year, in the shape of the expiries and strikes together.

    Attributes:
        value: the volatilities.
        error: covers the distance to the true ones. It is an estimate that errs high.
    """

    value: Values
    error: Values


_NO_SLOPES = Slopes()


def smile(
    model: VolterraHeston,
    market: Market,
    expiries: ArrayLike,
    strikes: ArrayLike,
    tol: float = 1e-6,
) -> Smile:
    """The Black volatilities of European options, to `tol` however small the price (Theorem 3.2).

    `expiries`, in years, and `strikes` broadcast. If `tol` cannot be met at one of them, an
    `AccuracyError` names it.

    >>> import vhlib as vh
    >>> model = vh.VolterraHeston(vh.ConstantKernel(), 0.04, 1.5, 0.04, 0.5, -0.7)
    >>> vh.smile(model, vh.Market(100.0), 1 / 52, [90.0, 110.0, 120.0]).value.round(6)
    array([0.240593, 0.16182 , 0.155568])
    """
    check.instance("model", model, VolterraHeston)
    forwards = ClockedMarket(market, None)
    expiries = check.array("expiries", expiries, 0.0, check.MAX_YEARS, above=True)
    strikes = check.array("strikes", strikes, 0.0, above=True)
    tol = check.number("tol", tol, 0.0, above=True)
    try:
        template, strikes = np.broadcast_arrays(expiries, strikes)
    except ValueError:
        raise ValueError(
            f"expiries and strikes must broadcast, got the shapes {expiries.shape} and "
            f"{strikes.shape}: for a grid, give expiries[:, None]"
        ) from None
    if not template.size:
        return Smile(np.empty(template.shape), np.empty(template.shape))
    times = template.ravel()
    log_strikes = np.log(strikes.ravel() / forwards.forward(times))
    dates, owners = np.unique(model_time(model.clock, times), return_inverse=True)
    judge_curve(model, dates[-1])

    roots = np.sqrt(times)
    found = deviations(model, dates, owners, log_strikes, tol * roots)
    errors = found.errors / roots
    worst = errors.argmax()
    require(errors[worst], tol, f" at expiry {times[worst]:g} and strike {strikes.flat[worst]:g}")
    return Smile(like(template, found.values / roots), like(template, errors))


def deviations(
    model: VolterraHeston,
    expiries: Floats,
    owners: Integers,
    log_strikes: Floats,
    tolerances: Floats,
    slopes: Slopes = _NO_SLOPES,
    surveys: tuple[lines.Survey, ...] = lines.SURVEYS,
    slack: float = 1.0,
) -> Deviations:
    """Of some quotes, each within its tolerance if that can be done.

    `expiries` increase, in the model's time, and `owners` says which of them each quote has. There
    is a further attempt only while some error is above `slack` tolerances.
    """

    def on_one_march(expiries: Floats, owners: Integers, quotes: Values) -> Deviations:
        surface = _Surface(lines.March(model, expiries), owners, log_strikes[quotes], slopes)
        with np.errstate(all="ignore"):
            return refine(surface.attempts(tolerances[quotes], surveys), slack).result

    if model.curve is None:
        return on_one_march(expiries, owners, slice(None))
    # Under a curve, φ depends on the expiry all along the way, and no march can be shared.
    found = _blank(owners.size, len(slopes.names))
    for n in range(expiries.size):
        quotes = np.flatnonzero(owners == n)
        part = on_one_march(expiries[n : n + 1], owners[quotes] - n, quotes)
        for whole, values in zip(found, part, strict=True):
            whole[..., quotes] = values
    return found


def _blank(quotes: int, slopes: int) -> Deviations:
    unknown = np.full((2, quotes), np.nan)
    return Deviations(unknown[0], np.full(quotes, np.inf), np.zeros((slopes, quotes)), unknown[1])


@dataclass
class _Surface:
    """Quotes whose expiries one march can serve."""

    march: lines.March
    owners: Integers
    log_strikes: Floats
    slopes: Slopes

    def attempts(
        self, tolerances: Floats, surveys: tuple[lines.Survey, ...]
    ) -> Iterator[Attempt[Deviations]]:
        """Each goes over the quotes that the last has missed. The error is in tolerances."""
        found = _blank(self.owners.size, len(self.slopes.names))
        variance = self.march.equation.deviation(1, 0) ** 2
        if variance == 0:
            yield Attempt(found._replace(values=0 * tolerances, errors=0 * tolerances), 0.0)
            return
        for survey in surveys:
            missed = (found.errors > tolerances).nonzero()[0]
            owners = self.owners[missed]
            log_strikes = self.log_strikes[missed]
            for line in lines.choose(self.march, variance, owners, log_strikes, survey):
                quotes = missed[line.quotes]
                guesses = line.least_log_bounds - math.log(_FAT_TAIL * math.sqrt(2 * math.pi))
                log_vegas = np.fmin(guesses, found.log_vegas[quotes] + math.log(_SHARE))
                allowed = tolerances[quotes] * np.exp(log_vegas - line.log_bounds)
                own = self.owners[quotes], self.log_strikes[quotes]
                better = OnLine(self.march, line, *own, allowed, self.slopes).deviations()
                improved = (better.errors < found.errors[quotes]).nonzero()[0]
                for whole, values in zip(found, better, strict=True):
                    whole[..., quotes[improved]] = values[..., improved]
            yield Attempt(found, largest(found.errors / tolerances))
