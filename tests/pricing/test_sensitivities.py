"""Tangents of the Riccati equation, against differences of prices that know nothing of them."""

from dataclasses import replace

import numpy as np
import pytest
from oracles import black, slope
from references import (
    FLAT,
    GENERAL,
    GENERAL_MARKET,
    GENERAL_ROUGH,
    KERNELS,
    from_curve,
    name_of,
)

import vhlib as vh
from vhlib._instruments.contract import contract_of
from vhlib._pricing.bound import Event
from vhlib._pricing.quantities import Quantity, Wanted
from vhlib._pricing.remainder import Remainder, Tuning

SEASONED = vh.Monitoring.discrete([-0.1, 0.0, 0.3, 0.5, 1.4], [1, 2, 4, 3, 5], [97.0, 91.0])
STEPS = {"kappa": 0.02, "theta": 1e-3, "sigma": 0.01, "rho": 0.01}


def differences(option, model, tol, stretch=1):
    """Each derivative, and what the prices' errors can do to it."""

    def value(model=model, market=GENERAL_MARKET):
        return vh.price(option, model, market, tol).value

    def in_rate(h):
        return value(market=replace(GENERAL_MARKET, rate=0.045 + h))

    found = {"rate": (slope(in_rate, 0.002 * stretch), 750 * tol / stretch)}
    for name, step in STEPS.items():
        if getattr(model, name) is not None:

            def moved(h, name=name):
                return value(replace(model, **{name: getattr(model, name) + h}))

            found[name] = slope(moved, step * stretch), 1.5 * tol / (step * stretch)
    return found


@pytest.mark.parametrize(
    "model",
    [GENERAL, GENERAL_ROUGH, from_curve(GENERAL_ROUGH, vh.VarianceCurve([0, 1], [0.05, 0.08]))],
    ids=["Heston", "rough", "curve"],
)
@pytest.mark.parametrize(
    ("payoff", "schedule"),
    [
        (vh.Put([80.0, 103.0]), SEASONED),
        (vh.SpotMinusAverage(), vh.Monitoring.continuous(0.2, 1.4)),
        (replace(vh.SpotMinusAverage().mellin(), a=3.0, b=0.5), SEASONED),
    ],
    ids=["puts", "floating", "Mellin"],
)
def test_geometric(payoff, schedule, model):
    option = vh.AsianOption(payoff, schedule, "geometric", 1.5, 1.7)
    found = vh.sensitivities(option, model, GENERAL_MARKET)
    assert (found.theta is None) == (model.curve is not None)
    for name, (expected, noise) in differences(option, model, 1e-9).items():
        # 1e-5 is for the differences' own fifth-order term.
        assert getattr(found, name) == pytest.approx(expected, abs=noise + 1e-5), name


@pytest.mark.parametrize("kernel", KERNELS[1:-1], ids=name_of)
def test_every_parameter_of_every_kernel(kernel):
    option = vh.AsianOption(vh.Call(97.0), SEASONED, "geometric")
    found = vh.sensitivities(option, replace(GENERAL, kernel=kernel), GENERAL_MARKET)
    assert found.kernel.keys() == vars(kernel).keys()
    assert found.exponent == found.kernel.get("alpha", found.kernel.get("hurst"))
    for name, value in vars(kernel).items():
        direction = value * np.array([1.0, -0.4]) if np.ndim(value) else value

        def moved(h, name=name, value=value, direction=direction):
            other = replace(kernel, **{name: value + h * direction})
            return vh.price(option, replace(GENERAL, kernel=other), GENERAL_MARKET, 1e-9).value

        assert np.dot(found.kernel[name], direction) == pytest.approx(slope(moved, 0.005), abs=1e-5)


@pytest.mark.parametrize(("alpha", "inwards"), [(1.0, -1), (0.5001, 1)])
def test_the_exponent_at_its_bounds(alpha, inwards):
    option = vh.AsianOption(vh.Call(97.0), SEASONED, "geometric")
    models = [
        replace(GENERAL, kernel=vh.FractionalKernel(alpha + inwards * n / 200)) for n in range(4)
    ]
    values = [vh.price(option, model, GENERAL_MARKET, 1e-9).value for model in models]
    expected = inwards * 200 * np.dot([-11 / 6, 3, -3 / 2, 1 / 3], values)
    assert vh.sensitivities(option, models[0], GENERAL_MARKET).exponent == pytest.approx(
        expected, abs=1e-5
    )


