from itertools import pairwise

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from distribution_checks import Case, DistributionChecks, evaluate
from scipy import integrate, optimize, special, stats

import pymc_simplex as pms
from pymc_simplex.backend.evaluation import computed, density_of
from pymc_simplex.families.scaled.density import mean_proportions

FIRST = {"alpha": [6.0, 1.5, 3.0], "scale": [0.5, 3.0, 1.0]}
SECOND = {"alpha": [2.0, 20.0, 1.2], "scale": [4.0, 0.2, 1.0]}
BAD = [{"alpha": [6.0, -1.0, 3.0]}, {"scale": [0.5, 0.0, 1.0]}]


def log_integral(log_integrand):
    """Over the real line, by SciPy's adaptive rule on either side of the mode."""
    grid = np.linspace(-60, 60, 1201)
    start = grid[np.argmax([log_integrand(u) for u in grid])]
    mode = optimize.minimize_scalar(
        lambda u: -log_integrand(u), bounds=(start - 0.1, start + 0.1)
    ).x
    edges = mode + np.sinh(np.linspace(-13, 13, 27)) * 1e-2
    pieces = [
        integrate.quad(
            lambda u: np.exp(log_integrand(u) - log_integrand(mode)), a, b, epsabs=1e-11
        )[0]
        for a, b in pairwise(edges)
    ]
    return log_integrand(mode) + np.log(sum(pieces))


def density_of_amounts(value, alpha, scale):
    """The amounts are value * t, which has the Jacobian t ** (D - 1)."""

    def log_integrand(u):
        amounts = value * np.exp(min(u, 300))
        return stats.gamma.logpdf(amounts + 1e-300, alpha, scale=scale).sum() + len(value) * u

    return log_integral(log_integrand)


def negative_binomials(value, n, alpha, scale):
    alpha, logs = np.array(alpha), np.log(scale)
    constant = special.gammaln([alpha + value, alpha, value + 1.0]).sum(1) @ [1, -1, -1]
    return (np.log(n) + constant) + log_integral(
        lambda u: value @ special.log_expit(u + logs) + alpha @ special.log_expit(-u - logs)
    )


def moments(alpha, scale, n=None):
    """By a product rule over the two free shares, on the logistic scale."""
    axis = np.linspace(-25, 25, 701)
    x = special.softmax(np.stack([*np.meshgrid(axis, axis), np.zeros((701, 701))], -1), -1)
    x = x.reshape(-1, 3)
    weights = special.softmax(np.log(x) @ alpha - sum(alpha) * np.log(x @ np.reciprocal(scale)))
    mean, second = weights @ x, (x.T * weights) @ x
    covariance = second - np.outer(mean, mean)
    return (
        (mean, covariance)
        if n is None
        else (n * mean, n * (np.diag(mean) - second) + n * n * covariance)
    )


def with_parts(count):
    return {"alpha": np.ones(count), "scale": np.arange(1.0, count + 1)}


class TestScaledDirichlet(DistributionChecks):
    case = Case(
        pms.ScaledDirichlet,
        FIRST,
        SECOND,
        density_of_amounts,
        moments,
        BAD,
        with_parts,
        compiled=False,
    )


class TestScaledDirichletMultinomial(DistributionChecks):
    case = Case(
        pms.ScaledDirichletMultinomial,
        FIRST | {"n": 30},
        SECOND | {"n": 12},
        negative_binomials,
        moments,
        BAD,
        lambda count: with_parts(count) | {"n": 30},
    )


def hard_case(seed):
    """From nearly multinomial to all in one corner, with scales up to ten magnitudes apart."""
    rng = np.random.default_rng(seed)
    size, n = rng.choice([2, 3, 8, 40]), int(10 ** rng.uniform(0, 6))
    alpha = np.exp(rng.normal(rng.uniform(-3, 5), rng.uniform(0, 2), size))
    scale = np.exp(rng.normal(rng.normal(0, 3), rng.uniform(0, 4), size))
    shares = rng.dirichlet(np.ones(size)) if seed % 3 else alpha * scale / (alpha @ scale)
    return rng.multinomial(n, shares), n, alpha, scale


@pytest.mark.slow
@pytest.mark.usefixtures("no_compiler")
def test_the_kernel_and_the_graph_hold_over_a_wide_range():
    y, logs = pt.lvector(), pt.dmatrix()
    graph = pm.logp(
        pms.ScaledDirichletMultinomial.dist(y.sum(), pt.exp(logs[0]), pt.exp(logs[1])), y
    )
    plain = pytensor.function([y, logs], [graph, pytensor.grad(graph, logs)])
    for seed in range(60):
        value, n, alpha, scale = hard_case(seed)
        expected, point = negative_binomials(value, n, alpha, scale), np.log([alpha, scale])
        flat = pt.tensor(shape=(point.size,))
        variable = pms.ScaledDirichletMultinomial.dist(
            n, pt.exp(flat[: len(alpha)]), pt.exp(flat[len(alpha) :])
        )
        found, slope = density_of(flat, pm.logp(variable, value[None]), {}).value_and_gradient(
            point
        )
        with np.errstate(all="ignore"):
            by_graph, graph_slope = plain(value, point)
        np.testing.assert_allclose(
            [found, by_graph], expected, rtol=1e-10, atol=1e-6, err_msg=str(seed)
        )
        np.testing.assert_allclose(
            slope, graph_slope.ravel(), rtol=1e-5, atol=1e-5, err_msg=str(seed)
        )


def test_equal_scales_give_the_dirichlet_and_its_counts():
    alpha, x = np.array([0.3, 2.0, 40.0]), np.array([[0.1, 0.2, 0.7]])
    counts = np.array([[0, 5, 95], [3, 0, 0], [10**6, 10**5, 10**7]])
    found = evaluate(pm.logp(pms.ScaledDirichlet.dist(alpha, [7.0] * 3), x))
    np.testing.assert_allclose(found, stats.dirichlet.logpdf(x[0], alpha))
    variable = pms.ScaledDirichletMultinomial.dist(counts.sum(1), alpha, [7.0] * 3)
    expected = stats.dirichlet_multinomial.logpmf(counts, alpha, counts.sum(1))
    np.testing.assert_allclose(evaluate(pm.logp(variable, counts)), expected, atol=1e-6)
    np.testing.assert_allclose(computed(lambda: pm.logp(variable, counts)), expected, atol=1e-6)


@pytest.mark.parametrize("parameters", [FIRST, SECOND])
def test_the_mean(parameters):
    found = mean_proportions(np.array([parameters["alpha"]]), np.array(parameters["scale"]))[0]
    np.testing.assert_allclose(found, moments(**parameters)[0], atol=1e-7)
