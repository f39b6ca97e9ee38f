"""Completely monotone functions as sums of exponentials (see the chapter on Assumption 4.2).

Such a function is K(t) = ∫ exp(-x t) k(dx), for its Bernstein measure k. Any quadrature of k is
therefore a sum Σ wᵢ exp(-xᵢ t), here called a mixture. `log_trapezoid` and
`mixture_from_density` give fine ones, with hundreds of terms. `shorten` makes of those the few
terms that a solver carries.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import expit

from vhlib._numerics.jacobi import fill_rule
from vhlib._numerics.quadrature import composite, resolve
from vhlib._util import validation as check
from vhlib._util.arrays import Floats
from vhlib._util.compilation import ceiling, compiled
from vhlib._util.intrinsics import zeros

Mixture = tuple[Floats, Floats]  # the weights w, and the rates x per year

_LOG_STEP = 0.28  # the trapezoid rule's error, about exp(-π²/step), is then below rounding
_SLOW = -4  # log x, below which a time of 1 can hardly tell rates apart
_NEGLIGIBLE = 1e-17  # a slow term's share of the largest
_REMEMBERED = 32  # rules: a solver always asks for the same ratio of times
_FASTEST_RATE = 1e40
_FEW_TERMS = 4  # a sum as short as this is never shortened
_WIDEST_SPAN = 16.0  # in log x: a wider rule would lose its fast terms in its slow ones' rounding
_MOST_PIECES = 100  # of that span: more than the floats have


def log_trapezoid(
    mass: Callable[[Floats], Floats], shortest: float, longest: float, sharpness: float = 0.0
) -> Mixture:
    """Weights and rates of the trapezoid rule for the measure mass(log x) d log x.

    Outside the rates that the two times can tell apart the nodes spread out exponentially, so
    even a tail like x^(-0.999) takes few of them.
    `sharpness` is the power of x in the density: a high one needs a finer step.
    """
    step = _LOG_STEP / math.sqrt(1 + sharpness / 2)
    nodes = _nodes(round(1e9 * math.log(longest / shortest)) / 1e9, step)
    return _trimmed(nodes, mass(nodes[0] - math.log(longest)), float(longest))


@lru_cache(maxsize=_REMEMBERED)
def _nodes(span: float, step: float) -> Floats:
    """Rows of log x, x and the nodes' widths, for the times from exp(-span) to 1."""
    fast = span + 6
    t = np.arange(_SLOW - 42, fast + 4.3, step)
    below = np.exp(_SLOW - t)
    above = np.exp(t - fast)
    log_rates = t - below + above
    return np.array([log_rates, np.exp(log_rates), step * (1 + below + above)])


@compiled
def _trimmed(nodes: Floats, masses: Floats, longest: float) -> Mixture:
    """The terms for times up to `longest`, but for those that are 0, or slow and negligible."""
    largest = 0.0
    for k in range(masses.size):
        largest = max(largest, nodes[2, k] * masses[k] / (nodes[1, k] + 1))
    terms = zeros((2, masses.size), np.float64)
    count = 0
    for k in range(masses.size):
        weight = nodes[2, k] * masses[k]
        if weight > (_NEGLIGIBLE * largest if nodes[0, k] < _SLOW - 1 else 0.0):
            terms[0, count] = weight
            terms[1, count] = nodes[1, k] / longest
            count += 1
    return terms[0, :count], terms[1, :count]


def mittag_leffler_complement(alpha: float, log_x: Floats) -> Floats:
    """1 - E_α(-x^α), from its Laplace transform 1 / (p (1 + p^α)) on a parabola round the cut."""
    order = 18
    step = 3 / order
    focus = np.pi * order / 12
    root = 1 + 1j * step * (np.arange(order) + 0.5)
    p = focus * root**2
    power = np.exp(np.clip(alpha * log_x, -700, 600))[:, None]
    terms = np.exp(p) / root * power / (power + p**alpha)
    return np.asarray(2 * step / np.pi * terms.sum(axis=1).real)


