"""`hedge_paths`: the price and the hedge along paths that were simulated before."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from vhlib._hedging.hedger import STRATEGIES, TOLERANCE, Hedger, require_second_moment
from vhlib._instruments.contract import Contract, contract_of, single_strike
from vhlib._instruments.options import Option
from vhlib._models.clock import model_time
from vhlib._models.market import Market
from vhlib._models.model import VolterraHeston
from vhlib._simulation.paths import Paths, Stored
from vhlib._simulation.walk import Snapshot
from vhlib._util import validation as check
from vhlib._util.arrays import Floats
from vhlib._util.frozen import Result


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


def require_dates(source: Stored, contract: Contract, dates: Floats) -> None:
    """Refuse paths that lack a trading date, or a spot that the contract reads before the last."""
    source.require("times", dates)
    read = contract.dates_read
    source.require("the fixings and expiry", read[read <= dates[-1]])
    source.warn_if_memory_ends(contract.horizon)


def hedge_paths(
    option: Option,
    model: VolterraHeston,
    market: Market,
    paths: Paths,
    times: ArrayLike | None = None,
    strategy: str = "gkw",
    tol: float = TOLERANCE,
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
    check.choice("strategy", strategy, STRATEGIES)
    tol = check.number("tol", tol, 1e-8, 1e-2)
    source = Stored(paths, model, market)
    times = paths.times if times is None else check.increasing_times("times", times)
    dates = model_time(model.clock, times)
    require_dates(source, contract, dates)
    if strategy == "discrete":
        require_second_moment(model, contract.horizon)
    hedger = Hedger(contract, model, source.kernel, dates, strategy, tol)
    into_money_of_date = contract.discount / contract.market.discount(dates)
    forwards = contract.market.forward(dates)

    def columns(snapshots: Iterator[Snapshot]) -> Iterator[list[Floats]]:
        for n, (now, (accrual,)) in enumerate(snapshots):
            value, position, exposure = into_money_of_date[n] * np.array(hedger.at(n, now, accrual))
            yield [value, position / (forwards[n] * np.exp(now.log_return)), exposure]

    table = source.tabulate("hedges", columns, (3, dates.size), dates, [contract])
    return PathHedge(times, *table.transpose(0, 2, 1))
