"""Markov chains, and what is worked from their draws, against quadrature and closed forms."""

import hybrid_reference as reference
import numpy as np
import pytest
from hybrid_reference import COMPUTED, CONCAVE
from scipy import special, stats

import pymc_simplex as pms
from pymc_simplex.families.hybrid.numerics.chains import chain_draws
from pymc_simplex.families.hybrid.numerics.density import Density
from pymc_simplex.families.hybrid.numerics.expectations import log_normalisers
from pymc_simplex.families.hybrid.properties import mean_proportions

N_CHAINS = 3000


def first_draws(A, b, beta):
    """One from each chain, so that they are independent, and show whether the warm-up sufficed."""
    A, b, beta = (np.array(each, float) for each in (A, b, beta))
    return chain_draws(np.random.default_rng(0), A, np.tile(b, (N_CHAINS, 1)), beta, 1)[:, 0]


def is_near(values, expected):
    return (abs(values.mean(0) - expected) < 4.5 * values.std(0) / np.sqrt(len(values))).all()


@pytest.mark.parametrize("case", COMPUTED)
def test_chains_have_the_means_of_an_independent_program(case):
    assert is_near(first_draws(case["A"], case["b"], case["beta"])[:, :-1], case["mean"])


def test_chains_reach_the_spikes_of_a_sparse_dirichlet():
    alpha = np.linspace(0.05, 0.6, 20)
    draws = first_draws(-1e-9 * np.eye(19), np.zeros(19), alpha - 1)
    assert is_near(np.log(draws), special.digamma(alpha) - special.digamma(alpha.sum()))


def test_fifty_parts_along_a_narrow_ridge_are_a_normal():
    cov = 1e-7 * (0.001 * np.eye(49) + np.outer(*[np.resize([1, -1, 2], 49)] * 2))
    precision, mean = np.linalg.inv(cov), np.full(49, 0.02)
    precision = (precision + precision.T) / 2
    law = {"A": -precision / 2, "b": precision @ mean, "beta": np.zeros(50)}
    centred = pms.simulate("hybrid", law, rows=2000, random_seed=1).to_numpy()[:, :-1] - mean
    assert stats.kstest(((centred @ precision) * centred).sum(1), "chi2", [49]).pvalue > 0.001
    assert stats.kstest(centred[:, 0] / np.sqrt(cov[0, 0]), "norm").pvalue > 0.001


def test_each_row_of_many_tables_follows_its_own_density():
    b = np.array([[0.0, 0], [25, -10], [-30, 40]]) + np.zeros((2000, 1, 1))
    draws = pms.Hybrid.rv_type.sample(
        np.random.default_rng(0), (2000, 3), np.array(CONCAVE["A"]), b, np.array([-0.7, 0, 1])
    )
    for row in range(3):
        assert is_near(draws[:, row], reference.moments(CONCAVE["A"], b[0, row], [-0.7, 0, 1])[0])


@pytest.mark.parametrize("spread", [0.05, 0.3])
def test_reweighting_gives_each_draws_normaliser_and_mean(spread):
    rng = np.random.default_rng(0)
    centre = Density(np.array(CONCAVE["A"]), np.array([8.0, 5]), np.array([0.5, 0, 1])).natural
    rows = centre + np.outer([0, 1], [0, 0, 0, 10, -5, 0, 0, 0])
    natural = rows + spread * rng.normal(size=(200, 1, 8)) * [10, 10, 4, 5, 5, 0.7, 0.7, 0.7]
    values, means = log_normalisers(natural, 3), mean_proportions(natural, 3)
    for at in [(draw, row) for draw in range(5) for row in range(2)]:
        law = vars(Density.of(natural[at], 3))
        assert values[at] == pytest.approx(reference.quadrature(**law, count=60)[2], abs=0.02)
        np.testing.assert_allclose(means[at], reference.moments(**law)[0], atol=0.004)


def test_properties_match_quadrature_and_simulation():
    law = CONCAVE | {"beta": [-0.5, 1, 0]}
    mean, covariance = reference.moments(**law)
    np.testing.assert_allclose(pms.properties("hybrid", **law).mean(), mean, atol=1e-5)
    np.testing.assert_allclose(pms.properties("hybrid", **law).covariance(), covariance, atol=1e-5)
    counts = pms.simulate("hybrid_multinomial", law, rows=20_000, totals=10, random_seed=1)
    of_counts = pms.properties("hybrid_multinomial", n=10, **law)
    assert is_near(counts.to_numpy(), of_counts.mean().to_numpy())
    np.testing.assert_allclose(of_counts.covariance(), counts.cov(), atol=0.08)
    np.testing.assert_allclose(of_counts.correlation(), counts.corr(), atol=0.03)
