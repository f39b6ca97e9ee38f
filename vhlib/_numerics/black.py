"""Black's formula and its inverse, in logarithms, so that a price of 1e-300 is as good as any.

With the distance x = |log(F / K)| and the deviation s = σ √T, the option that is out of the
money is worth √(F K) b, where

    b(x, s) = exp(-x/2) Φ(s/2 - x/s) - exp(x/2) Φ(-s/2 - x/s),
    ∂b/∂s = exp(-x²/(2s²) - s²/8) / √(2π).

The second is log-concave in s, and so is its integral b. Newton's method on log b therefore
rises to the root from any s below it. A close start comes from leaving out s²/8, which is
Bachelier's formula: b is then x g(x / s), with g(m) = Φ′(m) / m - Φ(-m), and g is tabulated.
"""

import math

import numpy as np
from scipy.special import ndtr

from vhlib._util.arrays import Floats
from vhlib._util.compilation import ceiling, compiled, inner

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
_ASYMPTOTIC = 25.0  # from here on erfc underflows, and seven terms of its series reach rounding
_FAR = 1e4  # deviations from the money
_NARROW = 1e-5
_MOST_STEPS = 100  # only a price within rounding of its upper bound takes more than ten
_SETTLED = 1e-6  # a relative step of Halley's method, after which the error is about its cube
_HIGHEST_LOG_G = 5.0
_ENTRIES = 160  # of the table, for each unit by which log g falls, down to -20


def _inverse_of_g() -> Floats:
    m = np.geomspace(1e-3, 7.0, 2000)
    log_g = np.log(np.exp(-m * m / 2 - _LOG_ROOT_TWO_PI) / m - ndtr(-m))
    return np.asarray(np.interp(np.arange(25 * _ENTRIES) / _ENTRIES, _HIGHEST_LOG_G - log_g, m))


_MONEYNESS = _inverse_of_g()


@inner
def _mills(x: float) -> float:
    """Mills's ratio Φ(-x) / Φ′(x)."""
    if x < _ASYMPTOTIC:
        return math.erfc(x / math.sqrt(2)) / 2 * math.exp(x * x / 2 + _LOG_ROOT_TWO_PI)
    total = 1.0
    for n in range(7, 0, -1):
        total = 1 - (2 * n - 1) / (x * x) * total
    return total / x


@inner
def log_vega(x: float, s: float) -> float:
    """log ∂b/∂s."""
    return -((x / s) ** 2 + s * s / 4) / 2 - _LOG_ROOT_TWO_PI


@inner
def _price_over_vega(x: float, s: float) -> float:
    middle = x / s
    if middle > _FAR:  # the difference would cancel, and this is exact to 1 / middle²
        return s / (middle * middle)
    if s < _NARROW:  # likewise, to s²
        return s * (1 - middle * _mills(middle))
    return _mills(middle - s / 2) - _mills(middle + s / 2)


@inner
def log_price(x: float, s: float) -> float:
    """log b."""
    # At a deviation of 70 the ratio overflows, and b has long been at its bound.
    return min(log_vega(x, s) + math.log(_price_over_vega(x, s)), -x / 2)


@compiled
def log_prices(distances: Floats, deviations: Floats) -> Floats:
    """log b, for arrays."""
    prices = np.empty(distances.size)
    for n in range(distances.size):
        prices[n] = log_price(distances[n], deviations[n])
    return prices


@compiled
def deviations(distances: Floats, targets: Floats) -> tuple[Floats, Floats]:
    """`deviation_at`, for arrays; and log ∂b/∂s there."""
    found = np.empty(distances.size)
    vegas = np.empty(distances.size)
    for n in range(distances.size):
        found[n] = deviation_at(distances[n], targets[n])
        vegas[n] = log_vega(distances[n], found[n])
    return found, vegas


@inner
def deviation_at(x: float, target: float) -> float:
    """The s at which log b is the `target`, or NaN if there is none."""
    if not -np.inf < target < -x / 2:
        return np.nan
    # All are below the root, since b <= exp(-x² / (2s²)), b <= s / √(2π), and b <= x g(x / s).
    s = max(x / math.sqrt(-2 * target), math.exp(target + _LOG_ROOT_TWO_PI))
    place = (_HIGHEST_LOG_G - target + math.log(x)) * _ENTRIES
    if 0 < place < _MONEYNESS.size - 1:
        s = max(s, x / _MONEYNESS[ceiling(place, _MONEYNESS.size - 1)])
    for _ in range(_MOST_STEPS):
        ratio = _price_over_vega(x, s)
        newton = (target - log_vega(x, s) - math.log(ratio)) * ratio
        curvature = x * x / (s * s * s) - s / 4 - 1 / ratio
        step = newton / max(1 + newton * curvature / 2, 0.5)
        s += step
        if abs(step) <= _SETTLED * s:
            return s
    return np.nan
