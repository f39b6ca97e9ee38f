import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from references import (
    GENERAL,
    GENERAL_MARKET,
    GENERAL_ROUGH,
    HESTON,
    KERNELS,
    ROUGH,
    from_curve,
    name_of,
)

import vhlib as vh
from vhlib._calibration.objective import Objective

DAX = pd.read_csv(Path(__file__).parents[2] / "book" / "data" / "dax_2002-07-05.csv")
DAX["years"] = vh.years(DAX.expiry, "2002-07-05")
RATES = DAX.groupby("years").rate.first()
DAX_MARKET = vh.Market(4468.17, vh.ZeroCurve(RATES.index, RATES))
DAX_QUOTES = vh.Quotes(DAX.years, DAX.strike, DAX.volatility)

EXPIRIES = np.repeat([0.02, 0.1, 0.3, 1.0, 3.0], 5)
STRIKES = 93 * np.exp(np.sqrt(EXPIRIES) * np.tile([-0.5, -0.25, 0.0, 0.15, 0.3], 5))
NAMES = ("v0", "kappa", "theta", "sigma", "rho")


def quotes_of(model, noise=0.0, **keywords):
    volatilities = vh.smile(model, GENERAL_MARKET, EXPIRIES, STRIKES, tol=1e-8).value
    return vh.Quotes(EXPIRIES, STRIKES, volatilities + noise, **keywords)


def squared_points(model):
    """On the DAX, from `price`, which shares no contour with the fit."""
    total = 0.0
    for years, rows in DAX.groupby("years"):
        option = vh.EuropeanOption(vh.Put(rows.strike), years)
        volatilities = vh.implied_volatility(
            option, vh.price(option, model, DAX_MARKET), DAX_MARKET
        )
        total += np.sum((100 * (volatilities - rows.volatility)) ** 2)
    return total


@pytest.mark.parametrize(
    ("start", "clock", "most"),
    # QuantLib's test suite expects 177.2. The others come from a search by differences.
    [(HESTON, False, 177.3), (ROUGH, False, 99.7), (ROUGH, True, 66.5)],
)
def test_the_dax(start, clock, most):
    fit = vh.calibrate(start, DAX_MARKET, DAX_QUOTES, clock=clock)
    assert squared_points(fit.model) <= most
    assert squared_points(fit.model) == pytest.approx(104 * (100 * fit.rmse) ** 2, abs=0.01)
    assert pickle.loads(pickle.dumps(fit)) == fit


@pytest.mark.parametrize(
    ("alpha", "parameters"),
    [
        (1.0, (1e-4, 0.0, 1e-4, 0.0, 1.0)),
        (0.501, (3.0, 60.0, 3.0, 9.0, 0.95)),
        (0.6, (0, 1, 0, 1, 0)),
    ],
)
def test_a_poor_start_finds_the_same_optimum(alpha, parameters):
    start = vh.VolterraHeston(vh.FractionalKernel(alpha), *parameters)
    assert squared_points(vh.calibrate(start, DAX_MARKET, DAX_QUOTES).model) <= 99.7


def test_a_trial_point_that_cannot_be_priced_is_stepped_around(monkeypatch):
    evaluate = Objective.at
    calls = []

    def sometimes_hard(objective, x):
        found = evaluate(objective, x)
        calls.append(x)
        return (
            found._replace(weighted=np.nan * found.weighted) if len(calls) in (1, 3, 5) else found
        )

    monkeypatch.setattr(Objective, "at", sometimes_hard)
    assert squared_points(vh.calibrate(HESTON, DAX_MARKET, DAX_QUOTES).model) <= 177.3


STARTS = [
    vh.ConstantKernel(),
    vh.FractionalKernel(0.9),
    vh.GammaKernel(0.4, 0.5),
    vh.LogKernel(0.4),
    vh.HyperbolicKernel(0.2, 0.2),
    vh.ExponentialKernel([0.5, 1.0], [1.0, 5.0]),
    KERNELS[-1],
]


@pytest.mark.parametrize(("kernel", "start"), list(zip(KERNELS, STARTS, strict=True)), ids=name_of)
def test_known_parameters_come_back(kernel, start):
    true = replace(GENERAL, kernel=kernel)
    # Damping a sum of exponentials gives another, so there the law does not determine κ.
    fixed = ["kappa"] * isinstance(kernel, vh.ExponentialKernel)
    begin = replace(HESTON, kernel=start, kappa=1.7 if fixed else 1.0)
    fit = vh.calibrate(begin, GENERAL_MARKET, quotes_of(true), fixed)
    assert fit.rmse < 1e-6
    for name in NAMES:
        assert getattr(fit.model, name) == pytest.approx(getattr(true, name), rel=2e-3), name
    assert fit.model.kernel([0.01, 1.0]) == pytest.approx(kernel([0.01, 1.0]), rel=2e-3)
    assert (fit.at_bounds, fit.undetermined) == ((), ())


def test_a_known_clock_comes_back_and_an_own_one_is_kept():
    clock = vh.Clock([0.02, 0.1, 0.3, 1.0, 3.0], [0.01, 0.13, 0.3, 1.2, 3.0])
    true = replace(GENERAL_ROUGH, clock=clock)
    fit = vh.calibrate(ROUGH, GENERAL_MARKET, quotes_of(true), clock=True)
    assert fit.model.clock.readings == pytest.approx(clock.readings, rel=5e-3)
    kept = vh.calibrate(replace(ROUGH, clock=clock), GENERAL_MARKET, quotes_of(true))
    assert kept.model.clock == clock
    assert kept.model.kappa == pytest.approx(1.7, rel=1e-3)
    assert "clock" not in kept.standard_errors


