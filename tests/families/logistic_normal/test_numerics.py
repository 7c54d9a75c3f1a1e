import numpy as np
import pytensor.tensor as pt
import pytest
from distribution_checks import evaluate
from scipy import integrate, special, stats
from tape_checks import traced

from pymc_simplex.backend import arrays as ops
from pymc_simplex.backend.evaluation import Function, computed
from pymc_simplex.distributions import functions as symbolic
from pymc_simplex.families.logistic_normal.numerics import algebra
from pymc_simplex.families.logistic_normal.numerics.latent_rows import LatentRows
from pymc_simplex.families.logistic_normal.numerics.quadrature import mean_proportions


def test_the_normal_distribution_function_and_its_inverse_hold_in_the_far_tails():
    z = np.concatenate([np.linspace(-40, 20, 241), [-300.0]])
    forward, back = traced(ops.log_ndtr, len(z)), traced(ops.ndtri_exp, len(z))
    logs = special.log_ndtr(z)
    np.testing.assert_allclose(forward(z), logs, rtol=1e-12)
    np.testing.assert_allclose(back(logs), z, atol=1e-10)
    slopes = np.exp(stats.norm.logpdf(z) - logs)
    for function, at, expected in ((ops.log_ndtr, z, slopes), (ops.ndtri_exp, logs, 1 / slopes)):
        program = traced(lambda x, function=function: ops.total(function(x)), len(z))
        np.testing.assert_allclose(program.value_and_gradient(at)[1], expected, rtol=1e-8)
    np.testing.assert_allclose(evaluate(symbolic.log_ndtr(z)), logs, rtol=1e-12)
    usual = (z > -30) & (z < 5)
    np.testing.assert_allclose(evaluate(symbolic.ndtri_exp(logs[usual])), z[usual], atol=1e-8)


def test_traced_triangular_algebra_matches_numpy():
    rng = np.random.default_rng(0)
    lower = np.tril(rng.normal(size=(2, 5, 5)), -1) + np.eye(5) * rng.uniform(1, 2, 5)
    square = lower @ lower.mT
    for function, given, expected in [
        (pt.linalg.cholesky, square, lower),
        (lambda a: algebra.lower_inverse(a, 5), lower, np.linalg.inv(lower)),
        (lambda a: pt.tril(a).mT @ pt.tril(a), lower, lower.mT @ lower),
        (lambda a: pt.tril(a) @ lower[0], lower, lower @ lower[0]),
    ]:
        x = pt.tensor(shape=given.shape)
        found = Function({"x": x}, {"y": function(x)})({"x": given})["y"]
        np.testing.assert_allclose(found, expected, atol=1e-12)


def test_the_closed_forms_of_an_independent_basis():
    omega = np.array([0.5, 1e-12, 3.0, 0.02])
    cov = np.diag(omega[:-1]) + omega[-1]
    root, inverse = computed(algebra.basis_roots, omega, n_parts=4)
    np.testing.assert_allclose(root, np.linalg.cholesky(cov), atol=1e-12)
    np.testing.assert_allclose(inverse @ root, np.eye(3), atol=1e-12)


def grid_of(mu, cov, count=401):
    axis = np.linspace(-8, 8, count)
    normals = np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2)
    weights = np.exp(-(normals**2).sum(1) / 2)
    logs = np.column_stack([mu + normals @ np.linalg.cholesky(cov).T, np.zeros(len(normals))])
    return special.softmax(logs, axis=1), weights / weights.sum()


def test_the_mean_matches_a_fine_grid_and_a_simulation():
    mu, cov = np.array([1.0, -3.0]), np.array([[2.0, -0.7], [-0.7, 4.0]])
    for spread in (None, np.array([[0.5]])):
        x, weights = grid_of(mu, cov / (1 if spread is None else 4))
        np.testing.assert_allclose(mean_proportions(mu[None], cov, spread)[0], weights @ x, 1e-5)
    mu, cov = np.linspace(-3, 1, 7), np.diag(np.linspace(0.1, 1.5, 7)) + 0.3
    ratios = np.random.default_rng(0).multivariate_normal(mu, cov, 1_000_000)
    simulated = special.softmax(np.pad(ratios, ((0, 0), (0, 1))), axis=1).mean(0)
    np.testing.assert_allclose(mean_proportions(mu[None], cov, None)[0], simulated, rtol=0.02)


def test_the_probability_of_counts_matches_a_fine_grid():
    mu, cov = np.array([-1.0, -3.0]), np.array([[1.0, 0.6], [0.6, 4.0]])
    counts = np.array([[30, 5, 65], [12, 0, 88], [0, 0, 100], [40, 60, 0], [0, 1, 0], [0, 0, 0]])
    x, weights = grid_of(mu, cov)
    expected = [np.log(weights @ stats.multinomial.pmf(row, row.sum(), x)) for row in counts]
    found = LatentRows(counts, 256).log_mass(mu, np.linalg.inv(cov), 1.0)
    np.testing.assert_allclose(found, expected, atol=1e-3)


def test_the_probability_of_counts_tends_to_its_two_limits():
    shares, mu = np.array([0.2, 0.3, 0.5]), np.log([0.4, 0.6])
    found = LatentRows(np.array([[3, 0, 7]]), 256).log_mass(mu, np.eye(2), 1e10)
    assert found[0] == pytest.approx(stats.multinomial.logpmf([3, 0, 7], 10, shares), abs=1e-6)
    found = LatentRows(shares[None] * 1e9, 256).log_mass(np.zeros(2), np.eye(2), 1.0)
    density = stats.norm.logpdf(mu).sum() - np.log(shares).sum()
    assert found[0] == pytest.approx(density - 2 * np.log(1e9), abs=1e-4)


def test_the_probability_of_many_counts_matches_an_integral_with_a_known_form():
    # Under the Poisson representation, independent amounts leave one integral over the total.
    logs, omega = np.linspace(-4, 0, 8), np.linspace(1.5, 0.2, 8)
    counts = np.array([0, 1, 0, 4, 2, 9, 30, 24])
    z, t = np.linspace(-8, 8, 801), np.linspace(-2, 8, 601)
    rates = np.exp(t[:, None, None] + logs[:, None] + np.sqrt(omega)[:, None] * z)
    each = integrate.trapezoid(stats.poisson.pmf(counts[:, None], rates) * stats.norm.pdf(z), z)
    expected = np.log(counts.sum() * integrate.trapezoid(each.prod(1), t))
    precision = np.linalg.inv(algebra.basis_cov(omega, 8))
    found = LatentRows(counts[None], 256).log_mass(algebra.log_ratios(logs), precision, 1.0)
    assert found[0] == pytest.approx(expected, abs=0.02)
