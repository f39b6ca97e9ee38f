"""The estimators of Section 5.1, and the lower bound, for study. To price, call `price`."""

from dataclasses import dataclass

import numpy as np

from vhlib._base import validation as check
from vhlib._base.arrays import Floats, Values
from vhlib._engines import simulation
from vhlib._engines.estimates import Running, control_coefficient, quantile
from vhlib._engines.schemes import Block
from vhlib._front.arguments import contract_of
from vhlib._front.pricing import as_price, tolerance, valuation, within
from vhlib._front.results import Price, Result
from vhlib._front.statistics import Estimate
from vhlib._methods import arithmetic, bound
from vhlib._methods.contract import Contract
from vhlib._methods.settlement import payoffs
from vhlib._things.market import Market
from vhlib._things.model import VolterraHeston
from vhlib._things.options import Option


@dataclass(frozen=True, eq=False, repr=False)
class ControlledEstimate(Result):
    """A price by the held-out control-variate estimator. Its errors leave out the step bias.

    Attributes:
        value: mean(h_A) - λ (mean(h_G) - C_G) on the held-out paths.
        error: its 95% half-width.
        direct: mean(h_A) on the same paths.
        direct_error: its 95% half-width.
        coefficient: λ, from the training paths.
        variance_reduction: 1 - Var(h_A - λ h_G) / Var(h_A).
    """

    value: Values
    error: Values
    direct: Values
    direct_error: Values
    coefficient: Values
    variance_reduction: Values


class _Sampler:
    """Discounted payoffs of some contracts on common paths, shaped (contracts, strikes, paths)."""

    def __init__(
        self, contracts: list[Contract], model: VolterraHeston, steps: int | None, scheme: str
    ) -> None:
        self.contracts, first = contracts, contracts[0]
        if first.horizon == 0:
            raise ValueError("option must have a fixing or its expiry ahead to be simulated")
        self.scheme = simulation.scheme_for(
            model, first.horizon, first.averaging.dates, steps, scheme
        )
        self.tally = simulation.Tally.of(
            first.averaging, first.market, self.scheme.grid, first.arithmetic
        )

    def payoffs(self, block: Block) -> Floats:
        end = next(
            simulation.walk(self.scheme, block, np.array([self.scheme.sizes.size]), self.tally)
        )
        return np.array(
            [c.discount * payoffs(c, end).reshape(c.strikes.size, -1) for c in self.contracts]
        )

    def means(self, mixes: Floats, n_paths: int, seed: int) -> Running:
        """Of each mix of the contracts, given as (mixes, contracts, strikes)."""

        def task(block: Block, _: slice) -> Running:
            return Running.of(np.einsum("mck,ckn->mkn", mixes, self.payoffs(block)))

        total = Running()
        for part in simulation.over_blocks("paths", task, self.scheme, n_paths, seed, 0):
            total.add(part)
        return total


def monte_carlo_price(
    option: Option,
    model: VolterraHeston,
    market: Market,
    n_paths: int,
    seed: int = 0,
    steps: int | None = None,
    scheme: str = "implicit",
) -> Estimate:
    """The mean discounted payoff on the paths of `simulate` (Section 3.3, and Table 6).

    Its error is the 95% half-width alone: it leaves out the bias of the steps.
    """
    contract = contract_of(option, model, market)
    n_paths, seed = check.count("n_paths", n_paths, 2), check.count("seed", seed, 0)
    found = _Sampler([contract], model, steps, scheme).means(
        np.ones((1, 1, contract.strikes.size)), n_paths, seed
    )
    parts = found.mean, quantile(n_paths) * found.standard_error, found.standard_error
    mean, error, standard_error = (contract.shaped(part[0]) for part in parts)
    return Estimate(mean, error, standard_error, n_paths)


def control_variate_price(
    option: Option,
    model: VolterraHeston,
    market: Market,
    n_paths: int,
    n_train: int = 3000,
    seed: int = 0,
    steps: int | None = None,
    scheme: str = "implicit",
) -> ControlledEstimate:
    """The paper's estimator of an arithmetic price, with the geometric twin as control.

    λ = Cov(h_A, h_G) / Var(h_G) is fitted on `n_train` separate paths (Proposition 5.1), so the
    estimate on the `n_paths` held-out ones has no bias from it.
    """
    contract = contract_of(option, model, market, "arithmetic")
    n_paths, seed = check.count("n_paths", n_paths, 2), check.count("seed", seed, 0)
    n_train = check.count("n_train", n_train, 2, 2e7 / contract.strikes.size)
    twin = contract.geometric_twin()
    sampler = _Sampler([contract, twin], model, steps, scheme)
    blocks = simulation.over_blocks(
        "training", lambda b, _: sampler.payoffs(b), sampler.scheme, n_train, seed, 1
    )
    coefficient = control_coefficient(*np.concatenate(list(blocks), axis=-1))
    one = np.ones(coefficient.size)
    found = sampler.means(np.array([[one, -coefficient], [one, 0 * one]]), n_paths, seed)
    control = valuation(twin, model, None, seed, with_greeks=False).values[0]
    errors = quantile(n_paths) * found.standard_error
    reduction = (found.variance[1] - found.variance[0]) / np.maximum(found.variance[1], 1e-300)
    parts = found.mean[0] + coefficient * control, errors[0], found.mean[1], errors[1]
    return ControlledEstimate(*map(contract.shaped, (*parts, coefficient, reduction)))


def lower_bound(
    option: Option, model: VolterraHeston, market: Market, tol: float | None = None
) -> Price:
    """E[(A - K) · 1{G > K}] and its twins, with no simulation (see "A sharper control variate").

    It is at most the price of the arithmetic `option`, and usually within a fraction of a per cent
    of it. `.error` is the numerical error of the bound, within `tol`, by default 1e-8 × spot. G is
    the geometric mean of the fixings after today, and K their effective strike. A floating strike
    conditions on G > S_T, linearised if some fixings are known.

    >>> import vhlib as vh
    >>> model = vh.VolterraHeston(vh.ConstantKernel(), 0.04, 1.0, 0.04, 0.3, -0.7)
    >>> option = vh.AsianOption(vh.Call(100.0), vh.Monitoring.uniform(1.0, 20), "arithmetic")
    >>> round(vh.lower_bound(option, model, vh.Market(100.0)).value, 4)
    4.3674
    """
    contract = contract_of(option, model, market, "arithmetic")
    tol = tolerance(contract, tol, 1e-8)
    result = arithmetic.exact(contract, model, tol, greeks=False)
    if result is None:
        result = bound.lower_bound(contract, model, bound.Event.of(contract), tol)
    result.values[0] = np.maximum(result.values[0], 0.0)  # 0 is a lower bound too
    return as_price(contract, within(result, tol))
