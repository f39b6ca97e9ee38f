"""`hedging_sample`: what a hedger knows and gains at each trading date, path by path."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from vhlib._base import validation as check
from vhlib._base.arrays import Floats
from vhlib._engines.simulation import Snapshot, with_times
from vhlib._front.arguments import contract_of, single_strike
from vhlib._front.paths import Paths
from vhlib._front.replay import Replay
from vhlib._front.results import Result
from vhlib._methods import hedging, settlement
from vhlib._methods.contract import Contract
from vhlib._things.market import Market
from vhlib._things.model import VolterraHeston
from vhlib._things.monitoring import SAME_TIME
from vhlib._things.options import Option


class TradingState(NamedTuple):
    """What is known on each path at a trading date, that date's fixing included (Definition 5.5).

    Attributes:
        log_spot: log S.
        variance: ν⁺.
        running_average: ∫ S dg so far, the paper's A_k.
        running_log_average: ∫ log S dg so far, the paper's X̄_k.
        geometric_hedge: the shares that hedge the geometric twin of the option.
    """

    log_spot: Floats
    variance: Floats
    running_average: Floats
    running_log_average: Floats
    geometric_hedge: Floats


@dataclass(frozen=True, eq=False, repr=False)
class HedgingSample(Result):
    """All that a hedge needs from some paths. `sample[:3000]` holds the first 3,000 of them.

    Attributes:
        times: the trading dates.
        states: the fields of `TradingState`, shaped (n_paths, len(times), 5).
        moves: the discounted gain on one share from each date to the next, or to expiry.
        payoff: the option's discounted payoff.
        geometric_payoff: that of its geometric twin.
    """

    times: Floats
    states: Floats
    moves: Floats
    payoff: Floats
    geometric_payoff: Floats

    def __getitem__(self, paths: Any) -> "HedgingSample":
        names = [field.name for field in fields(self)[1:]]
        return replace(self, **{name: getattr(self, name)[paths] for name in names})

    def state(self, date: int) -> TradingState:
        """The state at date number `date`. Its arrays are copies."""
        return TradingState(*self.states[:, date].T.copy())

    def errors(self, hedge_ratios: ArrayLike, capital: float) -> Floats:
        """payoff - capital - gains on each path, for these holdings."""
        return np.asarray(
            self.payoff - capital - (np.asarray(hedge_ratios) * self.moves).sum(axis=1)
        )


class Desk:
    """Follows one contract through snapshots at its trading `dates`, which end at expiry."""

    def __init__(
        self,
        contract: Contract,
        model: VolterraHeston,
        kernel: tuple[Floats, Floats],
        dates: Floats,
        strategy: str,
    ) -> None:
        self.contract, self.twin, self.dates = contract, contract.geometric_twin(), dates
        self.hedger = hedging.Hedger(self.twin, model, kernel, dates, strategy, hedging.TOLERANCE)
        self.forwards = contract.market.forward(dates)
        self.discounts = contract.market.discount(dates)

    def trades(
        self, snapshots: Iterator[Snapshot], payoffs: Floats
    ) -> Iterator[tuple[TradingState, Floats]]:
        """Each date's state, and the move that follows. At the end it fills in both `payoffs`."""
        contract, now = self.contract, next(snapshots)
        for k in range(self.dates.size - 1):
            spot = self.forwards[k] * np.exp(now.log_return)
            worth = self.discounts[k] * spot
            shares = self.hedger.at(k, now).position * contract.discount / worth
            sums = contract.plain_known + now.plain_sum, contract.log_known + now.log_sum
            state, before = TradingState(np.log(spot), now.variance, *sums, shares), now.log_return
            now = next(snapshots)  # only now, with the holding chosen, do the paths move on
            yield state, worth * np.expm1(now.log_return - before)
        payoffs[:] = contract.discount * settlement.payoffs(contract, now)
        if contract.arithmetic:
            payoffs[1] = contract.discount * settlement.payoffs(self.twin, now)

    def empty_sample(self, size: int) -> HedgingSample:
        """Room for `size` paths."""
        dates = self.dates[:-1]
        check.fits_in_memory("this sample", 6 * size * dates.size)
        states, moves = np.empty((5, dates.size, size)).T, np.empty((dates.size, size)).T
        return HedgingSample(dates, states, moves, np.empty(size), np.empty(size))

    def record(self, snapshots: Iterator[Snapshot], sample: HedgingSample, place: slice) -> None:
        """Fill the paths in `place` of the sample."""
        payoffs = np.empty((2, sample.payoff[place].size))
        for k, (state, moves) in enumerate(self.trades(snapshots, payoffs)):
            sample.states[place, k], sample.moves[place, k] = np.transpose(state), moves
        sample.payoff[place], sample.geometric_payoff[place] = payoffs


def trading_dates(name: str, times: ArrayLike, expiry: float) -> Floats:
    """The `times`, closed by the expiry."""
    times = check.increasing_times(name, times)
    if expiry <= 0:
        raise ValueError(f"option must have its expiry ahead to be hedged, got {expiry:g}")
    check.number(f"the last of {name}", times[-1], 0.0, expiry + SAME_TIME)
    return with_times(times, np.array([expiry]))


def hedging_sample(
    option: Option,
    model: VolterraHeston,
    market: Market,
    paths: Paths,
    times: ArrayLike | None = None,
    strategy: str = "gkw",
) -> HedgingSample:
    """The states, moves and payoffs of `option` along `paths`, for `fit_hedge` (Definition 5.5).

    The trading dates `times` default to those of the paths, which must include the fixings and
    the expiry. `strategy` says how the geometric twin is hedged, as in `backtest`.
    """
    contract = single_strike(contract_of(option, model, market))
    check.instance("paths", paths, Paths)
    check.choice("strategy", strategy, hedging.STRATEGIES)
    if times is None:
        times = paths.times[paths.times <= contract.expiry + SAME_TIME]
    dates = trading_dates("times", times, contract.expiry)
    replay = Replay(contract, model, paths, dates, both_averages=True)
    hedging.require_second_moment(model, contract.expiry)
    desk = Desk(contract, model, replay.kernel, replay.dates, strategy)
    sample = desk.empty_sample(replay.size)
    replay.run(lambda snapshots, place: desk.record(snapshots, sample, place))
    return sample
