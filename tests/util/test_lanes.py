"""Lanes are numbers: every operation against NumPy's, and none reaches beyond a row."""

import math

import numba
import numpy as np
import pytest

from vhlib._util.compilation import ceiling
from vhlib._util.intrinsics import zeros
from vhlib._util.lanes import WIDTH, any_lane, blank, gather, norm, scatter, where


@numba.njit
def operations(z, w, out):
    for first in range(0, z.size, WIDTH):
        x = gather(z, first)
        y = gather(w, first)
        scatter(out[0], first, (x + y) * (x - 2.5) / y - 1j * y)
        scatter(out[1], first, 3 / x + x.real * y - y / x.imag + (1 - 2j))
        scatter(out[2], first, complex(math.sqrt(norm(x)), abs(y.imag)))
        scatter(out[3], first, where((x.real < y.real) & ~(y.imag > 0), x, 7))
        scatter(out[4], first, where((x.real == x.real) | (y.real <= 0), 1.0, y.imag))


@pytest.mark.parametrize("size", [1, WIDTH - 1, WIDTH, 3 * WIDTH + 1])
def test_each_operation(size):
    z, w = np.random.default_rng(size).normal(size=(2, size, 2)) @ [1, 1j]
    z[size // 2 + 1 :: 5] = complex(np.nan, 1)
    found = np.zeros((5, size), complex)
    operations(z, w, found)
    with np.errstate(invalid="ignore"):
        expected = [
            (z + w) * (z - 2.5) / w - 1j * w,
            3 / z + z.real * w - w / z.imag + (1 - 2j),
            np.abs(z) + 1j * np.abs(w.imag),
            np.where((z.real < w.real) & ~(w.imag > 0), z, 7),
            np.where((z.real == z.real) | (w.real <= 0), 1.0, w.imag),
        ]
    np.testing.assert_allclose(found, expected, rtol=1e-13)


@numba.njit
def doubled_in_place(row, first):
    scatter(row, first, 2 * gather(row, first))


@pytest.mark.parametrize("first", [0, 2, 50, -4])
def test_no_lane_leaves_its_row(first):
    memory = np.ones(200, complex)
    doubled_in_place(memory[100:103], first)
    assert set(np.flatnonzero(memory != 1)) <= {100, 101, 102}
    assert memory[102] == 2


@numba.njit
def has_a_positive(row):
    return any_lane(gather(row, 0).real > 0)


def test_any_lane_sees_each_lane():
    assert all(map(has_a_positive, np.eye(WIDTH, dtype=complex)))
    assert not has_a_positive(np.full(WIDTH, np.nan + 0j))


@numba.njit
def fresh_arrays():
    row = zeros(WIDTH, np.complex128)
    lanes = blank((2, 3))
    lanes[1, 1] = 5
    scatter(row, 0, lanes[1, 1] + lanes[1, 2] + lanes[0, 1])
    return zeros((2, 0, 3), np.float64), zeros((2, 3, 4), np.intp), row


def test_fresh_arrays_are_zero():
    empty, table, row = fresh_arrays()
    assert empty.shape == (2, 0, 3)
    assert (table.dtype, table.strides) == (np.intp, np.zeros((2, 3, 4), np.intp).strides)
    assert not table.any()
    assert (row == 5).all()


def test_a_ceiling_is_a_safe_index():
    rounded = numba.njit(lambda x: ceiling(x, 9))
    given = [np.nan, -np.inf, -3.0, 0.0, 2.1, 8.5, 1e300, np.inf]
    assert [rounded(x) for x in given] == [0, 0, 0, 0, 3, 9, 9, 9]


def test_a_users_own_loops_are_left_alone():
    def formula(x, flags):
        return complex(x) + complex(1, 2) * abs(-x) + math.sqrt(x) + (~flags & (flags | True)).sum()

    arguments = 4.0, np.array([True, False])
    assert numba.njit(formula)(*arguments) == formula(*arguments) == 11 + 8j
