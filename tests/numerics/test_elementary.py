import mpmath
import numba
import numpy as np
import pytest

from vhlib._numerics.elementary import exp, exp_remainders, log_remainder, root
from vhlib._util.lanes import WIDTH, gather, scatter

EXACT = [
    mpmath.sqrt,
    lambda z: mpmath.exp(-z),
    lambda z: (1 - mpmath.exp(-z)) / z,
    lambda z: (mpmath.exp(-z) - 1 + z) / z**2,
    lambda z: (z - mpmath.log(1 + z)) / z**2,
    lambda z: mpmath.sqrt(-z),
    lambda z: (-z - mpmath.log(1 - z)) / z**2,
]


@numba.njit
def functions(row, out):
    z = gather(row, 0)
    first, second = exp_remainders(z)
    scatter(out[0], 0, root(z))
    scatter(out[1], 0, exp(-1 * z))
    scatter(out[2], 0, first)
    scatter(out[3], 0, second)
    scatter(out[4], 0, log_remainder(z))
    scatter(out[5], 0, root(-1 * z))
    scatter(out[6], 0, log_remainder(-1 * z))


@pytest.mark.parametrize("largest", [1e-9, 0.33, 0.5, 3.0, 400.0])
def test_against_high_precision(largest):
    # Small arguments share their lanes with large ones, and are halved as often.
    z = largest * np.geomspace(1e-4, 1, WIDTH) * np.exp(1j * np.linspace(-1.5, 1.4, WIDTH))
    found = np.empty((len(EXACT), WIDTH), complex)
    functions(z, found)
    with mpmath.workdps(60):
        expected = [[complex(f(mpmath.mpc(x))) for x in z] for f in EXACT]
    # Each doubling doubles the error of the exponential, as a rounding of z itself would.
    np.testing.assert_allclose(found, expected, rtol=3e-15 * (1 + largest))


def test_what_is_not_finite_ends_and_stays_in_its_lane():
    z = np.array([np.nan, 0.3 + 0.1j])
    found = np.empty((len(EXACT), 2), complex)
    functions(z, found)
    assert np.isnan(found[:, 0]).all()
    assert found[1, 1] == pytest.approx(np.exp(-z[1]), rel=1e-15)
    functions(np.array([np.inf, 1j]), found)
    assert not np.isfinite(found[:, 0]).any()