def test_a_tiny_volatility():
    model = replace(FLAT, v0=0.005**2, theta=0.005**2)
    option = vh.EuropeanOption(vh.Call(102.0), 1.0)
    found = vh.sensitivities(option, model, vh.Market(100.0, 0.05, 0.02))
    expected = slope(lambda h: black(100 * np.exp(-0.02), 102 * np.exp(-0.05 - h), 0.005**2), 1e-5)
    assert found.rate == pytest.approx(expected, abs=1e-6)
    assert found.rate == pytest.approx(95.004722, abs=1e-6)


@pytest.mark.parametrize("payoff", [vh.Call(97.0), vh.AverageMinusSpot()], ids=repr)
def test_arithmetic(payoff):
    option = vh.AsianOption(payoff, SEASONED, "arithmetic", 1.5, 1.7)
    found = vh.sensitivities(option, GENERAL, GENERAL_MARKET, tol=5e-4)
    assert found.error <= 5e-4
    for name, (expected, noise) in differences(option, GENERAL, 5e-4, stretch=10).items():
        assert getattr(found, name) == pytest.approx(expected, abs=100 * found.error + noise), name


def test_the_remainder_is_differentiated_too():
    # It is too small a part of a price to be seen there, so it is taken alone.
    model = replace(GENERAL, v0=0.5, theta=0.4)
    option = vh.AsianOption(vh.Call(70.0), vh.Monitoring.discrete([0.1, 2.0]), "arithmetic", 2, 3)

    def remainder(model=model, rate=0.045, wanted=()):
        contract = contract_of(option, model, replace(GENERAL_MARKET, rate=rate))
        samples = Remainder(contract, model, Tuning(Event.of(contract)), 10, 0, Wanted(*wanted))
        samples.extend(100_000)
        return contract.discount * np.array(
            [samples.found.mean[0], samples.found.standard_error[0]]
        )

    means, errors = remainder(wanted=[Quantity("theta"), Quantity("rate")])
    in_theta = (remainder(replace(model, theta=0.5)) - remainder(replace(model, theta=0.3))) / 0.2
    in_rate = (remainder(rate=0.095) - remainder(rate=-0.005)) / 0.1
    for found, error, expected in zip(means[1:], errors[1:], (in_theta, in_rate), strict=True):
        # The two differences share their paths, and the bump is allowed a tenth.
        allowed = 4 * np.sqrt(2) * error + abs(found) / 10
        assert found == pytest.approx(expected[0, 0], abs=allowed)
        assert abs(found) > 2 * allowed


@pytest.mark.parametrize("times", [[0.4, 1.4], [1.4]], ids=["beaten", "one fixing"])
def test_arithmetic_cases_that_need_no_paths(times):
    schedule = vh.Monitoring.discrete([-0.1, *times], fixed=[120.0])
    option = vh.AsianOption(
        vh.Call(30.0 if times[1:] else 105.0), schedule, "arithmetic", payment=2
    )
    found = vh.sensitivities(option, GENERAL, GENERAL_MARKET)
    for name, (expected, _) in differences(option, GENERAL, 1e-6).items():
        assert getattr(found, name) == pytest.approx(expected, abs=1e-5), name


@pytest.mark.parametrize("tol", [1e-3, None, 1e-10])
@pytest.mark.parametrize(
    "changes",
    [{}, {"sigma": 0.0}, {"kappa": 0.0}, {"sigma": 0.0, "kappa": 0.0}, {"sigma": 3.0, "rho": 0.9}],
    ids=str,
)
def test_differences_of_the_closed_form_are_the_tangents(changes, tol):
    # Two halves of the constant kernel are the same model, but have no closed form.
    model = replace(GENERAL, **changes)
    halves = replace(model, kernel=vh.ExponentialKernel([0.5, 0.5], [0.0, 0.0]))
    option = vh.AsianOption(vh.Put(103.0), SEASONED, "geometric")
    found = vh.sensitivities(option, model, GENERAL_MARKET, tol)
    expected = vh.sensitivities(option, halves, GENERAL_MARKET, 1e-9)
    for name in STEPS:
        gap = getattr(found, name) - getattr(expected, name)
        assert 0.01 * abs(gap) <= found.error + expected.error, name
