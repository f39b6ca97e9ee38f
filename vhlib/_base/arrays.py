"""Array types, and the one way in which a loop over arrays is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Integers = NDArray[np.intp]
# Whatever NumPy broadcasts: a float for one strike, an array for several.
Values = Any
EMPTY: Floats = np.empty(0)

_Loop = TypeVar("_Loop", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise; NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz"},
    "no_cfunc_wrapper": True,  # no loop is passed to another, and it compiles sooner without
}


def compiled(loop: _Loop) -> _Loop:
    """Compile with numba on first use, and keep the machine code where there is room for it."""
    try:
        return cast(_Loop, numba.njit(cache=True, **_OPTIONS)(loop))
    except RuntimeError:  # neither the package nor the user's cache folder can be written
        return cast(_Loop, numba.njit(**_OPTIONS)(loop))


def inlined(formula: _Loop) -> _Loop:
    """A formula that is compiled into each loop that uses it, so that the loop can vectorise."""
    return cast(_Loop, numba.njit(inline="always", **_OPTIONS)(formula))


def like(template: Values, values: Floats | Complexes) -> Values:
    """`values` in the shape of the array `template`, or as a float if that is a number."""
    shape = getattr(template, "shape", ())
    return values.reshape(shape) if shape else values.item()
