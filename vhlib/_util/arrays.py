"""Array types."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Integers = NDArray[np.intp]
Booleans = NDArray[np.bool_]
# Whatever NumPy broadcasts: a float for one strike, an array for several.
Values = Any
EMPTY: Floats = np.empty(0)


def like(template: Values, values: Floats | Complexes) -> Values:
    """`values` in the shape of the array `template`, or as a float if that is a number."""
    shape = getattr(template, "shape", ())
    return values.reshape(shape) if shape else values.item()


def largest(values: Floats) -> float:
    """`values.max()`, NaN included, without the set-up that dominates it for a short array."""
    return float(values.item(values.argmax()))
