import itertools

import mpmath
import numpy as np
import pytest
from pair_reference import Grid, log_m_by_expansion, reference_values
from scipy import special

from pymc_simplex.families.bicompositional.numerics.laplace import log_laplace
from pymc_simplex.families.bicompositional.numerics.normaliser import (
    checked_parameters,
    least_gamma,
    log_m,
    log_m_and_gradient,
)


def evaluate(alpha, beta, gamma):
    return log_m_and_gradient(*checked_parameters(alpha, beta, gamma))


def test_the_reference_values():
    for case in reference_values("log_m"):
        found = evaluate(case["alpha"], case["beta"], case["gamma"])[0]
        assert found == pytest.approx(case["log_m"], abs=1e-9)


@pytest.mark.parametrize(
    ("alpha", "beta", "gamma"),
    [
        ([2, 3, 4], [4, 3, 0.5], 0),
        ([0.01, 0.02, 5], [0.03, 2, 0.01], 1),
        ([2, 3, 4, 1], [4, 3, 2, 9], 7),
        ([3e4, 2e4, 1e4], [1e4, 5e4, 10], 5),
        ([300, 1, 200], [250, 2, 260], 400),
        ([500, 480], [480, 500], 10_000),
    ],
)
def test_a_whole_gamma_matches_the_expansion(alpha, beta, gamma):
    expected = log_m_by_expansion(alpha, beta, gamma)
    assert evaluate(alpha, beta, gamma)[0] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("gamma", [-7.5, -6.0, -5.3, -2.0, 0.4, 9.7])
def test_three_parts_match_quadrature_in_and_out_of_the_strip(gamma):
    alpha, beta = [1.5, 2, 2.5], [20, 30, 25]
    expected = Grid(alpha, beta, gamma).log_m
    assert evaluate(alpha, beta, gamma)[0] == pytest.approx(expected, abs=1e-8)
    assert evaluate(beta, alpha, gamma)[0] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("log_t", [-30, -3, 0, 4, 50, 3000])
def test_the_laplace_transform_matches_tricomis_function(log_t):
    for a, b in [(0.01, 0.02), (2.0, 2.0), (7.5, 1.25), (40.0, 300.5)]:
        with mpmath.workdps(40):
            point = mpmath.exp(-log_t)
            expected = -a * log_t + mpmath.log(mpmath.hyperu(a, mpmath.mpf(a) - b + 1, point))
        found = log_laplace(np.array(a), np.array(b), np.array(log_t))[0]
        assert found == pytest.approx(float(expected), abs=1e-9)


def random_parameters(rng):
    parts, spread = rng.choice([2, 3, 5, 10]), rng.choice([0.3, 1, 2.5])
    logs = rng.uniform(-3, 6, (2, 1)) + spread * rng.normal(size=(2, parts))
    alpha, beta = np.exp(logs).clip(1e-3, 1e4)
    least = max(least_gamma(alpha, beta), -min(alpha.sum(), beta.sum()) - 30, -9000)
    near = least * (1 - 10 ** rng.uniform(-5, -1))
    return alpha, beta, rng.choice([least * rng.random(), near, *np.exp(rng.uniform(-2, 6, 2))])


def test_values_and_gradients_obey_the_exact_recurrence_everywhere():
    """M(gamma + 1) = sum_j E[x_j] E[y_j] M(alpha + e_j, beta + e_j, gamma)."""
    rng = np.random.default_rng(0)
    for alpha, beta, gamma in (random_parameters(rng) for _ in range(250)):
        units = np.eye(len(alpha))
        value, by_alpha, by_beta, by_gamma = evaluate(alpha + units, beta + units, gamma)
        terms = value + np.log(alpha * beta / alpha.sum() / beta.sum())
        shares = special.softmax(terms)
        expected = [
            special.logsumexp(terms),
            shares @ by_alpha + shares / alpha - 1 / alpha.sum(),
            shares @ by_beta + shares / beta - 1 / beta.sum(),
            shares @ by_gamma,
        ]
        found = np.hstack(evaluate(alpha, beta, gamma + 1))
        np.testing.assert_allclose(found, np.hstack(expected), rtol=1e-7, atol=1e-7)
        # And sum_j x_j = 1, which also reaches the values next to the bound.
        raised = evaluate(alpha + units, beta, gamma)[0] + np.log(alpha / alpha.sum())
        assert evaluate(alpha, beta, gamma)[0] == pytest.approx(special.logsumexp(raised), abs=1e-7)


@pytest.mark.parametrize("gamma", [-9.5, -6, -5, -1.25, -1, 0, 0.75, 1, 6.75, 7, 8, 57])
def test_it_is_smooth_at_whole_values_and_where_the_method_changes(gamma):
    point = np.array([1.5, 2, 2.5, 6, 7.5, 9, gamma])
    moved = point + 1e-4 * np.stack([np.eye(7), -np.eye(7)])
    up, down = evaluate(moved[..., :3], moved[..., 3:6], moved[..., 6])[0]
    gradient = np.hstack(evaluate(point[:3], point[3:6], gamma)[1:])
    np.testing.assert_allclose(gradient, (up - down) / 2e-4, atol=2e-6)


def test_many_parts_through_the_jump_from_the_centre_to_the_corners():
    gamma, series = 70, np.zeros(1)
    for _ in range(50):
        terms = series[:, None] + special.gammaln(np.arange(gamma + 1) + 1)
        flipped = terms[::-1]
        series = np.array(
            [special.logsumexp(flipped.diagonal(n + 1 - len(terms))) for n in range(71)]
        )
    expected = series[-1] + special.gammaln(71) - 2 * (special.gammaln(120) - special.gammaln(50))
    assert evaluate(np.ones(50), np.ones(50), gamma)[0] == pytest.approx(expected, abs=1e-8)


def test_the_bound_is_the_least_sum_over_proper_subsets():
    for alpha, beta in np.random.default_rng(1).gamma([[1], [4]], size=(30, 2, 4)):
        choices = list(itertools.product([False, True], repeat=4))[1:-1]
        least = -min(np.where(choice, alpha, beta).sum() for choice in choices)
        assert least_gamma(alpha, beta) == pytest.approx(least)
        inside = log_m(alpha, beta, least + np.array([1e-3, 1e-6, -1e-9]))
        assert inside[1] - inside[0] == pytest.approx(np.log(1000), abs=0.2)  # A simple pole.
        assert inside[2] == np.inf


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        (([2, 3], [4, 1], -3), "must exceed -3"),
        (([2, 3], [4, 1], np.nan), "no density"),
        (([2, 3], [4, 1], 2e4), "limit is 10000"),
        (([2, 0], [4, 1], 1), "positive and finite"),
        (([2, 3], [4, 1, 1], 1), "at least two parts"),
    ],
)
def test_parameters_with_no_density_are_refused(parameters, message):
    with pytest.raises(ValueError, match=message):
        checked_parameters(*parameters)
