"""Three ways to step the variance and the spot.

Each carries the memory in the factors Y of Proposition 4.3, with ν = start + Σ w_k Y_k, so its
cost is linear in the steps. Each steps log(S / F): rates and dividends enter only through F.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from vhlib._base.arrays import Floats, compiled
from vhlib._base.quadrature import gauss_legendre
from vhlib._things.bernstein import shorten
from vhlib._things.kernels import ExponentialKernel
from vhlib._things.model import VolterraHeston

_DIGITS = 4.0  # of the sum of exponentials: far below the bias of any affordable step


@dataclass
class Block:
    """Paths that share one random stream, at one time. The paths are on the last axis.

    Attributes:
        totals: log(S / F), ∫ ν dt and ∫ √ν dW^ν since time 0.
        increments: of (W^S, W^I), shaped (steps, 2, paths), if the caller drives the paths.
    """

    rng: np.random.Generator
    factors: Floats
    totals: Floats
    increments: Floats | None = None


class Scheme(ABC):
    """A model on a time `grid` whose typical step is `step`."""

    def __init__(self, model: VolterraHeston, grid: Floats, step: float) -> None:
        self.model, self.grid = model, grid
        horizon = float(grid[-1]) or step
        terms = model.kernel.mixture(step, horizon)
        own = isinstance(model.kernel, ExponentialKernel)
        self.weights, self.rates = terms if own else shorten(*terms, step, horizon, _DIGITS)
        self.sizes = grid[1:] - grid[:-1]
        self.starts = model._start_and_target(grid)[0]
        nodes, weights = gauss_legendre(3)
        start, target = model._start_and_target(grid[:-1, None] + self.sizes[:, None] * nodes)
        self.mean_starts, self.inflows = start @ weights, model.kappa * (target @ weights)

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
    """The integrated-variance implicit scheme of Abi Jaber and Attal (arXiv:2504.19885)."""

    def advance(self, block: Block, first: int, trail: Floats) -> None:
        """Draw each step's U = ∫ ν dt from an inverse Gaussian law, and Z = ∫ √ν dW^ν with it."""
        part, model = slice(first, first + len(trail)), self.model
        _implicit_steps(
            block.rng,
            (self.sizes[part], self.mean_starts[part], self.inflows[part]),
            (self.weights, self.rates),
            (model.kappa, model.sigma, model.rho),
            block.factors,
            block.totals,
            trail,
        )


@compiled
def _implicit_steps(
    rng: np.random.Generator,
    steps: tuple[Floats, Floats, Floats],
    kernel: tuple[Floats, Floats],
    model: tuple[float, float, float],
    factors: Floats,
    totals: Floats,
    trail: Floats,
) -> None:
    sizes, starts, inflows = steps
    weights, rates = kernel
    kappa, sigma, rho = model
    paths = totals.shape[1]
    normal, uniform, other = np.empty(paths), np.empty(paths), np.empty(paths)
    a, U, Z = np.empty(paths), np.empty(paths), np.empty(paths)
    for i in range(sizes.size):
        # a = ∫ ν over the step, if the past and the inflow were all that acted.
        h, k0, drift = sizes[i], 0.0, starts[i] * sizes[i]
        a.fill(0.0)
        for k in range(rates.size):
            x = rates[k] * h
            reach = -h * math.expm1(-x) / x if x > 0 else h
            bend = h * (h - reach) / x if x > 1e-5 else h * h * (0.5 - x / 6)
            load = weights[k] * reach
            k0, drift = k0 + load, drift + inflows[i] * weights[k] * bend
            for n in range(paths):
                a[n] += load * factors[k, n]
        for n in range(paths):
            normal[n] = rng.standard_normal()
            uniform[n] = rng.random()
            other[n] = rng.standard_normal()
        # (1 + κ k₀) U = a + σ k₀ Z and Z² = U N² have two roots; Michael, Schucany and Haas
        # showed which to take. Written this way, nothing cancels and σ may be 0.
        damping = 1 / (1 + kappa * k0)
        noise = sigma * k0 * damping
        for n in range(paths):
            mean, square = max(a[n] + drift, 0.0) * damping, normal[n] * normal[n]
            half = 0.5 * noise * square
            up = half + math.sqrt(half * half + mean * square) + 1e-150
            down = mean * square / up
            low = uniform[n] * (up + down) <= up
            Z[n] = -down if low else up
            U[n] = mean * down / up if low else mean + noise * up
        for n in range(paths):
            totals[0, n] += rho * Z[n] - 0.5 * U[n] + math.sqrt((1 - rho * rho) * U[n]) * other[n]
        for n in range(paths):
            totals[1, n], totals[2, n] = totals[1, n] + U[n], totals[2, n] + Z[n]
        for r in range(trail.shape[1]):
            for n in range(paths):
                trail[i, r, n] = totals[r, n]
        for k in range(rates.size):
            x = rates[k] * h
            decay, inflow = math.exp(-x), inflows[i] * (-h * math.expm1(-x) / x if x > 0 else h)
            for n in range(paths):
                factors[k, n] = decay * (factors[k, n] + sigma * Z[n] - kappa * U[n]) + inflow


