import numpy as np
import pytest
from scipy import stats
from shared_files import shared_table

import pymc_simplex as pms

TRUTH = {"alpha": [4, 3], "beta": [3, 4], "gamma": 9.5}


def simulated(truth, rows):
    return np.stack(pms.simulate("bicompositional", truth, rows=rows, random_seed=1), 1)


def gain_of(rho2):
    return -np.log1p(-np.asarray(rho2))


@pytest.fixture(scope="module")
def pairs():
    return simulated(TRUTH, 80)


def log_densities(pairs, point):
    law = pms.properties("bicompositional", alpha=point[:2], beta=point[2:4], gamma=point[4])
    return law.log_density(pairs[:, 0], pairs[:, 1]).values


def both_estimates(pairs):
    joint = pms.mle(pairs, "bicompositional").params
    apart = [stats.beta.fit(side, floc=0, fscale=1)[:2] for side in pairs[..., 0].T]
    return np.hstack([joint[name] for name in TRUTH]), np.hstack([*apart, 0])


def test_the_statistic_and_the_intervals_follow_the_thesis(pairs):
    result = pms.pair_independence_test(pairs, prob=0.9)
    joint, apart = both_estimates(pairs)
    terms = 2 * (log_densities(pairs, joint) - log_densities(pairs, apart))
    assert result.statistic == pytest.approx(terms.sum())
    assert result.pvalue == pytest.approx(stats.chi2.sf(terms.sum(), 1), rel=1e-4)
    assert gain_of(result.rho2) == pytest.approx(terms.mean())
    reach = np.sqrt(terms.var(ddof=1) * stats.chi2.isf(0.1, 1) / 80)
    assert gain_of(result.large_interval) == pytest.approx(
        terms.mean() + np.array([-reach, reach]), rel=1e-5
    )
    chances = stats.ncx2.cdf(result.statistic, 1, 80 * gain_of(result.small_interval))
    assert chances == pytest.approx([0.95, 0.05])
    assert "90% intervals" in repr(result)


def test_the_bias_correction_matches_numerical_derivatives(pairs):
    def trace(point, count):
        moves = 1e-3 * np.eye(5)[:count]

        def scores(at):
            return (
                np.array(
                    [log_densities(pairs, at + m) - log_densities(pairs, at - m) for m in moves]
                )
                / 2e-3
            )

        curvature = [(scores(point - m) - scores(point + m)).mean(1) / 2e-3 for m in moves]
        return np.trace(np.linalg.solve(curvature, scores(point) @ scores(point).T / 80))

    result, (joint, apart) = pms.pair_independence_test(pairs), both_estimates(pairs)
    correction = 80 * (gain_of(result.rho2) - gain_of(result.rho2_corrected))
    assert correction == pytest.approx(trace(joint, 5) - trace(apart, 4), abs=0.01)


@pytest.mark.parametrize("gamma", [-4, 9])
def test_the_estimate_is_consistent(gamma):
    truth = {"alpha": [2, 3, 4], "beta": [4, 3, 2], "gamma": gamma}
    result = pms.pair_independence_test(simulated(truth, 20_000), prob=0.999)
    assert result.large_interval[0] < pms.joint_correlation(**truth) < result.large_interval[1]
    assert np.ptp(result.large_interval) < 0.05
    assert result.gamma == pytest.approx(gamma, abs=0.4)


@pytest.mark.slow
def test_p_values_are_uniform_under_independence():
    tables = np.random.default_rng(0).dirichlet([4, 3], (60, 100, 2))
    results = [pms.pair_independence_test(each) for each in tables]
    assert stats.kstest([each.pvalue for each in results], "uniform").pvalue > 0.01
    weakest = max(results, key=lambda each: each.pvalue)
    assert weakest.small_interval[0] == weakest.large_interval[0] == weakest.rho2_corrected == 0


def test_the_white_cells_from_one_table():
    cells = shared_table("white_cells")
    result = pms.pair_independence_test(cells, parts=(cells.columns[:3], cells.columns[3:]))
    assert result.statistic == pytest.approx(2 * (136.7 - 104.9), abs=0.2)


def test_bad_requests_are_refused(pairs):
    with pytest.raises(pms.DataError, match="only 4 distinct pairs"):
        pms.pair_independence_test(np.tile(pairs[:4], (5, 1, 1)))
    with pytest.raises(ValueError, match="prob must lie"):
        pms.pair_independence_test(pairs, prob=95)
