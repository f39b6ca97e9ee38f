"""What a contract pays on simulated paths."""

from functools import partial
from typing import NamedTuple

import numpy as np

from vhlib._instruments.contract import Contract
from vhlib._instruments.payoffs import MellinPayoff, says_what_it_pays
from vhlib._numerics import octaves, waves
from vhlib._util import validation as check
from vhlib._util.arrays import Floats
from vhlib._util.errors import AccuracyError

_REBUILT_TO = 1e-8  # of the spot: how well a payoff must follow from its densities


class Accrual(NamedTuple):
    """What one contract has observed on each path, since today and up to some time.

    Attributes:
        log_sum: ∫ log S dg.
        plain_sum: ∫ S dg, if it was asked for.
        log_return: log(S / F), stopped at the contract's horizon.
    """

    log_sum: Floats
    plain_sum: Floats
    log_return: Floats


def payoffs(contract: Contract, accrual: Accrual) -> Floats:
    """What the contract pays on paths that have reached its horizon; strikes come first."""
    final = contract.final * np.exp(accrual.log_return * contract.final_ahead)
    if contract.arithmetic:
        average = contract.known + accrual.plain_sum
    else:
        average = np.exp(contract.known + accrual.log_sum)
    if contract.sign:
        strikes = np.asarray(contract.shaped(contract.strikes))[..., None]
        level = strikes if contract.has_fixed_strike else final
        return np.maximum(contract.sign * (average - level), 0.0)
    if says_what_it_pays(contract.payoff):
        return check.array("payoff", contract.payoff(average, final))  # type: ignore[operator]
    return _from_densities(contract.payoff.mellin(), average, final, contract.market.spot)


def _from_densities(terms: MellinPayoff, average: Floats, final: Floats, spot: float) -> Floats:
    """The Mellin form itself: the price of the payoff when no variance is left."""
    total = terms.a + terms.b * average + terms.c * final
    no_exponents = np.zeros((octaves.MOST_OCTAVES, 1, 1, waves.ORDER), complex)
    no_factors = np.empty((0, final.size))
    for zeta, level in ((terms.zeta0, np.ones(final.size)), (terms.zeta1, final)):
        if zeta is None:
            continue
        density = octaves.Density(partial(check.sample, "zeta", zeta), terms.line)
        moneyness = np.log(average / level)
        scales = np.array([level.max() / spot, 0, 0])
        sums, error = octaves.integrate(
            no_exponents, density, moneyness, no_factors, scales, _REBUILT_TO / 10
        )
        if not error <= _REBUILT_TO:
            raise AccuracyError(
                "the payoff cannot be rebuilt from its densities, which decay too slowly: "
                "subclass Payoff, and define __call__(average, spot) beside mellin()"
            )
        total = total + level * sums[0, 0]
    return np.asarray(total)
