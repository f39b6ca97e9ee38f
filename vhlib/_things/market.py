"""Today's market: the spot, and deterministic rates and dividends."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from vhlib._base import validation as check
from vhlib._base.arrays import EMPTY, Floats, Values
from vhlib._things.curves import ZeroCurve

# Beyond exp(±300) the square of a forward or of a discount factor is not a float.
_MAX_GROWTH = 300.0


def _rate(name: str, value: Values) -> float | ZeroCurve:
    if isinstance(value, (tuple, list, dict)) or callable(value):
        raise TypeError(f"{name} must be a number or a ZeroCurve, got {value!r}")
    return value if isinstance(value, ZeroCurve) else check.number(name, value)


def _accrued(name: str, rate: float | ZeroCurve, t: Values) -> Values:
    if isinstance(rate, float) and abs(rate) * check.MAX_YEARS <= _MAX_GROWTH:
        return rate * t
    total = rate.integral(t) if isinstance(rate, ZeroCurve) else rate * t
    if np.abs(total).max(initial=0.0) > _MAX_GROWTH:
        raise ValueError(f"{name} × time must be within ±300 (5% is 0.05), got {name}={rate}")
    return total


@dataclass(frozen=True, eq=False)
class Market(check.Thing):
    """The `spot` price, the interest `rate` and the `dividend` yield (see the vhlib page).

    Both rates are continuously compounded, per year: a number, or a `ZeroCurve`.
    The forward is F(t) = spot · exp(∫₀ᵗ (rate - dividend)).
    """

    spot: float
    rate: float | ZeroCurve = 0.0
    dividend: float | ZeroCurve = 0.0

    def __post_init__(self) -> None:
        self._set(
            spot=check.number("spot", self.spot, 0.0, above=True),
            rate=_rate("rate", self.rate),
            dividend=_rate("dividend", self.dividend),
        )

    @classmethod
    def from_forwards(
        cls,
        times: ArrayLike,
        forwards: ArrayLike,
        *,
        spot: float | None = None,
        rate: float | ZeroCurve = 0.0,
    ) -> "Market":
        """The market whose forward curve passes through `forwards` at `times`, in years.

        Forwards are log-linear in between, whatever `rate` is, and the last slope carries on.
        Without a `spot`, or a forward at time 0, the curve is flat up to its first point.

        >>> market = Market.from_forwards([0.5, 1.0], [78.0, 75.0], spot=80.0, rate=0.04)
        >>> round(float(market.forward(1.0)), 10)
        75.0
        """
        times = check.increasing_times("times", times)
        forwards = check.vector("forwards", forwards, 0.0, above=True)
        check.same_length(times=times, forwards=forwards)
        flat = cls(forwards[0] if spot is None else spot, rate, rate)
        if times[0] == 0 and forwards[0] != flat.spot:
            raise ValueError(f"forwards at time 0 must equal spot={spot}, got {forwards[0]}")
        ahead = times > 0
        if not ahead.any():
            return flat
        carry = ZeroCurve(times[ahead], np.log(forwards[ahead] / flat.spot) / times[ahead])
        # One knot beyond the others fixes the slope that carries on.
        knots = np.union1d(carry.times, np.append(flat._knots(), check.MAX_YEARS))
        yields = (flat._interest(knots) - carry.integral(knots)) / knots
        return cls(flat.spot, rate, ZeroCurve(knots, yields))

    def discount(self, t: ArrayLike) -> Values:
        """Today's value of one unit paid in `t` years."""
        return np.exp(-self._interest(check.array("t", t, 0.0)))

    def forward(self, t: ArrayLike) -> Values:
        """F(t) = E[S_t]."""
        return self.spot * np.exp(self._carry(check.array("t", t, 0.0)))

    def _interest(self, t: Values) -> Values:
        """-log of the discount factor."""
        return _accrued("rate", self.rate, t)

    def _carry(self, t: Values) -> Values:
        """log(F(t) / spot)."""
        return self._interest(t) - _accrued("dividend", self.dividend, t)

    def _knots(self) -> Floats:
        """The times between which log F is linear."""
        curves = [c.times for c in (self.rate, self.dividend) if isinstance(c, ZeroCurve)]
        return np.concatenate(curves) if curves else EMPTY
