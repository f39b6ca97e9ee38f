"""Options: a payoff, a monitoring schedule, and the times of expiry and payment."""

import datetime
import numbers
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from vhlib._instruments.monitoring import Monitoring, as_written, observed_at, single_fixing
from vhlib._instruments.payoffs import FloatingStrike, Payoff, reads_spot, vanilla_sign
from vhlib._models.dates import as_date, is_date, require_same_kind, years_between
from vhlib._numerics.grids import SAME_TIME
from vhlib._util import validation as check
from vhlib._util.errors import warn
from vhlib._util.frozen import Frozen, assemble


@dataclass(frozen=True, eq=False)
class AsianOption(Frozen):
    """Pays `payoff(average, S_T)`, with the `average` "geometric" or "arithmetic" (Theorem 3.2).

    `expiry` is when S_T is read, by default at the last fixing, and `payment` is when the money
    moves, by default at expiry. Both are years from today, or dates if the monitoring came from
    dates. Once expiry is past, S_T is the fixing of that time. Once payment is past, the option
    has expired.
    """

    payoff: Payoff
    monitoring: Monitoring
    average: str
    expiry: Any = None
    payment: Any = None
    _expiry_time: float = field(init=False, repr=False)
    _payment_time: float = field(init=False, repr=False)

    def __post_init__(self) -> None:
        check.instance("payoff", self.payoff, Payoff)
        check.instance("monitoring", self.monitoring, Monitoring)
        check.choice("average", self.average, ("geometric", "arithmetic"))
        for name in ("expiry", "payment"):
            if getattr(self, name) is not None:
                self._set(**{name: self._date_or_years(name, getattr(self, name))})
        expiry = self._time("expiry", self.expiry, "the last fixing", self.monitoring.end)
        payment = self._time("payment", self.payment, "expiry", expiry)
        self._set(_expiry_time=expiry, _payment_time=payment)
        if payment < 0:
            paid = as_written(self.monitoring, payment)
            raise ValueError(f"the option has expired: its payment, at {paid}, is past")
        self._check_history()

    @property
    def expiry_time(self) -> float:
        """The expiry, in years from today."""
        return self._expiry_time

    @property
    def payment_time(self) -> float:
        """The payment, in years from today."""
        return self._payment_time

    def _date_or_years(self, name: str, value: Any) -> datetime.date | float:
        today = self.monitoring.today
        if not is_date(value):
            if today is not None and isinstance(value, numbers.Integral) and value != 0:
                warn(f"{name}={value} means {value} years from today: for days, give the date")
            return check.number(name, value)
        if today is None:
            raise TypeError(
                f"{name} can be a date only with Monitoring.from_dates, got {value}: "
                "or convert it with vhlib.years(date, today)"
            )
        date = as_date(name, value, intraday=isinstance(today, datetime.datetime))
        require_same_kind(name, [date], today)
        return date

    def _time(self, name: str, value: Any, earlier: str, earliest: float) -> float:
        if value is None:
            return earliest
        if isinstance(value, datetime.date) and self.monitoring.today is not None:
            value = years_between(self.monitoring.today, value)
        time = check.number(name, value, -check.MAX_YEARS, check.MAX_YEARS)
        if time < earliest - SAME_TIME:
            limit = as_written(self.monitoring, earliest)
            got = as_written(self.monitoring, time)
            raise ValueError(f"{name} must not be before {earlier}, at {limit}, got {got}")
        return next((t for t in (earliest, 0.0) if abs(time - t) < SAME_TIME), time)

    def _check_history(self) -> None:
        schedule = self.monitoring
        vanilla = vanilla_sign(self.payoff) != 0
        if self.average == "arithmetic" and not vanilla:
            raise ValueError(f"payoff {self.payoff!r} needs average='geometric', got 'arithmetic'")
        so_far = f"{self.average}_so_far"
        if schedule.window and schedule.window[0] < 0 and getattr(schedule, so_far) is None:
            raise ValueError(f"monitoring began in the past, so this average needs {so_far}")
        if self.average == "geometric" and schedule.fixed.size:
            bad = np.flatnonzero(
                (schedule.fixed <= 0) & (schedule.weights[: schedule.fixed.size] > 0)
            )
            if bad.size:
                raise ValueError(
                    "fixings of a geometric average must be positive, got "
                    f"{schedule.fixed[bad[0]]:g} at {as_written(schedule, schedule.times[bad[0]])}"
                )
        if self.expiry_time <= 0 and reads_spot(self.payoff):
            final = observed_at(schedule, self.expiry_time)
            when = as_written(schedule, self.expiry_time)
            if final is None and self.expiry_time < 0:
                raise ValueError(f"expiry is past, so S_T needs a fixing at {when}; there is none")
            if final is not None and final <= 0 and not vanilla:
                raise ValueError(f"a Mellin payoff needs a positive S_T, got {final:g} at {when}")


@dataclass(frozen=True, eq=False)
class EuropeanOption(Frozen):
    """Pays `payoff(S_T)` in `expiry` years: an Asian option with one fixing (Theorem 3.2)."""

    payoff: Payoff
    expiry: float

    def __post_init__(self) -> None:
        check.instance("payoff", self.payoff, Payoff)
        if isinstance(self.payoff, FloatingStrike):
            raise ValueError(f"payoff {self.payoff!r} needs an average: use AsianOption")
        if check.number("expiry", self.expiry) < -SAME_TIME:
            raise ValueError(f"the option has expired: expiry must be >= 0, got {self.expiry}")
        self._set(expiry=check.number("expiry", max(self.expiry, 0.0), 0.0, check.MAX_YEARS))


Option = AsianOption | EuropeanOption


def as_asian(option: Option) -> AsianOption:
    """Any option as an Asian one."""
    if isinstance(option, AsianOption):
        return option
    check.instance("option", option, AsianOption, EuropeanOption)
    expiry = option.expiry if option.expiry >= SAME_TIME else 0.0
    terms = {"payoff": option.payoff, "monitoring": single_fixing(expiry), "average": "geometric"}
    return assemble(AsianOption, **terms, _expiry_time=expiry, _payment_time=expiry)
