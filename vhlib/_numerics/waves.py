"""Filon's rule on given panels: a smooth function, integrated against a wave exactly.

On a panel with middle m and half-width r,

    g(m + r t) = exp(i ω r t) Σ cₙ Pₙ(t),    ∫₋₁¹ Pₙ(t) exp(i x t) dt = 2 iⁿ jₙ(x),

where ω is the mean slope of the phase of g, Pₙ is Legendre's polynomial and jₙ the spherical
Bessel function. So the nodes follow the smoothness of g alone, however fast the wave exp(i y k)
is (see "How vhlib works"). `filon` chooses the panels, and names the arrays' shapes.
"""

import math
from functools import cache

import numpy as np

from vhlib._numerics.quadrature import to_legendre
from vhlib._util.arrays import Complexes, Floats, Integers
from vhlib._util.compilation import ceiling, compiled, inner
from vhlib._util.intrinsics import zeros
from vhlib._util.lanes import WIDTH, blank, gather, scatter

ORDER = 16  # nodes on a panel, and terms of its series
_POWERS_OF_I = np.resize([1, 1j, -1, -1j], ORDER)


def wave_weights(x: Floats) -> Complexes:
    """Weights at the nodes t of [0, 1] for ∫ g(t) exp(i x (2t - 1)) dt, a row for each x."""
    moments = _POWERS_OF_I * _bessel_table(x)
    return np.asarray(np.einsum("pn,in->pi", moments, to_legendre(ORDER)))


@compiled
def _bessel_table(x: Floats) -> Floats:
    table = zeros((x.size, ORDER), np.float64)
    for n in range(x.size):
        _spherical_bessel(x[n], table[n])
    return table


@cache
def series_matrix() -> Complexes:
    """From values at the nodes to iⁿ cₙ, which is what the wave's moments multiply."""
    return np.ascontiguousarray(to_legendre(ORDER) * _POWERS_OF_I)


@compiled
def expand(
    y: Floats,
    width: Floats,
    values: Complexes,
    unchecked: int,
    frequencies: Floats,
    shifts: Floats,
    owners: Integers,
    to_series: Complexes,
) -> tuple[Floats, Complexes, Floats, float]:
    """By panel: the frequencies, the series, and the error of ending it. Then the tail's bound."""
    integrands, rows, panels, _ = values.shape
    by_panel = zeros((panels, integrands), np.float64)
    series = zeros((panels, integrands, rows, ORDER), np.complex128)
    errors = zeros(panels, np.float64)
    fastest = zeros((panels, integrands), np.float64)
    unwind = zeros(ORDER, np.complex128)
    matrix = blank((ORDER // WIDTH, ORDER))
    for part in range(len(matrix)):
        for i in range(ORDER):
            matrix[part, i] = gather(to_series[i], part * WIDTH)
    tail = 0.0
    for p in range(panels):
        for k in range(shifts.size):
            j = owners[k]
            fastest[p, j] = max(fastest[p, j], abs(shifts[k] + frequencies[j, p]))
        for j in range(integrands):
            by_panel[p, j] = frequencies[j, p]
            for i in range(ORDER // 2):  # the nodes are symmetric about the middle
                angle = frequencies[j, p] * (y[p, -1 - i] - y[p, i]) / 2
                unwind[i] = complex(math.cos(angle), math.sin(angle))
                unwind[-1 - i] = unwind[i].conjugate()
            for r in range(rows):
                for part in range(len(matrix)):
                    terms = 0.0
                    for i in range(ORDER):
                        terms += values[j, r, p, i] * unwind[i] * matrix[part, i]
                    scatter(series[p, j, r], part * WIDTH, terms)
            for r in range(rows - unchecked):
                error = (
                    _truncation(series[p, j, r], fastest[p, j] * width[p] / 2) * width[p] / np.pi
                )
                if not error <= errors[p]:
                    errors[p] += error  # unlike max, this keeps a NaN
                if p == panels - 1:
                    tail = max(tail, _tail(y[p], values[j, r, p]))
    return by_panel, series, errors, tail


@inner
def _truncation(series: Complexes, radians: float) -> float:
    """The error of ending the series, against a wave of so many radians a half-panel."""
    last = abs(series[-1]) + abs(series[-2])
    earlier = abs(series[-5]) + abs(series[-6])
    decay = min(last / (earlier + 1e-300), 1.0)
    # Against a slow wave the rule is Gauss's, and is exact for many more terms. Allow them half
    # of the decay that was seen, and a gain of at most 20.
    gain = max(decay ** (max(12 - radians, 0.0) / 8), 1 / 20)
    return float(last * gain)


@inner
def _tail(y: Floats, values: Complexes) -> float:
    """(1/π) ∫ |g| beyond this panel, where g falls like y^(-power), or like y⁻² if that is slower.

    A steeper fall need not last: where the variance can stick at 0, the transform levels off.
    """
    early = late = 1e-300
    for i in range(4):
        early = max(early, abs(values[4 + i]))
        late = max(late, abs(values[-1 - i]))
    power = math.log(early / late) / math.log(y[-4] / y[4])
    return float(late * y[-1] / np.pi / min(max(power - 1, 1e-3), 1.0))


@compiled
def sum_panels(
    left: Floats,
    width: Floats,
    frequencies: Floats,
    series: Complexes,
    shifts: Floats,
    owners: Integers,
) -> Floats:
    """The integrals of these series against each shift's wave, shaped (rows, shifts)."""
    panels, _, rows, _ = series.shape
    result = zeros((rows, shifts.size), np.float64)
    bessel = zeros(ORDER, np.float64)
    for p in range(panels):
        for k in range(shifts.size):
            j = owners[k]
            _spherical_bessel((shifts[k] + frequencies[p, j]) * width[p] / 2, bessel)
            angle = shifts[k] * (left[p] + width[p] / 2)
            cos = math.cos(angle) * width[p] / np.pi
            sin = math.sin(angle) * width[p] / np.pi
            for r in range(rows):
                re = im = 0.0
                for n in range(ORDER):
                    term = series[p, j, r, n]
                    re += term.real * bessel[n]
                    im += term.imag * bessel[n]
                result[r, k] += cos * re - sin * im
    return result


@inner
def _spherical_bessel(x: float, values: Floats) -> None:
    """jₙ(x), by the recurrence jₙ₋₁ + jₙ₊₁ = (2n + 1) jₙ / x in the direction that is stable."""
    first = math.sin(x) / x if x != 0 else 1.0
    second = first - math.cos(x)  # x j₁
    if not abs(x) < ORDER:
        inverse = 1 / x
        now = first
        after = second * inverse
        for n in range(ORDER):
            values[n] = now
            now, after = after, (2 * n + 3) * inverse * after - now
        return
    # Downwards, any start soon gives a multiple of jₙ / xⁿ. j₀ and j₁ never vanish together.
    now = 1.0
    after = 0.0
    for n in range(ORDER + 4 + ceiling(abs(x), ORDER), 0, -1):
        if n < ORDER:
            values[n] = now
        now, after = (2 * n + 1) * now - x * x * after, now
    values[0] = now
    scale = (first * now + second * after) / (now * now + (x * after) ** 2)
    for n in range(ORDER):
        values[n] *= scale
        scale *= x
