"""Monitoring schedules: the probability measure g that defines an average."""

import datetime
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vhlib._instruments.fixings import History, weights_in_order
from vhlib._models.dates import (
    DAYS_PER_YEAR,
    as_date,
    as_dates,
    require_same_kind,
    time_of_day,
    years_between,
)
from vhlib._numerics.grids import SAME_TIME
from vhlib._util import validation as check
from vhlib._util.arrays import EMPTY, Floats
from vhlib._util.columns import as_numbers, single_column
from vhlib._util.errors import warn
from vhlib._util.frozen import Frozen, assemble, freeze

_BLANK = {
    **dict.fromkeys(("times", "weights", "fixed"), EMPTY),
    **dict.fromkeys(("window", "geometric_so_far", "arithmetic_so_far", "today")),
    "_later": (),
}


@dataclass(frozen=True, eq=False, init=False)
class Monitoring(Frozen):
    """When the average is observed, and with what weights (Examples 2.6 and 2.7).

    Build one with `uniform`, `discrete`, `continuous` or `from_dates`. Times are years from today.

    Attributes:
        times: the fixing times in order, negative if past; empty for a continuous average.
        weights: their weights, which sum to 1.
        fixed: the values observed at the first `len(fixed)` times.
        window: (start, end) of a continuous average, or None.
        geometric_so_far: the geometric average over the past part of the window.
        arithmetic_so_far: likewise, the arithmetic one.
        today: the valuation date, if the schedule came from dates; a `datetime` if intraday.
    """

    times: Floats
    weights: Floats
    fixed: Floats
    window: tuple[float, float] | None
    geometric_so_far: float | None
    arithmetic_so_far: float | None
    today: datetime.date | None
    # (time, value) of observations after the last fixing: one of them may be S_T.
    _later: tuple[tuple[float, float], ...]

    def __init__(self, *_: object, **__: object) -> None:
        raise TypeError("use Monitoring.uniform, .discrete, .continuous or .from_dates")

    @classmethod
    def _of(cls, **values: object) -> "Monitoring":
        return assemble(cls, **(_BLANK | freeze(values)))

    @classmethod
    def uniform(cls, maturity: float, intervals: int) -> "Monitoring":
        """The paper's grid: `intervals + 1` fixings of equal weight, today's included."""
        maturity = check.number("maturity", maturity, 0.0, check.MAX_YEARS, above=True)
        intervals = check.count("intervals", intervals, 1, check.MAX_FIXINGS - 1)
        times = np.arange(intervals + 1.0) / float(intervals) * maturity
        return cls._of(times=times, weights=np.zeros(times.size) + 1 / times.size)

    @classmethod
    def discrete(
        cls, times: ArrayLike, weights: ArrayLike | None = None, fixed: ArrayLike = ()
    ) -> "Monitoring":
        """Fixings at `times`, in any order, with relative `weights` (equal if left out).

        Negative times are past, and `fixed` holds their values in time order. A fixing at
        time 0 takes the spot, unless `fixed` has one more value for it that is not NaN.
        """
        given = check.vector("times", times, -check.MAX_YEARS, check.MAX_YEARS)
        check.count("the number of fixings in times", given.size, 1, check.MAX_FIXINGS)
        shares = np.ones(given.size) if weights is None else check.vector("weights", weights, 0.0)
        check.same_length(times=given, weights=shares)
        if not shares.any():
            raise ValueError(f"weights must have a positive sum, got {shares}")
        given[np.abs(given) < SAME_TIME] = 0.0
        order = np.argsort(given)
        values = _fixed_values(fixed, given)
        if (np.diff(order[: values.size]) < 0).any():
            warn(
                f"times lists the past out of order, and fixed is read in time order: "
                f"{values[0]:g} is the fixing at {given.min():g}. Sort the times, and their weights"
            )
        given = given[order]
        shares = shares[order] / shares.max()
        twice = given[1:][np.diff(given) < SAME_TIME]
        if twice.size:
            raise ValueError(f"times lists {twice[0]:g} twice: list it once, and use weights")
        return cls._of(times=given, weights=shares / shares.sum(), fixed=values)

    @classmethod
    def continuous(
        cls,
        start: float,
        end: float,
        *,
        geometric_so_far: float | None = None,
        arithmetic_so_far: float | None = None,
    ) -> "Monitoring":
        """The uniform average over [start, end].

        If `start` is past, give the average up to today, of the kind that the option uses.
        """
        start = check.number("start", start, -check.MAX_YEARS, check.MAX_YEARS)
        end = check.number("end", end, start, check.MAX_YEARS, above=True)
        start, end = (0.0 if abs(t) < SAME_TIME else t for t in (start, end))
        if end - start < SAME_TIME:
            raise ValueError(f"end must be after start, got {start=} and {end=}")
        if (start < 0) != (geometric_so_far is not None or arithmetic_so_far is not None):
            raise ValueError(
                "give geometric_so_far or arithmetic_so_far exactly when start < 0, "
                f"got {start=}, {geometric_so_far=} and {arithmetic_so_far=}"
            )
        if geometric_so_far is not None:
            geometric_so_far = check.number("geometric_so_far", geometric_so_far, 0.0, above=True)
        if arithmetic_so_far is not None:
            arithmetic_so_far = check.number("arithmetic_so_far", arithmetic_so_far)
        return cls._of(
            window=(start, end),
            geometric_so_far=geometric_so_far,
            arithmetic_so_far=arithmetic_so_far,
        )

    @classmethod
    def from_dates(
        cls,
        dates: Iterable[Any],
        today: Any,
        fixings: Any = None,
        weights: ArrayLike | None = None,
        intraday: bool = False,
    ) -> "Monitoring":
        """Fixings on calendar `dates`, in any order, counted Actual/365 from `today`.

        A date may have any form that `years` takes. A timestamp counts as its own local date,
        unless `intraday` is true: then times of day and zones count, and a bare date is midnight.

        `fixings` maps dates to observed values: a dict, a pandas Series or a table of one column.
        It may hold gaps, text and more dates than are needed, and those after today are ignored.
        A fixing dated today takes the spot if `fixings` has no value for it. `weights` are matched
        by date if they are indexed by dates, and are otherwise in the order of `dates`.

        >>> dates = ["2026-03-02", "2026-03-03", "2026-03-04"]
        >>> schedule = Monitoring.from_dates(dates, "2026-03-03", {"2026-03-02": 71.5})
        >>> schedule.times * 365, schedule.fixed
        (array([-1.,  0.,  1.]), array([71.5]))
        """
        if isinstance(dates, Iterable) and not isinstance(dates, str):
            dates = list(single_column("dates", dates))  # an iterator can be read only once
        valuation = as_date("today", today, intraday)
        days = as_dates("dates", dates, intraday)
        check.count("the number of fixings in dates", len(days), 1, check.MAX_FIXINGS)
        require_same_kind("dates", days, valuation)
        day, listed = Counter(days).most_common(1)[0]
        if listed > 1:
            cure = "" if intraday else ", or intraday=True if the times of day differ"
            raise ValueError(f"dates lists {day} twice: list it once, and use weights{cure}")
        times = np.array([years_between(valuation, day) for day in days])
        check.vector("dates, in years from today,", times, -check.MAX_YEARS, check.MAX_YEARS)

        history = History(fixings, valuation, intraday)
        fixed = [history.value_on(day) for day in sorted(days) if day < valuation]
        if valuation in days and history.has_value_on(valuation):
            fixed.append(history.value_on(valuation))
        elif valuation in days and not intraday:
            _warn_if_still_to_come(list(dates)[days.index(valuation)], today)
        later = [(years_between(valuation, day), x) for day, x in history.after(max(days))]

        order = np.argsort(times)
        shares = weights_in_order(weights, days, intraday)
        schedule = cls.discrete(times[order], shares[order], fixed)
        return cls._of(**(vars(schedule) | {"today": valuation, "_later": tuple(later)}))

    @property
    def end(self) -> float:
        """The time of the last fixing."""
        return self.window[1] if self.window else float(self.times[-1])

    def __repr__(self) -> str:
        if self.window:
            return f"<Monitoring: continuous from {self.window[0]:g} to {self.end:g}>"
        return (
            f"<Monitoring: {self.times.size} fixings from {as_written(self, self.times[0])} "
            f"to {as_written(self, self.end)}, {self.fixed.size} observed>"
        )