def mixture_from_density(density: Callable[[Any], Any], low: float, high: float) -> Mixture:
    """Weights and rates of an adaptive quadrature of `density` on (low, high)."""
    bounded = math.isfinite(high)
    span = high - low if bounded else 1.0

    def rate(t: Floats) -> Floats:
        return np.asarray(low + span * (expit(t) if bounded else np.exp(t)))

    def mass(t: Floats) -> Floats:
        values = check.array("density", check.sample("density", density, rate(t)), 0.0)
        return np.asarray(values * span * (expit(t) * expit(-t) if bounded else np.exp(t)))

    # Stop where x can no longer be told from an end point; a power law stands for the rest.
    first = math.log(min(max(1e-7 * low, 1e-20 * min(span, 1.0)) / span, 1e-4))
    last = -math.log(min(1e-7 * high / span, 1e-4)) if bounded else math.log(_FASTEST_RATE)
    edges = np.linspace(first, last, math.ceil(2 * (last - first)) + 1)
    edges = resolve("density", lambda t: mass(t) / (1 + rate(t)), edges)
    nodes, widths = (part.ravel() for part in composite(edges, 10))
    weights = mass(nodes) * widths
    rates = rate(nodes)
    for end, inward in ((first, 1.0), (last, -1.0)):
        outer, inner = mass(np.array([end, end + 0.1 * inward]))
        if outer == 0:
            continue
        decay = 10 * math.log(inner / outer) if inner > 0 else -math.inf
        if inward < 0 and not bounded:
            if decay <= -0.5 + 1e-9:
                raise ValueError("density must fall faster than x^(-1/2), or K² has no integral")
        elif decay <= 1e-9:
            raise ValueError(f"density must be integrable at both ends of support {(low, high)}")
        else:
            weights = np.append(weights, outer / decay)
            rates = np.append(rates, rate(np.array([end - inward * math.log1p(1 / decay)])))
    if not weights.any():
        raise ValueError(f"density must be positive somewhere on support {(low, high)}")
    return weights, rates


def mass_beyond_fastest_rate(density: Callable[[Any], Any]) -> float:
    """∫ density over the rates that `mixture_from_density` leaves out of an unbounded support.

    They matter only to K(0), which is infinite unless the density falls faster than 1 / x.
    """
    rates = _FASTEST_RATE * np.exp([0.0, -0.1])
    outer, inner = rates * check.sample("density", density, rates)
    if outer == 0:
        return 0.0
    decay = 10 * math.log(inner / outer) if inner > 0 else -math.inf
    return float(outer / decay) if decay > 1e-9 else math.inf


@compiled
def shorten(mixture: Mixture, shortest: float, longest: float, digits: float) -> Mixture:
    """A short positive sum whose integral agrees to `digits` between the two times.

    It is a Gauss rule for k(dx) / (x + a) in the variable log((x + a) / (x + b)), which is
    linear in x for slow rates, logarithmic between a and b, and linear in 1/x for fast rates.
    """
    weights, rates = mixture
    slowest = np.inf
    for k in range(rates.size):
        slowest = min(slowest, rates[k])
    a = 3 / longest + slowest
    b = max(digits * digits / 4 / shortest, 4 * a)
    length = math.log(b / a)
    pieces = ceiling(length / _WIDEST_SPAN, _MOST_PIECES)
    order = ceiling(digits * (0.55 + 0.25 * length / pieces), rates.size)
    if rates.size <= _FEW_TERMS or not 0 < order < rates.size:
        return weights, rates

    room = zeros((order + 3, rates.size), np.float64)
    positions = room[0]
    shares = room[1]
    rule = zeros((3, order), np.float64)
    short = zeros((2, pieces * order), np.float64)
    for k in range(rates.size):
        positions[k] = -math.log1p((b - a) / (rates[k] - slowest + a))
    count = 0
    for piece in range(pieces):
        low = length * piece / pieces
        high = length * (piece + 1) / pieces if piece < pieces - 1 else np.inf
        for k in range(rates.size):
            shares[k] = weights[k] / (rates[k] - slowest + a) * (low <= -positions[k] < high)
        for n in range(fill_rule(positions, shares, room[2:], rule)):
            shifted = max((b - a) / math.expm1(max(-rule[0, n], 1e-15)), a)
            short[0, count] = rule[1, n] * shifted
            short[1, count] = shifted - a + slowest
            count += 1
    return short[0, :count], short[1, :count]
