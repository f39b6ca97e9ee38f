"""Black–Scholes implied volatility.

Under a constant volatility σ, log(G / D) is normal, where D is the strike or S_T. Its variance is
σ² V, and log E[G] is lower than on the forwards by σ² · drag (Corollary 2.5), with

    V = ∫ (g((t, T]) - 1{D is S_T})² dt,    drag = ½ ∫ g((t, T]) (1 - g((t, T])) dt.

A European option has no drag, so its price rises with σ and is inverted directly. With a drag it
need not, and the volatilities are searched.
"""

from typing import NamedTuple

import numpy as np
import scipy  # which loads a part only when it is used
from numpy.typing import ArrayLike

from vhlib._instruments.contract import Contract
from vhlib._instruments.options import Option
from vhlib._models.market import Market
from vhlib._numerics import black
from vhlib._numerics.quadrature import composite
from vhlib._pricing.prices import Price
from vhlib._util import validation as check
from vhlib._util.arrays import Floats, Values, like
from vhlib._util.columns import as_numbers
from vhlib._util.errors import AccuracyError

_RESOLUTION = 1e-4  # of volatility: a price that says less than this has no implied volatility
_ROUNDING = 1e-15  # of a price, for each unit of its logarithm
_DEVIATIONS = np.geomspace(1e-9, 20.0, 1500)  # of log(G / D), at which a search looks
_NO_DRAG = 1e-14  # years


class _Law(NamedTuple):
    """V and the drag, log E[G] at no volatility, and the payoff's sign."""

    variance: float
    drag: float
    log_centre: float
    sign: int

    @classmethod
    def of(cls, contract: Contract) -> "_Law":
        averaging = contract.averaging
        if averaging.times.size == 1 and averaging.mass == 1 and not contract.final_ahead:
            return cls(averaging.last, 0.0, contract.log_centre, contract.sign)
        edges = np.unique(np.append(averaging.dates, [0, contract.horizon]))
        times, weights = composite(edges, 2)
        exposure = averaging.after(times)
        variance = ((exposure - contract.final_ahead) ** 2 * weights).sum()
        drag = (exposure * (1 - exposure) * weights).sum() / 2
        return cls(float(variance), float(drag), contract.log_centre, contract.sign)

    def log_prices(self, volatilities: Floats, strike: float) -> Floats:
        """Undiscounted."""
        moneyness = self.log_centre - self.drag * volatilities**2 - np.log(strike)
        time_value = black.log_prices(np.abs(moneyness), volatilities * self.variance**0.5)
        with np.errstate(divide="ignore"):
            intrinsic = np.log(np.maximum(self.sign * np.expm1(moneyness), 0.0))
        return np.asarray(np.log(strike) + np.logaddexp(intrinsic, time_value + moneyness / 2))

    def volatilities(self, price: float, strike: float) -> list[float]:
        """All at which the undiscounted price is this."""
        if not price > 0:
            return []
        grid = _DEVIATIONS / self.variance**0.5
        above = self.log_prices(grid, strike) > np.log(price)
        crossings = np.flatnonzero(above[1:] != above[:-1])
        if crossings.size > 1 and not above[-1]:  # at absurd volatilities E[G] goes to 0
            crossings = crossings[:-1]

        def gap(volatility: float) -> float:
            return float(self.log_prices(np.array([volatility]), strike)[0] - np.log(price))

        return [scipy.optimize.brentq(gap, grid[n], grid[n + 1], xtol=1e-15) for n in crossings]


