"""Derivatives of a price in the model's parameters and in the rate."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.polynomial.polynomial import polyvander

from vhlib._base import validation as check
from vhlib._base.arrays import Floats
from vhlib._front.arguments import contract_of
from vhlib._front.pricing import valuation
from vhlib._front.results import Sensitivities
from vhlib._methods.contract import Valuation
from vhlib._things.curves import ZeroCurve
from vhlib._things.kernels import FractionalKernel, GammaKernel, HyperbolicKernel, LogKernel
from vhlib._things.market import Market
from vhlib._things.model import VolterraHeston
from vhlib._things.options import Option

# The name of each kernel's exponent, and the range within which it may be moved.
_EXPONENTS: dict[type, tuple[str, float, float]] = {
    FractionalKernel: ("alpha", 0.5, 1.0),
    GammaKernel: ("hurst", 0.0, 0.5),
    LogKernel: ("alpha", 0.0, 1.0),
    HyperbolicKernel: ("hurst", -20.0, 0.5),
}
_MOVE = 0.01


def _derivative(
    value_at: Callable[[float], Valuation],
    x: float,
    step: float,
    low: float,
    high: float,
    tol: float,
) -> tuple[Floats, Floats]:
    """A seven-point difference, one-sided near a bound, checked against a five-point one."""
    value_at = cache(value_at)
    for _ in range(5):
        offsets = np.array([0.0, 1, -1, 2, -2, 3, -3])
        if not low < x - 3 * step < x + 3 * step < high:
            offsets = np.arange(7.0) * (1 if x - low < high - x else -1)
        results = [value_at(x + offset * step) for offset in offsets]
        values = np.array([result.values[0] for result in results])
        seven, five = (np.linalg.inv(polyvander(offsets[:n], n - 1))[1] / step for n in (7, 5))
        noise = np.abs(seven) @ np.array([result.errors for result in results])
        errors = _MOVE * (np.abs(seven @ values - five @ values[:5]) + noise)
        if errors.max() <= tol:
            return seven @ values, errors
        step /= 3
    raise check.AccuracyError(
        f"tol={tol:g} cannot be met: a sensitivity reached {errors.max():.1e}"
    )


def sensitivities(
    option: Option, model: VolterraHeston, market: Market, tol: float | None = None
) -> Sensitivities:
    """Derivatives of a geometric or European price in κ, θ, σ, ρ, kernel exponent and rate.

    Unlike `greeks`, these are high-order differences of very accurate prices (Theorem 3.2), and
    cost some forty of them. Each derivative times a move of 0.01 is within `tol`, by default
    1e-7 × spot. The rate moves in parallel, and the forwards move with it.
    """
    contract = contract_of(option, model, market, "geometric")
    tol = 1e-7 * market.spot if tol is None else check.number("tol", tol, 0.0, above=True)

    def priced(moved: VolterraHeston = model, rates: Market = market) -> Valuation:
        return valuation(contract_of(option, moved, rates), moved, tol / 1000, 0, False)

    def in_model(name: str, floor: float, low: float, high: float) -> tuple[Floats, Floats]:
        x = getattr(model, name)
        step = 0.02 * max(abs(x), floor)
        return _derivative(lambda y: priced(model._with(**{name: y})), x, step, low, high, tol)

    def shifted(shift: float) -> Valuation:
        rate = market.rate
        moved = (
            ZeroCurve(rate.times, rate.rates + shift)
            if isinstance(rate, ZeroCurve)
            else rate + shift
        )
        return priced(rates=replace(market, rate=moved))

    found = {
        "kappa": in_model("kappa", 0.5, 0.0, math.inf),
        "sigma": in_model("sigma", 0.2, 0.0, math.inf),
        "rho": in_model("rho", 1.0, -1.0, 1.0),
        "rate": _derivative(
            shifted, 0.0, 0.004 / max(contract.horizon, 1), -math.inf, math.inf, tol
        ),
    }
    if model.curve is None:
        found["theta"] = in_model("theta", 0.02, 0.0, math.inf)
    if type(model.kernel) in _EXPONENTS:
        name, low, high = _EXPONENTS[type(model.kernel)]
        found["exponent"] = _derivative(
            lambda y: priced(model._with(kernel=replace(model.kernel, **{name: y}))),  # type: ignore[type-var]
            getattr(model.kernel, name),
            0.01,
            low,
            high,
            tol,
        )
    slopes = {name: contract.shaped(slope) for name, (slope, _) in found.items()}
    errors = np.max([error for _, error in found.values()], axis=0)
    return Sensitivities(
        **{"theta": None, "exponent": None, **slopes}, error=contract.shaped(errors)
    )
