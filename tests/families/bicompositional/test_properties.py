import numpy as np
import pytest
from pair_reference import Grid, dirichlet_rule
from scipy import integrate, special, stats

import pymc_simplex as pms

X, Y = np.array([0.2, 0.3, 0.5]), np.array([0.6, 0.3, 0.1])


def law_of(alpha, beta, gamma):
    return pms.properties("bicompositional", alpha=alpha, beta=beta, gamma=gamma)


@pytest.fixture(scope="module", params=[-2.3, 4.6])
def both(request):
    parameters = [6, 7, 5], [8, 5.5, 7], request.param
    return law_of(*parameters), Grid(*parameters)


def close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8)


def test_moments(both):
    law, grid = both
    mean, covariance = grid.moments
    close(law.mean(), mean.reshape(2, 3))
    close(law.covariance(), [covariance[:3, :3], covariance[3:, 3:]])
    close(law.cross_covariance(), covariance[:3, 3:])
    close(law.mean_inner_product(), (grid.weights * (grid.x @ grid.y.T)).sum())
    expected = grid.x[:, 0] ** 2 @ grid.weights @ (grid.y[:, 1] * grid.y[:, 2])
    close(law.moment([2, 0, 0], [0, 1, 1]), expected)
    close(law.joint_correlation(), pms.joint_correlation(grid.alpha, grid.beta, grid.gamma))


@pytest.mark.parametrize("side", ["x", "y"])
def test_marginals_and_conditionals(both, side):
    law, grid = both
    own, other = (grid.alpha, grid.beta) if side == "x" else (grid.beta, grid.alpha)
    opposite = "y" if side == "x" else "x"
    rows, weights = dirichlet_rule(other, 30)
    weights = weights * (rows @ X) ** grid.gamma
    marginal = stats.dirichlet.logpdf(X, own) + np.log(weights.sum()) - grid.log_m
    pair = (X, Y) if side == "x" else (Y, X)
    close(law.log_density(*pair), grid.log_density(*pair))
    close(law.marginal_log_density(X, side), marginal)
    close(law.conditional_log_density(Y, X, opposite), grid.log_density(*pair) - marginal)
    close(law.conditional_mean(X, opposite)[0], np.average(rows, 0, weights))
    close(law.conditional_moment([0, 2, 0], X, opposite), np.average(rows[:, 1] ** 2, 0, weights))


@pytest.mark.parametrize("gamma", [-4.2, -1.2, 0.3, 57.41])
def test_the_distribution_function_integrates_the_densities(gamma):
    law = law_of([2.1, 3.1], [5.5, 2.3], gamma)

    def marginal(x):
        return np.exp(law.marginal_log_density([x, 1 - x]).item())

    expected = integrate.quad(marginal, 0, 0.4, epsabs=1e-9, limit=200)[0]
    np.testing.assert_allclose(
        law.cdf([0.4, 1, 0, 7], [1, 1, 0.5, 2]), [expected, 1, 0, 1], atol=1e-7
    )


@pytest.mark.parametrize(
    ("alpha", "beta", "gamma"),
    [([2.1, 3.1], [0.7, 2.3], 3), ([0.05, 0.1], [0.1, 0.05], 20), ([500, 480], [480, 500], 900)],
)
def test_a_whole_gamma_gives_a_mixture_of_beta_distribution_functions(alpha, beta, gamma):
    k = np.arange(gamma + 1)
    first, second = ((a + k, b + gamma - k) for a, b in (alpha, beta))
    logs = special.betaln(*first) + special.betaln(*second) - special.betaln(k + 1, gamma - k + 1)
    expected = special.softmax(logs) @ (
        special.betainc(*first, 0.49) * special.betainc(*second, 0.52)
    )
    close(law_of(alpha, beta, gamma).cdf(0.49, 0.52), expected)


def test_rows_off_the_simplex_have_no_density(both):
    found = both[0].marginal_log_density([X, 2 * X, [-0.1, 0.6, 0.5]]).values
    assert np.isfinite(found[0])
    assert found[1] == found[2] == -np.inf


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda law: law.cdf(0.5, 0.5), "for two parts"),
        (lambda law: law.conditional_mean([20, 30, 50]), "not a composition"),
        (lambda law: law.marginal_log_density(X, side="z"), "side must be"),
        (lambda law: law.marginal_log_density([0.5, 0.5]), "rows of 3 parts"),
        (lambda law: law.moment([-1, 0, 0]), "none negative"),
        (lambda law: law.log_density([X, X], [Y, Y, Y]), "2 and 3 rows"),
        (lambda _: law_of([2, 3], [4, 1], -3.5), "must exceed -3"),
    ],
)
def test_bad_requests_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call(law_of([2, 3, 4], [4, 3, 2], 1))
