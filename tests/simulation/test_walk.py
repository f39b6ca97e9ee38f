import numpy as np
import pytest
from references import GENERAL_ROUGH

from vhlib._simulation.schemes import Implicit, VarianceAlone
from vhlib._simulation.walk import Simulated

GRID = np.linspace(0.0, 1.6, 301)
STOPS = np.array([0, 1, 128, 129, 300])  # on both sides of the end of a stretch


def test_totals_are_those_of_the_snapshots():
    paths = Simulated(Implicit(GENERAL_ROUGH, GRID, GRID[1]), 50, seed=3)
    (snapshots,) = paths.map("totals", list, GRID[STOPS])
    expected = [(x.log_return, x.integrated_variance, x.variance_noise) for x, _ in snapshots]
    assert np.array_equal(paths.totals(0, STOPS), expected)


def test_the_variance_alone_leaves_out_the_spots_own_noise():
    paths = Simulated(VarianceAlone(GENERAL_ROUGH, GRID, GRID[1]), 50, seed=3)
    log_return, integrated_variance, variance_noise = paths.totals(0, STOPS)[-1]
    expected = GENERAL_ROUGH.rho * variance_noise - integrated_variance / 2
    assert log_return == pytest.approx(expected, abs=1e-13)
