"""One contour integral for each of many states, by Filon's rule on the octaves of the line.

A state is a log-moneyness m and some factors Y. Its integral, along z = ℓ + iy, is

    J = ∫ exp(z m + φ(z) + Σ cₖ(z) Yₖ) ζ(z) dy,

which is the price H_t of Theorem 4.4 on one path, with cₖ = wₖ ηₖ. The exponents φ and cₖ are
smooth, and are known as a Legendre series on each of [0, ½], [½, 1], [1, 2], and so on. Each
integral is taken with three multipliers: 1, z and Σ cₖ. This rule serves any ζ and cannot alias.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from vhlib._numerics import filon, waves
from vhlib._numerics.quadrature import composite, to_legendre
from vhlib._numerics.refinement import Attempt, refine
from vhlib._util.arrays import Complexes, Floats

MOST_OCTAVES = 40
_MOST_SPLITS = 6
_SMOOTH = 1e-8  # the last terms of ζ's series, relative to ζ, once a piece is short enough
_ROUNDING = 1e-13  # of ζ's phase, per unit of y


def octaves(first: int, last: int) -> tuple[Floats, Floats]:
    """The edges and the nodes of octaves `first` to `last` - 1."""
    edges = np.exp2(np.arange(first - 2, last - 1, dtype=float))
    edges[edges < 0.5] = 0.0
    return edges, composite(edges, waves.ORDER)[0]


class Piece(NamedTuple):
    """Part of an octave: its nodes, their places in [0, 1] of the octave, and ζ there."""

    y: Floats
    places: Floats
    width: float
    zeta: Complexes
    frequency: float
    error: float


class Density(NamedTuple):
    """ζ along Re z = `line`."""

    zeta: Callable[[Complexes], Complexes]
    line: float

    def pieces(self, octave: int) -> list[Piece]:
        """The octave, cut into pieces that are short enough to follow the waves of ζ."""
        left, right = octaves(octave, octave + 1)[0]
        tol = _SMOOTH + _ROUNDING * right
        pieces, error = refine(self._cuts(left, right), tol)
        return [piece._replace(error=0.0) for piece in pieces] if error <= tol else pieces

    def _cuts(self, left: float, right: float) -> Iterator[Attempt[list[Piece]]]:
        for count in 2 ** np.arange(_MOST_SPLITS + 1):
            places = composite(np.linspace(0, 1, count + 1), waves.ORDER)[0]
            y = left + (right - left) * places
            values = self.zeta(self.line + 1j * y)
            frequencies = filon.own_frequencies(self.zeta, self.line + 1j * y)
            smooth = values * np.exp(-1j * frequencies[:, None] * (y - y[:, :1]))
            errors = np.abs(smooth @ to_legendre(waves.ORDER)[:, -2:]).sum(axis=1)
            widths = [(right - left) / count] * count
            pieces = list(map(Piece, y, places, widths, values, frequencies, errors))
            yield Attempt(pieces, errors.max() / (np.abs(values).max() + 1e-300))


def integrate(
    exponents: Complexes,
    density: Density,
    moneyness: Floats,
    factors: Floats,
    scales: Floats,
    tol: float,
) -> Attempt[Floats]:
    """J shaped (sets, 3, states), and a bound on what the last octave or ζ's waves leave out.

    `exponents` is shaped (octaves, sets, 1 + factors, ORDER), and `scales` says how much each of
    the three multipliers matters. A state drops out once its tail is below `tol`.
    """
    results = np.zeros((exponents.shape[1], 3, moneyness.size))
    states = np.vstack([np.ones(moneyness.size), factors])
    live = np.arange(moneyness.size)
    tail = np.zeros(1)
    unresolved = 0.0
    for octave, series in enumerate(exponents):
        tail = np.zeros(live.size)
        for piece in density.pieces(octave):
            part = _on_piece(series, piece, density.line, moneyness[live], states[:, live], scales)
            results[:, :, live] += part.values
            unresolved += part.unresolved
            tail = np.maximum(tail, part.tail)
        unfinished = ~(tail < tol)
        live = live[unfinished]
        tail = tail[unfinished]
        if not live.size or unresolved > 10 * tol:
            break
    return Attempt(results, float(tail.max(initial=0.0) + unresolved))


class _Part(NamedTuple):
    values: Floats
    unresolved: float
    tail: Floats


def _on_piece(
    series: Complexes, piece: Piece, line: float, moneyness: Floats, states: Floats, scales: Floats
) -> _Part:
    y = piece.y
    middle = (y[0] + y[-1]) / 2
    table = np.einsum("ski,ji->skj", series, legvander(2 * piece.places - 1, waves.ORDER - 1))
    exponent = np.einsum("ski,kn->sni", table, states)
    frequency = filon.mean_slopes(exponent[0].imag, y) + piece.frequency
    at_middle = (line + 1j * middle) * moneyness
    exponent += at_middle[:, None] - 1j * np.outer(frequency, y - middle)
    smooth = np.exp(exponent)

    multipliers = np.stack([np.ones(y.size), line + 1j * y, table[0, 1:].sum(axis=0)])
    wave = moneyness + frequency
    weighted = smooth * piece.zeta * waves.wave_weights(wave * piece.width / 2)
    values = 2 * piece.width * np.einsum("sni,ri->srn", weighted, multipliers).real

    sizes = np.abs(smooth[0]) * (scales @ np.abs(multipliers))
    # An integrand that turns cancels within one wavelength.
    length = np.minimum(y[-1], 1 / (np.abs(wave) + 1e-300))
    tail = 4 * sizes[:, -1] * np.abs(piece.zeta[-4:]).max() * length
    return _Part(values, 2 * piece.width * piece.error * sizes.max(), tail)
