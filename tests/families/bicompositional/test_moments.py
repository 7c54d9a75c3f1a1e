import mpmath
import numpy as np
import pytest
from pair_reference import Grid, reference_values
from scipy import optimize, special, stats

import pymc_simplex as pms
from pymc_simplex.families.bicompositional.numerics.moments import dirichlet_with, log_tilt


def test_the_reference_correlations():
    for case in reference_values("rho2"):
        found = pms.joint_correlation(case["alpha"], case["beta"], case["gamma"])
        assert found == pytest.approx(case["rho2"], abs=1e-6)


@pytest.mark.parametrize("gamma", [-3.5, 6.2])
def test_the_correlation_of_three_parts_follows_its_definition(gamma):
    grid = Grid([6, 7, 8], [9, 5, 6], gamma)
    divergence = (grid.weights * gamma * np.log(grid.x @ grid.y.T)).sum() - grid.log_m
    for rows, shapes, axis in ((grid.x, grid.alpha, 1), (grid.y, grid.beta, 0)):

        def loss(logs, rows=rows, axis=axis):
            return -grid.weights.sum(axis) @ stats.dirichlet.logpdf(rows.T, np.exp(logs))

        divergence += optimize.minimize(loss, np.log(shapes)).fun - loss(np.log(shapes))
    expected = 1 - np.exp(-2 * divergence)
    assert pms.joint_correlation(grid.alpha, grid.beta, gamma) == pytest.approx(expected, abs=1e-6)


def test_a_nearly_normal_pair_has_its_squared_correlation():
    # About the centre, the log-density is -4 a (u^2 + v^2) + 4 gamma u v.
    found = pms.joint_correlation([5000, 5000], [5000, 5000], [-6000, 0, 6000])
    np.testing.assert_allclose(found, [0.36, 0, 0.36], atol=1e-3)


def test_a_dirichlet_is_recovered_from_its_mean_logs():
    shapes = np.exp(np.random.default_rng(0).uniform(-6, 9, (500, 3)))
    mean_logs = special.digamma(shapes) - special.digamma(shapes.sum(1, keepdims=True))
    np.testing.assert_allclose(dirichlet_with(mean_logs), shapes, rtol=1e-5)


@pytest.mark.parametrize("gamma", [-300.5, -9, -4.4, -0.3, 0, 0.6, 57.41, 800])
def test_the_one_sided_normaliser_is_gausss_function_for_two_parts(gamma):
    for a, b in [(2.1, 2.3), (0.02, 0.01), (150, 0.5)]:
        for x in (1e-9, 0.3, 0.5, 0.999):
            with mpmath.workdps(60):
                small, large = sorted([(mpmath.mpf(x), a), (1 - mpmath.mpf(x), b)])
                series = mpmath.hyp2f1(-gamma, small[1], mpmath.mpf(a) + b, 1 - small[0] / large[0])
                expected = float(gamma * mpmath.log(large[0]) + mpmath.log(series))
            found = log_tilt(np.array([a, b]), np.array([x, 1 - x]), np.array(gamma))
            assert found == pytest.approx(expected, abs=1e-8), (a, b, x)
