"""The price and its derivatives, each by its name (Theorems 3.2 and 4.1).

Every price is a mixture of discounted powers H(s, w) = E[G^s S_T^w]. A derivative of H is H times
a multiplier, so each quantity is the same mixture with one more factor under it:

    value        1
    delta        ψ₁                S ∂/∂S
    gamma        ψ₁ (ψ₁ - 1)       S² ∂²/∂S²
    hedge_ratio  ψ₁ + ρσψ₂         S times the hedge
    rate         the duration      the time that log H grows for, less that to the payment
    any other    ∂φ/∂(that name)
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vhlib._instruments.contract import Contract
from vhlib._models.clock import calendar_time
from vhlib._riccati.solvers import Solver, State
from vhlib._util.arrays import Floats, Values

SMALL_MOVE = 0.01  # 1% of the spot, a point of volatility, or that much of a parameter
ROUNDING = 2e-15  # relative to the largest number in a sum
_NOT_SLOPES = ("value", "delta", "gamma", "hedge_ratio", "rate")


class Quantity(NamedTuple):
    """Its error counts in price units: times `move`, and a small move of the spot to a power."""

    name: str
    move: float = 1.0
    spot_power: int = 0


VALUE = Quantity("value")
GREEKS = (
    Quantity("delta", spot_power=1),
    Quantity("gamma", spot_power=2),
    Quantity("vega", SMALL_MOVE),
    Quantity("hedge_ratio", spot_power=1),
)


class Power(NamedTuple):
    """What the multipliers need of H(s, w). That of a forward or a constant has no ψ₂."""

    psi1: Values
    duration: Values
    leverage: Values = 0.0
    slopes: Mapping[str, Values] = {}


class Wanted:
    """The value, which always comes first, and some of its derivatives.

    Attributes:
        slopes: the names of those that the Riccati equation must supply.
        pointwise: whether any needs ψ₂ itself.
    """

    def __init__(self, *derivatives: Quantity) -> None:
        self.quantities = (VALUE, *derivatives)
        self.names = tuple(quantity.name for quantity in self.quantities)
        self.slopes = tuple(name for name in self.names if name not in _NOT_SLOPES)
        self.pointwise = "hedge_ratio" in self.names
        self.only_value = not derivatives

    def moves(self, spot_deviation: float) -> Floats:
        """The factor that puts each quantity in price units."""
        # Near expiry 1% is no small move, and gamma would be asked for more digits than it has.
        spot_move = min(SMALL_MOVE, spot_deviation) or SMALL_MOVE
        return np.array([each.move * spot_move**each.spot_power for each in self.quantities])

    def power(self, solver: Solver, state: State, psi1: Values, duration: Values) -> Power:
        """The power whose Riccati solution is in this `state`."""
        model = solver.equation.model
        leverage = model.rho * model.sigma * solver.psi2(state) if self.pointwise else 0.0
        return Power(psi1, duration, leverage, solver.slopes(state))

    def multipliers(self, power: Power) -> Values:
        """Those of the table above, on a new first axis."""
        zeros = np.zeros(np.broadcast(power.psi1, power.duration).shape)
        return np.array([zeros + _multiplier(name, power) for name in self.names])

    def by_name(self, rows: Floats) -> dict[str, Floats]:
        """One row for each quantity, under its name."""
        return {name: rows[n] for n, name in enumerate(self.names)}


def _multiplier(name: str, power: Power) -> Values:
    match name:
        case "value":
            return 1.0
        case "delta":
            return power.psi1
        case "gamma":
            return power.psi1 * (power.psi1 - 1)
        case "hedge_ratio":
            return power.psi1 + power.leverage
        case "rate":
            return power.duration
    return power.slopes.get(name, 0.0)


class Durations(NamedTuple):
    """Calendar times for the rate: the mean of the fixings ahead, the expiry and the payment."""

    average: float = 0.0
    expiry: float = 0.0
    payment: float = 0.0

    @classmethod
    def of(cls, contract: Contract) -> "Durations":
        """The expiry counts as 0 unless S_T is still to be read."""
        clock = contract.market.clock
        expiry = calendar_time(clock, contract.expiry) if contract.final_ahead else 0.0
        payment = calendar_time(clock, contract.payment)
        return cls(contract.averaging.duration(clock), float(expiry), float(payment))

    def of_power(self, s: Values, w: Values) -> Values:
        """The duration of H(s, w)."""
        return s * self.average + w * self.expiry - self.payment


@dataclass
class Valuation:
    """What a method returns.

    Attributes:
        values: each quantity by its name, with one entry for each strike.
        errors: for each strike, the largest error of a quantity, in price units.
        forward: the expectation of the average.
    """

    values: dict[str, Floats]
    errors: Floats
    forward: float
    method: str
    nodes: int = 0
    steps: int = 0
    paths: int = 0
