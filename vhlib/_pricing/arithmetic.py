"""Prices of arithmetic Asian options: a lower bound, plus the simulated remainder.

The remainder is sampled on two grids, one four times as fine as the other. Its error is the 95%
half-width on the finer grid, plus the gap between the two for the bias of the steps. Paths or
steps are added, whichever is the larger fault (see "A sharper control variate").
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vhlib._instruments.averaging import Averaging
from vhlib._instruments.contract import Contract
from vhlib._instruments.payoffs import Call, Put
from vhlib._models.clock import calendar_time
from vhlib._models.model import VolterraHeston, require_admissible
from vhlib._numerics.refinement import Attempt, refine, require
from vhlib._pricing import bound, geometric
from vhlib._pricing.quantities import ROUNDING, Durations, Power, Valuation, Wanted
from vhlib._pricing.remainder import BUMP, FIRST_PATHS, Remainder, Tuning
from vhlib._riccati.equation import is_certain
from vhlib._util.arrays import Floats

_FIRST_STEPS = 10
_REFINEMENT = 4
_BOUND_SHARE = 0.1  # of the tolerance
_EUROPEAN_SHARE = 1e-3  # of the tolerance: a transform's digits are cheap
_MOST_STEPS = 10_240
_WORTH_A_PILOT = 8192  # paths
_MOST_WORK = 4e9  # path-steps: a few minutes
_HOPELESS = 100  # times that, which neither a pilot run nor a wrong first guess explains
_HALF_WIDTH = 1.96  # standard errors
_LEAST_GROWTH = 1.3  # of the paths, from one attempt to the next
_SURE = 2.5  # standard errors
_UNSEEN = 2  # far from the money a few rare paths carry the remainder: allow for so many more


def exact(
    contract: Contract, model: VolterraHeston, tol: float, wanted: Wanted
) -> Valuation | None:
    """The value, if the payoff is linear or depends on one spot alone; otherwise None."""
    averaging = contract.averaging
    live = contract.live_forward
    exposure = live - contract.final * contract.final_ahead
    beaten = not contract.final_ahead and (contract.constants >= 0).all()
    one_date = not averaging.is_continuous and (averaging.times == contract.horizon).all()
    if beaten or is_certain(contract, model) or (one_date and abs(exposure) <= 1e-14 * live):
        return _intrinsic(contract, exposure, wanted)
    if not one_date:
        return None
    # X = constant + exposure · S / F: a European option on so many shares.
    shares = exposure / float(contract.market.forward(contract.horizon))
    european = replace(
        contract,
        payoff=(Call if contract.sign * shares > 0 else Put)(-contract.constants / shares),
        arithmetic=False,
        averaging=Averaging.at(contract.horizon),
        log_known=0.0,
        final_ahead=False,
        discount=contract.discount * abs(shares),
    )
    result = geometric.value(european, model, _EUROPEAN_SHARE * tol, wanted)
    return replace(result, forward=contract.known + live)


def _intrinsic(contract: Contract, exposure: float, wanted: Wanted) -> Valuation:
    """(sign · E[X])⁺, where the spots in X have the forward `exposure`."""
    durations = Durations.of(contract)
    times, amounts = contract.forwards_ahead
    dates = calendar_time(contract.market.clock, times) - durations.payment
    spots = wanted.multipliers(Power(1.0, dates)) @ amounts
    if contract.final_ahead:
        spots -= contract.final * wanted.multipliers(Power(1.0, durations.of_power(0, 1)))
    certain = np.outer(wanted.multipliers(Power(0.0, -durations.payment)), contract.constants)
    exercised = contract.sign * (contract.constants + exposure) > 0
    rows = np.where(exercised, contract.sign * (certain + spots[:, None]), 0.0)
    sizes = np.abs(contract.constants) + abs(contract.known) + contract.live_forward
    return Valuation(
        wanted.by_name(contract.discount * rows),
        contract.discount * 4 * ROUNDING * sizes,
        contract.known + contract.live_forward,
        "exact",
    )


def value(
    contract: Contract, model: VolterraHeston, tol: float, seed: int, wanted: Wanted
) -> Valuation:
    """The `wanted` quantities, with paths and steps added until the error is `tol`."""
    known = exact(contract, model, tol, wanted)
    if known is not None:
        return known
    require_admissible(model, contract.horizon)
    room = (1 - _BOUND_SHARE) * tol
    (coarse, fine), error = refine(_remainders(contract, model, seed, wanted, room), room)
    paths = coarse.found.size + fine.found.size
    require(error, tol, f" in reasonable time, with {paths:,} paths", 1 - _BOUND_SHARE)

    lower = bound.value(contract, model, fine.event, _BOUND_SHARE * tol, wanted)
    remainders = wanted.by_name(contract.discount * fine.found.mean.T)
    values = {name: lower.values[name] + remainders[name] for name in wanted.names}
    values["value"] = np.maximum(values["value"], 0.0)
    errors = lower.errors + _Errors.of(coarse, fine).total
    method = "lower bound + simulation"
    return Valuation(values, errors, lower.forward, method, lower.nodes, fine.steps_taken, paths)


class _Errors(NamedTuple):
    """For each strike, the worst over the quantities, in price units.

    Attributes:
        noise: of the mean on the fine grid.
        bias: the gap between the grids. As the order is between ½ and 1, the fine grid's bias is
            between a third of the gap and all of it.
        blur: the standard error of that gap.
        bumping: what the finite bumps may do to a derivative.
    """

    noise: Floats
    bias: Floats
    blur: Floats
    bumping: Floats

    @classmethod
    def of(cls, coarse: Remainder, fine: Remainder) -> "_Errors":
        discount = fine.contract.discount
        moves = discount * fine.moves

        def worst(rows: Floats) -> Floats:
            return np.asarray((rows * moves).max(axis=1))

        unseen = discount * _UNSEEN * fine.largest.mean / fine.found.size
        is_derivative = np.arange(moves.size) > 0
        return cls(
            worst(_HALF_WIDTH * fine.found.standard_error) + unseen,
            worst(np.abs(fine.found.mean - coarse.found.mean)),
            worst(np.hypot(fine.found.standard_error, coarse.found.standard_error)),
            worst(BUMP * np.abs(fine.found.mean) * is_derivative),
        )

    @property
    def total(self) -> Floats:
        return self.noise + self.bias + self.bumping


def _remainders(
    contract: Contract, model: VolterraHeston, seed: int, wanted: Wanted, room: float
) -> Iterator[Attempt[tuple[Remainder, Remainder]]]:
    """The remainder on a coarse and a fine grid, ever closer to an error of `room`."""

    def on_grid(tuning: Tuning, steps: int) -> Remainder:
        return Remainder(contract, model, tuning, steps, seed, wanted)

    coarse = on_grid(Tuning(bound.Event.of(contract)), _FIRST_STEPS)
    fine = on_grid(coarse.tuning, coarse.steps * _REFINEMENT)
    paths = FIRST_PATHS
    while True:
        coarse.extend(paths)
        fine.extend(paths)
        errors = _Errors.of(coarse, fine)
        yield Attempt((coarse, fine), errors.total.max())

        least_work = fine.found.size * (errors.noise.max() / room) ** 2 * fine.cost
        if least_work > _HOPELESS * _MOST_WORK:
            return
        # So many paths would do if the grids differed by their noise alone.
        enough = fine.found.size * (np.max(errors.noise + errors.blur / 2) / room) ** 2
        needed = max(enough, _LEAST_GROWTH * fine.found.size)
        if needed > _WORTH_A_PILOT and fine.tuning.coefficients is None:
            coarse = on_grid(fine.pilot(), coarse.steps)
            fine = on_grid(coarse.tuning, fine.steps)
            paths = _WORTH_A_PILOT // 4
            continue
        # If the gap takes much of the room, finer steps cost less than the paths that it asks for.
        # It costs little to be sure of that, since the fine grid's paths will then be the coarse.
        if (errors.bias - _SURE * errors.blur).max() > room / 8:
            coarse = fine
            fine = on_grid(coarse.tuning, coarse.steps * _REFINEMENT)
            needed = max(min(enough, paths), FIRST_PATHS)
        affordable = needed * (fine.cost + coarse.cost) <= _MOST_WORK and fine.steps <= _MOST_STEPS
        if not affordable or errors.bumping.max() > room:
            return
        paths = min(math.ceil(needed), 8 * coarse.found.size)
