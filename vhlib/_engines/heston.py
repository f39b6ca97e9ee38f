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


@inlined
def _root(x: complex) -> complex:
    large = math.sqrt((math.sqrt(_norm(x)) + abs(x.real)) / 2)
    small = x.imag / (2 * large + 1e-300)
    right = x.real >= 0
    return complex(large if right else abs(small), small if right else math.copysign(large, x.imag))


@inlined
def _series(coefficients: Floats, x: complex) -> complex:
    """A real power series, by Goertzel's recurrence, which takes half the work of Horner's."""
    twice, square, now, before = 2 * x.real, _norm(x), 0.0, 0.0
    for k in range(coefficients.size - 1, -1, -1):
        now, before = coefficients[k] - square * before + twice * now, now
    return complex(now - x.real * before, x.imag * before)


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
        if _norm(d) * h * h > _SHORT:
            spread = _over(1 - cmath.exp(-d * h), d)
            bend = _over(h - spread, d)
        else:
            bend = _series(_EXP_SERIES, d * h) * (h * h)  # (h - E) / d
            spread = h - d * bend
        x = -0.5 * plus * spread
        if real and ((1 + x) * cmath.exp(0.5j * d.imag * h)).real <= 0:
            return complex(np.nan, np.nan), complex(np.nan, np.nan)
        if _norm(x) > _SMALL:
            logarithm = complex(math.log(_norm(1 + x)) / 2, math.atan2(x.imag, 1 + x.real))
            remainder = _over(x - logarithm, x * x)
        else:
            remainder = _series(_LOG_SERIES, x)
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
    values, slopes, roots = np.empty((2, nodes)), np.empty((2, nodes)), np.empty((2, nodes))
    losses, xs, logs = np.empty((2, nodes)), np.empty((2, nodes)), np.empty((2, nodes))
    gains, areas, short = np.empty((2, nodes)), np.empty((2, nodes)), np.empty(nodes)
    for j in range(lengths.size):
        h, g = lengths[j], profile[j]
        # Short loops on real planes vectorise. F, J and d are kept multiplied by h.
        for n in range(nodes):
            p, q = s[n] * g + w[n], psi[n]
            free, linear = p * (p - 1) * 0.5, rho * sigma * p - kappa
            _put(values, n, (free + (linear + 0.5 * square * q) * q) * h)
            _put(slopes, n, (linear + square * q) * h)
            _put(roots, n, linear * linear - 2 * square * free)
        for n in range(nodes):
            _put(roots, n, _root(_get(roots, n)) * h)
        for n in range(nodes):
            d = _get(roots, n)
            _put(losses, n, d * _series(_EXP_SERIES, d))  # 1 - E / h
        for n in range(nodes):
            x = (_get(slopes, n) + _get(roots, n)) * (_get(losses, n) - 1) * 0.5
            _put(xs, n, x)
            _put(logs, n, x * _series(_LOG_SERIES, x))  # 1 - log(1 + x) / x
        for n in range(nodes):
            value, lost, minus = _get(values, n), _get(losses, n), _get(slopes, n) - _get(roots, n)
            _put(areas, n, _over(-2 * value, minus) * (lost + (1 - lost) * _get(logs, n)))
            _put(gains, n, _over(value * (1 - lost), 1 + _get(xs, n)))
        for n in range(nodes):
            d, slope = _get(roots, n), _get(slopes, n)
            attracted = _norm(slope + d) < _norm(slope - d)
            short[n] = attracted & (_norm(d) <= _SHORT) & (_norm(_get(xs, n)) <= _SMALL)
        for n in range(nodes):
            q = psi[n]
            if short[n]:
                psi[n], area = q + _get(gains, n), (q + _get(areas, n)) * h
            else:
                p, d = s[n] * g + w[n], _get(roots, n) * (1 / h)
                psi[n], area = _long_step(h, p, d, q, (kappa, sigma, rho))
            integrals[0, n] += kappa * theta * area + v0 * (psi[n] - q)
            integrals[1, n] += 2 * math.sqrt(v0) * (psi[n] - q)
