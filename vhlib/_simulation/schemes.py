"""Three ways to step the variance and the spot (see "Three ways to simulate").

A scheme draws, for each step, U = ∫ ν dt and M = ∫ √ν dW^ν. With a standard normal N, then,

    log(S / F) gains ρ M - U/2 + √((1 - ρ²) U) N.

Each carries the memory in the factors Y of Proposition 4.3, with ν = start + Σ wₖ Yₖ, so its cost
is linear in the steps. Rates and dividends enter only through the forward F.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from vhlib._models.kernels import ExponentialKernel, mixture_of
from vhlib._models.model import VolterraHeston, require_admissible, start_and_target
from vhlib._numerics.exponentials import shorten
from vhlib._numerics.grids import with_times
from vhlib._numerics.quadrature import gauss_legendre
from vhlib._util import validation as check
from vhlib._util.arrays import Floats
from vhlib._util.compilation import compiled

_DIGITS = 4.0  # of the sum of exponentials: far below the bias of any affordable step
_MOST_STEPS = 10_000_000
_STEPS_IN_FIVE_YEARS = 1000  # by default
_NO_NOISE = 1e-7  # below this σ, the law of a CIR step is normal to within rounding


@dataclass
class Block:
    """Paths that share one random stream, at one time. The paths are on the last axis.

    Attributes:
        factors: Y, shaped (factors, paths).
        totals: log(S / F), ∫ ν dt and ∫ √ν dW^ν since time 0, shaped (3, paths).
        increments: of (W^S, W^I), shaped (steps, 2, paths), if the caller drives the paths.
    """

    rng: np.random.Generator
    factors: Floats
    totals: Floats
    increments: Floats | None = None


class Scheme(ABC):
    """A model on a time `grid` whose typical step is `step`.

    Its sum of exponentials holds to the end of the grid, or for a longer `memory` if claims that
    outlive the paths are to be valued on them.
    """

    def __init__(
        self, model: VolterraHeston, grid: Floats, step: float, memory: float = 0.0
    ) -> None:
        self.model = model
        self.grid = grid
        horizon = max(float(grid[-1]), memory) or step
        terms = mixture_of(model.kernel, step, horizon)
        own = isinstance(model.kernel, ExponentialKernel)
        self.weights, self.rates = terms if own else shorten(terms, step, horizon, _DIGITS)
        self.sizes = grid[1:] - grid[:-1]
        self.starts = start_and_target(model, grid)[0]
        nodes, weights = gauss_legendre(3)
        start, target = start_and_target(model, grid[:-1, None] + self.sizes[:, None] * nodes)
        self.mean_starts = start @ weights
        self.inflows = model.kappa * (target @ weights)

    def variance(self, block: Block, index: int) -> Floats:
        """ν⁺ at grid point `index`, which the block must have reached."""
        memory: Floats = np.einsum("k,kn->n", self.weights, block.factors)
        return np.maximum(float(self.starts[index]) + memory, 0.0)

    @abstractmethod
    def advance(self, block: Block, first: int, trail: Floats) -> None:
        """Step on from grid point `first`, and keep the first few totals after each step.

        The `trail` that gets them is shaped (steps, totals, paths).
        """


class Implicit(Scheme):
    """The integrated-variance implicit scheme of Abi Jaber and Attal (arXiv:2504.19885).

    All that drives the variance in a step acts at the step's start. Here that includes the inflow
    κθ h, so that it meets the outflow κ U there and a constant variance stays constant.
    """

    _DRAWS_THE_SPOT = True

    def advance(self, block: Block, first: int, trail: Floats) -> None:
        """Draw each step's U = ∫ ν dt from an inverse Gaussian law, and M = ∫ √ν dW^ν with it."""
        part = slice(first, first + len(trail))
        model = self.model
        _implicit_steps(
            block.rng,
            (self.sizes[part], self.mean_starts[part], self.inflows[part]),
            (self.weights, self.rates),
            (model.kappa, model.sigma, model.rho),
            self._DRAWS_THE_SPOT,
            block.factors,
            block.totals,
            trail,
        )


class VarianceAlone(Implicit):
    """The same without the spot's own noise N, for a caller who draws that where it is needed."""

    _DRAWS_THE_SPOT = False


