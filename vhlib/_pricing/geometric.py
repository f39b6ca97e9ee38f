"""Geometric calls and puts, with a fixed or a floating strike (Example 3.1 and Theorem 3.2).

The payoff is a linear part less min(G, D), where D is the strike or S_T. On z = ½ + iy,

    -E[min(G, D)] = √(C D) (1/π) Re ∫₀^∞ H(z) exp(i y log(C / D)) / (z (z - 1)) dy,

where C is G on the path that follows the forwards, and H is a `Leg`. A `lognormal` law takes out
the poles (see "How vhlib works"). A value alone is first tried in `one_pass`.
"""

import math

import numpy as np

from vhlib._instruments.contract import Contract
from vhlib._models.model import VolterraHeston
from vhlib._numerics import filon
from vhlib._numerics.waves import ORDER
from vhlib._pricing import mellin, one_pass
from vhlib._pricing.legs import Leg
from vhlib._pricing.lognormal import less_lognormal, nodes_and_poles, plus_lognormal, scaled
from vhlib._pricing.quantities import Valuation, Wanted

_NO_PANELS = np.empty((0, ORDER))


def value(contract: Contract, model: VolterraHeston, tol: float, wanted: Wanted) -> Valuation:
    """The `wanted` quantities of any geometric contract."""
    if not contract.sign:
        return mellin.value(contract, model, tol, wanted)
    centre = math.exp(contract.log_centre)
    undiscounted_tol = tol / contract.discount
    found = one_pass.value(contract, model, centre, undiscounted_tol) if wanted.only_value else None
    return found or _refined(contract, model, centre, undiscounted_tol, wanted)


def _refined(
    contract: Contract, model: VolterraHeston, centre: float, tol: float, wanted: Wanted
) -> Valuation:
    """With as many panels and levels as it takes. `centre` is C, and `tol` is not discounted."""
    leg = Leg(contract, model, not contract.has_fixed_strike, wanted)
    shifts, largest_scale, allowed = scaled(centre, contract.strikes, tol)

    # The poles are solved with the first panels, which spares a call of the solver.
    random = leg.deviation > 0  # or else G / D is certain, though G may not be
    panels = filon.first_panels(leg.deviation, rtol=tol / centre) if random else None
    y, weights = (panels.y, panels.weights) if panels else (_NO_PANELS, _NO_PANELS)
    z, importance = nodes_and_poles(y, weights, centre / largest_scale)
    (rows, steps), error = leg.solve(z, importance, filon.FIRST_SHARE * allowed)
    at_poles = rows[:, -2:].copy()

    def sample(panels: filon.Panels, budget: float) -> filon.Samples:
        (rows, steps), error = leg.solve(*nodes_and_poles(panels.y, panels.weights, 0.0), budget)
        return filon.Samples(*less_lognormal(panels.y, rows, at_poles, leg.deviation), error, steps)

    if panels:
        first = filon.Samples(*less_lognormal(y, rows, at_poles, leg.deviation), error, steps)
        integral = filon.integrate(sample, panels, shifts, allowed, first)
    else:
        integral = filon.Integral(np.zeros((leg.moves.size, shifts.size)), 0.0, 0, steps)
    values, errors = plus_lognormal(
        contract.sign,
        contract.strikes,
        (centre, leg.deviation, contract.discount),
        at_poles,
        leg.moves,
        integral.values,
        (integral.error, error * largest_scale, tol),
    )
    forward = centre * at_poles.item(0).real
    method = "transform" if random else "exact"
    return Valuation(
        wanted.by_name(values), errors, forward, method, integral.nodes, integral.steps
    )
