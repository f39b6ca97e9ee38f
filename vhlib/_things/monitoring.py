"""Monitoring schedules: the probability measure g that defines an average."""

import datetime
import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vhlib._base import validation as check
from vhlib._base.arrays import EMPTY, Floats
from vhlib._things.dates import DAYS_PER_YEAR, as_date, years_between

# Times closer than this (3 ms) are one time: 0.1 + 0.2 - 0.3 is today, not tomorrow.
SAME_TIME = 1e-10
_BLANK = {
    **dict.fromkeys(("times", "weights", "fixed"), EMPTY),
    **dict.fromkeys(("window", "geometric_so_far", "arithmetic_so_far", "today")),
    "_later": (),
}


@dataclass(frozen=True, eq=False, init=False)
class Monitoring(check.Thing):
    """When the average is observed, and with what weights (Examples 2.6 and 2.7).

    Build one with `uniform`, `discrete`, `continuous` or `from_dates`. Times are years from today.

    Attributes:
        times: the fixing times in order, negative if past; empty for a continuous average.
        weights: their weights, which sum to 1.
        fixed: the values observed at the first `len(fixed)` times.
        window: (start, end) of a continuous average, or None.
        geometric_so_far: the geometric average over the past part of the window.
        arithmetic_so_far: likewise, the arithmetic one.
        today: the valuation date, if the schedule came from dates.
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
        monitoring = object.__new__(cls)
        vars(monitoring).update(_BLANK)
        monitoring._set(**values)
        return monitoring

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
        time 0 takes the spot, unless `fixed` has one more value for it.
        """
        given = check.vector("times", times, -check.MAX_YEARS, check.MAX_YEARS)
        check.count("the number of fixings in times", given.size, 1, check.MAX_FIXINGS)
        shares = np.ones(given.size) if weights is None else check.vector("weights", weights, 0.0)
        check.same_length(times=given, weights=shares)
        if not shares.any():
            raise ValueError(f"weights must have a positive sum, got {shares}")
        given[np.abs(given) < SAME_TIME] = 0.0
        order = np.argsort(given)
        given, shares = given[order], shares[order] / shares.max()
        twice = given[1:][np.diff(given) < SAME_TIME]
        if twice.size:
            raise ValueError(f"times lists {twice[0]:g} twice: list it once, and use weights")
        values = np.atleast_1d(check.array("fixed", fixed))
        past, started = int((given < 0).sum()), int((given <= 0).sum())
        if values.ndim != 1 or not past <= values.size <= started:
            optional = ", and may hold one more for today" if started > past else ""
            raise ValueError(
                f"fixed must hold one value for each of the {past} past times{optional}, "
                f"got {values.size}"
            )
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
        cls, dates: Iterable[Any], today: Any, fixings: Any = None, weights: ArrayLike | None = None
    ) -> "Monitoring":
        """Fixings on calendar `dates`, in any order, counted Actual/365 from `today`.

        A date may be a `date`, a `datetime`, a `numpy.datetime64`, a pandas timestamp or an ISO
        string; a timestamp counts as its own local date. `fixings` maps dates to observed values
        (a dict or a pandas Series) and may hold more dates than are needed: those after today
        are ignored. A fixing dated today takes the spot if `fixings` does not list it.

        >>> dates = ["2026-03-02", "2026-03-03", "2026-03-04"]
        >>> schedule = Monitoring.from_dates(dates, "2026-03-03", {"2026-03-02": 71.5})
        >>> schedule.times * 365, schedule.fixed
        (array([-1.,  0.,  1.]), array([71.5]))
        """
        if isinstance(dates, str) or not isinstance(dates, Iterable):
            raise TypeError(f"dates must be a list of dates, got {dates!r}")
        valuation = as_date("today", today)
        days = [as_date("dates", day) for day in dates]
        check.count("the number of fixings in dates", len(days), 1, check.MAX_FIXINGS)
        day, listed = Counter(days).most_common(1)[0]
        if listed > 1:
            raise ValueError(f"dates lists {day} twice: list it once, and use weights")
        if weights is not None:
            if hasattr(weights, "keys") and not hasattr(weights, "__array__"):
                raise TypeError(f"weights must be a list in the order of dates, got {weights!r}")
            check.same_length(dates=days, weights=check.vector("weights", weights, 0.0))
        times = [years_between(valuation, day) for day in days]
        check.vector("dates, in years from today,", times, -check.MAX_YEARS, check.MAX_YEARS)
        history = _history(fixings)
        needed = (d for d in sorted(days) if d < valuation or (d == valuation and d in history))
        fixed = [_fixing(history, day) for day in needed]
        later = []
        for day in sorted(history):
            if max(days) < day <= valuation:
                try:
                    later.append((years_between(valuation, day), _fixing(history, day)))
                except (TypeError, ValueError):
                    continue  # a gap matters only on the day of expiry, and is reported there
        schedule = cls.discrete(times, weights, fixed)
        return cls._of(**{**vars(schedule), "today": valuation, "_later": tuple(later)})

    @property
    def end(self) -> float:
        """The time of the last fixing."""
        return self.window[1] if self.window else float(self.times[-1])

    def __repr__(self) -> str:
        if self.window:
            return f"<Monitoring: continuous from {self.window[0]:g} to {self.end:g}>"
        return (
            f"<Monitoring: {self.times.size} fixings from {self._name(self.times[0])} "
            f"to {self._name(self.end)}, {self.fixed.size} observed>"
        )

    def _name(self, time: float) -> str:
        """A time as the user wrote it."""
        if self.today is None:
            return f"t = {time:g}"
        return str(self.today + datetime.timedelta(days=round(time * DAYS_PER_YEAR)))

    def _observed_at(self, time: float) -> float | None:
        observations = (*zip(self.times, self.fixed, strict=False), *self._later)
        return next((float(v) for t, v in observations if abs(t - time) < SAME_TIME), None)


def _history(fixings: Any) -> dict[datetime.date, list[Any]]:
    """All values given for each date. They are checked only where they are needed."""
    if fixings is None:
        return {}
    if not hasattr(fixings, "items") or getattr(fixings, "ndim", 1) != 1:
        raise TypeError(f"fixings must be a dict or a Series from dates to values, got {fixings!r}")
    history = defaultdict(list)
    for key, value in fixings.items():
        history[as_date("fixings", key)].append(value)
    return dict(history)


def _fixing(history: dict[datetime.date, list[Any]], day: datetime.date) -> float:
    if day not in history:
        raise ValueError(f"fixings has no value for {day}, which is past")
    # None and pandas' NA are gaps, like NaN.
    given = (math.nan if v is None or type(v).__name__ == "NAType" else v for v in history[day])
    values = {check.number(f"fixings[{day}]", value) for value in given}
    if len(values) > 1:
        raise ValueError(f"fixings must have one value for {day}, got {sorted(values)}")
    return values.pop()