@compiled
def _implicit_steps(
    rng: np.random.Generator,
    steps: tuple[Floats, Floats, Floats],
    kernel: tuple[Floats, Floats],
    model: tuple[float, float, float],
    draws_the_spot: bool,
    factors: Floats,
    totals: Floats,
    trail: Floats,
) -> None:
    sizes, starts, inflows = steps
    weights, rates = kernel
    kappa, sigma, rho = model
    paths = totals.shape[1]
    normal = np.empty(paths)
    uniform = np.empty(paths)
    other = np.empty(paths)
    a = np.empty(paths)
    U = np.empty(paths)
    M = np.empty(paths)
    for i in range(sizes.size):
        # a = ∫ ν over the step, if the past and the inflow were all that acted.
        h = sizes[i]
        inflow = inflows[i] * h
        k0 = 0.0
        a.fill(0.0)
        for k in range(rates.size):
            x = rates[k] * h
            load = weights[k] * (-h * math.expm1(-x) / x if x > 0 else h)
            k0 += load
            for n in range(paths):
                a[n] += load * factors[k, n]
        drift = starts[i] * h + k0 * inflow
        for n in range(paths):
            normal[n] = rng.standard_normal()
            uniform[n] = rng.random()
            other[n] = rng.standard_normal() if draws_the_spot else 0.0
        # (1 + κ k₀) U = a + σ k₀ M and M² = U N² have two roots; Michael, Schucany and Haas
        # showed which to take. Written this way, nothing cancels and σ may be 0.
        damping = 1 / (1 + kappa * k0)
        noise = sigma * k0 * damping
        for n in range(paths):
            mean = max(a[n] + drift, 0.0) * damping
            square = normal[n] * normal[n]
            half = 0.5 * noise * square
            up = half + math.sqrt(half * half + mean * square) + 1e-150
            down = mean * square / up
            low = uniform[n] * (up + down) <= up
            M[n] = -down if low else up
            U[n] = mean * down / up if low else mean + noise * up
        for n in range(paths):
            totals[0, n] += rho * M[n] - 0.5 * U[n] + math.sqrt((1 - rho * rho) * U[n]) * other[n]
        for n in range(paths):
            totals[1, n] = totals[1, n] + U[n]
            totals[2, n] = totals[2, n] + M[n]
        for r in range(trail.shape[1]):
            for n in range(paths):
                trail[i, r, n] = totals[r, n]
        for k in range(rates.size):
            decay = math.exp(-rates[k] * h)
            for n in range(paths):
                factors[k, n] = decay * (factors[k, n] + sigma * M[n] - kappa * U[n] + inflow)


class Euler(Scheme):
    """Full truncation: ν⁺ stands for ν in drift and noise. The decay of a factor is exact."""

    def advance(self, block: Block, first: int, trail: Floats) -> None:
        """The draws do not depend on the model, so one seed drives every model with one noise."""
        model = self.model
        paths = trail.shape[2]
        for i, kept in enumerate(trail, first):
            h = self.sizes[i]
            if block.increments is None:
                noise = math.sqrt(h) * block.rng.standard_normal((2, paths))
            else:
                noise = block.increments[i]
            variance = self.variance(block, i)
            on_spot, apart = np.sqrt(variance) * noise
            U = variance * h
            M = model.rho * on_spot + math.sqrt(1 - model.rho**2) * apart
            push = self.inflows[i] * h - model.kappa * U + model.sigma * M
            _relax(block.factors, np.exp(-self.rates * h), exprel(-self.rates * h), push)
            block.totals += (on_spot - U / 2, U, M)
            kept[:] = block.totals[: len(kept)]


@compiled
def _relax(factors: Floats, decays: Floats, shares: Floats, push: Floats) -> None:
    for k in range(decays.size):
        for n in range(push.size):
            factors[k, n] = decays[k] * factors[k, n] + shares[k] * push[n]


class ExactCIR(Scheme):
    """The paper's Heston benchmark: exact transitions of ν, and the trapezoid rule for ∫ ν dt."""

    def __init__(
        self, model: VolterraHeston, grid: Floats, step: float, memory: float = 0.0
    ) -> None:
        super().__init__(model, grid, step, memory)
        if model.curve is not None or self.rates.any() or self.weights.tolist() != [1.0]:
            raise ValueError(f"scheme='cir' needs the constant kernel, v0 and theta, got {model}")

    def advance(self, block: Block, first: int, trail: Floats) -> None:
        """Read ∫ √ν dW^ν off the move of ν, and draw the rest of the spot's noise."""
        kappa = self.model.kappa
        sigma = self.model.sigma
        rho = self.model.rho
        rng = block.rng
        for i, kept in enumerate(trail, first):
            h = self.sizes[i]
            inflow = self.inflows[i]
            old = self.variance(block, i)
            span = h * exprel(-kappa * h)
            left = old * math.exp(-kappa * h)
            mean = left + inflow * span
            if sigma > _NO_NOISE:
                unit = sigma**2 * span / 4
                new = unit * rng.noncentral_chisquare(4 * inflow / sigma**2 + 1e-300, left / unit)
                M = (new - mean) * ((1 + kappa * h / 2) / sigma)
            else:
                M = np.sqrt((old + mean) * h / 2) * rng.standard_normal(old.size)
                new = np.maximum(mean + sigma * M, 0.0)
            U = (old + new) * (h / 2)
            apart = np.sqrt((1 - rho**2) * U) * rng.standard_normal(old.size)
            block.factors[0] = new - self.starts[i]
            block.totals[0] += rho * M - U / 2 + apart
            block.totals[1] += U
            block.totals[2] += M
            kept[:] = block.totals[: len(kept)]


SCHEMES: dict[str, type[Scheme]] = {"implicit": Implicit, "euler": Euler, "cir": ExactCIR}


def scheme_for(
    model: VolterraHeston,
    horizon: float,
    times: Floats,
    steps: int | None,
    name: str,
    memory: float = 0.0,
) -> Scheme:
    """The named scheme on equal steps up to `horizon`, split where one of `times` falls inside."""
    check.choice("scheme", name, SCHEMES)
    if steps is None:
        steps = _STEPS_IN_FIVE_YEARS * max(math.ceil(horizon / 5), 1)
    steps = check.count("steps", steps, 1, _MOST_STEPS)
    require_admissible(model, horizon)
    grid = with_times(np.unique(np.linspace(0.0, horizon, steps + 1)), times)
    return SCHEMES[name](model, grid, (horizon or 1.0) / steps, memory)


def random_stream(seed: int, *stream: int) -> np.random.Generator:
    """Those of one seed are independent if their numbers differ."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=stream)))
