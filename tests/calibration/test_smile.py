from dataclasses import replace

import numpy as np
import pytest
from oracles import heston_volatilities
from references import GENERAL_MARKET, GENERAL_ROUGH, HESTON, MARKET, from_curve

import vhlib as vh
from vhlib._calibration.surface import Slopes, deviations

SKEWED = vh.VolterraHeston(vh.ConstantKernel(), 0.06, 1.5, 0.04, 0.5, -0.7)


@pytest.mark.parametrize(
    ("expiry", "log_strikes", "period"),
    [
        (1 / 365, [-0.16, -0.05, 0.0, 0.04, 0.11], 1),
        (1 / 52, [-0.5, -0.1, 0.1, 0.25], 2),
        (1.0, [-6.0, -1.0, 0.1, 1.0, 2.0], 25),
        (10.0, [-16.0, -2.0, 0.3, 3.0, 5.5], 90),
    ],
)
def test_heston_against_its_closed_form_in_high_precision(expiry, log_strikes, period):
    expected, prices = heston_volatilities(SKEWED, expiry, log_strikes, period)
    assert max(prices[0], prices[-1]) < 1e-15
    strikes = GENERAL_MARKET.forward(expiry) * np.exp(log_strikes)
    # Just below 1 the general solver runs, where exactly 1 takes the closed form.
    for kernel, tol in ((vh.ConstantKernel(), 1e-9), (vh.FractionalKernel(1 - 1e-11), 1e-6)):
        found = vh.smile(replace(SKEWED, kernel=kernel), GENERAL_MARKET, expiry, strikes, tol)
        assert (found.error <= tol).all()
        assert (np.abs(found.value - expected) <= found.error + 1e-10).all()


def test_a_rough_wing_against_two_other_solvers():
    # The case is from Boyarchenko, de Innocentis and Levendorskii (arXiv:2508.15080).
    model = vh.VolterraHeston(vh.FractionalKernel(0.62), 0.0392, 0.1, 0.3156, 0.0331, -0.681)
    found = vh.smile(model, vh.Market(1.0), 1 / 52, [0.8, 1.2])
    assert found.value == pytest.approx([0.238300, 0.172410], abs=1.5e-6)


@pytest.mark.parametrize(
    "model", [GENERAL_ROUGH, from_curve(GENERAL_ROUGH, vh.VarianceCurve([0, 1], [0.05, 0.08]))]
)
def test_a_surface_is_its_quotes_one_by_one(model):
    expiries = np.array([2.0, 1 / 365, 0.3])[:, None]
    strikes = 93 * np.exp(np.sqrt(expiries) * [-2.5, -0.3, 0.1, 1.2])
    whole = vh.smile(model, GENERAL_MARKET, expiries, strikes)
    for row, column in np.ndindex(strikes.shape):
        one = vh.smile(model, GENERAL_MARKET, expiries[row, 0], strikes[row, column], tol=1e-8)
        assert abs(whole.value[row, column] - one.value) <= whole.error[row, column] + one.error


@pytest.mark.parametrize(
    "model", [GENERAL_ROUGH, from_curve(GENERAL_ROUGH, lambda t: 0.05 + 0.03 * np.tanh(t))]
)
def test_the_slope_in_the_expiry_is_that_of_the_smile(model):
    expiries = np.array([0.05, 0.05, 0.7, 0.7])
    log_strikes = np.array([-0.3, 0.05, -0.2, 0.3])

    def deviation(h):
        times = expiries * np.exp(h)
        return vh.smile(model, vh.Market(1.0), times, np.exp(log_strikes), 1e-8).value * times**0.5

    found = deviations(
        model,
        *np.unique(expiries, return_inverse=True),
        log_strikes,
        np.full(4, 1e-7),
        Slopes(("horizon",), 2),
    )
    assert found.slopes[0] == pytest.approx((deviation(0.005) - deviation(-0.005)) / 0.01, abs=1e-5)


def test_the_edges():
    assert vh.smile(replace(HESTON, v0=0.0, theta=0.0), MARKET, 1.0, 90.0).value == 0
    far = vh.smile(replace(HESTON, sigma=0.0), MARKET, 1 / 365, [50.0, 200.0])  # a price of 1e-950
    assert far.value == pytest.approx(0.2, abs=1e-6)
    assert vh.smile(HESTON, MARKET, [], []).value.shape == (0,)
    with pytest.raises(ValueError, match=r"expiries\[:, None\]"):
        vh.smile(HESTON, MARKET, [1, 2], [90, 100, 110])
    with pytest.raises(vh.AccuracyError, match="at expiry 1 and strike 90"):
        vh.smile(HESTON, MARKET, 1.0, 90.0, tol=1e-17)
