"""Volterra kernels, each a mixture of exponentials K(t) = ∫ exp(-x t) k(dx) (Assumption 1.1)."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel

from vhlib._models.parameters import Parameter, checked, declared
from vhlib._numerics.exponentials import (
    Mixture,
    log_trapezoid,
    mass_beyond_fastest_rate,
    mittag_leffler_complement,
    mixture_from_density,
)
from vhlib._util import validation as check
from vhlib._util.arrays import Floats, Values, like
from vhlib._util.frozen import Frozen

_HURST = Parameter(0.0, 0.5, open_low=True)
_BATCH = 1000  # times that are evaluated at once, to bound the memory


class Kernel(ABC):
    """A completely monotone kernel K(t) = ∫ exp(-x t) k(dx), with t in years (Assumption 1.1).

    The solvers see a kernel only through `mixture`, so a new kernel defines that and no more.
    If its measure k has a density, subclass `BernsteinKernel` and pass the density on.
    To have its parameters checked, differentiated in and fitted, declare each as a `Parameter`.
    """

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        # A parent's closed form says nothing of a subclass that has a mixture of its own.
        if "mixture" in vars(cls) and "_at" not in vars(cls):
            cls._at = _from_mixture  # type: ignore[method-assign, assignment]

    @abstractmethod
    def mixture(self, shortest: float, longest: float) -> Mixture:
        """Weights w > 0 and rates x >= 0 with ∫₀ᵗ Σ w exp(-x s) ds = ∫₀ᵗ K(s) ds.

        The identity must hold to about twelve digits for t between `shortest` and `longest`.
        There may be thousands of terms: the solvers shorten the sum themselves.
        """

    def __call__(self, t: ArrayLike) -> Values:
        """K(t) for t >= 0. A singular kernel is infinite at 0."""
        times = check.array("t", t, 0.0)
        with np.errstate(divide="ignore"):
            return like(times, self._at(times.ravel()))

    def integral(self, t: ArrayLike) -> Values:
        """∫₀ᵗ K(s) ds for t >= 0."""
        times = check.array("t", t, 0.0)
        flat = times.ravel()
        return like(times, flat * _mix(self, exprel, flat))

    def _at(self, times: Floats) -> Floats:
        return _from_mixture(self, times)


def check_kernel(kernel: Kernel) -> None:
    """Hold a user's own kernel to its declaration. Ours check themselves."""
    if type(kernel).__module__ != __name__:
        check.instance("kernel", kernel, Kernel)
        for name in declared(kernel):
            checked(kernel, name, arrays=np.ndim(getattr(kernel, name)) > 0)


def mixture_of(kernel: Kernel, shortest: float, longest: float) -> Mixture:
    """`kernel.mixture`, fit for compiled code whoever wrote it."""
    weights, rates = kernel.mixture(shortest, longest)
    if type(kernel).__module__ == __name__:
        return weights, rates
    return ExponentialKernel(weights, rates).mixture(shortest, longest)


