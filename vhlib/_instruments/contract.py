"""An option as it stands today: what is already known, and what is still to come.

Every method takes a `Contract`. Its times are the model's, so no method knows of a clock.
"""

import math
from bisect import bisect_right
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vhlib._instruments.averaging import Averaging
from vhlib._instruments.monitoring import Monitoring, observed_at
from vhlib._instruments.options import Option, as_asian
from vhlib._instruments.payoffs import FixedStrike, Payoff, reads_spot, vanilla_sign
from vhlib._models.clock import Clock, model_time
from vhlib._models.market import ClockedMarket, Market
from vhlib._models.model import VolterraHeston, judge_curve
from vhlib._util import validation as check
from vhlib._util.arrays import Floats, Values, like

_FORWARD_POINTS = 10  # in a year: they integrate the exponential F to rounding
_LARGEST_EXPONENT = 709.0  # of a float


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
        sign: that of a payoff (sign · (average - strike))⁺, or 0 for any other payoff.
        strikes: what the average is compared with: the strikes, or else the forward of S_T.
    """

    payoff: Payoff
    market: ClockedMarket
    arithmetic: bool
    averaging: Averaging
    plain_known: float
    log_known: float
    expiry: float
    payment: float
    horizon: float
    final: float
    final_ahead: bool
    discount: float

    def __post_init__(self) -> None:
        self.known = self.plain_known if self.arithmetic else self.log_known
        self.sign = vanilla_sign(self.payoff)
        self._strike = None
        if self.sign and isinstance(self.payoff, FixedStrike):
            self._strike = self.payoff.strike
        level = self.final if self._strike is None else self._strike
        self.strikes: Floats = np.array(level).ravel()

    @classmethod
    def of(cls, option: Option, market: Market, clock: Clock | None = None) -> "Contract":
        """Split `option` at today."""
        asian = as_asian(option)
        clocked = ClockedMarket(market, clock)
        arithmetic = asian.average == "arithmetic"
        averaging = Averaging.ahead_of(asian.monitoring, clock)
        plain_known, log_known = _known_sums(asian.monitoring, averaging, market.spot, arithmetic)
        expiry = float(model_time(clock, asian.expiry_time))
        payment = float(model_time(clock, asian.payment_time))
        needs_final = reads_spot(asian.payoff)
        final_ahead = needs_final and expiry > 0
        final = observed_at(asian.monitoring, expiry) if needs_final and expiry <= 0 else None
        if final is None:
            final = market.spot * math.exp(clocked.carry(max(expiry, 0.0)))
        return cls(
            payoff=asian.payoff,
            market=clocked,
            arithmetic=arithmetic,
            averaging=averaging,
            plain_known=plain_known,
            log_known=log_known,
            expiry=expiry,
            payment=payment,
            horizon=expiry if final_ahead else averaging.last,
            final=final,
            final_ahead=final_ahead,
            discount=float(clocked.discount(payment)),
        )

    def geometric_twin(self) -> "Contract":
        """The same contract on the geometric average."""
        return replace(self, arithmetic=False)

    @property
    def has_fixed_strike(self) -> bool:
        """Whether this is a plain call or put."""
        return self._strike is not None

    @property
    def has_many_strikes(self) -> bool:
        """Whether the strikes were given as an array."""
        return isinstance(self._strike, np.ndarray)

    @property
    def dates_read(self) -> Floats:
        """The times at which the payoff reads the spot; of a continuous average, its two ends."""
        return np.append(self.averaging.dates, self.horizon)

    @cached_property
    def forwards_ahead(self) -> tuple[Floats, Floats]:
        """Times and amounts such that ∫ f F dg = Σ amounts · f(times), for smooth f."""
        knots = self.market.knots()
        times, weights = self.averaging.quadrature(knots, _FORWARD_POINTS, self.averaging.last)
        return times, weights * self.market.forward(times)

    @cached_property
    def live_forward(self) -> float:
        """E[∫ S dg] over the fixings ahead."""
        return float(self.forwards_ahead[1].sum())

    @property
    def log_centre(self) -> float:
        """log G on the path that follows the forwards."""
        return self.log_known + self.averaging.log_forward(self.market)

    @property
    def constants(self) -> Floats:
        """For each strike, the part of (arithmetic average - strike or S_T) that is certain."""
        return self.known - self.strikes * (not self.final_ahead)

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
        if remaining == 1 and self.known == 0:
            return self.shaped(np.maximum(self.strikes, 0.0))
        # For a few strikes, a loop costs less than NumPy's handling of its warnings.
        levels = [
            _geometric_level(strike, self.known, remaining) for strike in self.strikes.tolist()
        ]
        return self.shaped(np.array(levels))


def contract_of(
    option: Option, model: VolterraHeston, market: Market, average: str | None = None
) -> Contract:
    """The three arguments of a call, checked. Give `average` if the caller takes only that kind."""
    asian = as_asian(option)
    check.instance("model", model, VolterraHeston)
    if average not in (None, asian.average):
        allowed = "geometric or European" if average == "geometric" else average
        raise ValueError(f"option must be {allowed}, got average={asian.average!r}")
    contract = Contract.of(asian, market, model.clock)
    judge_curve(model, contract.horizon)
    return contract


def single_strike(contract: Contract) -> Contract:
    """Refuse an array of strikes."""
    if contract.has_many_strikes:
        raise ValueError(f"strike must be a single number to hedge, got {contract.strikes}")
    return contract


def _known_sums(
    schedule: Monitoring, ahead: Averaging, spot: float, arithmetic: bool
) -> tuple[float, float]:
    """∫ S dg and ∫ log S dg, up to and including today."""
    if schedule.window:
        so_far = schedule.arithmetic_so_far if arithmetic else schedule.geometric_so_far
        seen = [] if so_far is None else [(1 - ahead.mass, so_far)]
    elif schedule.times.item(0) > 0:
        return 0.0, 0.0
    else:
        values = [*schedule.fixed.tolist(), spot]
        started = schedule.weights[: bisect_right(schedule.times, 0.0)].tolist()
        seen = [(weight, x) for weight, x in zip(started, values, strict=False) if weight > 0]
    plain = math.fsum([weight * x for weight, x in seen])
    logs = [weight * math.log(x) for weight, x in seen if x > 0]  # the product would overflow
    if len(logs) == len(seen):
        return plain, math.fsum(logs)
    # A fixing below 0 leaves no geometric twin. Any twin is a valid control, and this one is close.
    share = math.fsum(weight for weight, _ in seen)
    return plain, share * math.log(plain / share if plain > 0 else spot)


def _geometric_level(strike: float, known: float, remaining: float) -> float:
    """The x with exp(known) · x^remaining = strike. It may be 0 or infinite."""
    if strike <= 0:
        return 0.0
    exponent = (math.log(strike) - known) / remaining
    return math.exp(exponent) if exponent < _LARGEST_EXPONENT else math.inf
