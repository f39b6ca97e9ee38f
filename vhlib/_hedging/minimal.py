"""The minimal hedging error ε_h = (1 - ρ²) σ² ∫ E[ν_t Q_t²] dt of Theorem 4.1.

It is the Gram matrix of one claim. Where the transform cannot give that, Q is averaged on paths.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from vhlib._hedging.gram import SAMPLED_RTOL, frozen_proxy, grams, has_no_residual, relative_error
from vhlib._hedging.hedger import TOLERANCE, Hedger, require_second_moment
from vhlib._instruments.contract import Contract, contract_of, single_strike
from vhlib._instruments.options import Option
from vhlib._models.market import Market
from vhlib._models.model import VolterraHeston
from vhlib._numerics.moments import Moments, quantile
from vhlib._numerics.refinement import Attempt, refine
from vhlib._simulation.schemes import scheme_for
from vhlib._simulation.walk import EXPOSURE, Simulated, Snapshot
from vhlib._util import validation as check
from vhlib._util.errors import AccuracyError
from vhlib._util.frozen import Result

_TRANSFORM_RTOL = 1e-3
_MOST_PATHS = 200_000
_COARSE_STEPS = 100
_FINE_STEPS = 400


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


def minimal_hedging_error(
    option: Option, model: VolterraHeston, market: Market, rtol: float | None = None, seed: int = 0
) -> MinimalError:
    """ε_h = (1 - ρ²) σ² ∫ E[ν_t Q_t²] dt, which no trading in the share can beat (Theorem 4.1).

    For the four standard payoffs it comes from the transform (see "The exact minimal error"). For
    a `MellinPayoff`, or where tails are so fat that the double integral would take minutes, Q is
    averaged along paths from `seed`. The error is within `rtol`, relative. Left out, that is 1e-3
    where the transform can afford it, and 5e-2 otherwise. An error below (1e-6 × spot)² is always
    accepted.
    """
    contract = single_strike(contract_of(option, model, market, "geometric"))
    rtol = None if rtol is None else check.number("rtol", rtol, 0.0, above=True)
    seed = check.count("seed", seed, 0)
    require_second_moment(model, contract.expiry)
    if has_no_residual(contract, model):
        return MinimalError(0.0, 0.0, 0.0, "exact")

    allowed = rtol or SAMPLED_RTOL
    found, error = refine(_by_transform(contract, model), rtol or _TRANSFORM_RTOL)
    if not error <= max(allowed, SAMPLED_RTOL):  # or else paths would do no better
        found, error = refine(_by_simulation(contract, model, allowed, seed), allowed)
    if not error <= allowed:
        reached = f"{found.value:.4g} ± {found.error:.1e}"
        raise AccuracyError(f"rtol={allowed:g} cannot be met: reached {reached}")
    return found


def _by_transform(contract: Contract, model: VolterraHeston) -> Iterator[Attempt[MinimalError]]:
    yield Attempt(MinimalError(math.nan, math.inf, None, "transform"), math.inf)
    previous = math.nan
    proxy = None
    for gram in grams([contract], model):
        if proxy is None:
            proxy = frozen_proxy(contract, model)
        value = max(gram.matrix().item(), 0.0)
        error = gram.error_between(value, previous)
        found = MinimalError(value, error, proxy, "transform")
        yield Attempt(found, relative_error(error, value, contract))
        previous = value


def _by_simulation(
    contract: Contract, model: VolterraHeston, rtol: float, seed: int
) -> Iterator[Attempt[MinimalError]]:
    """On two grids, with ever more paths for as long as they can bring the error to `rtol`."""
    scale = (1 - model.rho**2) * (model.sigma * contract.discount) ** 2
    coarse = Moments()
    fine = Moments()
    runs = (_squared_exposures(contract, model, n, seed) for n in (_COARSE_STEPS, _FINE_STEPS))
    for coarse_block, fine_block in zip(*runs, strict=True):
        coarse += coarse_block
        fine += fine_block
        # The order is between 1/2 and 1, so the bias is between a third of the gap and all of it.
        gap = fine.mean - coarse.mean
        value = scale * max(float(fine.mean + gap * 2 / 3), 0.0)
        standard_error = math.hypot(5 * fine.standard_error, 2 * coarse.standard_error) / 3
        noise = scale * quantile(fine.size) * standard_error
        error = noise + scale * abs(float(gap)) / 3
        found = MinimalError(value, error, None, "simulation")
        yield Attempt(found, relative_error(error, value, contract))
        if noise**2 * fine.size > (rtol * value) ** 2 * _MOST_PATHS:
            return


def _squared_exposures(
    contract: Contract, model: VolterraHeston, steps: int, seed: int
) -> Iterator[Moments]:
    """Σ Q² ∫ ν dt over the steps, block by block."""
    dates = np.linspace(0.0, contract.horizon, steps + 1)
    scheme = scheme_for(model, contract.horizon, contract.averaging.dates, steps, "implicit")
    source = Simulated(scheme, _MOST_PATHS, seed, (EXPOSURE, steps))
    hedger = Hedger(contract, model, source.kernel, dates, "gkw", TOLERANCE)

    def block(snapshots: Iterator[Snapshot]) -> Moments:
        total = before = np.zeros(1)
        for n, (now, (accrual,)) in enumerate(snapshots):
            # Read at the end of the step, Q leaves less bias than at its start.
            exposure = hedger.at(n, now, accrual).exposure
            total = total + exposure**2 * (now.integrated_variance - before)
            before = now.integrated_variance
        return Moments.of(total)

    return source.map("minimal error", block, dates, [contract])
