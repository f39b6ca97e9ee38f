"""The price, the hedge and the exposure of a geometric option along paths (Theorems 4.1, 4.4)."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from vhlib._base import validation as check
from vhlib._base.arrays import Complexes, Floats
from vhlib._base.quadrature import to_legendre
from vhlib._engines import contour, inversion
from vhlib._engines.exponents import Exponents, has_second_moment
from vhlib._engines.simulation import Snapshot
from vhlib._methods.contract import Contract
from vhlib._methods.settlement import payoffs
from vhlib._things.model import VolterraHeston
from vhlib._things.monitoring import SAME_TIME
from vhlib._things.payoffs import Vanilla

STRATEGIES = ("gkw", "delta", "discrete")
TOLERANCE = 1e-5  # in shares
_GROUP = 4  # octaves that share a mesh
_MOST_ROWS = 40_000  # of the tables, at about 15 kB each while they are built
_OFFSETS = np.outer([-0.5, 0.5], 2.0 ** np.arange(30)).ravel()


class Holding(NamedTuple):
    """At one date, in money of the payment date: H_t, S_t ϑ_t and Q_t on each path."""

    value: Floats
    position: Floats
    exposure: Floats


def require_second_moment(model: VolterraHeston, expiry: float) -> None:
    """Refuse a model in which squared hedging errors have no mean."""
    if expiry > 0 and not has_second_moment(model, expiry):
        raise ValueError(
            f"S has no second moment at the expiry {expiry:g}, so a mean squared hedging error "
            f"may not exist: lower sigma={model.sigma:g} or rho={model.rho:g}, or the expiry"
        )


def _kink(z: Complexes) -> Complexes:
    return np.asarray(1 / (2 * np.pi * z * (z - 1)))


class _Leg:
    """H_t(z, 1 - z) if `floats`, or else H_t(z, 0), at each date.

    Its methods work with arrays shaped (sets, 3, paths): H_t times 1, ψ₁ and ψ₂.
    """

    def __init__(self, exponents: Exponents, floats: bool, remaining: Floats, tol: float) -> None:
        self.exponents, self.floats, self.remaining, self.tol = exponents, floats, remaining, tol
        poles = self._solve(np.array([0j, 1 + 0j]), prune=False).real
        self.poles = np.ascontiguousarray(np.moveaxis(poles, -1, 0))

    def _solve(self, z: Complexes, prune: bool) -> Complexes:
        table, error = self.exponents.solve(z, (1 - z) * self.floats, self.tol, prune)
        if not error <= 10 * self.tol:
            raise check.AccuracyError(
                f"tol={self.tol:g} cannot be met along paths: reached {error:.1e}"
            )
        return table

    def add_pole(
        self, total: Floats, date: int, z: int, log_size: Floats, factors: Floats, weights: Floats
    ) -> None:
        """Add `weights` times the value at z = 1 or 0, of which exp(log_size) is known."""
        table, psi1 = self.poles[z, date], self.remaining[date] if z else self.floats
        multipliers = np.array([1.0, psi1, table[0, 1:].sum()])
        inversion.add_real_power(total, table, multipliers, log_size, factors, weights)


class _Line(_Leg):
    """A leg with a density on its line. That of a call or a put takes the fast route."""

    def __init__(
        self,
        exponents: Exponents,
        floats: bool,
        remaining: Floats,
        tol: float,
        density: inversion.Density,
    ) -> None:
        super().__init__(exponents, floats, remaining, tol)
        self.density = density
        groups: list[Complexes] = []
        for first in range(0, inversion.MOST_OCTAVES, _GROUP):
            y = inversion.octaves(first, first + _GROUP)[1]
            groups.append(self._solve(density.line + 1j * y.ravel(), prune=True))
            if exponents.has_died_out(groups[-1][:, 0, 0, -1]):
                break
        values = np.concatenate(groups, axis=-1).reshape(*groups[0].shape[:3], -1, contour.ORDER)
        self.table = np.einsum("dskpi,in->dpskn", values, to_legendre(contour.ORDER), order="C")
        # Real moments, for Chernoff's bound. Those that explode are NaN, and are left out.
        solver = exponents.equation.solver(2, 1e3, exponents.kernel)
        z = (0.5 + _OFFSETS).astype(complex)
        self.moments = []
        for logs in exponents.on(solver, z, (1 - z) * floats)[:, 0].real:
            finite = np.isfinite(logs).all(axis=0)
            self.moments.append((_OFFSETS[finite], np.ascontiguousarray(logs[:, finite])))

    def integral(self, date: int, moneyness: Floats, factors: Floats, unit: float) -> Floats:
        """∫ exp(z · moneyness) (the rest of H_t) ζ, where 1 is worth `unit` shares."""
        slope = self.remaining[date] - self.floats  # ψ₁ = slope · z + floats
        scales = unit * np.array([1.0, abs(slope), self.exponents.equation.model.sigma])
        table, size, kinked = self.table[date], moneyness.size, self.density.zeta is _kink
        if kinked:
            sums, poles, rest = inversion.by_midpoints(
                table, self.moments[date], moneyness, factors, scales, self.tol
            )
        else:
            sums, rest = np.zeros((table.shape[1], 3, size)), np.arange(size)
        if rest.size:
            sums[:, :, rest], error = inversion.by_panels(
                table, self.density, moneyness[rest], factors[:, rest], scales, self.tol
            )
            if not error <= 10 * self.tol:
                raise check.AccuracyError(
                    f"tol={self.tol:g} cannot be met: on one path the hedge reached {error:.1e}"
                )
        sums[:, 1] = slope * sums[:, 1] + self.floats * sums[:, 0]
        if kinked:
            self.add_pole(sums, date, 1, moneyness, factors, poles[0])
            self.add_pole(sums, date, 0, np.zeros(size), factors, poles[1])
        return sums


class Hedger:
    """Values one geometric contract on simulated states at `dates`, each within about `tol` shares.

    The states come from a scheme that carries `kernel`. The last date closes the last trade.
    """

    def __init__(
        self,
        contract: Contract,
        model: VolterraHeston,
        kernel: tuple[Floats, Floats],
        dates: Floats,
        strategy: str,
        tol: float,
    ) -> None:
        self.contract, self.terms = contract, contract.payoff.mellin()
        self.vanilla = isinstance(contract.payoff, Vanilla)
        self.leverage = model.rho * model.sigma * (strategy == "gkw")
        averaging, horizon = contract.averaging, contract.horizon
        self.live = live = int((dates < horizon - SAME_TIME / 2).sum())
        self.remaining = averaging.after(dates)
        self.log_forwards_left = averaging.log_forward_after(contract.market, dates)
        if not live:
            return
        following = np.append(dates[1:], horizon)[:live] if strategy == "discrete" else None
        most = _MOST_ROWS // ((1 + kernel[0].size) * (1 if following is None else 2))
        check.count("with so many factors, the number of trading dates", live, 1, most)
        reach = horizon if following is None else max(horizon, following[-1])
        exponents = Exponents(model, averaging, reach, kernel, dates[:live], following)
        self.second_moments = None if following is None else exponents.second_moments()

        def line(zeta: Callable[[Any], Any] | None, floats: bool) -> _Line | None:
            if zeta is None:
                return None
            zeta = _kink if self.vanilla else partial(check.sample, "zeta", zeta)
            return _Line(
                exponents, floats, self.remaining, tol, inversion.Density(zeta, self.terms.line)
            )

        with np.errstate(all="ignore"):
            self.fixed = line(self.terms.zeta0, False)
            self.floating = line(self.terms.zeta1, contract.final_ahead)
            self.average = self.fixed or _Leg(exponents, False, self.remaining, tol)

    def at(self, date: int, paths: Snapshot) -> Holding:
        """The holding at date number `date`."""
        if date >= self.live:
            zero = np.zeros(paths.log_return.size)
            return Holding(payoffs(self.contract, paths), zero, zero)
        contract, terms, factors = self.contract, self.terms, np.ascontiguousarray(paths.factors)
        log_centre = contract.known + paths.log_sum + self.log_forwards_left[date]
        log_centre += self.remaining[date] * paths.log_return
        final = contract.final * (np.exp(paths.log_return) if contract.final_ahead else 1.0)
        shares = terms.c * final * contract.final_ahead
        total = np.zeros((self.average.poles.shape[2], 3, log_centre.size))
        total[:, 0], total[:, 1] = terms.a + terms.c * final, shares
        weights = np.full(log_centre.size, terms.b)
        self.average.add_pole(total, date, 1, log_centre, factors, weights)
        for leg, level in (
            (self.fixed, contract.strikes[0] if self.vanilla else 1.0),
            (self.floating, final),
        ):
            if leg is not None:
                unit = float(np.mean(level)) / contract.market.spot
                total += level * leg.integral(date, log_centre - np.log(level), factors, unit)
        value, delta, exposure = total[0]
        position = delta + self.leverage * exposure
        if self.second_moments is not None:  # Cov(H, R) / Var(R), or its limit if R is certain
            table = self.second_moments[date]
            spread = np.expm1(table[0] + np.einsum("k,kn->n", table[1:], factors))
            np.divide(
                total[1, 0] - value + shares * spread, spread, out=position, where=spread > 1e-11
            )
        return Holding(np.maximum(value, 0.0) if self.vanilla else value, position, exposure)
