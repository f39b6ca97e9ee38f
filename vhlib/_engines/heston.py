"""The Riccati equation of the constant kernel, in closed form between two fixings.

With F = R(ψ₁, ψ₂) and J = ∂R/∂ψ₂ at the start of an interval of length h, let

    d² = J² - 2σ²F,    E = (1 - exp(-d h)) / d,    x = -(J + d) E / 2.

Then ψ₂ gains F E / (1 + x), and its integral is ψ₂ h - gap · (h - E log(1 + x) / x), where the gap
is the distance of ψ₂ from the stable root of R. Nothing is divided by σ unless σ is large.
"""

import cmath
import math

import numpy as np

from vhlib._base.arrays import Complexes, Floats, compiled, inlined

# Below these squared moduli, series replace differences that would cancel.
_SHORT, _SMALL = 4.0, 0.01
_EXP_SERIES = np.array([(-1) ** n / math.factorial(n + 2) for n in range(22)])
_LOG_SERIES = np.array([(-1) ** n / (n + 2) for n in range(14)])


@inlined
def _norm(x: complex) -> float:
    return x.real * x.real + x.imag * x.imag


@inlined
def _over(x: complex, y: complex) -> complex:
    scale = 1 / (y.real * y.real + y.imag * y.imag)
    return x * complex(y.real * scale, -y.imag * scale)


@inlined
def _get(planes: Floats, n: int) -> complex:
    return complex(planes[0, n], planes[1, n])


@inlined
def _put(planes: Floats, n: int, x: complex) -> None:
    planes[0, n], planes[1, n] = x.real, x.imag


@compiled
def _series(coefficients: Floats, x: Floats, result: Floats, work: Floats) -> None:
    """A real power series at many complex points, by Goertzel's two-term recurrence."""
    for n in range(x.shape[1]):
        work[0, n], work[1, n] = 2 * x[0, n], x[0, n] * x[0, n] + x[1, n] * x[1, n]
        result[0, n] = result[1, n] = 0.0
    for k in range(coefficients.size - 1, 0, -2):
        odd, even = coefficients[k], coefficients[k - 1]
        for n in range(x.shape[1]):
            first = odd + work[0, n] * result[0, n] - work[1, n] * result[1, n]
            result[0, n] = even + work[0, n] * first - work[1, n] * result[0, n]
            result[1, n] = first
    for n in range(x.shape[1]):
        result[0, n], result[1, n] = result[0, n] - x[0, n] * result[1, n], x[1, n] * result[1, n]


@compiled
def _long_step(
    h: float, p: complex, d: complex, q: complex, model: tuple[float, float, float]
) -> tuple[complex, complex]:
    """ψ₂ and its integral after any interval, from q. A real solution that explodes ends as NaN."""
    kappa, sigma, rho = model
    free, linear, square = p * (p - 1) * 0.5, rho * sigma * p - kappa, sigma * sigma
    area, left, real = 0j, h, p.imag == 0 and q.imag == 0
    while left > 0:
        value, slope = free + (linear + 0.5 * square * q) * q, linear + square * q
        if _norm(value) == 0 or math.isnan(q.real):
            return q, area + q * left
        plus, minus = slope + d, slope - d
        attracted = _norm(plus) < _norm(minus)
        # Away from the stable root the logarithm could wind round 0: take short steps.
        h = left if attracted or _norm(d) * left * left < 1 else _norm(d) ** -0.5
        left -= h
        bend = 0j  # (h - E) / d
        if _norm(d) * h * h > _SHORT:
            spread = _over(1 - cmath.exp(-d * h), d)
            bend = _over(h - spread, d)
        else:
            for coefficient in _EXP_SERIES[::-1]:
                bend = bend * (d * h) + coefficient * h * h
            spread = h - d * bend
        x, remainder = -0.5 * plus * spread, 0j  # (x - log(1 + x)) / x²
        if real and ((1 + x) * cmath.exp(0.5j * d.imag * h)).real <= 0:
            return complex(np.nan, np.nan), complex(np.nan, np.nan)
        if _norm(x) > _SMALL:
            remainder = _over(
                x - complex(math.log(_norm(1 + x)) / 2, math.atan2(x.imag, 1 + x.real)), x * x
            )
        else:
            for coefficient in _LOG_SERIES[::-1]:
                remainder = remainder * x + coefficient
        if _norm(plus) + _norm(minus) < 1e-200:  # σ = κ = 0
            area += q * h + value * bend
        else:
            gap = _over(2 * value, minus) if attracted else plus * (1 / square)
            area += q * h - gap * (d * bend + spread * x * remainder)
        q += _over(value * spread, 1 + x)
        if real:
            q = complex(q.real, 0.0)
    return q, area


