import numpy as np
import pytest
from numpy.polynomial import hermite_e, legendre

from vhlib._numerics.jacobi import gauss_rule


@pytest.mark.parametrize("order", [1, 2, 7, 40])
@pytest.mark.parametrize("classical", [legendre.leggauss, hermite_e.hermegauss])
def test_a_finer_gauss_rule_gives_the_coarser(classical, order):
    nodes, masses = gauss_rule(*classical(90), order)
    expected_nodes, expected_masses = classical(order)
    assert nodes == pytest.approx(expected_nodes, abs=1e-12)
    assert masses == pytest.approx(expected_masses, abs=1e-13)


def test_a_measure_with_few_distinct_points_is_its_own_rule():
    nodes, masses = gauss_rule(np.tile([5.0, -1.0, 0.0], 4), np.tile([1.0, 2.0, 1e-9], 4), 6)
    assert nodes == pytest.approx([-1, 0, 5], abs=1e-9)
    assert masses == pytest.approx([8, 4e-9, 4], rel=1e-6)
