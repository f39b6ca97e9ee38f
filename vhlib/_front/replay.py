"""`hedge_paths`: the price and the hedge along paths that were simulated before."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from vhlib._base import validation as check
from vhlib._base.arrays import Floats
from vhlib._base.work import in_threads
from vhlib._engines import simulation
from vhlib._engines.averaging import nearest
from vhlib._engines.simulation import Snapshot, Tally
from vhlib._front.arguments import contract_of, single_strike
from vhlib._front.paths import Paths
from vhlib._front.results import Result
from vhlib._methods import hedging
from vhlib._methods.contract import Contract
from vhlib._things.market import Market
from vhlib._things.model import VolterraHeston
from vhlib._things.monitoring import SAME_TIME
from vhlib._things.options import Option


@dataclass(frozen=True, eq=False, repr=False)
class PathHedge(Result):
    """An option along paths, in the money of each date. Arrays are shaped (n_paths, len(times)).

    Attributes:
        times: the trading dates.
        value: the price H_t.
        hedge_ratio: the shares ϑ_t to hold from that date on.
        exposure: Q_t of Theorem 4.1, so that the residual is σ √(1 - ρ²) ∫ Q √ν dW^I.
    """

    times: Floats
    value: Floats
    hedge_ratio: Floats
    exposure: Floats


class Replay:
    """Stored paths, replayed at some `dates` as the snapshots that a live simulation gives."""

    def __init__(
        self,
        contract: Contract,
        model: VolterraHeston,
        paths: Paths,
        dates: ArrayLike | None,
        both_averages: bool = False,
    ) -> None:
        check.instance("paths", paths, Paths)
        if paths._origin != (model, contract.market):
            raise ValueError(f"paths must come from this model and market, got {paths._origin}")
        if paths.factors is None:
            raise ValueError("paths must be simulated with keep_factors=True")
        self.dates = paths.times if dates is None else check.increasing_times("times", dates)
        self.grid = simulation.with_times(np.zeros(1), paths.times)
        needed = np.append(contract.averaging.dates, contract.horizon)
        for name, times in (
            ("times", self.dates),
            ("the fixings and expiry", needed[needed <= self.dates[-1]]),
        ):
            missing = times[np.abs(self.grid[nearest(self.grid, times)] - times) > SAME_TIME]
            if missing.size:
                raise ValueError(f"paths must be simulated at {name}, and lack t = {missing[0]:g}")
        self.kernel = paths.kernel.weights, paths.kernel.rates
        self.size = len(paths.spot)
        self._paths, self._factors, self._model = paths, paths.factors, model
        self._tally = Tally.of(contract.averaging, contract.market, self.grid, both_averages)
        self._horizon = int(nearest(self.grid, contract.horizon))

    def run(self, task: Callable[[Iterator[Snapshot], slice], None]) -> None:
        """`task(snapshots, their place among the paths)` for each block of paths."""
        places = [slice(n, n + simulation.BLOCK) for n in range(0, self.size, simulation.BLOCK)]
        list(
            in_threads("hedges", lambda n: task(self._snapshots(places[n]), places[n]), len(places))
        )

    def _snapshots(self, place: slice) -> Iterator[Snapshot]:
        paths, tally = self._paths, self._tally
        added = self.grid.size - paths.times.size  # 1 if time 0 was not asked for
        logs = np.pad(
            np.log(paths.spot[place].T) - tally.log_forwards[added:, None], ((added, 0), (0, 0))
        )
        sums, now = np.zeros((2, logs.shape[1])), 0
        for stop in nearest(self.grid, self.dates):
            tally.add(sums, now, logs[now : stop + 1])
            now = stop
            variance = paths.variance[place, stop - added]
            factors = self._factors[place, stop - added].T
            if stop < added:
                variance = 0 * variance + self._model._start_and_target(np.zeros(1))[0]
                factors = 0 * factors
            log_sum, plain_sum = sums.copy()
            yield Snapshot(logs[min(stop, self._horizon)], variance, factors, log_sum, plain_sum)


def hedge_paths(
    option: Option,
    model: VolterraHeston,
    market: Market,
    paths: Paths,
    times: ArrayLike | None = None,
    strategy: str = "gkw",
    tol: float = hedging.TOLERANCE,
) -> PathHedge:
    """H_t, ϑ_t and Q_t of a geometric or European option along `paths` (Theorems 4.1 and 4.4).

    The trading dates `times` default to all those of the paths, which must include the fixings up
    to the last date. A continuous average is the trapezoid rule on the paths' times. `strategy`
    is "gkw", "delta" or "discrete", as in `backtest`. The numerical error is about `tol` in
    shares, and `tol` × spot in value; `tol` may be from 1e-8 to 1e-2. For an arithmetic option,
    see `hedging_sample`.

    >>> import vhlib as vh
    >>> model = vh.VolterraHeston(vh.ConstantKernel(), 0.04, 1.0, 0.04, 0.3, -0.7)
    >>> option = vh.AsianOption(vh.Call(100.0), vh.Monitoring.uniform(1.0, 20), "geometric")
    >>> paths = vh.simulate(model, vh.Market(100.0), option.monitoring.times, n_paths=3)
    >>> vh.hedge_paths(option, model, vh.Market(100.0), paths).hedge_ratio[:, 0].round(4)
    array([0.453, 0.453, 0.453])
    """
    contract = single_strike(contract_of(option, model, market, "geometric"))
    check.choice("strategy", strategy, hedging.STRATEGIES)
    tol = check.number("tol", tol, 1e-8, 1e-2)
    replay = Replay(contract, model, paths, times)
    dates = replay.dates
    if strategy == "discrete":
        hedging.require_second_moment(model, contract.horizon)
    hedger = hedging.Hedger(contract, model, replay.kernel, dates, strategy, tol)
    record = np.empty((3, dates.size, replay.size))
    money, forwards = contract.discount / market.discount(dates), market.forward(dates)

    def fill(snapshots: Iterator[Snapshot], place: slice) -> None:
        for n, now in enumerate(snapshots):
            record[:, n, place] = money[n] * np.array(hedger.at(n, now))
            record[1, n, place] /= forwards[n] * np.exp(now.log_return)

    replay.run(fill)
    return PathHedge(dates, *record.transpose(0, 2, 1))
