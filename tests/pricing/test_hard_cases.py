"""Contracts that sit at the edge of a method. Each value comes from another line or method."""

from dataclasses import replace

import numpy as np
import pytest
from references import BASE, HESTON, MARKET, from_curve
from scipy.interpolate import PchipInterpolator, interp1d

import vhlib as vh

uniform = vh.Monitoring.uniform


@pytest.mark.parametrize(
    ("kernel", "parameters", "payoff", "schedule", "market", "expected", "digits"),
    [
        # Under the share measure these two variances are explosive.
        (
            vh.HyperbolicKernel(-0.425, 0.0013),
            (0.2, 0.067, 0.158, 4.33, 0.87),
            *(vh.SpotMinusAverage(), uniform(0.85, 2), MARKET, 1.9940665, 7),
        ),
        (
            vh.FractionalKernel(0.55),
            (0.04, 0.02, 0.04, 3, 0.6),
            *(vh.AverageMinusSpot(), vh.Monitoring.continuous(0, 20), MARKET, 3.0809196, 7),
        ),
        # This kernel settles within days of each fixing, and they are years apart.
        (
            vh.ExponentialKernel([0.27, 1.27, 0.23], [114, 180, 13.8]),
            (0.051, 2.7, 0.055, 0.38, -0.18),
            *(vh.Put(132), uniform(11.6, 2), vh.Market(100, 0.037, 0.028), 25.85975187, 8),
        ),
    ],
)
def test_the_error_covers_the_truth(kernel, parameters, payoff, schedule, market, expected, digits):
    option = vh.AsianOption(payoff, schedule, "geometric")
    found = vh.price(option, vh.VolterraHeston(kernel, *parameters), market)
    assert found.value == pytest.approx(expected, abs=found.error + 0.5 * 10.0**-digits)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("interpolant", [PchipInterpolator, interp1d])
def test_a_curve_is_judged_only_where_a_contract_uses_it(interpolant):
    times = [0, 1, 2, 5]
    curve = interpolant(times, [0.04, 0.05, 0.058, 0.06])
    model = from_curve(HESTON, curve)
    stopped = from_curve(HESTON, lambda t: curve(np.minimum(t, 5)))
    assert vh.price(BASE, model, MARKET) == vh.price(BASE, stopped, MARKET)
    assert vh.simulate(model, MARKET, [5.0], 3, steps=5).spot.shape == (3, 1)


def test_a_curve_is_loud_where_it_is_used_and_fails():
    model = from_curve(HESTON, lambda t: 0.04 - 0.001 * t**2)
    with pytest.warns(vh.InadmissibleCurveWarning, match=r"t = 5\.4.*matching_clock"):
        vh.price(vh.EuropeanOption(vh.Call(100), 6.0), model, MARKET)
    with pytest.raises(ValueError, match=r"curve must be >= 0, got .* at t = 6\.3"):
        vh.price(vh.EuropeanOption(vh.Call(100), 7.0), model, MARKET)


def test_a_curve_that_steps_down_points_to_the_clock():
    with pytest.warns(vh.InadmissibleCurveWarning):
        model = from_curve(HESTON, lambda t: np.where(t < 0.5, 0.041, 0.040))
    with pytest.raises(ValueError, match="matching_clock"):
        vh.price(replace(BASE, average="arithmetic"), model, MARKET)


def test_the_error_covers_a_transform_that_levels_off():
    # By the fixing the variance is at 0 on one path in 700, and then S_T is the average.
    model = vh.VolterraHeston(vh.ConstantKernel(), 0.2772, 0.1545, 0.0057, 2.252, -0.2735)
    schedule = vh.Monitoring.discrete([0.016767])
    option = vh.AsianOption(vh.AverageMinusSpot(), schedule, "geometric", expiry=0.016885)
    on_another_line = replace(option, payoff=replace(option.payoff.mellin(), line=0.4))
    expected = vh.price(on_another_line, model, MARKET, 1e-9).value
    found = vh.price(option, model, MARKET, 1e-4)
    assert abs(found.value - expected) <= found.error