def implied_volatility(
    option: Option, price: Price | ArrayLike, market: Market, errors: str = "raise"
) -> Values:
    """The constant volatility, per √year, at which a European or geometric `option` costs `price`.

    Under it log G is normal (Corollary 2.5 with σ = 0). The inversion works with the logarithm of
    the price, so a price of 1e-200 is as good as any. Pass the result of `vhlib.price` itself and
    its error counts: if that leaves the volatility open by more than 1e-4, the call raises
    `AccuracyError`, and `smile` is the way to the far wings. Volatility lowers E[G], so a geometric
    call in the money can have the same price at two volatilities. That is a `ValueError`, as is a
    price that no volatility gives. With `errors="nan"`, all these give NaN, and so does a gap.

    >>> import vhlib as vh
    >>> option = vh.EuropeanOption(vh.Call([100.0, 90.0]), 1.0)
    >>> vh.implied_volatility(option, [7.965567455, 9.0], vh.Market(100.0), errors="nan").round(8)
    array([0.2, nan])
    """
    check.choice("errors", errors, ("raise", "nan"))
    contract = Contract.of(option, market)
    if contract.arithmetic or not contract.sign:
        raise ValueError(f"option must be a European or geometric call or put, got {option!r}")
    computed = isinstance(price, Price)
    given, noise = (price.value, price.error) if isinstance(price, Price) else (price, 0.0)
    prices = _prices(given) if errors == "nan" else check.array("price", given, 0.0)
    strikes = check.array("strike", contract.shaped(contract.strikes), 0.0, above=True)
    if strikes.ndim and prices.shape != strikes.shape:
        raise ValueError(f"price must have the strikes' shape {strikes.shape}, got {prices.shape}")
    law = _Law.of(contract)
    if law.variance < 1e-20:
        raise ValueError("option has no implied volatility: its payoff does not depend on one")

    with np.errstate(all="ignore"):
        flat = prices.ravel() / contract.discount
        rounding = np.abs(flat) * _ROUNDING * (4 + np.abs(np.log(np.abs(flat) + 1e-300)))
        noise = np.ravel(noise) / contract.discount + rounding
        strikes = strikes.ravel() + np.zeros(flat.size)
        invert = _inverted if law.drag <= _NO_DRAG else _searched
        found = invert(law, flat, noise, strikes)
    failed = np.isnan(found)
    if errors == "raise" and failed.any():
        n = failed.argmax()
        raise _failure(law, flat[n], noise[n], strikes[n], contract.discount, computed)
    return like(prices, found)


def _prices(given: Values) -> Floats:
    """Numbers of any sign and shape, with NaN for the gaps."""
    shape = np.shape(given)
    return as_numbers("price", np.ma.ravel(given)).reshape(shape)


def _inverted(law: _Law, prices: Floats, noise: Floats, strikes: Floats) -> Floats:
    log_strikes = np.log(strikes)
    distances = np.abs(law.log_centre - log_strikes)
    log_scales = (law.log_centre + log_strikes) / 2
    intrinsic = np.maximum(law.sign * strikes * np.expm1(law.log_centre - log_strikes), 0.0)
    time_values = prices - intrinsic
    deviations, log_vegas = black.deviations(distances, np.log(time_values) - log_scales)
    root = law.variance**0.5
    # Within half the time value, the noise moves the volatility about linearly.
    open_by = np.exp(np.log(noise) - log_vegas - log_scales) / root
    fixed = (open_by <= _RESOLUTION) & (noise < time_values / 2)
    return np.where(fixed, deviations / root, np.nan)


def _searched(law: _Law, prices: Floats, noise: Floats, strikes: Floats) -> Floats:
    found = np.full(prices.size, np.nan)
    for n, strike in enumerate(strikes):
        low = law.volatilities(prices[n] - noise[n], strike)
        high = law.volatilities(prices[n] + noise[n], strike)
        if len(low) == len(high) == 1 and abs(high[0] - low[0]) <= 2 * _RESOLUTION:
            found[n] = law.volatilities(prices[n], strike)[0]
    return found


def _failure(
    law: _Law, price: float, noise: float, strike: float, discount: float, computed: bool
) -> Exception:
    """Why this undiscounted price has no single volatility."""
    which = f"the price {discount * price:g} at strike {strike:g}"
    roots = law.volatilities(price, strike)
    if len(roots) > 1:
        return ValueError(
            f"{which} has the volatilities {roots[0]:.4f} and {roots[1]:.4f}: "
            "use the option that is out of the money"
        )
    possible = np.exp(law.log_prices(_DEVIATIONS / law.variance**0.5, strike))
    intrinsic = max(law.sign * (np.exp(law.log_centre) - strike), 0.0)
    lowest = intrinsic if law.drag <= _NO_DRAG else possible[: possible.argmax() + 1].min()
    highest = possible.max()
    # A quoted price on a bound has no volatility. A computed one may only be too rough to tell.
    slack = -noise if computed else noise
    if price <= lowest + slack or price >= highest - slack:
        if price < (lowest + highest) / 2:
            bound = f"above its lower bound {discount * lowest:g}, the intrinsic value"
        else:
            receives = "average or spot" if law.sign > 0 else "strike"
            bound = f"below its upper bound {discount * highest:g}, set by the {receives} received"
        return ValueError(f"no volatility gives {which}: a price must be {bound}")
    cure = "use the option out of the money"
    if computed:
        cure = "for a model's European volatilities call smile, which reaches far into the wings"
    return AccuracyError(
        f"{which}, known to ± {discount * noise:.1e}, does not fix the volatility to "
        f"{_RESOLUTION:g}: {cure}"
    )
