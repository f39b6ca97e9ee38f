"""Options that are bought today and held, beside a hedge in shares (see "A few calls").

Let eᵢ be the error of claim i when it is hedged in shares, with i = 0 for the option that was
sold. Holding hᵢ of each instrument, with the shares traded on the whole, leaves e₀ - Σ hᵢ eᵢ. With
the Gram matrix Γᵢⱼ = E[eᵢ eⱼ], the best holdings solve Σⱼ Γᵢⱼ hⱼ = Γᵢ₀: a least-squares problem.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from vhlib._hedging.backtest import TRAINING_PATHS, capital_for, scaled_twin_hedge, scheme_through
from vhlib._hedging.gram import SAMPLED_RTOL, grams, has_no_residual, relative_error
from vhlib._hedging.hedger import TOLERANCE, require_second_moment
from vhlib._hedging.trading import Policy, Trader, geometric_policy, rebalancing_dates
from vhlib._instruments.contract import Contract, contract_of, single_strike
from vhlib._instruments.options import AsianOption, EuropeanOption, Option
from vhlib._models.market import Market
from vhlib._models.model import VolterraHeston
from vhlib._numerics.moments import Moments
from vhlib._numerics.refinement import Attempt, refine
from vhlib._simulation.walk import TRAINING, Simulated, Snapshot
from vhlib._util import validation as check
from vhlib._util.arrays import Floats
from vhlib._util.frozen import Result

_MOST_INSTRUMENTS = 200
_TRANSFORM_RTOL = 2e-2  # of what is left, plus the share below of what there was
_SHARE_OF_BEFORE = 0.1
_REPEATED = 1e-7  # a mix with this share of the largest variance is instruments that cancel
_FINE_DATES = 200  # on which the residual of continuous trading is summed
_COARSER = 4  # every so many of those dates give a second sum, to measure the bias


@dataclass(frozen=True, eq=False, repr=False)
class StaticHedge(Result):
    """Instruments to buy today against one sold option. Errors are in today's money squared.

    Attributes:
        holdings: how many of each instrument to buy.
        before: the mean squared hedging error with shares alone.
        after: that with the instruments too.
        error: of `after`. It is an estimate that errs high or, if paths were simulated, a 95%
            half-width, plus the bias of their dates if these stand for continuous trading.
        method: "exact", "transform" or "simulation".
    """

    holdings: Floats
    before: float
    after: float
    error: float
    method: str


def static_hedge(
    option: Option,
    model: VolterraHeston,
    market: Market,
    instruments: Iterable[Option],
    rebalances: int | ArrayLike | None = None,
    n_paths: int = 20_000,
    seed: int = 0,
) -> StaticHedge:
    """The `instruments` to buy today that leave the least mean squared error (see "A few calls").

    They are European or geometric options, each with one strike. One that outlives `option` is
    sold at the model's price when that expires. Shares follow `backtest`'s "gkw" on the whole
    position, at the `rebalances` or, without any, continuously. Instruments that repeat one another
    share their holding.

    With continuous trading and a geometric option the answer comes from the transform, if the
    payoffs are calls or puts and that is affordable. Otherwise the holdings are fitted on `n_paths`
    paths, and `before` and `after` are measured on as many others: those of `backtest`.

    >>> import vhlib as vh
    >>> model = vh.VolterraHeston(vh.ConstantKernel(), 0.04, 1.0, 0.04, 0.3, -0.7)
    >>> option = vh.AsianOption(vh.Call(100.0), vh.Monitoring.uniform(1.0, 20), "geometric")
    >>> call = vh.EuropeanOption(vh.Call(100.0), 0.5)
    >>> hedge = vh.static_hedge(option, model, vh.Market(100.0), [call])
    >>> hedge.holdings.round(2), round(hedge.after / hedge.before, 2)
    (array([0.68]), 0.04)
    """
    if not isinstance(instruments, Iterable):
        raise TypeError(f"instruments must be a list of options, got {instruments!r}")
    sold = single_strike(contract_of(option, model, market))
    bought = [_instrument(n, each, model, market) for n, each in enumerate(instruments)]
    check.count("the number of instruments", len(bought), 0, _MOST_INSTRUMENTS)
    n_paths = check.count("n_paths", n_paths, 2)
    seed = check.count("seed", seed, 0)
    contracts = [sold, *bought]
    dates = None if rebalances is None else rebalancing_dates(rebalances, sold)
    require_second_moment(model, max(contract.expiry for contract in contracts))

    is_replicated = sold.horizon == 0 or (has_no_residual(sold, model) and not sold.arithmetic)
    if dates is None and is_replicated:
        return StaticHedge(np.zeros(len(bought)), 0.0, 0.0, 0.0, "exact")
    if dates is None and not sold.arithmetic:
        found, error = refine(_by_transform(contracts, model), _TRANSFORM_RTOL)
        if found is not None and error <= SAMPLED_RTOL:
            return found
    return _by_simulation(contracts, model, dates, n_paths, seed)


def _instrument(number: int, option: Option, model: VolterraHeston, market: Market) -> Contract:
    check.instance(f"instruments[{number}]", option, AsianOption, EuropeanOption)
    contract = contract_of(option, model, market)
    if contract.arithmetic:
        raise ValueError(f"instruments[{number}] must be European or geometric, got an arithmetic")
    if contract.has_many_strikes:
        raise ValueError(f"instruments[{number}] has an array of strikes: list one option for each")
    return contract


def _best_holdings(gram: Floats, spot: float) -> Floats:
    """The smallest of the holdings that minimise the error."""
    variances, mixes = np.linalg.eigh(gram[1:, 1:])
    # A variance below 0 is the matrix's own error, and shows how small a positive one can be real.
    least = max(
        _REPEATED * variances.max(initial=0.0),
        -3 * variances.min(initial=0.0),
        (TOLERANCE * spot / 10) ** 2,
    )
    real = variances > least
    return np.asarray(mixes[:, real] @ (gram[0, 1:] @ mixes[:, real] / variances[real]))


def _by_transform(
    contracts: list[Contract], model: VolterraHeston
) -> Iterator[Attempt[StaticHedge | None]]:
    yield Attempt(None, math.inf)
    sold = contracts[0]
    live = [n for n, contract in enumerate(contracts) if not has_no_residual(contract, model)]
    previous = StaticHedge(np.empty(0), math.nan, math.nan, math.nan, "transform")
    for level in grams([contracts[n] for n in live], model):
        gram = np.zeros((len(contracts), len(contracts)))
        gram[np.ix_(live, live)] = level.matrix()
        if not np.isfinite(gram).all():
            continue
        holdings = _best_holdings(gram, sold.market.spot)
        position = np.append(1.0, -holdings)
        before = max(gram[0, 0].item(), 0.0)
        after = float(position @ gram @ position)
        error = level.error_between(after, previous.after) + max(-after, 0.0)
        found = StaticHedge(holdings, before, max(after, 0.0), error, "transform")
        of_after = relative_error(error, found.after + _SHARE_OF_BEFORE * before, sold)
        of_before = relative_error(level.error_between(before, previous.before), before, sold)
        yield Attempt(found, of_after + of_before)
        previous = found


def _by_simulation(
    contracts: list[Contract], model: VolterraHeston, dates: Floats | None, n_paths: int, seed: int
) -> StaticHedge:
    sold = contracts[0]
    continuous = dates is None
    if dates is None:
        dates = np.linspace(0.0, sold.expiry, _FINE_DATES + 1)
    scheme = scheme_through(contracts, model, dates)
    test = Simulated(scheme, n_paths, seed)
    trader = Trader(contracts, model, test.kernel, dates)
    policies: list[Policy] = [geometric_policy] * len(contracts)
    coefficient = 1.0
    if sold.arithmetic:
        twin_hedge = scaled_twin_hedge(sold, model, scheme, TRAINING_PATHS, seed)
        policies[0] = twin_hedge.at
        coefficient = twin_hedge.coefficient

    # Each gives errors shaped (grids, claims, paths), with the finest grid first.
    errors: Callable[[Iterator[Snapshot]], Floats]
    if continuous:
        errors = _ContinuousErrors(trader, model, coefficient, seed)
    else:
        capitals = [capital_for(contract, model, seed) for contract in contracts]

        def errors(snapshots: Iterator[Snapshot]) -> Floats:
            return trader.errors(snapshots, capitals, policies)[None]

    def products(snapshots: Iterator[Snapshot]) -> Floats:
        finest = errors(snapshots)[0]
        return np.asarray(np.einsum("in,jn->ij", finest, finest))

    training = Simulated(scheme, n_paths, seed, (TRAINING,))
    gram = np.zeros((len(contracts), len(contracts)))
    for block in training.map("fitting", products, dates, contracts):
        gram += block / n_paths
    holdings = _best_holdings(gram, sold.market.spot)

    def squares(snapshots: Iterator[Snapshot]) -> Moments:
        found = errors(snapshots)
        left = found[:, 0] - np.einsum("i,gin->gn", holdings, found[:, 1:])
        return Moments.of(np.square([found[0, 0], left[0], left[-1]]))

    measured = Moments.pooled(test.map("measuring", squares, dates, contracts))
    before, after, on_coarsest = measured.mean.tolist()
    error = float(measured.half_width[1]) + abs(after - on_coarsest)
    return StaticHedge(holdings, before, after, error, "simulation")


class _ContinuousErrors:
    """The errors of continuous trading, which are the residuals L = σ √(1 - ρ²) ∫ Q √ν dW^I.

    An arithmetic option that holds λ times its twin's hedge has the error λ L, plus its own
    surprise less λ times the twin's. So no trade is simulated, and none adds its own noise.
    """

    def __init__(
        self, trader: Trader, model: VolterraHeston, coefficient: float, seed: int
    ) -> None:
        self._trader = trader
        self._model = model
        self._coefficient = coefficient
        self._discounts = np.array([contract.discount for contract in trader.contracts])[:, None]
        sold = trader.contracts[0]
        twin_price = capital_for(sold.geometric_twin(), model, seed)
        self._capital = capital_for(sold, model, seed) - coefficient * twin_price

    def __call__(self, snapshots: Iterator[Snapshot]) -> Floats:
        now = next(snapshots)
        held = np.zeros((2, len(self._discounts), now.state.variance.size))
        residuals = np.zeros(held.shape)
        for date in range(self._trader.dates.size - 1):
            held[0] = self._exposures(date, now)
            if date % _COARSER == 0:
                held[1] = held[0]
            before = self._own_noise(now)
            now = next(snapshots)
            residuals += held * (self._own_noise(now) - before)
        errors = self._model.sigma * self._discounts * residuals
        if self._trader.contracts[0].arithmetic:
            twin = self._trader.worth(0, now, twin=True)
            surprise = self._trader.worth(0, now) - self._coefficient * twin - self._capital
            errors[:, 0] = self._coefficient * errors[:, 0] + surprise
        return np.asarray(errors)

    def _exposures(self, date: int, now: Snapshot) -> list[Floats]:
        return [
            hedger.at(date, now.state, accrual).exposure
            if hedger.is_live(date)
            else np.zeros(now.state.variance.size)
            for hedger, accrual in zip(self._trader.hedgers, now.accruals, strict=True)
        ]

    def _own_noise(self, now: Snapshot) -> Floats:
        """√(1 - ρ²) ∫ √ν dW^I: the variance's noise, less the part that the share has too."""
        state = now.state
        of_share = state.log_return + state.integrated_variance / 2
        return state.variance_noise - self._model.rho * of_share
