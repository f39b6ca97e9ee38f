"""`backtest` and `minimal_hedging_error`."""

import numbers
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from vhlib._base import validation as check
from vhlib._base.arrays import Floats
from vhlib._engines import simulation
from vhlib._engines.averaging import nearest
from vhlib._engines.schemes import Block
from vhlib._front.arguments import contract_of, single_strike
from vhlib._front.pricing import valuation
from vhlib._front.regression import fit_hedge
from vhlib._front.results import Result
from vhlib._front.samples import Desk, trading_dates
from vhlib._front.statistics import estimate
from vhlib._methods import hedging, residual
from vhlib._things.market import Market
from vhlib._things.model import VolterraHeston
from vhlib._things.options import Option

_MOST_DATES = 10_000
_TRAINING_BYTES = 600 * 2**20


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Result):
    """Hedging errors, payoff - capital - gains, discounted to today.

    Attributes:
        mse: their mean square.
        mse_error: its 95% half-width.
        mean: their mean, which is 0 but for sampling and step bias.
        mean_error: its 95% half-width.
        capital: the model's price.
        steps: the number of time steps taken.
        errors: one for each path.
    """

    mse: float
    mse_error: float
    mean: float
    mean_error: float
    capital: float
    steps: int
    errors: Floats


@dataclass(frozen=True, eq=False, repr=False)
class MinimalError(Result):
    """The least mean squared hedging error, in today's money squared.

    Attributes:
        value: ε_h.
        error: an estimate that errs high or, if paths were simulated, a 95% half-width plus bias.
        proxy: the paper's frozen-state proxy, with the state held at today's under the integral;
            None if paths were simulated.
        method: "exact", "transform" or "simulation".
    """

    value: float
    error: float
    proxy: float | None
    method: str


def backtest(
    option: Option,
    model: VolterraHeston,
    market: Market,
    rebalances: int | ArrayLike,
    n_paths: int,
    seed: int = 0,
    strategy: str = "gkw",
    steps: int | None = None,
    n_train: int = 20_000,
    scheme: str = "implicit",
) -> Backtest:
    """Sell `option` at the model's price, and hedge it on simulated paths (see "Rebalancing").

    `rebalances` is a number of equal intervals up to expiry, or the trading times in years. The
    `strategy` is "gkw" (Theorem 4.1), "delta" (the same without its leverage term) or "discrete"
    (the best hedge on the trading grid). For an arithmetic option each of these is λ times the
    hedge of its geometric twin, and "regression" is Definition 5.5 with the control-variate
    target; both are fitted on `n_train` further paths. `steps` and `scheme` are as in `simulate`.
    One seed and one number of steps give the same paths to every strategy, and to every trading
    grid that lies on the steps.

    >>> import vhlib as vh
    >>> model = vh.VolterraHeston(vh.ConstantKernel(), 0.04, 1.0, 0.04, 0.3, -0.7)
    >>> option = vh.AsianOption(vh.Call(100.0), vh.Monitoring.uniform(1.0, 20), "geometric")
    >>> round(vh.backtest(option, model, vh.Market(100.0), 50, n_paths=10_000, seed=1).mse)
    1
    """
    contract = single_strike(contract_of(option, model, market))
    check.choice("strategy", strategy, (*hedging.STRATEGIES, "regression"))
    if strategy == "regression" and not contract.arithmetic:
        raise ValueError("strategy='regression' is for arithmetic options: use 'gkw' for this one")
    n_paths, seed = check.count("n_paths", n_paths, 2), check.count("seed", seed, 0)
    n_train, expiry = check.count("n_train", n_train, 2), contract.expiry
    check.fits_in_memory("these errors", n_paths)
    if isinstance(rebalances, numbers.Number):
        intervals = check.count("rebalances", rebalances, 1, _MOST_DATES)
        rebalances = np.unique(np.linspace(0.0, max(expiry, 0.0), intervals + 1))
    dates = trading_dates("rebalances", rebalances, expiry)
    check.count("the number of rebalances", dates.size - 1, 1, _MOST_DATES)
    if strategy == "regression" and 48 * n_train * dates.size > _TRAINING_BYTES:
        most = _TRAINING_BYTES // (48 * dates.size)
        raise ValueError(f"n_train must be at most {most:,} on so many dates, got {n_train}")
    hedging.require_second_moment(model, expiry)
    stepper = simulation.scheme_for(
        model, expiry, np.append(dates, contract.averaging.dates), steps, scheme
    )
    tally = simulation.Tally.of(contract.averaging, market, stepper.grid, contract.arithmetic)
    kernel = stepper.weights, stepper.rates
    desk = Desk(contract, model, kernel, dates, "gkw" if strategy == "regression" else strategy)
    # An error in the capital enters the mean square only as its square.
    tol = market.spot * (1e-4 if contract.arithmetic else 1e-7)
    capital = float(valuation(contract, model, tol, seed, with_greeks=False).values[0, 0])

    def snapshots(block: Block, times: Floats = dates) -> Iterator[simulation.Snapshot]:
        return simulation.walk(stepper, block, nearest(stepper.grid, times), tally)

    hedge = None
    if contract.arithmetic:
        # λ needs the payoffs alone, so its training paths are not traded.
        trainer = (
            desk if strategy == "regression" else Desk(contract, model, kernel, dates[-1:], "gkw")
        )
        training = trainer.empty_sample(n_train)

        def train(block: Block, place: slice) -> None:
            trainer.record(snapshots(block, trainer.dates), training, place)

        list(simulation.over_blocks("training", train, stepper, n_train, seed, 1))
        hedge = fit_hedge(training, "control" if strategy == "regression" else "geometric")
    errors = np.empty(n_paths)

    def trade(block: Block, place: slice) -> None:
        payoffs, gains = np.empty((2, errors[place].size)), np.zeros(errors[place].size)
        for k, (state, moves) in enumerate(desk.trades(snapshots(block), payoffs)):
            gains += moves * (state.geometric_hedge if hedge is None else hedge.at(k, state))
        errors[place] = payoffs[0] - capital - gains

    list(simulation.over_blocks("backtest", trade, stepper, n_paths, seed, 0))
    square, mean = estimate(errors**2), estimate(errors)
    return Backtest(
        square.value, square.error, mean.value, mean.error, capital, stepper.sizes.size, errors
    )


def minimal_hedging_error(
    option: Option, model: VolterraHeston, market: Market, rtol: float | None = None, seed: int = 0
) -> MinimalError:
    """ε_h = (1 - ρ²) σ² ∫ E[ν_t Q_t²] dt, which no trading in the share can beat (Theorem 4.1).

    For the four standard payoffs it comes from the transform (see "The exact minimal error"). For
    a `MellinPayoff`, or where tails are so fat that the double integral would take minutes, Q is
    averaged along paths from `seed`. The error is within `rtol`, relative. Left out, that is 1e-3
    where the transform can afford it, and 5e-2 otherwise.
    """
    contract = single_strike(contract_of(option, model, market, "geometric"))
    rtol = None if rtol is None else check.number("rtol", rtol, 0.0, above=True)
    seed = check.count("seed", seed, 0)
    hedging.require_second_moment(model, contract.expiry)
    return MinimalError(*residual.minimal_error(contract, model, rtol, seed))