@compiled
def march(
    lengths: Floats,
    profile: Complexes,
    s: Complexes,
    w: Complexes,
    model: tuple[float, float, float, float, float],
    psi: Complexes,
    integrals: Complexes,
) -> None:
    """Advance ψ₂, φ and ∂φ/∂√v0 over intervals on which ψ₁ = s · profile + w.

    Most intervals are short, and the series take all nodes through them at once.
    """
    kappa, sigma, rho, v0, theta = model
    square, nodes = sigma * sigma, s.size
    dh, bends = np.empty((2, nodes)), np.empty((2, nodes))
    xs, remainders = np.empty((2, nodes)), np.empty((2, nodes))
    values, slopes = np.empty((2, nodes)), np.empty((2, nodes))
    gains, areas = np.empty((2, nodes)), np.empty((2, nodes))
    work, short = np.empty((2, nodes)), np.empty(nodes)
    for j in range(lengths.size):
        h, g = lengths[j], profile[j]
        for n in range(nodes):
            p, q = s[n] * g + w[n], psi[n]
            free, linear = p * (p - 1) * 0.5, rho * sigma * p - kappa
            _put(values, n, (free + (linear + 0.5 * square * q) * q) * h)
            _put(slopes, n, (linear + square * q) * h)
            _put(work, n, linear * linear - 2 * square * free)
        for n in range(nodes):
            re, im = work[0, n], work[1, n]
            large = math.sqrt((math.sqrt(re * re + im * im) + abs(re)) / 2)
            small = im / (2 * large + 1e-300)
            dh[0, n] = h * (large if re >= 0 else abs(small))
            dh[1, n] = h * (small if re >= 0 else math.copysign(large, im))
        _series(_EXP_SERIES, dh, bends, work)
        for n in range(nodes):
            a = _get(dh, n)
            _put(xs, n, (_get(slopes, n) + a) * (a * _get(bends, n) - 1) * 0.5)
        _series(_LOG_SERIES, xs, remainders, work)
        for n in range(nodes):
            a, x, value = _get(dh, n), _get(xs, n), _get(values, n)
            lost, minus = a * _get(bends, n), _get(slopes, n) - a  # lost = 1 - E / h
            lost_to_log = (1 - lost) * x * _get(remainders, n)
            _put(areas, n, _over(-2 * value, minus) * (lost + lost_to_log))
            _put(gains, n, _over(value * (1 - lost), 1 + x))
        for n in range(nodes):
            a, slope = _get(dh, n), _get(slopes, n)
            attracted = _norm(slope - a) > _norm(slope + a)
            short[n] = attracted & (_norm(a) <= _SHORT) & (_norm(_get(xs, n)) <= _SMALL)
        for n in range(nodes):
            q = psi[n]
            if short[n] and q.imag != 0:
                psi[n], area = q + _get(gains, n), (q + _get(areas, n)) * h
            else:
                p, d = s[n] * g + w[n], _get(dh, n) * (1 / h)
                psi[n], area = _long_step(h, p, d, q, (kappa, sigma, rho))
            integrals[0, n] += kappa * theta * area + v0 * (psi[n] - q)
            integrals[1, n] += 2 * math.sqrt(v0) * (psi[n] - q)