def _mix(kernel: Kernel, shape: Callable[[Floats], Floats], times: Floats) -> Floats:
    """∫ shape(-x t) k(dx)."""
    positive = times[times > 0]
    weights, rates = mixture_of(kernel, positive.min(initial=1.0), positive.max(initial=1.0))
    parts = np.array_split(times, times.size // _BATCH + 1)
    return np.concatenate([shape(-np.outer(part, rates)) @ weights for part in parts])


def _from_mixture(kernel: Kernel, times: Floats) -> Floats:
    values = _mix(kernel, np.exp, times)
    if not times.all():
        # K(0) is the whole mass of k. If that grows as shorter times are resolved, it is infinite.
        coarse, fine = (mixture_of(kernel, shortest, 1.0)[0].sum() for shortest in (1e-15, 1e-30))
        values[times == 0] = fine if math.isclose(coarse, fine, rel_tol=1e-6) else np.inf
    return values


def _power_mixture(exponent: float, shortest: float, longest: float, over: float = 1.0) -> Mixture:
    """t^(-exponent) / `over`. The power's Bernstein density is x^(exponent - 1) / Γ(exponent)."""
    if exponent == 0:
        return np.array([1 / over]), np.zeros(1)
    log_gamma = math.lgamma(exponent) + math.log(over)
    return log_trapezoid(lambda log_x: np.exp(exponent * log_x - log_gamma), shortest, longest)


@dataclass(frozen=True)
class ConstantKernel(Kernel):
    """K(t) = 1: the classical Heston model (Assumption 1.1)."""

    def mixture(self, shortest: float, longest: float) -> Mixture:
        """One term, with weight 1 and rate 0."""
        return np.array([1.0]), np.zeros(1)


@dataclass(frozen=True, init=False, eq=False)
class FractionalKernel(Frozen, Kernel):
    """K(t) = t^(α-1) / Γ(α): the rough Heston model (Assumption 1.1).

    Give either `alpha` in (1/2, 1] or `hurst` = α - 1/2 in (0, 1/2].

    >>> round(FractionalKernel(hurst=0.1)(0.25), 6)
    1.169158
    """

    alpha: Annotated[float, Parameter(0.5, 1.0, open_low=True)]

    def __init__(self, alpha: float | None = None, *, hurst: float | None = None) -> None:
        if (alpha is None) == (hurst is None):
            raise ValueError(f"give exactly one of alpha and hurst, got {alpha=} and {hurst=}")
        if hurst is not None:
            alpha = check.number("hurst", hurst, _HURST.low, _HURST.high, above=True) + 0.5
        vars(self).update(alpha=alpha)
        self._set(**checked(self, "alpha"))

    @property
    def hurst(self) -> float:
        """H = α - 1/2."""
        return self.alpha - 0.5

    def _at(self, times: Floats) -> Floats:
        return times ** (self.alpha - 1) / math.gamma(self.alpha)

    def mixture(self, shortest: float, longest: float) -> Mixture:
        """A quadrature of the density x^(-α) / (Γ(α) Γ(1-α))."""
        return _power_mixture(1 - self.alpha, shortest, longest, math.gamma(self.alpha))


@dataclass(frozen=True, eq=False)
class GammaKernel(Frozen, Kernel):
    """K(t) = t^(H-1/2) exp(-decay t), with no Γ factor (Assumption 1.1).

    `hurst` is H in (0, 1/2], and `decay` >= 0 is per year.
    """

    hurst: Annotated[float, _HURST]
    decay: Annotated[float, Parameter(0.0)]

    def __post_init__(self) -> None:
        self._set(**checked(self, "hurst", "decay"))

    def _at(self, times: Floats) -> Floats:
        return times ** (self.hurst - 0.5) * np.exp(-self.decay * times)

    def mixture(self, shortest: float, longest: float) -> Mixture:
        """The mixture of the power, with `decay` added to each rate."""
        shortest = 1 / (1 / shortest + self.decay)
        weights, rates = _power_mixture(0.5 - self.hurst, shortest, longest)
        return weights, rates + self.decay


@dataclass(frozen=True, eq=False)
class LogKernel(Frozen, Kernel):
    """K(t) = log(1 + t^(-α)), with `alpha` in (0, 1] (Assumption 1.1)."""

    alpha: Annotated[float, Parameter(0.0, 1.0, open_low=True)]

    def __post_init__(self) -> None:
        self._set(**checked(self, "alpha"))

    def _at(self, times: Floats) -> Floats:
        return np.log1p(times**-self.alpha)

    def mixture(self, shortest: float, longest: float) -> Mixture:
        """A quadrature of the density α (1 - E_α(-x^α)) / x, with E_α Mittag-Leffler's function."""
        return log_trapezoid(
            lambda log_x: self.alpha * mittag_leffler_complement(self.alpha, log_x),
            min(shortest, 1.0),
            max(longest, 1.0),
        )


@dataclass(frozen=True, eq=False)
class HyperbolicKernel(Frozen, Kernel):
    """K(t) = scale (ε + t)^(H-1/2), with `hurst` H < 1/2 and `epsilon` in years (Assumption 1.1).

    The shift ε > 0 keeps the kernel finite at 0, so H may be negative, down to -20.
    """

    hurst: Annotated[float, Parameter(-20.0, 0.5, open_high=True)]
    epsilon: Annotated[float, Parameter(0.0, open_low=True, size=0.01)]
    scale: Annotated[float, Parameter(0.0, open_low=True, is_scale=True)] = 1.0

    def __post_init__(self) -> None:
        self._set(**checked(self, "hurst", "epsilon", "scale"))

    def _at(self, times: Floats) -> Floats:
        return self.scale * (self.epsilon + times) ** (self.hurst - 0.5)

    def mixture(self, shortest: float, longest: float) -> Mixture:
        """A quadrature of the density scale x^(-H-1/2) exp(-ε x) / Γ(1/2-H)."""
        power = 0.5 - self.hurst
        log_scale = math.log(self.scale) - math.lgamma(power)
        return log_trapezoid(
            lambda log_x: np.exp(log_scale + power * log_x - self.epsilon * np.exp(log_x)),
            self.epsilon / (1 + power),
            longest + self.epsilon,
            sharpness=power,
        )


@dataclass(frozen=True, eq=False, init=False)
class ExponentialKernel(Frozen, Kernel):
    """K(t) = Σ wᵢ exp(-xᵢ t), with `weights` w >= 0, `rates` x >= 0 per year (Assumption 4.2)."""

    weights: Annotated[Floats, Parameter(0.0, is_scale=True)]
    rates: Annotated[Floats, Parameter(0.0)]

    def __init__(self, weights: ArrayLike, rates: ArrayLike) -> None:
        vars(self).update(weights=weights, rates=rates)  # `_set` would freeze the caller's arrays
        self._set(**checked(self, "weights", "rates", arrays=True))
        check.same_length(weights=self.weights, rates=self.rates)
        if not self.weights.any():
            raise ValueError(f"weights must not all be 0, got {self.weights}")

    def mixture(self, shortest: float, longest: float) -> Mixture:
        """The kernel's own terms."""
        used = self.weights > 0
        return self.weights[used], self.rates[used]


@dataclass(frozen=True, eq=False)
class BernsteinKernel(Frozen, Kernel):
    """K(t) = ∫ exp(-x t) density(x) dx over `support`, with x per year (Assumption 1.1).

    The density must be nonnegative. It may jump, and may have a power singularity at an end of
    its support. A spike narrower than 1% of its position needs a `support` that is as narrow.

    >>> regular = BernsteinKernel(lambda x: 1.0, support=(0, 1))
    >>> round(regular(1.0), 6)  # (1 - exp(-t)) / t
    0.632121
    """

    density: Callable[[Any], Any]
    support: tuple[float, float] = (0.0, math.inf)

    def __post_init__(self) -> None:
        if not callable(self.density):
            raise TypeError(f"density must be a function of the rate, got {self.density!r}")
        if np.shape(self.support) != (2,):
            raise ValueError(f"support must be a pair (low, high), got {self.support!r}")
        low = check.number("support[0]", self.support[0], 0.0)
        high = self.support[1]
        if high != math.inf:
            high = check.number("support[1]", high, low, above=True)
        self._set(support=(low, high))
        self.mixture(1.0, 1.0)  # a bad density fails here, not in the first price

    @cached_property
    def _terms(self) -> ExponentialKernel:
        return ExponentialKernel(*mixture_from_density(self.density, *self.support))

    def _at(self, times: Floats) -> Floats:
        values = _from_mixture(self, times)
        if math.isinf(self.support[1]) and not times.all():
            values[times == 0] += mass_beyond_fastest_rate(self.density)
        return values

    def mixture(self, shortest: float, longest: float) -> Mixture:
        """An adaptive quadrature of the density."""
        return self._terms.mixture(shortest, longest)
