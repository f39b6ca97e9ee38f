"""An option as it stands today: what is already known, and what is still to come."""

import math
from bisect import bisect_right
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vhlib._base.arrays import Floats, Values, compiled, like
from vhlib._engines.averaging import Averaging
from vhlib._things.market import Market
from vhlib._things.options import AsianOption
from vhlib._things.payoffs import FixedStrike, Payoff


@dataclass
class Contract:
    """The average is known + ∫ S dg if `arithmetic`, or else exp(known + ∫ log S dg).

    Attributes:
        averaging: the measure g after today.
        plain_known: ∫ S dg up to and including today.
        log_known: likewise ∫ log S dg.
        horizon: the last time that matters to the payoff, or 0 if it is settled.
        final: the forward of S_T, or S_T itself once it is known.
        final_ahead: whether the payoff reads S_T at a time after today.
        discount: from the payment to today.
        known: the part of this contract's average, or of its logarithm, that is fixed.
        strikes: what the average is compared with: the strikes, or else the forward of S_T.
    """

    payoff: Payoff
    market: Market
    arithmetic: bool
    averaging: Averaging
    plain_known: float
    log_known: float
    expiry: float
    horizon: float
    final: float
    final_ahead: bool
    discount: float

    def __post_init__(self) -> None:
        self.known = self.plain_known if self.arithmetic else self.log_known
        self._strike = self.payoff.strike if isinstance(self.payoff, FixedStrike) else None
        self.strikes: Floats = np.array(
            self.final if self._strike is None else self._strike
        ).ravel()

    @classmethod
    def of(cls, option: AsianOption, market: Market) -> "Contract":
        """Split `option` at today."""
        schedule, arithmetic = option.monitoring, option.average == "arithmetic"
        averaging = Averaging.ahead_of(schedule)
        if schedule.window:
            so_far = schedule.arithmetic_so_far if arithmetic else schedule.geometric_so_far
            seen = [] if so_far is None else [(1 - averaging.mass, so_far)]
        else:
            values = [*schedule.fixed.tolist(), market.spot]
            started = schedule.weights[: bisect_right(schedule.times, 0.0)].tolist()
            seen = [(c, x) for c, x in zip(started, values, strict=False) if c > 0]
        plain = math.fsum([c * x for c, x in seen])
        logs = [c * math.log(x) for c, x in seen if x > 0]  # the product would overflow
        if len(logs) == len(seen):
            log_known = math.fsum(logs)
        else:  # any geometric twin is a valid control, and this one is close
            share = math.fsum(c for c, _ in seen)
            log_known = share * math.log(plain / share if plain > 0 else market.spot)
        expiry, reads_spot = option.expiry_time, option._reads_spot()
        final_ahead = reads_spot and expiry > 0
        final = schedule._observed_at(expiry) if reads_spot and expiry <= 0 else None
        if final is None:
            final = market.spot * math.exp(market._carry(max(expiry, 0.0)))
        return cls(
            option.payoff,
            market,
            arithmetic,
            averaging,
            plain,
            log_known,
            expiry,
            horizon=expiry if final_ahead else averaging.last,
            final=final,
            final_ahead=final_ahead,
            discount=math.exp(-market._interest(option.payment_time)),
        )

    def geometric_twin(self) -> "Contract":
        """The same contract on the geometric average."""
        return replace(self, arithmetic=False)

    @cached_property
    def live_forward(self) -> float:
        """E[∫ S dg] over the fixings ahead."""
        # Over a year, ten points integrate the exponential F to rounding.
        times, weights = self.averaging.quadrature(self.market._knots(), 10, self.averaging.end)
        return float(weights.dot(np.exp(self.market._carry(times)))) * self.market.spot

    def shaped(self, values: Floats) -> Values:
        """One value for each strike, in the shape in which the strikes were given."""
        return like(self._strike, values)

    @property
    def effective_strike(self) -> Values:
        """The level at which the average of the remaining fixings puts the option at the money."""
        remaining = self.averaging.mass
        if self._strike is None or remaining == 0:
            return None
        if self.arithmetic:
            return self.shaped((self.strikes - self.known) / remaining)
        return self.shaped(_geometric_levels(self.strikes, self.known, remaining))


@compiled
def _geometric_levels(strikes: Floats, known: float, remaining: float) -> Floats:
    """The x with exp(known) · x^remaining = strike. It may be 0 or infinite, with no warning."""
    levels = np.empty(strikes.size)
    for k, strike in enumerate(strikes):
        levels[k] = math.exp((math.log(max(strike, 0.0)) - known) / remaining)
    return levels


@dataclass
class Valuation:
    """What a method returns.

    Attributes:
        values: one column for each strike. The rows are the price and, if asked for, S ∂/∂S,
            S² ∂²/∂S², the vega, and S times the hedge ratio.
        errors: for each strike, the error of the price, or of what a Greek says of a small move.
        forward: the expectation of the average.
    """

    values: Floats
    errors: Floats
    forward: float
    method: str
    nodes: int = 0
    steps: int = 0
    paths: int = 0