class Euler(Scheme):
    """Full truncation: ν⁺ stands for ν in drift and noise. The decay of a factor is exact."""

    def advance(self, block: Block, first: int, trail: Floats) -> None:
        """The draws do not depend on the model, so one seed drives every model with one noise."""
        model, paths = self.model, trail.shape[2]
        for i, kept in enumerate(trail, first):
            h = self.sizes[i]
            if block.increments is None:
                noise = math.sqrt(h) * block.rng.standard_normal((2, paths))
            else:
                noise = block.increments[i]
            variance = self.variance(block, i)
            on_spot, apart = np.sqrt(variance) * noise
            U, Z = variance * h, model.rho * on_spot + math.sqrt(1 - model.rho**2) * apart
            push = self.inflows[i] * h - model.kappa * U + model.sigma * Z
            _relax(block.factors, np.exp(-self.rates * h), exprel(-self.rates * h), push)
            block.totals += (on_spot - U / 2, U, Z)
            kept[:] = block.totals[: len(kept)]


@compiled
def _relax(factors: Floats, decays: Floats, shares: Floats, push: Floats) -> None:
    for k in range(decays.size):
        for n in range(push.size):
            factors[k, n] = decays[k] * factors[k, n] + shares[k] * push[n]


class ExactCIR(Scheme):
    """The paper's Heston benchmark: exact transitions of ν, and the trapezoid rule for ∫ ν dt."""

    def __init__(self, model: VolterraHeston, grid: Floats, step: float) -> None:
        super().__init__(model, grid, step)
        if model.curve is not None or self.rates.any() or self.weights.tolist() != [1.0]:
            raise ValueError(f"scheme='cir' needs the constant kernel, v0 and theta, got {model}")

    def advance(self, block: Block, first: int, trail: Floats) -> None:
        """Read ∫ √ν dW^ν off the move of ν, and draw the rest of the spot's noise."""
        kappa, sigma, rho, rng = self.model.kappa, self.model.sigma, self.model.rho, block.rng
        for i, kept in enumerate(trail, first):
            h, inflow, old = self.sizes[i], self.inflows[i], self.variance(block, i)
            reach, left = h * exprel(-kappa * h), old * math.exp(-kappa * h)
            mean = left + inflow * reach
            if sigma > 1e-7:
                unit = sigma**2 * reach / 4
                new = unit * rng.noncentral_chisquare(4 * inflow / sigma**2 + 1e-300, left / unit)
                Z = (new - mean) * ((1 + kappa * h / 2) / sigma)
            else:  # the law is normal to within rounding
                Z = np.sqrt((old + mean) * h / 2) * rng.standard_normal(old.size)
                new = np.maximum(mean + sigma * Z, 0.0)
            U = (old + new) * (h / 2)
            apart = np.sqrt((1 - rho**2) * U) * rng.standard_normal(old.size)
            block.factors[0] = new - self.starts[i]
            block.totals[0] += rho * Z - U / 2 + apart
            block.totals[1] += U
            block.totals[2] += Z
            kept[:] = block.totals[: len(kept)]


SCHEMES: dict[str, type[Scheme]] = {"implicit": Implicit, "euler": Euler, "cir": ExactCIR}
