"""`price` and `greeks`."""

import math

import numpy as np

from vhlib._base import validation as check
from vhlib._front.arguments import contract_of
from vhlib._front.results import Greeks, Price
from vhlib._methods import arithmetic, geometric
from vhlib._methods.contract import Contract, Valuation
from vhlib._things.market import Market
from vhlib._things.model import VolterraHeston
from vhlib._things.options import Option


def tolerance(contract: Contract, tol: float | None, default: float) -> float:
    """`tol`, or else `default` × spot. One that is lost in rounding is refused at once."""
    spot = contract.market.spot
    tol = check.number("tol", default * spot if tol is None else tol, 0.0, above=True)
    floor = 1e-15 * spot * contract.discount
    if tol < floor:
        raise check.AccuracyError(f"tol={tol:g} is below {floor:.1e}, which rounding alone reaches")
    return tol


def within(result: Valuation, tol: float) -> Valuation:
    """Keep the promise: within `tol`, or an `AccuracyError`."""
    errors, values = result.errors.tolist(), result.values.ravel().tolist()
    if not (math.isfinite(sum(errors + values)) and max(errors) <= tol):
        reached = result.errors.max()
        got = f"an error of {reached:.1e}" if np.isfinite(reached) else "no finite error"
        raise check.AccuracyError(f"tol={tol:g} cannot be met: the best attempt reached {got}")
    return result


def valuation(
    contract: Contract, model: VolterraHeston, tol: float | None, seed: int, with_greeks: bool
) -> Valuation:
    """Choose the method for this contract."""
    tol = tolerance(contract, tol, 1e-5 if contract.arithmetic else 1e-8)
    seed = check.count("seed", seed, 0)
    if contract.arithmetic:
        return within(arithmetic.value(contract, model, tol, seed, with_greeks), tol)
    return within(geometric.value(contract, model, tol, with_greeks), tol)


def as_price(contract: Contract, result: Valuation) -> Price:
    """The result, with the figures that audit it."""
    remaining = min(contract.averaging.mass, 1.0)
    return Price(
        value=contract.shaped(result.values[0]),
        error=contract.shaped(result.errors),
        forward=float(result.forward),
        discount=contract.discount,
        fixed_weight=round(1 - remaining, 14),
        remaining_weight=round(remaining, 14),
        effective_strike=contract.effective_strike,
        method=result.method,
        nodes=result.nodes,
        steps=result.steps,
        paths=result.paths,
    )


def price(
    option: Option, model: VolterraHeston, market: Market, tol: float | None = None, seed: int = 0
) -> Price:
    """Today's price E[discount · h(average, S_T)], to within `tol` in price units.

    A geometric or European option takes the contour integral of Theorem 3.2, and `tol` is
    1e-8 × spot by default. An arithmetic one takes a lower bound from the transform and
    simulates the small remainder with `seed` (see "A sharper control variate"); its default is
    1e-5 × spot. If `tol` cannot be met, an `AccuracyError` says what was reached.

    >>> import vhlib as vh
    >>> model = vh.VolterraHeston(vh.FractionalKernel(0.6), 0.04, 1.0, 0.04, 0.3, -0.7)
    >>> option = vh.AsianOption(vh.Call(100.0), vh.Monitoring.uniform(1.0, 20), "geometric")
    >>> round(vh.price(option, model, vh.Market(100.0)).value, 6)
    4.080249
    """
    contract = contract_of(option, model, market)
    return as_price(contract, valuation(contract, model, tol, seed, with_greeks=False))


def greeks(
    option: Option, model: VolterraHeston, market: Market, tol: float | None = None, seed: int = 0
) -> Greeks:
    """The price with its delta, gamma, vega and the hedge ratio of Theorem 4.1.

    Each is the price's own contour integral with one more factor under it, so nothing is bumped
    but the small simulated remainder of an arithmetic option.
    The factor of the hedge ratio is (ψ₁ + ρσψ₂) / S₀: it is the delta, corrected for the move of
    the variance that comes with a move of the spot. `tol` and `seed` are as in `price`, and
    `Greeks.error` says what `tol` means for a derivative.

    >>> import vhlib as vh
    >>> model = vh.VolterraHeston(vh.FractionalKernel(0.6), 0.04, 1.0, 0.04, 0.3, -0.7)
    >>> option = vh.AsianOption(vh.Call(100.0), vh.Monitoring.uniform(1.0, 20), "geometric")
    >>> round(vh.greeks(option, model, vh.Market(100.0)).hedge_ratio, 6)
    0.440994
    """
    contract = contract_of(option, model, market)
    result = valuation(contract, model, tol, seed, with_greeks=True)
    units = market.spot ** np.array([[0], [1], [2], [0], [1]])
    rows = (*(result.values / units), result.errors)
    return Greeks(*map(contract.shaped, rows))
