"""`simulate`."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from vhlib._base import validation as check
from vhlib._base.arrays import Floats
from vhlib._engines import simulation
from vhlib._engines.averaging import nearest
from vhlib._engines.schemes import Block
from vhlib._front.results import Result
from vhlib._things.kernels import ExponentialKernel
from vhlib._things.market import Market
from vhlib._things.model import VolterraHeston


@dataclass(frozen=True, eq=False, repr=False)
class Paths(Result):
    """Simulated paths. Arrays are shaped (n_paths, len(times)).

    Attributes:
        times: in years.
        spot: the price S of the share.
        variance: ν⁺. A rough variance moves within a step, and this is its value with the last
            step's noise smoothed; for statistics of the variance prefer `integrated_variance`.
        integrated_variance: ∫₀ᵗ ν du.
        variance_noise: ∫₀ᵗ √ν dW^ν.
        factors: the Y of Proposition 4.3, on a third axis; None if they were not kept.
        kernel: the sum of exponentials that the scheme carried: ν = v0 + factors @ kernel.weights.
        steps: the number of time steps taken.
    """

    times: Floats
    spot: Floats
    variance: Floats
    integrated_variance: Floats
    variance_noise: Floats
    factors: Floats | None
    kernel: ExponentialKernel
    steps: int
    _origin: tuple[VolterraHeston, Market]


def simulate(
    model: VolterraHeston,
    market: Market,
    times: ArrayLike,
    n_paths: int,
    seed: int = 0,
    steps: int | None = None,
    scheme: str = "implicit",
    increments: ArrayLike | None = None,
    keep_factors: bool = True,
) -> Paths:
    """Paths of the spot and the variance at `times`, in years (see "Three ways to simulate").

    There are `steps` equal steps up to the last time, split where one of the `times` falls inside
    a step; the default is 1,000 for each five years. The `scheme` is one of:

    - "implicit": the integrated-variance implicit scheme, for any kernel;
    - "cir": exact variance transitions, for the constant kernel;
    - "euler": full-truncation Euler, for smooth kernels: under a singular one its bias is
      large, and hardly falls with the step. One seed gives every model the same Brownian
      motions. Or pass their `increments` (W^S, W^I), shaped (n_paths, steps, 2).

    A seed fixes the paths, whatever the number of threads, which is numba's.

    >>> import vhlib as vh
    >>> model = vh.VolterraHeston(vh.FractionalKernel(0.6), 0.04, 1.0, 0.04, 0.3, -0.7)
    >>> vh.simulate(model, vh.Market(100.0), [0.5, 1.0], n_paths=10, seed=1).spot.shape
    (10, 2)
    """
    check.instance("model", model, VolterraHeston)
    check.instance("market", market, Market)
    times = check.increasing_times("times", times)
    n_paths, seed = check.count("n_paths", n_paths), check.count("seed", seed, 0)
    noise = None if increments is None else check.array("increments", increments)
    if noise is not None and steps is None and noise.ndim == 3:
        steps = noise.shape[1]
    stepper = simulation.scheme_for(model, times[-1], times, steps, scheme)
    shape = (n_paths, stepper.sizes.size, 2)
    if noise is not None and (scheme != "euler" or noise.shape != shape):
        raise ValueError(
            f"increments need scheme='euler' and the shape {shape}, got {scheme=} and {noise.shape}"
        )
    kept = stepper.rates.size * bool(keep_factors)
    check.fits_in_memory("these paths", n_paths * times.size * (4 + kept))
    # Time first, as the paths are made; the results are transposed views.
    record = np.empty((4 + kept, times.size, n_paths))
    forwards, stops = market.forward(times), nearest(stepper.grid, times)

    def fill(block: Block, place: slice) -> None:
        if noise is not None:
            block.increments = noise[place].transpose(1, 2, 0)
        for n, now in enumerate(simulation.walk(stepper, block, stops)):
            record[0, n, place] = forwards[n] * np.exp(now.log_return)
            record[1, n, place] = now.variance
            record[2:4, n, place], record[4:, n, place] = block.totals[1:], now.factors[:kept]

    list(simulation.over_blocks("paths", fill, stepper, n_paths, seed, 0))
    spot, variance, integrated, driver = record[:4].transpose(0, 2, 1)
    kernel = ExponentialKernel(stepper.weights, stepper.rates)
    factors = record[4:].T if kept else None
    return Paths(
        times, spot, variance, integrated, driver, factors, kernel, shape[1], (model, market)
    )
