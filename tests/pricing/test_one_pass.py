"""The one pass is the first round of the general path, and gives way to it when that is too few."""

import math
from dataclasses import replace

import pytest
from references import BASE, GENERAL, GENERAL_MARKET, GENERAL_ROUGH, MARKET, ROUGH

import vhlib as vh
from vhlib._instruments.contract import contract_of
from vhlib._pricing import geometric, one_pass
from vhlib._pricing.quantities import Wanted

SEASONED = vh.Monitoring.discrete([-0.1, 0.0, 0.3, 0.5, 1.4], [1, 2, 4, 3, 5], [97.0, 91.0])


def both_ways(option, model, market, tol):
    contract = contract_of(option, model, market)
    arguments = contract, model, math.exp(contract.log_centre), tol
    return one_pass.value(*arguments), geometric._refined(*arguments, Wanted())


@pytest.mark.parametrize(
    ("model", "tol"),
    [(GENERAL, 1e-5), (GENERAL_ROUGH, 1e-2), (GENERAL_ROUGH, 1e-4)],
    ids=["closed form", "coarsest levels", "finer levels"],
)
@pytest.mark.parametrize("payoff", [vh.Put([80.0, 103.0]), vh.SpotMinusAverage()], ids=repr)
def test_it_is_the_first_round(payoff, model, tol):
    option = vh.AsianOption(payoff, SEASONED, "geometric", expiry=1.6, payment=1.7)
    found, general = both_ways(option, model, GENERAL_MARKET, tol)
    assert (found.nodes, found.steps) == (general.nodes, general.steps)
    # The two differ only in the order of some sums.
    assert found.values["value"] == pytest.approx(general.values["value"], rel=1e-11)
    assert found.forward == pytest.approx(general.forward, rel=1e-11)
    assert found.errors == pytest.approx(general.errors, rel=1e-4)


@pytest.mark.parametrize("kernel", [vh.ConstantKernel(), ROUGH.kernel], ids=repr)
def test_it_gives_way_where_the_first_round_is_not_enough(kernel):
    fat_tailed = replace(ROUGH, kernel=kernel, v0=0.005, sigma=4.0)
    found, general = both_ways(BASE, fat_tailed, MARKET, 1e-4)
    assert found is None
    assert general.errors.max() <= 1e-4
    assert vh.price(BASE, fat_tailed, MARKET, 1e-4).value == general.values["value"].item()
