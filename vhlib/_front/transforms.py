"""The Riccati–Volterra equation and the transforms of Section 2."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vhlib._base import validation as check
from vhlib._base.arrays import Complexes, Values, like
from vhlib._engines import trajectory
from vhlib._engines.averaging import Averaging
from vhlib._engines.exponents import Exponents
from vhlib._engines.riccati import Solver, converge
from vhlib._front.arguments import contract_of
from vhlib._front.results import FactorSolution, RiccatiSolution
from vhlib._things.kernels import ConstantKernel, ExponentialKernel
from vhlib._things.market import Market
from vhlib._things.measures import Measure
from vhlib._things.model import VolterraHeston
from vhlib._things.monitoring import Monitoring
from vhlib._things.options import AsianOption
from vhlib._things.payoffs import Call, SpotMinusAverage


def _require(error: float, tol: float) -> None:
    if not np.isfinite(error):
        raise check.AccuracyError("the Riccati solution explodes: a moment may be infinite")
    if error > tol:
        raise check.AccuracyError(f"tol={tol:g} cannot be met: the solver reached {error:.1e}")


def solve_riccati(
    model: VolterraHeston,
    times: ArrayLike,
    mu1: Measure | None = None,
    mu2: Measure | None = None,
    tol: float = 1e-8,
) -> RiccatiSolution:
    """Solve ψ₁(u) = μ₁([0, u]) and ψ₂ = K ∗ μ₂ + K ∗ R(ψ₁, ψ₂) at `times` (Theorem 2.1).

    Here R(p, q) = (p² - p)/2 + (ρσp - κ) q + σ²q²/2, and a measure left out is 0. `tol` is
    absolute, and relative where a value exceeds 1. Under a singular kernel ψ₂ is infinite at an
    atom of μ₂. Measures outside the theorem's admissible set are accepted, and if the solution
    then explodes before the last time, the call raises `AccuracyError`.

    >>> import vhlib as vh
    >>> model = vh.VolterraHeston(vh.ConstantKernel(), 0.04, 0.0, 0.04, 0.0, 0.0)
    >>> vh.solve_riccati(model, [1.0, 2.0], vh.Measure([0.0], [0.5])).psi2.real  # -u/8
    array([-0.125, -0.25 ])
    """
    check.instance("model", model, VolterraHeston)
    times = check.vector("times", times, 0.0, check.MAX_YEARS)
    tol = check.number("tol", tol, 0.0, above=True)
    mu1, mu2 = (Measure() if mu is None else mu for mu in (mu1, mu2))
    check.instance("mu1", mu1, Measure)
    check.instance("mu2", mu2, Measure)
    solution = RiccatiSolution(times, *trajectory.solve(model, mu1, mu2, times, tol))
    _require(solution.error, tol)
    return solution


def affine_transform(
    model: VolterraHeston,
    market: Market,
    horizon: float,
    mu1: Measure | None = None,
    mu2: Measure | None = None,
    tol: float = 1e-8,
) -> complex:
    """E[exp(∫ log S(T - u) μ₁(du) + ∫ ν(T - u) μ₂(du))] over [0, T], T = `horizon` (Theorem 2.4).

    It equals exp(∫ log F(T - u) μ₁(du) + φ(T)), with F the forward and φ from `solve_riccati`,
    whose `tol` this is. For a later time t, give the model the forward variance curve of that time.
    """
    check.instance("market", market, Market)
    horizon = check.number("horizon", horizon, 0.0, check.MAX_YEARS, above=True)
    solution = solve_riccati(model, np.linspace(0, horizon, 9), mu1, mu2, tol)
    # The equation can have a solution where the expectation has none: the modulus decides.
    moduli = [None if mu is None else mu._real() for mu in (mu1, mu2)]
    solve_riccati(model, horizon, moduli[0], moduli[1], tol=1e-2)
    knots = np.unique(np.clip(horizon - np.append(market._knots(), [0, horizon]), 0, horizon))
    drift = trajectory.integral(
        mu1 or Measure(), lambda u: np.log(market.forward(horizon - u)), knots
    )
    return complex(np.exp(drift + solution.phi[-1]))


def transform(
    monitoring: Monitoring,
    model: VolterraHeston,
    market: Market,
    s: ArrayLike,
    w: ArrayLike = 0.0,
    expiry: Any = None,
    tol: float = 1e-10,
) -> Values:
    """H₀(s, w) = E[G^s S_T^w] for complex `s` and `w`, which broadcast (Corollary 2.5).

    G is the whole geometric average, observed fixings included, and T is `expiry`, by default the
    last fixing. `tol` is relative to the modulus of the result with or without volatility,
    whichever is larger.
    Exponents outside the corollary's domain are accepted; if the moment is infinite, the call
    raises `AccuracyError`.

    >>> import vhlib as vh
    >>> model = vh.VolterraHeston(vh.FractionalKernel(0.6), 0.04, 1.0, 0.04, 0.3, -0.7)
    >>> mean = vh.transform(vh.Monitoring.uniform(1.0, 20), model, vh.Market(100.0), s=1.0)
    >>> round(mean.real, 4)
    99.6703
    """
    tol = check.number("tol", tol, 0.0, above=True)
    template, other = np.broadcast_arrays(check.complexes("s", s), check.complexes("w", w))
    s, w = template.ravel(), other.ravel()
    check.instance("monitoring", monitoring, Monitoring)
    payoff = SpotMinusAverage() if w.any() else Call(0.0)
    finished = monitoring.end < 0 and expiry is None  # nothing is paid, so it has not expired
    option = AsianOption(payoff, monitoring, "geometric", expiry, 0.0 if finished else None)
    contract = contract_of(option, model, market)
    averaging = contract.averaging
    drift = s * (contract.known + averaging.log_forward(market)) + w * np.log(contract.final)
    if contract.horizon == 0 or s.size == 0:
        return like(template, np.exp(drift))
    outside = (np.minimum(s.real, w.real) < 0) | (s.real * averaging.mass + w.real > 1)
    moments = np.unique(np.stack([s.real, w.real])[:, outside], axis=1)
    exponents = np.hstack([np.stack([s, w]), moments])

    def evaluate(solver: Solver, chosen: Any) -> Complexes:
        state = solver.advance(
            solver.start(exponents[0, chosen].size), *exponents[:, chosen].copy()
        )
        values = np.exp(state.integrals[:1])
        # A high moment is large, and is wanted to so many digits.
        importance[:, chosen] = wanted[chosen] / np.fmax(np.abs(values), 1.0)
        return values

    sizes = np.abs(exponents[0]) * averaging.mass + np.abs(exponents[1])
    wanted = np.append(np.ones(s.size), np.full(moments.shape[1], 10 * tol))
    importance = wanted[None].copy()
    equation = averaging.equation(model, contract.horizon)
    values, error, _ = converge(equation, evaluate, sizes, importance, tol, each=True)
    _require(error, tol)
    return like(template, values[0, : s.size] * np.exp(drift))


def forward_variance(model: VolterraHeston, times: ArrayLike) -> Values:
    """ξ₀(t) = E[ν_t], the solution of ξ₀ = v0 + κ K ∗ (θ - ξ₀), to nine digits (Lemma A.3).

    >>> import vhlib as vh
    >>> model = vh.VolterraHeston(vh.ConstantKernel(), 0.09, 1.0, 0.04, 0.3, -0.7)
    >>> round(vh.forward_variance(model, 1.0), 8)  # θ + (v0 - θ) exp(-κt)
    0.05839397
    """
    check.instance("model", model, VolterraHeston)
    times = check.array("times", times, 0.0, check.MAX_YEARS)
    start, target = model._start_and_target(times.ravel())
    if (start == target).all() or model.kappa == 0:
        return like(times, start)
    # Without noise, and with μ₂ = κ du, ψ₂ is the share of the way from v0 to θ.
    inflow = Measure(density=lambda u: model.kappa)
    share = solve_riccati(replace(model, sigma=0.0), times.ravel(), mu2=inflow, tol=1e-9).psi2.real
    return like(times, start + (target - start) * share)


def factor_system(
    monitoring: Monitoring,
    model: VolterraHeston,
    times: ArrayLike,
    s: ArrayLike,
    w: ArrayLike = 0.0,
    tol: float = 1e-9,
) -> FactorSolution:
    """Solve ηᵢ' = -xᵢ ηᵢ + R and φ' = κθ ψ₂ + v0 R, with ψ₂ = Σ wᵢ ηᵢ (Proposition 4.3).

    The kernel must be an `ExponentialKernel` or constant, T is the last fixing, and `s` and `w`
    broadcast to a list of nodes. Without rates, the transform at each of the `times` t is then
    log H_t(s, w) = s log G_t + (w + s g((t, T])) log S_t + φ + Σ wᵢ ηᵢ Yᵢ.
    """
    check.instance("monitoring", monitoring, Monitoring)
    check.instance("model", model, VolterraHeston)
    check.instance("the model's kernel", model.kernel, ExponentialKernel, ConstantKernel)
    horizon = check.number("the last fixing", monitoring.end, 0.0, above=True)
    times = check.vector("times", check.increasing_times("times", times), 0.0, horizon)
    tol = check.number("tol", tol, 0.0, above=True)
    s, w = (
        x.flatten() for x in np.broadcast_arrays(check.complexes("s", s), check.complexes("w", w))
    )
    kernel, live = model.kernel.mixture(horizon, horizon), times[times < horizon]
    table, error = np.zeros((times.size, 1 + kernel[0].size, s.size), complex), 0.0
    if live.size and s.size:
        exponents = Exponents(model, Averaging.ahead_of(monitoring), horizon, kernel, live)
        solved, error = exponents.solve(s, w, tol)
        table[: live.size] = solved[:, 0]
    _require(error, tol)
    loads = table[:, 1:].transpose(0, 2, 1)
    return FactorSolution(
        times, table[:, 0], np.asarray(loads / kernel[0], complex), loads.sum(axis=2), error
    )
