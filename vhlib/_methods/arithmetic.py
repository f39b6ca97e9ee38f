"""Prices of arithmetic Asian options: a lower bound, plus the simulated remainder."""

import math
from dataclasses import replace

import numpy as np

from vhlib._base import validation as check
from vhlib._base.arrays import Floats
from vhlib._engines import simulation
from vhlib._engines.averaging import Averaging, deviation
from vhlib._methods import geometric
from vhlib._methods.bound import Event, lower_bound
from vhlib._methods.contract import Contract, Valuation
from vhlib._methods.remainder import BUMP, FIRST_PATHS, Remainder
from vhlib._things.model import VolterraHeston
from vhlib._things.payoffs import Call, Put, Vanilla

_FIRST_STEPS = 10
_REFINEMENT = 4
_BOUND_SHARE = 0.1  # of the tolerance
_MOST_STEPS = 10_240
_WORTH_CENTRING = 8192  # paths
_MOST_WORK = 4e9  # path-steps: a few minutes


def exact(contract: Contract, model: VolterraHeston, tol: float, greeks: bool) -> Valuation | None:
    """The value, if the payoff is linear or depends on one spot alone; otherwise None."""
    assert isinstance(contract.payoff, Vanilla)
    averaging, sign, floats = contract.averaging, contract.payoff._sign, contract.final_ahead
    live = contract.live_forward
    constants = contract.known - contract.strikes * (not floats)
    exposure, forward = live - contract.final * floats, contract.known + live
    linear = contract.horizon == 0 or (not floats and (constants >= 0).all())
    one_date = not averaging.density and (averaging.times == contract.horizon).all()
    if (
        linear
        or (one_date and abs(exposure) <= 1e-14 * live)
        or deviation(averaging.equation(model, contract.horizon), 1, 1) == 0
    ):
        intrinsic = sign * (constants + exposure)
        rows = np.outer([1, 1, 0, 0, 1], sign * exposure * (intrinsic > 0))
        rows[0] = np.maximum(intrinsic, 0.0)
        errors = 4 * geometric.ROUNDING * (np.abs(constants) + abs(contract.known) + live)
        return Valuation(
            contract.discount * rows[: 5 if greeks else 1],
            contract.discount * errors,
            forward,
            "exact",
        )
    if not one_date:
        return None
    # X = constant + exposure · S / F: a European option on so many shares.
    date = np.array([contract.horizon])
    shares = exposure / float(contract.market.forward(contract.horizon))
    european = replace(
        contract,
        payoff=(Call if sign * shares > 0 else Put)(-constants / shares),
        arithmetic=False,
        averaging=Averaging(date, np.ones(1)),
        log_known=0.0,
        final_ahead=False,
        discount=contract.discount * abs(shares),
    )
    return replace(geometric.value(european, model, tol / 1000, greeks), forward=forward)


def value(
    contract: Contract, model: VolterraHeston, tol: float, seed: int, greeks: bool = False
) -> Valuation:
    """The price, and the Greeks if asked, with paths and steps added until the error is `tol`."""
    known = exact(contract, model, tol, greeks)
    if known is not None:
        return known
    simulation.require_admissible(model, contract.horizon)

    def grid(event: Event, steps: int) -> Remainder:
        return Remainder(contract, model, event, steps, seed, greeks)

    def grids(event: Event, steps: int) -> tuple[Remainder, Remainder]:
        return grid(event, steps), grid(event, steps * _REFINEMENT)

    coarse, fine = grids(Event.of(contract), _FIRST_STEPS)
    moves = geometric.greek_moves(fine.spread if greeks else 0.0, greeks) * contract.discount
    room, paths, centred = (1 - _BOUND_SHARE) * tol, FIRST_PATHS, False

    def worst(rows: Floats) -> Floats:
        return np.asarray((rows * moves).max(axis=1))

    while True:
        coarse.extend(paths)
        fine.extend(paths)
        # Far from the money a few rare paths carry the remainder: allow for two unseen.
        unseen = 2 * fine.largest.mean / fine.found.size * contract.discount
        noise = worst(1.96 * fine.found.standard_error) + unseen
        # The order is between 1/2 and 1, so the bias is between a third of the gap and all of it.
        bias = worst(np.abs(fine.found.mean - coarse.found.mean))
        bumping = worst(BUMP * np.abs(fine.found.mean) * (np.arange(moves.size) > 0))
        errors = noise + bias + bumping
        if errors.max() <= room:
            break
        blur = worst(np.hypot(fine.found.standard_error, coarse.found.standard_error))
        wanted = fine.found.size * max(
            (np.max(noise + blur) / max(room - np.max(bias - 2 * blur), room / 2)) ** 2, 1.3
        )
        if wanted > _WORTH_CENTRING and not centred:
            coarse, fine = grids(fine.better_event(), coarse.steps)
            paths, centred = _WORTH_CENTRING // 4, True
            continue
        if (bias - 2.5 * blur).max() > room / 2:
            coarse, fine, wanted = fine, grid(fine.event, fine.steps * _REFINEMENT), paths
        work = wanted * (fine.cost + coarse.cost)
        if work > _MOST_WORK or fine.steps > _MOST_STEPS or bumping.max() > room:
            raise check.AccuracyError(
                f"tol={tol:g} cannot be met in reasonable time: {coarse.found.size:,} paths "
                f"reached an error of {errors.max():.1e}"
            )
        paths = min(math.ceil(wanted), 8 * coarse.found.size)
    bound = lower_bound(contract, model, fine.event, _BOUND_SHARE * tol, greeks)
    values = bound.values + contract.discount * fine.found.mean.T
    values[0] = np.maximum(values[0], 0.0)
    counts = bound.nodes, fine.scheme.sizes.size, fine.found.size + coarse.found.size
    return Valuation(
        values, bound.errors + errors, bound.forward, "lower bound + simulation", *counts
    )
