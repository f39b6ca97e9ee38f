"""One contour integral for each of many paths: J = ∫ exp(z m + φ(z) + Σ w_k η_k(z) Y_k) ζ(z) dy.

The exponents are smooth, and are known as a Legendre series on each octave of the contour. Each
integral is taken with three multipliers: 1, z and ψ₂(z). There are two routes.

`by_panels` is Filon's rule on the octaves. It serves any ζ and any law, and cannot alias.

`by_midpoints` is some fifty times faster, for ζ = 1 / (2π z (z - 1)) on Re z = 1/2. The midpoint
rule with step h confuses log-moneyness that differs by 2π/h, so each path takes its own step from
a Chernoff bound on its own law; if the strike is outside that law, the answer is the limit.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import NDArray

from vhlib._base.arrays import Complexes, Floats, Integers, compiled, inlined
from vhlib._base.quadrature import composite, to_legendre
from vhlib._engines import contour

_CHUNK = 16
_MOST_CHUNKS = 128  # beyond this, the panels are the faster route
_MOST_SPLITS = 6
_RUNGS = 3  # steps to choose from in each octave
MOST_OCTAVES = 40
_NO_SUM = -(2**15)  # the rung of a path whose whole law is on one side of the strike


def octaves(first: int, last: int) -> tuple[Floats, Floats]:
    """Edges and nodes of panels `first` to `last` - 1, of [0, ½], [½, 1], [1, 2], and so on."""
    edges = np.exp2(np.arange(first - 2, last - 1, dtype=float))
    edges[edges < 0.5] = 0.0
    return edges, composite(edges, contour.ORDER)[0]


class Density:
    """ζ along a line, on pieces of each octave that are short enough to follow its waves."""

    def __init__(self, zeta: Callable[[Complexes], Complexes], line: float) -> None:
        self.zeta, self.line = zeta, line

    def pieces(
        self, octave: int
    ) -> Iterator[tuple[Floats, Floats, float, Complexes, float, float]]:
        """Of each: the nodes, their place in the octave, the width, ζ, its frequency and error."""
        left, right = octaves(octave, octave + 1)[0]
        for count in 2 ** np.arange(_MOST_SPLITS + 1):
            places = composite(np.linspace(0, 1, count + 1), contour.ORDER)[0]
            y = left + (right - left) * places
            values = self.zeta(self.line + 1j * y)
            frequencies = contour.own_frequencies(self.zeta, self.line + 1j * y)
            smooth = values * np.exp(-1j * frequencies[:, None] * (y - y[:, :1]))
            errors = np.abs(smooth @ to_legendre(contour.ORDER)[:, -2:]).sum(axis=1)
            if errors.max() <= (1e-8 + 1e-13 * right) * np.abs(values).max():
                errors *= 0
                break
        return zip(
            y, places, [(right - left) / count] * count, values, frequencies, errors, strict=True
        )


def by_panels(
    exponents: Complexes,
    density: Density,
    moneyness: Floats,
    factors: Floats,
    scales: Floats,
    tol: float,
) -> tuple[Floats, float]:
    """J shaped (sets, 3, paths), and a bound on what the last octave or ζ's waves leave out.

    `exponents` is shaped (octaves, sets, 1 + factors, ORDER), and `scales` says how much each of
    the three multipliers matters.
    """
    results = np.zeros((exponents.shape[1], 3, moneyness.size))
    state = np.vstack([np.ones(moneyness.size), factors])
    live, tail, unresolved = np.arange(moneyness.size), np.zeros(1), 0.0
    for octave, series in enumerate(exponents):
        m, tail = moneyness[live], np.zeros(live.size)
        for y, places, width, zeta, frequency, error in density.pieces(octave):
            table = np.einsum("ski,ji->skj", series, legvander(2 * places - 1, contour.ORDER - 1))
            exponent, middle = np.einsum("ski,kn->sni", table, state[:, live]), (y[0] + y[-1]) / 2
            slope = contour.slopes(exponent[0].imag, y[None]) + frequency
            exponent += ((density.line + 1j * middle) * m)[:, None] - 1j * np.outer(
                slope, y - middle
            )
            values = np.exp(exponent)
            multipliers = np.stack([y**0, density.line + 1j * y, table[0, 1:].sum(axis=0)])
            weighted = values * zeta * contour.wave_weights((m + slope) * width / 2)
            results[:, :, live] += 2 * width * np.einsum("sni,ri->srn", weighted, multipliers).real
            sizes = np.abs(values[0]) * (scales @ np.abs(multipliers))
            unresolved += 2 * width * error * sizes.max()
            # An integrand that turns cancels within one wavelength.
            length = np.minimum(y[-1], 1 / (np.abs(m + slope) + 1e-300))
            tail = np.maximum(tail, 4 * sizes[:, -1] * np.abs(zeta[-4:]).max() * length)
        live, tail = live[~(tail < tol)], tail[~(tail < tol)]
        if not live.size or unresolved > 10 * tol:
            break
    return results, float(tail.max(initial=0.0) + unresolved)


def by_midpoints(
    exponents: Complexes,
    moments: tuple[Floats, Floats],
    moneyness: Floats,
    factors: Floats,
    scales: Floats,
    tol: float,
) -> tuple[Floats, Floats, Integers]:
    """The midpoint sums (sets, 3, paths), what they lack, and the paths that are left undone.

    `moments` holds real offsets p, and the exponents at z = 1/2 + p shaped (1 + factors, offsets).
    The sums lack multiples of the integrand's values at the poles z = 1 and z = 0, shaped
    (2, paths). If a path's whole law is on one side of the strike, one pole is all of J.
    """
    rungs, poles = _periods(*moments, moneyness, factors, -math.log(tol))
    order = rungs.argsort(kind="stable")
    sums, undone = _midpoint_sums(exponents, order, rungs, moneyness, factors, scales, tol, poles)
    return sums, poles, undone


@compiled
def add_real_power(
    total: Floats,
    table: Floats,
    multipliers: Floats,
    log_size: Floats,
    factors: Floats,
    weights: Floats,
) -> None:
    """total[set, r] += weights · multipliers[r] · exp(log_size + table[set] · (1, factors))."""
    terms = np.empty(log_size.size)
    for s in range(len(table)):
        for n in range(terms.size):
            terms[n] = log_size[n] + table[s, 0]
        for k in range(len(factors)):
            for n in range(terms.size):
                terms[n] += table[s, k + 1] * factors[k, n]
        for n in range(terms.size):
            term = weights[n] * math.exp(terms[n])
            for r in range(multipliers.size):
                total[s, r, n] += multipliers[r] * term


@compiled
def _periods(
    offsets: Floats, exponents: Floats, moneyness: Floats, factors: Floats, depth: float
) -> tuple[NDArray[np.int16], Floats]:
    """P(±X > x) <= exp(-depth) once x >= (log E[exp(±pX)] + depth) / p, for any p > 0."""
    paths = moneyness.size
    widths, logs = np.full((2, paths), np.inf), np.empty(paths)
    for j in range(offsets.size):
        logs.fill(exponents[0, j])
        for k in range(factors.shape[0]):
            load = exponents[k + 1, j]
            for n in range(paths):
                logs[n] += load * factors[k, n]
        side, inverse = int(offsets[j] > 0), 1 / abs(offsets[j])
        for n in range(paths):
            width = ((logs[n] if logs[n] > 0 else 0.0) + depth) * inverse
            widths[side, n] = width if width < widths[side, n] else widths[side, n]
    rungs, poles = np.empty(paths, np.int16), np.zeros((2, paths))  # short integers sort fast
    for n in range(paths):
        low, high = moneyness[n] - widths[0, n], moneyness[n] + widths[1, n]
        if high < 0 or low > 0:
            rungs[n], poles[int(low > 0), n] = _NO_SUM, -1.0
        else:
            rungs[n] = math.ceil(_RUNGS * math.log2(max(high, -low)))
    return rungs, poles


@compiled
def _tabulate(series: Complexes, step: float, chunk: int, scales: Floats, table: Floats) -> float:
    """Interpolate one chunk of midpoints. Returns the weight of its last node, or 0 off the end.

    `table[set, k]` holds the real and imaginary exponents; then come the three weights, and y.
    """
    panels, sets, rows, order = series.shape
    legendre, weight = np.empty(order), 0.0
    for i in range(_CHUNK):
        y = (chunk * _CHUNK + i + 0.5) * step
        p = max(math.floor(math.log2(y)) + 2, 0)
        if p >= panels:
            return 0.0
        t = 4 * y - 1 if p == 0 else y * 2.0 ** (3 - p) - 3
        legendre[0], legendre[1] = 1.0, t
        for n in range(1, order - 1):
            legendre[n + 1] = ((2 * n + 1) * t * legendre[n] - n * legendre[n - 1]) * (1 / (n + 1))
        psi2, zeta = 0j, -step / (np.pi * (y * y + 0.25))
        for s in range(sets):
            for k in range(rows):
                value = 0j
                for n in range(order):
                    value += series[p, s, k, n] * legendre[n]
                table[s, k, i], table[s, k, _CHUNK + i] = value.real, value.imag
                if s == 0 and k > 0:
                    psi2 += value
        table[0, rows, i], table[0, rows, _CHUNK + i] = zeta, y
        table[0, rows + 1, i], table[0, rows + 1, _CHUNK + i] = psi2.real, psi2.imag
        weight = -zeta * (scales[0] + scales[1] * (y + 0.5) + scales[2] * abs(psi2))
    return weight


@compiled
def _midpoint_sums(
    series: Complexes,
    order: Integers,
    rungs: NDArray[np.int16],
    moneyness: Floats,
    factors: Floats,
    scales: Floats,
    tol: float,
    poles: Floats,
) -> tuple[Floats, Integers]:
    """Sum path by path, in `order` of their rungs, so that one table serves many in turn."""
    sets, rows = series.shape[1], series.shape[2]
    table, limits = np.empty((_MOST_CHUNKS, sets, rows + 2, 2 * _CHUNK)), np.empty(_MOST_CHUNKS)
    state, exponent = np.empty(rows), np.empty(2 * _CHUNK)
    sums, undone = np.zeros((sets, 3, order.size)), np.empty(order.size, np.intp)
    rung, step, share, filled, failures = _NO_SUM, 0.0, 0.0, 0, 0
    for n in order:
        if rungs[n] == _NO_SUM:
            continue
        if rungs[n] != rung:
            rung, step, filled = rungs[n], 2 * np.pi * 2.0 ** (-rungs[n] / _RUNGS), 0
            share = 1 / (1 + math.exp(np.pi / step))  # of each pole, which the rule takes in
        for k in range(1, rows):
            state[k] = factors[k - 1, n]
        m, done = moneyness[n], False
        for c in range(_MOST_CHUNKS):
            if c == filled:
                weight = _tabulate(series, step, c, scales, table[c])
                if weight == 0:
                    break
                # What is left is at most about a third as many terms again, none of them larger.
                limits[c], filled = math.log(tol / (weight * (c + 1) * _CHUNK / 3)), c + 1
            for s in range(sets - 1, -1, -1):
                for i in range(2 * _CHUNK):
                    exponent[i] = table[c, s, 0, i]
                for k in range(1, rows - 3, 4):  # four at a time spares loads and stores
                    f0, f1, f2, f3 = state[k], state[k + 1], state[k + 2], state[k + 3]
                    for i in range(2 * _CHUNK):
                        pair = f0 * table[c, s, k, i] + f1 * table[c, s, k + 1, i]
                        exponent[i] += (
                            pair + f2 * table[c, s, k + 2, i] + f3 * table[c, s, k + 3, i]
                        )
                for k in range(rows - (rows - 1) % 4, rows):
                    factor = state[k]
                    for i in range(2 * _CHUNK):
                        exponent[i] += factor * table[c, s, k, i]
                plain = times_z = times_psi2 = 0.0
                for i in range(_CHUNK):
                    zeta, y = table[c, 0, rows, i], table[c, 0, rows, _CHUNK + i]
                    re, im = _exp(exponent[i], exponent[_CHUNK + i] + y * m)
                    plain += zeta * re
                    times_z += zeta * (0.5 * re - y * im)
                    times_psi2 += zeta * (
                        re * table[c, 0, rows + 1, i] - im * table[c, 0, rows + 1, _CHUNK + i]
                    )
                sums[s, 0, n] += plain
                sums[s, 1, n] += times_z
                sums[s, 2, n] += times_psi2
            if exponent[_CHUNK - 1] + m / 2 < limits[c]:
                poles[0, n], poles[1, n], done = -share, -share, True
                break
        if not done:
            undone[failures], failures = n, failures + 1
        for s in range(sets):
            for r in range(3):
                sums[s, r, n] *= math.exp(m / 2)
    return sums, undone[:failures]


@inlined
def _exp(x: float, y: float) -> tuple[float, float]:
    """exp(x + iy) for x below 1, to 1e-10, by polynomials that vectorise where libm does not."""
    x = (x if x > -40.0 else -40.0) * (1 / 64)
    size = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720))))))
    for _ in range(3):
        size *= size
    a = (y - 2 * np.pi * np.floor(y * (0.5 / np.pi) + 0.5)) * (1 / 8)
    b = a * a
    re = size * (
        1 - b * (1 / 2 - b * (1 / 24 - b * (1 / 720 - b * (1 / 40320 - b * (1 / 3628800)))))
    )
    im = size * a * (1 - b * (1 / 6 - b * (1 / 120 - b * (1 / 5040 - b * (1 / 362880)))))
    for _ in range(3):  # an eighth of the exponent, squared three times
        re, im = re * re - im * im, 2 * re * im
    return re, im
