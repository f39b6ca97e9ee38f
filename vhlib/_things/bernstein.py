"""Bernstein measures as finite sums: fine quadratures, and the short sums that solvers carry."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import expit

from vhlib._base import validation as check
from vhlib._base.arrays import Floats
from vhlib._base.quadrature import composite, gauss_rule, resolve


def log_trapezoid(
    mass: Callable[[Floats], Floats], shortest: float, longest: float, sharpness: float = 0.0
) -> tuple[Floats, Floats]:
    """Weights and rates of the trapezoid rule for the measure mass(log x) d log x.

    The error is about exp(-π²/step). Outside the rates that the two times can tell apart the
    nodes spread out exponentially, so even a tail like x^(-0.999) takes few of them.
    `sharpness` is the power of x in the density: a high one needs a finer step.
    """
    step = 0.28 / math.sqrt(1 + sharpness / 2)
    slow, fast = -math.log(longest) - 4, -math.log(shortest) + 6
    t = np.arange(slow - 42, fast + 4.3, step)
    below, above = np.exp(slow - t), np.exp(t - fast)
    log_rates = t - below + above
    weights = step * (1 + below + above) * mass(log_rates)
    rates = np.exp(log_rates)
    shares = weights / (rates + 1 / longest)
    used = (shares > 1e-17 * shares.max()) | ((t > slow) & (weights > 0))
    return weights[used], rates[used]


def mittag_leffler_complement(alpha: float, log_x: Floats) -> Floats:
    """1 - E_α(-x^α), from its Laplace transform 1 / (p (1 + p^α)) on a parabola round the cut."""
    order = 18
    step, reach = 3 / order, np.pi * order / 12
    root = 1 + 1j * step * (np.arange(order) + 0.5)
    p = reach * root**2
    power = np.exp(np.clip(alpha * log_x, -700, 600))[:, None]
    terms = np.exp(p) / root * power / (power + p**alpha)
    return np.asarray(2 * step / np.pi * terms.sum(axis=1).real)


def discretise(density: Callable[[Any], Any], low: float, high: float) -> tuple[Floats, Floats]:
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
    last = -math.log(min(1e-7 * high / span, 1e-4)) if bounded else math.log(1e40)
    edges = np.linspace(first, last, math.ceil(2 * (last - first)) + 1)
    edges = resolve("density", lambda t: mass(t) / (1 + rate(t)), edges)
    nodes, widths = (part.ravel() for part in composite(edges, 10))
    weights, rates = mass(nodes) * widths, rate(nodes)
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


def shorten(
    weights: Floats, rates: Floats, shortest: float, longest: float, digits: float
) -> tuple[Floats, Floats]:
    """A short positive sum whose integral agrees to `digits` between the two times.

    It is a Gauss rule for k(dx) / (x + a) in the variable log((x + a) / (x + b)), which is
    linear in x for slow rates, logarithmic between a and b, and linear in 1/x for fast rates.
    """
    if rates.size <= 4:
        return weights, rates
    slowest = rates.item(rates.argmin())
    a = 3 / longest + slowest
    b = max(digits**2 / 4 / shortest, 4 * a)
    shifted = rates - slowest + a
    position, shares = -np.log1p((b - a) / shifted), weights / shifted
    # One rule over too many decades would lose its fast terms in the rounding of its slow ones.
    length = math.log(b / a)
    pieces = math.ceil(length / 16)
    order = math.ceil(digits * (0.55 + 0.25 * length / pieces))
    if rates.size <= order:
        return weights, rates
    if pieces == 1:
        position, shares = gauss_rule(position, shares, order)
    else:
        piece = np.minimum((-position * (pieces / length)).astype(int), pieces - 1)
        rules = [gauss_rule(position[piece == i], shares[piece == i], order) for i in range(pieces)]
        position, shares = (np.concatenate(parts) for parts in zip(*rules, strict=True))
    shifted = np.maximum((b - a) / np.expm1(np.maximum(-position, 1e-15)), a)
    return shares * shifted, shifted - a + slowest
