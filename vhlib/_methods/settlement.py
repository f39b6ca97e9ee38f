"""What a contract pays on simulated paths."""

from functools import partial

import numpy as np

from vhlib._base import validation as check
from vhlib._base.arrays import Floats
from vhlib._engines import contour, inversion
from vhlib._engines.simulation import Snapshot
from vhlib._methods.contract import Contract
from vhlib._things.payoffs import FloatingStrike, Vanilla

STRATEGIES = ("gkw", "delta", "discrete")
TOLERANCE = 1e-5  # in shares
_GROUP = 4  # octaves that share a mesh
_MOST_OCTAVES = 40
_MOST_ROWS = 40_000  # of the tables, at about 15 kB each while they are built
_OFFSETS = np.outer([-0.5, 0.5], 2.0 ** np.arange(30)).ravel()


def payoffs(contract: Contract, paths: Snapshot) -> Floats:
    """What the contract pays on paths that have reached its horizon; strikes come first."""
    final = contract.final * np.exp(paths.log_return * contract.final_ahead)
    live = paths.plain_sum if contract.arithmetic else paths.log_sum
    average = contract.known + live if contract.arithmetic else np.exp(contract.known + live)
    if isinstance(contract.payoff, Vanilla):
        level = (
            final
            if isinstance(contract.payoff, FloatingStrike)
            else np.asarray(contract.shaped(contract.strikes))[..., None]
        )
        return np.maximum(contract.payoff._sign * (average - level), 0.0)
    if callable(contract.payoff):
        return check.array("payoff", contract.payoff(average, final))
    terms, none = contract.payoff.mellin(), np.empty((0, final.size))
    total = terms.a + terms.b * average + terms.c * final
    certain = np.zeros(
        (inversion.MOST_OCTAVES, 1, 1, contour.ORDER), complex
    )  # the exponent of no variance
    for zeta, level in ((terms.zeta0, np.ones(final.size)), (terms.zeta1, final)):
        if zeta is not None:
            density = inversion.Density(partial(check.sample, "zeta", zeta), terms.line)
            scales = np.array([level.max() / contract.market.spot, 0, 0])
            sums, error = inversion.by_panels(
                certain, density, np.log(average / level), none, scales, 1e-9
            )
            if not error <= 1e-8:
                raise check.AccuracyError(
                    "the payoff cannot be rebuilt from its densities, which decay too slowly: "
                    "subclass Payoff, and define __call__(average, spot) beside mellin()"
                )
            total = total + level * sums[0, 0]
    return np.asarray(total)
