"""`backtest`: sell an option at the model's price, and hedge it on simulated paths."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from vhlib._hedging.hedger import STRATEGIES, require_second_moment
from vhlib._hedging.regression import RegressionHedge, fit_hedge
from vhlib._hedging.samples import COLUMNS, sample_of
from vhlib._hedging.trading import Policy, Trader, geometric_policy, rebalancing_dates
from vhlib._instruments.contract import Contract, contract_of, single_strike
from vhlib._instruments.options import Option
from vhlib._models.market import Market
from vhlib._models.model import VolterraHeston
from vhlib._numerics.statistics import estimate
from vhlib._pricing.prices import valuation
from vhlib._simulation.schemes import Scheme, scheme_for
from vhlib._simulation.walk import TRAINING, Simulated, Snapshot
from vhlib._util import validation as check
from vhlib._util.arrays import Floats
from vhlib._util.frozen import Result

TRAINING_PATHS = 20_000
_TRAINING_FLOATS = 75 * 2**20  # 600 MiB
# Of the spot. An error in the capital enters the mean square only as its square.
_CAPITAL_TOL = 1e-7
_SIMULATED_CAPITAL_TOL = 1e-4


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


def backtest(
    option: Option,
    model: VolterraHeston,
    market: Market,
    rebalances: int | ArrayLike,
    n_paths: int,
    seed: int = 0,
    strategy: str = "gkw",
    steps: int | None = None,
    n_train: int = TRAINING_PATHS,
    scheme: str = "implicit",
) -> Backtest:
    """Sell `option` at the model's price, and hedge it on simulated paths (see "Rebalancing").

    `rebalances` is a number of equal intervals up to expiry, or the trading times in years,
    which should begin with 0. The `strategy` is "gkw" (Theorem 4.1), "delta" (the same without its
    leverage term) or "discrete" (the best hedge on the trading grid). For an arithmetic option
    each of these is λ times the hedge of its geometric twin, and "regression" is Definition 5.5
    with the control-variate target; both are fitted on `n_train` further paths. `steps` and
    `scheme` are as in `simulate`.
    One seed and one number of steps give the same paths to every strategy, and to every trading
    grid that lies on the steps.

    >>> import vhlib as vh
    >>> model = vh.VolterraHeston(vh.ConstantKernel(), 0.04, 1.0, 0.04, 0.3, -0.7)
    >>> option = vh.AsianOption(vh.Call(100.0), vh.Monitoring.uniform(1.0, 20), "geometric")
    >>> round(vh.backtest(option, model, vh.Market(100.0), 50, n_paths=10_000, seed=1).mse)
    1
    """
    contract = single_strike(contract_of(option, model, market))
    check.choice("strategy", strategy, (*STRATEGIES, "regression"))
    if strategy == "regression" and not contract.arithmetic:
        raise ValueError("strategy='regression' is for arithmetic options: use 'gkw' for this one")
    n_paths = check.count("n_paths", n_paths, 2)
    n_train = check.count("n_train", n_train, 2)
    seed = check.count("seed", seed, 0)
    check.fits_in_memory("these errors", n_paths)
    dates = rebalancing_dates(rebalances, contract)
    most = _TRAINING_FLOATS // (COLUMNS * dates.size)
    if strategy == "regression" and n_train > most:
        raise ValueError(f"n_train must be at most {most:,} on so many dates, got {n_train}")
    require_second_moment(model, contract.expiry)

    stepper = scheme_through([contract], model, dates, steps, scheme)
    source = Simulated(stepper, n_paths, seed)
    twin_strategy = "gkw" if strategy == "regression" else strategy
    trader = Trader([contract], model, source.kernel, dates, twin_strategy)
    capital = capital_for(contract, model, seed)
    policy: Policy = geometric_policy
    if strategy == "regression":
        training = Simulated(stepper, n_train, seed, (TRAINING,))
        policy = fit_hedge(sample_of(trader, training, "training"), "control").at
    elif contract.arithmetic:
        policy = scaled_twin_hedge(contract, model, stepper, n_train, seed).at

    def columns(snapshots: Iterator[Snapshot]) -> Iterator[Sequence[Floats]]:
        yield list(trader.errors(snapshots, [capital], [policy]))

    errors = source.tabulate("backtest", columns, (1, 1), dates, [contract])[0, 0]
    square = estimate(errors**2)
    mean = estimate(errors)
    return Backtest(
        square.value, square.error, mean.value, mean.error, capital, stepper.sizes.size, errors
    )


def scheme_through(
    contracts: Sequence[Contract],
    model: VolterraHeston,
    dates: Floats,
    steps: int | None = None,
    name: str = "implicit",
) -> Scheme:
    """The scheme up to the first contract's expiry, through the trading dates and every fixing."""
    expiry = contracts[0].expiry
    times = np.concatenate([dates, *(each.dates_read for each in contracts)])
    return scheme_for(model, expiry, times[times <= expiry], steps, name, times.max())


def capital_for(contract: Contract, model: VolterraHeston, seed: int) -> float:
    """The price at which the contract is sold."""
    tol = contract.market.spot * (_SIMULATED_CAPITAL_TOL if contract.arithmetic else _CAPITAL_TOL)
    return float(valuation(contract, model, tol, seed).values["value"].item())


def scaled_twin_hedge(
    contract: Contract, model: VolterraHeston, scheme: Scheme, n_train: int, seed: int
) -> RegressionHedge:
    """λ times the hedge of the geometric twin. λ needs payoffs alone, so nothing is traded."""
    training = Simulated(scheme, n_train, seed, (TRAINING,))
    idle = Trader([contract], model, training.kernel, np.array([contract.expiry]))
    return fit_hedge(sample_of(idle, training, "training"), "geometric")
