"""The Riccati equation, differentiated in the model's parameters (see "How vhlib works").

Write δ for the derivative in one direction. Differentiating ψ₂ = K ∗ F gives a linear equation,

    δψ₂ = K ∗ δF + δK ∗ F,    δF = (∂F/∂ψ₂) δψ₂ + (δ(ρσ) ψ₁ - δκ) ψ₂ + σ δσ ψ₂²,

whose matrix on a cell is that of Newton's method. δK is a sum of exponentials with weights of
both signs: a difference of the kernel's own mixtures, so that it serves any kernel. Where
the equation has a closed form, a difference of that is tried first, as it costs far less.
"""

import numpy as np

from vhlib._models.coordinates import Coordinate, coordinates, moved, step_inwards
from vhlib._models.kernels import mixture_of
from vhlib._numerics.elementary import dot
from vhlib._numerics.exponentials import shorten
from vhlib._riccati.cell_weights import CellWeights
from vhlib._riccati.equation import Equation
from vhlib._riccati.newton import Stages, factorise, substitute
from vhlib._util.arrays import EMPTY, Floats
from vhlib._util.compilation import inner
from vhlib._util.lanes import Lanes

# (δκ, δ(ρσ), σ δσ) shaped (directions, 3); then the weights of δK for each direction that has
# one, shaped (kernels, terms), and their common rates. The directions with a δK come last.
Directions = tuple[Floats, Floats, Floats]


def of_coefficients(equation: Equation) -> Floats:
    """(δκ, δ(ρσ), σ δσ) for each of the equation's tangents."""
    model = equation.model
    known = {"kappa": (1, 0, 0), "sigma": (0, model.rho, model.sigma), "rho": (0, model.sigma, 0)}
    return np.array([known.get(name, (0, 0, 0)) for name in equation.tangents], float)


def directions(equation: Equation, smallest: float, digits: float) -> Directions:
    """The equation's tangents, with δK to about `digits` on cells down to the `smallest`."""
    changes = [
        _kernel_change(equation, coordinates(equation.model)[name], smallest, digits)
        for name in equation.tangents
        if name.startswith("kernel.")
    ]
    rates = np.concatenate([EMPTY, *(rates for _, rates in changes)])
    weights = np.zeros((len(changes), rates.size))
    first = 0
    for row, (own, _) in zip(weights, changes, strict=True):
        row[first : first + own.size] = own
        first += own.size
    return of_coefficients(equation), weights, rates


def _kernel_change(
    equation: Equation, coordinate: Coordinate, smallest: float, digits: float
) -> tuple[Floats, Floats]:
    """δK by a difference of second order. Its step shrinks with each level, which so tests it."""
    step = 10 ** -(1 + digits / 3) * coordinate.magnitude
    bounds = coordinate.bounds
    if bounds.low < coordinate.value - step and coordinate.value + step < bounds.high:
        stencil = {-1: -0.5, 1: 0.5}
    else:
        step = step_inwards(coordinate, step)
        stencil = {0: -1.5, 1: 2.0, 2: -0.5}
    weights = []
    rates = []
    for steps, share in stencil.items():
        kernel = moved(equation.model, {coordinate: coordinate.value + steps * step}).kernel
        fine = mixture_of(kernel, equation.shortest, equation.horizon)
        short = shorten(fine, smallest, equation.horizon, digits)
        weights.append(short[0] * (share / step))
        rates.append(short[1])
    return np.concatenate(weights), np.concatenate(rates)


@inner
def advance_tangents(
    rows: Lanes,
    cell: Stages,
    known: CellWeights,
    slot: int,
    changes: CellWeights,
    place: int,
    coefficients: Floats,
    square: float,
    shares: Floats,
) -> None:
    """Carry the tangents over a solved `cell`, with the weights of K and δK in `slot` and `place`.

    `rows` holds δφ for each direction, then δη for each, then the factors of δK ∗ F. `shares` holds
    the weights of F and of ψ₂ in each integral, of which φ is the first.
    """
    psi1, _, forcing, linear, psi2, value, slope, side, matrix = cell  # `free` has served
    count = len(coefficients)
    terms = known.decay.shape[1]
    local = known.local[slot, 0]
    memory = rows[count * (1 + terms) :]
    for i in range(psi2.size):  # Newton's last slope was taken before its last step
        slope[i] = linear[i] + 2 * square * psi2[i]
    factorise(local, slope, matrix)

    for d in range(count):
        in_kappa, in_tilt, in_square = coefficients[d]
        factors = rows[count + d * terms :]
        kernel = d - (count - changes.local.shape[1])
        for i in range(psi2.size):  # the change of F while ψ₂ is held still
            forcing[i] = (in_tilt * psi1[i] - in_kappa + in_square * psi2[i]) * psi2[i]
        for i in range(psi2.size):
            side[i] = dot(known.read[slot, 0, i], factors) + dot(local[i], forcing)
            if kernel >= 0:
                side[i] += dot(changes.read[place, kernel, i], memory)
                side[i] += dot(changes.local[place, kernel, i], value)
        substitute(matrix, side)  # now δψ₂
        for i in range(psi2.size):
            forcing[i] += slope[i] * side[i]  # now δF
        for k in range(terms):
            factors[k] = known.decay[slot, k] * factors[k] + dot(known.write[slot, k], forcing)
        rows[d] += dot(shares[0, 0], forcing) + dot(shares[1, 0], side)
    for k in range(memory.size):
        memory[k] = changes.decay[place, k] * memory[k] + dot(changes.write[place, k], value)
