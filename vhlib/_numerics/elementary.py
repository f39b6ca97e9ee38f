"""Elementary functions of complex lanes, in the forms that do not cancel near 0.

A transcendental one halves its argument until a short series holds in every lane, and then undoes
the halving.
"""

import math

import numpy as np

from vhlib._util.arrays import Floats
from vhlib._util.compilation import inner
from vhlib._util.lanes import Lanes, any_lane, norm, where

# Each series reaches rounding within this squared modulus.
_SHORT = 0.25
_EXP_SERIES = np.array([(-1) ** n / math.factorial(n + 2) for n in range(14)])
_SMALL = 1 / 9
_ATANH_SERIES = np.array([1 / (2 * n + 3) for n in range(11)])
_MOST_HALVINGS = 600  # only an infinite argument takes them all


@inner
def dot(weights: Floats, values: Lanes) -> Lanes:
    """Σ weights · values, over as many values as there are weights. They may be plain numbers."""
    total = 0.0
    for k in range(weights.size):
        total += weights[k] * values[k]
    return total


@inner
def root(z: Lanes) -> Lanes:
    """The square root whose real part is not negative."""
    large = math.sqrt((math.sqrt(norm(z)) + abs(z.real)) * 0.5)
    small = z.imag / (2 * large + 1e-300)
    on_the_left = complex(abs(small), where(z.imag < 0, -1, 1) * large)
    return where(z.real < 0, on_the_left, complex(large, small))


@inner
def exp(z: Lanes) -> Lanes:
    """exp(z), to a few roundings of the largest z in the lanes."""
    z, halvings = _halved(z)
    value = 1 + z * (1 + z * _series(_EXP_SERIES, -1 * z))
    for _ in range(halvings):
        value *= value
    return value


@inner
def exp_remainders(z: Lanes) -> tuple[Lanes, Lanes]:
    """(1 - exp(-z)) / z and (exp(-z) - 1 + z) / z², for Re z >= 0."""
    z, halvings = _halved(z)
    second = _series(_EXP_SERIES, z)
    first = 1 - z * second
    for _ in range(halvings):
        square = first * first * 0.5
        second = (second + square) * 0.5
        first -= z * square
        z *= 2
    return first, second


@inner
def log_remainder(x: Lanes) -> Lanes:
    """(x - log(1 + x)) / x², by log(1 + x) = 2 log √(1 + x) = 2 atanh(x / (2 + x))."""
    known = 0.0
    share = 1.0
    for _ in range(_MOST_HALVINGS):
        if not any_lane(norm(x) > _SMALL):
            break
        ratio = 1 / (1 + root(1 + x))
        x *= ratio  # now √(1 + x) - 1
        share *= ratio * ratio
        known += share
        share *= 2
    inverse = 1 / (2 + x)
    t = x * inverse
    return known + share * inverse * (1 - 2 * t * inverse * _series(_ATANH_SERIES, t * t))


@inner
def _halved(z: Lanes) -> tuple[Lanes, int]:
    """z / 2ⁿ, short enough for the exponential's series in every lane; and n."""
    halvings = 0
    while halvings < _MOST_HALVINGS and any_lane(norm(z) > _SHORT):
        z *= 0.5
        halvings += 1
    return z, halvings


@inner
def _series(coefficients: Floats, z: Lanes) -> Lanes:
    """A real power series, by Goertzel's recurrence, which takes half the work of Horner's."""
    twice = 2 * z.real
    square = norm(z)
    now = before = 0.0
    for k in range(coefficients.size - 1, -1, -1):
        now, before = coefficients[k] - square * before + twice * now, now
    return complex(now - z.real * before, z.imag * before)
