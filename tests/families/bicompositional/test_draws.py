import numpy as np
import pytest
from scipy import stats

import pymc_simplex as pms
from pymc_simplex.families.bicompositional.numerics.draws import draw_pairs
from pymc_simplex.families.bicompositional.numerics.moments import mean_statistics, statistics
from pymc_simplex.families.bicompositional.numerics.normaliser import checked_parameters

CASES = {
    "zero": ([2, 3, 4], [4, 3, 2], 0),
    "whole": ([2, 3, 4], [4, 3, 2], 3),
    "fractional": ([2, 3, 4, 1, 0.5], [4, 3, 2, 2, 0.3], 0.3),
    "the thesis's largest": ([16.32, 14.41], [17.31, 43.2], 57.41),
    "very large": ([900, 200, 100], [800, 300, 400], 2000.5),
    "opposite corners": ([1000, 1], [1, 1000], 2.5),
    "negative": ([2.1, 1.2, 3.2, 4.1, 2.8], [3.2, 2.2, 5.3, 1.8, 2.9], -1.5),
    "very negative": ([300, 200, 100], [200, 300, 400], -400),
    "near the bound": ([1, 1], [1, 1], -1.9),
    "before the strip": ([5, 6, 6, 3], [2, 3, 4, 1], -9.95),
    "where the strip starts": ([2, 3], [5, 7], -5),
    "deep in the strip": ([2, 2, 2], [100, 100, 100], -30.5),
    "near the strip's bound": ([2, 3, 4], [5, 6, 6], -10.5),
}


def assert_means(values, expected):
    assert np.all(abs(values.mean(0) - expected) < 4.5 * values.std(0) / np.sqrt(len(values)))


@pytest.mark.parametrize("case", CASES)
def test_draws_match_the_moments(case):
    alpha, beta, gamma = checked_parameters(*CASES[case])
    pairs = draw_pairs(np.random.default_rng(0), (20_000,), alpha, beta, gamma)
    law = pms.properties("bicompositional", alpha=alpha, beta=beta, gamma=gamma)
    assert_means(statistics(pairs), mean_statistics(alpha, beta, gamma))
    assert_means(pairs, law.mean().values)
    x, y = (pairs - law.mean().values).swapaxes(0, 1)
    assert_means(x[:, :, None] * y[:, None], law.cross_covariance().values)


@pytest.mark.parametrize("gamma", [-4.2, -1.2, 7.7])
def test_two_parts_follow_the_distribution_function(gamma):
    parameters = {"alpha": [2.1, 3.1], "beta": [5.5, 2.3], "gamma": gamma}
    pairs = draw_pairs(np.random.default_rng(1), (50_000,), **parameters)
    edges = [0, 0.3, 0.6, 1]
    x, y = np.meshgrid(edges, edges, indexing="ij")
    cdf = pms.properties("bicompositional", **parameters).cdf(x.ravel(), y.ravel()).values
    chances = np.diff(np.diff(cdf.reshape(4, 4), axis=0), axis=1).ravel()
    counts = np.histogram2d(*pairs[..., 0].T, [edges, edges])[0].ravel()
    assert stats.chisquare(counts, chances * len(pairs)).pvalue > 1e-3


def test_each_set_in_a_batch_keeps_its_own_law():
    alpha = np.array([[2.0, 3, 4], [9, 8, 7], [1, 1, 2], [6, 2, 1], [9, 9, 9]])
    parameters = checked_parameters(alpha, [4, 3, 5], [2.5, -3, -5.2, 12, -12.5])
    pairs = draw_pairs(np.random.default_rng(2), (5000, 5), *parameters)
    assert_means(statistics(pairs), mean_statistics(*parameters))


@pytest.mark.parametrize("gamma", [-0.0019999, -0.001, 0.5, 30])
def test_tiny_shapes_still_give_compositions(gamma):
    pairs = draw_pairs(np.random.default_rng(3), (200,), [1e-3, 1e-3], [1e-3, 1e-3], gamma)
    np.testing.assert_allclose(pairs.sum(-1), 1)


def test_there_are_no_draws_without_a_density():
    with pytest.raises(ValueError, match="must exceed -3"):
        draw_pairs(np.random.default_rng(0), (2,), [2, 3], [4, 1], -3.5)