def test_a_curve_is_kept():
    curve = vh.VarianceCurve([0, 1], [0.05, 0.08])
    fit = vh.calibrate(
        from_curve(HESTON, curve), GENERAL_MARKET, quotes_of(from_curve(GENERAL, curve))
    )
    assert fit.model.curve == curve
    assert (fit.model.kappa, fit.model.sigma) == pytest.approx((1.7, 0.35), rel=1e-3)


def test_standard_errors_cover_as_they_claim():
    rng = np.random.default_rng(0)
    sizes = np.tile([3.0, 1.0, 1.0, 1.0, 2.0], 5)
    clean = quotes_of(GENERAL).volatilities
    scores = []
    for _ in range(100):
        noisy = vh.Quotes(
            EXPIRIES, STRIKES, clean + 3e-4 * sizes * rng.standard_normal(25), weights=sizes**-2
        )
        fit = vh.calibrate(GENERAL, GENERAL_MARKET, noisy)
        scores.append(
            [(getattr(fit.model, n) - getattr(GENERAL, n)) / fit.standard_errors[n] for n in NAMES]
        )
    # Student's t with 20 degrees of freedom has a deviation of 1.054; 100 draws have it to 0.08.
    assert np.sqrt(np.mean(np.square(scores), axis=0)) == pytest.approx(np.full(5, 1.054), abs=0.32)
    assert np.mean(np.abs(scores) < 2.086) >= 0.95 - 4 * 0.022


def test_it_says_what_is_undetermined_and_what_is_at_a_bound():
    flat = vh.calibrate(HESTON, GENERAL_MARKET, vh.Quotes(EXPIRIES, STRIKES, 0.25))
    assert flat.rmse < 1e-5
    assert "kappa" in flat.undetermined
    too_smooth = replace(GENERAL, kernel=vh.GammaKernel(0.5, 3.0))
    fit = vh.calibrate(GENERAL_ROUGH, GENERAL_MARKET, quotes_of(too_smooth), fixed=("kappa", "rho"))
    assert (fit.model.kappa, fit.model.rho) == (1.7, -0.55)
    assert fit.standard_errors["hurst"] == fit.standard_errors["alpha"]
    assert fit.standard_errors.keys() == {"v0", "theta", "sigma", "alpha"}
    assert [line.split()[-1] for line in repr(fit).splitlines() if "kappa" in line] == ["fixed"]
    heston = vh.calibrate(ROUGH, GENERAL_MARKET, quotes_of(GENERAL))
    assert heston.at_bounds == ("alpha",)
    assert "at a bound" in repr(heston)


def test_a_bound_that_is_crept_up_to_is_reported():
    assert vh.calibrate(HESTON, DAX_MARKET, DAX_QUOTES, clock=True).at_bounds == ("v0",)


def test_a_direction_that_changes_nothing_has_no_finite_error():
    model = replace(GENERAL, kernel=vh.ExponentialKernel([1.0], [0.5]))
    fit = vh.calibrate(model, GENERAL_MARKET, quotes_of(model))
    assert fit.standard_errors["kappa"] == np.inf
    assert fit.standard_errors["rho"] < 1e-3


@pytest.mark.parametrize("name", ["alpha", "hurst"])
@pytest.mark.parametrize("kernel", KERNELS[1:3], ids=name_of)
def test_both_names_hold_the_exponent(kernel, name):
    fit = vh.calibrate(replace(HESTON, kernel=kernel), GENERAL_MARKET, quotes_of(GENERAL), name)
    assert fit.model.kernel.hurst == kernel.hurst


def test_rows_keep_their_order_and_weights_their_meaning():
    rng = np.random.default_rng(1)
    volatilities = quotes_of(GENERAL, 2e-3 * rng.standard_normal(25)).volatilities
    rows = rng.permutation([*range(25), 3, 3])  # a row that is there thrice has a weight of 3
    shuffled = vh.Quotes([0.5, *EXPIRIES[rows]], [90, *STRIKES[rows]], [None, *volatilities[rows]])
    weighted = vh.Quotes(EXPIRIES, STRIKES, volatilities, weights=1 + 2 * (np.arange(25) == 3))
    first, second = (vh.calibrate(HESTON, GENERAL_MARKET, each) for each in (shuffled, weighted))
    assert first.skipped == (0,)
    assert first.residuals == pytest.approx(
        [np.nan, *second.residuals[rows]], abs=1e-5, nan_ok=True
    )
    expected = vh.smile(second.model, GENERAL_MARKET, EXPIRIES, STRIKES).value - volatilities
    assert second.residuals == pytest.approx(expected, abs=2e-6)


def test_what_cannot_be_fitted_says_why():
    few = vh.Quotes([1, 1, 1, 1, 2, 2], [90, 90, 90, 100, 90, 100], [0.2] * 5 + [np.nan])
    with pytest.raises(ValueError, match=r"too few quotes: 3 distinct .* 5 parameters, with 1 row"):
        vh.calibrate(HESTON, GENERAL_MARKET, few)
    with pytest.raises(ValueError, match=r"fixed names 'hurst'.* are v0, kappa, theta, sigma, rho"):
        vh.calibrate(HESTON, GENERAL_MARKET, few, fixed=["hurst"])
    assert vh.calibrate(HESTON, GENERAL_MARKET, few, fixed=NAMES).model == HESTON
