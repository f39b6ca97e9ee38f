import mpmath
import numpy as np
import pytest
from scipy.special import spherical_jn

from vhlib._numerics import black, filon, waves


def test_filon_integrates_two_laws_on_shared_panels():
    # (1/π) ∫ exp(-s²y²/2) cos(yk) dy is the normal density, and exp(-|y|) gives Cauchy's.
    def sample(panels, budget):
        values = np.array([[np.exp(-((0.01 * panels.y) ** 2) / 2)], [np.exp(-panels.y)]]) + 0j
        return filon.Samples(values, np.zeros((2, panels.left.size)), 0.0, 0)

    shifts = np.array([0.0, 0.03, 0.5, 300.0])
    normal = np.exp(-((shifts[:2] / 0.01) ** 2) / 2) / (0.01 * np.sqrt(2 * np.pi))
    cauchy = 1 / (np.pi * (1 + shifts[2:] ** 2))
    found = filon.integrate(
        sample, filon.first_panels(1.0), shifts, 1e-10, owners=np.repeat([0, 1], 2)
    )
    assert found.error <= 1e-10
    assert found.values[0] == pytest.approx(np.append(normal, cauchy), abs=found.error + 1e-13)


def test_bessel_functions_make_no_index_of_nan():
    x = np.array([0.0, 1e-8, 0.9, 7.0, 14.9, 15.0, 1e3, np.nan, np.inf])
    table = waves._bessel_table(x)
    assert table[:-2] == pytest.approx(spherical_jn(np.arange(16), x[:-2, None]), abs=1e-14)
    assert np.isnan(table[-2:]).all()


@pytest.mark.parametrize("deviation", [1e-7, 1e-3, 0.2, 3.0, 9.0])
@pytest.mark.parametrize("moneyness", [0.0, 0.3, 4.0, 24.9, 25.1, 300.0])
def test_blacks_formula_and_its_inverse_against_high_precision(deviation, moneyness):
    distance = moneyness * deviation
    with mpmath.workdps(50):
        x, s = mpmath.mpf(distance), mpmath.mpf(deviation)
        upper = mpmath.exp(-x / 2) * mpmath.ncdf(s / 2 - x / s)
        expected = float(mpmath.log(upper - mpmath.exp(x / 2) * mpmath.ncdf(-s / 2 - x / s)))
    distances = np.array([distance])
    assert black.log_prices(distances, np.array([deviation]))[0] == pytest.approx(
        expected, rel=1e-9
    )
    assert black.deviations(distances, np.array([expected]))[0] == pytest.approx(
        deviation, rel=1e-9
    )