def single_fixing(time: float) -> Monitoring:
    """The schedule of a European option, whose `time` is known to be valid."""
    return assemble(
        Monitoring, **(_BLANK | {"times": np.array([time]), "weights": np.array([1.0])})
    )


def as_written(monitoring: Monitoring, time: float) -> str:
    """A time as the user wrote it."""
    if monitoring.today is None:
        return f"t = {time:g}"
    seconds = round(time * DAYS_PER_YEAR * 86_400)
    return str(monitoring.today + datetime.timedelta(seconds=seconds))


def observed_at(monitoring: Monitoring, time: float) -> float | None:
    """The spot at a time that is past or today, if it is known."""
    fixings = zip(monitoring.times, monitoring.fixed, strict=False)
    later = monitoring._later  # noqa: SLF001 (the class's own module; a method would be public)
    return next((float(x) for t, x in (*fixings, *later) if abs(t - time) < SAME_TIME), None)


def _fixed_values(fixed: ArrayLike, times: Floats) -> Floats:
    """The values of the past fixings, and today's if there is one."""
    values = as_numbers("fixed", fixed)
    past = int((times < 0).sum())
    started = int((times <= 0).sum())
    if not past <= values.size <= started:
        optional = ", and may hold one more for today" if started > past else ""
        raise ValueError(
            f"fixed must hold one value for each of the {past} past times{optional}, "
            f"got {values.size}"
        )
    if values.size > past and np.isnan(values[-1]):
        values = values[:-1]
    return check.array("fixed", values)


def _warn_if_still_to_come(fixing: Any, today: Any) -> None:
    if datetime.time() < time_of_day(today) < time_of_day(fixing):
        warn(
            f"the fixing at {fixing} is later than today={today}, and takes today's spot since "
            "times of day are ignored: give intraday=True to count them"
        )
